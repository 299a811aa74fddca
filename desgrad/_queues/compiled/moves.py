"""Customers coming to stations and leaving them."""

from typing import Any

import numpy as np

from desgrad._compiling.parts import inlined, part
from desgrad._queues.compiled.lists import append, remove
from desgrad._queues.compiled.meters import WHOLE, count, observe, wants
from desgrad._queues.compiled.service import start_services
from desgrad._queues.compiled.state import (
    ARRIVED,
    DELAY,
    DUE,
    ENTERED,
    LOSS,
    NONE,
    NOW,
    NUMBER,
    RENEGE,
    SOJOURN,
    THROUGHPUT,
    WAIT,
    WAITED,
    WAITED_HERE,
    ZERO,
    Deadlock,
    Enough,
    OutOfRoom,
    State,
)
from desgrad._queues.compiled.timers import set_timer
from desgrad._queues.compiled.times import add, copy, draw, next_number, pick, time_of


@inlined
def new_customer(state: State, visit: int) -> int:
    run, slot = state.run, state.run.free
    if not run.spare_slots:
        raise OutOfRoom
    if slot == NONE:
        slot = run.fresh
        run.fresh += 1
    else:
        run.free = state.slots[slot].after
    run.spare_slots -= 1
    run.present += 1
    run.arrived += 1
    state.slots[slot].visit, state.slots[slot].in_heap = visit, 0
    count(state, NUMBER, state.visits[visit].kind, WHOLE, 1.0)
    _begin_stay(state, slot)
    return slot


@inlined
def _begin_stay(state: State, slot: int) -> None:
    copy(state, time_of(slot, ENTERED), NOW)
    if wants(state, WAIT):
        copy(state, time_of(slot, WAITED), ZERO)


@inlined
def _leave_the_network(state: State, slot: int, visit: Any) -> None:
    """The slot keeps its times until the next arrival."""
    run = state.run
    state.slots[slot].after, run.free = run.free, slot
    run.spare_slots += 1
    run.present -= 1
    count(state, NUMBER, visit.kind, WHOLE, -1.0)


@inlined
def follow(state: State, which: int) -> int:
    route = state.routes[which]
    if route.is_shortest:
        return _shortest(state, route)
    if route.stream == NONE:
        return state.outcomes[route.first].target
    return pick(state, which)


@inlined
def _crowding(state: State, outcome: int) -> tuple[bool, float, int]:
    desk = state.desks[state.visits[state.outcomes[outcome].target].desk]
    ahead = max(0.0, desk.present + 1 - desk.servers)
    is_open = desk.servers != 0 and not desk.is_down
    return desk.present >= desk.capacity, ahead if is_open else np.inf, desk.present


@part
def _shortest(state: State, route: Any) -> int:
    least, tied = (True, np.inf, 2**62), 0
    for at in range(route.first, route.last + 1):
        own = _crowding(state, at)
        if own < least:
            least, tied = own, 0
        tied += own == least
    at, left = route.first - 1, int(next_number(state, route.stream) * tied)
    while left >= 0:
        at += 1
        left -= _crowding(state, at) == least
    return state.outcomes[at].target


@part
def receive(state: State, slot: int, may_be_lost: bool) -> None:
    visit = state.visits[state.slots[slot].visit]
    desk = state.desks[visit.desk]
    if state.run.by_station:
        copy(state, time_of(slot, ARRIVED), NOW)
    if may_be_lost and (desk.present >= desk.capacity or _balks(state, desk, visit)):
        _lose(state, slot)
    else:
        _join(state, slot, desk, visit)


@inlined
def _balks(state: State, desk: Any, visit: Any) -> bool:
    if not visit.chances:
        return False
    return pick(state, visit.balking + min(desk.present, visit.chances - 1)) == 1


@inlined
def _join(state: State, slot: int, desk: Any, visit: Any) -> None:
    desk.present += 1
    desk.waiting += 1
    count(state, NUMBER, visit.scope, desk.scope, 1.0)
    if wants(state, WAIT):
        add(state, time_of(slot, WAITED_HERE), ZERO, -1.0, NOW)
    state.slots[slot].has_work = False
    append(state, visit.line, slot)
    if desk.most > 1:
        _note_change(state, visit.desk)
    else:
        start_services(state, desk)
    if visit.patience != NONE:
        is_waiting = not state.slots[slot].has_work
        draw(state, visit.patience, time_of(slot, DUE) if is_waiting else DELAY)
        if is_waiting:
            desk.impatient += 1
            set_timer(state, slot, RENEGE)


@inlined
def _counts(state: State) -> bool:
    return state.times[NOW] >= state.run.warmup_time


@part
def _lose(state: State, slot: int) -> None:
    visit = state.visits[state.slots[slot].visit]
    visit.lost += _counts(state)
    _leave_the_network(state, slot, visit)
    here = state.desks[visit.desk].scope
    observe(state, LOSS, visit.scope, here, 1.0, ZERO, time_of(slot, ARRIVED))
    observe(state, LOSS, visit.kind, WHOLE, 1.0, ZERO, time_of(slot, ENTERED))


