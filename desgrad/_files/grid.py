"""The cells of a CSV, TSV or xlsx file, however it was saved."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from desgrad._errors import InputError
from desgrad._files.cells import PADDING, Cell, Line, looks_numeric, trimmed
from desgrad._files.text import decoded, read_bytes
from desgrad._files.workbook import workbook_lines

SPACES = " "
_SAMPLED_LINES = 300
_WORD = re.compile(r'"([^"]*)"|(\S+)')


@dataclass
class Grid:
    lines: list[Line]  # those that are not blank
    delimiter: str | None  # None for a workbook
    is_rectangular: bool  # so that a cell beyond the header is not one that has been cut in two


def read_grid(
    path: Path, sheet: str | None, encoding: str | None, is_wanted: Callable[[list[Line]], bool]
) -> Grid:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return Grid(workbook_lines(path, data, sheet, is_wanted), None, True)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old .xls or a protected workbook. Save it as xlsx or CSV.")
    text = decoded(path, data, encoding)
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(text)
    widths: set[int] = set()
    try:
        lines = list(_lines(text, delimiter, widths))[bool(declared) :]
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path} is not a table: {error}. Look for an unclosed quote.") from None
    return Grid(lines, delimiter, len(widths) == 1)


def _lines(text: str, delimiter: str, widths: set[int]) -> Iterator[Line]:
    """`widths` gathers those of the lines before their empty ends are cut off."""
    source = io.StringIO(text, newline=None)
    rows: Iterator[list[str]]
    if delimiter == SPACES:
        rows = ([quoted or word for quoted, word in _WORD.findall(line)] for line in source)
    else:
        rows = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    for number, row in enumerate(rows, 1):
        cells: list[Cell] = [cell.strip(PADDING) for cell in row]
        if trimmed(cells):
            widths.add(len(row))
            yield number, cells


def later_lines(lines: list[Line]) -> list[Line]:
    """A sample that is past any titles."""
    return lines[:_SAMPLED_LINES][min(len(lines), _SAMPLED_LINES) // 2 :]


def usual_width(lines: list[Line]) -> int:
    counts = Counter(len(cells) for _, cells in later_lines(lines))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _delimiter(text: str) -> str:
    """The first that gives several columns. A comma may instead be one column's decimal mark."""
    for delimiter in "\t;|," + SPACES:
        try:
            lines = list(islice(_lines(text, delimiter, set()), _SAMPLED_LINES))
        except csv.Error:
            continue
        width = usual_width(lines)
        labels = [cells for _, cells in lines if not any(map(looks_numeric, cells))]
        # R writes no heading over its row names, and a list in a cell can spill into further cells.
        least = 2 if delimiter == "," else width - text.startswith('"')
        has_header = any(len(x) >= width for x in labels) or not labels or len(labels[-1]) >= least
        if width > 1 and (delimiter not in "," + SPACES or has_header):
            return delimiter
    # One column, or rows that are mostly cut short: whatever ends or divides the last of them.
    tail = text[:5000].strip().splitlines()[-3:]
    for delimiter in "\t;|":
        if any(delimiter in line for line in tail):
            return delimiter
    return "," if any(line.rstrip().endswith(",") for line in tail) else "\t"
