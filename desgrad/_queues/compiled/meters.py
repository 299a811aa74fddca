"""Entries for the outputs that are wanted, and for regenerations and snapshots.

A scope is the whole network (0), a class (from 1), a station, or a class at a station.
"""

from typing import Any

from desgrad._compiling.parts import inlined, part
from desgrad._queues.compiled.state import (
    DUE,
    ENTERED,
    FIRST_OUTPUT,
    MARKS,
    NONE,
    NOW,
    ON_THE_CLOCK,
    SERIES,
    SNAPSHOTS,
    STAMP,
    TAGS,
    TIME,
    UNIT,
    UTILISATION,
    VALUE,
    WAITED,
    ZERO,
    OutOfRoom,
    State,
    as_row,
)
from desgrad._queues.compiled.times import add, copy, time_of
from desgrad._queues.fact_keys import UNSEEN

WHOLE = 0  # the scope
_ALL_SERVERS = 1  # the duty


@part
def _enter(state: State, series: int, value: float, time: float, tagged: int, stamp: int) -> None:
    """The derivatives of `tagged` are those of an observation's value, or of a level's time."""
    run, times, slopes = state.run, state.times, state.slopes
    if run.entries == len(state.entries):
        raise OutOfRoom
    entry = state.entries[as_row(run.entries)]
    run.entries += 1
    entry[SERIES], entry[VALUE], entry[TIME] = series, value, time
    entry[STAMP], entry[UNIT] = times[stamp], run.unit
    width = run.width
    for k in range(width):
        entry[TAGS + k], entry[TAGS + width + k] = slopes[tagged, k], slopes[stamp, k]
    for k in range(run.scores):
        entry[TAGS + 2 * width + k] = state.scores[0, k]


@inlined
def wants(state: State, measure: int) -> bool:
    """In any scope."""
    return bool(state.run.measures >> measure & 1)


@inlined
def observe(
    state: State, measure: int, own: int, shared: int, outcome: float, time: int, since: int
) -> None:
    """`outcome` plus a time, in the scope of a class and in the one that all classes share."""
    if wants(state, measure):
        value, now = outcome + state.times[time], state.times[NOW]
        if state.wanted[own, measure] != NONE:
            _enter(state, state.wanted[own, measure], value, now, time, since)
        if state.wanted[shared, measure] != NONE:
            _enter(state, state.wanted[shared, measure], value, now, time, since)


@inlined
def count(state: State, measure: int, own: int, shared: int, change: float) -> None:
    if wants(state, measure):
        if state.wanted[own, measure] != NONE:
            show(state, state.wanted[own, measure], change)
        if state.wanted[shared, measure] != NONE:
            show(state, state.wanted[shared, measure], change)


@part
def show(state: State, output: int, change: float) -> None:
    """Change a level, and enter it."""
    own, time = state.outputs[output], NOW
    own.level += change
    level = own.level
    if own.duty != NONE:
        duty = state.duties[own.duty]
        level = min(max(level / duty.on_duty, 0.0), 1.0) if duty.on_duty else 0.0
        if state.run.on_duty_clocks:
            time = ON_THE_CLOCK
            _read_duty_clock(state, duty)
    _enter(state, output, level, state.times[time], time, NOW)


@part
def show_levels(state: State) -> None:
    for output in range(FIRST_OUTPUT, len(state.outputs)):
        if state.outputs[output].is_level:
            show(state, output, 0.0)


@part
def _read_duty_clock(state: State, duty: Any) -> None:
    """Its slot has the time of the last change of staff as ENTERED, and its reading as WAITED."""
    add(state, ON_THE_CLOCK, NOW, -1.0, time_of(duty.slot, ENTERED))
    add(state, ON_THE_CLOCK, time_of(duty.slot, WAITED), duty.on_duty / duty.usual, ON_THE_CLOCK)


@part
def staff(state: State, desk: Any, change: float) -> None:
    """Servers come on duty, or go off."""
    if desk.duty != NONE and wants(state, UTILISATION):
        for which in as_row(desk.duty), as_row(_ALL_SERVERS):
            duty = state.duties[which]
            _read_duty_clock(state, duty)
            copy(state, time_of(duty.slot, WAITED), ON_THE_CLOCK)
            copy(state, time_of(duty.slot, ENTERED), NOW)
            duty.on_duty += change
            for output in range(duty.first_output, duty.last_output):
                show(state, output, 0.0)


@inlined
def report_work(state: State, desk: Any) -> None:
    if wants(state, UTILISATION) and desk.duty != NONE:
        _report_work(state, desk)


@part
def _report_work(state: State, desk: Any) -> None:
    serving, on_duty = state.lists[desk.serving].length, 0.0
    if serving and not desk.is_down:
        on_duty = min(1.0, if_finite(desk.servers) / serving)
    for at in range(desk.first_visit, desk.last_visit):
        visit = state.visits[at]
        change = visit.in_service * on_duty - visit.working
        if change:
            visit.working = visit.in_service * on_duty
            count(state, UTILISATION, visit.scope, desk.scope, change)
            count(state, UTILISATION, visit.kind, WHOLE, change)


@inlined
def if_finite(servers: float) -> float:
    return servers if servers - servers == 0 else 0.0


@part
def mark(state: State) -> None:
    _enter(state, MARKS, 0.0, state.times[NOW], ZERO, NOW)


@part
def regenerate(state: State) -> None:
    """As in `Environment.regenerate`, a cycle's score starts one mark earlier."""
    run = state.run
    run.unit += 1
    if run.scores:
        mark(state)
        for k in range(run.scores):
            state.entries[run.entries - 1, TAGS + 2 * run.width + k] = state.scores[1, k]
            state.scores[1, k] = state.scores[0, k]


@inlined
def _note(state: State, key: int, amount: float) -> None:
    fact = state.facts[as_row(state.run.facts)]
    fact[0], fact[1] = key, amount
    state.run.facts += 1


@part
def take_snapshot(state: State) -> None:
    """There is room for two facts a slot."""
    run, times, now, before = state.run, state.times, state.times[NOW], state.run.facts
    for slot in range(1, 1 + run.clocks):
        key = state.clock_keys[state.clocks[slot].first_key + state.clocks[slot].phase]
        if state.slots[slot].in_heap and key != UNSEEN:
            _note(state, key, times[time_of(slot, DUE)] - now)
    for at in range(len(state.desks)):
        desk = state.desks[at]
        for which in range(desk.serving, desk.last_line):
            slot = state.lists[which].first
            while slot != NONE:
                customer = state.slots[slot]
                keys = state.visits[customer.visit].keys[int(which >= desk.first_line)]
                _note(state, keys[0], now - times[time_of(slot, ENTERED)])
                if customer.in_heap:
                    _note(state, keys[1], times[time_of(slot, DUE)] - now)
                slot = customer.after
    _enter(state, SNAPSHOTS, float(run.facts - before), now, ZERO, NOW)
    run.events_left = max(run.events_a_slice, run.facts - before)
