"""Arithmetic on times with their derivatives, and draws with their scores."""

from typing import Any

from desgrad._compiling.parts import inlined, part
from desgrad._queues.compiled.state import NONE, TIMES_A_SLOT, ZERO, OutOfRoom, State


@inlined
def time_of(slot: int, which: int) -> int:
    return slot * TIMES_A_SLOT + which


@inlined
def add(state: State, out: int, first: int, factor: float, second: int) -> None:
    """out = first + factor × second."""
    state.times[out, 0] = state.times[first, 0] + factor * state.times[second, 0]
    if state.run.width:
        _add_slopes(state, out, first, factor, second)


@part
def _add_slopes(state: State, out: int, first: int, factor: float, second: int) -> None:
    sums, firsts, seconds = state.times[out], state.times[first], state.times[second]
    for k in range(1, len(sums)):
        sums[k] = firsts[k] + factor * seconds[k]


@inlined
def copy(state: State, out: int, time: int) -> None:
    add(state, out, time, 0.0, ZERO)


@inlined
def not_below_zero(state: State, time: int) -> None:
    if state.times[time, 0] < 0:
        copy(state, time, ZERO)


@inlined
def add_sum(state: State, vector: Any, which: int, factor: float) -> None:
    for at in range(state.sums[which], state.sums[which + 1]):
        vector[state.columns[at]] += factor * state.amounts[at]


@inlined
def next_number(state: State, which: int) -> float:
    """Of a stream whose numbers have no derivatives, and no scores of their own."""
    return state.draws[_take(state, state.streams[which])]


@inlined
def _take(state: State, stream: Any) -> int:
    if stream.is_fixed:
        return stream.start
    if stream.used + state.run.margin >= stream.length:
        state.run.is_low = True
        if stream.used == stream.length:
            raise OutOfRoom
    stream.used += 1
    return stream.start + state.run.row * stream.length + stream.used - 1


@inlined
def draw(state: State, which: int, out: int) -> None:
    stream = state.streams[which]
    at = _take(state, stream)
    copy(state, out, ZERO)
    state.times[out, 0] = state.draws[at]
    if stream.fields > 1:
        _tag(state, stream, at, out)


@part
def _tag(state: State, stream: Any, at: int, out: int) -> None:
    for field in range(1, stream.fields):
        column, amount = state.stream_columns[stream.columns + field], state.draws[at + field * stream.stride]
        if field <= stream.slopes:
            state.times[out, column] += amount
        else:
            state.scores[0, column] += amount


@part
def pick(state: State, which: int) -> int:
    """The target of one of a route's outcomes, by their probabilities."""
    route = state.routes[which]
    at, outcomes = route.first, state.outcomes
    if route.stream != NONE:
        bound = next_number(state, route.stream) * outcomes[route.last].bound
        while at < route.last and outcomes[at].bound <= bound:
            at += 1
        if state.run.scores:
            add_sum(state, state.scores[0], outcomes[at].scores, 1.0)
    return outcomes[at].target
