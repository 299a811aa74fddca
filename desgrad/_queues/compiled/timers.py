"""The pending events, in a binary heap. Those due together keep the order of their setting."""

from typing import Any

from desgrad._compiling.parts import inlined, part
from desgrad._queues.compiled.state import DUE, NOW, State, as_row
from desgrad._queues.compiled.times import time_of

_ROUNDING = 1e-14  # of a time; sums of the same fixed times in another order differ by less
_SLOPE_ROUNDING = 1e-9
_LOOKED_AT = 16  # timers; the earliest are near the top of the heap


@inlined
def _precedes(due: float, serial: float, other: Any) -> bool:
    return (due < other.due) | ((due == other.due) & (serial < other.serial))


@inlined
def _put(state: State, at: int, slot: int, due: float, serial: float) -> None:
    timer = state.heap[at]
    timer.slot, timer.due, timer.serial, state.slots[slot].in_heap = slot, due, serial, at


@part
def _sift(state: State, at: int, slot: int, due: float, serial: float) -> None:
    """Fill a hole. The top is row 1, so the children of a row are twice it and one more."""
    heap, size = state.heap, state.run.pending
    while at > 1 and _precedes(due, serial, heap[at >> 1]):
        parent = heap[at >> 1]
        _put(state, at, parent.slot, parent.due, parent.serial)
        at = as_row(at >> 1)
    while 2 * at <= size:
        below = 2 * at
        second = heap[min(below + 1, size)]
        below = as_row(below + _precedes(second.due, second.serial, heap[below]))
        child = heap[below]
        if _precedes(due, serial, child):
            break
        _put(state, at, child.slot, child.due, child.serial)
        at = below
    _put(state, at, slot, due, serial)


@inlined
def set_timer(state: State, slot: int, action: int) -> None:
    """For a slot that has none running, and whose DUE has been set."""
    run = state.run
    run.serial += 1
    run.pending += 1
    state.slots[slot].action = action
    _sift(state, run.pending, slot, state.times[time_of(slot, DUE)], run.serial)


@inlined
def cancel(state: State, slot: int) -> None:
    at, last = state.slots[slot].in_heap, state.heap[state.run.pending]
    if at:
        state.slots[slot].in_heap = 0
        state.run.pending -= 1
        if last.slot != slot:
            _sift(state, at, last.slot, last.due, last.serial)


@part
def note_ties(state: State, slot: int) -> None:
    """Mark each derivative in which this timer parts from something else at the same time."""
    times, slopes, own = state.times, state.slopes, time_of(slot, DUE)
    for at in range(min(state.run.pending, _LOOKED_AT) + 1):
        other = time_of(state.heap[at].slot, DUE) if at else NOW
        if abs(times[other] - times[own]) <= _ROUNDING * times[own]:
            for k in range(state.run.width):
                scale = max(abs(slopes[own, k]), 1.0)
                state.ties[k] |= abs(slopes[other, k] - slopes[own, k]) > _SLOPE_ROUNDING * scale
