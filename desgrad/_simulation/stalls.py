"""Telling an endless loop of zero delays from a long piece of work at one instant."""

import contextlib
import gc
import operator
import sys
from collections.abc import Hashable, Iterator, Sequence
from types import CellType, GeneratorType
from typing import Any

import simpy

from desgrad._errors import ModelError
from desgrad._simulation.events import waiting_processes

EVENTS_A_TICK = 2048
_EVENTS_WITHOUT_CHANGE = 1_000_000  # a second or a few, in which the loop got nowhere
# An endless loop may count too, so it is also stopped by its time and its memory (about 1 GB).
_EVENTS_AN_INSTANT, _OBJECTS_AN_INSTANT = 20_000_000, 10_000_000
_EVENTS_EACH_PENDING = 20  # each event that was already due may set off a few more
_EVENTS_LOOKED_AT = 100
_TICKS_A_WEIGHING = 16  # counting the objects in memory is slow


class StallWatch:
    """It is shown the schedule every few thousand events."""

    def __init__(self) -> None:
        self.excused = 0  # events that got somewhere while the clock stood
        self._time: float | None = None
        self._since = self._changed = self._grace = self._objects = 0
        self._states: set[int] = set()

    def look(self, queue: Sequence[tuple[Any, Any, int, simpy.Event]]) -> None:
        now, _, serial, _ = queue[0]
        if now.real != self._time:
            self._time, self._since, self._changed = now.real, serial, serial
            self._grace, self._objects = _EVENTS_EACH_PENDING * len(queue), 0
            self._states.clear()
            return
        due = [entry[3] for entry in queue[:_EVENTS_LOOKED_AT] if entry[0].real == self._time]
        is_endless = serial > self._grace + min(
            self._changed + _EVENTS_WITHOUT_CHANGE, self._since + _EVENTS_AN_INSTANT
        )
        if (state := hash(tuple(map(_progress, due)))) not in self._states:
            self._states.add(state)
            self._changed, self.excused = serial, self.excused + EVENTS_A_TICK
            is_endless |= serial > self._since + self._grace and self._fills_memory()
        if is_endless:
            names = sorted({process.name for event in due for process in waiting_processes(event)})
            raise ModelError(
                f"The clock has stood at {self._time} for {serial - self._since:,} events: a "
                f"zero-delay loop{' in ' + ', '.join(names) if names else ''}. Make each pass of "
                "the loop wait for a positive delay, or for another process. If the loop does "
                "end, do its work without events, as store.items.extend() does."
            )

    def _fills_memory(self) -> bool:
        if len(self._states) % _TICKS_A_WEIGHING:
            return False
        objects = sys.getallocatedblocks()
        self._objects = min(self._objects or objects, objects)  # older garbage may have gone since
        return objects > self._objects + _OBJECTS_AN_INSTANT


def _progress(event: Any, depth: int = 3) -> Hashable:
    """How full the event's store is, and how far the processes that wait on it have got."""
    resource = getattr(event, "resource", None)
    signs: list[Hashable] = []
    if isinstance(resource, simpy.Store | simpy.Container):
        signs.append(len(resource.items) if hasattr(resource, "items") else resource.level.real)
    for process in waiting_processes(event) if depth else ():
        signs += (*_counts(process._generator, depth), _progress(process, depth - 1))
    return tuple(signs)


def _counts(holder: Any, depth: int) -> Iterator[int]:
    """A generator's whole numbers, the lengths of its lists, and what is left of its loops."""
    for held in gc.get_referents(holder):  # unlike its variables, these include a loop's iterator
        if type(held) is int:
            yield held
        elif isinstance(held, GeneratorType | CellType) and depth:
            yield from _counts(held, depth - 1)
        elif type(held).__module__ == "builtins":  # which runs none of the model's code
            with contextlib.suppress(OverflowError):
                yield operator.length_hint(held)
