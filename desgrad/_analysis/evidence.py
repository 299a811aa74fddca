"""Everything that an output's estimates rest on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from desgrad._analysis.blending import blended, part_of
from desgrad._analysis.cautions import Caution
from desgrad._analysis.difference import Difference
from desgrad._analysis.intervals import MOST_BATCHES, rough_stderr
from desgrad._analysis.linear import Linear, memory_in_units
from desgrad._analysis.rarity import deciding_units
from desgrad._analysis.sample import Sample
from desgrad._analysis.statistic import FOR_MEAN, Mean, Statistic
from desgrad._analysis.tails import heavy_tail

NO_GRADIENT = "none"  # in place of a method
_LEAST_GAIN, _FEWEST_DECIDING = 1.15, 6  # of a control on the value: in its error, and in units
_OFF_CENTRE = 5  # standard errors; such a control would come from a score that is not valid
_ACROSS_A_BREAK = Caution(
    "The output has a gap or a much repeated value, which gives this statistic a jump or a kink. "
    "Its gradient in ",
    " is an average slope across that, and not a derivative. Compare scenarios instead.",
)
Kind = TypeVar("Kind", bound="Evidence")


@dataclass(frozen=True)
class Further:
    """The run's replications and several times as many, for the gradients in some parameters."""

    sample: Sample
    parameters: list[int]

    def improve(self, linear: Linear, statistic: Statistic) -> None:
        more = statistic(self.sample).folded(len(self.sample.shares) // len(linear.errors))
        own = [1 + j for j in self.parameters]
        linear.estimates[own], linear.errors[:, own] = more.estimates[own], more.errors[:, own]
        linear.bias[own], linear.bandwidths[own] = more.bias[own], more.bandwidths[own]


@dataclass(frozen=True)
class Evidence:
    """A sample, the runs for any finite differences, and how each gradient was arrived at."""

    sample: Sample
    parameters: list[str]
    methods: list[str]
    reasons: list[str]
    differences: dict[str, Difference] = field(default_factory=dict)
    has_trend: bool = False
    warnings: tuple[str, ...] = ()
    size: int = 0  # the observations of the whole run, warm-up included
    size_unit: str = "observations"
    # Derivatives that cancel over each cycle leave only what the run's end adds. That is a bias,
    # as large as the last units' error, which batching would take for a small gradient.
    has_end_effect: bool = field(default=False, kw_only=True)
    # By parameter, what the estimate itself does not show, in standard errors of the value: a bias
    # that replays could not rule out, signed as they suggest, and the noise of jumps not met.
    allowances: Mapping[str, Sequence[float]] | None = field(default=None, kw_only=True)
    further: Further | None = field(default=None, kw_only=True)

    @property
    def observations(self) -> np.ndarray:
        return self.sample.values

    @property
    def hides_skew(self) -> bool:
        """Taking most of the noise out of a gradient leaves the part that is rare and large."""
        has_differences = any(each.check_samples for each in self.differences.values())
        return has_differences or self.sample.slices is not None or self.further is not None

    def linear(self, statistic: Statistic) -> Linear:
        with np.errstate(invalid="ignore", over="ignore"):  # an infinite derivative gets a warning
            linear = self._from_sample(statistic)
            if self.further and len(linear.estimates) > 1:
                self.further.improve(linear, statistic)
            if self.has_end_effect:
                from_the_end = linear.errors[::-1, 1:][: 1 + len(linear.errors) // MOST_BATCHES]
                linear.bias[1:] = np.hypot(linear.bias[1:], np.abs(from_the_end.cumsum(0)).max(0))
        unexplained, unmet = self.allowed(linear)
        linear.bias = np.hypot(linear.bias, unexplained)
        for column, name in enumerate(self.parameters[: len(linear.estimates) - 1], start=1):
            if self.methods[column - 1] == NO_GRADIENT:
                linear.estimates[column] = np.nan
            elif name in self.differences:
                found = self.differences[name].apply(statistic)
                if self.differences[name].has_rival:
                    found, _ = blended(found, part_of(linear, column))
                linear.estimates[column], linear.errors[:, column], linear.bias[column] = found
                linear.bandwidths[column] = np.nan
        linear.bias = np.hypot(linear.bias, unmet)
        linear.warnings += self._breaks_within_steps(statistic)
        if isinstance(statistic, Mean) and not self._tail_warning:
            _control_the_value(linear)
        if statistic.purpose == FOR_MEAN and self._tail_warning:
            linear.warnings.append(self._tail_warning)
        return linear

    def _breaks_within_steps(self, statistic: Statistic) -> list[str]:
        names = [
            name
            for name, each in self.differences.items()
            if name in self.parameters
            and any(
                statistic.breaks_between(runs[0], other, self.sample)
                for runs in (each.samples, each.check_samples or [])
                for other in runs[1:]
            )
        ]
        return [_ACROSS_A_BREAK.about(names)] if names else []

    def allowed(self, linear: Linear) -> np.ndarray:
        """The two rows of allowances, in the units of this statistic."""
        allowed = np.zeros((2, len(linear.estimates)))
        if not self.allowances:
            return allowed
        for column, name in enumerate(self.parameters[: allowed.shape[1] - 1], start=1):
            allowed[:, column] = self.allowances.get(name, 0.0)
        return allowed * rough_stderr(linear.errors[:, 0])

    @cached_property
    def _tail_warning(self) -> str | None:
        return heavy_tail(self.observations) if self.sample.weights is None else None

    def _from_sample(self, statistic: Statistic) -> Linear:
        return statistic(self.sample)

    def without_gradients(self) -> Self:
        # Scores by slice improve the value too, which must be the one that `mean` gives.
        sample = self.sample.without_gradients() if self.sample.slices is None else self.sample
        return (
            replace(self, sample=sample, parameters=[], further=None) if self.parameters else self
        )

    def warned(self, *warnings: str) -> Self:
        return replace(self, warnings=(*self.warnings, *warnings))

    def recast(self, kind: type[Kind], **more: Any) -> Kind:
        return kind(**{each.name: getattr(self, each.name) for each in fields(Evidence)} | more)

    def in_units(self, count: int) -> Evidence:
        differences = {
            name: replace(each, samples=[sample.in_units(count) for sample in each.samples])
            for name, each in self.differences.items()
        }
        return replace(self, sample=self.sample.in_units(count), differences=differences)

    @cached_property
    def never_varies(self) -> bool:
        """Whether all observations are equal, or all replications have the same total."""
        sample = self.sample
        if np.ptp(sample.values) == 0:
            return True
        if not sample.independent or len(sample.shares) < 2:
            return False
        return bool(np.ptp(sample.sums(sample.weighted(sample.values))) == 0)

    @cached_property
    def first_unit(self) -> int:
        """The first unit that the warm-up leaves."""
        return int(np.argmax(self.sample.shares > 0)) if self.sample.warmup else 0

    @cached_property
    def memory(self) -> float:
        """The autocorrelation time of the values, in units. No statistic of them is given less."""
        units = len(self.sample.shares) - self.first_unit
        # Slices of time can be mostly empty, which would hide the correlation.
        count = min(len(self.sample), units)
        stretches = count / memory_in_units(self.sample, count)
        return units / stretches


def _control_the_value(linear: Linear) -> None:
    """Take off what the scores of its draws explain, if that plainly helps."""
    if linear.control is None:
        return
    explained = linear.control - linear.control.mean()
    errors = linear.errors[:, 0] - explained
    helps = rough_stderr(linear.errors[:, 0]) > _LEAST_GAIN * rough_stderr(errors)
    is_centred = abs(linear.control.sum()) < _OFF_CENTRE * rough_stderr(explained)
    if helps and is_centred and deciding_units(errors) >= _FEWEST_DECIDING:
        linear.estimates[0] -= linear.control.sum()
        # What is left is heavier in its tails, and the folds share the noise of their fits.
        linear.errors[:, 0] = errors * np.sqrt(1 + 2 / deciding_units(errors))
