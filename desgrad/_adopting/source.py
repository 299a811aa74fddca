"""What a model's source says of where its numbers come from."""

import ast
import functools
import linecache
from collections.abc import Iterator
from types import FunctionType
from typing import NamedTuple


class Assignment(NamedTuple):
    """To a global, an attribute or an entry. It reads last words: `g.gap` is "gap"."""

    target: str
    owner: str  # the class, if the target is a member of it or an attribute of `self`
    reads: frozenset[str]
    own_reads: frozenset[str]  # of `self`, or arguments, which are the same only for one object
    is_copy: bool  # it takes one value as it is

    def mentions(self, words: set[str], is_own: bool) -> bool:
        """`is_own` says that the words belong to the object that holds the target."""
        return bool(words & self.reads or (is_own and words & self.own_reads))


class Source:
    def __init__(self, text: str) -> None:
        try:
            tree = ast.parse(text)
        except (SyntaxError, ValueError):
            tree = ast.parse("")
        self.assignments = list(_Scope("", None).assignments(tree))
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


parsed = functools.lru_cache(maxsize=256)(Source)


def source_of(path: str) -> Source:
    return parsed("".join(linecache.getlines(path)))


Reads = set[tuple[str, bool]]  # each word, and whether it is the object's own


class _Scope:
    """A module, the body of a class, or a function, whose locals stand for their sources."""

    def __init__(self, owner: str, function: ast.FunctionDef | None) -> None:
        self._owner, self._is_function = owner, function is not None
        arguments = (
            [x.arg for x in ast.walk(function.args) if isinstance(x, ast.arg)] if function else []
        )
        self._locals: dict[str, Reads] = {name: {(name, True)} for name in arguments}
        self._globals: set[str] = set()

    def assignments(self, parent: ast.AST) -> Iterator[Assignment]:
        for node in ast.iter_child_nodes(parent):
            if isinstance(node, ast.ClassDef):
                yield from _Scope(node.name, None).assignments(node)
            elif isinstance(node, ast.FunctionDef):
                yield from _Scope(self._owner, node).assignments(node)
            elif isinstance(node, ast.Global):
                self._globals.update(node.names)
            elif isinstance(node, ast.ImportFrom):
                for each in node.names:
                    yield Assignment(
                        each.asname or each.name, "", frozenset([each.name]), frozenset(), True
                    )
            elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
                for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                    yield from self._assigned(target, node.value)
            elif not isinstance(node, ast.expr):
                yield from self.assignments(node)

    def _assigned(
        self, target: ast.AST, value: ast.AST, is_whole: bool = True
    ) -> Iterator[Assignment]:
        if isinstance(target, ast.Tuple | ast.List):
            parts = (
                value.elts
                if isinstance(value, ast.Tuple) and len(value.elts) == len(target.elts)
                else None
            )
            for at, each in enumerate(target.elts):
                yield from self._assigned(each, parts[at] if parts else value, bool(parts))
            return
        reads, is_name = self._reads(value), isinstance(target, ast.Name)
        if not (word := _word(target)):
            if isinstance(target, ast.Subscript):
                yield from self._assigned(target.value, value, False)
        elif is_name and self._is_function and word not in self._globals:
            self._locals[word] = reads
        else:
            is_owned = (is_name and not self._is_function) or _is_of_self(target)
            others, own = (
                frozenset(x for x, is_own in reads if is_own is side) for side in (False, True)
            )
            is_copy = (
                is_whole
                and _word(value) is not None
                and getattr(value, "id", "") not in self._locals
            )
            if is_copy:
                others, own = (each & {_word(value)} for each in (others, own))
            yield Assignment(word, self._owner * is_owned, others, own, is_copy)

    def _reads(self, node: ast.AST) -> Reads:
        if isinstance(node, ast.Lambda):
            return set()
        if isinstance(node, ast.Name):
            return self._locals.get(node.id, {(node.id, False)})
        found = {(word, _is_of_self(node))} if (word := _word(node)) else set()
        return found.union(*map(self._reads, ast.iter_child_nodes(node)))


def _is_of_self(node: ast.AST) -> bool:
    return isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "self"


def _word(node: ast.AST | None) -> str | None:
    """The last name in `gap`, `g.gap` or `config["gap"]`."""
    if isinstance(node, ast.Subscript) and isinstance(node.slice, ast.Constant):
        return node.slice.value if isinstance(node.slice.value, str) else None
    return node.attr if isinstance(node, ast.Attribute) else getattr(node, "id", None)
