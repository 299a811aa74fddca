"""Cutting a recording into slices: at its snapshots, or else at an output's own entries."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from desgrad._analysis.slices import Slices
from desgrad._estimators.entries import Steps
from desgrad._simulation.record import Record, Tags
from desgrad._simulation.recording import Recording
from desgrad._simulation.snapshots import AGE, KINDS, TAGGED_DELAY

_FEWEST_SLICES, _FEWEST_IN_A_REPLICATION, _FEWEST_REPLICATIONS = 300, 4, 8  # for a fit to help
_MOST_SLICES = 150_000  # a longer run has longer ones, to bound the memory
_MOST_SLICES_OF_STEPS, _STEPS_A_SLICE = 30_000, 4  # where there are no snapshots
_MOST_KEYS, _MOST_LEVELS, _FEWEST_FACTS = 40, 24, 30
_USUAL_BURST, _NEARLY_ALL = 4, 0.9  # times the entries of an average slice; of all the entries
_LIVES, _GAPS = 2.0, 1.5  # a window outlasts so many usual stays or delays, and gaps between draws

Sliced = tuple[Slices, dict[int, np.ndarray]]  # with the columns of scores, by lane and parameter


@dataclass
class Cuts:
    """Where the slices start. A parameter has one column of scores, or two if its lanes differ."""

    units: np.ndarray
    times: np.ndarray
    scores: np.ndarray
    columns: dict[int, np.ndarray]  # by lane and parameter; -1 for none


class Slicing:
    """For one recording, all of whose outputs share it."""

    def __init__(self, recording: Recording, parameters: int) -> None:
        self._recording, self._parameters = recording, parameters
        self._steady, self._replications = recording.plan.steady, recording.plan.replications
        self._off_the_clock: frozenset[str] = frozenset()
        self._level_names: list[str] = []  # those that tell of the state
        # A network's snapshots serve every output and hold the whole state, whatever is recorded.
        if recording.snapshots is not None and not recording.is_of_queues:
            self._off_the_clock = recording.snapshots.off_the_clock
            levels = {name for name, each in recording.records.items() if each.is_level}
            self._level_names = sorted(levels - recording.rates - self._off_the_clock)

    def of(self, name: str, steps: Steps, cut: int) -> Sliced | None:
        """For one output, of whose steps the first `cut` are warm-up."""
        recording = self._recording
        if recording.snapshots is None or name in self._off_the_clock:
            return None if self._steady else self._at_steps(steps)
        if (cuts := self._at_snapshots) is None:
            return None
        # A rate is known only at the end of its step, and a level from the start.
        ends, lengths = steps.times, None if name in recording.rates else steps.weights
        if lengths is not None and (stamps := recording.records[name].stamps) is not None:
            ends, lengths = stamps[1:][steps.kept], np.diff(stamps)[steps.kept]  # by the real clock
        starts = self._places(cuts, steps.units, ends, lengths)
        states, lives = self._states
        if not self._steady:
            return self._slices(cuts, np.append(starts, len(steps.values)), states, lives)
        first = int(np.searchsorted(starts, cut))
        if len(starts) - first <= _FEWEST_SLICES:
            return None
        kept = slice(first, -1)
        cuts = Cuts(cuts.units[kept], cuts.times[kept], cuts.scores[kept], cuts.columns)
        return self._slices(cuts, starts[first:] - cut, states[kept], lives)

    def _slices(self, cuts: Cuts, starts: np.ndarray, states: np.ndarray, lives: float) -> Sliced:
        gaps = len(cuts.units) / np.maximum(np.count_nonzero(cuts.scores, axis=0), 1)
        windows = (
            _LIVES * lives + _GAPS * (gaps - 1) + _GAPS * _delay_in_reporting(cuts.units, starts)
        )
        progress = None if self._steady else self._progress(cuts, starts)
        return Slices(starts, cuts.units, progress, states, cuts.scores, windows), cuts.columns

    def _progress(self, cuts: Cuts, starts: np.ndarray) -> np.ndarray:
        """By the clock for a queueing network, or if all replications end at one time. Otherwise
        it is by the entries so far."""
        assert self._recording.marks is not None
        ends, start = self._recording.marks.times, self._recording.start_time
        if np.ptp(ends) == 0 and start < cuts.times.max() <= ends[0]:
            return np.clip((cuts.times - start) / (ends[0] - start), 0.0, 1.0)
        if self._recording.is_of_queues:
            return cuts.times / (cuts.times.max() or 1.0)
        so_far = starts[:-1] - starts[np.searchsorted(cuts.units, cuts.units)]
        return so_far / (so_far.max() or 1.0)

    @cached_property
    def _kept(self) -> np.ndarray:
        assert self._recording.snapshots is not None
        count = len(self._recording.snapshots.marks)
        return np.arange(0, count, 1 + count // _MOST_SLICES)

    @cached_property
    def _at_snapshots(self) -> Cuts | None:
        assert self._recording.snapshots is not None
        return self._cuts(self._recording.snapshots.marks.part(self._kept))

    def _at_steps(self, steps: Steps) -> Sliced | None:
        """The state is then the latest value."""
        count = len(steps.values)
        every = max(_STEPS_A_SLICE, count // _MOST_SLICES_OF_STEPS)
        kept = np.arange(every - 1, count, every)
        whole = Record(False, steps.values, steps.times, steps.units, {}, steps.scores, {})
        if (cuts := self._cuts(marks := whole.part(kept))) is None:
            return None
        firsts = np.searchsorted(marks.units, self._replications)
        starts = np.insert(kept + 1, firsts, np.searchsorted(steps.units, self._replications))
        states = np.insert(marks.values, firsts, 0.0)[:, None]
        return self._slices(cuts, np.append(starts, count), states, 1.0)

    def _cuts(self, marks: Record) -> Cuts | None:
        """At the marks, and at the start of each replication."""
        count, ends = len(self._replications), self._recording.marks
        if len(marks) < max(_FEWEST_SLICES, _FEWEST_IN_A_REPLICATION * count):
            return None
        if self._steady:
            increments = {
                lane: np.diff(x, axis=0, append=x[-1:]) for lane, x in marks.scores.items()
            }
            return self._with_columns(np.zeros(len(marks), int), marks.times, increments)
        if count < _FEWEST_REPLICATIONS or ends is None or len(ends) != count:
            return None
        units = marks.units - self._replications.start
        firsts = np.searchsorted(units, np.arange(count))
        increments = {}
        for lane, at_ends in ends.scores.items():
            own = marks.scores.get(lane, np.zeros((len(marks), at_ends.shape[1])))
            after = np.insert(own, np.append(firsts[1:], len(own)), at_ends, axis=0)
            increments[lane] = after - np.insert(own, firsts, 0.0, axis=0)
        times = np.insert(marks.times, firsts, self._recording.start_time)
        return self._with_columns(np.insert(units, firsts, np.arange(count)), times, increments)

    def _with_columns(self, units: np.ndarray, times: np.ndarray, increments: Tags) -> Cuts | None:
        scores: list[np.ndarray] = []
        columns = {lane: np.full(self._parameters, -1) for lane in increments}
        for j in range(self._parameters):
            for lane, table in increments.items():
                if table[:, j].any() and np.isfinite(table[:, j]).all():
                    if not (scores and np.array_equal(scores[-1], table[:, j])):
                        scores.append(table[:, j])
                    columns[lane][j] = len(scores) - 1
        return Cuts(units, times, np.array(scores).T, columns) if scores else None

    def _places(
        self, cuts: Cuts, units: np.ndarray, ends: np.ndarray, lengths: np.ndarray | None
    ) -> np.ndarray:
        """How many entries were known at each cut. One that was under way counts in part."""
        units = np.zeros(len(units), int) if self._steady else units - self._replications.start
        # Complex numbers sort by their real parts first.
        known = np.searchsorted(units + 1j * ends, cuts.units + 1j * cuts.times, side="right")
        places, following = known.astype(float), np.minimum(known, len(ends) - 1)
        if lengths is not None:
            is_open = (known < len(ends)) & (units[following] == cuts.units)
            with np.errstate(divide="ignore", invalid="ignore"):
                left = (ends[following] - cuts.times) / lengths[following]
            places[is_open] += np.clip(1 - left[is_open], 0.0, 1.0)
        if not self._steady:
            firsts = np.searchsorted(cuts.units, np.arange(len(self._replications)))
            places[firsts] = np.searchsorted(units, cuts.units[firsts])
        return places

    @cached_property
    def _states(self) -> tuple[np.ndarray, float]:
        """The number and the total of the facts of each key, and the value of each level; and for
        how many slices a customer or a random delay usually lasts."""
        snapshots, cuts = self._recording.snapshots, self._at_snapshots
        assert snapshots is not None and cuts is not None
        rows = np.full(len(snapshots.marks), -1)
        rows[self._kept] = np.arange(len(self._kept))
        if not self._steady:
            rows[self._kept] += 1 + snapshots.marks.units[self._kept] - self._replications.start
        rows = np.repeat(rows, snapshots.marks.values.astype(int))
        is_kept = (rows >= 0) & np.isfinite(snapshots.facts[:, 1])
        rows, (keys, amounts) = rows[is_kept], snapshots.facts[is_kept].T
        numbers, known = pd.factorize(keys)
        counts = np.bincount(numbers)
        common = np.lexsort((known, -counts))[: min(_MOST_KEYS, sum(counts >= _FEWEST_FACTS))]
        places = np.full(len(known), len(common))
        places[common] = np.arange(len(common))
        cells, shape = places[numbers] * len(cuts.units) + rows, (len(common) + 1, len(cuts.units))
        tables = [np.bincount(cells, x, math.prod(shape)).reshape(shape) for x in (None, amounts)]
        features = self._levels(cuts) + [x[at] for at in range(len(common)) for x in tables]
        lasts = np.isin(known % KINDS, [TAGGED_DELAY, AGE]) & (counts > len(cuts.units) / 20)
        longest = (np.bincount(numbers, amounts) / counts)[lasts].max(initial=0.0)
        lengths = np.diff(cuts.times)[np.diff(cuts.units) == 0]
        states = np.array(features, np.float32).reshape(-1, len(cuts.units)).T
        return np.nan_to_num(states, posinf=0.0, neginf=0.0), longest / lengths.mean()

    def _levels(self, cuts: Cuts) -> list[np.ndarray]:
        levels = []
        for record in (self._recording.records[name] for name in self._level_names[:_MOST_LEVELS]):
            known = self._places(cuts, record.units, record.times, None).astype(int)
            firsts = known[np.searchsorted(cuts.units, cuts.units)] * (not self._steady)
            levels.append(np.where(known > firsts, record.values[known - 1], 0.0))
        return levels


def _delay_in_reporting(units: np.ndarray, starts: np.ndarray) -> float:
    """For how many slices nearly all entries may have been gathering, as a total does until the
    end of its replication."""
    counts = np.diff(np.floor(starts))
    filled = np.flatnonzero(counts)
    if not len(filled):
        return len(units)
    # A burst may have gathered for as long as so many entries usually take.
    waits = np.minimum(
        np.diff(filled, prepend=-1) - 1, filled - np.searchsorted(units, units[filled])
    )
    waits = np.maximum(waits, counts[filled] / counts.mean() - _USUAL_BURST)
    return float(np.quantile(waits, _NEARLY_ALL, weights=counts[filled], method="inverted_cdf"))
