"""Running a model: a set of replications, or one long run."""

import contextlib
import math
import statistics
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from random import seed as seed_random
from types import GeneratorType
from typing import Any

import numpy as np
from numpy.random import seed as seed_numpy

from desgrad._errors import InputError, ModelError
from desgrad._process_state import global_generators, holding
from desgrad._random.stream import Stream
from desgrad._random.uniforms import global_seed
from desgrad._simulation.context import ACTIVE, Context
from desgrad._simulation.environment import (
    Environment,
    census_of,
    events_scheduled,
    pending,
    state_of,
)
from desgrad._simulation.interrupts import at_safe_points
from desgrad._simulation.model import Model
from desgrad._simulation.observer import Observer, attach, connect, number_base
from desgrad._simulation.recorder import Enough, Recorder, Series
from desgrad._simulation.recording import Plan, Recording, Snapshots
from desgrad._simulation.returned import code_of, is_number, last_return, returned_columns
from desgrad._simulation.stalls import EVENTS_A_TICK
from desgrad._tags.recovery import recovered, start_log, stop_log
from desgrad._tags.rows import CONSTANT
from desgrad._tags.tape import Tape

MOST_EVENTS = 1e12  # in one run; a compiled engine would need a day, and SimPy weeks
# Each is some seconds of work: far more than a sound model needs, and soon enough for an error.
_EVENTS_BEFORE_AN_OBSERVATION = 1_000_000
_EVENTS_BETWEEN_OBSERVATIONS = 5_000_000
_EVENTS_TO_JUDGE_A_PACE = 2_000_000
_EVENTS_WITHOUT_UNTIL = 3_000_000
_ENTRIES_WITHOUT_UNTIL = 3_000_000
_ONE_OFF = 1 / 4  # of the run; so long a timeout is a deadline, and not one of the usual delays


