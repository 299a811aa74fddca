"""The compiled engine: it makes the recordings that the SimPy definition would."""

import math
import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from desgrad._engines.engine import Engine, SimPy
from desgrad._engines.monitor import Monitor
from desgrad._errors import DesgradError
from desgrad._estimators.estimator import replays_draws
from desgrad._queues.load import customers_until
from desgrad._queues.outputs import Scope
from desgrad._queues.parts import Layout
from desgrad._simulation.bounded import most_work, require_within
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan, Recording
from desgrad._tags.rows import PATHWISE

Result = TypeVar("Result")

# A slice is one event longer for every so many customers. More slices make scores a little quieter,
# but fitting them soon costs more than the run.
_CUSTOMERS_IN_A_RUN, _CUSTOMERS_A_REPLICATION = 6_000, 22
_SHORTEST_SLICE, _LONGEST_SLICE = 6, 32  # events; the noise of a gradient grows with their root
_MOST_SLICES = 100_000  # about as many as are ever fitted, for one event to a customer
_MOST_TO_SEEK_TIES = 200_000  # observations; in a longer run, random times start to coincide
_STEP, _LEAST_BEND = 1e-8, 1e-5  # of a parameter, and of a total; rounding is far below both
_MORE_ROOM = 8  # times, after one event has needed more than was kept spare


@dataclass
class QueueEngine(Engine):
    layout: Layout
    measures: Mapping[str, tuple[str, Scope]]
    most_events: float = math.inf
    _known: dict[Any, Any] = field(default_factory=dict, repr=False)  # from earlier runs
    records_on_request = is_quick = True

    def obstacle(self, plan: Plan, method: str) -> str | None:
        if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
            return "NUMBA_DISABLE_JIT is set"
        return f"it has no method={method!r}" if replays_draws(method) else None

    def on_simpy(self, model: Model, plan: Plan, method: str) -> SimPy:
        return SimPy(events_a_slice=self._events_a_slice(model, plan))

    def for_moved_runs(self, usual_work: float, sharing: object) -> "QueueEngine":
        return replace(self, most_events=most_work(usual_work))

    def is_quicker_alone(self, plan: Plan, lanes: Sequence[int], output: str) -> bool:
        from desgrad._queues.compiled import lindley

        return lindley.applies(self.layout, plan, lanes, self.measures[output][0])

    def record(self, model: Model, plan: Plan, lanes: Sequence[int], monitor: Monitor) -> Recording:
        self.layout.require_valid(model.params)
        recording = self._with_room(lambda: self._recorded(model, plan, lanes, monitor))
        if recording.interrupted:
            return recording
        target = monitor.next_target and monitor.next_target(recording)
        if not target or recording.observations < (plan.observations or 0):  # it reached `until`
            return recording
        del recording  # a longer run starts again
        return self.record(model, replace(plan, observations=int(target)), lanes, monitor)

    def ties(self, model: Model, plan: Plan) -> Collection[str]:
        def seek() -> Collection[str]:
            loop = self._loop(model, plan, [PATHWISE], seeks_ties=True)
            for _ in loop.chunks():
                pass
            return loop.tied

        most = min(plan.observations or _MOST_TO_SEEK_TIES, _MOST_TO_SEEK_TIES)
        plan = replace(plan, outputs=(), observations=most if plan.steady else None)
        if (key := (plan, *model.params.items())) not in self._known:
            self._known[key] = {x for x in self._with_room(seek) if self._bends(model, plan, x)}
        return self._known[key]

    def _bends(self, model: Model, plan: Plan, name: str) -> bool:
        """Whether the time spent at some station, or its derivative, differs on the two sides of
        a parameter's value. Most ties do neither, as when one joins a line and another leaves."""
        j, stations = model.names.index(name), self.layout.stations
        names = [Scope(each).name(measure) for each in stations for measure in ("sojourn", "wait")]
        plan = replace(plan, outputs=[x for x in names if x in self.measures], warmup_time=None)

        def totals(side: int) -> np.ndarray:
            moved = model.with_value(j, model.values[j] + side * _STEP * model.scales[j])
            records = self.record(moved, plan, [PATHWISE], Monitor()).records
            found = np.zeros((len(plan.outputs), 3))
            for row, record in zip(found, map(records.get, plan.outputs), strict=True):
                if record is not None:
                    slopes = record.slopes[PATHWISE][:, j].sum() if record.slopes else 0.0
                    row[:] = len(record), record.values.sum(), slopes * model.scales[j]
            return found

        try:
            below, above = totals(-1), totals(1)
        except DesgradError:  # the edge of the parameter's domain
            return True
        sizes = np.abs(below) + below[:, 1:2] * [0, 1, 1]
        return bool((np.abs(above - below) > _LEAST_BEND * sizes).any())

    @property
    def _sizes(self) -> Any:
        from desgrad._queues.compiled.event_loop import Sizes  # this loads Numba

        return self._known.setdefault("sizes", Sizes())

    def _with_room(self, work: Callable[[], Result]) -> Result:
        from desgrad._queues.compiled.state import OutOfRoom

        while True:
            try:
                return work()
            except OutOfRoom:
                self._sizes.margin *= _MORE_ROOM

    def _loop(self, model: Model, plan: Plan, lanes: Sequence[int], **options: Any) -> Any:
        from desgrad._queues.compiled.event_loop import EventLoop

        outputs = {name: self.measures[name] for name in plan.outputs}
        return EventLoop(self.layout, model.params, plan, lanes, outputs, self._sizes, **options)

    def _recorded(
        self, model: Model, plan: Plan, lanes: Sequence[int], monitor: Monitor
    ) -> Recording:
        parts: list[Recording] = []
        monitor.size, interrupted = 0, False
        try:
            for done, part in self._chunks(model, plan, lanes):
                if part is not None:
                    parts.append(part)
                    for record in part.records.values():
                        monitor.report(0, record)
                monitor.report(done)
        except KeyboardInterrupt:
            if not (monitor.keeps_partial and parts and parts[-1].plan.replications):
                raise
            interrupted = True
        whole = replace(Recording.join(plan, parts), rates=model.rates, interrupted=interrupted)
        if interrupted and not plan.steady:
            whole = whole.before(whole.plan.replications.stop)
        return whole.after_warmup()

    def _chunks(
        self, model: Model, plan: Plan, lanes: Sequence[int]
    ) -> Iterator[tuple[float, Recording | None]]:
        """How much is done, with any piece. Scores and units run on from one to the next."""
        from desgrad._queues.compiled import lindley

        (name, *others), done = plan.outputs, 0
        if not others and self.is_quicker_alone(plan, lanes, name):
            measure = self.measures[name][0]
            for part in lindley.chunks(self.layout, model.params, plan, lanes, name, measure):
                done += part.observations
                yield done, part
            return
        loop = self._loop(model, plan, lanes, events_a_slice=self._events_a_slice(model, plan))
        for part in loop.chunks():
            require_within(self.most_events, loop.events)
            yield loop.done, part and replace(part, tallies=loop.tallies(self.measures))

    def _events_a_slice(self, model: Model, plan: Plan) -> int:
        """It must not depend on the number of replications, which workers share out."""
        until = plan.until or math.inf
        customers = min(
            customers_until(self.layout, model.params, until), plan.observations or math.inf
        )
        divisor = _CUSTOMERS_IN_A_RUN if plan.steady else _CUSTOMERS_A_REPLICATION
        length = np.clip(customers / divisor, _SHORTEST_SLICE, _LONGEST_SLICE)
        return int(max(length, customers / _MOST_SLICES if customers < math.inf else 0))
