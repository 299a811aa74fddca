"""The tagged number: a float that also carries its derivatives."""

from __future__ import annotations

import functools
import math
import numbers
from typing import Any

import numpy as np

from desgrad._errors import InputError
from desgrad._tags.node import Node, operators
from desgrad._tags.rows import PATHWISE
from desgrad._tags.rules import BINARY, COMPARISONS, UNARY
from desgrad._tags.tape import Tape

_OPERATORS = {name: operators(rule) for name, rule in BINARY.items()}


def apply_unary(name: str, x: Any) -> Any:
    function, slope = UNARY[name]
    if not isinstance(x, Node):
        return function(x)
    value = function(x.real)
    return x._tape.record(value, x._row, slope(x.real, value))


class Tagged(Node):
    """A float that carries derivatives. It prints, hashes and compares as its value does."""

    __slots__ = ()

    def __new__(cls, value: Any = 0.0) -> Any:
        return float(value)  # `type(x)(value)` knows no derivatives, and no tape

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
        (slopes,) = x._tape.tables([x._row], [PATHWISE])
        return dict(zip(x._tape.columns, slopes[0].tolist(), strict=True))
    if isinstance(x, numbers.Real | np.bool_):
        return _Zeros()
    raise InputError(f"derivative() takes one number, but it was given {x!r}.")
