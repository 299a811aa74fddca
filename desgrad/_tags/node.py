"""A float with a row of derivatives, and its four arithmetic operations."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any

from desgrad._core.twins import compiled_twin
from desgrad._tags.rows import Row, combined
from desgrad._tags.rules import BINARY, Binary

_MOST_LOGGED = 2_000_000  # numbers, which take some hundreds of megabytes
_REAL = float, int, numbers.Real  # the first two are only quicker to test for


def operators(rule: Binary) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The methods for `tagged op other` and for `other op tagged`."""

    def forward(self: Node, other: Any) -> Any:
        if not isinstance(other, _REAL):
            return NotImplemented
        value, a, b = rule(self.real, float(other.real))
        return new_node(self._tape, value, combined(self._row, a, self._tape.row(other), b))

    def reflected(self: Node, other: Any) -> Any:
        if not isinstance(other, _REAL):
            return NotImplemented
        value, a, b = rule(float(other.real), self.real)
        return new_node(self._tape, value, combined(self._row, b, self._tape.row(other), a))

    return forward, reflected


@compiled_twin
class Node(float):
    """Its row is by the columns of its tape."""

    __slots__ = ("_row", "_tape")
    _row: Row
    _tape: Any

    _add, __radd__ = operators(BINARY["add"])
    __sub__, __rsub__ = operators(BINARY["subtract"])
    __mul__, __rmul__ = operators(BINARY["multiply"])
    __truediv__, __rtruediv__ = operators(BINARY["divide"])

    def __add__(self, other: Any) -> Any:
        # SimPy adds 0 to the clock for every event that is not a timeout.
        return self if type(other) is int and not other else self._add(other)


@compiled_twin
def new_node(tape: Any, value: float, row: Row) -> Any:
    node = float.__new__(tape.number_type, value)
    node._tape, node._row = tape, row
    if tape.log is not None and len(tape.log) < _MOST_LOGGED:
        tape.log.append(node)
    return node


def tape_of(number: Node) -> Any:
    return number._tape


def note_mean(mean: Any, terms: Any) -> Any:
    """Keep what it is the mean of, if its tape wants that."""
    if isinstance(mean, Node) and mean._tape.terms is not None:
        mean._tape.terms[mean.real] = terms
    return mean
