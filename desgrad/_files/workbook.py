"""The cells of an xlsx workbook."""

import contextlib
import io
import math
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from desgrad._errors import InputError, unknown_name
from desgrad._files.cells import PADDING, Cell, Line, Uncomputed, looks_numeric, trimmed
from desgrad._files.remarks import listed, remark
from desgrad._process_state import ignoring

_LAST_ROW = 1_048_576
_MOST_CELLS, _MOST_BYTES = 30_000_000, 1_000_000_000  # a small file can unfold to any size
# openpyxl fills each row out to its last formatted cell. So if all that lie beyond column ZZ are
# empty, it is told to stop there. The group matches in a cell that holds something.
_FAR_CELL, _NEAR_COLUMNS = re.compile(rb' r="[A-Z]{3}\d+"[^>]*>((?<!/>)\s*<[^/])?'), 702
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
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path} is not a readable xlsx file ({error}). Save it again.") from None
    numeric = [t for t, own in sheets.items() if any(any(map(looks_numeric, x)) for _, x in own)]
    titles = [t for t in sheets if is_wanted(sheets[t])] or numeric or list(sheets)[:1]
    if len(titles) > 1:
        raise InputError(f"{path} has numbers on the sheets {titles}. Choose one with --sheet.")
    if others := [title for title in sheets if sheets[title] and title not in titles]:
        remark(f"{path.name}: the sheet {titles[0]!r} was read, and not {listed(others)}.")
    return sheets[titles[0]] if titles else []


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


def _opened(data: bytes, data_only: bool) -> contextlib.closing[Any]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
    for each in book.worksheets:
        each.reset_dimensions()  # some writers state them wrongly
    return contextlib.closing(book)


def _lines(path: Path, sheet: Any, width: int | None) -> Iterator[Line]:
    count, rows = 0, sheet.iter_rows(max_col=width, values_only=True)
    for number, row in enumerate(islice(rows, _LAST_ROW), 1):
        if cells := _filled_part(row):
            if (count := count + len(cells)) > _MOST_CELLS:
                raise _too_large(path)
            yield number, cells


def _filled_part(row: Sequence[object]) -> list[Cell]:
    """Up to its last value."""
    cells: list[Cell] = []
    left = len(row) - row.count(None)
    while left:
        value = row[len(cells)]
        left -= value is not None
        text = getattr(value, "text", "=") if hasattr(value, "ref") else value  # one for an array
        cells.append(_Formula(text) if isinstance(text, str) and text[:1] == "=" else _cell(value))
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
            cells[at] = _cell(cell.value)


def _cell(value: object) -> Cell:
    if isinstance(value, int | float):
        with contextlib.suppress(OverflowError):
            if math.isfinite(value):
                return float(value)
    return "" if value is None else str(value).strip(PADDING)


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path} unfolds to more cells than can be read. Clear what lies far beside the table, or "
        "save the table as CSV."
    )
