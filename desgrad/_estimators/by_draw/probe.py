"""An observer that lists each replication's draws and comparisons, and can change one draw."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from desgrad._random.distribution import Distribution
from desgrad._simulation.context import ACTIVE
from desgrad._simulation.model import Model
from desgrad._simulation.observer import COMPARISONS, UNIFORMS, Observer, Uniform
from desgrad._simulation.recording import Plan
from desgrad._simulation.runner import Runner
from desgrad._simulation.sites import is_plain_comparison, is_users

Key = tuple[str, int]  # a stream, and a position in it
Place = tuple[str, int, int]  # a file, a line and an instruction; unlike code, it pickles


class Draw(NamedTuple):
    key: Key
    family: Distribution
    arguments: Sequence[Any]
    values: list[float]  # the arguments without their tags
    uniform: float
    x: float


class Change(NamedTuple):
    """A new value for a draw, or a new uniform. With neither, the draw is only marked."""

    key: Key
    x: float | None = None
    uniform: float | None = None


class Comparison(NamedTuple):
    site: Place
    occurrence: int
    gap: Any  # above zero when it holds
    draws_before: int
    is_written: bool  # as an operator, rather than made inside max() or sorted()


class Probe(Observer):
    """Runs at once. `collect` is called after each replication, and `found` keeps its results.

    With `changes`, only their replications run. The changed draw is also a last parameter.
    """

    sees = (UNIFORMS, COMPARISONS)

    def __init__(
        self,
        model: Model,
        plan: Plan,
        lanes: Sequence[int],
        collect: Callable[[Probe], Any] = lambda probe: None,
        changes: Mapping[int, Change] | None = None,
    ) -> None:
        self._collect, self._changes, self._width = collect, changes, len(model.names)
        self._mark: Any = None
        self._is_changed = False
        self.found: dict[int, Any] = {}
        self.recording = Runner(model, plan, lanes, self).run()

    def slopes(self, numbers: Sequence[Any], lane: int) -> np.ndarray:
        """A row for each number, and a column for each parameter."""
        tape = self.context.tape
        return tape.tables(list(map(tape.row, numbers)), [lane])[0][:, : self._width]

    def parameters(self, values: dict[str, float]) -> dict[str, Any]:
        params = super().parameters(values)
        if self._changes is not None and self.context.recorder.lanes:
            self._mark = self.context.tape.parameter(" the changed draw", 0.0)
        return params

    def begin(self) -> bool:
        self.replication = self.context.replication
        self.log: list[Draw] = []
        self.comparisons: list[Comparison] = []
        self.hints: dict[str, list[Any]] = {}
        self._counts: Counter[Place | str] = Counter()
        self._change = (self._changes or {}).get(self.replication)
        return self._changes is None or self._change is not None

    def end(self) -> None:
        self.found[self.replication] = self._collect(self)

    def hinted(self, output: str, hint: Any) -> None:
        self.hints.setdefault(output, []).append(hint)

    def compared(self, ours: Any, other: Any, is_less: bool, holds: bool, at: FrameType) -> None:
        if ACTIVE.get() is self.context and is_users(at.f_code) and abs(other.real) < np.inf:
            site = at.f_code.co_filename, at.f_lineno, at.f_lasti
            gap = other - ours if is_less else ours - other
            written = is_plain_comparison((at.f_code, at.f_lasti))
            self.comparisons.append(
                Comparison(site, self._counts[site], gap, len(self.log), written)
            )
            self._counts[site] += 1

    def draw(
        self, stream: str, family: Distribution, arguments: Sequence[Any], uniform: Uniform
    ) -> Any:
        key, change, u, x = (stream, self._counts[stream]), self._change, uniform(), None
        self._counts[stream] += 1
        if change is not None and change.key == key:
            self._is_changed, x = not family.discrete, change.x
            u = u if change.uniform is None else change.uniform
        values = [each.real for each in arguments]
        x = family.quantile(u, *values) if x is None else x
        self.log.append(Draw(key, family, arguments, values, u, x))
        return x

    def drawn(self, x: Any) -> Any:
        is_changed, self._is_changed = self._is_changed, False
        return x + self._mark if is_changed and self._mark is not None else x
