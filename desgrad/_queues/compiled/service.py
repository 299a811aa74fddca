"""Giving out a station's servers, and taking them back."""

from typing import Any

from desgrad._compiling.parts import inlined, part
from desgrad._queues.compiled.lists import append, prepend, remove
from desgrad._queues.compiled.meters import report_work
from desgrad._queues.compiled.state import (
    COMPLETE,
    DELAY,
    NONE,
    NOW,
    SINCE,
    WAITED_HERE,
    WORK_LEFT,
    State,
)
from desgrad._queues.compiled.timers import cancel, set_timer
from desgrad._queues.compiled.times import add, copy, draw, next_number, not_below_zero, time_of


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
    first = last = NONE
    for _ in range(size):
        slot = _next_in_line(state, desk)
        if first == NONE:
            first = last = slot
        slots[last].mate, slots[slot].other_mate, last = slot, last, slot
        state.visits[slots[slot].visit].in_service += 1 / size
    slots[last].mate, slots[first].other_mate = first, last
    if not slots[first].has_work:
        slots[first].has_work = True
        draw(state, state.visits[slots[first].visit].service, time_of(first, WORK_LEFT))
    append(state, desk.serving, first)
    desk.taken += 1
    report_work(state, desk)
    work_on(state, first)


@inlined
def work_on(state: State, first: int) -> None:
    slot = first
    while True:
        add(state, DELAY, NOW, -1.0, time_of(slot, SINCE))
        add(state, time_of(slot, WAITED_HERE), time_of(slot, WAITED_HERE), 1.0, DELAY)
        copy(state, time_of(slot, SINCE), NOW)
        slot = state.slots[slot].mate
        if slot == first:
            break
    set_timer(state, first, time_of(first, WORK_LEFT), COMPLETE)


@part
def suspend(state: State, first: int) -> None:
    add(state, DELAY, NOW, -1.0, time_of(first, SINCE))
    add(state, time_of(first, WORK_LEFT), time_of(first, WORK_LEFT), -1.0, DELAY)
    not_below_zero(state, time_of(first, WORK_LEFT))
    cancel(state, first)
    slot = first
    while True:
        copy(state, time_of(slot, SINCE), NOW)
        slot = state.slots[slot].mate
        if slot == first:
            break


@inlined
def stop(state: State, desk: Any, first: int) -> int:
    """Gives the size of the batch."""
    slots = state.slots
    remove(state, first)
    size, slot = 1, slots[first].mate
    while slot != first:
        size, slot = size + 1, slots[slot].mate
    for _ in range(size):
        state.visits[slots[slot].visit].in_service -= 1 / size
        slot = slots[slot].mate
    report_work(state, desk)
    return size
