"""Continuous distributions, each with its density, quantile, pathwise derivatives and scores.

The scale and location rows follow Table 1 of Fu (2008), "What you should know about simulation and
derivatives", with the Weibull score corrected. A shape uses dX/dθ = -(∂F/∂θ) / f.
"""

import functools
from collections.abc import Callable
from math import exp, expm1, inf, lgamma, log, log1p, pi, sqrt

from scipy.special import cython_special as special

from desgrad._random.distribution import NONE, Distribution, Triple, count, where

_TINY = 1e-300  # keeps a draw that underflows inside the support
_BELOW_ONE = 1 - 2**-53
_LOG_ROOT_TWO_PI = log(2 * pi) / 2


def _shape_slope(tail: Callable[[float], float], shape: float, log_density: float) -> float:
    """∂tail/∂shape over the density. SciPy has no closed form for the numerator."""
    step = 1e-5 * min(shape, sqrt(shape))
    return (tail(shape + step) - tail(shape - step)) / (2 * step) * exp(-log_density)


def _exp_inside(inside: bool, log_density: float) -> float:
    """A density from its logarithm, which means nothing outside the support."""
    return where(inside, exp(min(log_density, 700.0)), 0.0)


def _unit(z: float) -> float:
    return min(max(z, 0.0), 1.0)


EXPONENTIAL = Distribution(
    "exponential",
    "scale (the mean) > 0",
    lambda scale: 0 < scale < inf,
    lambda u, scale: -scale * log1p(-u),
    {"scale": lambda x, scale: (x / scale, (x / scale - 1) / scale)},
    triples={"scale": lambda u, x, scale: (1 / scale, x - scale * log(u), x)},
    pdf=lambda x, scale: _exp_inside(x >= 0, -x / scale) / scale,
    cdf=lambda x, scale: -expm1(-max(x, 0.0) / scale),
)


def _normal_loc_triple(u: float, x: float, loc: float, scale: float) -> tuple[float, float, float]:
    rayleigh = scale * sqrt(-2 * log(u))
    return 1 / (sqrt(2 * pi) * scale), loc + rayleigh, loc - rayleigh


def _normal_scale_triple(
    u: float, x: float, loc: float, scale: float
) -> tuple[float, float, float]:
    maxwell = sqrt((x - loc) ** 2 - 2 * scale**2 * log(u))
    return 1 / scale, loc + (maxwell if x > loc else -maxwell), x


def _in_logarithms(triple: Triple) -> Triple:
    def exponentiated(u: float, x: float, mu: float, sigma: float) -> tuple[float, float, float]:
        constant, plus, minus = triple(u, log(x), mu, sigma)
        return constant, exp(plus), exp(minus)

    return exponentiated


NORMAL = Distribution(
    "normal",
    "a finite loc and scale > 0",
    lambda loc, scale: -inf < loc < inf and 0 < scale < inf,
    lambda u, loc, scale: loc + scale * special.ndtri(u),
    {
        "loc": lambda x, loc, scale: (1.0, (x - loc) / scale / scale),
        "scale": lambda x, loc, scale: (z := (x - loc) / scale, (z * z - 1) / scale),
    },
    triples={"loc": _normal_loc_triple, "scale": _normal_scale_triple},
    pdf=lambda x, loc, scale: exp(-(z := (x - loc) / scale) * z / 2 - _LOG_ROOT_TWO_PI) / scale,
    cdf=lambda x, loc, scale: special.ndtr((x - loc) / scale),
)


