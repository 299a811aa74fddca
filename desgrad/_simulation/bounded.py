"""Runs at moved parameters, which can be endless, as a drift makes them when it changes sign."""

from collections import Counter
from collections.abc import Sequence

from simpy.core import StopSimulation

from desgrad._errors import ModelError
from desgrad._simulation.environment import Environment
from desgrad._simulation.model import Model
from desgrad._simulation.observer import Observer
from desgrad._simulation.recording import Plan
from desgrad._simulation.runner import Runner

_MOST_TIMES_THE_WORK, _WORK_ALWAYS_ALLOWED = 20, 200_000


class BoundedRunner(Runner):
    """It gives up once it has taken many times the `usual` work."""

    def __init__(
        self,
        model: Model,
        plan: Plan,
        lanes: Sequence[int],
        observer: Observer | None,
        usual: float,
    ) -> None:
        super().__init__(model, plan, lanes, observer)
        self._usual = usual
        self.draws = tally = _BoundedTally()
        self._most_work = tally.most_work = most_work(usual)

    def supervise(self, env: Environment, events: int) -> None:
        super().supervise(env, events)
        # A long run that returns its observations at the end can only be told that time is up.
        if self.plan.steady and self.guests and not self.recorder.series and events > self._usual:
            raise StopSimulation(None)
        require_within(self._most_work, events)


class _BoundedTally(Counter[str]):
    most_work = float("inf")

    def __setitem__(self, stream: str, count: int) -> None:
        super().__setitem__(stream, count)
        require_within(self.most_work, count)


def most_work(usual: float) -> float:
    return _MOST_TIMES_THE_WORK * usual + _WORK_ALWAYS_ALLOWED


def require_within(most: float, work: int) -> None:
    if work > most:
        raise ModelError("it runs for far longer")
