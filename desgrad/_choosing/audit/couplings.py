"""Which random numbers a replay gets, and which draws keep the values that they had in the run."""

from array import array
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import repeat
from random import Random
from typing import Any, Literal

import numpy as np

from desgrad._choosing.audit.paths import Part
from desgrad._random.distribution import Distribution
from desgrad._random.drawing import Size
from desgrad._random.stream import Stream
from desgrad._random.uniforms import stream_key
from desgrad._simulation.callers import calling_lines
from desgrad._simulation.environment import Environment
from desgrad._simulation.observer import (
    DISCRETE_DRAWS,
    DISTRIBUTIONS,
    ObservedStream,
    Observer,
    Uniform,
)
from desgrad._simulation.sites import is_users_file

# Who owns a sequence of uniforms. Every choice gives the model the same law, so pathwise
# derivatives are unbiased if paths are continuous under any one of them.
Coupling = Literal["stream", "line", "process"]
OTHER_COUPLINGS: tuple[Coupling, ...] = ("line", "process")
_NOWHERE = repeat(-2)  # the place of an argument that is not a parameter


class Coupled(Observer):
    """Tells who makes each draw."""

    def __init__(self, coupling: Coupling, part: Part, sees_all: bool) -> None:
        self.coupling, self.part = coupling, part
        self.sees = {DISTRIBUTIONS if sees_all else DISCRETE_DRAWS}
        self.arguments_due: Sequence[Any] = ()  # those of the draw that is being made
        self.places: dict[int, int] = {}  # of the parameters, by their ids
        self._wanted = part.units if isinstance(part.units, range) else set(part.units)
        self._env: Environment | None = None
        self._lineages: dict[Any, int] = {}
        self._children: Counter[int] = Counter()

    def parameters(self, values: dict[str, Any]) -> dict[str, Any]:
        self.places = {id(number): place for place, number in enumerate(values.values())}
        return values

    def begin(self) -> bool:
        return self.context.replication in self._wanted

    def end(self) -> None:
        self._lineages.clear()
        self._children.clear()

    def attach(self, env: Environment) -> None:
        self._env, start = env, env.process

        def process(generator: Any) -> Any:
            started, parent = start(generator), self._lineages.get(env.active_process, 0)
            self._children[parent] += 1
            self._lineages[started] = hash((parent, self._children[parent]))
            started.callbacks.append(self._lineages.__delitem__)
            return started

        if self.coupling == "process":
            env.process = process  # type: ignore[method-assign]

    def stream(self, name: str) -> Stream | None:
        return _ByLineStream(name, self) if self.coupling == "line" else super().stream(name)

    def uniforms(self, stream: str) -> Uniform:
        source = super().uniforms(stream)
        if self.coupling == "stream":
            return source
        # The hash of a text differs between processes, so the stream's key stands for its name.
        key = hash((self.context.replication, stream_key(self.context.seed, stream)))
        uniform_of, place_of = self.uniform_of, self.places.get

        def by_line() -> float:
            places = map(place_of, map(id, self.arguments_due), _NOWHERE)
            return uniform_of(hash((key, calling_lines(is_users_file), *places)), source)

        def by_process() -> float:
            lineage = self._lineages.get(self._env and self._env.active_process, 0)
            return uniform_of(hash((key, lineage)), source)

        return by_line if self.coupling == "line" else by_process

    def uniform_of(self, owner: int, source: Uniform) -> float:
        return source()


class _ByLineStream(ObservedStream):
    """One line that draws with different parameters counts as several."""

    _observer: Coupled

    def _draw(self, family: Distribution, size: Size, *arguments: Any) -> Any:
        self._observer.arguments_due = arguments
        try:
            return super()._draw(family, size, *arguments)
        finally:
            self._observer.arguments_due = ()


class Transcript(Coupled):
    """The draws of the run itself, taken down in a replay that moves nothing."""

    def __init__(self, coupling: Coupling, part: Part, sees_all: bool) -> None:
        super().__init__(coupling, part, sees_all)
        self._keeps_all = sees_all
        self._by_owner: dict[int, array[float]] = defaultdict(lambda: array("d"))
        self._sources: set[Uniform] = set()  # a stream in a replication is one
        self._draws: dict[Distribution, array[float]] = defaultdict(lambda: array("d"))

    def covers(self, coupling: Coupling, part: Part) -> bool:
        if coupling != self.coupling or part.work > self.part.work:
            return False
        return all(unit in self._wanted for unit in part.units)

    def uniform_of(self, owner: int, source: Uniform) -> float:
        self._by_owner[owner].append(u := source())
        self._sources.add(source)
        return u

    def draw(
        self, stream: str, family: Distribution, arguments: Sequence[Any], uniform: Uniform
    ) -> Any:
        u, values = uniform(), [each.real for each in arguments]
        if self._keeps_all or family.discrete:
            self._draws[family].extend((u, *values))
        return family.quantile(u, *values)

    @property
    def splits_a_stream(self) -> bool:
        return len(self._by_owner) > len(self._sources)

    def uniforms_of(self, owner: int) -> Iterator[float]:
        """Those that it had in the run, and then fresh ones that are its own."""
        yield from self._by_owner.get(owner, ())
        fresh = Random(hash((self.part.plan.seed, owner)))
        while True:
            yield fresh.random() or 2.0**-54

    def arguments(self, family: Distribution, u: float) -> list[float] | None:
        """Those of the draw that used this uniform, or None if the run made no such draw."""
        uniforms, table = self._by_uniform.get(family, ((), None))
        at = bisect_left(uniforms, u)
        return table[at].tolist() if at < len(uniforms) and uniforms[at] == u else None

    @cached_property
    def _by_uniform(self) -> dict[Distribution, tuple[Sequence[float], Any]]:
        tables: dict[Distribution, tuple[Sequence[float], Any]] = {}
        while self._draws:
            family, numbers = self._draws.popitem()
            table = np.reshape(numbers, (-1, 1 + len(family.arguments)))
            table = table[np.argsort(table[:, 0])]
            tables[family] = array("d", table[:, 0].tobytes()), table[:, 1:]
        return tables
