"""Archimedean copulas, as independent coordinates given a shared frailty Y.

Given Y, a coordinate has the cdf exp(-Y ψ⁻¹(v)) (Marshall and Olkin 1988). Its score is the GLR
weight of Peng et al. (2020, §3.3), whose surface terms vanish, and Y adds its own score.
"""

from collections.abc import Callable
from math import exp, expm1, inf, log, log1p

from desgrad._random.distribution import Distribution

Formula = Callable[[float, float], float]


def _given_frailty(
    name: str,
    requirement: str,
    generator: Formula,
    inverse: Formula,
    inverse_by_theta: Formula,
    steepness: Formula,
    log_steepness_by_theta: Formula,
) -> Distribution:
    """Each formula takes a point and θ. The steepness is -dψ⁻¹/dv."""

    def by_frailty(v: float, frailty: float, theta: float) -> tuple[float, float]:
        height = inverse(v, theta)
        return height / (frailty * steepness(v, theta)), 1 / frailty - height

    def by_theta(v: float, frailty: float, theta: float) -> tuple[float, float]:
        rise = inverse_by_theta(v, theta)
        return rise / steepness(v, theta), log_steepness_by_theta(v, theta) - frailty * rise

    def cdf(v: float, frailty: float, theta: float) -> float:
        return exp(-frailty * inverse(v, theta)) if 0 < v < 1 else float(v >= 1)

    return Distribution(
        name,
        requirement,
        lambda frailty, theta: 0 < frailty < inf,
        lambda u, frailty, theta: generator(-log(u) / frailty, theta),
        {"frailty": by_frailty, "theta": by_theta},
        pdf=lambda v, y, theta: cdf(v, y, theta) * y * steepness(v, theta) if 0 < v < 1 else 0.0,
        cdf=cdf,
    )


# The frailty is scaled to a mean of 1, which makes the weight far less noisy than the usual form.
CLAYTON = _given_frailty(
    "clayton",
    "theta > 0, and small enough for the frailty to be a number",
    lambda x, theta: exp(-log1p(theta * x) / theta),
    lambda v, theta: expm1(-theta * log(v)) / theta,
    lambda v, theta: -(log(v) * v**-theta + expm1(-theta * log(v)) / theta) / theta,
    lambda v, theta: v ** (-theta - 1),
    lambda v, theta: -log(v),
)
ALI_MIKHAIL_HAQ = _given_frailty(
    "ali_mikhail_haq",
    "0 <= theta < 1",
    lambda x, theta: (1 - theta) / (exp(x) - theta),
    lambda v, theta: log((1 - theta) / v + theta),
    lambda v, theta: (v - 1) / (1 - theta + theta * v),
    lambda v, theta: (1 - theta) / (v * (1 - theta + theta * v)),
    lambda v, theta: -1 / (1 - theta) - (v - 1) / (1 - theta + theta * v),
)
