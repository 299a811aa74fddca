"""Warnings on estimates. One cause gives one warning, which names all its parameters."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from desgrad._errors import warn

_MOST_NAMED = 20


class Caution(NamedTuple):
    """The names go between the two texts."""

    before: str
    after: str

    def about(self, names: Sequence[str]) -> str:
        listed = [repr(name) for name in names[:_MOST_NAMED]]
        if len(names) > _MOST_NAMED:
            listed.append(f"{len(names) - _MOST_NAMED:,} more")
        *others, last = listed
        listing = f"{', '.join(others)} and {last}" if others else last
        return self.before + listing + self.after


def announce(title: str, warnings: Iterable[str], known: Sequence[str] = ()) -> None:
    """Issue each, unless it is `known` from an estimate that has issued it already."""
    for warning in warnings:
        if warning not in known:
            warn(f"{title}: {warning}")


def merged(by_parameter: Mapping[str, Iterable[Caution]]) -> list[str]:
    concerned = defaultdict(list)
    for name, cautions in by_parameter.items():
        for caution in cautions:
            concerned[caution].append(name)
    return [caution.about(names) for caution, names in concerned.items()]
