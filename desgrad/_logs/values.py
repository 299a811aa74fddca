"""The numbers in a log's columns."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from desgrad._files import numerals
from desgrad._files.cells import looks_numeric
from desgrad._files.remarks import rows_named
from desgrad._files.table import Table
from desgrad._files.words import unit_of_time, words_in

_SECONDS = {"ms": 1e-3, "second": 1, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800}
_NOT_ONLY_UNITS = ("m", "t", "j", "d", "w", "second")  # as in "arrival_t" or "wait_second"


def numbers_in(
    table: Table, columns: Sequence[int], skips_missing: bool, summed: Collection[int] = ()
) -> dict[int, np.ndarray]:
    """By column, with nan for what is missing, if that is allowed.

    Each is in its commonest unit, but those that are to be `summed` share the first one's.
    """
    mark, found, shared = table.decimal_mark(columns), {}, None
    headed = _unlike_units_in_header(table, summed)
    for column in columns:
        numbers, units = table.quantities(column, mark)
        if column in headed:
            units = [unit or headed[column] for unit in units or [""] * len(numbers)]
        if len(gaps := np.flatnonzero(np.isnan(numbers))) and not skips_missing:
            cell, others = (
                table.cells(column)[gaps[0]],
                f" ({len(gaps):,} in all)" * (len(gaps) > 1),
            )
            raise table.error(
                table.lines[gaps[0]][0],
                column,
                f"{f'{cell!r} is not a finite number' if cell else 'the cell is empty'}. Fill it "
                f"in, or skip the rows with missing values{others} with --skip-missing",
            )
        if units and column in summed:
            numbers, shared = _in_one_unit(table, column, numbers, units, shared)
        elif units:
            numbers, _ = _in_one_unit(table, column, numbers, units, None)
        found[column] = numbers
    return found


def _unlike_units_in_header(table: Table, columns: Collection[int]) -> dict[int, str]:
    """Nothing unless two differ, since the "min" of "wait_min" may be a minimum."""
    found = {}
    for column in columns:
        word = table.units.get(column) or "".join(words_in(table.names[column])[1:][-1:])
        if word not in _NOT_ONLY_UNITS and (unit := unit_of_time(word) or word) in _SECONDS:
            found[column] = unit
    return found if len(set(found.values())) > 1 else {}


def _in_one_unit(
    table: Table, column: int, numbers: np.ndarray, units: list[str], wanted: str | None
) -> tuple[np.ndarray, str]:
    counts = Counter(x for x, number in zip(units, numbers, strict=True) if x or abs(number) > 0)
    usual = wanted or counts.most_common(1)[0][0]
    factors = {"": 1.0, usual: 1.0}
    for unit in (each for each in counts if each != usual):
        own, other = (
            None if x == "m" else _SECONDS.get(unit_of_time(x) or x) for x in (unit, usual)
        )
        if not (own and other):
            at = next(i for i, x in enumerate(units) if x == unit and (x or abs(numbers[i]) > 0))
            others = f"are in {usual!r}" if usual else "have no unit"
            raise table.error(
                table.lines[at][0],
                column,
                f"{table.cells(column)[at]!r} is not a finite number like the other cells, which "
                f"{others}. Give all the same unit",
            )
        factors[unit] = own / other
    converted = ", to which other units were converted" * (counts.keys() != {usual})
    table.remark(f"{table.label(column)} is in {usual!r}{converted}.")
    return numbers * [factors[unit] for unit in units], usual


def stamps_in(table: Table, column: int) -> np.ndarray:
    """Numbers; or dates and times of day in the ISO form, as seconds."""
    cells = table.cells(column)
    if any(map(looks_numeric, cells[:100])):
        return numbers_in(table, [column], False)[column]
    hours = np.array([numerals.hours_in(str(cell)) for cell in cells], float)
    if not np.isnan(hours[0]):
        if (days := np.cumsum(np.diff(hours, prepend=hours[0]) < -12))[-1]:
            table.remark(f"where {table.label(column)} goes far back, midnight was taken to pass.")
        seconds = 3600 * (hours + 24 * days)
    else:
        dates = pd.to_datetime(
            pd.Series(cells, dtype=str), format="ISO8601", errors="coerce", utc=True
        )
        seconds = (dates - dates.iloc[0]).dt.total_seconds().to_numpy()
    for at in np.flatnonzero(np.isnan(seconds)):
        problem = f"{cells[at]!r} is not a time. Write a number, or as in 2026-03-01 08:30:00"
        raise table.error(table.lines[at][0], column, problem)
    return seconds


def remark_on_missing(table: Table, is_left_out: np.ndarray) -> None:
    if numbers := [table.lines[at][0] for at in np.flatnonzero(is_left_out)]:
        table.remark(
            f"{len(numbers):,} of {len(table.lines):,} rows had a missing value, and were skipped "
            f"({rows_named(numbers)}). The result is biased unless they were missing by chance."
        )
