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
from desgrad._files.cells import PADDING, Cell, Line, indented, looks_numeric, trimmed
from desgrad._files.text import decoded, read_bytes
from desgrad._files.workbook import workbook_lines

SPACES = " "
_SAMPLED_LINES, _SAMPLED_TEXT = 300, 10_000_000
_END = "\N{SYMBOL FOR END OF TEXT}"
_WORD = re.compile(r'"([^"]*)"|(\S+)')


@dataclass
class Grid:
    lines: list[Line]  # those that are not blank
    delimiter: str | None  # None for a workbook
    is_rectangular: bool  # so that a cell beyond the header is not one that has been cut in two


def read_grid(
    path: Path,
    sheet: str | None,
    encoding: str | None,
    is_wanted: Callable[[list[Line]], bool],
    keeps_indents: bool,
) -> Grid:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return Grid(workbook_lines(path, data, sheet, is_wanted), None, True)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old .xls or a protected workbook. Save it as xlsx or CSV.")
    text = decoded(path, data, encoding)
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(text)
    lines: list[Line] = []
    widths = set()
    try:
        # A last line is added, which only an unclosed quote can swallow.
        for number, row in enumerate(_rows(f"{text}\n{_END}", delimiter, keeps_indents), 1):
            if cells := _cells(row, keeps_indents and delimiter != SPACES):
                lines.append((number, cells))
                widths.add(len(row) if cells != [_END] else None)
        if lines.pop()[1] != [_END]:
            raise csv.Error(f"row {number} never ends")
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path} is not a table: {error}. Look for an unclosed quote.") from None
    return Grid(lines[bool(declared) :], delimiter, len(widths - {None}) == 1)


def _rows(text: str, delimiter: str, keeps_indents: bool = False) -> Iterator[list[str]]:
    if delimiter == SPACES:
        source = io.StringIO(text, newline=None)
        return ([quoted or word for quoted, word in _WORD.findall(line)] for line in source)
    if keeps_indents and ' "' in text:  # a quote opens a cell only if no space is left before it
        text = re.sub(rf'(?<![^\r\n{re.escape(delimiter)}]) *((?:"[^"]*"?)+)', r"\1", text)
    source = io.StringIO(text, newline=None)
    return csv.reader(source, delimiter=delimiter, skipinitialspace=not keeps_indents)


def _cells(row: list[str], keeps_indents: bool = False) -> list[Cell]:
    return trimmed([indented(cell) if keeps_indents else cell.strip(PADDING) for cell in row])


def later_lines(lines: list[Line]) -> list[Line]:
    """A sample that is past any titles."""
    return lines[:_SAMPLED_LINES][min(len(lines), _SAMPLED_LINES) // 2 :]


def usual_width(lines: list[Line]) -> int:
    counts = Counter(len(cells) for _, cells in later_lines(lines))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _delimiter(text: str) -> str:
    """The first that gives several columns. A comma may instead be one column's decimal mark."""
    samples = {delimiter: _sample(text, delimiter) for delimiter in "\t;|," + SPACES}
    parted = {x: {n for n, cells in lines if len(cells) > 1} for x, lines in samples.items()}
    for delimiter, lines in samples.items():
        # Lists in cells, as in "A;B", are parted by what does not part the header.
        commas = samples[","]
        if parted[delimiter] < parted[","] and len(commas[0][1]) >= usual_width(commas) > 2:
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


def _sample(text: str, delimiter: str) -> list[Line]:
    lines = ((n, _cells(row)) for n, row in enumerate(_rows(text[:_SAMPLED_TEXT], delimiter), 1))
    try:
        return list(islice((line for line in lines if line[1]), _SAMPLED_LINES))
    except csv.Error:
        return []
