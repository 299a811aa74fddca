"""Forward differentiation on arrays of samples. Duals nest, which gives second derivatives.

A dual keeps only the partials that it has, so a sparse Jacobian costs little and shows its shape.
"""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from scipy import special

from desgrad._errors import ModelError


class NotSmooth(ModelError):
    pass


def _normal_density(x: Any) -> Any:
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


# The derivative, from the argument and the result.
_RULES: dict[Any, Callable[[Any, Any], Any]] = {
    np.negative: lambda x, y: -1.0,
    np.positive: lambda x, y: 1.0,
    np.exp: lambda x, y: y,
    np.expm1: lambda x, y: y + 1,
    np.log: lambda x, y: 1 / x,
    np.log1p: lambda x, y: 1 / (1 + x),
    np.sqrt: lambda x, y: 0.5 / y,
    np.square: lambda x, y: 2 * x,
    np.sin: lambda x, y: np.cos(x),
    np.cos: lambda x, y: -np.sin(x),
    np.tan: lambda x, y: 1 + y * y,
    np.arctan: lambda x, y: 1 / (1 + x * x),
    np.tanh: lambda x, y: 1 - y * y,
    special.expit: lambda x, y: y * (1 - y),
    special.ndtr: lambda x, y: _normal_density(x),
    special.ndtri: lambda x, y: 1 / _normal_density(y),
}
_COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)


class Dual:
    """Keys that are ints stand for inputs, and any other for a parameter or a direction."""

    __slots__ = ("partials", "value")

    def __init__(self, value: Any, partials: dict[Hashable, Any] | None = None) -> None:
        self.value, self.partials = value, partials or {}

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        if any(isinstance(each, np.ndarray) and each.dtype == object for each in inputs):
            boxed = [each if is_vector(each) else vector([each]) for each in inputs]
            return np.frompyfunc(ufunc, len(inputs), 1)(*boxed)
        return _apply(ufunc, [each if isinstance(each, Dual) else Dual(each) for each in inputs])

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is not np.where:
            raise NotSmooth(f"np.{function.__name__} cannot be differentiated here")
        condition, first, second = arguments
        return _where(condition, first, second)

    def __bool__(self) -> bool:
        raise NotSmooth("a sample is an array here, so write np.where in place of if")

    def __float__(self) -> float:
        raise NotSmooth("a sample is an array here, so write np.exp in place of math.exp")


def _method(ufunc: Any, reflected: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        return operands[0].__array_ufunc__(ufunc, "__call__", *operands[:: -1 if reflected else 1])

    return method


_ufunc: Any
_ARITHMETIC = np.add, np.subtract, np.multiply, np.divide, np.power
for _name, _ufunc in zip(("add", "sub", "mul", "truediv", "pow"), _ARITHMETIC, strict=True):
    setattr(Dual, f"__{_name}__", _method(_ufunc))
    setattr(Dual, f"__r{_name}__", _method(_ufunc, reflected=True))
for _name, _ufunc in zip(("lt", "le", "gt", "ge"), _COMPARISONS, strict=False):
    setattr(Dual, f"__{_name}__", _method(_ufunc))
for _name, _ufunc in {"neg": np.negative, "pos": np.positive, "abs": np.absolute}.items():
    setattr(Dual, f"__{_name}__", _method(_ufunc))
for _ufunc in _RULES:  # NumPy looks for methods on the entries of a vector
    setattr(Dual, _ufunc.__name__, _method(_ufunc))


def _apply(ufunc: Any, operands: list[Dual]) -> Any:
    x, y = operands[0], operands[-1]
    keys = _keys(x) | _keys(y)
    if not keys:
        result = ufunc(*map(plain, operands))
        return result if np.asarray(result).dtype == bool else Dual(result)
    if ufunc in (np.maximum, np.minimum, np.absolute):
        if any(isinstance(key, int) for key in keys):
            raise NotSmooth(f"np.{ufunc.__name__} makes a kink in an input; move it to phi")
        y = _apply(np.negative, [x]) if ufunc is np.absolute else y
        return _where((plain(x) > plain(y)) != (ufunc is np.minimum), x, y)
    if ufunc in _RULES:
        result = ufunc(x.value)
        return _chained(result, (x, lambda: _RULES[ufunc](x.value, result)))
    a, b = x.value, y.value
    if ufunc in (np.add, np.subtract):
        return _chained(
            ufunc(a, b), (x, lambda: 1.0), (y, lambda: 1.0 if ufunc is np.add else -1.0)
        )
    if ufunc is np.multiply:
        return _chained(a * b, (x, lambda: b), (y, lambda: a))
    if ufunc is np.divide:
        return _chained(a / b, (x, lambda: 1 / b), (y, lambda: -a / (b * b)))
    if ufunc is np.power:
        return _chained(a**b, (x, lambda: b * a ** (b - 1)), (y, lambda: a**b * np.log(a)))
    if ufunc in _COMPARISONS:
        raise NotSmooth(
            "a comparison moves with a parameter or an input; compare g with a constant in phi"
        )
    raise NotSmooth(f"{ufunc.__name__} has no derivative here")


def _chained(value: Any, *terms: tuple[Dual, Callable[[], Any]]) -> Dual:
    partials: dict[Hashable, Any] = {}
    for operand, make_factor in terms:
        factor = make_factor() if operand.partials else None
        is_one = isinstance(factor, float) and factor == 1.0
        for key, partial in operand.partials.items():
            term = partial if is_one else factor * partial
            partials[key] = partials[key] + term if key in partials else term
    return Dual(value, partials)


def _where(condition: Any, first: Any, second: Any) -> Any:
    if not isinstance(first, Dual) and not isinstance(second, Dual):
        return np.where(condition, first, second)
    a, b = (each if isinstance(each, Dual) else Dual(each) for each in (first, second))
    partials = {
        key: _where(condition, a.partials.get(key, 0.0), b.partials.get(key, 0.0))
        for key in {**a.partials, **b.partials}
    }
    return Dual(_where(condition, a.value, b.value), partials)


def _keys(number: Any) -> set[Hashable]:
    return {*number.partials, *_keys(number.value)} if isinstance(number, Dual) else set()


def plain(number: Any) -> Any:
    while isinstance(number, Dual):
        number = number.value
    return number


def partials_of(number: Any) -> dict[Hashable, Any]:
    return number.partials if isinstance(number, Dual) else {}


def is_vector(thing: Any) -> bool:
    return isinstance(thing, np.ndarray) and thing.dtype == object


def vector(entries: list[Any]) -> np.ndarray:
    """NumPy then takes each entry, with all its samples, as one number."""
    result = np.empty(len(entries), object)
    for at, entry in enumerate(entries):
        result[at] = entry
    return result
