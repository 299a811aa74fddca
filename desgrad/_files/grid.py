"""The cells of a CSV, TSV or xlsx file, however it was saved."""

import codecs
import csv
import io
import re
import zipfile
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from xml.etree.ElementTree import ParseError

from desgrad._errors import InputError, unknown_name

Cell = str | float
Row = tuple[int, list[Cell]]  # its number as a spreadsheet shows it, and its cells

_MARKS = [  # UTF-32 first, since its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_PADDING = " \t\r\n\u00a0\u200b\u202f\u3000\ufeff\x1a"
_NUMERAL = re.compile(r"[-+−(]?[.,]?\d[\d.,'\u2019\s]*([eE][-+−]?\d+)?[%)]?")
_SAMPLED_ROWS = 300


@dataclass
class Grid:
    rows: list[Row]  # those that are not blank
    delimiter: str | None


def looks_numeric(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_NUMERAL.fullmatch(cell))


def read_text(path: Path) -> str:
    """A text file in whatever encoding and with whatever line ends it was saved."""
    return re.sub(r"\r\n?", "\n", _decode(path, _read(path), None))


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def read_grid(path: Path, sheet: str | None, encoding: str | None) -> Grid:
    data = _read(path)
    if data.startswith(b"PK\x03\x04"):
        return Grid(_workbook_rows(path, data, sheet), None)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old .xls or a protected workbook. Save it as xlsx or CSV.")
    text = _decode(path, data, encoding)
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(text)
    try:
        return Grid(_text_rows(text, delimiter)[bool(declared) :], delimiter)
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}. Look for an unclosed quote.") from None


def _decode(path: Path, data: bytes, encoding: str | None) -> str:
    marked = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if b"\0" in data[:200]:
        guesses = ["utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"]
    else:
        guesses = ["utf-8", "cp1252"]
    for name in [encoding] if encoding else marked or guesses:
        try:
            text = data.decode(name)
        except UnicodeDecodeError:
            continue
        except LookupError:
            raise InputError(f"Unknown encoding {name!r}. Try utf-8 or cp1252.") from None
        if "\0" not in text:
            return text.lstrip("\ufeff")
    raise InputError(
        f"{path} is not text in a known encoding. Save it as UTF-8, or name the encoding."
    )


def _text_rows(text: str, delimiter: str, limit: int | None = None) -> list[Row]:
    lines = io.StringIO(text, newline=None)
    if delimiter == " ":
        cells = (line.split() for line in lines)
    else:
        cells = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)  # type: ignore[assignment]
    rows = (_trimmed([cell.strip(_PADDING) for cell in row]) for row in cells)
    return list(islice(((number, row) for number, row in enumerate(rows, 1) if row), limit))


def _trimmed(cells: list[Cell]) -> list[Cell]:
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def usual_width(rows: list[Row]) -> int:
    later = rows[:_SAMPLED_ROWS][min(len(rows), _SAMPLED_ROWS) // 2 :]
    counts = Counter(len(cells) for _, cells in later)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _delimiter(text: str) -> str:
    """The first that gives several columns. A comma may instead be one column's decimal mark."""
    for delimiter in "\t;|, ":
        try:
            rows = _text_rows(text, delimiter, _SAMPLED_ROWS)
        except csv.Error:
            continue
        width = usual_width(rows)
        labels = [cells for _, cells in rows if not any(map(looks_numeric, cells))]
        has_header = any(len(cells) >= width for cells in labels)
        if width > 1 and (delimiter not in ", " or has_header or not labels):
            return delimiter
    # One column, or rows that are mostly cut short: whatever ends or divides the last of them.
    tail = text[:5000].strip().splitlines()[-3:]
    for delimiter in "\t;|":
        if any(delimiter in line for line in tail):
            return delimiter
    return "," if any(line.rstrip().endswith(",") for line in tail) else "\t"


def _workbook_rows(path: Path, data: bytes, sheet: str | None) -> list[Row]:
    import openpyxl

    sheets: dict[str, list[Row]] = {}
    try:
        workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for each in workbook.worksheets:
            if sheet is None and each.sheet_state != "visible":
                continue
            each.reset_dimensions()  # some writers state them wrongly
            rows = (_trimmed(list(map(_cell, row))) for row in each.iter_rows(values_only=True))
            sheets[each.title] = [(number, row) for number, row in enumerate(rows, 1) if row]
    except (zipfile.BadZipFile, KeyError, OSError, ValueError, ParseError) as error:
        raise InputError(f"{path} is not a readable xlsx file ({error}). Save it again.") from None
    if sheet is not None:
        for title, found in sheets.items():
            if title.casefold() == sheet.casefold():
                return found
        raise unknown_name("sheet", sheet, sheets)
    tables = {
        t: rows for t, rows in sheets.items() if any(any(map(looks_numeric, r)) for _, r in rows)
    }
    if len(tables) > 1:
        raise InputError(
            f"{path} has numbers on the sheets {list(tables)}. Choose one with --sheet."
        )
    return next(iter((tables or sheets).values()), [])


def _cell(value: object) -> Cell:
    if isinstance(value, int | float):
        return float(value)
    return "" if value is None else str(value).strip(_PADDING)
