"""Every place that a model's code can reach: globals, attributes, defaults and entries."""

from __future__ import annotations

import functools
import os
import sys
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import simpy

from desgrad._simulation.sites import is_users_file

ATTRIBUTE, ENTRY, MEMBER = "attribute", "entry", "member"  # a member is in a class's own `vars`
ABSENT: Any = object()
Route = tuple[tuple[str, Any], ...]  # it finds the same place in a copy of the model

_MOST_ENTRIES = 2000  # of one container; a longer one is data
_MOST_PLACES = 200_000
_LEAVES = float, int, bool, str, type(None)
_PARTS: dict[Any, tuple[str, ...]] = {
    MethodType: ("__func__", "__self__"),
    functools.partial: ("func", "args", "keywords"),
    staticmethod | classmethod: ("__func__",),
    property: ("fget",),
    functools.cached_property: ("func",),
}


@dataclass(eq=False)
class Place:
    holder: Any
    kind: str
    key: Any
    parent: Place | None = None  # where the holder is

    @property
    def route(self) -> Route:
        return (*(self.parent.route if self.parent else ()), (self.kind, self.key))

    @property
    def value(self) -> Any:
        if self.kind == ATTRIBUTE:
            return getattr(self.holder, self.key)
        return (vars(self.holder) if self.kind == MEMBER else self.holder)[self.key]

    @property
    def ancestors(self) -> list[Place]:
        return [self.parent, *self.parent.ancestors] if self.parent else []

    @property
    def identity(self) -> Any:
        """What cannot be changed is replaced where it is held, and that may be in two places."""
        is_rebuilt = self.parent and isinstance(self.holder, tuple | functools.partial)
        return self.parent.identity if self.parent and is_rebuilt else id(self.holder), self.key

    @property
    def is_globals(self) -> bool:
        return isinstance(self.holder, FunctionType) and self.key == "__globals__"

    def within(self, kind: str, key: Any) -> Place:
        return Place(self.value, kind, key, self)

    def swap(self, value: Any) -> Any:
        """Put in a value, and give the one that undoes it."""
        holder, key, parent = self.holder, self.key, self.parent
        if isinstance(holder, tuple | functools.partial):
            assert parent is not None
            before = Place(parent.value, self.kind, key).value
            parent.swap(_rebuilt(parent.value, key, value))
            return before
        if self.kind == ENTRY:
            before = holder.get(key, ABSENT) if isinstance(holder, dict) else holder[key]
            holder.pop(key, None) if value is ABSENT else holder.__setitem__(key, value)
            return before
        is_class = isinstance(holder, type)
        is_slot = not is_class and hasattr(getattr(type(holder), key, None), "__set__")
        before = getattr(holder, key) if is_slot else vars(holder).get(key, ABSENT)
        kind: Any = type if is_class else object  # past the guard of a frozen class
        if value is not ABSENT:
            kind.__setattr__(holder, key, value)
        elif before is not ABSENT:
            kind.__delattr__(holder, key)
        return before


def _rebuilt(holder: Any, key: Any, value: Any) -> Any:
    if isinstance(holder, functools.partial):
        parts = {name: getattr(holder, name) for name in _PARTS[functools.partial]} | {key: value}
        return functools.partial(parts["func"], *parts["args"], **parts["keywords"])
    if isinstance(key, str):
        return holder._replace(**{key: value})
    return getattr(holder, "_make", tuple)([*holder[:key], value, *holder[key + 1 :]])


def place_at(roots: list[Any], route: Route) -> Place | None:
    """None if a copy lacks it, as the copy of a function lacks the globals that it never uses."""
    place = Place(roots, *route[0])
    try:
        for step in route[1:]:
            place = place.within(*step)
    except (AttributeError, LookupError, TypeError):
        return None
    return None if place.holder is None else place


class Reach:
    """From a model's function and its configuration, through all but the code of libraries."""

    def __init__(self, roots: list[Any]) -> None:
        self.places: list[Place] = []
        self.names: set[str] = set()  # that the code uses
        self._packages = {"sim_tools", *(_package_of(each) for each in roots)}
        self._seen: dict[int, Any] = {}
        # In turn, since only the first is sure to reach a worker.
        self._explore(deque([Place(roots, ENTRY, 0)]))
        self.used, names = list(self.places), set(self.names)  # by the function
        self._explore(deque([Place(roots, ENTRY, 1)]))
        self.names = names

    def _explore(self, waiting: deque[Place]) -> None:
        while waiting and len(self.places) < _MOST_PLACES:
            place = waiting.popleft()
            try:
                value = place.value
            except (AttributeError, ValueError):  # an empty slot or cell
                continue
            self.places.append(place)
            if place.is_globals:
                waiting.extend(self._used(place))
            elif not isinstance(value, _LEAVES) and id(value) not in self._seen:
                self._seen[id(value)] = value
                waiting.extend(self._within(place, value, is_root=place.parent is None))

    def _used(self, place: Place) -> Iterator[Place]:
        names = dict.fromkeys(_names_in(place.holder.__code__))
        self.names.update(names)
        return (place.within(ENTRY, name) for name in names if name in place.value)

    def _within(self, place: Place, value: Any, is_root: bool) -> Iterator[Place]:
        kind, keys = ATTRIBUTE, self._attributes(value, is_root)
        if isinstance(value, dict | list | tuple) and len(value) <= _MOST_ENTRIES:
            pairs = value.items() if isinstance(value, dict) else enumerate(value)
            yield from (place.within(ENTRY, key) for key, _ in pairs if key != "__builtins__")
        if isinstance(value, type) and keys:
            yield place.within(ATTRIBUTE, "__bases__")
            kind = MEMBER
        yield from (place.within(kind, key) for key in keys)

    def _attributes(self, value: Any, is_root: bool) -> Collection[str]:
        if isinstance(value, FunctionType):
            is_own = self._is_own(value.__code__.co_filename, value.__module__)
            own = ["__globals__", "__closure__", "__defaults__", "__kwdefaults__"] * is_own
            return [*own, *vars(value)]
        if isinstance(value, ModuleType | type):
            is_own = self._defines(value)
            return [name for name in vars(value) if is_own and name not in _NOT_FOLLOWED]
        for kind, parts in _PARTS.items():
            if isinstance(value, kind):
                return parts
        if type(value).__name__ == "cell":
            return ["cell_contents"]
        if is_root or isinstance(value, SimpleNamespace) or self._defines(type(value)):
            slots = getattr(type(value), "__slots__", ())
            slots = [slots] if isinstance(slots, str) else slots
            return [
                "__class__",
                *getattr(value, "__dict__", ()),
                *(x for x in slots if x[:2] != "__"),
            ]
        return ["__wrapped__"] if hasattr(type(value), "cache_info") else []

    def _defines(self, thing: Any) -> bool:
        name = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__
        module = thing if isinstance(thing, ModuleType) else sys.modules.get(name)
        if path := getattr(module, "__file__", None):
            return self._is_own(path, name)
        return str(name).partition(".")[0] not in sys.stdlib_module_names

    def _is_own(self, path: str, module: str | None) -> bool:
        """An installed package counts if the model comes from it, or if it is written on SimPy."""
        if "-packages" + os.sep not in path or not is_users_file(path):
            return is_users_file(path)
        uses_simpy = getattr(sys.modules.get(module or ""), "simpy", None) is simpy
        return uses_simpy or str(module).partition(".")[0] in self._packages


_NOT_FOLLOWED = frozenset({"__builtins__", "__loader__", "__spec__", "__annotations__"})


def _package_of(thing: Any) -> str:
    name = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", "")
    return str(name).partition(".")[0]


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)
