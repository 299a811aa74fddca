"""The loop over replications and events. It hands control back whenever anything runs low."""

import numpy as np

from desgrad._compiling import compiled
from desgrad._compiling.parts import inlined, part
from desgrad._compiling.reference import by_reference
from desgrad._queues.compiled.events import happen, set_servers, wind
from desgrad._queues.compiled.meters import mark, show_levels, take_snapshot
from desgrad._queues.compiled.moves import new_customer, receive, settle
from desgrad._queues.compiled.state import DUE, NONE, NOW, SERIES, ZERO, State
from desgrad._queues.compiled.timers import cancel, note_ties
from desgrad._queues.compiled.times import copy, time_of

EMPTYING, PLACING, RUNNING, ENDING = range(4)  # the phases of a replication


@compiled(_nrt=False, error_model="numpy")
def advance(members: State) -> None:
    """Until `run.row` has passed the last of the block's replications, at the latest."""
    _advance(by_reference(members))


@part
def _advance(state: State) -> None:
    run = state.run
    while run.row < run.rows and run.events < run.last_event and _has_room(state):
        if run.phase == RUNNING:
            _step(state)
        elif run.phase == EMPTYING:
            _empty(state)
        elif run.phase == PLACING:
            _place(state)
        else:
            _end(state)


@inlined
def _has_room(state: State) -> bool:
    run = state.run
    return (
        not run.is_low
        and run.spare_slots >= run.margin
        and run.entries <= run.most_entries
        and run.facts <= run.most_facts
    )


@inlined
def _step(state: State) -> None:
    run, timer = state.run, state.heap[1]
    if not run.pending or timer.due >= run.until:
        run.ran_dry, run.phase = not run.pending, ENDING
        if run.until < np.inf:
            copy(state, NOW, ZERO)
            state.times[NOW] = run.until
            if run.seeks_ties and run.pending:
                note_ties(state, timer.slot)
        return
    slot = timer.slot
    if run.events_left <= 0 and timer.due > state.times[NOW]:
        take_snapshot(state)
    run.events_left -= 1
    run.events += 1
    cancel(state, slot)
    if run.seeks_ties:
        note_ties(state, slot)
    copy(state, NOW, time_of(slot, DUE))
    happen(state, slot)


@part
def _empty(state: State) -> None:
    run = state.run
    run.pending = run.present = run.placed = run.free = 0
    run.fresh, run.spare_slots = run.first_customer, len(state.slots) - run.first_customer
    run.events_left, run.phase = run.events_a_slice, PLACING
    run.unit = 0 if run.is_steady else run.first_unit + run.row
    for slot in range(run.first_customer):
        state.slots[slot].in_heap = 0
    for time in range(time_of(run.first_customer, 0)):
        copy(state, time, ZERO)
    for k in range(run.scores):
        state.scores[0, k] = state.scores[1, k] = 0.0
    for members in state.lists:
        members.first = members.last = members.length = 0
    for clock in state.clocks:
        clock.phase = clock.day = 0
    for visit in state.visits:
        visit.in_service = visit.working = 0.0
    for duty in state.duties:
        duty.on_duty = 0.0
    for output in state.outputs:
        output.level = 0.0
    show_levels(state)
    for desk in state.desks:
        desk.present = desk.waiting = desk.taken = desk.impatient = 0
        desk.first_knocking, desk.is_down, desk.servers = NONE, False, 0.0
        set_servers(state, desk, desk.first_servers)


@part
def _place(state: State) -> None:
    """One of the customers who are there at the start, or else one clock."""
    run = state.run
    if run.placed < len(state.initial):
        receive(state, new_customer(state, state.initial[run.placed]), False)
    elif run.placed == len(state.initial):
        settle(state)
    else:
        wind(state, run.placed - len(state.initial))
    run.placed += 1
    if run.placed > len(state.initial) + run.clocks:
        run.phase = RUNNING


@part
def _end(state: State) -> None:
    run = state.run
    show_levels(state)
    if not run.is_steady:
        mark(state)
    run.waiting += run.present
    run.row, run.phase = run.row + 1, EMPTYING
    for stream in state.streams:
        stream.most = max(stream.most, stream.passed + stream.used)
        run.draws += stream.passed + stream.used
        stream.passed = stream.used = 0


@compiled()
def sort_entries(entries: np.ndarray, series: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows in order of their series, and where those of each series start."""
    edges, order = np.zeros(series + 2, np.int64), np.empty(len(entries), np.uint32)
    for row in range(len(entries)):
        edges[int(entries[row, SERIES]) + 2] += 1
    for at in range(2, len(edges)):
        edges[at] += edges[at - 1]
    for row in range(len(entries)):
        own = int(entries[row, SERIES]) + 1
        order[edges[own]] = row
        edges[own] += 1
    return order, edges[:-1]


@compiled()
def gather(entries: np.ndarray, rows: np.ndarray, fields: np.ndarray, out: np.ndarray) -> None:
    """`out[field, row]`, a block of rows at a time so that they stay in the cache."""
    for start in range(0, len(rows), 256):
        block = rows[start : start + 256]
        for at in range(len(fields)):
            own, field = out[at, start:], np.uint32(fields[at])
            for k in range(len(block)):
                own[k] = entries[block[k], field] if field else 0.0
