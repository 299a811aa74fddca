"""The project's one table reader, and its CSV writer."""

import csv
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from desgrad._errors import InputError, unknown_name
from desgrad._files import numerals
from desgrad._files.grid import Cell, Row, looks_numeric, read_grid, usual_width

_MISSING = re.compile(
    r"|[-+]?(nan|inf(inity)?)|n/?a|n\.a\.|null|none|missing|error|[-–—?.]+|#.*[!?]|#n/a", re.I
)
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average|avg)\b.{0,12}", re.IGNORECASE)


def heading_key(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", unicodedata.normalize("NFKC", name)).strip().casefold()


class Table:
    """A header and the rows under it. Nothing is dropped without an error or an entry in `notes`.

    Args:
        expected: column names that identify the header among the titles above it.
        decimal: "." or ","; found from the cells if None.
    """

    def __init__(
        self,
        path: str | Path,
        *,
        expected: Collection[str] = (),
        sheet: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> None:
        self.path = Path(path)
        grid = read_grid(self.path, sheet, encoding)
        self._delimiter, self._decimal = grid.delimiter, decimal
        self.notes: list[str] = []
        at = _header_position(grid.rows, {heading_key(name) for name in expected})
        self.rows = grid.rows if at is None else grid.rows[at + 1 :]
        if not self.rows:
            raise InputError(f"{self.path} has no rows of data.")
        if at is not None:
            self.names = [re.sub(r"^#\s*", "", str(cell)) for cell in grid.rows[at][1]]
        elif usual_width(self.rows) == 1:
            self.names = ["value"]
        else:
            raise InputError(f"{self.path} has no header. Add a first row that names the columns.")
        if at:
            self.notes.append(
                f"The header is in row {grid.rows[at][0]}; the text above it was skipped."
            )
        if blanks := self.rows[-1][0] - self.rows[0][0] + 1 - len(self.rows):
            self.notes.append(f"{blanks} blank row{'s were' if blanks > 1 else ' was'} skipped.")
        self._refuse_stray_rows()

    def _refuse_stray_rows(self) -> None:
        for number, cells in self.rows:
            if len(cells) > len(self.names):
                raise InputError(
                    f"{self.path}, row {number}: there are {len(cells)} cells under a header of "
                    f"{len(self.names)}. Name every column, and quote a number that holds a comma."
                )
        for number, cells in self.rows[-3:]:
            for cell in cells:
                if isinstance(cell, str) and _SUMMARY.fullmatch(cell):
                    raise InputError(
                        f"{self.path}, row {number}: {cell!r} marks a summary, not data. Delete "
                        "that row."
                    )

    def find(self, name: str) -> int:
        """A column's position. Case, and spaces against underscores, matter only to break a tie."""
        matches = [i for i, own in enumerate(self.names) if own == name] or [
            i for i, own in enumerate(self.names) if heading_key(own) == heading_key(name)
        ]
        if not matches:
            raise unknown_name(f"column of {self.path}:", name, filter(None, self.names))
        if len(matches) > 1:
            raise InputError(f"{self.path} has {len(matches)} columns named {name!r}. Rename one.")
        return matches[0]

    def cells(self, column: int) -> list[Cell]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def numbers(self, columns: Sequence[int], allow_empty: bool = False) -> list[np.ndarray]:
        cells = [self.cells(column) for column in columns]
        mark = self._decimal or self._decimal_mark(columns, cells)
        found = []
        for column, own in zip(columns, cells, strict=True):
            parsed = [numerals.parse(x, mark) if isinstance(x, str) else x for x in own]
            if allow_empty:
                parsed = [np.nan if cell == "" else x for cell, x in zip(own, parsed, strict=True)]
            if None in parsed:
                position = parsed.index(None)
                raise self._error(position, column, _fault(str(own[position]), mark))
            found.append(np.array(parsed, float))
        return found

    def _decimal_mark(self, columns: Sequence[int], cells: list[list[Cell]]) -> str:
        doubtful = None
        for column, own in zip(columns, cells, strict=True):
            for position, cell in enumerate(own):
                if isinstance(cell, str) and ("," in cell or "." in cell):
                    if mark := numerals.mark_shown_by(cell):
                        return mark
                    # Only files with semicolons are likely to group thousands with a point.
                    if numerals.parse(cell, ".") and ("," in cell or self._delimiter == ";"):
                        doubtful = doubtful or (position, column, cell)
        if doubtful is None:
            return "."
        position, column, cell = doubtful
        readings = " or ".join(f"{numerals.parse(cell, mark):g}" for mark in ".,")
        raise self._error(
            position,
            column,
            f"{cell!r} is ambiguous: it could be {readings}. Give the decimal mark with --decimal",
        )

    def _error(self, position: int, column: int, problem: str) -> InputError:
        where = f"{self.path}, row {self.rows[position][0]}, column {self.names[column]!r}"
        return InputError(f"{where}: {problem}.")


def _fault(cell: str, mark: str) -> str:
    if not cell:
        return "the cell is empty. Fill it in, or delete the row"
    if numerals.mark_shown_by(cell):
        return f"{cell!r} does not use the decimal mark {mark!r} as other cells do. Use one only"
    return f"{cell!r} is not a finite number. Correct it, or delete the row"


def _is_data(cell: Cell) -> bool:
    text = str(cell)
    return (
        looks_numeric(cell)
        or bool(_MISSING.fullmatch(text))
        or numerals.parse(text, ".") is not None
    )


def _header_position(rows: list[Row], expected: set[str]) -> int | None:
    """The row with an expected name; failing that, the last full row of labels before the data."""
    width, header = usual_width(rows), None
    for position, (_, cells) in enumerate(rows[:200]):
        if (
            any(isinstance(cell, str) and heading_key(cell) in expected for cell in cells)
            and len(cells) >= width
        ):
            return position
    for position, (_, cells) in enumerate(rows[:200]):
        if len(cells) < width:
            continue
        words = [str(cell) for cell in cells if not _is_data(cell)]
        # In a single column, "about 7" under the header is a bad cell and not a second header.
        is_bad_cell = width == 1 and header is not None and re.search(r"\d", str(cells[0]))
        if words and all(cell in (*words, "") for cell in cells):
            if is_bad_cell:
                break
            header = position
        elif header is not None or not words:
            break
    return header


def write_csv(stream: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Text that a spreadsheet would run as a formula, or read as a number or date, gets a `'`."""

    def safe(cell: object) -> object:
        if isinstance(cell, float) and math.isnan(cell):
            return ""
        if isinstance(cell, str) and re.match(r"\s*([-=+@.\d]|(true|false)$)|[\t\r]", cell, re.I):
            return "'" + cell
        return cell

    csv.writer(stream, lineterminator="\n").writerows(map(safe, row) for row in (header, *rows))
