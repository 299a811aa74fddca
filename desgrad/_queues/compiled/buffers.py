"""The draws of every stream for a block of replications, in one array."""

from collections.abc import Mapping

import numpy as np

from desgrad._queues.compiled.state import STREAM
from desgrad._queues.compiled.tables import Tables
from desgrad._random.philox import uniform_rows

_CELLS = 250_000  # which stay in the cache
_LONGEST, _FIRST_LENGTH = 24_000, 256
_SPARE = 1.1  # times the most that a replication has needed


class Buffers:
    """A stream's part is by field, replication and position."""

    def __init__(self, tables: Tables, seed: int, margin: int) -> None:
        self._supplies, self._seed, self._margin = tables.streams, seed, margin
        columns = [
            [0, *(tables.column(x, False) for x in own.slopes)]
            + [tables.column(x, True) for x in own.scores]
            for own in tables.streams
        ]
        self.columns = np.array([column for own in columns for column in own], np.uint32)
        self.streams = streams = np.zeros(len(columns), STREAM)
        streams["fields"] = [len(own) for own in columns]
        streams["columns"] = np.cumsum(streams["fields"]) - streams["fields"]
        streams["slopes"] = [len(own.slopes) for own in tables.streams]
        streams["is_fixed"] = [own.is_fixed for own in tables.streams]
        self._block, self.draws = range(0), np.empty(0)

    def fill(self, waiting: range, needs: Mapping[str, int]) -> range:
        """For the first few of these replications, given how many draws one is known to need."""
        streams = self.streams
        longest = np.clip(4 * _CELLS // streams["fields"].sum(), 64, _LONGEST)
        known = np.array([needs.get(own.name, _FIRST_LENGTH) for own in self._supplies])
        lengths = np.minimum(_SPARE * known, longest).astype(int) + 2 * self._margin
        streams["length"] = np.where(streams["is_fixed"], 1, lengths)
        rows = _CELLS // int(streams["length"] @ streams["fields"]) if needs else 1
        self._block = waiting[: max(rows, 1)]
        streams["stride"] = streams["length"] * np.where(streams["is_fixed"], 1, len(self._block))
        sizes = streams["stride"] * streams["fields"]
        streams["start"] = np.cumsum(sizes) - sizes
        if len(self.draws) < sizes.sum():
            self.draws = np.empty(sizes.sum())
        for which in range(1, len(streams)):
            self._make(which, slice(1 if streams["is_fixed"][which] else None))
        return self._block

    def refill(self, row: int) -> None:
        streams = self.streams
        is_low = (streams["used"] + self._margin >= streams["length"]) & (streams["used"] > 0)
        for which in np.flatnonzero(is_low).tolist():
            streams["passed"][which] += streams["used"][which]
            streams["used"][which] = 0
            self._make(which, slice(row, row + 1))

    def needs(self) -> dict[str, int]:
        """The most that any replication has drawn from each stream."""
        most = self.streams["most"].tolist()
        return {own.name: x for own, x in zip(self._supplies, most, strict=True)}

    def _make(self, which: int, rows: slice) -> None:
        own, stream = self._supplies[which], self.streams[which]
        start, length, fields = (int(stream[name]) for name in ("start", "length", "fields"))
        part = self.draws[start : start + fields * stream["stride"]].reshape(fields, -1, length)
        uniforms = uniform_rows(self._seed, own.name, self._block[rows], length, stream["passed"])
        for field, array in enumerate(own.make(uniforms)):
            part[field, rows] = array
