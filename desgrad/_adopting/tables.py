"""Following tags through pandas, whose tables hold plain floats as they always do.

Each summary and each sum of columns is worked out a second time, on the tagged numbers that the
floats came from. The results join the run's log, where they too can be found by their values.
"""

import functools
import operator
import sys
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from desgrad._tags.arrays import tags_in
from desgrad._tags.node import Node, note_mean
from desgrad._tags.recovery import matched, recovered
from desgrad._tags.tape import Tape

Follower = Callable[..., Any]  # of a tape, pandas' own method, and the arguments of that

_MOST_GROUPS = 1000  # matching takes the square of this


def _variance(values: list[Any], ddof: int = 1, *others: Any, **options: Any) -> list[Any]:
    mean = sum(values) / len(values)
    return [sum((x - mean) * (x - mean) for x in values) / (len(values) - ddof)]


def _quantiles(values: list[Any], q: Any = 0.5, *others: Any, **options: Any) -> list[Any]:
    ordered = [*sorted(values, key=operator.attrgetter("real")), 0.0]
    places = (divmod(level * (len(values) - 1), 1) for level in np.ravel(q).tolist())
    return [ordered[int(at)] * (1 - part) + ordered[int(at) + 1] * part for at, part in places]


# Each gives what the method's result may be. Where options make it something else, none matches.
_SUMMARIES: dict[str, Callable[..., list[Any]]] = {
    "sum": lambda values, *_, **options: [sum(values)],
    "mean": lambda values, *_, **options: [note_mean(sum(values) / len(values), values)],
    "var": lambda values, *_, **options: _variance(values, **options),
    "std": lambda values, *_, **options: [_variance(values, **options)[0] ** 0.5],
    "median": lambda values, *_, **options: _quantiles(values),
    "quantile": _quantiles,
    "min": lambda values, *_, **options: [],  # it is one of them
    "max": lambda values, *_, **options: [],
}


def _summarised(name: str, tape: Tape, real: Any, table: Any, *given: Any, **options: Any) -> Any:
    result, candidates = real(table, *given, **options), []
    for values in _series_of(tape, table, options.get("axis") in (1, "columns")):
        try:
            candidates.append(_SUMMARIES[name](values, *given, **options))
        except (ArithmeticError, TypeError):  # one value has no variance
            continue
    every = [each for own in candidates for each in own]
    if isinstance(result, pd.Series | pd.DataFrame):
        floats = [x for x in np.ravel(result).tolist() if type(x) is float]
        is_aligned = len(floats) == len(every) > _MOST_GROUPS
        for at, value in enumerate(floats if is_aligned or len(every) <= _MOST_GROUPS else ()):
            matched(value, every[at : at + 1] if is_aligned else every)
    elif type(result) is np.float64:
        (found,) = recovered(tape, [matched(float(result), every)])
        is_for_pandas = sys._getframe(2).f_globals.get("__name__", "").startswith("pandas.")
        return found if isinstance(found, Node) and not is_for_pandas else result
    return result


def _series_of(tape: Tape, table: Any, by_row: bool) -> Iterator[list[Any]]:
    """The columns that have tags, or the groups within them, without their missing values."""
    is_grouped = isinstance(table, SeriesGroupBy | DataFrameGroupBy)
    whole: Any = table.obj if is_grouped else table
    columns = [whole] if isinstance(whole, pd.Series) else [x for _, x in whole.items()]
    found = [_entries(tape, each) for each in columns if each.dtype == float]
    for values in map(list, zip(*found, strict=True)) if by_row else found:
        if tags_in(values):
            groups = [np.arange(len(values))] if not is_grouped else table.indices.values()
            for places in groups:
                if kept := [x for at in places.tolist() if (x := values[at]) == x]:
                    yield kept


def _entries(tape: Tape, column: Any) -> list[Any]:
    return recovered(tape, column.tolist()) if column.dtype == float else column.tolist()


def _arithmetic(
    operation: Any, order: int, tape: Tape, real: Any, column: pd.Series, other: Any
) -> Any:
    is_aligned = isinstance(other, pd.Series) and other.index.equals(column.index)
    is_aligned |= isinstance(other, np.ndarray) and other.shape == column.shape
    kinds = {
        x.dtype.kind if isinstance(x.dtype, np.dtype) else ""
        for x in [column, other][: 1 + is_aligned]
    }
    if not (kinds <= set("fiub") and (is_aligned or isinstance(other, float | int))):
        return real(column, other)
    ours = _entries(tape, column)
    theirs = _entries(tape, other) if is_aligned else [other] * len(ours)
    if not (tags_in(ours) or (is_aligned and tags_in(theirs))):
        return real(column, other)
    for left, right in zip(*[ours, theirs][::order], strict=True):
        if right or operation is not operator.truediv:
            operation(left, right)
    return real(column, other.real if isinstance(other, Node) else other)


def _running(
    name: str, tape: Tape, real: Any, column: pd.Series, *given: Any, **options: Any
) -> Any:
    if column.dtype == float:
        values, lag = _entries(tape, column), options.get("periods", given[0] if given else 1)
        if name == "cumsum":
            list(accumulate(x for x in values if x == x))
        else:
            list(map(operator.sub, *[values[abs(lag) :], values][:: 1 if lag > 0 else -1]))
    return real(column, *given, **options)


_OPERATIONS = "add", "sub", "mul", "truediv"
_OF_ANY: dict[str, Follower] = {name: functools.partial(_summarised, name) for name in _SUMMARIES}
FOLLOWERS: dict[type, dict[str, Follower]] = {
    **dict.fromkeys((pd.DataFrame, SeriesGroupBy, DataFrameGroupBy), _OF_ANY),
    pd.Series: {
        **_OF_ANY,
        **{name: functools.partial(_running, name) for name in ("diff", "cumsum")},
        **{
            f"__{prefix}{name}__": functools.partial(_arithmetic, getattr(operator, name), order)
            for name in _OPERATIONS
            for prefix, order in (("", 1), ("r", -1))
        },
    },
}
