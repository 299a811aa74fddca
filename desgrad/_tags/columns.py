"""What a Series holds after arithmetic with a tagged number.

pandas would make a plain array of a tagged one, and takes an array of objects for text.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray, ExtensionDtype, take
from pandas.api.indexers import check_array_indexer

from desgrad._tags.arrays import TaggedArray, boxed, tagged_array

_ARITHMETIC = "add", "sub", "mul", "truediv", "floordiv", "mod", "pow"
_OTHER_OPERATORS = "lt", "le", "gt", "ge", "eq", "ne", "neg", "pos", "abs"
_BY_NUMPY = "sum", "mean", "median", "min", "max", "prod", "std", "var"


class TaggedDtype(ExtensionDtype):
    name, kind, type, na_value = "tagged float64", "f", np.float64, np.nan
    numpy_dtype, itemsize, _is_numeric = np.dtype(float), 8, True

    @classmethod
    def construct_array_type(cls) -> Any:
        return TaggedColumn

    def _get_common_dtype(self, dtypes: list[Any]) -> Any:
        return self if all(each.kind in "fiu" for each in dtypes) else None


class TaggedColumn(ExtensionArray):
    dtype = TaggedDtype()

    def __init__(self, numbers: Any) -> None:
        numbers = _unwrapped(numbers)
        self.array = numbers if isinstance(numbers, TaggedArray) else tagged_array(list(numbers))

    @classmethod
    def _from_sequence(cls, scalars: Any, *, dtype: Any = None, copy: bool = False) -> Any:
        return cls(list(scalars))

    @classmethod
    def _from_factorized(cls, values: Any, original: Any) -> Any:
        return cls(values)

    @classmethod
    def _concat_same_type(cls, to_concat: Any) -> Any:
        return cls(np.concatenate([each.array for each in to_concat]))

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, index: Any) -> Any:
        return _wrapped(self.array[check_array_indexer(self, index)])

    def __setitem__(self, index: Any, value: Any) -> None:
        self.array[check_array_indexer(self, index)] = _unwrapped(value)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.array, dtype, copy=copy)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _applied(getattr(ufunc, method), inputs, options)

    def __getattr__(self, name: str) -> Any:
        """A model takes `series.values` for an array."""
        if name.startswith("_") or name == "array":
            raise AttributeError(name)
        return getattr(self.array, name)

    @property
    def nbytes(self) -> int:
        return self.array.nbytes

    def isna(self) -> np.ndarray:
        return np.isnan(self.array)

    _data, _mask = property(__array__), property(isna)  # `to_timedelta` takes it for a masked one

    def copy(self) -> Any:
        return TaggedColumn(self.array.copy())

    def take(self, indices: Any, *, allow_fill: bool = False, fill_value: Any = None) -> Any:
        filler = np.nan if fill_value is None else fill_value
        return TaggedColumn(take(boxed(self.array), indices, 0, allow_fill, filler))

    def to_numpy(self, dtype: Any = None, copy: bool = False, na_value: Any = np.nan) -> Any:
        array = self.array.copy() if dtype is None else self.array.astype(dtype)
        if na_value is not pd.api.extensions.no_default and self.isna().any():
            array[self.isna()] = na_value
        return array

    def interpolate(self, *, method: Any, index: Any, **options: Any) -> Any:
        given = {name: x for name, x in options.items() if name.startswith("limit")}
        return TaggedColumn(pd.Series(np.asarray(self), index).interpolate(method, **given))

    def _values_for_factorize(self) -> tuple[np.ndarray, float]:
        return np.asarray(self), np.nan

    def _quantile(self, levels: Any, interpolation: Any) -> Any:
        return TaggedColumn(np.nanquantile(self.array, levels, method=interpolation))

    def _accumulate(self, name: str, *, skipna: bool = True, **options: Any) -> Any:
        ufunc = {"cumsum": np.add, "cumprod": np.multiply, "cummax": np.maximum}.get(
            name, np.minimum
        )
        found, used = self.array.copy(), ~self.isna() if skipna else slice(None)
        found[used] = ufunc.accumulate(found[used])
        return TaggedColumn(found)

    def _reduce(
        self, name: str, *, skipna: bool = True, keepdims: bool = False, **more: Any
    ) -> Any:
        found = getattr(pd.Series(np.asarray(self)), name)(skipna=skipna, **more)
        if name in _BY_NUMPY and len(kept := self.array[~self.isna()]) and np.isfinite(found):
            found = getattr(np, name)(kept, **{key: more[key] for key in more.keys() & {"ddof"}})
        return (
            _wrapped(tagged_array([found]) if isinstance(found, float) else np.array([found]))
            if keepdims
            else found
        )

    def _groupby_op(self, *, how: str, ids: np.ndarray, ngroups: int, **options: Any) -> Any:
        if how in ("sum", "mean", "median", "min", "max"):
            raise NotImplementedError  # pandas then reduces each group by itself, with its tags
        floats = pd.array(np.asarray(self), "Float64")
        found = floats._groupby_op(how=how, ids=ids, ngroups=ngroups, **options)  # type: ignore[attr-defined]
        return np.asarray(found, float) if found.dtype.kind == "f" else np.asarray(found)


def _unwrapped(x: Any) -> Any:
    return x.array if isinstance(x, TaggedColumn) else x


def _wrapped(x: Any) -> Any:
    return TaggedColumn(x) if isinstance(x, TaggedArray) and x.ndim == 1 else x


def _applied(function: Callable[..., Any], operands: tuple, options: dict[str, Any]) -> Any:
    if any(isinstance(each, pd.Series | pd.DataFrame | pd.Index) for each in operands):
        return NotImplemented  # pandas calls again with the arrays that they hold
    return _wrapped(function(*map(_unwrapped, operands), **options))


def _operator(function: Callable[..., Any], order: int) -> Callable[..., Any]:
    return lambda *operands: _applied(function, operands[::order], {})


for _name in (*_ARITHMETIC, *_OTHER_OPERATORS):
    setattr(TaggedColumn, f"__{_name}__", _operator(getattr(operator, _name), 1))
for _name in _ARITHMETIC:
    setattr(TaggedColumn, f"__r{_name}__", _operator(getattr(operator, _name), -1))
