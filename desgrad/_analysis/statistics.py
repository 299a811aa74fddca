"""Means, probabilities, quantiles, CVaR and densities of a sample, each with its gradient."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from desgrad._analysis.intervals import dependent_spread, independent_spread
from desgrad._analysis.kernel import Smoothed, Support, Window, plain_window
from desgrad._analysis.linear import Linear, average, ratio
from desgrad._analysis.sample import Sample

_FEWEST_VISITS = 12


@dataclass(frozen=True)
class Statistic:
    """What is asked of an output. Evidence that is more than a sample reads the fields."""

    kind: Literal["mean", "at_most", "above", "quantile", "cvar", "density"]
    at: float = np.nan  # the threshold or the level
    bandwidth: float | None = None
    widest: float | None = None  # a cap on the bandwidth, when that is chosen automatically

    def __call__(self, sample: Sample) -> Linear:
        if self.widest is not None:
            sample = replace(sample, widest_bandwidth=self.widest)
        if self.kind in ("at_most", "above"):
            return probability(sample, self.at, self.kind == "above", self.bandwidth)
        if self.kind == "density":
            return density(sample, self.at, self.bandwidth)
        if self.kind == "mean":
            return mean(sample)
        return (quantile if self.kind == "quantile" else cvar)(sample, self.at)


MEAN = Statistic("mean")


def mean(sample: Sample) -> Linear:
    return average(sample, sample.values, sample.slopes)


def probability(sample: Sample, y: float, above: bool, bandwidth: float | None) -> Linear:
    """P(L <= y), or P(L > y). The gradient of the first is -E[dL/dθ δ(L - y)] plus a score term."""
    support = Support(sample)
    atom = support.atom_at(y)
    inside = sample.values <= (y if atom is None else atom + 2 * support.tolerance)
    linear = average(sample, (inside != above).astype(float))
    if sample.slopes is not None:
        smoothed = _smooth(sample, support, y, sample.slopes, bandwidth)
        sign = 1 if above else -1
        linear.estimates[1:] += sign * smoothed.estimates
        linear.errors[:, 1:] += sign * smoothed.errors
        linear.bias[1:], linear.bandwidths[1:] = smoothed.bias, smoothed.bandwidths
        linear.warnings += smoothed.warnings
        if atom is not None and (moves := _atom_slopes(sample, support, atom) != 0).any():
            linear.estimates[1:][moves] = np.nan
            linear.warnings.append(
                f"Many observations equal {y:g} and move with a parameter, so the probability "
                "jumps there and has no gradient in it. Move the threshold a little."
            )
    _count_visits(linear, sample, linear, f"{y:g}")
    linear.bound = lambda p: min(max(p, 0.0), 1.0)
    return linear


def density(sample: Sample, y: float, bandwidth: float | None) -> Linear:
    sample = sample.without_gradients()
    support = Support(sample)
    smoothed = _smooth(sample, support, y, np.ones((len(sample), 1)), bandwidth)
    linear = Linear(smoothed.estimates, smoothed.errors, smoothed.bias, smoothed.bandwidths)
    linear.warnings += smoothed.warnings
    linear.estimates[0] = max(linear.value, 0.0)
    linear.bound = lambda f: max(f, 0.0)
    if support.atom_at(y) is not None:
        linear.warnings.append(
            f"Many observations equal {y:g}, so there is no density there. This is the density "
            "just above it; for the mass at it, use probability()."
        )
    elif np.isnan(linear.bandwidths[0]):
        linear.warnings.append(f"No observations lie around {y:g}, so its density is given as 0.")
    return linear


def quantile(sample: Sample, p: float) -> Linear:
    """The gradient is -(∂F/∂θ) / f at the quantile, which is E[dL/dθ | L = q] (Hong 2009)."""
    return _quantile(sample, Support(sample), p)


def _quantile(sample: Sample, support: Support, p: float) -> Linear:
    q = sample.quantile(p)
    below = average(sample, (sample.values <= q + 2 * support.tolerance).astype(float))
    linear = Linear.zeros(sample)
    linear.estimates[0] = q

    # Woodruff (1952): turn an interval for the probability into one for the quantile.
    reach = max(2 * _stderr(sample, below), 1 / len(sample))
    ends = max(p - reach, 0.0), min(p + reach, 1.0)
    low, high = map(sample.quantile, ends)
    sparsity = (high - low) / (ends[1] - ends[0]) if high - low > 2 * support.tolerance else 0.0
    linear.errors[:, 0] = -sparsity * below.errors[:, 0]
    if sparsity:
        linear.deviation = sparsity * below.deviation
        linear.bound = lambda y: sample.quantile(p + (y - q) / sparsity)
    if sparsity or support.atom_at(q) is None:
        _count_visits(linear, sample, below, f"the {p:g} quantile")

    if any(support.atom_at(end) is not None for end in (low, q, high)) and sparsity:
        linear.warnings.append(
            f"The {p:g} quantile is close to where it would leave a repeated value. It is not "
            "smooth there, and its gradient holds on one side only."
        )
    if support.atom_at(q) is not None:
        if sample.slopes is not None:
            linear.estimates[1:] = _atom_slopes(sample, support, q)
    elif sample.slopes is not None or sample.mass_slopes is not None:
        _add_quantile_gradient(linear, sample, support, below)
    return linear


def _add_quantile_gradient(linear: Linear, sample: Sample, support: Support, below: Linear) -> None:
    q = linear.value
    slopes = np.zeros((len(sample), sample.parameters)) if sample.slopes is None else sample.slopes
    window = Window(sample, support, q, np.column_stack([np.ones(len(sample)), slopes]))

    def rough(y: float) -> tuple[float, np.ndarray]:
        """The density and the gradient that a quantile at y would have, at the widest bandwidth."""
        estimates, _ = ratio(sample, window.sums(window.widest, 1, y))
        if sample.mass_slopes is not None:
            estimates[1:] -= average(sample, (sample.values <= y).astype(float)).estimates[1:]
        return estimates[0], estimates[1:] / (estimates[0] if estimates[0] > 0 else np.nan)

    left, right = max(q - window.widest / 4, window.low), min(q + window.widest / 4, window.high)
    fits = [] if window.is_empty else [rough(y) for y in (left, q, right)]
    if not fits or min(f for f, _ in fits) <= 0:
        linear.estimates[1:] = np.nan
        linear.warnings.append(f"Too few observations lie near {q:g} to give a gradient.")
        return
    (_, at_left), (rough_density, guess), (_, at_right) = fits

    # Smoothing the residual from a first guess gives numerator and denominator one bandwidth.
    window.terms[:, 1:] -= guess
    smoothed = window.smooth()
    f = smoothed.estimates[0] if smoothed.estimates[0] > 0 else rough_density
    correction = (smoothed.estimates[1:] - below.estimates[1:]) / f
    linear.estimates[1:] = guess + correction
    linear.errors[:, 1:] = (
        smoothed.errors[:, 1:] - below.errors[:, 1:] - np.outer(smoothed.errors[:, 0], correction)
    ) / f + np.outer(linear.errors[:, 0], (at_right - at_left) / (right - left))
    linear.bias[1:], linear.bandwidths[1:] = smoothed.bias[1:] / f, smoothed.bandwidths[1:]
    linear.warnings += smoothed.warnings


def cvar(sample: Sample, p: float) -> Linear:
    """q + E[(L - q)⁺] / (1 - p), whose gradient is E[dL/dθ | L > q] (Hong and Liu 2009)."""
    support = Support(sample)
    threshold = _quantile(sample, support, p)
    q, moves = threshold.value, np.nan_to_num(threshold.estimates[1:])
    beyond = sample.values > q + 2 * support.tolerance
    slopes = None
    if sample.slopes is not None or sample.mass_slopes is not None:
        own = 0.0 if sample.slopes is None else sample.slopes
        slopes = moves + (own - moves) * (beyond / (1 - p))[:, None]
    linear = average(sample, q + (sample.values - q) * beyond / (1 - p), slopes)
    if p > 0.5:
        _count_visits(linear, sample, average(sample.without_gradients(), beyond * 1.0), f"{q:g}")
    return linear


def _stderr(sample: Sample, linear: Linear) -> float:
    if len(linear.errors) < 2:
        return 0.0
    spread = independent_spread if sample.independent else dependent_spread
    return float(spread(linear.errors[:, :1]).stderr[0])


def _count_visits(linear: Linear, sample: Sample, share: Linear, threshold: str) -> None:
    """The number of independent events that would estimate the rarer side of `share` as well."""
    rarer, stderr = min(share.value, 1 - share.value), _stderr(sample, share)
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


def _smooth(
    sample: Sample, support: Support, y: float, terms: np.ndarray, bandwidth: float | None
) -> Smoothed:
    if bandwidth is None:
        return Window(sample, support, y, terms).smooth()
    return plain_window(sample, y, terms, bandwidth)


def _atom_slopes(sample: Sample, support: Support, atom: float) -> np.ndarray:
    """How fast an atom moves, without the rounding noise of differences of clock times."""
    assert sample.slopes is not None
    slopes = sample.slopes[np.abs(sample.values - atom) <= 2 * support.tolerance].mean(axis=0)
    return np.where(np.abs(slopes) > 1e-7 * np.abs(sample.slopes).mean(axis=0), slopes, 0.0)
