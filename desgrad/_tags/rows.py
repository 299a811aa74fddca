"""A row: the derivatives of one number, or the score of a run so far, by parameter.

A row has two lanes, which differ only at a random draw:

* PATHWISE passes dX/d(argument) on, and adds to its score only where a draw is discrete.
* LIKELIHOOD stops at every draw and adds to its score.

In either lane, `derivative + (value - baseline) * score` estimates the gradient of a mean.
"""

from collections.abc import Collection, Sequence
from itertools import chain

import numpy as np

from desgrad._core.twins import compiled_twin

PATHWISE, LIKELIHOOD = 0, 1
LANES = (PATHWISE, LIKELIHOOD)

# The key is 2 × the parameter's column + the lane, and what is missing is zero. A row is never
# changed, and only this module looks inside one.
Row = dict[int, float]


@compiled_twin
def row_of(*lanes: dict[int, float]) -> Row:
    """From the derivatives of each lane, by column."""
    return {2 * column + lane: slope for lane in LANES for column, slope in lanes[lane].items()}


CONSTANT = row_of({}, {})  # the row of every number that has no tags


@compiled_twin
def combined(first: Row, a: float, second: Row, b: float, lanes: Collection[int] = LANES) -> Row:
    """a × `first` + b × `second`. Outside `lanes`, `first` counts for nothing."""
    if a == 1.0 and lanes is LANES and len(first) > len(second):  # copying is quicker than adding
        first, a, second, b = second, b, first, a
    total = second.copy() if b == 1.0 or not second else combined(second, b, CONSTANT, 1.0)
    for key, slope in first.items():
        # The test for zero keeps an infinite factor out of the parameters that it misses.
        if slope and key % 2 in lanes:
            total[key] = total.get(key, 0.0) + a * slope
    return total


@compiled_twin
def fill(table: np.ndarray, rows: Sequence[Row], lane: int) -> None:
    """Write one lane of each row into a table of zeros, with a column for each parameter."""
    lines = np.repeat(np.arange(len(rows)), np.fromiter(map(len, rows), np.intp, len(rows)))
    keys = np.fromiter(chain.from_iterable(rows), np.intp, len(lines))
    slopes = np.fromiter(chain.from_iterable(map(dict.values, rows)), float, len(lines))
    wanted = keys % 2 == lane
    table[lines[wanted], keys[wanted] // 2] = slopes[wanted]


@compiled_twin
def has_lane(row: Row, lane: int) -> bool:
    return any(slope and key % 2 == lane for key, slope in row.items())


@compiled_twin
def sole_column(row: Row) -> int:
    """That of the one parameter with a pathwise derivative, or else -1."""
    columns = [key // 2 for key, slope in row.items() if slope and key % 2 == PATHWISE]
    return columns[0] if len(columns) == 1 else -1
