"""An output's entries as they are analysed: observations, or the steps of a level."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from desgrad._simulation.recorder import Record, Tags


@dataclass
class Steps:
    """Observations as they are, or the steps of a level with their lengths as weights."""

    values: np.ndarray
    times: np.ndarray  # when each became known
    units: np.ndarray
    weights: np.ndarray | None
    slopes: Tags
    scores: Tags
    weight_slopes: Tags

    @staticmethod
    def of(record: Record, steady: bool, keep_empty: bool = False) -> Steps:
        if not record.is_level:
            return Steps(
                record.values, record.times, record.units, None, record.slopes, record.scores, {}
            )
        lengths = np.diff(record.times)
        length_slopes = {lane: np.diff(x, axis=0) for lane, x in record.time_slopes.items()}
        for slopes in length_slopes.values() if steady else ():
            slopes[-1:] = 0  # against a fixed end, it would absorb the drift of the whole run
        kept = lengths >= 0 if keep_empty else lengths > 0
        for slopes in length_slopes.values():
            kept |= (lengths == 0) & slopes.any(axis=1)
        if not steady:
            kept &= np.diff(record.units) == 0
        return Steps(
            record.values[:-1][kept],
            record.times[1:][kept],
            record.units[:-1][kept],
            lengths[kept],
            {lane: slopes[:-1][kept] for lane, slopes in record.slopes.items()},
            {lane: scores[1:][kept] for lane, scores in record.scores.items()},
            {lane: slopes[kept] for lane, slopes in length_slopes.items()},
        )

    def is_empty(self) -> bool:
        return not len(self.values) or (self.weights is not None and not self.weights.any())


def replication_edges(steps: Steps, replications: range) -> np.ndarray:
    return np.searchsorted(steps.units, np.arange(replications.start, replications.stop + 1))
