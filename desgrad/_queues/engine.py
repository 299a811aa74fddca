"""The compiled engine: it makes the recordings that the SimPy definition would."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from desgrad._engines.engine import Engine
from desgrad._engines.monitor import Monitor
from desgrad._estimators.estimator import replays_draws
from desgrad._queues.outputs import Scope
from desgrad._queues.parts import Layout, Route, Schedule
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan, Recording


@dataclass
class QueueEngine(Engine):
    layout: Layout
    measures: Mapping[str, tuple[str, Scope]]
    may_tie: bool
    records_singly = True

    def obstacle(self, plan: Plan, method: str) -> str | None:
        layout, parts = self.layout, list(self.layout.parts())
        stations = layout.stations.values()
        visits = [visit for station in stations for visit in station.visits.values()]
        features = {
            "several classes": len(layout.kinds) > 1,
            "a schedule": any(isinstance(part, Schedule) for part in parts),
            "blocking": any(each.blocks and each.capacity < math.inf for each in stations),
            "balking or reneging": any(visit.patience or visit.balking for visit in visits),
            "a choice of queue": any(isinstance(p, Route) and p.shortest_queue for p in parts),
            "events that can fall at the same time": self.may_tie,
            "no time limit": not plan.steady and plan.until in (None, math.inf),
        }
        for feature in (name for name, is_used in features.items() if is_used):
            return f"the network has {feature}"
        return f"it has no method={method!r}" if replays_draws(method) else None

    def record(self, model: Model, plan: Plan, lanes: Sequence[int], monitor: Monitor) -> Recording:
        self.layout.require_valid(model.params)
        parts, done = [], 0.0
        try:
            for part in self._chunks(model, plan, lanes):
                parts.append(replace(part, rates=model.rates).after_warmup())
                if not plan.steady:
                    done += len(part.plan.replications)
                else:
                    done = done + part.observations if plan.observations else part.end_time
                for record in part.records.values():
                    monitor.report(done, record)
        except KeyboardInterrupt:
            if not (monitor.keeps_partial and parts):
                raise
            return replace(Recording.join(plan, parts), interrupted=True)
        recording = Recording.join(plan, parts)
        target = monitor.next_target and monitor.next_target(recording)
        if not target or recording.observations < (plan.observations or 0):  # it reached `until`
            return recording
        del parts, recording  # a longer run starts again
        return self.record(model, replace(plan, observations=int(target)), lanes, monitor)

    def _chunks(self, model: Model, plan: Plan, lanes: Sequence[int]) -> Iterator[Recording]:
        """Consecutive pieces of bounded size. Scores and units run on from one to the next."""
        from desgrad._queues import event_loop, lindley  # they load Numba

        def of_one(name: str) -> Iterator[Recording]:
            measure, scope = self.measures[name]
            what = self.layout, model.params, plan, lanes, name, measure
            if lindley.applies(self.layout, plan, lanes, measure):
                return lindley.chunks(*what)
            return event_loop.EventLoop(*what, scope).chunks()

        if len(plan.outputs) == 1:
            return of_one(*plan.outputs)
        wholes = [Recording.join(plan, list(of_one(name))) for name in plan.outputs]
        records = {name: record for whole in wholes for name, record in whole.records.items()}
        return iter([replace(wholes[0], records=records)])
