"""What a model observes, turned from tagged numbers into arrays a chunk at a time."""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from desgrad._core.twins import compiled_twin
from desgrad._errors import InputError
from desgrad._tags.rows import CONSTANT, LANES, Row
from desgrad._tags.tape import Tape

_CHUNK = 2048
_FIELDS = 6  # value, its row, time, its row, score, unit

Tags = dict[int, np.ndarray]  # by lane, a column a parameter; a lane of zeros is left out


class Enough(BaseException):
    """Unwinds a model that has made all the observations asked of it."""


@dataclass
class Record:
    """Every entry of one output. A unit is a replication, or a cycle in a steady-state run."""

    is_level: bool
    values: np.ndarray
    times: np.ndarray
    units: np.ndarray
    slopes: Tags
    scores: Tags
    time_slopes: Tags

    def __len__(self) -> int:
        return len(self.values)

    def before(self, unit: int) -> Record:
        return self.part(slice(int(np.searchsorted(self.units, unit))))

    def as_rate(self, steady: bool) -> Record:
        """A running count as the level whose time average is the count per unit of time."""
        crosses = np.zeros(len(self) - 1, bool) if steady else np.diff(self.units) != 0
        kept = self.part(np.append((np.diff(self.times) > 0) | crosses, True))
        counts = kept.values.copy()
        counts[[0] if steady else np.flatnonzero(np.diff(kept.units, prepend=-1))] = 0.0
        lengths = np.append(np.diff(kept.times), 0.0)
        per_time = np.divide(1.0, lengths, out=np.zeros(len(kept)), where=lengths > 0)
        rates = np.append(np.diff(counts), 0.0) * per_time
        slopes = {
            lane: np.diff(x, axis=0, append=x[-1:]) * (-rates * per_time)[:, None]
            for lane, x in kept.time_slopes.items()
        }
        for own in slopes.values() if steady else ():
            own[-2:] = 0.0  # as for the length of the last step
        return replace(kept, values=rates, slopes=slopes)

    def part(self, rows: slice | np.ndarray) -> Record:
        slopes, scores, time_slopes = (
            {lane: array[rows] for lane, array in tags.items()}
            for tags in (self.slopes, self.scores, self.time_slopes)
        )
        plain = self.values[rows], self.times[rows], self.units[rows]
        return Record(self.is_level, *plain, slopes, scores, time_slopes)

    @staticmethod
    def join(parts: Sequence[Record]) -> Record:
        def tags(pieces: list[Tags]) -> Tags:
            joined = {}
            for lane in LANES:
                width = max((piece[lane].shape[1] for piece in pieces if lane in piece), default=0)
                if width:
                    joined[lane] = whole = np.zeros((ends[-1], width), order="F")
                    for piece, end in zip(pieces, ends, strict=True):
                        if lane in piece:
                            rows, columns = piece[lane].shape
                            whole[end - rows : end, :columns] = piece[lane]
            return joined

        if len(parts) == 1:
            return parts[0]
        ends = np.cumsum([len(part) for part in parts])
        return Record(
            parts[0].is_level,
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.times for part in parts]),
            np.concatenate([part.units for part in parts]),
            tags([part.slopes for part in parts]),
            tags([part.scores for part in parts]),
            tags([part.time_slopes for part in parts]),
        )


@compiled_twin
class SeriesHead:
    """The part that every entry needs."""

    is_level: bool
    pending: list[Any]  # the fields of the entries that are not yet stored, end to end
    room: int  # for pending fields
    current: Any
    clock: Any  # the environment whose time an open level runs on


@compiled_twin
class RecorderHead:
    """The part that every entry needs."""

    tape: Tape
    series: dict[str, Series]
    unit: int
    stopped: bool


class Series(SeriesHead):
    def __init__(self, is_level: bool) -> None:
        self.is_level = is_level
        self.pending = []
        self.parts: list[Record] = []
        self.stored = 0
        self.room = 0
        self.current = self.clock = None

    def __len__(self) -> int:
        return self.stored + len(self.pending) // _FIELDS


