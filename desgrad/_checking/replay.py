"""Replays of a pilot along one direction in parameter space."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from types import FrameType
from typing import Any, Literal

import numpy as np

from desgrad._checking.watch import Watched, Watcher, is_users
from desgrad._estimators.samples import Steps
from desgrad._random import continuous
from desgrad._random.distribution import Distribution
from desgrad._random.stream import Size, Stream
from desgrad._random.uniforms import stream_key, uniforms
from desgrad._simulation.environment import Environment
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan, Recording
from desgrad._simulation.runner import Runner
from desgrad._tags.number import Tagged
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
        runner = (_WatchedRunner if watch else _LineRunner)(self, t, plan)
        recording = runner.run()
        if runner.watcher is not None:
            runner.watcher.finish(self.lane)
        return Path(recording, self.lane, runner.watcher, runner.overdue())


class _LineRunner(Runner):
    watcher: Watcher | None = None

    def __init__(self, line: Line, t: float, plan: Plan) -> None:
        super().__init__(line.model, plan, [line.lane], line.origin + t * line.direction)
        self.line = line
        self._owners: dict[Any, int] = {}
        self._counts: Counter[Any] = Counter()
        self._parameter_places: dict[int, int] = {}

    def make_parameters(self) -> dict[str, Any]:
        along = self.tape.parameter("direction", 0.0)
        moves = zip(self.values.tolist(), self.line.direction.tolist(), strict=True)
        tagged = [self.tape.record(value, along._row, slope) for value, slope in moves]
        self._parameter_places = {id(number): place for place, number in enumerate(tagged)}
        return dict(zip(self.model.names, tagged, strict=True))

    def new_stream(self, name: str) -> Stream:
        if self.line.coupling != "stream":
            return _PilotStream(name, lambda: self.recoupled(name, ()), self)
        return _PilotStream(name, uniforms(self.seed, self.replication, name, self.draws), self)

    def attach(self, env: Environment) -> None:
        super().attach(env)
        if self.line.coupling == "process":
            start = env.process

            def process(generator: Any) -> Any:
                started = start(generator)
                self._owners[started] = self._next_key(self._owners.get(env.active_process, 0))
                return started

            env.process = process  # type: ignore[method-assign]

    def recoupled(self, name: str, arguments: Sequence[Any]) -> float:
        """A uniform that depends on who draws it, rather than on the order of events."""
        if self.line.coupling == "process":
            env = self.environments[-1] if self.environments else None
            owner: Any = self._owners.get(env and env.active_process, 0)
        else:
            places = (self._parameter_places.get(id(argument), -2) for argument in arguments)
            owner = (*_calling_lines(), *places)
        x = self._next_key((stream_key(self.seed, name), owner))
        for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # the SplitMix64 finaliser
            x = (x ^ (x >> 31)) * multiplier % 2**64
        return ((x >> 12) + 0.5) / 2**52

    def _next_key(self, owner: Any) -> int:
        key = self.replication, owner
        self._counts[key] += 1
        return hash((key, self._counts[key])) % 2**64

    def overdue(self) -> float:
        if not self.plan.steady or not self.environments:
            return np.inf
        env = self.environments[-1]
        early = next(env._eid) / 10
        return min(
            (time.real for time, _, serial, _ in env._queue if serial < early), default=np.inf
        )


class _WatchedRunner(_LineRunner):
    number_base: type[Tagged] = Watched
    watcher: Watcher

    def __init__(self, line: Line, t: float, plan: Plan) -> None:
        super().__init__(line, t, plan)
        self.watcher = Watcher(self)

    def attach(self, env: Environment) -> None:
        super().attach(env)
        self.watcher.attach(env)


class _PilotStream(Stream):
    """Sends every draw through `_quantile`, to hold, recouple or watch it."""

    def __init__(self, name: str, uniform: Any, runner: _LineRunner) -> None:
        super().__init__(name, uniform, runner.tape, exact_probabilities=False)
        self._runner, line = runner, runner.line
        self._held, self._holds_all = line.held_draws, line.lane == LIKELIHOOD
        self._is_recoupled = line.coupling != "stream"
        self._is_ordinary = not (self._holds_all or self._is_recoupled or runner.watcher)

    def exponential(self, scale: Any = 1.0, size: Size = None) -> Any:
        if self._is_ordinary:
            return Stream.exponential(self, scale, size)
        return self._draw(continuous.EXPONENTIAL, size, scale)

    def _draw_pair(self, family: Distribution, size: Size, first: Any, second: Any) -> Any:
        draw = Stream._draw_pair if self._is_ordinary else Stream._draw
        return draw(self, family, size, first, second)

    def _quantile(self, family: Distribution, arguments: Sequence[Any], values: list[float]) -> Any:
        u = self._runner.recoupled(self.name, arguments) if self._is_recoupled else self._uniform()
        x = family.quantile(u, *values)
        if self._holds_all or family.discrete:
            if self._runner.watcher is not None:
                self._runner.watcher.arguments(family, arguments)
            if any(isinstance(argument, Node) for argument in arguments):
                return self._held.setdefault((u, family), x)  # its uniform identifies a draw
        return x


def _calling_lines() -> list[int]:
    frame: FrameType | None = sys._getframe(2)
    while frame is not None and not is_users(frame.f_code):
        frame = frame.f_back
    lines = []
    while frame is not None and is_users(frame.f_code):
        lines += [frame.f_code.co_firstlineno, frame.f_lasti]
        frame = frame.f_back
    return lines
