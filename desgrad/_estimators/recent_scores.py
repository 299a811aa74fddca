"""Scores for steady-state runs: only the draws that can still affect each observation.

The score of all draws so far is unbiased too, but its variance grows with the length of the run.
"""

import numpy as np

from desgrad._analysis.linear import memory_in_units
from desgrad._analysis.sample import UNITS, Sample, even_edges, standardised, unit_sums
from desgrad._analysis.windows import FEWEST_WINDOWS

_CORRELATED = 5  # standard errors; true regenerations must never be thrown out by chance
_MOST_CYCLES_A_DRAW = 4  # draws that are rarer were made in bulk, long before they are used
_RESOLVED, _MOST_UNITS = 4, 2**17  # a memory of fewer units is blurred; more units cost too much
_NEXT_LAG, _LONE_LAG = 2.5, 4.5  # standard errors; one beside a significant lag needs fewer


def cycle_scores(scores: np.ndarray, cycles: np.ndarray, at_marks: np.ndarray | None) -> np.ndarray:
    """The score since each observation's cycle began (Reiman and Weiss 1989; Glynn 1990)."""
    if at_marks is None:
        return scores
    return scores - np.vstack([np.zeros(scores.shape[1]), np.nan_to_num(at_marks)])[cycles]


def cycles_look_independent(sample: Sample, starts: np.ndarray) -> bool:
    """A rank test for correlation between the totals of successive cycles."""
    totals, _ = standardised(unit_sums(sample.deviations, starts))
    totals = totals.round(9)
    ordered = np.sort(totals)
    ranks = np.searchsorted(ordered, totals) + np.searchsorted(ordered, totals, side="right")
    ranks = ranks - ranks.mean()
    return bool(abs(ranks[1:] @ ranks[:-1]) * np.sqrt(len(ranks)) <= _CORRELATED * (ranks @ ranks))


def window_scores(
    sample: Sample, scores: np.ndarray, delay: float, by_cycle: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The score of each observation's recent past, and which parameters the run is too short for.

    `scores` covers the warm-up too. `delay` is the length, in observations, of a long timeout.
    Cycles take the place of a window unless draws come in bulk, long before they are used.
    """
    count = len(scores)
    changes = np.count_nonzero(np.diff(scores, axis=0, prepend=0.0), axis=0)
    gaps = np.where(changes > 0, count / np.maximum(changes, 1), 0.0)
    recent = np.zeros_like(scores) if by_cycle is None else by_cycle
    windowed = gaps > (0 if by_cycle is None else _MOST_CYCLES_A_DRAW * count / sample.cycles)
    windows = np.zeros(scores.shape[1])
    if windowed.any():
        least = max(8, 2 * delay, 4 * _autocorrelation_time(sample))
        windows[windowed] = np.maximum(
            np.maximum(least, 3 * gaps[windowed]), 2 * _reach(sample, scores[:, windowed], least)
        )
    for column in np.flatnonzero(windowed):
        recent[:, column] = _since(scores[:, column], int(windows[column]))
    return recent, windows > count / FEWEST_WINDOWS


def _since(scores: np.ndarray, lag: int) -> np.ndarray:
    recent = scores.copy()
    recent[lag:] -= scores[: max(len(scores) - lag, 0)]
    return recent


def _autocorrelation_time(sample: Sample) -> float:
    """In observations. Units are refined until they are shorter than it."""
    units = min(len(sample), UNITS)
    while True:
        time = memory_in_units(sample, units)
        if time > _RESOLVED or units == len(sample) or units > _MOST_UNITS:
            return time * len(sample) / units
        units = min(len(sample), 8 * units)


def _reach(sample: Sample, scores: np.ndarray, least: float) -> np.ndarray:
    """The longest lag, by doubling, at which draws still have a significant effect."""
    centred, _ = standardised(sample.deviations)
    edges = even_edges(len(sample), FEWEST_WINDOWS)
    reach = np.zeros(scores.shape[1])
    lag = int(least) // 2
    while 2 * lag <= len(sample) / FEWEST_WINDOWS / 2:
        older = (_since(scores, 2 * lag) - _since(scores, lag))[sample.warmup :]
        effects, _ = standardised(unit_sums(centred[:, None] * older, edges))
        noise = effects.std(axis=0, ddof=1) / np.sqrt(len(effects))
        needed = np.where((reach == lag) | (lag <= least), _NEXT_LAG, _LONE_LAG)
        lag *= 2
        reach[np.abs(effects.mean(axis=0)) > needed * noise] = lag
    return reach