class Recorder(RecorderHead):
    """Collects observations, levels and regeneration marks.

    When an output reaches `target` entries, `at_target` gives the next target, or None to stop.
    """

    def __init__(self, tape: Tape, lanes: Sequence[int] = LANES) -> None:
        self.tape = tape
        self.lanes = lanes
        self.series = {}
        self.marks: Series | None = None  # set to keep regeneration marks
        self.snapshots: Series | None = None  # set to keep them; a value is a number of facts
        self.events_a_slice = 0  # between them, at least
        self.facts = array("d")  # of all snapshots, each a key and an amount
        self.off_the_clock: set[str] = set()  # levels whose times are not the environment's
        self.unit = 0
        self.target = math.inf
        self.at_target: Callable[[], float | None] = lambda: None
        self.at_chunk: Callable[[Record], None] = lambda chunk: None
        self.stopped = False
        self.counted: str | None = None  # the output to count, if not the busiest

    @compiled_twin
    def add(self, name: str, value: Any, now: Any, clock: Any) -> None:
        """Record an observation, or with the environment as `clock`, a step of a level."""
        series, is_level = self.series.get(name), clock is not None
        if series is None or series.is_level is not is_level or self.stopped:
            series = self._open(name, is_level)
        try:
            usable = math.isfinite(value)
        except TypeError:
            usable = False
        if not usable:
            raise InputError(
                f"Output {name!r} must be a finite number, but at time {now} it is {value!r}. "
                "Look for a division by zero or a missing value, or skip this observation."
            )
        # Plain floats and rows, which unlike tagged numbers give the garbage collector no work.
        tape, pending = self.tape, series.pending
        time_row = CONSTANT
        if is_level:
            time_row, series.current, series.clock = tape.row(now), value, clock
        pending += (value.real, tape.row(value), now.real, time_row, tape.score, self.unit)
        if len(pending) >= series.room:
            self._store(series)
            self._pace(series)

    def mark(self, now: Any, scores_since: Row) -> None:
        if self.marks is not None:
            self.unit += 1
            self.note(self.marks, now, scores_since)

    def note(self, series: Series, now: Any, score: Row, value: float = 0.0) -> None:
        """Keep a time and the score up to it."""
        series.pending += (value, CONSTANT, now.real, CONSTANT, score, self.unit)
        if len(series.pending) >= _CHUNK * _FIELDS:
            self._store(series)

    def entries_in_unit(self, series: Series) -> int:
        self._store(series)
        return sum(int((part.units == self.unit).sum()) for part in series.parts)

    def progress(self) -> int:
        """The entries of the busiest output. Levels count only if nothing else is observed."""
        if self.counted is not None:
            return len(self.series.get(self.counted, ()))
        observed = [len(series) for series in self.series.values() if not series.is_level]
        return max(observed or map(len, self.series.values()), default=0)

    def extend_levels(self, close: bool) -> None:
        """Repeat each open level at the present time, so that its last step has a length."""
        for series in self.series.values():
            if series.clock is not None:
                for number in series.current, series.clock.now:
                    series.pending += (number.real, self.tape.row(number))
                series.pending += (self.tape.score, self.unit)
                if close:
                    series.clock = None

    def records(self) -> dict[str, Record]:
        return {name: self.record(series) for name, series in self.series.items() if len(series)}

    def record(self, series: Series) -> Record:
        self._store(series)
        series.parts[:] = [Record.join(series.parts)]
        return series.parts[0]

    def _open(self, name: str, is_level: bool) -> Series:
        if self.stopped:
            raise Enough
        if not isinstance(name, str):
            raise InputError(f"An output's name comes first and is text, but got {name!r}.")
        if name in self.series:
            raise InputError(f"{name!r} is given to both observe() and level(). Use two names.")
        self.series[name] = Series(is_level)
        return self.series[name]

    def _pace(self, series: Series) -> None:
        if series.stored >= self.target and self.progress() >= self.target:
            target = self.at_target()
            if target is None:
                self.stopped = True
                raise Enough
            self.target = target
        left = self.target - series.stored
        series.room = _FIELDS * (int(min(_CHUNK, left)) if left > 0 else _CHUNK)

    def _store(self, series: Series) -> None:
        if not series.pending:
            return
        values, rows, times, time_rows, scores, units = (
            series.pending[field::_FIELDS] for field in range(_FIELDS)
        )
        series.room -= len(series.pending)
        series.pending.clear()
        chunk = Record(
            series.is_level,
            np.fromiter(values, float, len(values)),
            np.fromiter(times, float, len(times)),
            np.fromiter(units, np.int64, len(units)),
            self._nonzero(self.tape.tables(rows, self.lanes)),
            self._nonzero(self.tape.tables(scores, self.lanes)),
            self._nonzero(self.tape.tables(time_rows, self.lanes)) if series.is_level else {},
        )
        series.parts.append(chunk)
        series.stored += len(chunk)
        self.at_chunk(chunk)

    def _nonzero(self, arrays: list[np.ndarray]) -> Tags:
        return {lane: array for lane, array in zip(self.lanes, arrays, strict=True) if array.any()}
