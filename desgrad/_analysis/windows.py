"""Quiet scores: each slice's score times the surprises of the next few, and of no later ones.

The value function carries the rest of the future. What it misses is a bias, which shows as a
correlation with the surprises beyond the window.
"""

from dataclasses import dataclass

import numpy as np

from desgrad._analysis.intervals import beyond_noise, memory, rough_stderr
from desgrad._analysis.sample import Sample, standardised, unit_sums
from desgrad._analysis.slices import Slices
from desgrad._analysis.surprises import Surprises, surprises_of
from desgrad._process_state import one_blas_thread

FEWEST_WINDOWS = 30  # in a long run; fewer are too few for a variance
_NEXT_LAG, _LONE_LAG = 2.0, 3.5  # standard errors; one beside a significant lag needs fewer
_MOST_REMEMBERED = 8
TAU = 0.5
FLOOR = 1.0
CARRY = 0.5
INFL = True


@dataclass
class Scored:
    """With a column for each of the slices' scores, and in units of the output's total."""

    sums: np.ndarray  # by unit
    fit_errors: np.ndarray  # by unit, from the noise in the value function
    bias: np.ndarray
    drift: np.ndarray  # the derivative of the total weight
    control: np.ndarray  # by unit, with mean zero, and close to the error of the total itself
    windows: np.ndarray


def scored(sample: Sample, centred: np.ndarray) -> Scored:
    """The sum of centred outcomes times the scores of the draws that can have caused them."""
    slices = sample.slices
    assert slices is not None
    rewards = slices.totals(sample.weighted(centred))
    key = (
        hash(standardised(rewards)[0].round(6).tobytes()),
        rewards.std().astype("f"),
        len(sample.edges),
    )
    known = slices.recent_results
    if key not in known:
        if len(known) >= _MOST_REMEMBERED:
            known.clear()
        with one_blas_thread:
            known[key] = _scored(sample, slices, rewards)
    return known[key]


def _scored(sample: Sample, slices: Slices, rewards: np.ndarray) -> Scored:
    rewards, scale = standardised(rewards)
    found, edges, scores = surprises_of(slices, rewards), _edges(sample, slices), slices.scores
    lags = _lags(slices, found)
    running = np.append(0.0, np.cumsum(found.whole - found.explained))
    reached = [np.minimum(np.arange(1, len(slices) + 1) + lag, slices.ends) for lag in lags]
    if slices.progress is not None:  # what is drawn at the start may act throughout
        for each in reached:
            each[edges[:-1]] = slices.ends[edges[:-1]]
    # The explained part serves as one more score: of all their blends, it shows a lag most plainly.
    probes = np.column_stack([scores, found.explained])
    within = (found.whole + running[each] - running[1:] for each in reached)
    sums = np.array([unit_sums(probes * each[:, None], edges) for each in within])
    chosen, bias = _chosen(sums, lags, slices.least_windows * FLOOR)
    fit_errors = np.zeros((len(edges) - 1, len(chosen)))
    if found.function is not None and INFL:
        weights = np.zeros(scores.shape)
        for column, rung in enumerate(chosen):
            is_open = reached[rung] < slices.ends
            weights[:, column] = np.bincount(
                reached[rung][is_open], scores[is_open, column], len(slices)
            )
        fit_errors = unit_sums(found.function.influence(weights, found.whole), edges)
    return Scored(
        scale * sums[chosen, :, np.arange(len(chosen))].T,
        scale * (fit_errors - np.outer(sample.shares, fit_errors.sum(axis=0))),
        scale * bias,
        _drift(sample, slices, edges, reached[chosen.min()]),
        scale * unit_sums(found.explained, edges),
        np.array(lags)[chosen],
    )


def _edges(sample: Sample, slices: Slices) -> np.ndarray:
    """The slices of each of the sample's units."""
    if slices.progress is not None:
        return np.searchsorted(slices.units, np.arange(len(sample.edges)))
    return np.append(np.searchsorted(slices.starts[:-1], sample.edges[:-1]), len(slices))


def _lags(slices: Slices, found: Surprises) -> list[int]:
    """Each is twice the last. The first is half of the shortest window."""
    longest = int(np.bincount(slices.units).max())
    if slices.progress is None:
        longest = max(longest // FEWEST_WINDOWS, 2)
    lasting = found.whole if found.function is None else found.function.values
    least = max(FLOOR * slices.least_windows.min(), TAU * _memory(slices, lasting), 2.0)
    lags = [int(np.ceil(min(least, longest) / 2))]
    while lags[-1] < longest or len(lags) < 2:
        lags.append(2 * lags[-1])
    return lags


def _memory(slices: Slices, x: np.ndarray) -> float:
    if slices.progress is not None:  # a trend with the clock is no memory
        bins = (slices.progress * 24).astype(int)
        x = x - (np.bincount(bins, x) / np.maximum(np.bincount(bins), 1))[bins]
    return float(memory(x[:32768, None])[0])


def _chosen(
    sums: np.ndarray, lags: list[int], least_windows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each score, the lag after the last one at which draws still have an effect; and the bias
    that is left. `sums` is by lag, unit and score."""
    steps = np.diff(sums, axis=0)
    effects = steps.sum(axis=1)
    noise = np.array([rough_stderr(each - each.mean(axis=0)) for each in steps])
    chosen = np.ones(sums.shape[2], int)
    chosen[:-1] = np.maximum(np.searchsorted(lags, least_windows), 1)
    for columns in ([-1], slice(-1)):
        for rung in range(1, len(lags)):
            needed = np.where(rung <= chosen[columns] + 1, _NEXT_LAG, _LONE_LAG)
            matters = np.abs(effects[rung - 1, columns]) > needed * noise[rung - 1, columns]
            chosen[columns] = np.maximum(chosen[columns], matters * (rung + 1))
        chosen = np.clip(chosen, min(chosen[-1], len(lags) - 1), len(lags) - 1)
    own = chosen[:-1] - 1, np.arange(len(chosen) - 1)
    return chosen[:-1], CARRY * beyond_noise(effects[own], noise[own])


def _drift(sample: Sample, slices: Slices, edges: np.ndarray, reached: np.ndarray) -> np.ndarray:
    if slices.progress is not None:
        weights = sample.total_weight * (sample.shares - sample.shares.mean())
        return weights @ unit_sums(slices.scores, edges)
    weights = slices.totals(sample.weighted(np.ones(len(sample))))
    running = np.append(0.0, np.cumsum(weights - weights.mean()))
    return (running[reached] - running[:-1]) @ slices.scores