def _by_location_and_scale(
    name: str,
    quantile: Callable[[float], float],
    log_pdf: Callable[[float], float],
    decay: Callable[[float], float],
    cdf: Callable[[float], float],
) -> Distribution:
    """From the standard form. `decay` is minus the derivative of `log_pdf`."""
    return Distribution(
        name,
        NORMAL.requirement,
        NORMAL.valid,
        lambda u, loc, scale: loc + scale * quantile(u),
        {
            "loc": lambda x, loc, scale: (1.0, decay((x - loc) / scale) / scale),
            "scale": lambda x, loc, scale: (z := (x - loc) / scale, (z * decay(z) - 1) / scale),
        },
        pdf=lambda x, loc, scale: exp(log_pdf((x - loc) / scale)) / scale,
        cdf=lambda x, loc, scale: cdf((x - loc) / scale),
    )


LAPLACE = _by_location_and_scale(
    "laplace",
    lambda u: where(u < 0.5, log(2 * u), -log(2 - 2 * u)),
    lambda z: -abs(z) - log(2),
    lambda z: where(z < 0, -1.0, 1.0),
    lambda z: where(z < 0, exp(-abs(z)) / 2, 1 - exp(-abs(z)) / 2),
)
GUMBEL = _by_location_and_scale(
    "gumbel",
    lambda u: -log(-log(u)),
    lambda z: -z - exp(min(-z, 700.0)),
    lambda z: -expm1(min(-z, 700.0)),
    lambda z: exp(-exp(min(-z, 700.0))),
)
LOGISTIC = _by_location_and_scale(
    "logistic",
    lambda u: log(u) - log1p(-u),
    lambda z: -abs(z) - 2 * log1p(exp(-abs(z))),
    lambda z: 2 * special.expit(z) - 1,
    lambda z: special.expit(z),
)
BY_LOCATION_AND_SCALE = NORMAL, LAPLACE, GUMBEL, LOGISTIC


def _student_log_pdf(x: float, df: float) -> float:
    return -special.betaln(df / 2, 0.5) - log(df) / 2 - (df + 1) / 2 * log1p(x * x / df)


def _student_df(x: float, df: float) -> tuple[float, float]:
    outward = _shape_slope(lambda a: special.stdtr(a, -abs(x)), df, _student_log_pdf(x, df))
    score = special.psi((df + 1) / 2) - special.psi(df / 2) - log1p(x * x / df)
    return where(x < 0, -outward, outward), (score + (x * x - 1) / (df + x * x)) / 2


STUDENT = Distribution(
    "standard_t",
    "df > 0",
    EXPONENTIAL.valid,
    lambda u, df: special.stdtrit(float(df), u),
    {"df": _student_df},
    pdf=lambda x, df: exp(_student_log_pdf(x, df)),
    cdf=lambda x, df: special.stdtr(float(df), float(x)),
)

UNIFORM = Distribution(
    "uniform",
    "low < high",
    lambda low, high: -inf < low < high < inf,
    lambda u, low, high: low + (high - low) * u,
    {
        "low": lambda x, low, high: ((high - x) / (high - low), NONE),
        "high": lambda x, low, high: ((x - low) / (high - low), NONE),
    },
    triples={
        "low": lambda u, x, low, high: (1 / (high - low), x, low),
        "high": lambda u, x, low, high: (1 / (high - low), high, x),
    },
    pdf=lambda x, low, high: where((low <= x) & (x <= high), 1 / (high - low), 0.0),
    cdf=lambda x, low, high: _unit((x - low) / (high - low)),
)


def _lognormal_mu(x: float, mu: float, sigma: float) -> tuple[float, float]:
    return x, (log(x) - mu) / sigma / sigma


def _lognormal_sigma(x: float, mu: float, sigma: float) -> tuple[float, float]:
    z = (log(x) - mu) / sigma
    return x * z, (z * z - 1) / sigma


def _lognormal_pdf(x: float, mu: float, sigma: float) -> float:
    positive = max(x, _TINY)
    return where(x > 0, NORMAL.pdf(log(positive), mu, sigma) / positive, 0.0)


