"""Arithmetic on times with their derivatives, and draws with their scores."""

from typing import Any

import numpy as np

from desgrad._compiling.parts import inlined, part
from desgrad._queues.compiled.state import NOW, TIMES_A_SLOT, OutOfRoom, State


@inlined
def time_of(slot: int, which: int) -> int:
    return slot * TIMES_A_SLOT + which


@inlined
def add(state: State, out: int, first: int, factor: float, second: int) -> None:
    """out = first + factor × second."""
    state.times[out] = state.times[first] + factor * state.times[second]
    slopes = state.slopes
    for k in range(state.run.width):
        slopes[out, k] = slopes[first, k] + factor * slopes[second, k]


@inlined
def copy(state: State, out: int, time: int) -> None:
    state.times[out] = state.times[time]
    for k in range(state.run.width):
        state.slopes[out, k] = state.slopes[time, k]


@inlined
def add_sum(state: State, vector: Any, which: int, factor: float) -> None:
    for at in range(state.sums[which], state.sums[which + 1]):
        vector[state.columns[at]] += factor * state.amounts[at]


@inlined
def next_number(state: State, which: int) -> float:
    """Of a stream whose numbers have no derivatives, and no scores of their own."""
    return state.draws[_take(state, state.streams[which])]


@inlined
def _take(state: State, stream: Any) -> Any:
    if stream.is_fixed:
        return np.uint64(stream.start)
    if stream.used + state.run.margin >= stream.length:
        state.run.is_low = True
        if stream.used == stream.length:
            raise OutOfRoom
    stream.used += 1
    return np.uint64(stream.start + state.run.row * stream.length + stream.used - 1)


@inlined
def draw(state: State, which: int, out: int) -> float:
    """out = the time now + a draw. Gives the draw."""
    stream = state.streams[which]
    at = _take(state, stream)
    copy(state, out, NOW)
    state.times[out] += state.draws[at]
    for field in range(1, stream.fields):
        column = state.stream_columns[stream.columns + field]
        amount = state.draws[at + np.uint64(field * stream.stride)]
        if field <= stream.slopes:
            state.slopes[out, column] += amount
        else:
            state.scores[0, column] += amount
    return state.draws[at]


@part
def pick(state: State, which: int) -> int:
    """The target of one of a route's outcomes, by their probabilities."""
    route = state.routes[which]
    at, outcomes = route.first, state.outcomes
    bound = next_number(state, route.stream) * outcomes[route.last].bound
    while at < route.last and outcomes[at].bound <= bound:
        at += 1
    if state.run.scores:
        add_sum(state, state.scores[0], outcomes[at].scores, 1.0)
    return outcomes[at].target
