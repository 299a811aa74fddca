"""A runner that lists each replication's draws and comparisons, and can change one draw."""

from __future__ import annotations

import dis
import operator
import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from desgrad._checking.watch import is_users
from desgrad._random.distribution import Distribution
from desgrad._random.hooked import HookedStream
from desgrad._random.stream import Stream
from desgrad._random.uniforms import uniforms
from desgrad._simulation.context import ACTIVE
from desgrad._simulation.model import Model
from desgrad._simulation.recorder import Series
from desgrad._simulation.recording import Plan
from desgrad._simulation.runner import Runner
from desgrad._tags.number import Tagged

Key = tuple[str, int]  # a stream, and a position in it
Site = tuple[str, int, int]  # a file, a line and an instruction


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
    site: Site
    occurrence: int
    gap: Any  # above zero when it holds
    draws_before: int
    is_written: bool  # as an operator, rather than made inside max() or sorted()


def _comparing(compare: Callable[[float, float], bool]) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        if not isinstance(other, float | int):
            return NotImplemented
        frame, probe = sys._getframe(1), ACTIVE.get()
        if isinstance(probe, Probe) and is_users(frame.f_code) and abs(other.real) < np.inf:
            site = frame.f_code.co_filename, frame.f_lineno, frame.f_lasti
            written = dis.opname[frame.f_code.co_code[frame.f_lasti]] == "COMPARE_OP"
            gap = self - other if compare(1, 0) else other - self
            entry = Comparison(site, probe.visits[site], gap, len(probe.log), written)
            probe.comparisons.append(entry)
            probe.visits[site] += 1
        return compare(self.real, other.real)

    return method


class _Compared(Tagged):
    __slots__ = ()
    __lt__, __le__ = _comparing(operator.lt), _comparing(operator.le)
    __gt__, __ge__ = _comparing(operator.gt), _comparing(operator.ge)


class Probe(Runner):
    """`collect` is called after each replication, and `found` keeps its results.

    With `changes`, only their replications run. The changed draw is also a last parameter.
    """

    number_base = _Compared

    def __init__(
        self,
        model: Model,
        plan: Plan,
        lanes: Sequence[int],
        collect: Callable[[Probe], Any] = lambda probe: None,
        changes: Mapping[int, Change] | None = None,
        values: np.ndarray | None = None,
    ) -> None:
        super().__init__(model, plan, lanes, values)
        self._collect, self._changes = collect, changes
        self.found: dict[int, Any] = {}
        self.change: Change | None = None
        self.mark: Any = None
        self.recording_made = self.run()

    def make_parameters(self) -> dict[str, Any]:
        params = super().make_parameters()
        if self._changes is not None and self.recorder.lanes:
            self.mark = self.tape.parameter(" the changed draw", 0.0)
        return params

    def new_stream(self, name: str) -> Stream:
        return _ProbedStream(name, self)

    def hint(self, output: str, hint: Any) -> None:
        self.hints.setdefault(output, []).append(hint)

    def slopes(self, numbers: Sequence[Any], lane: int) -> np.ndarray:
        """A row for each number, and a column for each parameter."""
        rows = [self.tape.row(number) for number in numbers]
        return self.tape.slopes(rows, [lane])[0][:, : len(self.model.names)]

    def _replicate(self, marks: Series | None) -> None:
        if self._changes is not None:
            self.change = self._changes.get(self.replication)
            if self.change is None:
                return
        self.log: list[Draw] = []
        self.comparisons: list[Comparison] = []
        self.visits: Counter[Site] = Counter()
        self.hints: dict[str, list[Any]] = {}
        super()._replicate(marks)
        self.found[self.replication] = self._collect(self)


class _ProbedStream(HookedStream):
    def __init__(self, name: str, probe: Probe) -> None:
        uniform = uniforms(probe.seed, probe.replication, name, probe.draws)
        super().__init__(name, uniform, probe.tape, probe.exact_probabilities)
        self._probe, self._count, self._is_changed = probe, 0, False

    def _draw(self, family: Distribution, size: Any, *arguments: Any) -> Any:
        x = super()._draw(family, size, *arguments)
        if self._is_changed and self._probe.mark is not None and not family.discrete:
            x = x + self._probe.mark
        self._is_changed = False
        return x

    def _quantile(self, family: Distribution, arguments: Sequence[Any], values: list[float]) -> Any:
        key, change, uniform = (self.name, self._count), self._probe.change, self._uniform()
        self._count += 1
        x = None
        if change is not None and change.key == key:
            self._is_changed, x = True, change.x
            uniform = uniform if change.uniform is None else change.uniform
        x = family.quantile(uniform, *values) if x is None else x
        self._probe.log.append(Draw(key, family, arguments, values, uniform, x))
        return x
