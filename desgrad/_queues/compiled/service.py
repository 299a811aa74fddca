"""Giving out a station's servers, and taking them back."""

from typing import Any

from desgrad._compiling.parts import inlined, part
from desgrad._queues.compiled.lists import append, prepend, remove
from desgrad._queues.compiled.meters import report_work, wants
from desgrad._queues.compiled.state import (
    COMPLETE,
    DUE,
    NONE,
    NOW,
    UTILISATION,
    WAIT,
    WAITED_HERE,
    State,
    as_row,
)
from desgrad._queues.compiled.timers import cancel, set_timer
from desgrad._queues.compiled.times import add, draw, next_number, time_of


@inlined
def start_services(state: State, desk: Any) -> None:
    while desk.waiting >= desk.fewest and not desk.is_down:
        if not (desk.taken < desk.servers or (desk.preempts and _preempt(state, desk))):
            return
        _start(state, desk)


@inlined
def _first_line(state: State, desk: Any) -> Any:
    which = desk.first_line
    while not state.lists[which].length:
        which += 1
    return state.lists[which]


@inlined
def _next_in_line(state: State, desk: Any) -> int:
    line = _first_line(state, desk)
    slot = line.last if desk.is_lifo else line.first
    if desk.order != NONE:
        for _ in range(int(next_number(state, desk.order) * line.length)):
            slot = state.slots[slot].after
    remove(state, slot)
    desk.waiting -= 1
    desk.impatient -= state.slots[slot].in_heap != 0
    cancel(state, slot)
    return slot


@part
def _preempt(state: State, desk: Any) -> bool:
    if desk.taken > desk.servers:
        return False
    victim, slot = NONE, state.lists[desk.serving].last
    lowest = state.visits[state.slots[_first_line(state, desk).first].visit].priority
    while slot != NONE:
        priority = state.visits[state.slots[slot].visit].priority
        if priority > lowest:
            victim, lowest = slot, priority
        slot = state.slots[slot].before
    if victim == NONE:
        return False
    stop(state, desk, victim)
    suspend(state, victim)
    prepend(state, state.visits[state.slots[victim].visit].line, victim)
    desk.waiting += 1
    desk.taken -= 1
    return True


@part
def _start(state: State, desk: Any) -> None:
    """The members of a batch are joined in a ring, in their order."""
    slots, size = state.slots, min(desk.waiting, desk.most)
    first = last = as_row(NONE)
    for _ in range(size):
        slot = _next_in_line(state, desk)
        if first == NONE:
            first = last = slot
        slots[last].mate, slots[slot].other_mate, last = slot, last, slot
    slots[last].mate, slots[first].other_mate, slots[first].size = first, last, size
    append(state, desk.serving, first)
    desk.taken += 1
    _meter_batch(state, desk, first, 1.0)
    work_on(state, first)


@inlined
def _meter_batch(state: State, desk: Any, first: int, sign: float) -> None:
    if wants(state, UTILISATION):
        slot = first
        for _ in range(state.slots[first].size):
            state.visits[state.slots[slot].visit].in_service += sign / state.slots[first].size
            slot = state.slots[slot].mate
        report_work(state, desk)


@inlined
def _meter_waits(state: State, first: int, sign: float) -> None:
    if wants(state, WAIT):
        slot = first
        for _ in range(state.slots[first].size):
            add(state, time_of(slot, WAITED_HERE), time_of(slot, WAITED_HERE), sign, NOW)
            slot = state.slots[slot].mate


@inlined
def work_on(state: State, first: int) -> None:
    customer, due = state.slots[first], time_of(first, DUE)
    _meter_waits(state, first, 1.0)
    if customer.has_work:
        add(state, due, NOW, 1.0, due)
    else:
        draw(state, state.visits[customer.visit].service, due)
    customer.has_work = True
    set_timer(state, first, COMPLETE)


@part
def suspend(state: State, first: int) -> None:
    add(state, time_of(first, DUE), time_of(first, DUE), -1.0, NOW)
    cancel(state, first)
    _meter_waits(state, first, -1.0)


@inlined
def stop(state: State, desk: Any, first: int) -> None:
    remove(state, first)
    _meter_batch(state, desk, first, -1.0)
