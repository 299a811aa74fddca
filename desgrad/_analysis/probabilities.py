"""Probabilities and densities at a threshold."""

from dataclasses import dataclass

import numpy as np

from desgrad._analysis.crossings import atom_passes
from desgrad._analysis.intervals import dependent_spread, independent_spread
from desgrad._analysis.kernel import Support, Window, plain_window
from desgrad._analysis.linear import Linear, average
from desgrad._analysis.sample import Sample
from desgrad._analysis.statistic import Cdf, Statistic, registered
from desgrad._errors import finite_number, positive_number

_FEWEST_VISITS = 12  # to a tail; with fewer, the run has not seen how long a visit can be


@dataclass(frozen=True)
class _AtThreshold(Statistic):
    bandwidth: float | None = None

    @classmethod
    def checked(cls, at: object) -> float:
        return finite_number("The threshold", at)

    def __post_init__(self) -> None:
        if self.bandwidth is not None:
            positive_number("bandwidth", self.bandwidth)

    def _smooth(self, sample: Sample, support: Support, terms: np.ndarray) -> Linear:
        if self.bandwidth is None:
            return Window(sample, support, self.at, terms).smooth()
        return plain_window(sample, self.at, terms, self.bandwidth)


@registered
@dataclass(frozen=True)
class Probability(_AtThreshold):
    """P(L <= y), or P(L > y). The gradient of the first is -E[dL/dθ δ(L - y)] plus a score term."""

    name, limits = "probability", (0.0, 1.0)
    above: bool = False

    def title(self, output: str) -> str:
        return f"P({output} {'>' if self.above else '<='} {self.at:g})"

    def of(self, sample: Sample) -> Linear:
        y, support = self.at, Support(sample)
        atom = support.atom_at(y)
        inside = sample.values <= (y if atom is None else atom + 2 * support.tolerance)
        linear = average(sample, (inside != self.above).astype(float))
        if sample.slopes is not None:
            smoothed = self._smooth(sample, support, sample.slopes)
            sign = 1 if self.above else -1
            linear.estimates[1:] += sign * smoothed.estimates
            linear.errors[:, 1:] += sign * smoothed.errors
            linear.bias[1:] = np.hypot(linear.bias[1:], smoothed.bias)
            linear.bandwidths[1:] = smoothed.bandwidths
            linear.warnings += smoothed.warnings
            if atom is not None and (moves := atom_slopes(sample, support, atom) != 0).any():
                linear.estimates[1:][moves] = np.nan
                linear.warnings.append(
                    f"Many observations equal {y:g} and move with a parameter, so the probability "
                    "jumps there and has no gradient in it. Move the threshold a little."
                )
        count_visits(linear, sample, linear, f"{y:g}")
        return linear

    def of_cdf(self, cdf: Cdf) -> Linear:
        linear, _ = cdf.at(self.at)
        if self.above:
            linear.estimates, linear.errors = -linear.estimates, -linear.errors
            linear.estimates[0] += 1
        return linear

    def breaks_between(self, one: Sample, other: Sample, between: Sample) -> bool:
        return atom_passes(one, other, self.at, between)


@registered
class Density(_AtThreshold):
    name, limits, has_gradient = "density", (0.0, np.inf), False

    def title(self, output: str) -> str:
        return f"density of {output} at {self.at:g}"

    def of(self, sample: Sample) -> Linear:
        y, sample = self.at, sample.without_gradients()
        support = Support(sample)
        linear = self._smooth(sample, support, np.ones((len(sample), 1)))
        linear.estimates[0] = max(linear.value, 0.0)
        if support.atom_at(y) is not None:
            linear.warnings.append(
                f"Many observations equal {y:g}, so there is no density there. This is the density "
                "just above it; for the mass at it, use probability()."
            )
        elif np.isnan(linear.bandwidths[0]):
            linear.warnings.append(
                f"No observations lie around {y:g}, so its density is given as 0."
            )
        return linear

    def of_cdf(self, cdf: Cdf) -> Linear:
        return cdf.at(self.at)[1]


def stderr_of(sample: Sample, linear: Linear) -> float:
    if len(linear.errors) < 2:
        return 0.0
    spread = independent_spread if sample.independent else dependent_spread
    return float(spread(linear.errors[:, :1]).stderr[0])


def count_visits(linear: Linear, sample: Sample, share: Linear, threshold: str) -> None:
    """The number of independent events that would estimate the rarer side of `share` as well."""
    rarer, stderr = min(share.value, 1 - share.value), stderr_of(sample, share)
    if rarer < 1e-15:
        linear.warnings.append(
            f"Every observation falls on the same side of {threshold}, so the intervals are too "
            "narrow. Use more observations or a less extreme threshold."
        )
    elif stderr:
        linear.visits = visits = (1 - rarer) * (rarer / stderr) ** 2
        if visits < _FEWEST_VISITS:
            linear.warnings.append(
                f"The run is too short for this tail: it holds only about {max(visits, 1):.0f} "
                f"independent visits beyond {threshold}, so the intervals may be too narrow. Use "
                f"about {5 * _FEWEST_VISITS / visits:.0f} times as many observations."
            )


def atom_slopes(sample: Sample, support: Support, atom: float) -> np.ndarray:
    """How fast an atom moves, without the rounding noise of differences of clock times."""
    assert sample.slopes is not None
    slopes = sample.slopes[np.abs(sample.values - atom) <= 2 * support.tolerance].mean(axis=0)
    return np.where(np.abs(slopes) > 1e-7 * np.abs(sample.slopes).mean(axis=0), slopes, 0.0)
