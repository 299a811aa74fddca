"""The evidence for one period of time, cut out of that for a whole run."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from desgrad._analysis.difference import Difference
from desgrad._analysis.evidence import NO_GRADIENT, Evidence
from desgrad._analysis.intervals import beyond_noise, rough_stderr
from desgrad._analysis.linear import Linear
from desgrad._analysis.sample import Sample
from desgrad._analysis.statistic import Statistic
from desgrad._analysis.timeline import Timeline
from desgrad._errors import InputError, finite_number, positive_number

_BY_PERIOD = {"ipa", "lr", "fd", NO_GRADIENT}  # the other methods have no times for their terms
_MOST_PERIODS = 1000
_REACH = 2  # periods, over the fourth root of the count; the bias then falls faster than noise
_NARROWER = 3  # times, for a second look at the crossings; the difference measures their bias
_FEWEST_CYCLES, _VISITS_A_CYCLE = 20, 4  # in a long run, each is about one independent look


class EmptyPeriod(InputError):
    pass


@dataclass(frozen=True)
class Period:
    """From `start` up to `end`, within each `cycle` if there is one."""

    start: float
    end: float
    cycle: float | None = None

    def phase(self, times: np.ndarray) -> np.ndarray:
        return times if self.cycle is None else times % self.cycle

    def holds(self, times: np.ndarray) -> np.ndarray:
        phase = self.phase(times)
        return (self.start <= phase) & (phase < self.end)

    def overlap(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        first, last = (np.clip(self.phase(x), self.start, self.end) for x in (starts, ends))
        if self.cycle is None:
            return last - first
        return last - first + (ends // self.cycle - starts // self.cycle) * (self.end - self.start)

    def __str__(self) -> str:
        return f"from {self.start:g} to {self.end:g}"


@dataclass(frozen=True)
class PeriodEvidence(Evidence):
    narrower: Sample | None = None
    cycles: float = math.inf

    def _from_sample(self, statistic: Statistic) -> Linear:
        linear = statistic(self.sample)
        if self.narrower is not None and len(linear.estimates) > 1:
            other = statistic(self.narrower)
            gap = beyond_noise(
                linear.estimates - other.estimates, rough_stderr(linear.errors - other.errors)
            )
            linear.bias = np.hypot(linear.bias, gap)
        linear.visits = min(linear.visits, _VISITS_A_CYCLE * (self.cycles - 1))
        return linear


def checked_period(start: Any, end: Any, cycle: Any) -> Period:
    cycle = None if cycle is None else positive_number("period", cycle)
    start = finite_number("The start of a period", start)
    end = end if end == math.inf else finite_number("The end of a period", end)
    if not start < end or (cycle and not (start >= 0 and end <= cycle)):
        raise InputError(
            f"A period must end after it starts, and lie within period= if that is given, but this "
            f"one is from {start:g} to {end:g}."
        )
    return Period(start, end, cycle)


def periods_of(timeline: Timeline, every: Any, cycle: Any, edges: Any) -> list[Period]:
    if (every is None) == (edges is None) or (edges is not None and np.size(edges) < 2):
        raise InputError("Give the length of a period as every=, or else at least two edges=.")
    if edges is None:
        every, last = positive_number("every", every), timeline.ends.max()
        if cycle is None:
            first = (timeline.ends if timeline.starts is None else timeline.starts).min() // every
            count = last // every + 1 if timeline.starts is None else math.ceil(last / every - 1e-9)
        else:
            first, count = 0, math.ceil(positive_number("period", cycle) / every - 1e-9)
        if count - first > _MOST_PERIODS:
            raise InputError(
                f"every={every:g} makes {count - first:,.0f} periods, and the limit is "
                f"{_MOST_PERIODS:,}. Make them longer, or fold days together with period=."
            )
        edges = np.minimum(every * np.arange(first, count + 1), cycle or math.inf)
    return [checked_period(*pair, cycle) for pair in pairwise(np.ravel(edges).tolist())]


def timeline_in(evidence: Evidence) -> Timeline:
    sample, timeline = evidence.sample, evidence.sample.timeline
    if type(evidence) not in (Evidence, PeriodEvidence) or not set(evidence.methods) <= _BY_PERIOD:
        timeline = None
    if timeline is None or len(timeline.ends) != len(sample):
        raise InputError(
            "This output has no times. They are kept for queues and for whatever a model observes "
            "as it runs. They are not kept for plans, flows of funds or results that a model "
            "returns, with runs= or keep=, with methods other than 'auto', 'ipa', 'lr' and 'fd', "
            "or in a run that an earlier release saved."
        )
    return timeline


def within(evidence: Evidence, period: Period) -> Evidence:
    whole, timeline = evidence.sample, timeline_in(evidence)
    if isinstance(evidence, PeriodEvidence):
        raise InputError(
            "This output is of one period already. Take the period from the whole run."
        )
    if not whole.independent and period.cycle is None:
        raise InputError(
            "One long run passes each time only once, which gives no interval. Fold its days "
            "together with period=, or use replicate()."
        )
    sample, narrower = _cut(whole, period, 1), None
    if timeline.starts is None and timeline.end_slopes is not None:
        narrower = _cut(whole, period, _NARROWER)
    methods, differences, doubts = list(evidence.methods), {}, []
    for j, name in enumerate(evidence.parameters):
        difference = evidence.differences.get(name)
        try:
            if difference:
                differences[name] = _cut_difference(difference, period)
            why = _obstacle(timeline, period, j) if not difference or difference.has_rival else ""
        except EmptyPeriod:
            why = "nothing falls in this period when it moves"
        if why and name in differences:
            differences[name] = replace(differences[name], has_rival=False)
        elif why and methods[j] != NO_GRADIENT:
            methods[j] = NO_GRADIENT
            doubts.append(f"There is no gradient by time in {name!r}: {why}.")
    cycles = math.inf
    if not whole.independent and period.cycle:
        cycles = float(np.ptp(timeline.ends)) / period.cycle
        if cycles < _FEWEST_CYCLES:
            doubts.append(
                f"The run holds only {cycles:.0f} periods, too few for reliable intervals. Run "
                "for longer."
            )
    # A bias that the audit allowed for could lie in this period alone.
    root = math.sqrt(whole.total_weight / sample.total_weight)
    allowances = {name: (bias * root, x) for name, (bias, x) in (evidence.allowances or {}).items()}
    return evidence.warned(*doubts).recast(
        PeriodEvidence,
        sample=sample,
        methods=methods,
        differences=differences,
        further=None,
        allowances=allowances,
        has_end_effect=False,
        narrower=narrower,
        cycles=cycles,
    )


def _obstacle(timeline: Timeline, period: Period, j: int) -> str:
    """To the run's own tags."""
    if not timeline.has_slopes:
        return "with so many parameters the derivatives of times are not kept. Use method='fd'"
    if timeline.end_slopes is None or not (moves := timeline.end_slopes[:, j] != 0).any():
        return ""
    if timeline.is_a_rate:
        return "it moves what is counted across the ends of the period. Use method='fd'"
    phases = period.phase(timeline.ends[moves])
    if np.isin(phases, [period.start, period.end]).any():
        return "it moves something that happens just at an end of the period. Shift the periods"
    return ""


