"""Rows that describe a network, from a file or from Python, with their cells by role."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from desgrad._errors import InputError, finite_number, unknown_name
from desgrad._files.cells import as_name, has_digit, is_label, is_missing, looks_numeric
from desgrad._files.header import read_table
from desgrad._files.headings import BY_MEANING, EXACT, Headings, how_to_name, is_misspelt
from desgrad._files.table import Table

Columns = Mapping[str, str | int | Sequence[str | int] | None]  # the user's choice, by role
Result = TypeVar("Result")
_CELLS_SAMPLED = 1000


class Sheet:
    """A table whose columns have roles. It keeps track of those that are read."""

    def __init__(self, table: Table, headings: Headings, chosen: Columns | None = None) -> None:
        self.table, self._headings = table, headings
        self._chosen = {
            role: [table.find(name) for name in names]
            for role, names in headings.by_role(_chosen_names(chosen)).items()
        }
        self.columns, self._ranks = headings.assign(
            table.source, table.names, self.sample, self._chosen
        )
        self.used: set[int] = set()
        self.has_blanks = False
        self.once = functools.cache(table.remark)  # for what many rows would say

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        headings: Headings,
        chosen: Columns | None,
        **saved_as: Any,
    ) -> Sheet:
        sheet = cls(table_in(path, [headings], chosen, **saved_as), headings, chosen)
        table = sheet.table
        sheet.has_blanks = bool(table.remark_on_blanks())
        sheet._skip_further_tables()
        lists = sheet.columns_of(*(role for role, own in headings.roles.items() if own.may_spill))
        table.widen(may_spill=len(table.names) - 1 in lists)
        taken = sheet.taken
        beside = [
            at
            for at, (_, cells) in enumerate(table.lines)
            if not any(cells[column] != "" for column in taken if column < len(cells))
        ]
        table.skip(beside if taken else [], "holding only a note")
        return sheet

    @classmethod
    def given(
        cls, rows: Iterable[Any] | pd.DataFrame, headings: Headings, order: Sequence[str]
    ) -> Sheet:
        """Rows from Python: a DataFrame, dictionaries, or tuples with their cells in `order`."""
        if isinstance(rows, str | os.PathLike):
            raise InputError(f"{str(rows)!r} looks like a file's name. Open it with .read(path).")
        names: list[str]
        if isinstance(rows, pd.DataFrame):
            names, cells = list(map(str, rows.columns)), rows.to_numpy(object).tolist()
        else:
            role_of = functools.cache(functools.partial(_role_of, headings))
            by_role = [_by_role(n, row, order, role_of) for n, row in enumerate(rows, 1)]
            names = list(dict.fromkeys(role for row in by_role for role in row))
            cells = [[row.get(role) for role in names] for row in by_role]
        lines = [(number, list(map(_as_cell, row))) for number, row in enumerate(cells, 1)]
        return cls(Table(None, names, lines), headings)

    def _skip_further_tables(self) -> None:
        """Such as a list of people, which has a header of its own after a blank row."""
        table, is_header = self.table, self.table.header_test()
        repeats = [at for at, (_, cells) in enumerate(table.lines) if is_header(cells)]
        table.skip(repeats, "repeating the header")
        for at, ((above, _), (number, cells)) in enumerate(pairwise(table.lines), 1):
            if number == above + 1 or len(cells) <= 2:
                continue
            is_words = all(is_label(cell) and not has_digit(cell) for cell in cells)
            if is_words and self._headings.score(cells) >= 2:
                return table.skip(range(at, len(table.lines)), "another table")

    @property
    def rows(self) -> list[Row]:
        return [Row(self, number, cells) for number, cells in self.table.lines]

    @property
    def taken(self) -> set[int]:
        return {column for own in self.columns.values() for column in own}

    def columns_of(self, *roles: str) -> list[int]:
        return [column for role in roles for column in self.columns.get(role, ())]

    def sample(self, column: int) -> list[Any]:
        return self.table.cells(column, _CELLS_SAMPLED)

    def is_guessed(self, column: int) -> bool:
        return self._ranks.get(column, EXACT) != EXACT

    def guess(self, role: str, column: int) -> None:
        """Give a role to a column for what it holds, whatever its heading says."""
        self.release(column)
        self.columns[role], self._ranks[column] = [*self.columns.get(role, ()), column], BY_MEANING

    def release(self, column: int) -> None:
        kept = ((role, [x for x in own if x != column]) for role, own in self.columns.items())
        self.columns = {role: own for role, own in kept if own}
        self.used.discard(column)

    @functools.cached_property
    def decimal_mark(self) -> str:
        roles = self._headings.roles
        numeric = [x for role, own in self.columns.items() if roles[role].is_number for x in own]
        return self.table.decimal_mark(numeric)

    def require_needed(self, but: str = "") -> None:
        """A file must have them, unless the user has said that it has none."""
        for group in self._headings.needed if self.table.path else ():
            if not {but, *self._chosen, *self.columns} & set(group):
                raise self.lacks(group[0])

    def lacks(self, role: str) -> InputError:
        names = self.table.names
        alike = [name for name in names if is_misspelt(name, role)]
        hint = f" Did you mean {role!r} by {alike[0]!r}?" if alike else ""
        found = f"Its headings are {self.table.labels([c for c, x in enumerate(names) if x])}"
        flag = how_to_name(role, *alike[:1]) if any(names) else how_to_name(role, "NUMBER")
        remedy = f"Name it with {flag}, or with columns= in Python"
        if alternative := self._headings.roles[role].alternative:
            remedy += f". The role {alternative!r} serves too"
        return InputError(
            f"{self.table.source} has no column {role!r}.{hint} "
            f"{found if any(names) else 'It has no header'}. "
            f"{remedy if self.table.path else 'Give the right one that heading'}."
        )

    def remark_on_columns(self) -> None:
        """Once all is read: which headings were guessed, and which columns had no effect."""
        table = self.table
        if guesses := [
            f"{table.label(column)} as {role}"
            for role, own in self.columns.items()
            for column in own
            if self.is_guessed(column) and column in self.used
        ]:
            table.remark(f"columns were read by meaning: {', '.join(guesses)}.")
        harmless, taken = [], self.taken
        for column in (each for each in table.filled_columns() if each not in self.used):
            role = None if column in taken else self._resembled_by(column)
            if role is None:
                harmless.append(column)
                continue
            remedy = "If it should, work it into the other columns."
            if role and table.path:
                remedy = f"To read it as {role}, give {how_to_name(role, table.key(column))}."
            table.remark(
                f"the column {table.label(column)} was not used, but looks as if it could change "
                f"the result. {remedy}",
                is_warning=True,
            )
        table.remark_on_unused(harmless)

    def _resembled_by(self, column: int) -> str | None:
        cells = [cell for cell in self.sample(column) if not isinstance(cell, list)]
        filled = {cell for cell in cells if not is_missing(cell)}
        if len(filled) <= 1 and "" not in cells and not any(map(looks_numeric, filled)):
            return None  # such as "Calendar: Standard" in every row
        if any(self.table.cells(column) == self.table.cells(other) for other in self.used):
            return None
        role = self._headings.resembled_by(self.table.names[column], cells)
        return None if role in self._chosen else role


@dataclass(frozen=True, slots=True)
class Row:
    sheet: Sheet
    line: int
    cells: list[Any]

    @property
    def place(self) -> str:
        return self.sheet.table.place(self.line)

    def error(self, problem: object) -> InputError:
        return InputError(f"{self.place}: {problem}")

    def located(self, read: Callable[[Row], Result]) -> Result:
        """What `read` makes of this row. An error says where it is."""
        try:
            return read(self)
        except InputError as error:
            if str(error).startswith((self.place, self.sheet.table.source)):
                raise
            raise self.error(error) from None

    def peek(self, column: int) -> Any:
        """A cell, or None if it is empty. Its column does not count as used."""
        cell = self.cells[column] if column < len(self.cells) else ""
        return None if isinstance(cell, str) and not cell else cell

    def at(self, column: int) -> Any:
        self.sheet.used.add(column)
        return self.sheet.table.known(self.peek(column), self.line, column)

    def __contains__(self, role: str) -> bool:
        columns = self.sheet.columns.get(role, ())
        if len(columns) == 1:
            return self.peek(columns[0]) is not None
        return bool(columns) and any(self.peek(column) is not None for column in columns)

    def gives(self, role: str) -> bool:
        """Whether there is a number. A dash, or "n/a", is none."""
        return role in self and not is_missing(self.peek(self.sheet.columns[role][0]))

    def get(self, role: str) -> Any:
        return self.at(self.sheet.columns[role][0]) if role in self.sheet.columns else None

    def text(self, role: str) -> str | None:
        return None if (cell := self.get(role)) is None else as_name(cell)

    def need(self, role: str) -> str:
        if role not in self.sheet.columns:
            raise self.sheet.lacks(role)
        if (text := self.text(role)) is None:
            heading = self.sheet.table.label(self.sheet.columns[role][0])
            raise self.error(f"{heading} is empty. Fill it in, or remove the row.")
        return text

    def quantity(self, role: str) -> tuple[float, str]:
        if (cell := self.get(role)) is None:
            self.need(role)  # which says why there is none
        if isinstance(cell, str):
            column = self.sheet.columns[role][0]
            return self.sheet.table.quantity(cell, self.line, column, self.sheet.decimal_mark)
        try:
            return finite_number(role, cell), ""
        except InputError as error:
            raise self.error(error) from None


def _chosen_names(chosen: Columns | None) -> dict[str, list[str]]:
    """An empty list, for None or "", says that no column has the role."""
    if chosen is not None and not isinstance(chosen, Mapping):
        raise InputError(f"columns takes a dict such as {{'duration': 'Days'}}, not {chosen!r}.")
    lists = {role: x if isinstance(x, list | tuple) else [x] for role, x in (chosen or {}).items()}
    return {str(role): [str(x) for x in own if x not in (None, "")] for role, own in lists.items()}


def table_in(
    path: str | os.PathLike[str], kinds: Sequence[Headings], chosen: Columns | None, **saved_as: Any
) -> Table:
    named = [name for own in _chosen_names(chosen).values() for name in own]
    roles = [group[0] for group in kinds[0].needed]
    example = " ".join(how_to_name(role, str(at)) for at, role in enumerate(roles, 1))
    return read_table(Path(path), kinds, named, example, **saved_as)


def _role_of(headings: Headings, key: object) -> str:
    if not headings.claims(str(key)):
        raise unknown_name("key", key, headings.roles)
    return headings.role_called(str(key))


def _by_role(
    number: int, row: Any, order: Sequence[str], role_of: Callable[[object], str]
) -> dict[str, Any]:
    if not isinstance(row, Mapping):
        if not isinstance(row, tuple | list) or len(row) > len(order):
            raise InputError(f"Row {number} is {row!r}. Give a dict, or ({', '.join(order)}).")
        return dict(zip(order, row, strict=False))
    try:
        found = {role_of(key): cell for key, cell in row.items()}
    except InputError as error:
        raise InputError(f"Row {number}: {error}") from None
    if len(found) < len(row):
        raise InputError(f"Row {number}: two of the keys {list(row)} mean the same. Remove one.")
    return found


def _as_cell(cell: Any) -> Any:
    if cell is None or cell is pd.NA or (isinstance(cell, float) and cell != cell):
        return ""
    if isinstance(cell, str):
        return cell.strip()
    return (
        list(cell)
        if isinstance(cell, list | tuple | set | frozenset | np.ndarray | pd.Series)
        else cell
    )
