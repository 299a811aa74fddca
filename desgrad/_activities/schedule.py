"""Longest paths in Python, on numbers that may carry derivatives. kernel.py is its twin."""

from collections.abc import Mapping, Sequence
from typing import Any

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
