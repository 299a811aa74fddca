"""The entries of one output, as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from desgrad._tags.rows import LANES

Tags = dict[int, np.ndarray]  # by lane, a column a parameter; a lane of zeros is left out


@dataclass
class Record:
    """Every entry of one output. A unit is a replication, or a cycle in a steady-state run.

    An entry's stamp is the time of day that it counts for. That is its time, unless the model gave
    another or it is a level on a clock of its own.
    """

    is_level: bool
    values: np.ndarray
    times: np.ndarray
    units: np.ndarray
    slopes: Tags
    scores: Tags
    time_slopes: Tags
    stamps: np.ndarray | None = None
    stamp_slopes: Tags = field(default_factory=dict)  # of observations

    def __len__(self) -> int:
        return len(self.values)

    def before(self, unit: int) -> Record:
        return self.part(slice(int(np.searchsorted(self.units, unit))))

    @property
    def stamped(self) -> np.ndarray:
        return self.times if self.stamps is None else self.stamps

    def after(self, start: float, is_a_count: bool) -> Record:
        """Without the warm-up of each replication. A level then starts at the value that it has."""
        if not self.is_level:
            return self.part(self.times >= start)
        stamps = self.stamped
        goes_on = np.append((stamps[1:] > start) & (np.diff(self.units) == 0), False)
        rows = np.flatnonzero((stamps > start) | goes_on)
        kept, early = self.part(rows), np.flatnonzero(stamps[rows] <= start)
        share = (start - stamps[rows[early]]) / (stamps[rows[early] + 1] - stamps[rows[early]])
        later = kept.times[early] + share * (kept.times[early + 1] - kept.times[early])
        kept.times[early] = start if self.stamps is None else later
        kept.stamped[early] = start
        for slopes in kept.time_slopes.values():
            slopes[early] = 0.0
        if is_a_count:
            kept.values -= kept.values[np.searchsorted(kept.units, kept.units)]
        return kept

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
        slopes, scores, time_slopes, stamp_slopes = (
            {lane: array[rows] for lane, array in tags.items()}
            for tags in (self.slopes, self.scores, self.time_slopes, self.stamp_slopes)
        )
        plain = self.values[rows], self.times[rows], self.units[rows]
        stamps = None if self.stamps is None else self.stamps[rows]
        return Record(self.is_level, *plain, slopes, scores, time_slopes, stamps, stamp_slopes)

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
        is_stamped = any(part.stamps is not None for part in parts)
        ends = np.cumsum([len(part) for part in parts])
        return Record(
            parts[0].is_level,
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.times for part in parts]),
            np.concatenate([part.units for part in parts]),
            tags([part.slopes for part in parts]),
            tags([part.scores for part in parts]),
            tags([part.time_slopes for part in parts]),
            np.concatenate([part.stamped for part in parts]) if is_stamped else None,
            tags([part.stamp_slopes for part in parts]),
        )
