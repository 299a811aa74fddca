"""Where a named constant is held: in the configuration, and in the copies that Python has made.

A default argument, an import by name and `B = A` each take a constant's value when they are run.
"""

import dataclasses
import inspect
import itertools
import re
import sys
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from types import ModuleType
from typing import Any

from desgrad._adopting.reach import ATTRIBUTE, ENTRY, MEMBER, Place, Reach
from desgrad._adopting.source import Assignment, Source, parsed, source_of
from desgrad._errors import InputError, unknown_name
from desgrad._simulation.returned import code_of
from desgrad._vectors import flattened, is_vector


def held_in(config: Place, name: str) -> Place:
    """A name with dots leads into the configuration's own dicts and objects."""
    if hasattr(holder := config.value, "columns"):
        raise InputError(f"{name!r} is in a DataFrame. Adopt a list, an array or a Series instead.")
    is_mapping = isinstance(holder, Mapping)
    first, _, rest = (name, "", "") if is_mapping and name in holder else name.partition(".")
    if first not in holder if is_mapping else not hasattr(holder, first):
        known = (x for x in (holder if is_mapping else dir(holder)) if str(x)[:1] != "_")
        values = {x: holder[x] if is_mapping else inspect.getattr_static(holder, x) for x in known}
        raise unknown_name("constant", first, [x for x in values if _is_data(values[x])])
    if isinstance(inspect.getattr_static(holder, first, None), property) and not is_mapping:
        raise InputError(f"{first!r} is a property. Name the constants that it is worked out from.")
    if is_mapping and not hasattr(holder, "__setitem__"):
        raise InputError(f"{first!r} is in a mapping that cannot be changed. Give a dict.")
    place = config.within(ENTRY if is_mapping else ATTRIBUTE, first)
    return held_in(place, rest) if rest else place


def _is_data(value: Any) -> bool:
    return not (callable(value) or isinstance(value, ModuleType | property))


def is_namespace(config: Any) -> bool:
    return isinstance(config, ModuleType) or (isinstance(config, dict) and "__builtins__" in config)


