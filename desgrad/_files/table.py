"""Cells under headings. Nothing is dropped from a table without an error or a remark."""

import contextlib
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from desgrad._errors import InputError, unknown_name
from desgrad._files import numerals
from desgrad._files.cells import Cell, Line, Uncomputed, as_heading, is_missing
from desgrad._files.headings import heading_key
from desgrad._files.remarks import listed, remark, rows_named
from desgrad._files.words import UNIT, meanings_in

_LARGEST = 1e300  # so that a sum is still a number
_WITH_A_TOTAL = {"length", "total", "project", "duration", "time", "amount", "estimate", UNIT}


@dataclass
class Table:
    """`decimal` is "." or ",", and is found from the cells if it is None."""

    path: Path | None  # None for rows that were given in Python
    names: list[str]
    lines: list[Line]
    delimiter: str | None = None
    decimal: str | None = None
    above: Sequence[Line] = ()  # the titles
    is_rectangular: bool = True
    headed: int = 0  # how many columns the header covers, once `widen` has added others
    title: str = ""  # of rows that were given in Python, if they are not the main ones
    units: dict[int, str] = field(default_factory=dict)  # by column, from a row under the header
    decimal_in_doubt: str | None = None  # settles a cell that would be refused as ambiguous

    @property
    def source(self) -> str:
        return str(self.path or self.title or "The table")

    def remark(self, text: str, is_warning: bool = False) -> None:
        remark(f"{self.path.name if self.path else self.source}: {text}", is_warning)

    def place(self, number: int) -> str:
        return f"{self.path}, row {number}" if self.path else self.title or f"Row {number}"

    def error(self, number: int, column: int, problem: str) -> InputError:
        return InputError(f"{self.place(number)}, column {self.label(column)}: {problem}.")

    def label(self, column: int) -> str:
        return repr(self.names[column][:80]) if self.names[column] else f"number {column + 1}"

    def key(self, column: int) -> str:
        """What to give a flag to mean this column."""
        name = self.names[column]
        return name if name and self.names.count(name) == 1 else str(column + 1)

    def labels(self, columns: Sequence[int]) -> str:
        return listed([self.label(column) for column in columns], quotes=False)

    def find(self, name: str) -> int:
        """A column by its heading, or else by its number. Case matters only to break a tie."""
        matches = [i for i, own in enumerate(self.names) if own == name] or [
            i for i, own in enumerate(self.names) if heading_key(own) == heading_key(name)
        ]
        if not matches and re.fullmatch("[0-9]{1,6}", name) and 0 < int(name) <= len(self.names):
            return int(name) - 1
        if not matches:
            known = [own or at for at, own in enumerate(self.names, 1)]
            raise unknown_name(f"column of {self.source}:", name, known)
        if len(matches) > 1:
            raise InputError(
                f"{self.source} has {len(matches)} columns named {name!r}. Rename one, or give "
                f"its number, such as {matches[0] + 1}."
            )
        return matches[0]

    def cells(self, column: int, most: int | None = None) -> list[Cell]:
        return [own[column] if column < len(own) else "" for _, own in self.lines[:most]]

    def filled_columns(self) -> list[int]:
        filled: set[int] = set()
        for _, cells in self.lines:
            filled.update(at for at, cell in enumerate(cells[: len(self.names)]) if cell != "")
            if len(filled) == len(self.names):
                break
        return sorted(filled)

    def header_test(self) -> Callable[[list[Cell]], bool]:
        """Tells whether a row repeats the header, in any case of letters and as a comment too."""
        header = [heading_key(name) for name in self.names if name]

        def is_header(cells: list[Cell]) -> bool:
            keys = (heading_key(as_heading(cell)) for cell in cells if cell != "")
            return bool(header) and next(keys, None) == header[0] and list(keys) == header[1:]

        return is_header

    def skip(self, positions: Collection[int], as_what: str = "") -> None:
        """Leave out these rows, and say so if `as_what` is given."""
        if not positions:
            return
        numbers, gone = [self.lines[at][0] for at in sorted(positions)], set(positions)
        self.lines = [line for at, line in enumerate(self.lines) if at not in gone]
        if as_what:
            verb = "were" if len(numbers) > 1 else "was"
            self.remark(f"{rows_named(numbers)} {verb} skipped, as {as_what}.")
        if not self.lines:
            raise InputError(f"{self.source} has no rows of data.")

    def remark_on_blanks(self) -> int:
        """How many rows between the first and the last are blank. Call it before any is skipped."""
        if blanks := self.lines[-1][0] - self.lines[0][0] + 1 - len(self.lines):
            self.remark(f"{blanks} blank row{'s were' if blanks > 1 else ' was'} skipped.")
        return blanks

    def remark_on_unused(self, columns: Sequence[int], hint: str = "") -> None:
        if columns:
            self.remark(f"columns not used: {self.labels(columns)}.{hint}")

    def widen(self, may_spill: bool = False) -> None:
        """Give columns without a heading to what stands beside the table, such as a note.

        In a text file, a row that is too long is more likely to have had a cell cut in two.
        """
        self.headed = width = len(self.names)
        for number, cells in (line for line in self.lines if len(line[1]) > width):
            if not (self.is_rectangular or may_spill or cells[width] == ""):
                raise InputError(
                    f"{self.place(number)}: there are {len(cells)} cells under a header of "
                    f"{width}. Name every column, and quote a number or a list that holds a comma."
                )
            self.names += [""] * (len(cells) - len(self.names))

    def known(self, cell: Cell, number: int, column: int) -> Cell:
        """The cell, unless its value was never saved."""
        if isinstance(cell, Uncomputed):
            raise self.error(
                number,
                column,
                f"the cell {cell}, is a formula with no stored value. Open the file in a "
                "spreadsheet and save it from there",
            )
        return cell

    def quantity(self, cell: Cell, number: int, column: int, mark: str) -> tuple[float, str]:
        """A cell's number and its unit, which may be ""."""
        value: float | None
        if not isinstance(cell := self.known(cell, number, column), str):
            value, unit = cell, ""
        elif ":" in cell:
            value, unit = numerals.hours_in(cell), "hours"
        else:
            numeral, unit = numerals.with_unit(cell)
            value = numerals.parse(numeral, mark)
        if value is None:
            raise self.error(number, column, _fault(str(cell), mark))
        if abs(value) > _LARGEST:
            raise self.error(number, column, f"{value:g} is too large to work with. Rescale it")
        return value, unit

    def quantities(self, column: int, mark: str) -> tuple[np.ndarray, list[str]]:
        """A column's numbers, with nan for those missing, and their units if any has one."""
        cells = self.cells(column)
        with contextlib.suppress(ValueError):
            if mark == "." and (np.abs(values := np.array(cells, float)) <= _LARGEST).all():
                return values, []
        pairs = [
            (np.nan, "") if is_missing(cell) else self.quantity(cell, number, column, mark)
            for cell, (number, _) in zip(cells, self.lines, strict=True)
        ]
        units = [unit for _, unit in pairs]
        return np.array([value for value, _ in pairs]), units if any(units) else []

    def decimal_mark(self, columns: Sequence[int]) -> str:
        if self.decimal:
            return self.decimal
        doubtful = None
        for column in columns:
            for (number, _), cell in zip(self.lines, self.cells(column), strict=True):
                if isinstance(cell, str) and ("," in cell or "." in cell):
                    cell = numerals.with_unit(cell)[0]
                    if mark := numerals.mark_shown_by(cell):
                        return mark
                    # Only files with semicolons are likely to group thousands with a point.
                    if numerals.parse(cell, ".") and ("," in cell or self.delimiter == ";"):
                        doubtful = doubtful or (number, column, cell)
        if doubtful is None:
            return "."
        if self.decimal_in_doubt:
            return self.decimal_in_doubt
        number, column, cell = doubtful
        readings = " or ".join(f"{numerals.parse(cell, mark):g}" for mark in ".,")
        raise self.error(
            number,
            column,
            f"{cell!r} is ambiguous: it could be {readings}. Give the decimal mark with --decimal",
        )


def says_total(cell: object) -> bool:
    """ "Total" and "Project duration" do. "Total the bids" does not."""
    meant = meanings_in(cell[:100]) if isinstance(cell, str) else frozenset()
    is_of_the_whole = "project" in meant and meant & {"duration", "length"}
    return bool("total" in meant or is_of_the_whole) and meant <= _WITH_A_TOTAL


def _fault(cell: str, mark: str) -> str:
    if not cell:
        return "the cell is empty. Fill it in, or delete the row"
    if not is_missing(cell) and numerals.mark_shown_by(numerals.with_unit(cell)[0]):
        return f"{cell!r} does not use the decimal mark {mark!r} as other cells do. Use one only"
    return f"{cell[:60]!r} is not a finite number. Write it as in 2.5 or 2.5 h, or delete the row"
