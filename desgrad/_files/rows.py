"""Rows that describe a network, from a file or from Python, with errors that say where."""

import difflib
import functools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from desgrad._errors import InputError, finite_number, unknown_name
from desgrad._files.table import Table, heading_key


@dataclass(frozen=True)
class Row:
    """Cells under their standard headings. An empty cell is left out."""

    place: str
    cells: dict[str, Any]

    def error(self, problem: object) -> InputError:
        return InputError(f"{self.place}: {problem}")

    def need(self, heading: str) -> Any:
        if heading not in self.cells:
            raise self.error(f"{heading!r} is empty. Fill it in, or remove the row.")
        return self.cells[heading]

    def number(self, heading: str) -> float:
        cell = self.need(heading)
        try:
            return finite_number(heading, cell)
        except InputError as error:
            raise self.error(error) from None


@dataclass(frozen=True)
class Headings:
    """The standard headings of a kind of table, each with the other names that people give it."""

    texts: Mapping[str, Sequence[str]]
    numbers: Mapping[str, Sequence[str]]

    def heading(self, name: str) -> str | None:
        """A unit in brackets, as in "Duration (days)", is passed over."""
        return self._headings.get(heading_key(re.sub(r"[(\[].*[)\]]", "", name)))

    @property
    def names(self) -> list[str]:
        named = {**self.texts, **self.numbers}
        return [name for heading in named for name in (heading, *named[heading])]

    @functools.cached_property
    def _headings(self) -> dict[str, str]:
        named = {**self.texts, **self.numbers}
        return {
            heading_key(name): heading for heading in named for name in (heading, *named[heading])
        }

    def read(
        self, path: str | os.PathLike[str], one_of: Sequence[str] = (), **saved_as: str | None
    ) -> list[Row]:
        """A file's rows. Columns under other headings, such as notes, are passed over."""
        table = Table(os.fspath(path), expected=self.names, **saved_as)
        columns = self._columns(table.names, str(table.path))
        if one_of and not columns.keys() & set(one_of):
            raise InputError(
                f"{table.path} has no column {one_of[0]!r}, only {', '.join(table.names)}. Give "
                "the right one that heading."
            )
        cells: dict[str, Any] = {
            heading: table.cells(column) for heading, column in columns.items()
        }
        numeric = [heading for heading in columns if heading in self.numbers]
        parsed = table.numbers([columns[heading] for heading in numeric], allow_empty=True)
        cells.update(zip(numeric, parsed, strict=True))
        return [
            self._row(f"{table.path}, row {number}", {key: cells[key][at] for key in cells})
            for at, (number, _) in enumerate(table.rows)
        ]

    def given(self, rows: Iterable[Any] | pd.DataFrame, order: Sequence[str]) -> list[Row]:
        """Rows from Python: a DataFrame, dictionaries, or tuples with their cells in `order`."""
        if isinstance(rows, str | os.PathLike):
            raise InputError(f"{str(rows)!r} looks like a file's name. Open it with .read(path).")
        is_frame = isinstance(rows, pd.DataFrame)
        result, seen = [], {}
        for number, row in enumerate(rows.to_dict("records") if is_frame else rows, start=1):  # type: ignore[union-attr]
            place = f"Row {number}"
            if not isinstance(row, Mapping):
                if not isinstance(row, tuple | list) or len(row) > len(order):
                    raise InputError(f"{place} is {row!r}. Give a dict, or ({', '.join(order)}).")
                row = dict(zip(order, row, strict=False))
            if (names := tuple(map(str, row))) not in seen:
                for name in (each for each in names if not (is_frame or self.heading(each))):
                    known = [*self.texts, *self.numbers]
                    raise InputError(f"{place}: {unknown_name('key', name, known)}")
                seen[names] = self._columns(names, place)
            values, columns = list(row.values()), seen[names]
            result.append(self._row(place, {key: values[at] for key, at in columns.items()}))
        return result

    def _columns(self, names: Sequence[str], place: str) -> dict[str, int]:
        columns: dict[str, int] = {}
        known = [*self.texts, *self.numbers]
        for column, name in enumerate(names):
            heading = self.heading(name)
            if heading in columns:
                raise InputError(
                    f"{place}: the columns {names[columns[heading]]!r} and {name!r} both mean "
                    f"{heading!r}. Rename or remove one."
                )
            if heading is not None:
                columns[heading] = column
        absent = [heading for heading in known if heading not in columns]
        for name in names:
            if self.heading(name) is None and (meant := _misspelt(name, absent)):
                raise InputError(
                    f"{place}: unknown column {name!r}. Did you mean {meant!r}? If not, give it "
                    "a name that is less alike."
                )
        return columns

    def _row(self, place: str, cells: Mapping[str, Any]) -> Row:
        kept = {}
        for heading, cell in cells.items():
            if cell is None or cell is pd.NA or (isinstance(cell, float) and cell != cell):
                continue
            if heading in self.texts and not isinstance(cell, list | tuple | set | np.ndarray):
                cell = as_name(cell)
            if not isinstance(cell, str) or cell:
                kept[heading] = cell
        return Row(place, kept)


def as_name(cell: object) -> str:
    """A spreadsheet keeps the name 7 as the number 7.0."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def require_columns(rows: Sequence[Row], headings: Sequence[str], what: str) -> None:
    if not rows:
        raise InputError(f"There are no {what}. Give a row for each.")
    for heading in headings:
        if not any(heading in row.cells for row in rows):
            raise rows[0].error(
                f"nothing is given under {heading!r}. A table of {what} needs the columns "
                f"{', '.join(headings)}."
            )


def _misspelt(name: str, headings: Sequence[str]) -> str | None:
    close = difflib.get_close_matches(name.lower(), headings, n=1, cutoff=0.8)
    return close[0] if close else None