LOGNORMAL = Distribution(
    "lognormal",
    "a finite mean and sigma > 0",
    lambda mu, sigma: -inf < mu < inf and 0 < sigma < inf,
    lambda u, mu, sigma: exp(mu + sigma * special.ndtri(u)),
    {"mean": _lognormal_mu, "sigma": _lognormal_sigma},
    triples={
        "mean": _in_logarithms(_normal_loc_triple),
        "sigma": _in_logarithms(_normal_scale_triple),
    },
    pdf=_lognormal_pdf,
    cdf=lambda x, mu, sigma: where(x > 0, NORMAL.cdf(log(max(x, _TINY)), mu, sigma), 0.0),
)


@functools.lru_cache(maxsize=1024)
def mu_and_sigma(mean: float, sd: float) -> tuple[float, float]:
    variance = log1p((sd / mean) ** 2)
    return log(mean) - variance / 2, sqrt(variance)


def _lognormal_moment(
    x: float, mean: float, sd: float, log_mean_slope: float, log_sd_slope: float
) -> tuple[float, float]:
    mu, sigma = mu_and_sigma(mean, sd)
    half_variance_slope = (log_sd_slope - log_mean_slope) / (1 + (mean / sd) ** 2)
    mu_slope, sigma_slope = log_mean_slope - half_variance_slope, half_variance_slope / sigma
    by_mu, by_sigma = _lognormal_mu(x, mu, sigma), _lognormal_sigma(x, mu, sigma)
    return (
        by_mu[0] * mu_slope + by_sigma[0] * sigma_slope,
        by_mu[1] * mu_slope + by_sigma[1] * sigma_slope,
    )


LOGNORMAL_MOMENTS = Distribution(
    "lognormal_moments",
    "mean > 0 and sd > 0",
    lambda mean, sd: 0 < mean < inf and 0 < sd < inf,
    lambda u, mean, sd: LOGNORMAL.quantile(u, *mu_and_sigma(mean, sd)),
    {
        "mean": lambda x, mean, sd: _lognormal_moment(x, mean, sd, 1 / mean, 0.0),
        "sd": lambda x, mean, sd: _lognormal_moment(x, mean, sd, 0.0, 1 / sd),
    },
    pdf=lambda x, mean, sd: LOGNORMAL.pdf(x, *mu_and_sigma(mean, sd)),
    cdf=lambda x, mean, sd: LOGNORMAL.cdf(x, *mu_and_sigma(mean, sd)),
)


def _gamma_shape(x: float, shape: float, scale: float) -> tuple[float, float]:
    z = x / scale
    log_density = (shape - 1) * log(z) - z - lgamma(shape)
    if z < shape:  # differentiate the smaller tail, which is the more accurate
        slope = -_shape_slope(lambda a: special.gammainc(a, z), shape, log_density)
    else:
        slope = _shape_slope(lambda a: special.gammaincc(a, z), shape, log_density)
    return scale * slope, log(z) - special.psi(float(shape))


def _gamma_pdf(x: float, shape: float, scale: float) -> float:
    z = max(x / scale, _TINY)
    return _exp_inside(x >= 0, (shape - 1) * log(z) - z - lgamma(shape)) / scale


GAMMA = Distribution(
    "gamma",
    "shape > 0 and scale > 0",
    lambda shape, scale: 0 < shape < inf and 0 < scale < inf,
    lambda u, shape, scale: scale * max(special.gammaincinv(shape, u), _TINY),
    {
        "shape": _gamma_shape,
        "scale": lambda x, shape, scale: (x / scale, (x / scale - shape) / scale),
    },
    triples={"scale": lambda u, x, shape, scale: (shape / scale, x - scale * log(u), x)},
    pdf=_gamma_pdf,
    cdf=lambda x, shape, scale: special.gammainc(shape, max(x, 0.0) / scale),
)

ERLANG = Distribution(
    "erlang",
    "a whole number k >= 1 and scale (the mean of one phase) > 0",
    lambda k, scale: GAMMA.valid(k, scale) and k == int(k),
    GAMMA.quantile,
    {"k": count("k of erlang()"), "scale": GAMMA.arguments["scale"]},
    triples=GAMMA.triples,
    pdf=GAMMA.pdf,
    cdf=GAMMA.cdf,
)


