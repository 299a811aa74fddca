"""Longest paths in Python, on numbers that may carry derivatives. kernel.py is its twin."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from desgrad._activities.description import TIE, Activity
from desgrad._activities.links import Link


def schedule_of(ordered: Sequence[Activity], durations: Mapping[str, Any]) -> dict[str, Any]:
    """When each activity ends. None starts before the project does."""
    ends: dict[str, Any] = {}
    for each in ordered:
        own = durations[each.name]
        ends[each.name] = max([*(_allows(x, own, durations, ends) for x in each.links), 0.0]) + own
    return ends


def critical_in(
    ordered: Sequence[Activity], tagged: Mapping[str, Any], tagged_ends: Mapping[str, Any]
) -> set[str]:
    """The activities on a longest path."""
    durations, ends = ({name: x.real for name, x in own.items()} for own in (tagged, tagged_ends))
    last = max(ends.values())
    critical = {name for name in ends if ends[name] >= last * (1 - TIE)}
    for each in (x for x in reversed(ordered) if x.name in critical):
        starts = [(x, _allows(x, durations[each.name], durations, ends)) for x in each.links]
        latest = max([0.0, *(start for _, start in starts)])
        size = max(
            [latest, *(ends[x.name] + x.enters_at * durations[each.name] for x, _ in starts)]
        )
        critical |= {link.name for link, start in starts if start >= latest - TIE * size}
    return critical


def _allows(link: Link, own: Any, durations: Mapping[str, Any], ends: Mapping[str, Any]) -> Any:
    """The earliest start, by this link, of an activity that takes `own`."""
    if link.is_plain:
        return ends[link.name]
    return (
        ends[link.name]
        + (link.leaves_at - 1) * durations[link.name]
        + link.lag
        - link.enters_at * own
    )


def always_critical(ordered: Sequence[Activity]) -> np.ndarray:
    """Whether each activity comes after or before every other one, whatever the durations."""
    place, count = {each.name: at for at, each in enumerate(ordered)}, len(ordered)
    first_after, last_before = [count] * count, [-1] * count
    is_bypassed = np.zeros(count, bool)
    for at, each in enumerate(ordered):
        for link in each.links:
            before = place[link.name]
            if link.is_plain:
                first_after[before] = min(first_after[before], at)
                last_before[at] = max(last_before[at], before)
            else:  # a lag or an overlap can outlast what it spans
                is_bypassed[before : at + 1] = True
    places = np.arange(count)
    follows_all = np.maximum.accumulate([0, *first_after[:-1]]) <= places
    precedes_all = np.minimum.accumulate([count, *last_before[:0:-1]])[::-1] >= places
    return follows_all & precedes_all & ~is_bypassed
