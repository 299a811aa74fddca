"""Stand-ins for the generators of `random` and of NumPy, which draw from streams."""

from __future__ import annotations

import copy
import functools
import hashlib
import itertools
import operator
from collections.abc import Callable
from random import Random
from typing import Any

import numpy as np
from numpy.random import PCG64, BitGenerator, Generator, RandomState

from desgrad._random.drawing import UNUSED_BITS, Seed
from desgrad._random.stream import Stream
from desgrad._simulation.context import Context

_MOST_UNSEEDED = 64  # with a stream each; a model that makes more does so for each draw


class Generators:
    """Those of one replication. A seed names a stream, which the replication then varies."""

    def __init__(self, context: Context) -> None:
        self.context, self._unseeded = context, itertools.count()
        self._seeds: dict[str, Seed] = {}
        self._shared: dict[Any, tuple[Any, Stream]] = {}

    @functools.cached_property
    def python(self) -> PythonRandom:
        return PythonRandom(self, self.seeded("random, unseeded"))

    @functools.cached_property
    def legacy(self) -> LegacyRandom:
        return LegacyRandom(self, self.seeded("numpy.random, unseeded"))

    def seeded(self, name: str) -> Stream:
        """At its start, however far any other of this name has gone."""
        if name not in self._seeds:
            self._seeds[name] = Seed(self.context.stream(name))
        return self._seeds[name].generator()

    def unseeded(self) -> Stream:
        number = min(next(self._unseeded), _MOST_UNSEEDED)
        return self.shared(f"unseeded generator {number}")

    def shared(self, name: str, owner: Any = None) -> Stream:
        """The same one each time, for this name and owner."""
        if (name, id(owner)) not in self._shared:
            self._shared[name, id(owner)] = owner, self.seeded(name)
        return self._shared[name, id(owner)][1]

    def entropy(self, bits: int) -> int:
        return int(self.shared("entropy").integers(2**bits))

    def default_rng(self, seed: Any = None) -> Stream:
        if seed is None:
            return self.unseeded()
        if isinstance(seed, Stream | LegacyRandom):
            return seed.stream if isinstance(seed, LegacyRandom) else seed
        if isinstance(seed, Generator | BitGenerator | RandomState):
            return self.shared(name_of_state(seed), seed)
        return self.seeded(name_of_state(PCG64(seed)))

    def generator(self, bit_generator: BitGenerator) -> Stream:
        return self.default_rng(bit_generator)

    def random_state(self, seed: Any = None) -> LegacyRandom:
        if seed is None or isinstance(seed, BitGenerator):
            return LegacyRandom(self, self.default_rng(seed))
        return LegacyRandom(self, self.seeded(f"RandomState({np.ravel(seed).tolist()})"))

    def random(self, x: Any = None) -> PythonRandom:
        seed = x.real if isinstance(x, int | float) else x
        return PythonRandom(
            self, self.unseeded() if x is None else self.seeded(f"Random({seed!r})")
        )


def name_of_state(generator: Any) -> str:
    def plain(state: Any) -> Any:
        if isinstance(state, dict):
            return [plain(each) for each in state.values()]
        return state.tolist() if isinstance(state, np.ndarray) else state

    if isinstance(generator, Random):
        state = generator.getstate()
    elif isinstance(generator, RandomState):
        state = generator.get_state(legacy=False)  # type: ignore[assignment]
    else:
        state = getattr(generator, "bit_generator", generator).state
    return "generator " + hashlib.blake2b(repr(plain(state)).encode(), digest_size=8).hexdigest()


