"""Observations from what a model returns: numbers, lists, dicts, and pandas' tables."""

import dis
import functools
import numbers
import sys
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from desgrad._errors import ModelError

_NUMERIC = "f", "i", "u", "b"


class Column(NamedTuple):
    name: str
    numbers: list[Any]
    missing: int
    labels: int  # text, dates and anything else that is no number
    was_floats: bool  # an array of them, which has dropped any tags


def returned_columns(result: Any) -> Iterator[Column]:
    if result is None:
        return
    if isinstance(result, tuple) and hasattr(result, "_asdict"):
        result = result._asdict()
    if _is_table(result) or is_labelled(result):
        for name, value in result.items():
            yield from _columns(str(name), value)
    elif isinstance(result, tuple) and all(map(is_number, result)):
        raise ModelError("The model returned a tuple. Return a dict, so each result has a name.")
    elif (
        is_number(result)
        or _is_missing(result)
        or (
            (isinstance(result, list) or getattr(result, "ndim", 0) == 1)
            and all(is_number(each) or _is_missing(each) for each in result)
        )
    ):
        yield from _columns("result", result)


def _columns(name: str, value: Any) -> Iterator[Column]:
    if isinstance(value, float) and value == value:
        yield Column(name, [value], 0, 0, False)
    elif _is_table(value):
        for key, each in value.items():
            yield from _columns(f"{name}.{key}", each)
    elif (kind := getattr(getattr(value, "dtype", None), "kind", "")) in ("m", "M"):
        yield Column(name, [], 0, np.size(value), False)
    else:
        is_array = getattr(value, "ndim", 0) > 0
        if is_array and value.ndim > 1 and kind in _NUMERIC:
            raise ModelError(
                f"The result {name!r} is an array of shape {value.shape}. Return each column under "
                "a name of its own, or .ravel() for one output."
            )
        if (
            is_array
            and kind in _NUMERIC
            and type(value) is not np.ma.MaskedArray
            and isinstance(value.dtype, np.dtype)
        ):
            found = [x for x in value.tolist() if x == x]
            yield Column(name, found, len(value) - len(found), 0, kind == "f")
            return
        if is_array or isinstance(value, np.ndarray):
            value = value.tolist()
        entries = value if isinstance(value, list | tuple | range) else [value]
        if set(map(type, entries)) == {str}:
            yield Column(name, [], 0, len(entries), False)
            return
        found = [x for x in entries if (isinstance(x, float) or is_number(x)) and x == x]
        missing = sum(map(_is_missing, entries)) if len(found) < len(entries) else 0
        labels = len(entries) - len(found) - missing
        if labels and not found:
            missing, labels = 0, len(entries)
        yield Column(name, found, missing, labels, is_array and kind == "f")


def is_number(value: object) -> bool:
    is_real = isinstance(value, float | int | numbers.Real | np.bool_)
    return is_real and not isinstance(value, np.timedelta64)


def _is_missing(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return (
        value is None
        or value is getattr(pandas, "NA", None)
        or (is_number(value) and value != value)
    )


def _is_table(result: Any) -> bool:
    return isinstance(result, Mapping) or (hasattr(result, "columns") and hasattr(result, "items"))


def is_labelled(result: Any) -> bool:
    """A pandas Series of named results, as opposed to a column of observations."""
    return hasattr(result, "dtype") and isinstance(next(iter(getattr(result, "index", ())), 0), str)


def code_of(function: Callable[..., Any]) -> CodeType | None:
    """Through partials and wrappers."""
    while inner := getattr(function, "func", None) or getattr(function, "__wrapped__", None):
        function = inner
    return getattr(function, "__code__", None)


@functools.lru_cache(maxsize=256)
def last_return(code: CodeType) -> int | None:
    """The offset of the last statement that returns something."""
    pairs = pairwise(dis.get_instructions(code))
    returns = [
        x.offset
        for before, x in pairs
        if x.opname == "RETURN_VALUE" and before.opname != "LOAD_CONST"
    ]
    return returns[-1] if returns else None
