"""The pending events, in a binary heap. Those due together keep the order of their setting."""

from typing import Any

from desgrad._compiling.parts import inlined, part
from desgrad._queues.compiled.state import DUE, NOW, State
from desgrad._queues.compiled.times import add, time_of

_ROUNDING = 1e-14  # of a time; sums of the same fixed times in another order differ by less
_SLOPE_ROUNDING = 1e-9
_LOOKED_AT = 16  # timers; the earliest are near the top of the heap


@inlined
def _precedes(due: float, serial: int, other: Any) -> bool:
    return due < other.due or (due == other.due and serial < other.serial)


@inlined
def _put(state: State, at: int, slot: int, due: float, serial: int) -> None:
    timer = state.heap[at]
    timer.slot, timer.due, timer.serial, state.slots[slot].in_heap = slot, due, serial, at


@part
def _sift(state: State, at: int, slot: int, due: float, serial: int) -> None:
    """Fill a hole. The top is row 1, so the children of a row are twice it and one more."""
    heap, size = state.heap, state.run.pending
    while at > 1 and _precedes(due, serial, heap[at >> 1]):
        parent = heap[at >> 1]
        _put(state, at, parent.slot, parent.due, parent.serial)
        at >>= 1
    while 2 * at <= size:
        below = 2 * at
        below += below < size and _precedes(heap[below + 1].due, heap[below + 1].serial, heap[below])
        child = heap[below]
        if _precedes(due, serial, child):
            break
        _put(state, at, child.slot, child.due, child.serial)
        at = below
    _put(state, at, slot, due, serial)


@inlined
def set_timer(state: State, slot: int, delay: int, action: int) -> None:
    """For a slot that has none running."""
    run, due = state.run, time_of(slot, DUE)
    add(state, due, NOW, 1.0, delay)
    run.serial += 1
    run.pending += 1
    state.slots[slot].action = action
    _sift(state, run.pending, slot, state.times[due, 0], run.serial)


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
    times, own = state.times, time_of(slot, DUE)
    for at in range(min(state.run.pending, _LOOKED_AT) + 1):
        other = time_of(state.heap[at].slot, DUE) if at else NOW
        if abs(times[other, 0] - times[own, 0]) <= _ROUNDING * times[own, 0]:
            for k in range(1, 1 + state.run.width):
                scale = max(abs(times[own, k]), 1.0)
                state.ties[k] |= abs(times[other, k] - times[own, k]) > _SLOPE_ROUNDING * scale