class PythonRandom(Random):
    """What it does not override draws through `random` or `_randbelow`."""

    def __new__(cls, *arguments: Any) -> Any:
        return super().__new__(cls, 0)  # type: ignore[call-arg]

    def __init__(self, generators: Generators, stream: Stream) -> None:
        self._generators, self.stream = generators, stream

    def __reduce__(self) -> tuple[Any, ...]:
        return Random, (self.stream.name,)

    def __deepcopy__(self, memo: object) -> PythonRandom:
        return PythonRandom(self._generators, copy.deepcopy(self.stream))

    def seed(self, a: Any = None, version: int = 2) -> None:
        self.stream = self._generators.random(a).stream

    def getstate(self) -> Any:
        return copy.deepcopy(self.stream)

    def setstate(self, state: Any) -> None:
        is_ours = isinstance(state, Stream)
        self.stream = (
            copy.deepcopy(state) if is_ours else self._generators.random(hash(state[1])).stream
        )

    def random(self) -> float:
        return self.stream.random()

    def getrandbits(self, k: int) -> int:
        return self._randbelow(2**k)

    def _randbelow(self, n: int) -> int:
        return int(self.stream.integers(n))

    def expovariate(self, lambd: float = 1.0) -> float:
        if lambd.real > 0:
            return self.stream.exponential(1 / lambd)
        return self.stream.exponential() / lambd

    def normalvariate(self, mu: float = 0.0, sigma: float = 1.0) -> float:
        return self.stream.normal(mu, sigma if sigma.real >= 0 else -sigma)

    gauss = normalvariate

    def lognormvariate(self, mu: float, sigma: float) -> float:
        return self.stream.lognormal(mu, sigma if sigma.real >= 0 else -sigma)

    def gammavariate(self, alpha: float, beta: float) -> float:
        return self.stream.gamma(alpha, beta)

    def betavariate(self, alpha: float, beta: float) -> float:
        return self.stream.beta(alpha, beta)

    def weibullvariate(self, alpha: float, beta: float) -> float:
        return self.stream.weibull(beta, scale=alpha)

    def paretovariate(self, alpha: float) -> float:
        return 1 + self.stream.pareto(alpha)

    def binomialvariate(self, n: int = 1, p: float = 0.5) -> int:
        return self.stream.binomial(n, p)

    def triangular(self, low: float = 0.0, high: float = 1.0, mode: float | None = None) -> float:
        mode = (low + high) / 2 if mode is None else mode
        if low.real <= mode.real <= high.real and low.real < high.real:
            return self.stream.triangular(low, mode, high)
        return super().triangular(low, high, mode)  # Python takes its arguments in any order

    def choices(
        self, population: Any, weights: Any = None, *, cum_weights: Any = None, k: int = 1
    ) -> list[Any]:
        if weights is None or cum_weights is not None or isinstance(weights, int):
            return super().choices(population, weights, cum_weights=cum_weights, k=k)
        total = sum(weights := list(weights))
        if not total.real > 0:
            return super().choices(population, weights, k=k)  # for its error
        shares = [each / total for each in weights]
        return [population[self.stream.choice(len(population), p=shares)] for _ in range(k)]


class LegacyRandom(RandomState):
    """`numpy.random` itself, or a `RandomState`."""

    def __init__(self, generators: Generators, stream: Stream) -> None:
        super().__init__(UNUSED_BITS)
        self._generators, self.stream = generators, stream

    def __reduce__(self) -> tuple[Any, ...]:
        return RandomState, (list(self.stream.name.encode()),)

    def __deepcopy__(self, memo: object) -> LegacyRandom:
        return LegacyRandom(self._generators, copy.deepcopy(self.stream))


def _seed(self: LegacyRandom, seed: Any = None) -> None:
    self.stream = self._generators.random_state(seed).stream


def _set_state(self: LegacyRandom, state: Any) -> None:
    if isinstance(state, Stream):
        self.stream = copy.deepcopy(state)
    else:
        (real := RandomState(0)).set_state(state)
        self.stream = self._generators.seeded(name_of_state(real))


def _randint(
    self: LegacyRandom, low: Any, high: Any = None, size: Any = None, dtype: Any = int
) -> Any:
    found = self.stream.integers(low, high, size, dtype)
    return found if np.ndim(found) or dtype is not int else int(found)


def _of_the_stream(name: str) -> Callable[..., Any]:
    method = operator.attrgetter(f"stream.{name}")
    return lambda self, *arguments, **options: method(self)(*arguments, **options)


LEGACY_METHODS: dict[str, Any] = {
    **{x: _of_the_stream(x) for x in dir(RandomState) if x[0] != "_" and hasattr(Generator, x)},
    **{name: _of_the_stream("random") for name in ("random_sample", "ranf", "sample")},
    "seed": _seed,
    "get_state": lambda self, legacy=True: copy.deepcopy(self.stream),
    "set_state": _set_state,
    "rand": lambda self, *shape: self.stream.random(shape or None),
    "randn": lambda self, *shape: self.stream.standard_normal(shape or None),
    "randint": _randint,
    "tomaxint": lambda self, size=None: _randint(self, 2**63 - 1, None, size),
    "random_integers": lambda self, low, high=None, size=None: _randint(
        self, 1 if high is None else low, 1 + (low if high is None else high), size
    ),
}
for _name, _method in LEGACY_METHODS.items():
    setattr(LegacyRandom, _name, _method)
