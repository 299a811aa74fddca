"""What happens when each kind of timer rings. Clock k has slot k."""

from typing import Any

import numpy as np

from desgrad._compiling.parts import inlined, part
from desgrad._queues.compiled.meters import if_finite, regenerate, report_work, staff
from desgrad._queues.compiled.moves import (
    dispatch,
    follow,
    move_on,
    new_customer,
    receive,
    refuse_deadlock,
    renege,
    settle,
)
from desgrad._queues.compiled.service import stop, suspend, work_on
from desgrad._queues.compiled.state import (
    ARRIVE,
    BREAK_DOWN,
    COMPLETE,
    DELAY,
    DUE,
    END,
    NEXT_SHIFT,
    NONE,
    NOW,
    RENEGE,
    REPAIR,
    ZERO,
    State,
)
from desgrad._queues.compiled.timers import cancel, set_timer
from desgrad._queues.compiled.times import add, add_sum, copy, draw, next_number, pick, time_of
from desgrad._queues.parts import ARRIVALS, SHIFTS


@inlined
def happen(state: State, slot: int) -> None:
    action = state.slots[slot].action
    if action == COMPLETE:
        _complete(state, slot)
    elif action == ARRIVE:
        _arrive(state, slot)
    elif action == RENEGE:
        renege(state, slot)
    elif action == BREAK_DOWN:
        _break_down(state, slot)
    elif action == REPAIR:
        _repair(state, slot)
    else:
        clock = state.clocks[slot]
        clock.phase = (clock.phase + 1) % clock.shifts
        clock.day += clock.phase == 0
        wind(state, slot)
    settle(state)
    if state.run.pending <= state.run.breakdowns:
        _end_if_idle(state)


@part
def wind(state: State, slot: int) -> None:
    """Set a clock going, at the start of a replication or of a shift."""
    clock = state.clocks[slot]
    if clock.role == ARRIVALS:
        _await_arrival(state, slot)
    elif clock.role == SHIFTS:
        desk = state.desks[clock.desk]
        set_servers(state, desk, _shift(state, clock).level)
        dispatch(state, desk)
        _await_end_of_shift(state, slot)
    else:
        draw(state, state.desks[clock.desk].up, time_of(slot, DUE))
        set_timer(state, slot, BREAK_DOWN)


@part
def set_servers(state: State, desk: Any, servers: float) -> None:
    staff(state, desk, if_finite(servers) - if_finite(desk.servers))
    desk.servers = servers
    desk.was_staffed |= if_finite(servers) > 0
    report_work(state, desk)


@inlined
def _shift(state: State, clock: Any) -> Any:
    return state.shifts[clock.first_shift + clock.phase]


@inlined
def _end_of_shift(state: State, clock: Any) -> float:
    shift = _shift(state, clock)
    return shift.end + clock.day * shift.period if clock.day else shift.end


@part
def _await_end_of_shift(state: State, slot: int) -> None:
    clock = state.clocks[slot]
    end = _end_of_shift(state, clock)
    if end < np.inf:
        copy(state, END, ZERO)
        state.times[END] = end
        add_sum(state, state.slopes[END], _shift(state, clock).ends, 1.0)
        add_sum(state, state.slopes[END], _shift(state, clock).periods, float(clock.day))
        add(state, DELAY, END, -1.0, NOW)
        add(state, time_of(slot, DUE), NOW, 1.0, DELAY if state.times[DELAY] >= 0 else ZERO)
        set_timer(state, slot, NEXT_SHIFT)


@part
def _await_arrival(state: State, slot: int) -> None:
    clock = state.clocks[slot]
    gaps = state.sources[clock.source].gaps
    if not clock.shifts:
        draw(state, gaps, time_of(slot, DUE))
    elif not _draws_within_shift(state, clock, gaps, time_of(slot, DUE)):
        _await_end_of_shift(state, slot)
        return
    set_timer(state, slot, ARRIVE)


@inlined
def _draws_within_shift(state: State, clock: Any, gaps: int, due: int) -> bool:
    """The stream has exponential times of mean 1, and a shift's level is its mean gap."""
    shift = _shift(state, clock)
    if shift.level == np.inf:
        return False
    standard = next_number(state, gaps)
    copy(state, due, NOW)
    state.times[due] += shift.level * standard
    add_sum(state, state.slopes[due], shift.slopes, standard)
    add_sum(state, state.scores[0], shift.scores, standard - 1)
    return state.times[due] < _end_of_shift(state, clock)


@inlined
def _arrive(state: State, slot: int) -> None:
    if state.run.regenerates and not state.run.present:
        regenerate(state)
    source = state.sources[state.clocks[slot].source]
    if state.routes[NONE].stream != NONE:
        source = state.sources[pick(state, NONE)]
    for _ in range(1 if source.batch == NONE else int(draw(state, source.batch, DELAY))):
        receive(state, new_customer(state, follow(state, source.route)), True)
    settle(state)
    _await_arrival(state, slot)


@inlined
def _complete(state: State, first: int) -> None:
    which = state.visits[state.slots[first].visit].desk
    slot, is_blocked = first, False
    stop(state, state.desks[which], first)
    for _ in range(state.slots[first].size):
        following = state.slots[slot].mate
        is_blocked |= not move_on(state, slot)
        slot = following
    if is_blocked:
        settle(state)
        refuse_deadlock(state, which)


@part
def _break_down(state: State, slot: int) -> None:
    desk = state.desks[state.clocks[slot].desk]
    desk.is_down, state.clocks[slot].phase = True, 1
    served = state.lists[desk.serving].first
    while served != NONE:
        suspend(state, served)
        served = state.slots[served].after
    report_work(state, desk)
    draw(state, desk.repair, time_of(slot, DUE))
    set_timer(state, slot, REPAIR)


@part
def _repair(state: State, slot: int) -> None:
    desk = state.desks[state.clocks[slot].desk]
    desk.is_down, state.clocks[slot].phase = False, 0
    served = state.lists[desk.serving].first
    while served != NONE:
        work_on(state, served)
        served = state.slots[served].after
    report_work(state, desk)
    dispatch(state, desk)
    wind(state, slot)


@part
def _end_if_idle(state: State) -> None:
    """The clocks of breakdowns come last."""
    breakdowns = range(1 + state.run.clocks - state.run.breakdowns, 1 + state.run.clocks)
    for slot in breakdowns:
        desk = state.desks[state.clocks[slot].desk]
        if desk.is_down and desk.present:
            return
    for slot in breakdowns:
        cancel(state, slot)