def _weibull_shape(x: float, a: float, scale: float) -> tuple[float, float]:
    log_z = log(x / scale)
    return -x * log_z / a, 1 / a - log_z * expm1(a * log_z)


def _weibull_pdf(x: float, a: float, scale: float) -> float:
    log_z = log(max(x / scale, _TINY))
    return _exp_inside(x >= 0, (a - 1) * log_z - exp(min(a * log_z, 700.0))) * a / scale


def _weibull_cdf(x: float, a: float, scale: float) -> float:
    return -expm1(-_exp_inside(x > 0, a * log(max(x / scale, _TINY))))


WEIBULL = Distribution(
    "weibull",
    "a (the shape) > 0 and scale > 0",
    GAMMA.valid,
    lambda u, a, scale: scale * max((-log1p(-u)) ** (1 / a), _TINY),
    {
        "a": _weibull_shape,
        "scale": lambda x, a, scale: (x / scale, a * ((x / scale) ** a - 1) / scale),
    },
    triples={
        "scale": lambda u, x, a, scale: (
            a / scale,
            scale * ((x / scale) ** a - log(u)) ** (1 / a),
            x,
        )
    },
    pdf=_weibull_pdf,
    cdf=_weibull_cdf,
)

LOMAX = Distribution(
    "pareto",
    "a (the shape) > 0",
    EXPONENTIAL.valid,
    lambda u, a: expm1(-log1p(-u) / a),
    {"a": lambda x, a: (-(1 + x) * log1p(x) / a, 1 / a - log1p(x))},
    pdf=lambda x, a: a * _exp_inside(x >= 0, -(a + 1) * log1p(max(x, 0.0))),
    cdf=lambda x, a: -expm1(-a * log1p(max(x, 0.0))),
)

CLASSICAL_PARETO = Distribution(
    "classical_pareto",
    "a (the shape) > 0 and minimum > 0",
    GAMMA.valid,
    lambda u, a, minimum: minimum * (1 - u) ** (-1 / a),
    {
        "a": lambda x, a, minimum: (-x * log(x / minimum) / a, 1 / a - log(x / minimum)),
        "minimum": lambda x, a, minimum: (x / minimum, NONE),
    },
    triples={"minimum": lambda u, x, a, minimum: (a / minimum, x, minimum)},
    pdf=lambda x, a, minimum: LOMAX.pdf(x / minimum - 1, a) / minimum,
    cdf=lambda x, a, minimum: LOMAX.cdf(x / minimum - 1, a),
)


def _beta_shapes(
    z: float, a: float, b: float, along_a: float, along_b: float
) -> tuple[float, float]:
    """The derivative and score of a Beta(a, b) draw z as (a, b) moves along a direction."""
    z = min(max(z, _TINY), _BELOW_ONE)
    upper = z > max(a / (a + b), 1e-8)  # differentiate the smaller tail
    sign, tail = where(upper, 1, -1), where(upper, 1 - z, z)
    p, along_p = where(upper, b, a), where(upper, along_b, along_a)
    q, along_q = where(upper, a, b), where(upper, along_a, along_b)
    log_density = (a - 1) * log(z) + (b - 1) * log1p(-z) - special.betaln(a, b)
    smaller = float(min(a, b))

    def moved(to: float) -> float:
        return special.betainc(p + along_p * (to - smaller), q + along_q * (to - smaller), tail)

    both = special.psi(float(a + b))
    score_a = log(z) - special.psi(float(a)) + both
    score_b = log1p(-z) - special.psi(float(b)) + both
    return sign * _shape_slope(moved, smaller, log_density), along_a * score_a + along_b * score_b


def _beta_quantile(u: float, a: float, b: float) -> float:
    return special.betaincinv(float(a), float(b), u)


