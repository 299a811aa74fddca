"""The tape: a log of operations on tagged numbers, evaluated and dropped in chunks."""

from __future__ import annotations

import struct
import sys
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from desgrad._process_state import collector_paused
from desgrad._tags.sweep import ARITHMETIC, DRAW, LANES, RESET_SCORE, sweep

CONSTANT = 0  # the row of every number that has no tags
_FIRST_ROW = 257  # Python shares smaller ints, so their reference counts say nothing
pack_entry = struct.Struct("4i2d").pack  # kind, row, first, second, a, b


class Node(float):
    """A float that owns one row of a tape. Each tape has a subclass of its own."""

    __slots__ = ("_row",)
    _row: int
    _tape: Tape


class Tape:
    """Derivatives and scores for the numbers of one environment or experiment.

    Recording an operation costs the same for any number of parameters. The log is evaluated when
    someone reads a row or the free rows run out, so memory follows what the model keeps rather
    than how long it runs.

    A row is in use while anything but the tape refers to its int object. That lets a number die
    at once, as a float does: keeping the numbers, or weak references to them, triples the cost.
    So hold a row itself, never an equal int.

    The collector is paused while the tape's arrays change, since a collected generator's `finally`
    block may record on the tape.

    The hottest callers write `record` out, using `free_rows`, `entries` and `pack_entry`.
    """

    def __init__(self, base: type[Node]) -> None:
        namespace = {"__slots__": (), "_tape": self, "__module__": base.__module__}
        self.number_type: Any = type(base.__name__, (base,), namespace)
        self.columns: dict[str, int] = {}
        self.entries: list[bytes] = []
        self.free_rows: list[int] = []
        self.missing_scores: set[str] = set()  # the arguments that were tagged and have no score
        self._rows: list[int] = []
        self._slopes = np.zeros((1, 2, 0))
        self._scores = np.zeros((1, 2, 0))
        self._spans = np.zeros((1, 2, 2), np.int32)
        self._score = np.zeros((2, 0))
        self._add_rows(32)
        self.reset_score()

    def record(
        self, value: float, first: int, a: float, second: int = CONSTANT, b: float = 0.0
    ) -> Any:
        """A new number whose derivative is a × row `first` + b × row `second`."""
        number = self.number_type(value)
        number._row = row = (self.free_rows or self.reclaim()).pop()
        self.entries.append(pack_entry(ARITHMETIC, row, first, second, a, b))
        return number

    def record_draw(
        self, argument: int, slope: float, score: float, earlier: int, family: Any, position: int
    ) -> int:
        """The row of a draw's dependence on one argument, plus row `earlier` from the others."""
        if score != score:
            self.missing_scores.add(family.label(position))
        self.last_draw = row = (self.free_rows or self.reclaim()).pop()
        self.entries.append(pack_entry(DRAW, row, argument, earlier, slope, score))
        return row

    def reset_score(self) -> None:
        # The row of a draw also holds the score up to and including that draw.
        self.last_draw = row = (self.free_rows or self.reclaim()).pop()
        self.entries.append(pack_entry(RESET_SCORE, row, CONSTANT, CONSTANT, 0.0, 0.0))

    @collector_paused
    def seed(self, value: float, names: Sequence[str], slopes: np.ndarray) -> Any:
        """A new number with the given derivatives: `slopes[lane, i]` belongs to `names[i]`."""
        number = self.record(value, CONSTANT, 0.0)
        self.evaluate()
        self.add_columns(names)
        columns = [self.columns[name] for name in names]
        if columns:
            self._slopes[number._row] = 0.0
            self._slopes[number._row][:, columns] = slopes
            self._spans[number._row] = min(columns), max(columns) + 1
        return number

    def parameter(self, name: str, value: float) -> Any:
        return self.seed(value, [name], np.ones((2, 1)))

    @collector_paused
    def add_columns(self, names: Sequence[str]) -> None:
        for name in names:
            self.columns.setdefault(name, len(self.columns))
        if len(self.columns) > self._score.shape[1]:
            self._score = _enlarged(self._score, (2, len(self.columns)))
            self._resize(len(self._spans))

    def row(self, number: Any) -> int:
        """The row of any number. One from another tape is copied in, by parameter name."""
        if type(number) is self.number_type:
            return number._row
        if not isinstance(number, Node):
            return CONSTANT
        other = number._tape
        return self.seed(number.real, list(other.columns), other.all_slopes(number))._row

    def slopes(self, rows: Sequence[int], lanes: Sequence[int]) -> list[np.ndarray]:
        """For each lane, the derivatives in these rows, with a column for each parameter."""
        self.evaluate()
        index, columns = np.fromiter(rows, np.intp, len(rows)), np.arange(len(self.columns))
        found = []
        for lane in lanes:
            # Rows of plain numbers are common, and in the second lane nearly all are empty.
            start, stop = self._spans.take(index, 0)[:, lane].T[:, :, None]
            if (start == stop).all():
                found.append(np.zeros((len(index), len(columns))))
            else:
                inside = (start <= columns) & (columns < stop)
                found.append(np.where(inside, self._slopes.take(index, 0)[:, lane], 0.0))
        return found

    def all_slopes(self, number: Node) -> np.ndarray:
        return np.concatenate(self.slopes([number._row], LANES))

    def scores(self, draws: Sequence[int], lanes: Sequence[int]) -> list[np.ndarray]:
        """For each lane, the score up to each of `draws`, which are past values of `last_draw`."""
        self.evaluate()
        scores = self._scores.take(np.fromiter(draws, np.intp, len(draws)), 0)
        return [scores[:, lane].copy() for lane in lanes]

    @collector_paused
    def evaluate(self, wanted: np.ndarray | None = None) -> None:
        """Sweep the log. Scores are kept for the draws in the mask `wanted`, or for all."""
        if self.entries:
            log = b"".join(self.entries)
            self.entries.clear()
            sweep(
                np.frombuffer(log, np.int32).reshape(-1, 8),
                np.frombuffer(log, np.float64).reshape(-1, 4),
                self._slopes,
                self._spans,
                self._score,
                self._scores,
                np.ones(len(self._spans), bool) if wanted is None else wanted,
            )

    @collector_paused
    def reclaim(self) -> list[int]:
        """Evaluate the log and refill `free_rows`."""
        self.free_rows.clear()  # a finalizer may have refilled it on the way here
        self._rows.append(10**9 + len(self._rows))  # shows the count of an int that nobody holds
        counts = np.fromiter(map(sys.getrefcount, self._rows), np.intp, len(self._rows))
        self._rows.pop()
        held = counts[:-1] > counts[-1]
        self.evaluate(np.concatenate([np.zeros(_FIRST_ROW, bool), held]))
        self.free_rows[:] = compress(self._rows, (~held).tobytes())
        chunk = min(8192, max(256, 2**21 // (len(self.columns) + 1)))
        if len(self.free_rows) < max(chunk, len(self._rows) // 3):
            self._add_rows(max(min(3 * len(self._rows), chunk), len(self._rows) // 2))
        return self.free_rows

    def _add_rows(self, count: int) -> None:
        start = _FIRST_ROW + len(self._rows)
        self._resize(start + count)
        added = list(range(start, start + count))
        self._rows += added
        self.free_rows += added

    def _resize(self, rows: int) -> None:
        shape = (rows, 2, len(self.columns))
        self._slopes, self._scores = _enlarged(self._slopes, shape), _enlarged(self._scores, shape)
        self._spans = _enlarged(self._spans, (rows, 2, 2))


def _enlarged(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    larger = np.zeros(shape, array.dtype)
    larger[tuple(map(slice, array.shape))] = array
    return larger
