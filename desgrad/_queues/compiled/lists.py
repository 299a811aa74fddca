"""Doubly linked lists of slots. A customer is in one at a time, or else follows in a batch."""

from desgrad._compiling.parts import inlined
from desgrad._queues.compiled.state import NONE, State


@inlined
def _link(state: State, which: int, before: int, slot: int, after: int) -> None:
    own, members = state.slots[slot], state.lists[which]
    own.before, own.after, own.line = before, after, which
    members.length += 1
    if before == NONE:
        members.first = slot
    else:
        state.slots[before].after = slot
    if after == NONE:
        members.last = slot
    else:
        state.slots[after].before = slot


@inlined
def append(state: State, which: int, slot: int) -> None:
    _link(state, which, state.lists[which].last, slot, NONE)


@inlined
def prepend(state: State, which: int, slot: int) -> None:
    _link(state, which, NONE, slot, state.lists[which].first)


@inlined
def remove(state: State, slot: int) -> None:
    own = state.slots[slot]
    members = state.lists[own.line]
    members.length -= 1
    if own.before == NONE:
        members.first = own.after
    else:
        state.slots[own.before].after = own.after
    if own.after == NONE:
        members.last = own.before
    else:
        state.slots[own.after].before = own.before
