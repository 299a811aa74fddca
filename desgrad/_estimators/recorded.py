"""From an output's record to a sample, with the tags of a chosen lane."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.linear import Linear
from desgrad._analysis.sample import UNITS, Sample, even_edges, time_edges
from desgrad._analysis.statistic import MEAN
from desgrad._analysis.warmup import enough_cycles, settled
from desgrad._analysis.windows import scored
from desgrad._estimators.entries import Steps, replication_edges, timeline_of
from desgrad._estimators.recent_scores import cycle_scores, cycles_look_independent, window_scores
from desgrad._estimators.slicing import Sliced, Slicing
from desgrad._random.distribution import REUSED
from desgrad._simulation.record import Tags
from desgrad._simulation.recording import Recording
from desgrad._tags.rows import PATHWISE

NO_DISTRIBUTION = "A throughput is a rate, and has no distribution. Take its mean()."
_FEWEST_TIMES = UNITS // 4  # different ones; with fewer, most slices of time would be empty
_MOST_DISCRETE_VALUES = 20  # and each seen five times on average, which no continuous output is
_FEWEST_TO_FORGET, _BY_CHANCE = 40, 2.0  # entries; a ratio of variances that is 1 if it forgets
_PLAINLY_LESS = 0.85  # of a standard error; taking the less of two near equals would understate it
_MOST_TIME_UNSET = 0.01  # of a level's whole time; less cannot move its mean by much


class RecordedOutput:
    """One output of a recording, with its warm-up found once and shared by every estimator."""

    def __init__(
        self, recording: Recording, name: str, parameters: int, warmup: int | None, slicing: Slicing
    ) -> None:
        self._slicing = slicing
        self._quiet: dict[int, Sample] = {}
        self._means: dict[int, Linear] = {}
        self.recording, self.name, self.parameters = recording, name, parameters
        self.steps = steps = Steps.of(recording.record(name), recording.plan.steady)
        self.warnings: list[str] = []
        self.has_trend = False
        self._warmup = warmup
        self._has_score: dict[int, np.ndarray] = {}
        self._mass_slopes: dict[int, tuple[np.ndarray | None, np.ndarray]] = {}
        self._whole = Sample(
            steps.values,
            np.zeros(1, int),
            parameters,
            weights=steps.weights,
            timeline=timeline_of(recording, name, steps),
        )

    def has_at_least(self, entries: int) -> bool:
        return not self.steps.is_empty() and len(self.steps.values) >= entries

    @cached_property
    def base(self) -> Sample:
        """The values in their units, after the warm-up."""
        steps, plan = self.steps, self.recording.plan
        self._warn_of_those_left_out()
        self._warn_of_missing_values()
        if plan.warmup_time and self.name in self.recording.returned:
            self.warnings.append(
                "The model returned this with no times, so its warm-up was not deleted."
            )
        if not plan.steady:
            edges = replication_edges(steps, plan.replications)
            self._warn_of_late_level(edges)
            return replace(self._whole, edges=edges, independent=True)
        # Slices of time line up across the outputs of a run, which lets estimates be combined.
        span = self.recording.end_time - self.recording.start_time
        if len(np.unique(steps.times[even_edges(len(steps.times) - 1, UNITS)])) > _FEWEST_TIMES:
            edges = time_edges(steps.times - self.recording.start_time, UNITS, span)
        else:
            edges = even_edges(len(steps.values), UNITS)
        slopes = self._columns(steps.slopes, PATHWISE)
        whole = replace(self._whole, edges=edges, slopes=slopes)
        sample, self.has_trend = settled(whole, self._warmup, self._cycle_starts)
        return replace(sample, slopes=None)

    @cached_property
    def value(self) -> Linear:
        """The mean, with no gradient."""
        return MEAN(self.base.without_gradients())

    @cached_property
    def stderr(self) -> float:
        """Of the mean, roughly."""
        return float(rough_stderr(self.value.errors[:, 0]))

    @cached_property
    def is_discrete(self) -> bool:
        """Whether it can only change by jumping, as a count or a 0/1 outcome does."""
        values = self.steps.values
        if self.steps.weights is not None or (np.ptp(values) == 0 and self.steps.slopes):
            return False
        thinned = values[:: 1 + len(values) // 5000]
        few = len(np.unique(thinned)) <= min(_MOST_DISCRETE_VALUES, len(thinned) // 5)
        return bool(few or (not self.steps.slopes and (values == np.round(values)).all()))

    @cached_property
    def forgets_its_start(self) -> bool:
        """Whether, in the later half of the replications, no entry's place says anything of it."""
        edges = self.base.edges
        if (shortest := int(np.diff(edges).min())) < _FEWEST_TO_FORGET or len(edges) < 3:
            return False
        table = self.base.values[edges[:-1, None] + np.arange(shortest // 2, shortest)]
        table = table - table.mean(axis=1, keepdims=True)
        return bool(len(table) * table.mean(axis=0).var() < _BY_CHANCE * table.var())

    def is_scored(self, lane: int, j: int) -> bool:
        return lane in self.steps.scores and bool(self.steps.scores[lane][:, j].any())

    def has_score(self, lane: int) -> np.ndarray:
        if lane not in self._has_score:
            scores = self._columns(self.steps.scores, lane)
            missing = np.zeros(self.parameters, bool) if scores is None else np.isnan(scores).any(0)
            if REUSED in self.recording.missing_scores and scores is not None:
                missing |= scores.any(0)
            self._has_score[lane] = ~missing
        return self._has_score[lane]

    def scores_are_sparse(self, lane: int) -> np.ndarray:
        """Whether a parameter's draws are too few, or too long in effect, for this run."""
        return (
            self._mass(lane)[1] if self.recording.plan.steady else np.zeros(self.parameters, bool)
        )

    def sample(self, lane: int) -> Sample:
        """With the tags of one lane, and its scores by observation."""
        return self._with_tags(lane, self._mass(lane)[0])

    def quiet_sample(self, lane: int) -> Sample:
        """The same with the scores by slice, for the parameters in which that is less noisy."""
        if lane not in self._quiet:
            self._quiet[lane] = self._quietest(lane)
        return self._quiet[lane]

    def _quietest(self, lane: int) -> Sample:
        plain = self.sample(lane)
        if lane not in self.steps.scores or self._slices is None or lane not in self._slices[1]:
            return plain
        (slices, columns), of_weights = self._slices, self._columns(self.steps.weight_slopes, lane)
        sliced = replace(
            self._with_tags(lane, of_weights), slices=slices, score_columns=columns[lane]
        )
        with np.errstate(invalid="ignore", over="ignore"):
            means = MEAN(sliced), MEAN(plain)
            ours, theirs = (np.hypot(rough_stderr(x.errors), x.bias)[1:] for x in means)
        # Short cycles can beat slices, and a draw after all of the output's entries has no effect.
        is_plain = (theirs < _PLAINLY_LESS * ours) & ~self.scores_are_sparse(lane)
        is_plain |= columns[lane] < 0
        if is_plain.all() or not is_plain.any():
            self._means[lane] = means[int(is_plain.all())]
        if is_plain.all():
            return plain
        if is_plain.any() and (mass := self._mass(lane)[0]) is not None:
            sliced = self._with_tags(
                lane, np.where(is_plain, mass, 0.0 if of_weights is None else of_weights)
            )
        return replace(sliced, slices=slices, score_columns=np.where(is_plain, -1, columns[lane]))

    def mean(self, lane: int) -> Linear:
        with np.errstate(invalid="ignore", over="ignore"):
            sample = self.quiet_sample(lane)  # choosing it may give the mean too
            if lane not in self._means:
                self._means[lane] = MEAN(sample)
        return self._means[lane]

    def usual_score(self, lane: int, j: int) -> float:
        """The size of the score that an entry is multiplied by."""
        sample = self.quiet_sample(lane)
        column = -1 if sample.score_columns is None else sample.score_columns[j]
        if sample.slices is not None and column >= 0:
            window = scored(sample, sample.values - self.value.value).windows[column]
            length = min(window, len(sample.slices) / len(self.recording.plan.replications))
            return float(sample.slices.scores[:, column].std() * np.sqrt(length))
        if sample.mass_slopes is None:
            return 0.0
        return float(np.abs(sample.mass_slopes[:, j]).sum() / sample.total_weight)

    def _with_tags(self, lane: int, mass: np.ndarray | None) -> Sample:
        slopes, mass = (
            None if x is None or not x[self.base.warmup :].any() else x[self.base.warmup :]
            for x in (self._columns(self.steps.slopes, lane), mass)
        )
        timeline = timeline_of(self.recording, self.name, self.steps, lane)
        timeline = timeline and timeline.part(slice(self.base.warmup, None))
        return replace(self.base, slopes=slopes, mass_slopes=mass, timeline=timeline)

    @cached_property
    def _slices(self) -> Sliced | None:
        return self._slicing.of(self.name, self.steps, self.base.warmup)

    def replayed(self, recording: Recording) -> Sample | None:
        """The same output at moved parameters, cut and divided as this one is."""
        if self.name not in recording.records:
            return None
        steps = Steps.of(recording.record(self.name), recording.plan.steady)
        if steps.is_empty():
            return None
        timeline = timeline_of(recording, self.name, steps)
        sample = Sample(steps.values, self.base.edges, weights=steps.weights, timeline=timeline)
        if not recording.plan.steady:
            edges = replication_edges(steps, recording.plan.replications)
            return replace(sample, edges=edges, independent=True)
        cut, length = self.base.warmup, len(self.steps.values)
        edges = (self.base.edges + cut) * len(sample) // length
        return replace(sample, edges=edges).after(int(edges[0]))

    def _columns(self, tags: Tags, lane: int) -> np.ndarray | None:
        return tags[lane][:, : self.parameters] if lane in tags else None

    @cached_property
    def _cycle_starts(self) -> np.ndarray | None:
        units = self.steps.units
        starts = np.flatnonzero(np.append(units[:1] != 0, units[1:] != units[:-1]))
        if not enough_cycles(starts, len(self.steps.values)):
            return None
        if self.recording.is_of_queues or cycles_look_independent(self._whole, starts):
            return starts
        self.warnings.append(
            "Successive cycles are correlated, so the regenerate() marks are not true "
            "regenerations and were ignored. Mark only where the system is empty, or not at all."
        )
        return None

    def _mass(self, lane: int) -> tuple[np.ndarray | None, np.ndarray]:
        if lane not in self._mass_slopes:
            mass = self._columns(self.steps.weight_slopes, lane)
            scores = self._columns(self.steps.scores, lane)
            sparse = np.zeros(self.parameters, bool)
            if scores is not None:
                scores = scores if np.isfinite(scores).all() else np.nan_to_num(scores)
                if self.recording.plan.steady:
                    scores, sparse = self._recent(scores, lane)
                mass = self._whole.weighted(scores) + (0.0 if mass is None else mass)
            self._mass_slopes[lane] = mass, sparse
        return self._mass_slopes[lane]

    def _recent(self, scores: np.ndarray, lane: int) -> tuple[np.ndarray, np.ndarray]:
        recording, marks = self.recording, self.recording.marks
        by_cycle = None
        if self.base.cycles and marks is not None:
            by_cycle = cycle_scores(scores, self.steps.units, self._columns(marks.scores, lane))
        span = recording.end_time - recording.start_time
        delay = len(scores) * recording.typical_delay / span if span else 0.0
        return window_scores(self.base, scores, delay, by_cycle)

    def _warn_of_those_left_out(self) -> None:
        arrived, waiting = self.recording.arrived, self.recording.waiting
        count, replications = len(self.steps.values), len(self.recording.plan.replications)
        # If more wait than arrived, they were there from the start, and may come round again.
        is_most = 2 * waiting > arrived if waiting <= arrived else count > replications
        if is_most and waiting > count and self.steps.weights is None:
            self.warnings.append(
                f"Most customers are left out: about {waiting / replications:,.0f} were still "
                "waiting when a run ended, and so were never observed. Look for overload or a "
                "server that never returns, or let the run go on until they have been served."
            )

    def _warn_of_missing_values(self) -> None:
        if count := sum(self.recording.skipped[self.name, is_text] for is_text in (False, True)):
            self.warnings.append(
                f"{count:,} of its {count + len(self.steps.values):,} values were missing, and "
                "were skipped. If they are customers who never finished, those are left out."
            )

    def _warn_of_late_level(self, edges: np.ndarray) -> None:
        steps, start = self.steps, self.recording.plan.warmup_time or self.recording.start_time
        if steps.weights is None:
            return
        first = edges[:-1][edges[:-1] < edges[1:]]
        missed = (steps.times[first] - steps.weights[first] - start).sum() / steps.weights.sum()
        if missed > _MOST_TIME_UNSET:
            self.warnings.append(
                "This level has no value at the start, so it is averaged only from when it is "
                "first set. To cover the whole replication, call env.level() at the start."
            )
