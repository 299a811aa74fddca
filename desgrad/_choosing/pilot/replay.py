"""Replays of a pilot along one direction in parameter space."""

import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from types import FrameType
from typing import Any, Literal

import numpy as np

from desgrad._choosing.pilot.watch import Watcher
from desgrad._estimators.recorded import Steps
from desgrad._random.distribution import Distribution
from desgrad._random.uniforms import stream_key
from desgrad._simulation.environment import Environment, events_scheduled, pending
from desgrad._simulation.model import Model
from desgrad._simulation.observer import (
    COMPARISONS,
    DISCRETE_DRAWS,
    DISTRIBUTIONS,
    EVENTS,
    Observer,
    Uniform,
)
from desgrad._simulation.recording import Plan, Recording
from desgrad._simulation.runner import Runner
from desgrad._simulation.sites import is_users
from desgrad._tags.sweep import LIKELIHOOD
from desgrad._tags.tape import Node

# Who owns a sequence of uniforms. Every choice gives the model the same law, so pathwise
# derivatives are unbiased if paths are continuous under any one of them.
Coupling = Literal["stream", "line", "process"]
COUPLINGS: tuple[Coupling, ...] = ("stream", "line", "process")


@dataclass
class Path:
    """One replay. Its tags have one column: the derivative along the direction."""

    recording: Recording
    lane: int
    watcher: Watcher | None
    overdue: float  # when the earliest timeout that outlasted the whole replay is due

    def steps(self, name: str) -> Steps | None:
        record = self.recording.records.get(name)
        if record is None:
            return None
        return Steps.of(record, self.recording.plan.steady, keep_empty=True)

    def column(self, tags: dict[int, np.ndarray], length: int) -> np.ndarray:
        slopes = tags[self.lane][:, 0] if self.lane in tags else np.zeros(length)
        return np.nan_to_num(slopes, posinf=0.0, neginf=0.0)


@dataclass(frozen=True)
class Line:
    """The parameters `origin + t × direction`, as the estimator of one lane sees them.

    Draws that the lane accounts for by their score keep their values along the line. Whatever
    still changes must then be explained by the lane's derivatives.
    """

    model: Model
    lane: int
    origin: np.ndarray
    direction: np.ndarray
    coupling: Coupling = "stream"
    held_draws: dict[tuple[float, Distribution], Any] = field(default_factory=dict)

    def replay(self, t: float, plan: Plan, watch: bool = False) -> Path:
        observer = _WatchedAlong(self) if watch else _Along(self)
        moved = self.model.at(self.origin + t * self.direction)
        recording = Runner(moved, plan, [self.lane], observer).run()
        if observer.watcher is not None:
            observer.watcher.finish(self.lane)
        return Path(recording, self.lane, observer.watcher, observer.overdue(plan))


class _Along(Observer):
    """Gives the parameters one derivative, and holds or recouples the draws."""

    watcher: Watcher | None = None

    def __init__(self, line: Line) -> None:
        self._line, self._holds_all = line, line.lane == LIKELIHOOD
        self._is_recoupled = line.coupling != "stream"
        self.sees = {DISTRIBUTIONS if self._holds_all or self._is_recoupled else DISCRETE_DRAWS}
        self._env: Environment | None = None
        self._owners: dict[Any, int] = {}
        self._counts: Counter[Any] = Counter()

    def parameters(self, values: dict[str, float]) -> dict[str, Any]:
        tape = self.context.tape
        along = tape.row(tape.parameter("direction", 0.0))
        moves = zip(values.values(), self._line.direction.tolist(), strict=True)
        tagged = [tape.record(value, along, slope) for value, slope in moves]
        self._parameter_places = {id(number): place for place, number in enumerate(tagged)}
        return dict(zip(values, tagged, strict=True))

    def uniforms(self, stream: str) -> Uniform:
        if self._is_recoupled:
            return lambda: self._recoupled(stream, ())
        return super().uniforms(stream)

    def attach(self, env: Environment) -> None:
        self._env = env
        if self._line.coupling == "process":
            start = env.process

            def process(generator: Any) -> Any:
                started = start(generator)
                self._owners[started] = self._next_key(self._owners.get(env.active_process, 0))
                return started

            env.process = process  # type: ignore[method-assign]

    def draw(
        self, stream: str, family: Distribution, arguments: Sequence[Any], uniform: Uniform
    ) -> Any:
        u = self._recoupled(stream, arguments) if self._is_recoupled else uniform()
        x = family.quantile(u, *[each.real for each in arguments])
        if self._holds_all or family.discrete:
            if self.watcher is not None:
                self.watcher.arguments(family, arguments)
            if any(isinstance(argument, Node) for argument in arguments):
                return self._line.held_draws.setdefault((u, family), x)  # u identifies a draw
        return x

    def _recoupled(self, name: str, arguments: Sequence[Any]) -> float:
        """A uniform that depends on who draws it, rather than on the order of events."""
        if self._line.coupling == "process":
            owner: Any = self._owners.get(self._env and self._env.active_process, 0)
        else:
            places = (self._parameter_places.get(id(argument), -2) for argument in arguments)
            owner = (*_calling_lines(), *places)
        x = self._next_key((stream_key(self.context.seed, name), owner))
        for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # the SplitMix64 finaliser
            x = (x ^ (x >> 31)) * multiplier % 2**64
        return ((x >> 12) + 0.5) / 2**52

    def _next_key(self, owner: Any) -> int:
        key = self.context.replication, owner
        self._counts[key] += 1
        return hash((key, self._counts[key])) % 2**64

    def overdue(self, plan: Plan) -> float:
        if not plan.steady or self._env is None:
            return np.inf
        early = events_scheduled(self._env) / 10
        due = (time.real for time, _, serial, _ in pending(self._env) if serial < early)
        return min(due, default=np.inf)


class _WatchedAlong(_Along, Watcher):
    def __init__(self, line: Line) -> None:
        _Along.__init__(self, line)
        Watcher.__init__(self, line.model.function)
        self.watcher, self.sees = self, {DISTRIBUTIONS, COMPARISONS, EVENTS}


def _calling_lines() -> list[int]:
    frame: FrameType | None = sys._getframe(2)
    while frame is not None and not is_users(frame.f_code):
        frame = frame.f_back
    lines = []
    while frame is not None and is_users(frame.f_code):
        lines += [frame.f_code.co_firstlineno, frame.f_lasti]
        frame = frame.f_back
    return lines
