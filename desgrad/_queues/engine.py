"""The compiled engine: it makes the recordings that the SimPy definition would."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from desgrad._engines.engine import Engine, SimPy
from desgrad._engines.monitor import Monitor
from desgrad._estimators.estimator import replays_draws
from desgrad._queues.load import customers_until
from desgrad._queues.outputs import Scope
from desgrad._queues.parts import Layout
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan, Recording
from desgrad._tags.rows import PATHWISE

Result = TypeVar("Result")

# A slice is one event longer for every so many customers. More slices make scores a little quieter,
# but fitting them soon costs more than the run.
_CUSTOMERS_IN_A_RUN, _CUSTOMERS_A_REPLICATION = 6_000, 22
_SHORTEST_SLICE, _LONGEST_SLICE = 6, 32  # events; the second is for replications
_MOST_TO_SEEK_TIES = 200_000  # observations; in a longer run, random times start to coincide
_MORE_ROOM = 8  # times, after one event has needed more than was kept spare


@dataclass
class QueueEngine(Engine):
    layout: Layout
    measures: Mapping[str, tuple[str, Scope]]
    records_on_request = True

    def obstacle(self, plan: Plan, method: str) -> str | None:
        return f"it has no method={method!r}" if replays_draws(method) else None

    def on_simpy(self, model: Model, plan: Plan, method: str) -> SimPy:
        return SimPy(events_a_slice=self._events_a_slice(model, plan))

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
        if (key := (plan, *model.params.items())) not in self._ties:
            self._ties[key] = self._with_room(seek)
        return self._ties[key]

    @cached_property
    def _ties(self) -> dict[tuple, Collection[str]]:
        return {}

    @cached_property
    def _sizes(self) -> Any:
        from desgrad._queues.compiled.event_loop import Sizes  # this loads Numba

        return Sizes()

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
            yield loop.done, part and replace(part, tallies=loop.tallies(self.measures))

    def _events_a_slice(self, model: Model, plan: Plan) -> int:
        """It must not depend on the number of replications, which workers share out."""
        until = plan.until or math.inf
        customers = min(
            customers_until(self.layout, model.params, until), plan.observations or math.inf
        )
        if plan.steady:
            return int(np.clip(customers / _CUSTOMERS_IN_A_RUN, _SHORTEST_SLICE, 1e6))
        return int(np.clip(customers / _CUSTOMERS_A_REPLICATION, _SHORTEST_SLICE, _LONGEST_SLICE))
