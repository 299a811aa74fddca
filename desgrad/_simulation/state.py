"""All that an environment of ours keeps beside SimPy's own clock and schedule."""

import functools
import sys
from collections.abc import Sequence
from typing import Any

import simpy

from desgrad._core.twins import compiled_twin
from desgrad._simulation.census import Census
from desgrad._simulation.context import Context
from desgrad._simulation.events import Trace
from desgrad._simulation.recorder import Recorder
from desgrad._simulation.stalls import EVENTS_A_TICK, StallWatch
from desgrad._simulation.stock import Stock
from desgrad._tags.rows import Row
from desgrad._tags.tape import Tape


@compiled_twin
class LoopState:
    """The part that every event needs."""

    owner: Any  # the environment
    stock: Stock
    tape: Tape
    recorder: Recorder | None  # None once the replication is over
    census: Census
    score_before_event: Row
    next_tick: int  # an event with a later serial number calls for `tick`
    next_snapshot: int  # and one later than this for a snapshot, if it moves the clock
    keeps_stepping: bool  # lets the compiled `step` go on to the next event by itself


class State(LoopState):
    def __init__(self, env: simpy.Environment, stock: Stock) -> None:
        self.owner, self.stock = env, stock
        self.has_no_seed = False

    def start(self, context: Context, keeps_trace: bool) -> None:
        self.context, self.tape, self.recorder = context, context.tape, context.recorder
        self.trace = Trace(self.tape) if keeps_trace else None
        self.census = Census()
        self.score_before_event = self.tape.score
        self.last_mark = (0, self.tape.score)
        self.has_run = False
        self.next_tick = -1 if keeps_trace else EVENTS_A_TICK
        self.next_snapshot = context.recorder.events_a_slice or sys.maxsize
        self._last_tick = 0

    @functools.cached_property
    def _stalls(self) -> StallWatch:
        return StallWatch()  # a short replication never needs it

    def tick(self, queue: Sequence[tuple[Any, Any, int, simpy.Event]]) -> None:
        """Trace every event if asked to, and supervise the run every few thousand."""
        _, _, serial, event = queue[0]
        if self.trace is None:
            self.next_tick = serial + EVENTS_A_TICK
        else:
            self.trace.add(event)
        if serial >= self._last_tick + EVENTS_A_TICK:
            self._last_tick = serial
            self._stalls.look(queue)
            self.context.supervise(self.owner, serial - self._stalls.excused)