class Constants:
    def __init__(self, reach: Reach, config: Any) -> None:
        self._reach, self._config = reach, config
        own = vars(config) if isinstance(config, ModuleType) else config
        self._ways_in = [x for x in reach.places if x.value is config or x.value is own]
        self._functions = [x for x in reach.places if x.is_globals]
        self._assignments: dict[str, list[Assignment]] = defaultdict(list)  # by target
        for source in _sources(reach):
            for each in source.assignments:
                self._assignments[each.target].append(each)

    def places(self, name: str) -> list[Place]:
        """In a worker's copy of the model, each way in may lead to another object."""
        found = [held_in(each, name) for each in self._ways_in]
        value, words = found[0].value, self._words(name)
        copies = [x for x in self._reach.places if self._is_a_copy(x, name, found[0])]
        return found + [
            x for x in (*copies, *self._defaults(words, name)) if _equal(x.value, value)
        ]

    def left_behind(self, name: str, moved: Collection[Any]) -> Iterator[Place]:
        """What was worked out from it before the run, or may be a copy that is not proven one."""
        original, words = held_in(self._ways_in[0], name), self._words(name)
        for place in self._reach.used:
            if place.identity in moved or not (
                _is_data(place.value) or type(place.value) is partial
            ):
                continue
            is_own = place.holder is original.holder
            is_read = any(x.mentions(words, is_own) for x in self._made_by(place))
            if is_read or _looks_derived(place, original):
                yield place

    def caches(self, name: str) -> Iterator[Place]:
        """Of functions that read it."""
        for place in (
            each for each in self._reach.used if hasattr(type(each.value), "cache_clear")
        ):
            if self._words(name) & set(getattr(code_of(place.value), "co_names", ())):
                yield place

    def _words(self, name: str) -> set[str]:
        """What the source may call it."""
        word, every = name.rpartition(".")[2], itertools.chain(*self._assignments.values())
        return {word, *(x.target for x in every if x.is_copy and x.reads == {word} and not x.owner)}

    def _made_by(self, place: Place) -> Iterator[Assignment]:
        kind = place.holder if isinstance(place.holder, type) else type(place.holder)
        owners = {"", *(each.__name__ for each in kind.__mro__)}
        assignments = self._assignments.get(place.key, ()) if isinstance(place.key, str) else ()
        return (each for each in assignments if each.owner in owners)

    def _is_a_copy(self, place: Place, name: str, original: Place) -> bool:
        if (
            place.value is original.value
            and is_vector(place.value)
            and not isinstance(place.value, tuple)
        ):
            return True
        if (
            place.key == name
            and isinstance(self._config, type)
            and isinstance(place.holder, self._config)
        ):
            return dataclasses.is_dataclass(self._config)
        if place.key == name and is_namespace(place.holder) and is_namespace(self._config):
            return place.value is original.value
        if "." in name or not (made := [x for x in self._made_by(place) if x.is_copy]):
            return False
        is_own = place.holder is original.holder
        return any(x.mentions(self._words(name), is_own) for x in made)

    def _defaults(self, words: set[str], name: str) -> Iterator[Place]:
        for place in (each.parent for each in self._functions if each.parent):
            function, owner = place.value, place.holder
            code = function.__code__
            wanted = source_of(code.co_filename).defaults_of(function, words)
            if place.key == "__init__" and dataclasses.is_dataclass(owner):
                for field in dataclasses.fields(owner):
                    made = self._made_by(Place(owner, MEMBER, field.name))
                    if any(x.owner and x.is_copy and words & x.reads for x in made):
                        wanted.add(field.name)
                wanted |= {name} if self._config in getattr(owner, "__mro__", ()) else set()
            by_position = code.co_varnames[: code.co_argcount][::-1]
            count = len(function.__defaults__ or ())
            for back, argument in enumerate(by_position[:count], start=1):
                if argument in wanted:
                    yield place.within(ATTRIBUTE, "__defaults__").within(ENTRY, count - back)
            for argument in sorted(wanted.intersection(function.__kwdefaults__ or ())):
                yield place.within(ATTRIBUTE, "__kwdefaults__").within(ENTRY, argument)


def _looks_derived(place: Place, original: Place) -> bool:
    """Where the source says nothing, as when a value has passed through arguments. Equal numbers
    in one file are one object, so only the attributes of other objects count by that alone."""
    value, is_apart = original.value, place.holder is not original.holder
    if place.value is value:
        is_held = place.kind == ATTRIBUTE and not isinstance(place.holder, ModuleType)
        is_alike = place.kind == ENTRY and place.key == original.key
        return is_apart and (is_held or is_alike) and len(place.route) > 1
    is_a_rate = type(place.value) is float and re.search("rate|lamb", str(place.key), re.IGNORECASE)
    return bool(is_a_rate) and isinstance(value, float | int) and place.value * value == 1


def _sources(reach: Reach) -> Iterator[Source]:
    """The files of the model's functions, classes and modules, or the cells of its notebook."""
    paths, cells = set(), {}
    for place in reach.places:
        if place.is_globals:
            paths.add(place.holder.__code__.co_filename)
            cells[id(place.value)] = place.value.get("_ih", ())
        elif place.kind == MEMBER or isinstance(place.holder, ModuleType):
            holder = place.holder
            module = sys.modules.get(holder.__module__) if place.kind == MEMBER else holder
            paths.add(getattr(module, "__file__", None) or "")
    yield from map(source_of, sorted(paths))
    yield from map(parsed, itertools.chain(*cells.values()))


def _equal(one: Any, other: Any) -> bool:
    try:
        return bool(one is other or flattened({"": one}) == flattened({"": other}))
    except (TypeError, ValueError):
        return False
