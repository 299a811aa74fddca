"""A SimPy environment whose clock carries derivatives."""

from __future__ import annotations

from heapq import heappop, heappush
from operator import attrgetter
from types import GeneratorType
from typing import TYPE_CHECKING, Any

import simpy
from simpy.core import EmptySchedule, StopSimulation
from simpy.events import (
    NORMAL,
    URGENT,
    EventPriority,
    Initialize,
    Process,
    ProcessGenerator,
    Timeout,
)

from desgrad._errors import InputError, ModelError, finite_number, unknown_name
from desgrad._random.stream import Stream
from desgrad._random.uniforms import resolve_seed
from desgrad._simulation.census import Census, count_queues
from desgrad._simulation.context import ACTIVE, Context
from desgrad._simulation.events import Trace, install_tags, waiting_processes
from desgrad._simulation.recorder import Recorder
from desgrad._tags.number import Tagged
from desgrad._tags.sweep import ARITHMETIC, PATHWISE
from desgrad._tags.tape import Node, Tape, pack_entry

if TYPE_CHECKING:
    import pandas as pd

install_tags()

_NO_DELAY = 0
_EVENTS_A_TICK = 2048
_EVENTS_AN_INSTANT = 1_000_000  # a few seconds of work, after which the loop is taken for endless
_new = object.__new__