class Runner(Context):
    """Runs a plan. With no lanes, the parameters are plain floats."""

    def __init__(
        self, model: Model, plan: Plan, lanes: Sequence[int], observer: Observer | None = None
    ) -> None:
        self.observer = observer = observer or Observer()
        super().__init__(plan.seed, Recorder(Tape(number_base(observer)), lanes))
        connect(observer, self)
        self.tape.terms = {} if observer.wants_terms else None
        self.model, self.plan, self.is_replay = model, plan, model.is_moved
        self.recorder.marks = Series(False)
        self.report: Callable[[float], None] | None = None  # is told how much is done
        self.environments: list[Environment] = []
        self.params: dict[str, Any] = {}
        self._events = self._arrived = self._waiting = 0
        self._delays: list[float] = []
        self._last_progress = (0, 0)
        self._start_time = 0.0
        self._drives = False  # whether we run the environment, and the model does not
        self._ran_dry = self._has_several_clocks = False
        self.lasting = contextlib.ExitStack()  # changes that a model makes for the whole run
        self.guests: dict[Any, Any] = {}  # what each adopted model keeps for the run
        self.follows_floats = False  # whether any float that is returned may have had tags
        self.keeps_partial = False  # whether Ctrl-C gives what there is so far
        self._safe_point: Callable[[], None] = lambda: None
        self.recorder.counted = model.counted
        self._returned: set[str] = set()
        self._skipped: Counter[tuple[str, bool]] = Counter()
        code = code_of(model.function) if lanes else None
        self._may_return_floats = code is not None and last_return(code) is not None

    def run(self) -> Recording:
        plan, recorder = self.plan, self.recorder
        self.params = self.observer.parameters(self.model.params)
        if plan.steady:
            recorder.target = plan.observations or math.inf
        elif plan.until is None:
            recorder.target, recorder.at_target = _ENTRIES_WITHOUT_UNTIL, self._refuse_endless
        marks = recorder.marks
        if not plan.steady:
            recorder.marks = None  # regenerations mean nothing here
        interrupted = False
        try:
            with (
                holding(ACTIVE, self),
                global_generators(),
                self.observer.global_draws(),
                at_safe_points() as self._safe_point,
                self.lasting,
            ):
                for self.replication in plan.replications:
                    if self.observer.begin():
                        self._replicate(marks)
                        self.observer.end()
        except KeyboardInterrupt:
            done = recorder.progress() if plan.steady else self.replication - plan.replications[0]
            if not self.keeps_partial or done < 2:
                raise
            interrupted = True
        except Exception as error:
            self._annotate(error)
            raise
        finally:
            self._detach()
            stop_log(self.tape)
            self.guests.clear()
        recorder.marks = marks
        recording = replace(self.recording(), interrupted=interrupted)
        return recording.before(self.replication) if interrupted and not plan.steady else recording

    def recording(self) -> Recording:
        """What there is so far. A steady-state run can go on afterwards."""
        recorder = self.recorder
        recorder.extend_levels(close=False)
        span = self._now() - self._start_time
        delays = [delay for delay in self._delays if delay < _ONE_OFF * span]
        return Recording(
            self.plan,
            recorder.records(),
            recorder.record(recorder.marks) if recorder.marks else None,
            self._start_time,
            self._now(),
            self._events + sum(map(events_scheduled, self.environments)),
            self.draws,
            statistics.median(delays) if delays else 0.0,
            self.tape.missing_scores,
            self._ran_dry,
            None if recorder.counted is None else recorder.progress(),
            rates=self.model.rates,
            arrived=self._arrived,
            waiting=self._waiting,
            snapshots=self._snapshots(),
            skipped=+self._skipped,
            returned=frozenset(self._returned),
            warnings=tuple(self.warnings),
            has_stamps=True,
            has_stamp_slopes=recorder.keeps_stamp_slopes,
        ).after_warmup()

    def _snapshots(self) -> Snapshots | None:
        if not (series := self.recorder.snapshots):
            return None
        marks, facts = self.recorder.record(series), np.array(self.recorder.facts).reshape(-1, 2)
        facts = facts[: int(marks.values.sum())]  # Ctrl-C can cut the last one short
        apart = self.recorder.series if self._has_several_clocks else self.recorder.off_the_clock
        return Snapshots(marks, facts, frozenset(apart))

    def _replicate(self, marks: Series | None) -> None:
        recorder = self.recorder
        self._safe_point()
        self._detach()
        self._events += sum(map(events_scheduled, self.environments))
        self.environments, self.streams = [], {}
        self.tape.score = CONSTANT
        if not self.plan.steady:
            recorder.unit = self.replication
        seed_random(seed := global_seed(self.seed, self.replication))
        seed_numpy(seed)
        (start_log if self._may_return_floats else stop_log)(self.tape)
        with contextlib.suppress(Enough):
            self._call_model()
        recorder.extend_levels(close=True)
        for census in filter(None, map(census_of, self.environments)):
            self._arrived += census.arrived
            self._waiting += census.waiting()
        if not self.plan.steady and marks is not None:
            recorder.note(marks, self._now(), self.tape.score)
            if self.report:
                self.report(self.replication - self.plan.replications.start + 1)

    def _call_model(self) -> None:
        until, arguments = self.plan.horizon, self.model.arguments(self.params)
        self._drives = False
        if self.model.takes_env:
            env = Environment()
            result = self.model.function(env, **arguments)
            process = env.process(result) if isinstance(result, GeneratorType) else None
            self._drives = True
            if until is not None:
                if until > env.now.real and (len(self.environments) == 1 or pending(env)):
                    env.run(until)
                elif not state_of(env).has_run:
                    raise _until_error()
            elif pending(env) and (process is not None or not state_of(env).has_run):
                env.run()
            if process is not None:
                result = process.value if process.triggered else None
        else:
            if until is not None:
                raise _until_error()
            result = self.model.function(**arguments)
            if isinstance(result, GeneratorType):
                raise InputError("A model that yields events must take env as its first argument.")
        self._observe_returned(result)
        # The event that stopped the run stays in the queue.
        self._ran_dry = self.plan.until is None or all(
            len(pending(env)) <= 1 for env in self.environments
        )

    def _observe_returned(self, result: Any) -> None:
        """The log that gives tables their tags back is kept only for as long as there are any."""
        now, self._may_return_floats = self._now(), False
        for name, numbers, missing, labels, was_floats in returned_columns(result):
            if missing or labels:
                self._skipped.update({(name, False): missing, (name, True): labels})
            if self.follows_floats or (was_floats and self.recorder.lanes):
                numbers, self._may_return_floats = recovered(self.tape, numbers), True
            if len(numbers) == 1 and self.tape.terms:
                numbers = [
                    x
                    for x in self.tape.terms.get(numbers[0].real, numbers)
                    if is_number(x) and x == x
                ]
            self._returned.add(name)
            for value in numbers:
                self.recorder.add(name, value, now, None, now)

    def _detach(self) -> None:
        """Unfinished processes run their `finally` blocks when collected, which must not count."""
        for env in self.environments:
            state_of(env).recorder = None

    def _now(self) -> float:
        return self.environments[-1].now.real if self.environments else 0.0

    def attach(self, env: Environment) -> None:
        self.environments.append(env)
        self._start_time = env.now.real
        if len(self.environments) > 1:  # their times cannot be compared
            self._has_several_clocks = True
        attach(self.observer, env)

    def new_stream(self, name: str) -> Stream:
        return self.observer.stream(name) or super().new_stream(name)

    def hint(self, output: str, hint: Any) -> None:
        self.observer.hinted(output, hint)

    def parameter(self, name: str, value: float) -> float:
        if name in self.params:
            return self.params[name]
        raise InputError(
            f"env.parameter({name!r}) is for models driven by hand. In an experiment, make "
            f"{name!r} an argument of the model and give its value in params."
        )

    def supervise(self, env: Environment, events: int) -> None:
        plan = self.plan
        self._safe_point()
        if events > _EVENTS_TO_JUDGE_A_PACE and plan.horizon and not plan.observations:
            self._refuse_distant(plan.horizon, env.now.real, events)
        if not plan.steady:
            if plan.until is None and self._drives and events > _EVENTS_WITHOUT_UNTIL:
                raise _endless_error()
            return
        if self.recorder.stopped:  # a process swallowed the request to stop
            raise Enough
        if events // EVENTS_A_TICK % max(1, (len(pending(env)) - 1) // 64) == 0:
            later = pending(env)[1:]  # the first is about to happen
            self._delays.append(max((getattr(e[3], "_delay", 0).real for e in later), default=0))
        done, since = self._last_progress
        progress = self.recorder.progress()
        if progress > done:
            self._last_progress = progress, events
        elif plan.until is None and events - since > (
            _EVENTS_BETWEEN_OBSERVATIONS if done else _EVENTS_BEFORE_AN_OBSERVATION
        ):
            if not done:
                raise ModelError(
                    f"No observation was reached in {events:,} events. Either the model never "
                    "observes anything, or nothing gets far enough to be observed, as in a queue "
                    "that is overloaded or deadlocked."
                )
            raise ModelError(
                f"The model has observed nothing in its last {events - since:,} events, after "
                f"{done:,} observations. Look for a deadlock, or stop by time with until=."
            )
        if self.report:
            self.report(progress if plan.observations else env.now.real)

    def _refuse_distant(self, until: float, now: float, events: int) -> None:
        gone, whole = now - self._start_time, until - self._start_time
        if gone > 0 and events * whole / gone > MOST_EVENTS:
            raise InputError(
                f"At this pace, reaching the time {until:g} would take {events * whole / gone:.0e} "
                "events. Run for less. If the model ends by itself, pass until=math.inf."
            )

    def _refuse_endless(self) -> float:
        longest = max(self.recorder.entries_in_unit(each) for each in self.recorder.series.values())
        if longest >= _ENTRIES_WITHOUT_UNTIL:
            raise _endless_error()
        return self.recorder.target + _ENTRIES_WITHOUT_UNTIL

    def _annotate(self, error: Exception) -> None:
        if isinstance(error, TypeError) and "Tagged" in str(error):
            error.add_note(
                "Every entry of params is a float with derivatives. Give a whole number, such as "
                "a count of servers, as a default or with functools.partial."
            )
        if not self.is_replay:
            at, steady = self.replication, self.plan.steady
            where = f" in run {at}" * bool(at) if steady else f" in replication {at}"
            again = "" if steady else f" replications=range({at}, {at + 1}) repeats it alone."
            error.add_note(f"The model raised this{where} with seed={self.seed}.{again}")


def _endless_error() -> ModelError:
    return ModelError(
        "A replication has run for millions of steps without ending. Give it a length with "
        "until=, or use steady_state(). If it does end by itself, pass until=math.inf."
    )


def _until_error() -> InputError:
    return InputError(
        "until= cannot be applied: it must be later than the start, and the model must run on the "
        "env that it is given. If the model calls run() on its own environment, leave it out."
    )
