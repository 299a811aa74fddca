"""Evidence that gives probabilities, densities and quantiles without a kernel."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
from scipy.optimize import brentq

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.linear import Linear, average
from desgrad._analysis.sample import Sample
from desgrad._analysis.statistics import Statistic

Conditional = Callable[[float], tuple[np.ndarray, np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class _KernelFree(Evidence):
    def linear(self, statistic: Statistic) -> Linear:
        return Evidence.linear(self, cast(Statistic, lambda _: self._linear(statistic)))

    def _linear(self, statistic: Statistic) -> Linear:
        raise NotImplementedError


@dataclass(frozen=True)
class ConditionalEvidence(_KernelFree):
    """`conditional(y)` gives each observation's P(L <= y), its slopes, and its density at y."""

    conditional: Conditional | None = None
    only_at: float | None = None  # if it is known at one threshold alone

    def _linear(self, statistic: Statistic) -> Linear:
        assert self.conditional is not None
        at_a_point = statistic.kind in ("at_most", "above", "density")
        if at_a_point and self.only_at in (None, statistic.at):
            chances, slopes, densities = self.conditional(statistic.at)
            if statistic.kind == "density":
                return _as_density(average(self.sample.without_gradients(), densities))
            above = statistic.kind == "above"
            linear = average(self.sample, *((1 - chances, -slopes) if above else (chances, slopes)))
            linear.bound = lambda p: min(max(p, 0.0), 1.0)
            if not linear.errors.any():
                linear.warnings.append(f"No observation can come near {statistic.at:g}.")
            return linear
        if statistic.kind == "quantile" and self.only_at is None:
            return self._quantile(statistic.at)
        linear = statistic(self.sample)
        if self.only_at is not None and statistic.kind not in ("mean", "cvar"):
            linear.warnings.append(
                f"The model's sampler aims at {self.only_at:g}, so this comes from the kernel."
            )
        return linear

    def _quantile(self, p: float) -> Linear:
        conditional, values = self.conditional, self.sample.values
        assert conditional is not None
        spread = float(np.ptp(values)) or 1.0
        low, high = values.min() - 50 * spread, values.max() + 50 * spread
        q = brentq(lambda y: conditional(y)[0].mean() - p, low, high, xtol=1e-10 * spread)
        below = partial(Statistic, "at_most")
        density = partial(Statistic, "density")
        return _quantile_at(q, lambda y: (self._linear(below(y)), self._linear(density(y))))


@dataclass(frozen=True)
class BlendedEvidence(_KernelFree):
    """Several unbiased samples of one output, combined for the least variance.

    With `shifts`, each has a last column for lowering the output itself: that is the density.
    """

    alternatives: Sequence[Sample] = ()
    shifts: bool = False

    def _linear(self, statistic: Statistic) -> Linear:
        count = 1 + self.sample.parameters
        if statistic.kind == "density":
            if not self.shifts:
                return statistic(self.sample)
            return _as_density(_columns(self._blend(Statistic("at_most", statistic.at)), count))
        if statistic.kind == "quantile" and self.shifts:

            def at(y: float) -> tuple[Linear, Linear]:
                both = self._blend(Statistic("at_most", y))
                return _columns(both, 0, count), _columns(both, count)

            return _quantile_at(self.sample.quantile(statistic.at), at)
        return _columns(self._blend(statistic), 0, count)

    def _blend(self, statistic: Statistic) -> Linear:
        linears = [statistic(sample) for sample in self.alternatives]
        blend, shares = linears[0], self.sample.shares
        if len(linears) == 1 or len(shares) < 20 * len(linears):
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


def _columns(linear: Linear, start: int, stop: int | None = None) -> Linear:
    kept = slice(start, stop)
    return replace(
        linear,
        estimates=linear.estimates[kept],
        errors=linear.errors[:, kept],
        bias=linear.bias[kept],
        bandwidths=linear.bandwidths[kept],
    )


def _as_density(linear: Linear) -> Linear:
    linear.estimates[0] = max(linear.value, 0.0)
    return replace(linear, bound=lambda f: max(f, 0.0), deviation=np.nan)


def _quantile_at(q: float, at: Callable[[float], tuple[Linear, Linear]]) -> Linear:
    """By the delta method, from the distribution function and the density at any point."""
    below, density = at(q)
    linear, f = replace(below, bound=None, deviation=np.nan), density.value
    if not f > 3 * rough_stderr(density.errors)[0]:
        linear.estimates[:], linear.errors[:] = np.nan, np.nan
        linear.estimates[0] = q
        linear.warnings.append(f"The density at {q:g} is too uncertain here. Run for longer.")
        return linear
    gradient, errors = -below.estimates[1:] / f, -below.errors / f
    errors[:, 1:] -= np.outer(density.errors[:, 0], gradient / f)
    # The gradient is taken at an estimated point, which adds to its error.
    step = 3 * float(rough_stderr(errors)[0])
    sides = [at(q + sign * step) for sign in (1, -1)] if step else []
    if sides and min(each.value for _, each in sides) > 0:
        right, left = (-cdf.estimates[1:] / pdf.value for cdf, pdf in sides)
        errors[:, 1:] += np.outer(errors[:, 0], (right - left) / (2 * step))
    return replace(linear, estimates=np.append(q, gradient), errors=errors)
