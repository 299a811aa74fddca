"""What is to be put where, in an adopted model's own globals and objects."""

from __future__ import annotations

import contextlib
import importlib
import random
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import simpy
from numpy.random import Generator, RandomState, SeedSequence

from desgrad._adopting.constants import Constants, is_namespace
from desgrad._adopting.following import FOLLOWED
from desgrad._adopting.generators import Generators, LegacyRandom, PythonRandom, name_of_state
from desgrad._adopting.reach import ABSENT, ATTRIBUTE, ENTRY, Place, Reach, Route, place_at
from desgrad._random.stream import Stream
from desgrad._tags.node import Node

_RANDOM = random.Random  # as it is when no run has replaced it
_MODULES = {each.__name__: each for each in (random, np.random, *FOLLOWED)}
_GLOBAL_GENERATORS = random.seed.__self__, np.random.normal.__self__  # type: ignore[attr-defined]
_STALE = (
    "{0!r} seems to have been worked out or copied from {1!r} before the run, and does not move "
    "with it. So the gradient in {1!r}, and any run at another value of it, leaves that effect "
    "out. Have the function that you adopt build it again, or adopt it too."
)
_FIXED = "__self__", "__func__", "__class__", "__wrapped__", "fget"
_OF_A_RUN = Node, Stream, PythonRandom, LegacyRandom, simpy.Environment


@dataclass(frozen=True)
class Constant:
    name: str


@dataclass(frozen=True)
class Stale:
    """It rests on a constant, and is out of date unless the model makes it again in each run."""

    warning: str


@dataclass(frozen=True)
class Cache:
    """A function that reads a constant and remembers its results."""


@dataclass(frozen=True)
class Imported:
    """A module that we stand in for, or something that was imported from it by name."""

    module: str
    name: str = ""

    def stand_in(self, modules: Mapping[str, Any]) -> Any:
        module = modules.get(self.module) or _MODULES[self.module]
        return getattr(module, self.name) if self.name else module


@dataclass(frozen=True)
class Made:
    """A generator that was made before the run, or a method of one."""

    kind: type
    stream: str  # the same for two that were in the same state
    number: int
    method: str = ""

    def stand_in(self, generators: Generators, made: dict[int, Any]) -> Any:
        if self.number not in made:
            own: Any = generators.seeded(self.stream)
            if self.kind is SeedSequence:
                own = SeedSequence(list(self.stream.encode()))
            elif self.kind is not Generator:
                own = (LegacyRandom if self.kind is RandomState else PythonRandom)(generators, own)
            made[self.number] = own
        return getattr(made[self.number], self.method) if self.method else made[self.number]


SUM = Imported("builtins", "sum")
Role = Constant | Stale | Cache | Imported | Made


@dataclass
class Layout:
    roots: list[Any]  # the function that runs the model, and its configuration
    roles: list[tuple[Place, Role]]
    uses_scipy: bool
    holders: tuple[Any, ...] = ()  # in which the model may leave things of the run

    def __post_init__(self) -> None:
        if self.uses_scipy:  # so that it is there to be patched, if the model imports it late
            importlib.import_module("scipy.stats")
        self.distinct = list(
            {(x.identity, type(role)): (x, role) for x, role in self.roles}.values()
        )

    @staticmethod
    def of(once: Any, config: Any, names: Collection[str]) -> Layout:
        reach = Reach(roots := [once, config])
        constants = Constants(reach, config)
        roles = [
            *_roles(reach),
            *((x, Constant(name)) for name in names for x in constants.places(name)),
        ]
        moved = {place.identity for place, role in roles if isinstance(role, Constant)}
        for name in names:
            roles += [
                (x, Stale(_STALE.format(x.key, name))) for x in constants.left_behind(name, moved)
            ]
            roles += [(place, Cache()) for place in constants.caches(name)]
        uses_scipy = any(name.startswith("scipy") for name in reach.names)
        holders = {
            id(x.holder): x.holder
            for x in reach.places
            if x.kind != ENTRY or x.holder is config or is_namespace(x.holder)
        }
        holders[id(config)] = config
        return Layout(roots, roles, uses_scipy, tuple(holders.values()))

    def __reduce__(self) -> tuple[Any, ...]:
        """A script's own module cannot travel, but its functions take their globals with them."""
        once, config = self.roots
        roots = [once, None if is_namespace(config) and not _is_importable(config) else config]
        return _by_routes, (roots, [(x.route, role) for x, role in self.roles], self.uses_scipy)

    @contextlib.contextmanager
    def tidied(self) -> Iterator[None]:
        """The configuration gets its old values back, as does any name for a thing of the run."""
        spaces = [
            (x, x if isinstance(x, dict) else getattr(x, "__dict__", {})) for x in self.holders
        ]
        copies = [dict(names) for _, names in spaces]
        try:
            yield
        finally:
            for (holder, names), before in zip(spaces, copies, strict=True):
                for key, value in list(names.items()):
                    is_config = holder is self.roots[1] and not is_namespace(holder)
                    if value is not before.get(key, ABSENT) and (is_config or _is_of_a_run(value)):
                        kind = ENTRY if holder is names else ATTRIBUTE
                        Place(holder, kind, key).swap(before.get(key, ABSENT))


def _by_routes(roots: list[Any], roles: list[tuple[Route, Role]], uses_scipy: bool) -> Layout:
    found = ((place_at(roots, route), role) for route, role in roles)
    return Layout(roots, [(place, role) for place, role in found if place], uses_scipy)


def _is_importable(config: Any) -> bool:
    spec = getattr(config, "__spec__", None)
    return isinstance(config, ModuleType) and spec is not None and config.__name__ != "__main__"


def _roles(reach: Reach) -> Iterator[tuple[Place, Role]]:
    numbers: dict[int, int] = {}
    streams: dict[str, str] = {}
    for place in reach.places:
        value, outer = place.value, place.parent and place.parent.key
        if place.key in _FIXED or outer == "__bases__":
            continue
        if place.is_globals and "sum" in reach.names and "sum" not in value:
            yield place.within(ENTRY, "sum"), SUM
        if imported := _imported(value):
            yield place, imported
            continue
        is_method = callable(value) and hasattr(type(value), "__self__")
        owner = value.__self__ if is_method else value
        kind = next(
            (x for x in (Generator, RandomState, _RANDOM, SeedSequence) if type(owner) is x), None
        )
        if kind is not None and not any(owner is each for each in _GLOBAL_GENERATORS):
            state = repr(owner.state) if kind is SeedSequence else name_of_state(owner)
            stream = streams.setdefault(state, f"generator {len(streams)} of the model")
            number = numbers.setdefault(id(owner), len(numbers))
            yield place, Made(kind, stream, number, value.__name__ if is_method else "")


def _imported(value: Any) -> Imported | None:
    if isinstance(value, ModuleType):
        return Imported(value.__name__) if any(value is each for each in FOLLOWED) else None
    if callable(value) and isinstance(name := getattr(value, "__name__", None), str):
        for module in _MODULES.values():
            if vars(module).get(name) is value:
                return Imported(module.__name__, name)
    return None


def _is_of_a_run(value: Any, depth: int = 2) -> bool:
    if isinstance(value, _OF_A_RUN) or not depth or isinstance(value, type | ModuleType):
        return isinstance(value, _OF_A_RUN)
    return any(_is_of_a_run(each, depth - 1) for each in getattr(value, "__dict__", {}).values())
