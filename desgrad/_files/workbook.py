"""The cells of an xlsx workbook."""

import contextlib
import functools
import io
import math
import re
import zipfile
import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from desgrad._errors import InputError, unknown_name
from desgrad._files.cells import Cell, Line, Uncomputed, indented, looks_numeric, put, trimmed
from desgrad._files.remarks import listed, remark
from desgrad._files.words import unit_of_time
from desgrad._process_state import ignoring

_LAST_ROW = 1_048_576
_MOST_CELLS, _MOST_BYTES = 30_000_000, 1_000_000_000  # a small file can unfold to any size
# openpyxl fills each row out to its last formatted cell. So if all that lie beyond column ZZ are
# empty, it is told to stop there. The group matches in a cell that holds something.
_FAR_CELL, _NEAR_COLUMNS = re.compile(rb' r="[A-Z]{3}\d+"[^>]*>((?<!/>)\s*<[^/])?'), 702
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_SPACES_AN_INDENT = 3
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, ParseError),
    *(LookupError, OSError, TypeError, ValueError),
)


class _Formula(str):
    pass


def workbook_lines(
    path: Path, data: bytes, sheet: str | None, is_wanted: Callable[[list[Line]], bool]
) -> list[Line]:
    """Those of the sheet that is named; or else of the only one with a table that is wanted."""
    try:
        with ignoring(UserWarning):  # of styles and drawings that openpyxl would not save again
            sheets = _sheets(path, data, sheet)
            if (title := _chosen(path, sheets, is_wanted)) is None:
                return []
            _fill_merged(path, data, title, sheets[title])
            return sheets[title]
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path} is not a readable xlsx file ({error}). Save it again.") from None


def _chosen(
    path: Path, sheets: dict[str, list[Line]], is_wanted: Callable[[list[Line]], bool]
) -> str | None:
    numeric = [t for t, own in sheets.items() if any(any(map(looks_numeric, x)) for _, x in own)]
    titles = [t for t in sheets if is_wanted(sheets[t])] or numeric or list(sheets)[:1]
    if len(titles) > 1:
        raise InputError(f"{path} has numbers on the sheets {titles}. Choose one with --sheet.")
    if others := [title for title in sheets if sheets[title] and title not in titles]:
        remark(f"{path.name}: the sheet {titles[0]!r} was read, and not {listed(others)}.")
    return titles[0] if titles else None


def _sheets(path: Path, data: bytes, wanted: str | None) -> dict[str, list[Line]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(each.file_size for each in archive.infolist()) > _MOST_BYTES:
            raise _too_large(path)
        is_stale = any(
            re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name))
            for name in archive.namelist()
            if name.endswith("workbook.xml")
        )
        texts = (archive.read(x) for x in archive.namelist() if "worksheets/" in x)
        far = {bool(found[1]) for text in texts for found in _FAR_CELL.finditer(text)}
    width = _NEAR_COLUMNS if far == {False} else None
    with _opened(data, data_only=False) as book:
        sheets = [x for x in book.worksheets if x.sheet_state == "visible"]
        if wanted is not None:
            sheets = [x for x in book.worksheets if x.title.casefold() == wanted.casefold()]
            if not sheets:
                raise unknown_name("sheet", wanted, book.sheetnames)
        found = {each.title: list(_lines(path, each, width)) for each in sheets}
    for title, lines in found.items():
        if any(isinstance(cell, _Formula) for _, cells in lines for cell in cells):
            with _opened(data, data_only=True) as book:
                _put_in_values(book[title], lines, is_stale)
    return {t: [(n, cells) for n, cells in lines if trimmed(cells)] for t, lines in found.items()}


def _fill_merged(path: Path, data: bytes, title: str, lines: list[Line]) -> None:
    """A cell that is merged down a column stands for each of its rows."""
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.utils import range_boundaries

    reader = ExcelReader(io.BytesIO(data), read_only=True)
    reader.read_manifest()
    reader.read_workbook()  # a sheet that is read row by row does not know its merged cells
    (part,) = (link.target for sheet, link in reader.parser.find_sheets() if sheet.name == title)
    numbers, filled = [number for number, _ in lines], []
    for area in _MERGED.findall(reader.archive.read(part)):
        column, top, _, bottom = (x or 0 for x in range_boundaries(area.decode()))
        own = lines[bisect_left(numbers, top) : bisect_right(numbers, bottom)]
        if len(own) > 1 and own[0][0] == top and len(own[0][1]) >= column:
            filled.append(area.decode())
            for _, cells in own[1:]:
                put(cells, column - 1, own[0][1][column - 1])
    if filled:
        remark(f"{path.name}: merged cells were read in each of their rows: {listed(filled, 5)}.")


def _opened(data: bytes, data_only: bool) -> contextlib.closing[Any]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
    for each in book.worksheets:
        each.reset_dimensions()  # some writers state them wrongly
    return contextlib.closing(book)


def _lines(path: Path, sheet: Any, width: int | None) -> Iterator[Line]:
    count, rows = 0, sheet.iter_rows(max_col=width)
    for number, row in enumerate(islice(rows, _LAST_ROW), 1):
        if cells := _filled_part(row):
            if (count := count + len(cells)) > _MOST_CELLS:
                raise _too_large(path)
            yield number, cells


def _filled_part(row: Sequence[Any]) -> list[Cell]:
    """Up to its last value."""
    cells: list[Cell] = []
    for at, cell in [each for each in enumerate(row) if each[1].value is not None]:
        is_formula = cell.data_type == "f"  # one for an array is an object, which has a text
        own = _Formula(getattr(cell.value, "text", cell.value)) if is_formula else _cell(cell)
        put(cells, at, own)
    return cells


def _put_in_values(sheet: Any, lines: list[Line], is_stale: bool) -> None:
    by_number, stored = dict(lines), []
    width = max(len(cells) for _, cells in lines)
    for number, row in enumerate(sheet.iter_rows(max_row=lines[-1][0], max_col=width), 1):
        cells = by_number.get(number, [])
        stored += [(cells, at, row[at]) for at, x in enumerate(cells) if isinstance(x, _Formula)]
    # XlsxWriter saves 0 for every formula, and asks the spreadsheet to work them out on opening.
    are_stand_ins = is_stale and all(cell.value == 0 for *_, cell in stored)
    for cells, at, cell in stored:
        if are_stand_ins or (cell.value is None and cell.data_type != "str"):
            cells[at] = Uncomputed(f"{cell.coordinate}, {cells[at]}")
        else:
            cells[at] = _cell(cell)


def _cell(cell: Any) -> Cell:
    """With the unit or the indent that its format shows."""
    if isinstance(value := cell.value, int | float):
        with contextlib.suppress(OverflowError):
            if math.isfinite(value):
                unit = _unit_in(cell.number_format) if cell.has_style else ""
                return f"{value!r} {unit}" if unit else float(value)
    text = "" if value is None else str(value)
    indent = int(cell.alignment.indent) if text and cell.has_style else 0
    return indented(text, _SPACES_AN_INDENT * indent)


@functools.lru_cache(256)
def _unit_in(number_format: str) -> str:
    """As in 0 "days"."""
    words = re.findall(r'"\s*([^"]+?)\s*"', number_format)
    return next((word for word in words if unit_of_time(word)), "")


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path} unfolds to more cells than can be read. Clear what lies far beside the table, or "
        "save the table as CSV."
    )
