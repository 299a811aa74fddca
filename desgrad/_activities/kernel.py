"""Longest paths in compiled code: one pass forward for the times, one back for the gradient.

Activities come in the order of work, and the last is the end of the project. `links[starts[a]:
starts[a + 1]]` precede a. `shapes` has a row for each link, or is None if all are plain.
"""

from __future__ import annotations

import numpy as np

from desgrad._activities.description import TIE
from desgrad._compiling import compiled

LEAVES_AT, ENTERS_AT, LAG = range(3)  # the columns of `shapes`
_LEAST_DOUBT = 1e-9  # of a weight's square; a smaller variance is rounding


@compiled()
def _allows(shapes: np.ndarray | None, link: int, end: float, before: float, own: float) -> float:
    """The earliest start by a link, given the predecessor's end and the two durations."""
    if shapes is None:
        return end
    return (
        end
        + (shapes[link, LEAVES_AT] - 1) * before
        + shapes[link, LAG]
        - shapes[link, ENTERS_AT] * own
    )


@compiled()
def forward(
    starts: np.ndarray, links: np.ndarray, shapes: np.ndarray | None, durations: np.ndarray
) -> np.ndarray:
    """When each activity ends, by replication."""
    count, size = durations.shape
    ends = np.empty((count, size + 1))
    for row in range(count):
        for activity in range(size + 1):
            latest, own = 0.0, durations[row, activity] if activity < size else 0.0
            for link in range(starts[activity], starts[activity + 1]):
                each = links[link]
                latest = max(
                    latest, _allows(shapes, link, ends[row, each], durations[row, each], own)
                )
            ends[row, activity] = latest + own
    return ends


@compiled()
def backward(
    starts: np.ndarray,
    links: np.ndarray,
    shapes: np.ndarray | None,
    durations: np.ndarray,
    ends: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The critical activities: the replication and column of each, its weight, and any tie.

    A weight is the derivative of the completion time in the duration: the share of the activity
    between where the longest path enters and where it leaves. That is 1 with plain links, and may
    be 0 or -1 with others. Where several paths are longest, one is followed back at random, and
    the weight is the mean. There is a tie if it has a variance.
    """
    count, size = ends.shape
    rows, columns = np.empty(count * size, np.int64), np.empty(count * size, np.int64)
    weights, ties, found = np.empty(count * size), np.empty(count * size, np.bool_), 0
    # The chance that the path meets an activity, and the first two moments of where it leaves.
    chance, leaves, squares = np.zeros(size), np.zeros(size), np.zeros(size)
    for row in range(count):
        chance[size - 1] = 1.0
        for activity in range(size - 1, -1, -1):
            if chance[activity] == 0:
                continue
            own = durations[row, activity] if activity < size - 1 else 0.0
            latest = scale = 0.0
            for link in range(starts[activity], starts[activity + 1]):
                each = links[link]
                latest = max(
                    latest, _allows(shapes, link, ends[row, each], durations[row, each], own)
                )
                if shapes is not None:
                    scale = max(scale, ends[row, each] + shapes[link, ENTERS_AT] * own)
            latest -= TIE * max(latest, scale)
            tied, enters = int(latest <= 0), 0.0  # the start of the project is one more way in
            for link in range(starts[activity], starts[activity + 1]):
                each = links[link]
                tied += _allows(shapes, link, ends[row, each], durations[row, each], own) >= latest
            for link in range(starts[activity], starts[activity + 1]):
                each = links[link]
                if _allows(shapes, link, ends[row, each], durations[row, each], own) >= latest:
                    part, place = max(chance[activity] / tied, 1e-300), 1.0
                    if shapes is not None:
                        place = shapes[link, LEAVES_AT]
                        enters += shapes[link, ENTERS_AT] / tied
                    chance[each] += part
                    leaves[each] += part * place
                    squares[each] += part * place**2
            if activity < size - 1:
                weight, entered = (
                    leaves[activity] - chance[activity] * enters,
                    chance[activity] * enters,
                )
                variance = squares[activity] - 2 * leaves[activity] * enters + entered - weight**2
                rows[found], columns[found], weights[found] = row, activity, weight
                ties[found] = variance > _LEAST_DOUBT * (squares[activity] + entered)
                found += 1
            chance[activity] = leaves[activity] = squares[activity] = 0.0
    return rows[:found], columns[:found], weights[:found], ties[:found]
