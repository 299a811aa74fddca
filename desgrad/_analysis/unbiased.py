"""Evidence that gives probabilities, densities and quantiles without a kernel."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import brentq

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.linear import Linear, average
from desgrad._analysis.lines import Lines
from desgrad._analysis.probabilities import Probability
from desgrad._analysis.sample import Sample
from desgrad._analysis.statistic import Statistic

_UNITS_TO_FIT_A_WEIGHT = 20  # with fewer, the noise of the weights undoes what blending gains


class _NotAimedThere(Exception):
    pass


@dataclass(frozen=True)
class ConditionalEvidence(Evidence):
    """The distribution of each observation, given all but its final draw."""

    lines: Lines = field(kw_only=True)

    def _from_sample(self, statistic: Statistic) -> Linear:
        return statistic.of_cdf(self) or statistic(self.sample)

    def at(self, y: float) -> tuple[Linear, Linear]:
        return _averaged(self.sample, y, *self.lines.at(y))

    def quantile(self, p: float) -> float:
        values = self.sample.values
        spread = float(np.ptp(values)) or 1.0
        low, high = values.min() - 50 * spread, values.max() + 50 * spread
        return brentq(lambda y: self.lines.at(y)[0].mean() - p, low, high, xtol=1e-10 * spread)


@dataclass(frozen=True, kw_only=True)
class AimedEvidence(Evidence):
    """At one threshold, each observation's density, and the slopes of the path forced there."""

    threshold: float
    densities: np.ndarray
    forced_slopes: np.ndarray

    def _from_sample(self, statistic: Statistic) -> Linear:
        try:
            return statistic.of_cdf(self) or statistic(self.sample)
        except _NotAimedThere:
            linear = statistic(self.sample)
            linear.warnings.append(
                f"The model's sampler aims at {self.threshold:g}, so this comes from the kernel."
            )
            return linear

    def at(self, y: float) -> tuple[Linear, Linear]:
        if y != self.threshold:
            raise _NotAimedThere
        below, slopes = self.sample.values <= y, -self.densities[:, None] * self.forced_slopes
        return _averaged(self.sample, y, below * 1.0, slopes, self.densities)

    def quantile(self, p: float) -> float:
        raise _NotAimedThere


@dataclass(frozen=True)
class BlendedEvidence(Evidence):
    """Several unbiased samples of one output, combined for the least variance.

    With `shifts`, each has a last column for lowering the output itself: that is the density.
    """

    alternatives: Sequence[Sample] = ()
    shifts: bool = False

    def _from_sample(self, statistic: Statistic) -> Linear:
        if self.shifts and (linear := statistic.of_cdf(self)):
            return linear
        if not statistic.has_gradient:
            return statistic(self.sample)
        return self._blend(statistic).columns(0, 1 + self.sample.parameters)

    def at(self, y: float) -> tuple[Linear, Linear]:
        both = self._blend(Probability(y))
        return both.columns(0, -1), _as_density(both.columns(-1))

    def quantile(self, p: float) -> float:
        return self.sample.quantile(p)

    def _blend(self, statistic: Statistic) -> Linear:
        linears = [statistic(sample) for sample in self.alternatives]
        blend, shares = linears[0], self.sample.shares
        if len(linears) == 1 or len(shares) < _UNITS_TO_FIT_A_WEIGHT * len(linears):
            return blend
        for column in range(1, len(blend.estimates)):
            errors = np.column_stack([each.errors[:, column] for each in linears])
            parts = errors + np.outer(shares, [each.estimates[column] for each in linears])
            if np.isfinite(parts).all():
                mixed = _cross_fitted(parts, shares)
                blend.estimates[column] = mixed.sum()
                blend.errors[:, column] = mixed - shares * mixed.sum()
        return blend


def _cross_fitted(parts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Each unit's estimators, mixed with weights fitted on other units, which adds no bias."""
    mixed, folds = np.empty(len(parts)), np.arange(len(parts)) % 4
    for fold in range(4):
        others = folds != fold
        centred = parts[others] - np.outer(
            shares[others], parts[others].sum(0) / shares[others].sum()
        )
        steps = np.linalg.lstsq(centred[:, 1:] - centred[:, :1], -centred[:, 0], rcond=1e-8)[0]
        own = parts[~others]
        mixed[~others] = own[:, 0] + (own[:, 1:] - own[:, :1]) @ steps
    return mixed


def _averaged(
    sample: Sample, y: float, chances: np.ndarray, slopes: np.ndarray, densities: np.ndarray
) -> tuple[Linear, Linear]:
    below = average(sample, chances, slopes)
    if not below.errors.any():
        below.warnings.append(f"No observation can come near {y:g}.")
    return below, _as_density(average(sample.without_gradients(), densities))


def _as_density(linear: Linear) -> Linear:
    linear.estimates[0] = max(linear.value, 0.0)
    return replace(linear, deviation=np.nan)
