"""What a model finds in place of `math`, `statistics` and NumPy: the same, but keeping tags."""

import builtins
import functools
import math
import statistics
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from desgrad._tags.arrays import (
    TaggedArray,
    follow,
    follow_numerically,
    objects,
    tagged_array,
    tags_in,
)
from desgrad._tags.node import Node, note_mean
from desgrad._tags.recovery import matched, recovered
from desgrad._tags.rules import UNARY
from desgrad._tags.tape import Tape
from desgrad._tags.ufuncs import apply_unary

_MOST_FILLED = 100_000  # entries of an empty array that is made ready for tagged numbers
_RULES = {f"a{x[3:]}": x for x in UNARY if x.startswith("arc")} | {"lgamma": "gammaln"}
_OF_SEVERAL = {"pow", "hypot", "atan2", "fsum", "fmod", "dist"}
_STATISTICS: dict[str, Callable[[Any], Any]] = {
    "mean": np.mean,
    "fmean": np.mean,
    "pvariance": np.var,
    "pstdev": np.std,
    "variance": functools.partial(np.var, ddof=1),
    "stdev": functools.partial(np.std, ddof=1),
}
_SUMMARIES = {"mean", "sum", "std", "var", "median", "percentile", "quantile", "min", "max"}
_SUMMARIES |= {"average", *(f"nan{name}" for name in _SUMMARIES)}
_CONVERSIONS = {"array", "asarray", "asanyarray", "ascontiguousarray"}
_FILLED = {"zeros", "ones", "empty", "full"}


class Following(ModuleType):
    """Stands for one of these modules, in a run on this tape."""

    def __init__(self, module: ModuleType, tape: Tape) -> None:
        super().__init__(module.__name__)
        self._module, self._tape = module, tape

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._module, name)
        if (wrap := _WRAPPERS[self._module](name, found)) is not None:
            found = functools.wraps(found)(functools.partial(wrap, found, self._tape))
        setattr(self, name, found)
        return found


def _of_builtins(name: str, real: Any) -> Callable[..., Any] | None:
    def total(real: Any, tape: Tape, terms: Any, /, start: Any = 0) -> Any:
        result = real(terms := list(terms), start)
        if isinstance(result, Node) and terms:
            note_mean(result / len(terms), terms)
        return result

    return total if name == "sum" else None


def _of_math(name: str, real: Any) -> Callable[..., Any] | None:
    rule = _RULES.get(name, name)

    def function(real: Any, tape: Tape, *arguments: Any) -> Any:
        if len(arguments) == 1 and isinstance(arguments[0], Node) and rule in UNARY:
            return apply_unary(rule, arguments[0])
        if name == "fsum":
            arguments = (list(*arguments),)
        return follow_numerically(real, *arguments) if tags_in(arguments) else real(*arguments)

    return function if rule in UNARY or name in _OF_SEVERAL else None


def _of_statistics(name: str, real: Any) -> Callable[..., Any] | None:
    def function(real: Any, tape: Tape, data: Any, *more: Any, **options: Any) -> Any:
        values = _lifted(tape, data := list(data))
        if not isinstance(values, TaggedArray):
            return real(data, *more, **options)
        result = real([each.real for each in data], *more, **options)
        result = matched(result, [_STATISTICS[name](values)])
        return note_mean(result, values) if "mean" in name else result

    return function if name in _STATISTICS else None


def _of_numpy(name: str, real: Any) -> Callable[..., Any] | None:
    def function(real: Any, tape: Tape, *arguments: Any, **options: Any) -> Any:
        if (
            name in _SUMMARIES
            and arguments
            and isinstance(first := _lifted(tape, arguments[0]), TaggedArray)
        ):
            arguments = first, *arguments[1:]
        if any(hasattr(each, "to_numpy") for each in arguments) or not tags_in(
            (arguments, options)
        ):
            return real(*arguments, **options)
        return follow(real, *map(_as_array, arguments), **options)

    def converted(real: Any, tape: Tape, *arguments: Any, **options: Any) -> Any:
        array = real(*arguments, **options)
        if array.dtype != float or not arguments or not tags_in(arguments[0]):
            return array
        is_shared = isinstance(arguments[0], TaggedArray) and np.shares_memory(array, arguments[0])
        return (arguments[0] if is_shared else tagged_array(objects(arguments[0]))).reshape(
            array.shape
        )

    def filled(real: Any, tape: Tape, *arguments: Any, **options: Any) -> Any:
        array = real(*arguments, **options)
        if array.dtype != float or array.size > _MOST_FILLED:
            return array
        array = tagged_array(array.astype(object))
        if name == "full":
            array[...] = options["fill_value"] if "fill_value" in options else arguments[1]
        return array

    if name in _CONVERSIONS | _FILLED:
        return converted if name in _CONVERSIONS else filled
    return function if type(real) is type(np.mean) and name not in ("round", "around") else None


def _as_array(x: Any) -> Any:
    is_numbers = isinstance(x, list) and all(isinstance(each, float | int) for each in x)
    return tagged_array(x) if is_numbers and tags_in(x) else x


def _lifted(tape: Tape, values: Any) -> Any:
    """A series of floats as a tagged array, if any of them has tags or once had."""
    if isinstance(values, TaggedArray):
        return values
    if getattr(values, "ndim", 0) == 1 and values.dtype == float:
        if (hasattr(values, "to_numpy") and values.hasnans) or np.ma.isMaskedArray(values):
            return values  # these have their own ways with what is missing
        values = values.tolist()
    if not (isinstance(values, list | tuple) and all(isinstance(x, float | int) for x in values)):
        return values
    return _as_array(recovered(tape, values))


_WRAPPERS = {builtins: _of_builtins, math: _of_math, statistics: _of_statistics, np: _of_numpy}
FOLLOWED = math, statistics, np
