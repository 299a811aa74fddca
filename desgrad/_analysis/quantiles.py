"""Quantiles, and the mean beyond a quantile."""

from dataclasses import replace

import numpy as np

from desgrad._analysis.crossings import changes_atom, hole_crossed
from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.kernel import Support, Window
from desgrad._analysis.linear import Linear, average, ratio
from desgrad._analysis.probabilities import atom_slopes, count_visits, stderr_of
from desgrad._analysis.sample import Sample
from desgrad._analysis.statistic import Cdf, Statistic, registered
from desgrad._errors import fraction

_CLEAR_DENSITY = 3  # standard errors above zero; dividing by one that is nearer gives any answer
_WIDE_HOLE = 0.5  # of the mean excess over the quantile


class _AtLevel(Statistic):
    @classmethod
    def checked(cls, at: object) -> float:
        return fraction("p", at)


@registered
class Quantile(_AtLevel):
    """The gradient is -(∂F/∂θ) / f at the quantile, which is E[dL/dθ | L = q] (Hong 2009)."""

    name = "quantile"

    def title(self, output: str) -> str:
        return f"{self.at:g} quantile of {output}"

    def of(self, sample: Sample) -> Linear:
        return _quantile(sample, Support(sample), self.at)

    def of_cdf(self, cdf: Cdf) -> Linear:
        q = cdf.quantile(self.at)
        below, density = cdf.at(q)
        linear, f = replace(below, deviation=np.nan), density.value
        if not f > _CLEAR_DENSITY * rough_stderr(density.errors)[0]:
            linear.estimates[:], linear.errors[:] = np.nan, np.nan
            linear.estimates[0] = q
            linear.warnings.append(f"The density at {q:g} is too uncertain here. Run for longer.")
            return linear
        gradient, errors = -below.estimates[1:] / f, -below.errors / f
        errors[:, 1:] -= np.outer(density.errors[:, 0], gradient / f)
        # The gradient is taken at an estimated point, which adds to its error.
        step = 3 * float(rough_stderr(errors)[0])
        sides = [cdf.at(y) for y in (q + step, q - step) if step]
        if sides and min(each.value for _, each in sides) > 0:
            right, left = (-chance.estimates[1:] / pdf.value for chance, pdf in sides)
            errors[:, 1:] += np.outer(errors[:, 0], (right - left) / (2 * step))
        return replace(linear, estimates=np.append(q, gradient), errors=errors)

    def breaks_between(self, one: Sample, other: Sample, between: Sample) -> bool:
        return changes_atom(one, other, self.at) or hole_crossed(one, other, self.at) > 0


@registered
class CVaR(_AtLevel):
    """q + E[(L - q)⁺] / (1 - p), whose gradient is E[dL/dθ | L > q] (Hong and Liu 2009)."""

    name = "cvar"

    def title(self, output: str) -> str:
        return f"{self.at:g} CVaR of {output}"

    def of(self, sample: Sample) -> Linear:
        p, support = self.at, Support(sample)
        threshold = _quantile(sample, support, p)
        q, moves = threshold.value, np.nan_to_num(threshold.estimates[1:])
        beyond = sample.values > q + 2 * support.tolerance
        slopes = None
        if sample.slopes is not None or sample.has_scores:
            own = 0.0 if sample.slopes is None else sample.slopes
            slopes = moves + (own - moves) * (beyond / (1 - p))[:, None]
        linear = average(sample, q + (sample.values - q) * beyond / (1 - p), slopes)
        if p > 0.5:
            count_visits(
                linear, sample, average(sample.without_gradients(), beyond * 1.0), f"{q:g}"
            )
        return linear

    def breaks_between(self, one: Sample, other: Sample, between: Sample) -> bool:
        """It has a kink where its quantile jumps. Those of a large count are slight."""
        if not (width := hole_crossed(one, other, self.at)):
            return False
        low = min(one, other, key=lambda each: each.quantile(self.at))
        return width > _WIDE_HOLE * (self.of(low).value - low.quantile(self.at))


def _quantile(sample: Sample, support: Support, p: float) -> Linear:
    q = sample.quantile(p)
    below = average(sample, (sample.values <= q + 2 * support.tolerance).astype(float))
    linear = Linear.zeros(sample)
    linear.estimates[0] = q

    # Woodruff (1952): turn an interval for the probability into one for the quantile.
    reach = max(2 * stderr_of(sample, below), 1 / len(sample))
    ends = max(p - reach, 0.0), min(p + reach, 1.0)
    low, high = map(sample.quantile, ends)
    sparsity = (high - low) / (ends[1] - ends[0]) if high - low > 2 * support.tolerance else 0.0
    linear.errors[:, 0] = -sparsity * below.errors[:, 0]
    if sparsity:
        linear.deviation = sparsity * below.deviation
        linear.bound = lambda y: sample.quantile(p + (y - q) / sparsity)
    if sparsity or support.atom_at(q) is None:
        count_visits(linear, sample, below, f"the {p:g} quantile")

    if any(support.atom_at(end) is not None for end in (low, q, high)) and sparsity:
        linear.warnings.append(
            f"The {p:g} quantile is close to where it would leave a repeated value. It is not "
            "smooth there, and its gradient holds on one side only."
        )
    if support.atom_at(q) is not None:
        if sample.slopes is not None:
            linear.estimates[1:] = atom_slopes(sample, support, q)
    elif sample.slopes is not None or sample.has_scores:
        _add_quantile_gradient(linear, sample, support, below)
    return linear


def _add_quantile_gradient(linear: Linear, sample: Sample, support: Support, below: Linear) -> None:
    q = linear.value
    slopes = np.zeros((len(sample), sample.parameters)) if sample.slopes is None else sample.slopes
    window = Window(sample, support, q, np.column_stack([np.ones(len(sample)), slopes]))

    def rough(y: float) -> tuple[float, np.ndarray]:
        """The density and the gradient that a quantile at y would have, at the widest bandwidth."""
        estimates, _ = ratio(sample, window.sums(window.widest, 1, y))
        if sample.has_scores:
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
    linear.bias[1:] = np.hypot(smoothed.bias[1:], below.bias[1:]) / f
    linear.bandwidths[1:] = smoothed.bandwidths[1:]
    linear.warnings += smoothed.warnings
