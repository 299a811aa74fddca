"""What a cell of a table can hold."""

import re

from desgrad._files import numerals

Cell = str | float
Line = tuple[int, list[Cell]]  # its number as a spreadsheet shows it, and its cells

PADDING = " \t\r\n\u00a0\u200b\u202f\u3000\ufeff\x1a"
_NUMERAL = re.compile(r"[-+−(]?[.,]?\d[\d.,'\u2019\s]*([eE][-+−]?\d+)?[%)]?")
_MISSING = re.compile(r"|[-+]?nan|<?n/?a>?|n\.a\.|null|none|missing|[-–—?.]+|#n/a", re.I)
_FAILED = re.compile(r"[-+]?inf(inity)?|error|#.*[!?]", re.I)


class Uncomputed(str):
    """A formula that was saved without its value. The text is its cell, as in "C3, =A2"."""


class Indented(str):
    """Text that stood further in than its cell's edge, by so many spaces."""

    depth = 0


def indented(padded: str, depth: int = 0) -> str:
    """The text without its padding. What stood before it adds to `depth`."""
    text, depth = padded.strip(PADDING), depth + len(padded) - len(padded.lstrip(PADDING))
    if not (text and depth):
        return text
    cell = Indented(text)
    cell.depth = depth
    return cell


def looks_numeric(cell: Cell) -> bool:
    """With or without a unit."""
    if not isinstance(cell, str) or isinstance(cell, Uncomputed):
        return True
    return bool(_NUMERAL.fullmatch(numerals.with_unit(cell)[0]))


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell))


def is_label(cell: Cell) -> bool:
    """Whether it could be a heading, and is not a number or what stands in for one."""
    if not isinstance(cell, str) or looks_numeric(cell) or is_missing(cell):
        return False
    return not _FAILED.fullmatch(cell) and numerals.parse(cell, ".") is None


def has_digit(cell: Cell) -> bool:
    return any(map(str.isdigit, str(cell)))


def plain_number(cell: object) -> float | None:
    """With either decimal mark and no unit, to judge a cell by before the table's mark is known."""
    return numerals.parse(str(cell).replace(",", "."), ".")


def as_heading(cell: Cell) -> str:
    """A header may be written as a comment."""
    return re.sub(r"^#\s*(?=\S)", "", as_name(cell))


def as_name(cell: object) -> str:
    """A spreadsheet keeps the name 7 as the number 7.0."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def trimmed(cells: list[Cell]) -> list[Cell]:
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def put(cells: list[Cell], column: int, cell: Cell) -> None:
    """A row ends at its last value, so it may have to grow."""
    cells += [""] * (column + 1 - len(cells))
    cells[column] = cell
