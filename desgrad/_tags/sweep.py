"""The forward sweep that turns tape entries into derivatives and scores.

Every number has two lanes of derivatives, which differ only at a random draw:

* PATHWISE passes dX/d(argument) on, and adds to its score only where a draw is discrete.
* LIKELIHOOD stops at every draw and adds to its score.

In either lane, `derivative + (value - baseline) * score` estimates the gradient of a mean.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

PATHWISE, LIKELIHOOD = 0, 1
LANES = (PATHWISE, LIKELIHOOD)
ARITHMETIC, DRAW, RESET_SCORE = 0, 1, 2

# Loading Numba takes about as long as interpreting this many entries times parameters.
_INTERPRETED_WORK = 40_000
_work_done = 0


def _sweep(
    links: np.ndarray,
    factors: np.ndarray,
    slopes: np.ndarray,
    spans: np.ndarray,
    score: np.ndarray,
    scores: np.ndarray,
    wanted: np.ndarray,
) -> None:
    """Evaluate each entry `row = first * a + second * b`; `links` and `factors` view one log.

    A draw has `a = dX/d(first)` and `b = d log f/d(first)`, NaN where one does not exist, and its
    `second` is the part that the draw's earlier arguments contribute. Only the columns within
    `spans[row, lane]` are written or read, so a draw costs the same for any number of parameters.
    """
    for entry in range(len(links)):
        kind, row = links[entry, 0], links[entry, 1]
        first, second = links[entry, 2], links[entry, 3]
        if kind == RESET_SCORE:
            score[:] = 0.0
        for lane in range(2):
            a, b = factors[entry, 2], factors[entry, 3]
            start1, stop1 = spans[first, lane, 0], spans[first, lane, 1]
            start2, stop2 = spans[second, lane, 0], spans[second, lane, 1]
            if kind == DRAW:
                if lane == LIKELIHOOD or a != a:
                    for column in range(start1, stop1):
                        if slopes[first, lane, column] != 0.0:
                            score[lane, column] += b * slopes[first, lane, column]
                    stop1 = start1
                b = 1.0
            if start1 == stop1:
                start, stop = start2, stop2
            elif start2 == stop2:
                start, stop = start1, stop1
            else:
                start, stop = min(start1, start2), max(stop1, stop2)
            spans[row, lane, 0], spans[row, lane, 1] = start, stop
            for column in range(start, stop):
                slopes[row, lane, column] = 0.0
            # The tests for zero keep an infinite factor out of the parameters that it misses.
            for column in range(start1, stop1):
                slope = slopes[first, lane, column]
                slopes[row, lane, column] = a * slope if slope != 0.0 else 0.0
            for column in range(start2, stop2):
                slope = slopes[second, lane, column]
                slopes[row, lane, column] += b * slope if slope != 0.0 else 0.0
        if kind != ARITHMETIC and wanted[row]:
            for lane in range(2):
                for column in range(score.shape[1]):
                    scores[row, lane, column] = score[lane, column]


@functools.cache
def _compiled() -> Callable[..., None]:
    from desgrad._compiling import compiled

    return compiled()(_sweep)


def sweep(links: np.ndarray, factors: np.ndarray, slopes: np.ndarray, *rest: np.ndarray) -> None:
    """Interpret small models, and compile once there is enough work. The results are the same."""
    global _work_done
    _work_done += len(links) * (slopes.shape[2] + 4)
    if _work_done > _INTERPRETED_WORK:
        _compiled()(links, factors, slopes, *rest)
    else:
        with np.errstate(all="ignore"):
            _sweep(links, factors, slopes, *rest)