def _beta_pdf(x: float, a: float, b: float) -> float:
    z = min(max(x, _TINY), _BELOW_ONE)
    log_density = (a - 1) * log(z) + (b - 1) * log1p(-z) - special.betaln(a, b)
    return _exp_inside((x >= 0) & (x <= 1), log_density)


BETA = Distribution(
    "beta",
    "a > 0 and b > 0",
    GAMMA.valid,
    _beta_quantile,
    {
        "a": lambda x, a, b: _beta_shapes(x, a, b, 1.0, 0.0),
        "b": lambda x, a, b: _beta_shapes(x, a, b, 0.0, 1.0),
    },
    pdf=_beta_pdf,
    cdf=lambda x, a, b: special.betainc(float(a), float(b), float(_unit(x))),
)


def _three_point(
    name: str,
    names: tuple[str, str, str],
    quantile: Callable[[float, float], float],
    by_peak: Callable[[float, float], tuple[float, float]],
    pdf: Callable[[float, float], float],
    cdf: Callable[[float, float], float],
) -> Distribution:
    """A family on [low, high], from its form on [0, 1] with the mode at `peak`."""

    def sensitivity(index: int) -> Callable[..., tuple[float, float]]:
        def evaluate(x: float, low: float, mode: float, high: float) -> tuple[float, float]:
            width = high - low
            z, peak = (x - low) / width, (mode - low) / width
            slope, score = by_peak(z, peak)
            if index == 0:
                return 1 - z - (1 - peak) * slope, NONE
            return (slope, score / width) if index == 1 else (z - peak * slope, NONE)

        return evaluate

    def density(x: float, low: float, mode: float, high: float) -> float:
        width = high - low
        return pdf((x - low) / width, (mode - low) / width) / width

    def probability(x: float, low: float, mode: float, high: float) -> float:
        width = high - low
        return cdf(_unit((x - low) / width), (mode - low) / width)

    return Distribution(
        name,
        "{} <= {} <= {}, with the ends apart".format(*names),
        lambda low, mode, high: -inf < low <= mode <= high < inf and low < high,
        lambda u, low, mode, high: low + (high - low) * quantile(u, (mode - low) / (high - low)),
        {argument: sensitivity(index) for index, argument in enumerate(names)},
        pdf=density,
        cdf=probability,
    )


def _triangular_peak(z: float, peak: float) -> tuple[float, float]:
    rising = (z < peak) | (peak == 1)
    side = where(rising, peak, 1 - peak)
    score = where(rising, -1, 1) / side
    return where(rising, z, 1 - z) / (2 * side), where(peak * (1 - peak) > 0, score, NONE)


def _triangular_pdf(z: float, peak: float) -> float:
    height = where(z < peak, z / max(peak, _TINY), (1 - z) / max(1 - peak, _TINY))
    return 2 * _unit(height)


def _triangular_cdf(z: float, peak: float) -> float:
    return where(z < peak, z * z / max(peak, _TINY), 1 - (1 - z) ** 2 / max(1 - peak, _TINY))


TRIANGULAR = _three_point(
    "triangular",
    ("left", "mode", "right"),
    lambda u, peak: where(u < peak, sqrt(u * peak), 1 - sqrt((1 - u) * (1 - peak))),
    _triangular_peak,
    _triangular_pdf,
    _triangular_cdf,
)

PERT = _three_point(
    "pert",
    ("low", "mode", "high"),
    lambda u, peak: _beta_quantile(u, 1 + 4 * peak, 5 - 4 * peak),
    lambda z, peak: _beta_shapes(z, 1 + 4 * peak, 5 - 4 * peak, 4.0, -4.0),
    lambda z, peak: BETA.pdf(z, 1 + 4 * peak, 5 - 4 * peak),
    lambda z, peak: BETA.cdf(z, 1 + 4 * peak, 5 - 4 * peak),
)
