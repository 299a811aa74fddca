"""Where a named constant is held: in the configuration, and in the copies that Python has made.

A default argument, an import by name and `B = A` each take a constant's value when they are run.
"""

import ast
import dataclasses
import functools
import inspect
import linecache
from collections.abc import Iterable, Iterator, Mapping
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from desgrad._adopting.reach import ATTRIBUTE, ENTRY, MEMBER, Place, Reach
from desgrad._errors import InputError, unknown_name
from desgrad._vectors import flattened, is_vector


def held_in(config: Place, name: str) -> Place:
    """A name with dots leads into the configuration's own dicts and objects."""
    holder = config.value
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
        self._sources = [
            _source(x) for x in {x.holder.__code__.co_filename for x in self._functions}
        ]

    def places(self, name: str) -> list[Place]:
        """In a worker's copy of the model, each way in may lead to another object."""
        found = [held_in(each, name) for each in self._ways_in]
        value, words = found[0].value, self._words(name)
        copies = [*self._assigned(name, value), *self._defaults(words, name)]
        return found + [each for each in copies if _equal(each.value, value)]

    def left_behind(self, names: Iterable[str]) -> list[str]:
        """Warnings of other constants that were worked out from these."""
        named, found = {name.rpartition(".")[2] for name in names}, {}
        for name in names:
            for each in (x for source in self._sources for x in source.statements):
                is_used = each.target in self._reach.names and each.target not in named
                if is_used and not each.is_copy and not each.reads.isdisjoint(self._words(name)):
                    found[each.target] = (
                        f"{each.target!r} was worked out from {name!r} when its file was loaded, "
                        f"and does not move with it, so the gradient in {name!r} leaves that "
                        "effect out. Adopt it too, or work it out again before each run."
                    )
        return list(found.values())

    def _words(self, name: str) -> set[str]:
        """What the source may call it."""
        word = name.rpartition(".")[2]
        return {word, *(x.target for x in self._copying({word}))}

    def _copying(self, words: set[str]) -> Iterator["_Statement"]:
        every = (each for source in self._sources for each in source.statements)
        return (each for each in every if each.is_copy and each.reads <= words)

    def _assigned(self, name: str, value: Any) -> Iterator[Place]:
        copies = {(x.owner, x.target) for x in self._copying(self._words(name))}
        for place in self._reach.places:
            if place.value is value and is_vector(value) and not isinstance(value, tuple):
                yield place
            elif place.kind == MEMBER:
                if (place.holder.__name__, place.key) in copies:
                    yield place
            elif is_namespace(place.holder):
                is_imported = (
                    place.key == name and place.value is value and is_namespace(self._config)
                )
                if is_imported or ("", place.key) in copies:
                    yield place

    def _defaults(self, words: set[str], name: str) -> Iterator[Place]:
        for place in (each.parent for each in self._functions if each.parent):
            function, owner = place.value, place.holder
            code = function.__code__
            wanted = _source(code.co_filename).defaults_of(function, words)
            if place.key == "__init__" and dataclasses.is_dataclass(owner):
                classes = {each.__name__ for each in getattr(owner, "__mro__", ())}
                wanted |= {x.target for x in self._copying(words) if x.owner in classes}
                wanted |= {name} if self._config in getattr(owner, "__mro__", ()) else set()
            by_position = code.co_varnames[: code.co_argcount][::-1]
            count = len(function.__defaults__ or ())
            for back, argument in enumerate(by_position[:count], start=1):
                if argument in wanted:
                    yield place.within(ATTRIBUTE, "__defaults__").within(ENTRY, count - back)
            for argument in sorted(wanted.intersection(function.__kwdefaults__ or ())):
                yield place.within(ATTRIBUTE, "__kwdefaults__").within(ENTRY, argument)


def _equal(one: Any, other: Any) -> bool:
    try:
        return bool(one is other or flattened({"": one}) == flattened({"": other}))
    except (TypeError, ValueError):
        return False


class _Statement(NamedTuple):
    """An assignment that runs when a file is loaded."""

    owner: str  # its class, if any
    target: str
    reads: frozenset[str]
    is_copy: bool


class _Source:
    def __init__(self, text: str) -> None:
        try:
            tree = ast.parse(text)
        except (SyntaxError, ValueError):
            tree = ast.parse("")
        self.statements = list(_statements(tree.body, ""))
        self._arguments: dict[tuple[str, int], ast.arguments] = {}
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                first = min([node.lineno, *(each.lineno for each in node.decorator_list)])
                self._arguments[node.name, first] = node.args
            elif isinstance(node, ast.Lambda):
                self._arguments["<lambda>", node.lineno] = node.args

    def defaults_of(self, function: FunctionType, words: set[str]) -> set[str]:
        """The arguments whose default is written as one of these."""
        code = function.__code__
        if (own := self._arguments.get((code.co_name, code.co_firstlineno))) is None:
            return set()
        pairs = [
            *zip([*own.posonlyargs, *own.args][::-1], own.defaults[::-1], strict=False),
            *zip(own.kwonlyargs, own.kw_defaults, strict=True),
        ]
        return {argument.arg for argument, default in pairs if _word(default) in words}


_parsed = functools.lru_cache(maxsize=64)(_Source)


def _source(path: str) -> _Source:
    return _parsed("".join(linecache.getlines(path)))


def _statements(body: list[ast.stmt], owner: str) -> Iterator[_Statement]:
    for node in body:
        if isinstance(node, ast.ClassDef):
            yield from _statements(node.body, node.name)
        elif isinstance(node, ast.ImportFrom):
            renamed = (each for each in node.names if each.asname)
            yield from (
                _Statement(owner, x.asname or "", frozenset([x.name]), True) for x in renamed
            )
        elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            word = _word(node.value)
            reads = frozenset([word] if word else _read_at_once(node.value))
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                if isinstance(target, ast.Name):
                    yield _Statement(owner, target.id, reads, bool(word))


def _read_at_once(node: ast.AST) -> Iterator[str]:
    if word := _word(node):
        yield word
    for child in () if isinstance(node, ast.Lambda) else ast.iter_child_nodes(node):
        yield from _read_at_once(child)


def _word(node: ast.AST | None) -> str | None:
    """The last name in `gap`, `g.gap` or `config["gap"]`."""
    if isinstance(node, ast.Subscript) and isinstance(node.slice, ast.Constant):
        return node.slice.value if isinstance(node.slice.value, str) else None
    return node.attr if isinstance(node, ast.Attribute) else getattr(node, "id", None)
