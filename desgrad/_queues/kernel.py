"""The event loop of a single-class FIFO network in compiled code. It follows `definition.py`.

A time is a vector: its value and then its derivatives. The loop records one output, and hands
control back whenever it needs more draws or more room.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from desgrad._compiling import compiled

SOJOURN, WAIT, LOSS, NUMBER, UTILISATION, THROUGHPUT = range(6)
DONE, NEEDS_DRAWS, NEEDS_CUSTOMERS, IS_FULL, RAN_DRY = range(5)
ANYWHERE = NOWHERE = NOBODY = -1
# The counters that last from one call to the next.
PLACED, PENDING, FREE, FRESH, PRESENT, COUNTED, UNIT, EVENTS, ROWS, MARKS, ROW, BEGUN = range(12)
COUNTERS = 12


class Network(NamedTuple):
    """Places are the stations and then the sources. Streams are numbered as in `Draws`."""

    servers: np.ndarray
    capacity: np.ndarray
    timing: np.ndarray  # by place: the stream of its service times or of its gaps
    routing: np.ndarray  # by place: the stream of its next stations, or NOWHERE
    onward: np.ndarray  # by place: the next station if there is no stream
    initial: np.ndarray  # the station of each customer present at the start
    clocks: int  # the sources that have a clock of their own
    pooling: int  # the stream that picks the source, or NOWHERE
    home: int
    regenerates: bool
    finite_servers: float


class Draws(NamedTuple):
    buffer: np.ndarray  # by stream, field, replication and position; field 0 is the draw
    used: np.ndarray  # by stream
    slopes: np.ndarray  # by stream: how many fields are slopes; scores follow them
    fields: np.ndarray
    columns: np.ndarray  # by stream and field: where it goes in a time or in the scores


class State(NamedTuple):
    counters: np.ndarray
    level: np.ndarray
    now: np.ndarray
    scores: np.ndarray
    scores_at_mark: np.ndarray
    present: np.ndarray  # by station, as are the next three
    busy: np.ndarray
    first: np.ndarray
    last: np.ndarray
    heap: np.ndarray  # from here on by slot: the sources' clocks, and then the customers
    due: np.ndarray
    tally: np.ndarray  # the wanted wait or sojourn so far, less the time at which it resumed
    behind: np.ndarray
    where: np.ndarray
    ticket: np.ndarray  # so that simultaneous events keep their order


class Entries(NamedTuple):
    tagged: np.ndarray  # an observation's value, or the time of a level's step
    plain: np.ndarray  # and the other of the two
    scores: np.ndarray
    units: np.ndarray
    mark_times: np.ndarray
    mark_scores: np.ndarray


def advance(
    net: Network, draws: Draws, state: State, out: Entries, *watch_and_limits: float
) -> int:
    """Run one replication on, until a time or a count of sojourns, and say why it stopped."""
    # Numba drops a last store into an array taken from a tuple, so these go in one by one.
    return _advance(net, draws, *state, draws.used, *out, *watch_and_limits)


@compiled(error_model="numpy", _nrt=False)
def _advance(
    net: Network,
    draws: Draws,
    counters: np.ndarray,
    level: np.ndarray,
    now: np.ndarray,
    scores: np.ndarray,
    scores_at_mark: np.ndarray,
    present: np.ndarray,
    busy: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    heap: np.ndarray,
    due: np.ndarray,
    tally: np.ndarray,
    behind: np.ndarray,
    where: np.ndarray,
    ticket: np.ndarray,
    used: np.ndarray,
    tagged: np.ndarray,
    plain: np.ndarray,
    scored: np.ndarray,
    units: np.ndarray,
    mark_times: np.ndarray,
    mark_scores: np.ndarray,
    measure: int,
    watched: int,
    until: float,
    target: int,
) -> int:
    buffer, _, slopes, fields, columns = draws
    servers, capacity, timing, routing, onward, initial = net[:6]
    width, stations, row = len(now), len(present), counters[ROW]
    is_level, overall = measure >= NUMBER, watched == ANYWHERE
    status = DONE

    def note() -> None:
        at = counters[ROWS]
        for k in range(len(scores)):
            scored[k, at] = scores[k]
        units[at] = counters[UNIT]
        counters[ROWS] = at + 1

    def step(change: float) -> None:
        level[0] += change
        for k in range(width):
            tagged[k, counters[ROWS]] = now[k]
        plain[counters[ROWS]] = level[0]
        note()

    def observe(outcome: float, customer: int, running: float) -> None:
        for k in range(width):
            tagged[k, counters[ROWS]] = tally[customer, k] + running * now[k]
        tagged[0, counters[ROWS]] += outcome
        plain[counters[ROWS]] = now[0]
        note()

    def run_tally(customer: int, keep: float, sign: float) -> None:
        for k in range(width):
            tally[customer, k] = keep * tally[customer, k] + sign * now[k]

    def draw(stream: int) -> float:
        at = used[stream]
        for field in range(1 + slopes[stream], fields[stream]):
            scores[columns[stream, field]] += buffer[stream, field, row, at]
        used[stream] = at + 1
        return buffer[stream, 0, row, at]

    def is_before(a: int, b: int) -> bool:
        return due[a, 0] < due[b, 0] or (due[a, 0] == due[b, 0] and ticket[a] < ticket[b])

    def schedule(slot: int, stream: int) -> bool:
        """Says whether the stream is nearly used up."""
        for k in range(width):
            due[slot, k] = now[k]
        for field in range(1, 1 + slopes[stream]):
            due[slot, columns[stream, field]] += buffer[stream, field, row, used[stream]]
        due[slot, 0] += draw(stream)
        counters[EVENTS] += 1
        ticket[slot], at = counters[EVENTS], counters[PENDING]
        counters[PENDING] += 1
        while at and is_before(slot, heap[(at - 1) >> 1]):
            heap[at] = heap[(at - 1) >> 1]
            at = (at - 1) >> 1
        heap[at] = slot
        return used[stream] > buffer.shape[3] - 3

    def pop() -> None:
        counters[PENDING] -= 1
        size, at = counters[PENDING], 0
        while 2 * at + 1 < size:
            child = 2 * at + 1
            if child + 1 < size and is_before(heap[child + 1], heap[child]):
                child += 1
            if not is_before(heap[child], heap[size]):
                break
            heap[at] = heap[child]
            at = child
        heap[at] = heap[size]

    def leave(customer: int) -> None:
        behind[customer], counters[FREE] = counters[FREE], customer
        counters[PRESENT] -= 1
        if measure == NUMBER and overall:
            step(-1.0)

    def work(station: int | np.int64, change: int) -> None:
        busy[station] += change
        if measure == UTILISATION and (watched == station or overall) and servers[station] < np.inf:
            step(change)

    low = False
    if not counters[BEGUN]:
        counters[BEGUN] = 1
        if is_level:
            step(0.0)
    while True:
        if low:
            return NEEDS_DRAWS
        if counters[ROWS] > len(plain) - 5 or counters[MARKS] == len(mark_times):
            return IS_FULL
        if counters[FREE] == NOBODY and counters[FRESH] == len(behind):
            return NEEDS_CUSTOMERS

        clock = left = customer = NOBODY
        placed = counters[PLACED]
        if placed < len(initial) + net.clocks:
            counters[PLACED] += 1
            if placed >= len(initial):
                low = schedule(placed - len(initial), timing[stations + placed - len(initial)])
                continue
            station = initial[placed]
        else:
            if not counters[PENDING] and until == np.inf:
                status = RAN_DRY
                break
            if not counters[PENDING] or due[heap[0], 0] >= until:
                for k in range(width):
                    now[k] = 0.0
                now[0] = until
                break
            slot = heap[0]
            pop()
            for k in range(width):
                now[k] = due[slot, k]
            if slot < net.clocks:
                clock, place = slot, stations + slot
                if net.regenerates and not counters[PRESENT]:
                    # As in Environment.regenerate, a cycle's score starts one mark earlier.
                    mark_times[counters[MARKS]] = now[0]
                    for k in range(len(scores)):
                        mark_scores[k, counters[MARKS]] = scores_at_mark[k]
                        scores_at_mark[k] = scores[k]
                    counters[MARKS] += 1
                    counters[UNIT] += 1
                if net.pooling != NOWHERE:
                    place = stations + int(draw(net.pooling))
            else:
                customer = slot
                place = left = where[slot]
            station = onward[place]
            if routing[place] != NOWHERE:
                station = int(draw(routing[place]))
                low = used[routing[place]] > buffer.shape[3] - 3

        if customer == NOBODY:
            if counters[FREE] != NOBODY:
                customer = counters[FREE]
                counters[FREE] = behind[customer]
            else:
                customer = counters[FRESH]
                counters[FRESH] += 1
            counters[PRESENT] += 1
            run_tally(customer, 0.0, -1.0 if measure == SOJOURN and overall else 0.0)
            if measure == NUMBER and overall:
                step(1.0)
        else:
            work(left, -1)
            present[left] -= 1
            if watched == left and is_level:
                if measure != UTILISATION:
                    step(1.0 if measure == THROUGHPUT else -1.0)
            elif watched == left:
                observe(0.0, customer, 1.0 if measure == SOJOURN else 0.0)
                run_tally(customer, 0.0, 0.0)
            if station == NOWHERE or station == net.home:
                if station == NOWHERE:
                    leave(customer)
                if overall and measure == THROUGHPUT:
                    step(1.0)
                elif overall and not is_level:
                    observe(0.0, customer, 1.0 if measure == SOJOURN else 0.0)
                    run_tally(customer, 0.0, -1.0 if measure == SOJOURN else 0.0)
                counters[COUNTED] += 1
                if counters[COUNTED] >= target:
                    break

        if station != NOWHERE and present[station] >= capacity[station]:
            leave(customer)
            if measure == LOSS and (overall or watched == station):
                observe(1.0, customer, 0.0)
            station = NOWHERE
        elif station != NOWHERE:
            present[station] += 1
            if measure == NUMBER and watched == station:
                step(1.0)
            if (measure == WAIT and overall) or (measure <= WAIT and watched == station):
                run_tally(customer, 1.0, -1.0)
            where[customer], behind[customer] = station, NOBODY
            if first[station] == NOBODY:
                first[station] = customer
            else:
                behind[last[station]] = customer
            last[station] = customer

        for at in (np.int64(station), np.int64(left)):
            if at != NOWHERE and first[at] != NOBODY and busy[at] < servers[at]:
                served = first[at]
                first[at] = behind[served]
                if measure == WAIT and (overall or watched == at):
                    run_tally(served, 1.0, 1.0)
                low |= schedule(served, timing[at])
                work(at, 1)
        if clock != NOBODY:
            low |= schedule(clock, timing[stations + clock])

    if is_level:
        step(0.0)
    return status


@compiled(_nrt=False)
def begin(state: State, draws: Draws, clocks: int) -> None:
    """Empty the network for a new replication."""
    for counter in (PLACED, PENDING, PRESENT, BEGUN):
        state.counters[counter] = 0
    state.counters[FREE], state.counters[FRESH], state.level[0] = NOBODY, clocks, 0.0
    for station in range(len(state.present)):
        state.present[station], state.busy[station], state.first[station] = 0, 0, NOBODY
    for vector in (state.now, state.scores, state.scores_at_mark):
        for k in range(len(vector)):
            vector[k] = 0.0
    for stream in range(len(draws.used)):
        draws.used[stream] = 0
