"""Runs on common random numbers at a few values of one parameter, and the slope through them."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, stdtrit

from desgrad._analysis.difference import OUTER, Difference, left_by_correction
from desgrad._analysis.intervals import MOST_BATCHES, rough_stderr
from desgrad._analysis.linear import Linear
from desgrad._analysis.rarity import deciding_units
from desgrad._analysis.sample import Sample
from desgrad._analysis.statistic import MEAN

Samples = dict[str, Sample]
Replay = Callable[[float], Samples]  # every output, with one parameter at the given value
Weights = dict[float, float]  # by offset, in steps

_BESIDE = 1e-9  # of a step: either side of a tie
_MOST_BEND = 0.75  # of the slope
_LEVELLED = 1.5  # standard errors, for a sign that the curve is no parabola
_ROUNDING = 1e-7  # of a slope; noise below this comes from arithmetic
_CENTRAL: Weights = {-1: -1 / 2, 1: 1 / 2}
_WIDE: Weights = {at * OUTER: weight / OUTER for at, weight in _CENTRAL.items()}
_UPWARD: Weights = {0: -1 - 1 / OUTER, 1: OUTER / (OUTER - 1), OUTER: -1 / OUTER / (OUTER - 1)}
_DOWNWARD: Weights = {-at: -weight for at, weight in _UPWARD.items()}


def _sum_of(*terms: tuple[float, Weights]) -> Weights:
    offsets = {at: None for _, weights in terms for at in weights}
    return {at: sum(factor * weights.get(at, 0.0) for factor, weights in terms) for at in offsets}


_CENTRAL_CHECK = _sum_of((1 / (OUTER**2 - 1), _WIDE), (-1 / (OUTER**2 - 1), _CENTRAL))  # its bias
_UPWARD_CHECK = _sum_of((1, _UPWARD), (-1, {0: -1, 1: 1}))  # it bounds the bias
_KINK = _sum_of((1 / 2, _UPWARD), (-1 / 2, _DOWNWARD))
_BEND: Weights = {-OUTER: 1 / 2 / OUTER, 0: -1 / OUTER, OUTER: 1 / 2 / OUTER}
_BEND_OF_FOUR = {at: (1 if abs(at) > 1 else -1) / 2 / (OUTER**2 - 1) for at in _CENTRAL_CHECK}


@dataclass(frozen=True)
class Stencil:
    value: float
    step: float  # negative for a one-sided stencil that looks down
    central: bool
    is_tie: bool = False  # there may be a jump or a kink at the value itself

    def run(
        self, replay: Replay, outputs: Collection[str] | None = None, start: Replay | None = None
    ) -> dict[str, Fit]:
        """Given the `start` of the run, a plain central difference needs only two whole ones."""
        offsets = [-OUTER, OUTER, -1.0, 1.0, 0.0] if self.central else [OUTER, 1.0, 0.0]
        if self.is_tie:
            offsets += [-_BESIDE, _BESIDE] if self.central else [_BESIDE]
        if start is None or self.is_tie or not self.central:
            runs = self._at(offsets, replay, outputs)
            return {name: Fit(self, samples, samples) for name, samples in runs.items()}
        runs, starts = self._at(_CENTRAL, replay, outputs), self._at(offsets, start, outputs)
        fits = {name: Fit(self, runs[name], starts[name]) for name in runs if name in starts}
        return fits if fits.keys() == runs.keys() else self.run(replay, outputs)

    def slopes(self, replay: Replay, outputs: Collection[str] | None) -> dict[str, Fit]:
        """Fits from as few runs as give a slope, with no test for bias."""
        if self.is_tie or not self.central:
            return self.run(replay, outputs)
        return {name: Fit(self, x, x) for name, x in self._at(_CENTRAL, replay, outputs).items()}

    def _at(
        self, offsets: Collection[float], replay: Replay, outputs: Collection[str] | None
    ) -> dict[str, dict[float, Sample]]:
        runs = {offset: replay(self.value + self.step * offset) for offset in offsets}
        return {
            name: {offset: run[name] for offset, run in runs.items()}
            for name in (runs[1] if outputs is None else outputs)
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

    def __sub__(self, other: Measure) -> Measure:
        return Measure(self.value - other.value, self.errors - other.errors)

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
    samples: dict[float, Sample]  # by offset, those that the slope needs
    starts: dict[float, Sample]  # all of them, but perhaps from only the start of each run
    statistic: Callable[[Sample], Linear] = MEAN

    @cached_property
    def _linears(self) -> dict[int, Linear]:
        samples = {id(x): x for x in (*self.samples.values(), *self.starts.values())}
        return {key: self.statistic(x.without_gradients()) for key, x in samples.items()}

    def _samples_for(self, weights: Weights) -> dict[float, Sample]:
        return self.samples if weights.keys() <= self.samples.keys() else self.starts

    def measure(self, weights: Weights) -> Measure:
        """Per unit of the parameter. The weights sum to zero."""
        samples, step = self._samples_for(weights), self.stencil.step
        terms = [(weight / step, self._linears[id(samples[at])]) for at, weight in weights.items()]
        first = terms[0][1]
        value = sum(weight * (each.value - first.value) for weight, each in terms)
        errors = np.sum([w * (each.errors[:, 0] - first.errors[:, 0]) for w, each in terms], axis=0)
        return Measure(value, errors)

    @property
    def level(self) -> Linear:
        """The statistic itself, a step from the value."""
        return self._linears[id(self.samples[1])]

    @cached_property
    def slope(self) -> Measure:
        return self.measure(_CENTRAL if self.stencil.central else _UPWARD)

    @property
    def check(self) -> Measure:
        return self.measure(_CENTRAL_CHECK if self.stencil.central else _UPWARD_CHECK)

    @property
    def wide_slope(self) -> Measure:
        return self.measure(_WIDE) if self.stencil.central else self.slope

    @property
    def bend(self) -> Measure:
        """Half of the difference between the slopes out to the two ends."""
        return self.measure(_BEND if self.stencil.central else {1: 0.0})

    @property
    def kink(self) -> Measure:
        return self.measure(_KINK if self.stencil.central else {1: 0.0})

    @property
    def tie(self) -> Measure:
        """The jump at the value itself, per step."""
        return self.measure(self._across_the_tie)

    @property
    def steps_at_the_value(self) -> bool:
        """By far more than any slope gives across so narrow a gap."""
        rounding = _ROUNDING**2 * abs(self.level.value / self.stencil.step)
        return abs(self.tie.value) > 1000 * (_BESIDE * self.steepest + rounding)

    @property
    def sides(self) -> tuple[float, float]:
        """The slopes below and above the value."""
        return self.measure(_DOWNWARD).value, self.measure(_UPWARD).value

    @property
    def steepest(self) -> float:
        """The largest slope from the nominal run to another."""
        offsets = [at for at in self.starts if abs(at) >= 1]
        return max(abs(self.measure({0: -1 / at, at: 1 / at}).value) for at in offsets)

    @property
    def spread(self) -> float:
        """Of the observations, in the least varied run. An overloaded one would mislead."""
        spreads = [each.deviation for each in self._linears.values()]
        return min((each for each in spreads if each), default=0.0)

    def roughness(self, z: float) -> float:
        """What plainly keeps the runs from lying on one parabola, apart from a known tie."""
        if self.stencil.is_tie:  # it may be one stair of many, which the runs land on unevenly
            return max(self.check.beyond(z) - abs(self.tie.value), 0.0)
        return max(self.check.beyond(z), self.kink.beyond(z))

    def bias(self, z: float) -> float:
        """The part of that which correcting the slope would leave."""
        slope, check = self.slope.value, self.check
        bend = self.bend.beyond(1) / (abs(slope) or _ROUNDING)
        if self.stencil.is_tie or not self.stencil.central:
            return self.roughness(z)
        of_a_pole = slope * min(bend / OUTER, 1) ** 2
        if bend > _MOST_BEND and check.value * of_a_pole < of_a_pole**2 / 3:
            # It bends sharply and yet does not grow: it is at an optimum, or has levelled off.
            return max(self.roughness(z), min(abs(of_a_pole), 2 * self.roughness(_LEVELLED)))
        # A smooth curve that bends and twists as this one does has a kink's sign too, of this size.
        smooth = 2 * (OUTER + 1) * abs(check.value) * min(bend, 1 / 2)
        left = left_by_correction(np.copysign(check.beyond(z), check.value), slope)
        return max(left, self.kink.beyond(z) - smooth)

    @property
    def changed_units(self) -> float:
        """The replications in which the two runs of a central difference differ at all."""
        if not (self.stencil.central and self.samples[1].independent):
            return np.inf
        low, high = (x.sums(x.weighted(x.values)) for x in (self.samples[-1], self.samples[1]))
        return int(np.count_nonzero(low != high))

    def is_flat(self, offsets: Collection[float] | None = None) -> bool:
        groups = [[self.starts[at] for at in offsets or self.starts]]
        if not offsets:
            groups.append(list(self.samples.values()))
        return all(
            np.array_equal(first.values, each.values)
            and np.array_equal(first.weights, each.weights)  # type: ignore[arg-type]
            for first, *others in groups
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

        def arrays(own: Weights, samples: dict[float, Sample]) -> tuple[list[Sample], np.ndarray]:
            plain = [samples[at].without_gradients() for at in own]
            return plain, np.array(list(own.values())) / self.stencil.step

        check_samples, check_weights = arrays(check, self.starts)
        bends = None
        if self.stencil.central and not is_in_doubt:
            bends = np.array([_BEND_OF_FOUR[at] for at in check]) / self.stencil.step
        return Difference(*arrays(weights, self.samples), check_weights, check_samples, bends)

    @property
    def _across_the_tie(self) -> Weights:
        if not self.stencil.is_tie:
            return {1: 0.0}
        return {-_BESIDE if self.stencil.central else 0: -1.0, _BESIDE: 1.0}
