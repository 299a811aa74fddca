"""Scores with less noise: each slice's score times the surprises of only the next few slices.

The value function carries the rest of the future, and what it gets wrong is a bias. So a window
grows until the value function has little left to carry, and no later surprise depends on the score.
"""

from dataclasses import dataclass

import numpy as np

from desgrad._analysis.intervals import autocorrelations, beyond_noise, memory, rough_stderr
from desgrad._analysis.sample import Sample, standardised, unit_sums
from desgrad._analysis.slices import Slices
from desgrad._analysis.surprises import Surprises, surprises_of
from desgrad._process_state import one_blas_thread

FEWEST_WINDOWS = 30  # in a long run; fewer are too few for a variance
_NEXT_LAG, _LONE_LAG, _ALL_LAGS = 2.5, 3.7, 3.2  # standard errors; the next lag is the likeliest
# A value function misses up to this much of an effect, on the models of benchmarks/everyday.py.
_MISSED = 0.3
_AS_MUCH_AGAIN = 0.7  # of what the later half of a window adds, for all that lies beyond it
_MOST_BIAS = 0.5  # standard errors; a longer window adds less noise than that
_ROWS_FOR_THE_MEMORY, _TIMES_OF_DAY = 65_536, 24
_MOST_REMEMBERED = 8


@dataclass
class Scored:
    """With a column for each of the slices' scores, and in units of the output's total."""

    sums: np.ndarray  # by unit
    fit_errors: np.ndarray  # by unit, from the noise in the value function
    bias: np.ndarray
    drift: np.ndarray  # the derivative of the total weight
    control: np.ndarray  # by unit, with mean zero, and close to the error of the total itself
    windows: np.ndarray  # in slices


def scored(sample: Sample, centred: np.ndarray) -> Scored:
    """The sum of centred outcomes times the scores of the draws that can have caused them."""
    slices = sample.slices
    assert slices is not None
    rewards, scale = standardised(slices.totals(sample.weighted(centred)))
    key, known = (hash(rewards.tobytes()), float(scale), len(sample.edges)), slices.recent_results
    if key not in known:
        if len(known) >= _MOST_REMEMBERED:
            known.clear()
        with one_blas_thread:
            known[key] = _scored(sample, slices, surprises_of(slices, rewards), float(scale))
    return known[key]


def _scored(sample: Sample, slices: Slices, found: Surprises, scale: float) -> Scored:
    edges, outlook = _edges(sample, slices), _beside_the_clock(slices, found.outlook)
    lags = _lags(slices, outlook)
    reached = [np.minimum(np.arange(1, len(slices) + 1) + lag, slices.ends) for lag in lags]
    for each in reached if slices.progress is not None else ():
        each[edges[:-1]] = slices.ends[edges[:-1]]  # what is drawn at the start may act throughout
    running = np.append(0.0, np.cumsum(found.whole - found.explained))
    # The explained part serves as one more score: of all their blends, it shows a lag most plainly.
    scores = np.vstack([slices.scores.T, found.explained]).T
    within = (found.whole + running[each] - running[1:] for each in reached)
    sums = np.array([unit_sums(scores * each[:, None], edges) for each in within])
    lasting = np.abs(autocorrelations(outlook[:, None])[:, 0])
    lasting = beyond_noise(lasting, 2 * np.sqrt(lags[1] / len(lasting)))
    carried = [
        lasting[lag : 2 * lag].max(initial=0.0) * np.mean(each < slices.ends)
        for lag, each in zip(lags, reached, strict=True)
    ]
    chosen, bias = _chosen(sums, np.searchsorted(lags, slices.least_windows), np.array(carried))
    fit_errors = unit_sums(_fit_errors(slices, found, [reached[at] for at in chosen]), edges)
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


def _beside_the_clock(slices: Slices, values: np.ndarray) -> np.ndarray:
    """Without their trend through the replications, which is no memory."""
    if slices.progress is not None:
        bins = (slices.progress * _TIMES_OF_DAY).astype(int)
        values = values - (np.bincount(bins, values) / np.maximum(np.bincount(bins), 1))[bins]
    return values[:_ROWS_FOR_THE_MEMORY]


def _lags(slices: Slices, outlook: np.ndarray) -> list[int]:
    """Each is twice the last. The first is half of the shortest window."""
    longest = int(np.bincount(slices.units).max())
    if slices.progress is None:
        longest = max(longest // FEWEST_WINDOWS, 2)
    least = max(slices.least_windows.min(), memory(outlook[:, None])[0] / 2, 2.0)
    lags = [int(np.ceil(min(least, longest) / 2))]
    while lags[-1] < longest or len(lags) < 2:
        lags.append(2 * lags[-1])
    return lags


def _chosen(
    sums: np.ndarray, least: np.ndarray, carried: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each score, the place of its window among the lags, and the bias that may be left.

    `sums` is by lag, unit and score. `carried` is the share of an effect that is beyond each lag.
    """

    def with_noise(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return terms.sum(axis=1), np.array([rough_stderr(x - x.mean(axis=0)) for x in terms])

    (totals, stderrs), (effects, noise) = with_noise(sums), with_noise(np.diff(sums, axis=0))
    missed, last = _MISSED * np.abs(totals) * carried[:, None], len(sums) - 1
    is_enough = missed <= _MOST_BIAS * stderrs
    is_enough[last] = True
    chosen = np.append(np.maximum(np.argmax(is_enough, axis=0)[:-1], least), 1).clip(1, last)
    for own in ([-1], slice(-1)):  # no window is shorter than the blend's
        for place in range(1, last + 1):
            needed = np.where(place <= chosen[own] + 1, _NEXT_LAG, _LONE_LAG)
            matters = np.abs(effects[place - 1, own]) > needed * noise[place - 1, own]
            chosen[own] = np.maximum(chosen[own], matters * min(place + 1, last))
        chosen = np.maximum(chosen, chosen[-1])
    chosen, columns = chosen[:-1], np.arange(len(chosen) - 1)
    # An effect that is spread thinly over all the later lags shows only in their sum.
    rest, of_the_rest = with_noise((sums[last, :, :-1] - sums[chosen, :, columns].T)[None])
    chosen[np.abs(rest[0]) > _ALL_LAGS * of_the_rest[0]] = last
    of_the_last_lags = beyond_noise(effects[chosen - 1, columns], noise[chosen - 1, columns])
    is_cut_short = chosen < last
    return chosen, np.hypot(
        missed[chosen, columns], _AS_MUCH_AGAIN * of_the_last_lags * is_cut_short
    )


def _fit_errors(slices: Slices, found: Surprises, reached: list[np.ndarray]) -> np.ndarray:
    """Each window ends in a value of the fitted function."""
    weights = np.zeros(slices.scores.shape, order="F")
    for column, ends in enumerate(reached):
        is_open = ends < slices.ends
        weights[:, column] = np.bincount(ends[is_open], slices.scores[is_open, column], len(slices))
    return found.function.influence(weights, found.whole)


def _drift(sample: Sample, slices: Slices, edges: np.ndarray, reached: np.ndarray) -> np.ndarray:
    if slices.progress is not None:
        weights = sample.total_weight * (sample.shares - sample.shares.mean())
        return weights @ unit_sums(slices.scores, edges)
    weights = slices.totals(sample.weighted(np.ones(len(sample))))
    running = np.append(0.0, np.cumsum(weights - weights.mean()))
    return (running[reached] - running[:-1]) @ slices.scores
