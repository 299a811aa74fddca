"""Longest paths in compiled code: one pass forward for the times, one back for the gradient."""

from __future__ import annotations

import numpy as np

from desgrad._activities.description import TIE
from desgrad._compiling import compiled


@compiled()
def forward(starts: np.ndarray, links: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """When each activity ends, by replication. The last column is the end of the project.

    Activities come in the order of work, and `links[starts[a]:starts[a + 1]]` precede a.
    """
    count, size = durations.shape
    ends = np.empty((count, size + 1))
    for row in range(count):
        for activity in range(size + 1):
            latest = 0.0
            for link in range(starts[activity], starts[activity + 1]):
                latest = max(latest, ends[row, links[link]])
            ends[row, activity] = latest + (durations[row, activity] if activity < size else 0.0)
    return ends


@compiled()
def backward(starts: np.ndarray, links: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, ...]:
    """The critical activities: the replication and column of each, and its share.

    A share is the derivative of the completion time in the duration. It is 1, unless paths tie.
    """
    count, size = ends.shape
    rows, columns = np.empty(count * size, np.int64), np.empty(count * size, np.int64)
    shares, found, share = np.empty(count * size), 0, np.zeros(size)
    for row in range(count):
        share[size - 1] = 1.0
        for activity in range(size - 1, -1, -1):
            if share[activity] == 0:
                continue
            before = links[starts[activity] : starts[activity + 1]]
            latest, tied = 0.0, 0
            for each in before:
                latest = max(latest, ends[row, each])
            latest *= 1 - TIE
            for each in before:
                tied += ends[row, each] >= latest
            for each in before:
                if ends[row, each] >= latest:
                    share[each] += max(share[activity] / tied, 1e-300)
            if activity < size - 1:
                rows[found], columns[found], shares[found] = row, activity, share[activity]
                found += 1
            share[activity] = 0.0
    return rows[:found], columns[:found], shares[:found]
