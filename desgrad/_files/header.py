"""Finding a file's header among its titles, and the table under it."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from itertools import zip_longest
from pathlib import Path

from desgrad._errors import InputError, unknown_name
from desgrad._files.cells import Cell, Line, as_heading, as_name, has_digit, is_label, looks_numeric
from desgrad._files.grid import SPACES, later_lines, read_grid, usual_width
from desgrad._files.headings import Headings, heading_key
from desgrad._files.remarks import remark
from desgrad._files.table import Table
from desgrad._files.words import unit_of_time

_LINES_SEARCHED = 200
_RULE = re.compile(r"(:?[-=]{2,}:?|:-:?)?")


def read_table(
    path: Path,
    kinds: Sequence[Headings],
    named: Collection[str],
    example: str,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """A table of one of these kinds, or of any kind if none is given.

    Args:
        named: the headings, or the numbers of columns, that the user has given.
        example: flags that would serve a file with no header.
    """
    if decimal and decimal not in (".", ","):
        raise unknown_name("decimal mark", decimal, ".,")
    wanted = {heading_key(name) for name in named if not name.isdecimal()}

    def is_wanted(lines: list[Line]) -> bool:
        return any(kind.are_all_in(x) for _, x in lines[:_LINES_SEARCHED] for kind in kinds)

    def score(cells: list[Cell]) -> int:
        own = sum(isinstance(cell, str) and heading_key(cell) in wanted for cell in cells)
        if kinds:
            return own + max(kind.score(cells) for kind in kinds) - sum(map(looks_numeric, cells))
        return 2 * own * (len(cells) >= width - has_row_names)

    grid = read_grid(path, sheet, encoding, is_wanted, keeps_indents=bool(kinds))
    lines, width = grid.lines, usual_width(grid.lines)
    has_row_names = grid.delimiter in (SPACES, "\t") and _has_row_names(lines, width)
    scores = [score(cells) for _, cells in lines[:_LINES_SEARCHED]]
    least = max([2, *scores]) if kinds else 2  # a title, or a row of data, may hold a heading too
    at = next((at for at, own in enumerate(scores) if own >= least), None)
    if at is not None and kinds:
        at = _with_second_row(lines, at, score)
    elif at is None and _has_numbers_for_names(lines):
        at = 0
    elif at is None:
        at = _before_the_data(lines, width - has_row_names, width)
        if at is not None and kinds and scores[at] < 1 and any(map(has_digit, lines[at][1])):
            at = None  # a row such as "Dig, exponential(3)"
    if not lines[0 if at is None else at + 1 :]:
        raise InputError(f"{path} has no rows of data.")
    if at is None and width > 1 and not any(name.isdecimal() for name in named):
        raise InputError(
            f"{path} has no header. Add a first row that names the columns, or give their numbers, "
            f"as in {example}."
        )
    if at is None:
        names = [""] * max(len(cells) for _, cells in lines) if width > 1 else ["value"]
        return Table(path, names, lines, grid.delimiter, decimal)
    names = list(map(as_heading, lines[at][1]))
    if len(names) == width + 1 and names[0] == "#" and grid.delimiter == SPACES:  # NumPy's comment
        names = names[1:]
    if len(names) == width - 1 and has_row_names:
        names = ["", *names]
    table = Table(path, names, lines[at + 1 :], grid.delimiter, decimal, lines[:at])
    table.is_rectangular = grid.is_rectangular
    if len(table.lines) > 1 and all(_RULE.fullmatch(str(cell)) for cell in table.lines[0][1]):
        table.skip([0], "a line under the header")
    if len(table.lines) > 1 and _are_units(units := table.lines[0][1]):
        for column, unit in enumerate(units[: len(names)]):
            table.units[column] = str(unit).strip("[]()")
        table.skip([0], "giving the units")
    if at:
        remark(f"{path.name}: the header is in row {lines[at][0]}; the text above it was skipped.")
    return table


def _has_row_names(lines: list[Line], width: int) -> bool:
    """As R writes them: a first column of whole numbers, with no heading."""
    firsts = [str(cells[0]) for _, cells in lines[1:_LINES_SEARCHED]]
    is_short = bool(lines) and len(lines[0][1]) == width - 1 and all(map(is_label, lines[0][1]))
    return is_short and all(map(str.isdecimal, firsts)) and len(set(firsts)) == len(firsts)


def _are_units(cells: list[Cell]) -> bool:
    filled = [str(cell) for cell in cells if cell not in ("", "-")]
    are_units = (re.fullmatch(r"\[.*]|\(.*\)", x) or unit_of_time(x) for x in filled)
    return bool(filled) and all(are_units) and not any(map(has_digit, filled))


def _has_numbers_for_names(lines: list[Line]) -> bool:
    """As pandas writes a Series or an array: ",0,1" above an index from 0."""
    if len(lines) < 2 or as_name(lines[1][1][0]) != "0":
        return False
    return list(map(as_name, lines[0][1])) == ["", *map(str, range(len(lines[0][1]) - 1))]


def _with_second_row(lines: list[Line], at: int, score: Callable[[list[Cell]], int]) -> int:
    """Under "Estimates" may stand "Best", "Likely" and "Worst". The two rows are made one."""
    for upper in (at, at - 1):
        if not 0 <= upper < len(lines) - 1:
            continue
        (_, above), (number, below) = lines[upper : upper + 2]
        joined = [y or x for x, y in zip_longest(above, below, fillvalue="")]
        is_header = not any(map(has_digit, below)) and score(below) >= 2
        if is_header and "" in below and score(joined) > max(score(above), score(below)):
            lines[upper + 1] = number, joined
            return upper + 1
    return at


def _before_the_data(lines: list[Line], least: int, width: int) -> int | None:
    """The last full row of labels above the first row that has numbers where most rows do."""

    def numeric(cells: list[Cell]) -> tuple[int, ...]:
        return tuple(at for at, cell in enumerate(cells) if looks_numeric(cell))

    shapes = Counter(filter(None, (numeric(cells) for _, cells in later_lines(lines))))
    usual, header = max(shapes, key=shapes.__getitem__, default=None), None
    for at, (_, cells) in enumerate(lines[:_LINES_SEARCHED]):
        filled = [cell for cell in cells if cell != ""]
        if len(cells) >= width and numeric(cells) == usual:
            break
        if len(cells) < least or not all(map(is_label, filled)):
            if header is not None and usual and len(cells) >= width and not is_label(cells[0]):
                break  # data, with a bad cell
            continue
        # In a single column, "about 7" under the header is a bad cell and not a second header.
        if header is not None and (not usual or (width == 1 and has_digit(cells[0]))):
            break
        if header is None or not _are_units(cells):
            header = at
    return header
