"""What a model observes, turned from tagged numbers into arrays a chunk at a time."""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from desgrad._core.twins import compiled_twin
from desgrad._errors import InputError
from desgrad._simulation.record import Record, Tags
from desgrad._tags.rows import CONSTANT, LANES, Row
from desgrad._tags.tape import Tape

_CHUNK = 2048
_FIELDS = 7  # value, its row, time, the row of a level's time or of a stamp, score, unit, stamp


class Enough(BaseException):
    """Unwinds a model that has made all the observations asked of it."""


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
        self.keeps_stamp_slopes = False
        self.unit = 0
        self.target = math.inf
        self.at_target: Callable[[], float | None] = lambda: None
        self.at_chunk: Callable[[Record], None] = lambda chunk: None
        self.stopped = False
        self.counted: str | None = None  # the output to count, if not the busiest

    @compiled_twin
    def add(self, name: str, value: Any, now: Any, clock: Any, stamp: Any) -> None:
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
        if is_level:
            series.current, series.clock = value, clock
        pending += (value.real, tape.row(value), now.real, tape.row(now if is_level else stamp))
        pending += (tape.score, self.unit, stamp.real)
        if len(pending) >= series.room:
            self._store(series)
            self._pace(series)

    def mark(self, now: Any, scores_since: Row) -> None:
        if self.marks is not None:
            self.unit += 1
            self.note(self.marks, now, scores_since)

    def note(self, series: Series, now: Any, score: Row, value: float = 0.0) -> None:
        """Keep a time and the score up to it."""
        series.pending += (value, CONSTANT, now.real, CONSTANT, score, self.unit, now.real)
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
                series.pending += (
                    self.tape.score,
                    self.unit,
                    getattr(series.clock, "env", series.clock).now.real,
                )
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
        values, rows, times, time_rows, scores, units, stamps = (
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
        if stamps != times:
            chunk.stamps = np.fromiter(stamps, float, len(stamps))
        if self.keeps_stamp_slopes and not series.is_level:
            chunk.stamp_slopes = self._nonzero(self.tape.tables(time_rows, self.lanes))
        series.parts.append(chunk)
        series.stored += len(chunk)
        self.at_chunk(chunk)

    def _nonzero(self, arrays: list[np.ndarray]) -> Tags:
        return {lane: array for lane, array in zip(self.lanes, arrays, strict=True) if array.any()}
