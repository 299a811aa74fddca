"""Distributions on arrays, from the same formulas that streams use on single numbers."""

import functools
import math
from collections.abc import Callable
from types import CellType, FunctionType, SimpleNamespace
from typing import Any

import numpy as np
from scipy import special
from scipy.special import cython_special

from desgrad._random import distribution
from desgrad._random.distribution import Distribution

_ON_ARRAYS: dict[int, Any] = {
    id(scalar): on_arrays
    for scalar, on_arrays in [
        *((getattr(math, name), getattr(np, name)) for name in ("exp", "expm1", "log", "log1p")),
        (math.sqrt, np.sqrt),
        (math.ceil, np.ceil),
        (math.lgamma, special.gammaln),
        (cython_special, special),
        (distribution.where, np.where),
    ]
}
_BUILTINS = {"min": np.minimum, "max": np.maximum, "float": lambda x: x, "int": np.trunc}


def quantiles(family: Distribution, u: np.ndarray, *arguments: Any) -> np.ndarray:
    """The draws that these uniforms give. Arguments are numbers, or arrays that broadcast."""
    return on_arrays(family.quantile, u, *arguments)


def sensitivities(
    family: Distribution, position: int, x: np.ndarray, *arguments: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The pathwise derivatives and the scores of draws in one argument; NaN where there is none."""
    return on_arrays(family.sensitivities[position], x, *arguments)


def on_arrays(formula: Callable[..., Any], *arguments: Any) -> Any:
    """Apply a formula that is written for numbers. One that branches goes element by element."""
    arrays = [np.asarray(argument, float) for argument in arguments]
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    try:
        with np.errstate(all="ignore"):  # both sides of a `where` are evaluated
            result = _rebound(formula)(*arrays)
    except (TypeError, ValueError):
        columns = (np.broadcast_to(array, shape).ravel().tolist() for array in arrays)
        table = np.array([formula(*row) for row in zip(*columns, strict=True)], float)
        return table.reshape(shape) if table.ndim == 1 else tuple(x.reshape(shape) for x in table.T)

    def full(x: Any) -> np.ndarray:
        return np.asarray(x, float) if np.shape(x) == shape else np.full(shape, x, float)

    return tuple(map(full, result)) if isinstance(result, tuple) else full(result)


@functools.cache
def _rebound(formula: FunctionType) -> FunctionType:
    """The same code, with every name in it bound to its counterpart for arrays."""
    cells = tuple(CellType(_counterpart(cell.cell_contents)) for cell in formula.__closure__ or ())
    namespace = _Namespace(formula.__globals__)
    return FunctionType(formula.__code__, namespace, None, formula.__defaults__, cells)


class _Namespace(dict[str, Any]):
    def __init__(self, original: dict[str, Any]) -> None:
        super().__init__(_BUILTINS)
        self.original = original

    def __missing__(self, name: str) -> Any:
        self[name] = _counterpart(self.original[name])
        return self[name]


def _counterpart(value: Any) -> Any:
    if id(value) in _ON_ARRAYS:
        return _ON_ARRAYS[id(value)]
    if isinstance(value, Distribution):
        formulas = {name: getattr(value, name) for name in value.__slots__}
        return SimpleNamespace(**{name: _counterpart(each) for name, each in formulas.items()})
    value = getattr(value, "__wrapped__", value)  # arrays cannot be the keys of a cache
    return _rebound(value) if isinstance(value, FunctionType) else value
