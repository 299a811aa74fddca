"""A SimPy environment whose clock carries derivatives."""

from __future__ import annotations

import functools
import numbers
from typing import TYPE_CHECKING, Any

import simpy
from simpy.core import Environment as SimPyEnvironment
from simpy.events import URGENT, Process, ProcessGenerator, Timeout
from simpy.resources.base import BaseResource

from desgrad._core.twins import compiled_twin
from desgrad._errors import InputError, finite_number, unknown_name
from desgrad._random.stream import Stream
from desgrad._random.uniforms import resolve_seed
from desgrad._simulation.census import Census
from desgrad._simulation.context import ACTIVE, Context
from desgrad._simulation.events import install_tags
from desgrad._simulation.recorder import Recorder
from desgrad._simulation.snapshots import take_snapshot
from desgrad._simulation.state import State
from desgrad._simulation.stock import Stock
from desgrad._tags.node import Node
from desgrad._tags.number import Tagged
from desgrad._tags.rows import PATHWISE
from desgrad._tags.tape import Tape

if TYPE_CHECKING:
    import pandas as pd


class Environment(SimPyEnvironment):
    """A `simpy.Environment` in which every processed event has `.derivative` and `.score`.

    Created inside a model that an experiment is running, it takes that experiment's seed and
    reports to it. Arguments that are not listed here go to a class that is mixed in, as `factor`
    does to `simpy.RealtimeEnvironment`.

    Args:
        initial_time: the time at which the clock starts.
        seed: fixes the numbers of every stream. Without it, one is chosen at random.
        trace: whether to keep every event for `trace()`.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # It calls SimPy's methods by name, and so would skip ours if it came before them.
        real_time, order = simpy.RealtimeEnvironment, cls.__mro__
        if real_time in order[: order.index(Environment)]:
            cls.__bases__ = (*(base for base in cls.__bases__ if base is not real_time), real_time)

    def __init__(
        self,
        initial_time: float = 0,
        *others: Any,
        seed: int | None = None,
        trace: bool = False,
        **options: Any,
    ) -> None:
        context = ACTIVE.get() or Context(resolve_seed(seed), Recorder(Tape(Tagged)))
        state = self._desgrad_state
        mixin_is_made = getattr(self, "_queue", None) is not None and not hasattr(state, "context")
        state.start(context, trace)
        state.has_no_seed = seed is None and context is not ACTIVE.get()
        if mixin_is_made and not (others or options):  # a subclass calls each __init__ by name
            SimPyEnvironment.__init__(self, initial_time)
        else:
            super().__init__(initial_time, *others, **options)
        context.attach(self)

    @functools.cached_property
    def _desgrad_state(self) -> State:
        """All that we add is in this one attribute, which leaves other names to a subclass."""
        return State(self, _STOCK)

    @property
    def seed(self) -> Any:
        """The seed of the streams, which was chosen at random if none was given.

        A model may keep anything under this name. That changes the streams only of an environment
        that was given no seed, is outside an experiment, and has yet to make a stream.
        """
        own = vars(self)
        if "seed" in own:  # a subclass may have set it before calling our __init__
            return own["seed"]
        return self._desgrad_state.context.seed

    @seed.setter
    def seed(self, value: Any) -> None:
        vars(self)["seed"] = value
        state = self._desgrad_state
        is_a_seed = isinstance(value, numbers.Integral) and int(value) >= 0
        if is_a_seed and state.has_no_seed and not state.context.streams:
            state.context.seed = int(value)

    def parameter(self, name: str, value: float) -> float:
        """Make a parameter called `name`, for a model that is driven by hand with `run()`.

        It returns `value` as a tagged number. Whatever is computed from that has a derivative under
        `name`. In an experiment it returns the parameter of that name in `params`.
        """
        if not isinstance(name, str):
            raise InputError(f"A parameter's name comes first and is text, but got {name!r}.")
        return self._desgrad_state.context.parameter(
            name, finite_number(f"Parameter {name!r}", value)
        )

    def stream(self, name: str) -> Stream:
        """The random stream called `name`, which has the methods of a NumPy generator.

        Its numbers depend only on the seed, the replication and the name.
        """
        return self._desgrad_state.context.stream(name)

    @compiled_twin
    def observe(
        self, name: str, value: float, *, final_draw: float | None = None, at: float | None = None
    ) -> None:
        """Record `value`, such as a wait, a cost or a 0/1 outcome, under the output `name`.

        `at` is the time that it counts for in `by_time`, such as that of an arrival.
        `final_draw` is a hint for `method="spa"`: the draw that, given all else, decides the value.
        """
        state = self._desgrad_state
        if state.recorder is not None:
            if final_draw is not None:
                state.context.hint(name, final_draw)
            if at is not None:
                finite_number(f"The time of {name!r}", at)
            state.recorder.add(name, value, self._now, None, self._now if at is None else at)

    @compiled_twin
    def level(self, name: str, value: float) -> None:
        """Set the output `name`, such as the length of a queue, to `value` from now on.

        The output is averaged over time, starting when it is first set.
        """
        level_on_clock(self, name, value, self)

    def regenerate(self) -> None:
        """Declare that the future is independent of the past from here.

        A steady-state run is then cut into cycles at these points, and needs no warm-up. It has no
        effect in `replicate`.
        """
        state = self._desgrad_state
        if state.recorder is None:
            return
        # Draws made before a mark can take effect after it. So a cycle's score starts one mark
        # earlier, or earlier still at the draw behind the oldest timeout that is yet to fire.
        earliest, since = state.last_mark
        for _, _, serial, event in self._queue:
            if serial < earliest and hasattr(event, "_desgrad_drawn_since"):
                earliest, since = serial, event._desgrad_drawn_since
        state.recorder.mark(self._now, since)
        state.last_mark = (next(self._eid), state.score_before_event)

    def observations(self, name: str) -> pd.DataFrame:
        """What was observed under `name`: `time`, `value` and `derivative[parameter]` columns."""
        import pandas as pd

        recorder = self._desgrad_state.context.recorder
        if name not in recorder.series:
            raise unknown_name("output", name, recorder.series)
        record = recorder.record(recorder.series[name])
        slopes = record.slopes.get(PATHWISE, record.values[:, None][:, :0])
        return pd.DataFrame(
            {"time": record.times, "value": record.values}
            | {
                f"derivative[{parameter}]": slopes[:, i] if i < slopes.shape[1] else 0.0
                for parameter, i in self._desgrad_state.tape.columns.items()
            }
        )

    def trace(self) -> pd.DataFrame:
        """A table of every processed event, if the environment was made with `trace=True`.

        The columns are `time`, `event` (its class), `resumes` (the processes that waited for it),
        and `derivative[parameter]` and `score[parameter]` for each parameter.
        """
        if self._desgrad_state.trace is None:
            raise InputError("No trace was kept. Create the environment with trace=True.")
        return self._desgrad_state.trace.to_frame()

    @compiled_twin
    def process(self, generator: ProcessGenerator) -> Process:
        """Start a process that runs `generator`, as in SimPy."""
        started: Any = super().process(generator)
        started._desgrad_origin = self._desgrad_state.census.welcome(self._now, self._active_proc)
        return started

    @compiled_twin
    def timeout(self, delay: float = 0, value: Any = None) -> Timeout:
        """An event that happens after `delay`, which may be tagged, and then gives `value`."""
        if not delay >= 0.0:
            raise InputError(
                f"Negative delay {delay} at time {self._now}. Use a distribution that stays above "
                "zero, or max(0, delay)."
                if delay < 0
                else f"The delay at time {self._now} is NaN. Look for a missing value or a 0/0."
            )
        state = self._desgrad_state
        event: Any = super().timeout(delay, value)
        if state.tape.score is not state.score_before_event:
            event._desgrad_drawn_since = state.score_before_event
        return event

    @compiled_twin
    def step(self) -> None:
        """Process the next event, and give it its `derivative` and `score`."""
        event: Any
        if self._queue:
            state, (now, _, serial, event) = self._desgrad_state, self._queue[0]
            state.score_before_event = state.tape.score
            event._desgrad_tags = state.tape, now, state.tape.score
            if serial > state.next_tick:
                state.tick(self._queue)
            if serial > state.next_snapshot and now.real > self._now.real:
                take_snapshot(state)
        super().step()

    def run(self, until: float | simpy.Event | None = None) -> Any:
        """Run up to `until`, which is a time or an event, or else until no event is left.

        A time may be tagged. For an event, it returns that event's value.
        """
        self._desgrad_state.has_run = True
        if isinstance(until, Node) and until.real > self._now.real:
            stop = simpy.Event(self)
            stop._ok, stop._value = True, None
            self.schedule(stop, URGENT, until - self._now)
            until = stop
        self._desgrad_state.keeps_stepping = True
        try:
            return super().run(until)
        except BaseException as failure:
            _hide_our_frames(failure)
            raise
        finally:
            self._desgrad_state.keeps_stepping = False


# What the rest of the package may know of an environment. Functions cannot collide with the
# attributes of a user's subclass.


def state_of(env: Environment) -> State:
    return env._desgrad_state


def pending(env: Environment) -> list[tuple[Any, Any, int, simpy.Event]]:
    """The time, priority and serial number of each event that is yet to happen."""
    return env._queue


def events_scheduled(env: Environment) -> int:
    return next(env._eid)


def census_of(env: Any) -> Census | None:
    return state_of(env).census if isinstance(env, Environment) else None


def level_on_clock(env: Environment, name: str, value: float, clock: Any) -> None:
    """`env.level`, averaged over the time of anything that has a `now` and an `env`."""
    if (recorder := state_of(env).recorder) is not None:
        if clock is not env:
            recorder.off_the_clock.add(name)
        recorder.add(name, value, clock.now, clock, env.now)


def _hide_our_frames(error: BaseException) -> None:
    """Leave the traceback that SimPy alone would give, which is the one that users know."""
    kept, entry = [], error.__traceback__
    while entry is not None:
        if entry.tb_frame.f_globals.get("__name__") not in (__name__, "desgrad._core.extension"):
            kept.append(entry)
        entry = entry.tb_next
    for each in reversed(kept):
        each.tb_next, entry = entry, each
    error.__traceback__ = entry


@compiled_twin
def take_over_clock(kind: type[Environment]) -> None:
    """Give the class the quickest `now` and `schedule`. In Python they are SimPy's own."""


@compiled_twin
def bind_requests(resource: BaseResource) -> None:
    """Give it the quickest ways to request, release, put and get. In Python they are SimPy's."""


def _enrol_resources() -> None:
    """Have each resource make itself known, since an environment keeps no list of them."""
    construct = BaseResource.__init__

    @functools.wraps(construct)
    def enrolled(resource: BaseResource, env: Any, *more: Any, **options: Any) -> None:
        construct(resource, env, *more, **options)
        if isinstance(env, Environment):
            if isinstance(resource, simpy.Resource):
                state_of(env).census.add(resource.put_queue.__len__)
            state_of(env).census.enrol(resource)
            bind_requests(resource)

    BaseResource.__init__ = enrolled  # type: ignore[method-assign, assignment]


take_over_clock(Environment)
_STOCK = Stock(Environment)
install_tags()
_enrol_resources()