@inlined
def renege(state: State, slot: int) -> None:
    visit = state.visits[state.slots[slot].visit]
    remove(state, slot)
    state.desks[visit.desk].waiting -= 1
    state.desks[visit.desk].impatient -= 1
    _vacate(state, visit)
    _lose(state, slot)


@inlined
def _vacate(state: State, visit: Any) -> None:
    state.desks[visit.desk].present -= 1
    count(state, NUMBER, visit.scope, state.desks[visit.desk].scope, -1.0)
    _note_change(state, visit.desk)


@inlined
def move_on(state: State, slot: int) -> bool:
    customer = state.slots[slot]
    visit = state.visits[customer.visit]
    customer.heading_for = follow(state, visit.route)
    there = state.visits[customer.heading_for].desk
    desk = state.desks[there]
    if there == visit.desk or not desk.blocks or desk.present < desk.capacity:
        _release(state, slot)
        return True
    append(state, state.desks[visit.desk].blocked, slot)
    customer.next_knocking = NONE
    if desk.first_knocking == NONE:
        desk.first_knocking = slot
    else:
        state.slots[desk.last_knocking].next_knocking = slot
    desk.last_knocking = slot
    return False


@part
def _release(state: State, slot: int) -> None:
    customer = state.slots[slot]
    visit, next_visit = state.visits[customer.visit], state.visits[customer.heading_for]
    desk = state.desks[visit.desk]
    visit.served += _counts(state)
    desk.taken -= customer.mate == slot
    state.slots[customer.other_mate].mate = customer.mate
    state.slots[customer.mate].other_mate = customer.other_mate
    if wants(state, WAIT):
        add(state, time_of(slot, WAITED), time_of(slot, WAITED), 1.0, time_of(slot, WAITED_HERE))
    if state.run.by_station:
        _observe_stay(
            state, visit.scope, desk.scope, time_of(slot, WAITED_HERE), time_of(slot, ARRIVED)
        )
    _vacate(state, visit)
    if customer.heading_for == NONE or next_visit.is_home:
        _finish(state, slot, visit)
    if customer.heading_for != NONE:
        if next_visit.kind != visit.kind:
            count(state, NUMBER, visit.kind, WHOLE, -1.0)
            count(state, NUMBER, next_visit.kind, WHOLE, 1.0)
        customer.visit = customer.heading_for
        receive(state, slot, True)


@inlined
def _observe_stay(state: State, own: int, shared: int, waited: int, since: int) -> None:
    count(state, THROUGHPUT, own, shared, 1.0)
    observe(state, LOSS, own, shared, 0.0, ZERO, since)
    observe(state, WAIT, own, shared, 0.0, waited, since)
    add(state, DELAY, NOW, -1.0, since)
    observe(state, SOJOURN, own, shared, 0.0, DELAY, since)


@inlined
def _finish(state: State, slot: int, visit: Any) -> None:
    if state.slots[slot].heading_for == NONE:
        _leave_the_network(state, slot, visit)
    _observe_stay(state, visit.kind, WHOLE, time_of(slot, WAITED), time_of(slot, ENTERED))
    visit.finished += _counts(state)
    state.run.counted += 1
    if state.run.counted == state.run.target:
        raise Enough
    _begin_stay(state, slot)


@inlined
def _note_change(state: State, which: int) -> None:
    run, desk = state.run, state.desks[which]
    if not desk.is_changed:
        desk.is_changed, desk.next_changed = True, NONE
        if run.first_changed == NONE:
            run.first_changed = which
        else:
            state.desks[run.last_changed].next_changed = which
        run.last_changed = which


@inlined
def settle(state: State) -> None:
    while state.run.first_changed != NONE:
        desk = state.desks[state.run.first_changed]
        state.run.first_changed, desk.is_changed = desk.next_changed, False
        dispatch(state, desk)


@part
def dispatch(state: State, desk: Any) -> None:
    if desk.most == 1:
        start_services(state, desk)
    while desk.first_knocking != NONE and desk.present < desk.capacity:
        slot = desk.first_knocking
        desk.first_knocking = state.slots[slot].next_knocking
        remove(state, slot)
        _release(state, slot)
    if desk.most > 1:
        start_services(state, desk)


@inlined
def _can_move(state: State, desk: Any) -> bool:
    may_start = desk.taken < desk.most_servers and desk.waiting >= desk.fewest
    return state.lists[desk.serving].length > 0 or may_start or desk.impatient > 0


@part
def refuse_deadlock(state: State, which: int) -> None:
    if not state.lists[state.desks[which].blocked].length:
        return
    stuck, found, seen = state.stuck, 1, 0
    stuck[0], state.desks[which].is_stuck = which, True
    while not _can_move(state, state.desks[stuck[seen]]):
        slot = state.lists[state.desks[stuck[seen]].blocked].first
        while slot != NONE:
            there = state.visits[state.slots[slot].heading_for].desk
            if not state.desks[there].is_stuck:
                stuck[found], state.desks[there].is_stuck, found = there, True, found + 1
            slot = state.slots[slot].after
        seen += 1
        if seen == found:
            state.run.stuck = found
            raise Deadlock
    for at in range(found):
        state.desks[stuck[at]].is_stuck = False
