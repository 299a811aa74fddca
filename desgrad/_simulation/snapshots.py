"""The state of a model every few dozen events, as far as it can be read without the user's help.

A snapshot is a list of facts. Each has a key, which says what kind of thing was seen and where,
and an amount. Whatever they are, no estimate is biased by them: they only help to predict.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import simpy
from simpy.events import Condition, Process, Timeout

from desgrad._core.twins import compiled_twin
from desgrad._simulation.census import origin_of
from desgrad._tags.node import Node
from desgrad._tags.rows import has_lane, sole_column

# A key's remainder by KINDS. The amount is the time left on a delay that depends on no parameter or
# on some, the age of a customer, or how much a resource holds.
PLAIN_DELAY, TAGGED_DELAY, AGE, HOLDING = range(KINDS := 4)
_LINES, _COLUMNS, _RANKS = 2**24, 1024, 8


@compiled_twin
def take_snapshot(state: Any) -> None:
    """Just before the clock moves on."""
    recorder, queue = state.recorder, state.owner._queue
    if recorder is None:
        return
    length = recorder.events_a_slice
    if has_lane(state.tape.score, max(recorder.lanes)):
        now, before = state.owner._now.real, len(recorder.facts)
        for fact in (*_of_delays(queue, now), *_of_resources(state.census.resources, now)):
            recorder.facts.extend(fact)
        count = (len(recorder.facts) - before) // 2
        recorder.note(recorder.snapshots, now, state.tape.score, count)
        length = max(length, count)  # so that a large state costs no more than a small one
    state.next_snapshot = queue[0][2] + length


class OwnSnapshots:
    """For a model that knows its state, and tells it in place of what `take_snapshot` can read."""

    def __init__(self, state: Any, facts: Callable[[float], Iterator[tuple[int, float]]]) -> None:
        self._state, self._facts, state.next_snapshot = state, facts, sys.maxsize
        self._events_left, self._latest = state.recorder.events_a_slice or sys.maxsize, 0.0

    def before_event(self, now: float) -> None:
        """A snapshot has the time of the event before, since which nothing has changed."""
        recorder = self._state.recorder
        if self._events_left <= 0 and now.real > self._latest and recorder is not None:
            facts = list(self._facts(self._latest))
            for fact in facts:
                recorder.facts.extend(fact)
            recorder.note(recorder.snapshots, self._latest, self._state.tape.score, len(facts))
            self._events_left = max(recorder.events_a_slice, len(facts))
        self._events_left, self._latest = self._events_left - 1, now.real


def _of_delays(queue: Sequence[tuple], now: float) -> Iterator[tuple[int, float]]:
    for time, _, _, event in queue:
        if not isinstance(event, Timeout) or (waiter := _waiter(event)) is None:
            continue
        line = _line_of(waiter) if isinstance(waiter, Process) else 0
        delay: Any = event._delay
        column = sole_column(delay._row) if isinstance(delay, Node) else -1
        kind = TAGGED_DELAY if isinstance(delay, Node) else PLAIN_DELAY
        yield (line * _COLUMNS + (column + 1) % _COLUMNS) * KINDS + kind, time.real - now
        if born := origin_of(waiter)[0]:
            yield AGE, now - born


def _waiter(event: simpy.Event) -> Any:
    """None if nobody waits any longer, as for the patience of a customer who has been served."""
    if not event.callbacks:
        return None
    owner = getattr(event.callbacks[-1], "__self__", event)
    return _waiter(owner) if isinstance(owner, Condition) else owner


def _line_of(process: Process) -> int:
    frame = getattr(process._generator, "gi_frame", None)
    return 0 if frame is None else (frame.f_code.co_firstlineno * 4093 + frame.f_lasti) % _LINES


def _of_resources(resources: Sequence[Any], now: float) -> Iterator[tuple[int, float]]:
    for place, resource in enumerate(resources, start=1):
        own = vars(resource)  # a subclass may have anything in place of these
        held = own.get("users", own.get("items"))
        amount = len(held) if isinstance(held, list) else own.get("_level")
        if isinstance(amount, int | float) and amount:
            yield place * KINDS + HOLDING, amount.real
        for side, name in enumerate(("put_queue", "get_queue")):
            for claim in own[name] if isinstance(own.get(name), list) else ():
                rank = getattr(claim, "priority", 0)
                rank = rank % _RANKS if type(rank) is int else 0
                born = origin_of(getattr(claim, "proc", None))[0]
                yield ((2 * place + side) * _RANKS + rank) * KINDS + AGE, now - (born or now)