def _cut_difference(difference: Difference, period: Period) -> Difference:
    samples, checks = (
        [_cut(x, period, 1) for x in own or ()]
        for own in (difference.samples, difference.check_samples)
    )
    return replace(difference, samples=samples, check_samples=checks or None, control=None)


def _cut(sample: Sample, period: Period, narrower: float) -> Sample:
    assert sample.timeline is not None
    if sample.timeline.starts is None:
        kept = period.holds(sample.timeline.ends)
        part, crossings = _only(sample, kept), _crossings(sample.timeline, kept, period, narrower)
        part = replace(part, mass_slopes=_plus(part.mass_slopes, crossings))
    else:
        part = _steps_within(sample, period)
    if not part.total_weight:
        raise EmptyPeriod(
            f"Nothing was observed {period}. Choose another period, or run for longer."
        )
    return part


def _crossings(
    timeline: Timeline, kept: np.ndarray, period: Period, narrower: float
) -> np.ndarray | None:
    """Observations that move in time enter and leave the period. The rate at which they do so is
    that near each end, fitted by a line from the inside."""
    if timeline.end_slopes is None or not kept.any():
        return None
    times, start, end = timeline.ends[kept], period.start, period.end
    if period.cycle is None:
        start, end = max(start, timeline.span[0]), min(end, timeline.span[1])
    phases = period.phase(times)
    end = min(end, phases.max()) if end == math.inf else end
    width = (end - start) * min(_REACH * len(times) ** -0.25, 0.5) / narrower or math.inf

    def near(distances: np.ndarray) -> np.ndarray:
        return np.where(distances < width, 4 - 6 * distances / width, 0.0) / width

    _, which, counts = np.unique(phases, return_inverse=True, return_counts=True)
    is_fixed = counts[which] > max(len(times) ** 0.25, 2)  # the same in many replications
    rates = np.where(is_fixed, 0.0, near(phases - start) - near(end - phases))
    return timeline.end_slopes[kept] * rates[:, None]


def _steps_within(sample: Sample, period: Period) -> Sample:
    timeline, weights = sample.timeline, sample.weights
    assert timeline is not None and timeline.starts is not None and weights is not None
    starts, ends = timeline.starts, timeline.ends
    is_in = period.holds(starts), period.holds(ends)
    shares = _over(overlaps := period.overlap(starts, ends), ends - starts, is_in[0])
    mass, values = sample.mass_slopes, sample.values
    if timeline.end_slopes is not None:
        of_ends, of_starts = timeline.end_slopes, _plus(timeline.start_slopes, 0.0)
        scored = _plus(mass, of_starts - of_ends) * shares[:, None]
        mass = scored + of_ends * is_in[1][:, None] - of_starts * is_in[0][:, None]
    elif mass is not None:
        mass = mass * shares[:, None]
    slices = sample.slices
    if timeline.is_a_rate:
        values = _over(values * is_in[1], shares, 0.0)
    elif slices is not None:  # a cut within a step divides the part of it that is in the period
        at = np.minimum(slices.starts.astype(int), len(ends) - 1)
        cuts = starts[at] + (slices.starts - at) * (ends - starts)[at]
        done = _over(period.overlap(starts[at], cuts), overlaps[at], slices.starts - at)
        slices = replace(slices, starts=at + np.clip(done, 0, 1))
    whole = replace(
        sample, values=values, weights=weights * shares, mass_slopes=mass, slices=slices
    )
    return _only(whole, shares > 0)


def _only(sample: Sample, kept: np.ndarray) -> Sample:
    before, arrays = np.append(0, np.cumsum(kept)), sample.rows(kept)
    if (slices := sample.slices) is not None:
        arrays["slices"] = replace(
            slices, starts=np.interp(slices.starts, np.arange(len(before)), before)
        )
    timeline = sample.timeline and sample.timeline.without_slopes().part(kept)
    return replace(sample, **arrays, edges=before[sample.edges], timeline=timeline, deleted=None)


def _plus(one: Any, other: Any) -> Any:
    return other if one is None else one if other is None else one + other


def _over(parts: np.ndarray, wholes: np.ndarray, otherwise: Any) -> np.ndarray:
    return np.divide(parts, wholes, np.full(len(parts), otherwise, float), where=wholes > 0)
