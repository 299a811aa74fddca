"""What every engine offers, and the engine that runs any model: SimPy."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from desgrad._analysis.store import Store
from desgrad._engines.monitor import Monitor
from desgrad._engines.workers import Workers
from desgrad._simulation.bounded import BoundedRunner
from desgrad._simulation.callers import SharedOut, Sharing
from desgrad._simulation.events import no_score_error
from desgrad._simulation.model import Model
from desgrad._simulation.record import Record
from desgrad._simulation.recorder import Series
from desgrad._simulation.recording import Plan, Recording
from desgrad._simulation.runner import Runner

_NETWORK_EVENTS_A_SLICE = 8  # a network does much in each, so a snapshot costs little beside it
_MOST_BY_TIME = 32  # parameters; with more, the derivatives of times would cost every run too much


class Engine(ABC):
    name = "compiled"
    records_on_request = False  # it keeps only the outputs that a plan names
    is_quick = False  # its runs take so little time that it changes how further ones are spent

    def obstacle(self, plan: Plan, method: str) -> str | None:
        """Why it cannot serve, as a clause that follows "because"."""
        return None

    @abstractmethod
    def record(self, model: Model, plan: Plan, lanes: Sequence[int], monitor: Monitor) -> Recording:
        """Run the plan, and keep the tags of these lanes."""

    def on_simpy(self, model: Model, plan: Plan, method: str) -> "SimPy":
        """The engine to use in its place. Where both could serve, they give the same results."""
        return SimPy(events_a_slice=_NETWORK_EVENTS_A_SLICE * bool(self.obstacle(plan, method)))

    def for_moved_runs(self, usual_work: float, sharing: Sharing | None) -> "Engine":
        """One that gives up after many times the usual work, since such a run may never end."""
        return self

    def is_quicker_alone(self, plan: Plan, lanes: Sequence[int], output: str) -> bool:
        """Whether it has a special way to record this output, which serves no other."""
        return False

    def ties(self, model: Model, plan: Plan) -> Collection[str] | None:
        """The parameters in which simultaneous events make a jump or a kink, if it can tell."""
        return None

    def own_evidence(self, model: Model, plan: Plan, method: str, workers: Workers) -> Store | None:
        """For an engine that sums gradients as it goes, and needs no recording or estimator."""
        return None


@dataclass(kw_only=True)
class SimPy(Engine):
    name = "simpy"
    events_a_slice: int = 32  # from one snapshot to the next, or 0 for none; fewer cost too much
    sharing: Sharing | None = None
    usual_work: float | None = None  # for a run at moved parameters, which may never end

    def for_moved_runs(self, usual_work: float, sharing: Sharing | None) -> "SimPy":
        return SimPy(sharing=sharing, usual_work=usual_work)

    def record(self, model: Model, plan: Plan, lanes: Sequence[int], monitor: Monitor) -> Recording:
        observer = SharedOut(self.sharing) if self.sharing else None
        if self.usual_work is None:
            runner = Runner(model, plan, lanes, observer)
        else:
            runner = BoundedRunner(model, plan, lanes, observer, self.usual_work)
        if lanes and self.events_a_slice:
            runner.recorder.snapshots = Series(False)
            runner.recorder.events_a_slice = self.events_a_slice
        runner.recorder.keeps_stamp_slopes = bool(lanes) and len(model.names) <= _MOST_BY_TIME
        runner.report, runner.keeps_partial = monitor.report, monitor.keeps_partial

        def at_chunk(chunk: Record) -> None:
            monitor.report(0, chunk)
            # One lane alone is a forced method, so a missing score is then an error.
            for scores in chunk.scores.values() if len(lanes) == 1 else ():
                for column in np.flatnonzero(np.isnan(scores).any(axis=0)):
                    raise no_score_error(
                        list(runner.tape.columns)[column], runner.tape.missing_scores
                    )

        runner.recorder.at_chunk = at_chunk
        if (next_target := monitor.next_target) is not None:
            runner.recorder.at_target = lambda: next_target(runner.recording())
        return runner.run()
