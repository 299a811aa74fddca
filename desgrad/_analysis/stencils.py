"""Runs on common random numbers at a few values of one parameter, and the slope through them."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, stdtrit

from desgrad._analysis.evidence import Difference
from desgrad._analysis.intervals import MOST_BATCHES, rough_stderr
from desgrad._analysis.linear import Linear
from desgrad._analysis.rarity import deciding_units
from desgrad._analysis.sample import Sample
from desgrad._analysis.statistic import MEAN

Samples = dict[str, Sample]
Replay = Callable[[float], Samples]  # every output, with one parameter at the given value
Weights = dict[float, float]  # by offset, in steps

_BESIDE = 1e-9  # of a step: either side of a tie
_ROUNDING = 1e-7  # of a slope; noise below this comes from arithmetic
_CENTRAL: Weights = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
_UPWARD: Weights = {0: -3 / 2, 1: 2, 2: -1 / 2}
_DOWNWARD: Weights = {0: 3 / 2, -1: -2, -2: 1 / 2}
# The distance of each from the formula of the next lower order, which bounds its bias.
_CENTRAL_CHECK: Weights = {-2: 1 / 12, -1: -1 / 6, 1: 1 / 6, 2: -1 / 12}
_UPWARD_CHECK: Weights = {0: -1 / 2, 1: 1, 2: -1 / 2}
# Half of the upward slope less the downward. Only this compares the runs with the nominal one.
_KINK: Weights = {-2: -1 / 4, -1: 1, 0: -3 / 2, 1: 1, 2: -1 / 4}


@dataclass(frozen=True)
class Stencil:
    value: float
    step: float  # negative for a one-sided stencil that looks down
    central: bool
    is_tie: bool = False  # there may be a jump or a kink at the value itself

    def run(self, replay: Replay, outputs: Collection[str] | None = None) -> dict[str, Fit]:
        offsets = [-2.0, -1.0, 0.0, 1.0, 2.0] if self.central else [0.0, 1.0, 2.0]
        if self.is_tie:
            offsets += [-_BESIDE, _BESIDE] if self.central else [_BESIDE]
        runs = {offset: replay(self.value + self.step * offset) for offset in offsets}
        return {
            name: Fit(self, {offset: run[name] for offset, run in runs.items()})
            for name in (runs[0] if outputs is None else outputs)
            if all(name in run for run in runs.values())
        }

    def scaled(self, factor: float) -> Stencil:
        return replace(self, step=self.step * factor)

    def describe(self) -> str:
        return f"{'central' if self.central else 'one-sided'} step {abs(self.step):.3g}"


@dataclass(frozen=True)
class Measure:
    """A weighted sum of the runs' estimates."""

    value: float
    errors: np.ndarray  # by unit

    @property
    def stderr(self) -> float:
        return float(rough_stderr(self.errors))

    def beyond(self, z: float, least_stderr: float = 0.0) -> float:
        """The part of its size that chance could not give, at the odds of z standard errors."""
        if len(self.errors) < 2:
            return 0.0
        t = stdtrit(min(len(self.errors), MOST_BATCHES) - 1, ndtr(z))
        return max(abs(self.value) - t * max(self.stderr, least_stderr), 0.0)


@dataclass
class Fit:
    """One output over one stencil."""

    stencil: Stencil
    samples: dict[float, Sample]  # by offset
    statistic: Callable[[Sample], Linear] = MEAN

    @cached_property
    def _linears(self) -> dict[float, Linear]:
        return {at: self.statistic(x.without_gradients()) for at, x in self.samples.items()}

    def measure(self, weights: Weights) -> Measure:
        """Per unit of the parameter. The weights sum to zero."""
        first = self._linears[next(iter(weights))]
        terms = [(weight / self.stencil.step, self._linears[at]) for at, weight in weights.items()]
        value = sum(weight * (each.value - first.value) for weight, each in terms)
        errors = np.sum([w * (each.errors[:, 0] - first.errors[:, 0]) for w, each in terms], axis=0)
        return Measure(value, errors)

    @cached_property
    def slope(self) -> Measure:
        return self.measure(_CENTRAL if self.stencil.central else _UPWARD)

    @property
    def check(self) -> Measure:
        return self.measure(_CENTRAL_CHECK if self.stencil.central else _UPWARD_CHECK)

    @property
    def kink(self) -> Measure:
        return self.measure(_KINK if self.stencil.central else {0: 0.0})

    @property
    def tie(self) -> Measure:
        """The jump at the value itself, per step."""
        return self.measure(self._across_the_tie)

    @property
    def steps_at_the_value(self) -> bool:
        """By far more than any slope gives across so narrow a gap."""
        rounding = _ROUNDING**2 * abs(self._linears[0].value / self.stencil.step)
        return abs(self.tie.value) > 1000 * (_BESIDE * self.steepest + rounding)

    @property
    def sides(self) -> tuple[float, float]:
        """The slopes below and above the value."""
        return self.measure(_DOWNWARD).value, self.measure(_UPWARD).value

    @property
    def steepest(self) -> float:
        """The largest slope from the nominal run to another."""
        offsets = [at for at in self.samples if abs(at) >= 1]
        return max(abs(self.measure({0: -1 / at, at: 1 / at}).value) for at in offsets)

    @property
    def spread(self) -> float:
        """Of the nominal run's observations."""
        return self._linears[0].deviation

    def bias(self, z: float) -> float:
        """What plainly keeps the runs from lying on one smooth curve, apart from a known tie."""
        if self.stencil.is_tie:  # it may be one stair of many, which the runs land on unevenly
            return max(self.check.beyond(z) - abs(self.tie.value), 0.0)
        return max(self.check.beyond(z), self.kink.beyond(z))

    def is_flat(self, offsets: Collection[float] | None = None) -> bool:
        first, *others = (self.samples[at] for at in offsets or self.samples)
        return all(
            np.array_equal(first.values, each.values)
            and np.array_equal(first.weights, each.weights)  # type: ignore[arg-type]
            for each in others
        )

    @property
    def deciding_units(self) -> float:
        """About how many units the noise in the slope comes from."""
        if self.slope.stderr <= _ROUNDING * abs(self.slope.value):
            return 0.0
        return deciding_units(self.slope.errors)

    def difference(self, is_in_doubt: bool) -> Difference:
        """If it is in doubt, its interval allows for the gravest sign of bias."""
        weights, check = (
            (_CENTRAL, _CENTRAL_CHECK) if self.stencil.central else (_UPWARD, _UPWARD_CHECK)
        )
        if is_in_doubt:
            from_tie = {at: weight / 2 for at, weight in self._across_the_tie.items()}
            checks = [check, from_tie, *[_KINK] * self.stencil.central]
            check = max(checks, key=lambda each: abs(self.measure(each).value))
        offsets = list(weights | check)
        return Difference(
            [self.samples[at].without_gradients() for at in offsets],
            *(
                np.array([x.get(at, 0.0) for at in offsets]) / self.stencil.step
                for x in (weights, check)
            ),
        )

    @property
    def _across_the_tie(self) -> Weights:
        if not self.stencil.is_tie:
            return {0: 0.0}
        return {-_BESIDE if self.stencil.central else 0: -1.0, _BESIDE: 1.0}
