"""The tagged number: a float that also carries its derivatives."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from desgrad._errors import InputError
from desgrad._tags.rules import BINARY, COMPARISONS, UNARY, Binary
from desgrad._tags.sweep import ARITHMETIC, PATHWISE
from desgrad._tags.tape import Node, Tape, pack_entry


def _operators(rule: Binary) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The methods for `tagged op other` and for `other op tagged`."""

    def forward(self: Node, other: Any) -> Any:
        kind = type(other)
        if kind is type(self):
            value, a, b = rule(self.real, other.real)
            return self._tape.record(value, self._row, a, other._row, b)
        if kind is float or kind is int:
            value, a, _ = rule(self.real, other)
            return self._tape.record(value, self._row, a)
        return mixed(self._tape, self, other)

    def reflected(self: Node, other: Any) -> Any:
        kind = type(other)
        if kind is float or kind is int:
            value, _, b = rule(other, self.real)
            return self._tape.record(value, self._row, b)
        return mixed(self._tape, other, self)

    def mixed(tape: Tape, x: Any, y: Any) -> Any:
        if not (isinstance(x, numbers.Real) and isinstance(y, numbers.Real)):
            return NotImplemented
        value, a, b = rule(float(x), float(y))
        return tape.record(value, tape.row(x), a, tape.row(y), b)

    return forward, reflected


_OPERATORS = {name: _operators(rule) for name, rule in BINARY.items()}


def _sum_operator(name: str, sign: float) -> Callable[..., Any]:
    """Sums and differences of two times are most of a model's arithmetic, so write them out."""
    general = _OPERATORS[name][0]

    def method(self: Node, other: Any) -> Any:
        tagged = type(self)
        if type(other) is not tagged:
            return general(self, other)
        tape, result = tagged._tape, tagged(self.real + sign * other.real)
        result._row = row = (tape.free_rows or tape.reclaim()).pop()
        tape.entries.append(pack_entry(ARITHMETIC, row, self._row, other._row, 1.0, sign))
        return result

    return method


def apply_unary(name: str, x: Any) -> Any:
    function, slope = UNARY[name]
    if not isinstance(x, Node):
        return function(x)
    value = function(x.real)
    return x._tape.record(value, x._row, slope(x.real, value))


class Tagged(Node):
    """A float that carries derivatives. It prints, hashes and compares as its value does."""

    __slots__ = ()

    __add__, __radd__ = _sum_operator("add", 1.0), _OPERATORS["add"][1]
    __sub__, __rsub__ = _sum_operator("subtract", -1.0), _OPERATORS["subtract"][1]
    __mul__, __rmul__ = _OPERATORS["multiply"]
    __truediv__, __rtruediv__ = _OPERATORS["divide"]
    __mod__, __rmod__ = _OPERATORS["remainder"]
    __pow__, __rpow__ = _OPERATORS["power"]

    def __neg__(self) -> Any:
        return apply_unary("negative", self)

    def __pos__(self) -> Any:
        return self

    def __abs__(self) -> Any:
        return apply_unary("absolute", self)

    def __divmod__(self, other: Any) -> Any:
        return self // other, self % other

    def __rdivmod__(self, other: Any) -> Any:
        return other // self, other % self

    def conjugate(self) -> Any:
        return self

    def __copy__(self) -> Tagged:
        return self

    def __deepcopy__(self, memo: object) -> Tagged:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        tape = self._tape
        return _unpickle, (self.real, list(tape.columns), tape.all_slopes(self).tolist())

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        # Boxing hides the tags from NumPy's dispatch, which would otherwise call this again.
        boxed = [np.array(each, object) if isinstance(each, Node) else each for each in inputs]
        name = ufunc.__name__
        known = name in UNARY or name in BINARY or name in COMPARISONS or name == "clip"
        if known and method == "__call__" and not options:
            if all(isinstance(each, numbers.Real) for each in inputs):
                return _apply_ufunc(ufunc, *inputs)
            result = np.frompyfunc(functools.partial(_apply_ufunc, ufunc), ufunc.nin, 1)(*boxed)
            return result.astype(bool) if name in COMPARISONS and np.ndim(result) else result
        if any(getattr(each, "dtype", None) == np.dtype(object) for each in inputs):
            return getattr(ufunc, method)(*boxed, **options)
        plain = [each.real if isinstance(each, Node) else each for each in inputs]
        return getattr(ufunc, method)(*plain, **options)


def _apply_ufunc(ufunc: np.ufunc, *inputs: Any) -> Any:
    name = ufunc.__name__
    inputs = tuple(each.item() if isinstance(each, np.generic) else each for each in inputs)
    if name in COMPARISONS:
        return np.bool_(COMPARISONS[name](*inputs))
    if name == "clip":
        return min(max(inputs[0], inputs[1]), inputs[2])
    tagged = next((each for each in inputs if isinstance(each, Node)), None)
    if tagged is None:
        return ufunc(*inputs)
    try:
        if name in UNARY:
            return apply_unary(name, tagged)
        forward, reflected = _OPERATORS[name]
        return forward(*inputs) if tagged is inputs[0] else reflected(*inputs[::-1])
    except (ArithmeticError, ValueError):  # where Python raises, NumPy returns inf or NaN
        value = ufunc(*(each.real for each in inputs))
        return tagged._tape.record(value, tagged._row, math.nan)


# On an array of objects, NumPy calls the method that has the ufunc's name.
for _name in UNARY:
    setattr(Tagged, _name, functools.partialmethod(lambda x, name: apply_unary(name, x), _name))


def _unpickle(value: float, names: list[str], slopes: list[list[float]]) -> Tagged:
    return Tape(Tagged).seed(value, names, np.array(slopes))


class _Zeros(dict[str, float]):
    """So that `derivative(max(0, x))["a"]` works whichever of the two is larger."""

    def __missing__(self, name: str) -> float:
        return 0.0


def derivative(x: float) -> dict[str, float]:
    """The pathwise derivatives of a number, by parameter name. A plain number's are zero."""
    if isinstance(x, Node):
        (slopes,) = x._tape.slopes([x._row], [PATHWISE])
        return dict(zip(x._tape.columns, slopes[0].tolist(), strict=True))
    if isinstance(x, numbers.Real | np.bool_):
        return _Zeros()
    raise InputError(f"derivative() takes one number, but it was given {x!r}.")
