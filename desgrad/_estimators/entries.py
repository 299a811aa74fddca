"""An output's entries as they are analysed: observations, or the steps of a level."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from desgrad._analysis.timeline import Timeline
from desgrad._simulation.record import Record, Tags
from desgrad._simulation.recording import Recording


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
    kept: np.ndarray | None = None  # of a level's steps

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
            kept,
        )

    def is_empty(self) -> bool:
        return not len(self.values) or (self.weights is not None and not self.weights.any())


def timeline_of(
    recording: Recording, name: str, steps: Steps, lane: int | None = None
) -> Timeline | None:
    """With the derivatives of one lane, if it is given."""
    if not recording.has_stamps or name in recording.returned:
        return None
    record, plan = recording.record(name), recording.plan
    if steps.kept is None:
        start = plan.warmup_time or recording.start_time
        span = (start, plan.until or math.inf) if record.stamps is None else (-math.inf, math.inf)
        slopes = None if lane is None else record.stamp_slopes.get(lane)
        return Timeline(
            record.stamped, None, slopes, has_slopes=recording.has_stamp_slopes, span=span
        )
    rows = np.flatnonzero(steps.kept)
    slopes = None if lane is None else record.time_slopes.get(lane)
    of_ends, of_starts = (None if slopes is None else slopes[rows + x] for x in (1, 0))
    if plan.steady and of_ends is not None and of_starts is not None and steps.kept[-1]:
        of_ends[-1] = of_starts[-1]  # the last step's length is held fixed, as in `Steps.of`
    return Timeline(
        record.stamped[rows + 1],
        record.stamped[rows],
        of_ends,
        of_starts,
        is_a_rate=name in recording.rates,
    )


def replication_edges(steps: Steps, replications: range) -> np.ndarray:
    return np.searchsorted(steps.units, np.arange(replications.start, replications.stop + 1))
