"""The tagged number: a float that also carries its derivatives."""

from __future__ import annotations

import functools
import numbers
import sys
from typing import Any

import numpy as np

from desgrad._errors import InputError
from desgrad._tags.arrays import TaggedArray, follow_ufunc, is_foreign, tagged_array
from desgrad._tags.node import Node
from desgrad._tags.rows import PATHWISE
from desgrad._tags.rules import UNARY
from desgrad._tags.tape import Tape
from desgrad._tags.ufuncs import KNOWN, OPERATORS, apply_ufunc, apply_unary


class _TakesNumPyFloats(type):
    def __subclasscheck__(cls, other: type) -> bool:
        """`statistics` refuses to mix two kinds of float unless one derives from the other."""
        return other is np.float64 or super().__subclasscheck__(other)


class Tagged(Node, metaclass=_TakesNumPyFloats):
    """A float that carries derivatives. It prints, hashes and compares as its value does."""

    __slots__ = ()

    def __new__(cls, value: Any = 0.0) -> Any:
        return float(value)  # `type(x)(value)` knows no derivatives, and no tape

    __mod__, __rmod__ = OPERATORS["remainder"]
    __pow__, __rpow__ = OPERATORS["power"]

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
        is_usual = method == "__call__" and not options and ufunc.__name__ in KNOWN
        if is_usual and all(map(_is_real, inputs)):
            return apply_ufunc(ufunc, *inputs)
        if any(map(is_foreign, inputs)):  # pandas takes an array, and would refuse us
            arrays = (tagged_array(each) if isinstance(each, Node) else each for each in inputs)
            return getattr(ufunc, method)(*arrays, **options)
        result = follow_ufunc(self, ufunc, method, *inputs, **options)
        if isinstance(result, TaggedArray) and result.ndim == 1 and _is_for_a_series():
            from desgrad._tags.columns import TaggedColumn

            return TaggedColumn(result)
        return result

    # A model may expect one of NumPy's floats, as the mean of an array is.

    def round(self, decimals: int = 0, out: None = None) -> float:
        round(self, decimals)  # for an observer to see
        return np.float64(self.real).round(decimals)

    def item(self) -> Tagged:
        return self

    def astype(self, dtype: Any, **options: Any) -> Any:
        return self if np.dtype(dtype) == float else np.float64(self.real).astype(dtype, **options)


def _is_real(x: Any) -> bool:
    return isinstance(x, numbers.Real) and not isinstance(x, np.timedelta64)


def _is_for_a_series() -> bool:
    """Whether it is the arithmetic of a Series that has called the ufunc."""
    frame: Any = sys._getframe(2)
    while frame is not None and frame.f_globals.get("__name__", "").startswith("pandas."):
        if frame.f_code.co_qualname == "Series._arith_method":
            return True
        frame = frame.f_back
    return False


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
    """The pathwise derivatives of the number `x`, as a dict by parameter name.

    For a plain number the dict is empty, and gives zero for any name.
    """
    if isinstance(x, Node):
        return x._tape.by_name(x._row, PATHWISE)
    if isinstance(x, numbers.Real | np.bool_):
        return _Zeros()
    raise InputError(f"derivative() takes one number, but it was given {x!r}.")