class Environment(simpy.Environment):
    """A `simpy.Environment` in which every processed event has `.derivative` and `.score`.

    Created inside a model that an experiment is running, it takes that experiment's seed and
    reports to it. With `trace=True` it keeps every event for `trace()`.
    """

    # Getters in C: SimPy's own are Python calls, and these two are read constantly.
    active_process = property(attrgetter("_active_proc"), doc="The process that is running.")
    now = property(attrgetter("_now"), doc="The time; tagged once a parameter has touched it.")

    def __init__(
        self, initial_time: float = 0, *, seed: int | None = None, trace: bool = False
    ) -> None:
        super().__init__(initial_time)
        # SimPy binds these early only for the immediate class.
        for name in ("event", "all_of", "any_of"):
            setattr(self, name, getattr(self, name))
        self._context = context = ACTIVE.get() or Context(
            resolve_seed(seed), Recorder(Tape(Tagged))
        )
        self._tape = context.tape
        self._recorder: Recorder | None = context.recorder
        self._trace = Trace(self._tape) if trace else None
        self._draw_before_event = self._tape.last_draw
        self._last_mark = (0, self._tape.last_draw)
        self._next_tick = -1 if trace else _EVENTS_A_TICK
        self._last_tick = 0
        self._keep_stepping = False
        self._stall: tuple[float | None, int] = (None, 0)
        self._has_run = False
        self._census = Census()
        context.attach(self)

    @property
    def seed(self) -> int:
        """The seed of the streams, which was chosen at random if none was given."""
        return self._context.seed

    def parameter(self, name: str, value: float) -> float:
        """A tagged parameter, for a model driven by hand with `run()`."""
        if not isinstance(name, str):
            raise InputError(f"A parameter's name comes first and is text, but got {name!r}.")
        return self._context.parameter(name, finite_number(f"Parameter {name!r}", value))

    def stream(self, name: str) -> Stream:
        """The random stream of this name. It depends only on the seed, replication and name."""
        return self._context.stream(name)

    def observe(self, name: str, value: float, *, final_draw: float | None = None) -> None:
        """Record one observation, such as a wait, a cost or a 0/1 outcome.

        `final_draw` is a hint for `method="spa"`: the draw that, given all else, decides the value.
        """
        if self._recorder is not None:
            if final_draw is not None:
                self._context.hint(name, final_draw)
            self._recorder.add(name, value, self._now, None)

    def level(self, name: str, value: float) -> None:
        """Give a step function a new value. It is averaged over time from its first value on."""
        if self._recorder is not None:
            self._recorder.add(name, value, self._now, self)

    def regenerate(self) -> None:
        """Declare that the future is independent of the past from here."""
        if self._recorder is None:
            return
        # Draws made before a mark can take effect after it. So a cycle's score starts one mark
        # earlier, or earlier still at the draw behind the oldest timeout that is yet to fire.
        earliest, since = self._last_mark
        for _, _, serial, event in self._queue:
            if serial < earliest and hasattr(event, "_drawn_since"):
                earliest, since = serial, event._drawn_since
        self._recorder.mark(self._now, since)
        self._last_mark = (next(self._eid), self._draw_before_event)

    def observations(self, name: str) -> pd.DataFrame:
        """What was observed under `name`: `time`, `value` and `derivative[parameter]` columns."""
        import pandas as pd

        recorder = self._context.recorder
        if name not in recorder.series:
            raise unknown_name("output", name, recorder.series)
        record = recorder.record(recorder.series[name])
        slopes = record.slopes.get(PATHWISE, record.values[:, None][:, :0])
        return pd.DataFrame(
            {"time": record.times, "value": record.values}
            | {
                f"derivative[{parameter}]": slopes[:, i] if i < slopes.shape[1] else 0.0
                for parameter, i in self._tape.columns.items()
            }
        )

    def trace(self) -> pd.DataFrame:
        """Every processed event, with `derivative[parameter]` and `score[parameter]` columns."""
        if self._trace is None:
            raise InputError("No trace was kept. Create the environment with trace=True.")
        return self._trace.to_frame()

    def process(self, generator: ProcessGenerator) -> Process:
        """Start a process."""
        if self._now:
            self._census.arrived += 1
        # Writing out SimPy's constructors, here and in timeout(), pays for much of the tagging.
        if type(generator) is not GeneratorType:
            return Process(self, generator)
        process: Any = _new(Process)
        process.env = self
        process.callbacks = []
        process._generator = generator
        start: Any = _new(Initialize)
        start.env = self
        start.callbacks = [process._resume]
        start._value = None
        start._ok = True
        process._target = start
        self.schedule(start, URGENT)
        return process

    def timeout(self, delay: float = 0, value: Any = None) -> Timeout:
        """An event that happens after `delay`."""
        if not delay >= 0.0:
            raise InputError(
                f"Negative delay {delay} at time {self._now}. Use a distribution that stays above "
                "zero, or max(0, delay)."
                if delay < 0
                else f"The delay at time {self._now} is NaN. Look for a missing value or a 0/0."
            )
        event: Any = _new(Timeout)
        event.env = self
        event.callbacks = []
        event._value = value
        event._delay = delay
        event._ok = True
        if self._tape.last_draw is not self._draw_before_event:
            event._drawn_since = self._draw_before_event
        self.schedule(event, NORMAL, delay)
        return event

    def schedule(
        self, event: simpy.Event, priority: EventPriority = NORMAL, delay: Any = _NO_DELAY
    ) -> None:
        """Schedule `event` with the given priority and delay."""
        if delay is _NO_DELAY:
            heappush(self._queue, (self._now, priority, next(self._eid), event))
            return
        tape = self._tape
        now: Any = self._now
        tagged = tape.number_type
        if type(delay) is tagged and type(now) is tagged:  # `now + delay`, written out
            time = tagged(now.real + delay.real)
            time._row = row = (tape.free_rows or tape.reclaim()).pop()
            tape.entries.append(pack_entry(ARITHMETIC, row, now._row, delay._row, 1.0, 1.0))
        else:
            time = now + delay
        heappush(self._queue, (time, priority, next(self._eid), event))

    def step(self) -> None:
        """Process the next event. This follows `simpy.Environment.step`, and adds the tags."""
        # Under run() the loop is in here, which saves a call for each event.
        keep_stepping, self._keep_stepping = self._keep_stepping, False
        queue, tape = self._queue, self._tape
        event: Any
        while queue:
            now, _, serial, event = heappop(queue)
            self._now = now
            self._draw_before_event = draw = tape.last_draw
            event._tags = tape, now, draw
            if serial > self._next_tick:
                self._tick(serial, event)

            callbacks = event.callbacks
            event.callbacks = None
            try:
                for callback in callbacks:
                    callback(event)
            except StopSimulation:
                event.callbacks = callbacks[callbacks.index(callback) + 1 :]
                self.schedule(event, EventPriority(-1))
                raise

            if not event._ok and not hasattr(event, "_defused"):
                # Hand the failure to SimPy, so that its traceback is the one that users know.
                event.callbacks = []
                heappush(queue, (now, EventPriority(-2), serial, event))
                try:
                    super().step()
                except BaseException as failure:
                    _hide_frame(failure)
                    raise
            if not keep_stepping:
                return
        raise EmptySchedule

    def run(self, until: float | simpy.Event | None = None) -> Any:
        """Run until a time (which may be tagged), an event, or the end of the schedule."""
        self._has_run = True
        if isinstance(until, Node) and until.real > self._now.real:
            stop = simpy.Event(self)
            stop._ok, stop._value = True, None
            self.schedule(stop, URGENT, until - self._now)
            until = stop
        # Monitoring code replaces step(), and then expects a call for each event.
        self._keep_stepping = getattr(self.step, "__func__", None) is _STEP
        try:
            return super().run(until)
        except BaseException as failure:
            _hide_frame(failure)
            raise
        finally:
            self._keep_stepping = False

    def _tick(self, serial: int, event: simpy.Event) -> None:
        """Trace every event if asked to, and supervise the run every few thousand."""
        if self._trace is None:
            self._next_tick = serial + _EVENTS_A_TICK
        else:
            self._trace.add(event)
        if serial < self._last_tick + _EVENTS_A_TICK:
            return
        self._last_tick = serial
        time, last_allowed = self._stall
        if time != self._now.real:
            self._stall = (self._now.real, serial + _EVENTS_AN_INSTANT + 20 * len(self._queue))
        elif serial > last_allowed:
            events = [event, *(entry[3] for entry in self._queue if entry[0] == time)][:100]
            names = sorted({p.name for each in events for p in waiting_processes(each)})
            raise ModelError(
                f"The clock has stood at {time} for over {_EVENTS_AN_INSTANT:,} events: a "
                f"zero-delay loop{' in ' + ', '.join(names) if names else ''}. Make each pass of "
                "the loop wait for a positive delay, or for another process."
            )
        self._context.supervise(self, serial)


# What the rest of the package may know of an environment. Functions cannot collide with the
# attributes of a user's subclass.


def context_of(env: Environment) -> Context:
    return env._context


def pending(env: Environment) -> list[tuple[Any, Any, int, simpy.Event]]:
    """The time, priority and serial number of each event that is yet to happen."""
    return env._queue


def events_scheduled(env: Environment) -> int:
    return next(env._eid)


def has_run(env: Environment) -> bool:
    return env._has_run


def census_of(env: Any) -> Census | None:
    return env._census if isinstance(env, Environment) else None


def stop_recording(env: Environment) -> None:
    env._recorder = None


def level_on_clock(env: Environment, name: str, value: float, clock: Any) -> None:
    """`env.level`, averaged over the time of anything that has a `now`."""
    if env._recorder is not None:
        env._recorder.add(name, value, clock.now, clock)


def _hide_frame(error: BaseException) -> None:
    """Take the frame that caught an error out of its traceback."""
    error.__traceback__ = error.__traceback__ and error.__traceback__.tb_next


_STEP = Environment.step
count_queues(census_of)
