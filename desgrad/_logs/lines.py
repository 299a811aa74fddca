"""Lines of a log that are not observations: those between runs, and summaries at the end."""

import re
from typing import NamedTuple

from desgrad._files.cells import Cell, as_name, is_label, looks_numeric, plain_number
from desgrad._files.grid import SPACES, later_lines
from desgrad._files.table import Table, says_total
from desgrad._files.words import meanings_in

_RULE = re.compile(r"[-=#*_~+ ]{3,}")
_SCENARIO = re.compile(r"scenario\W*(\w[\w.]*)", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|mean|average|avg|median|std|st\.? ?dev|standard dev\w*|sd|variance"
    r"|min(imum)?|max(imum)?|count|(\d\d ?% ?)?(ci|conf\w*)|half.?width)\b.{0,12}",
    re.IGNORECASE,
)
_LAST_LINES = 15


class Divider(NamedTuple):
    """Lines that stand between rows of data."""

    line: int
    names_a_run: bool = False  # as "## RUN 2 ##" does; a rule or a repeated header might not
    scenario: str | None = None


def take_dividers(table: Table) -> list[Divider]:
    """They are taken out of the table, and so are comments."""
    width, is_header = sum(map(bool, table.names)), table.header_test()
    starts_with_a_number = _is_numeric(table, 0)
    found = [x for number, cells in table.above if (x := _divider(number, _joined(cells)))]
    dividers, comments = [], []
    for at, (number, cells) in enumerate(table.lines):
        if not isinstance(first := cells[0], str) or first[:1].isdigit():
            continue
        is_alone = len(cells) == 1 or first[:1] == "#"
        is_alone |= table.delimiter == SPACES and starts_with_a_number and not looks_numeric(first)
        if len(cells) >= width and is_header(cells):
            divider: Divider | None = Divider(number)
        elif is_alone or _RULE.fullmatch(first):
            divider = _divider(number, _joined(cells))
        else:
            continue
        if divider:
            found.append(divider)
            dividers.append(at)
        elif first[:1] == "#" and is_label(first) and (len(cells) < width or starts_with_a_number):
            comments.append(at - len(dividers))
    table.skip(dividers, "standing between blocks of data")
    table.skip(comments, "being comments" if len(comments) > 1 else "being a comment")
    return found


def _joined(cells: list[Cell]) -> str:
    return " ".join(map(as_name, cells))[:200]


def _divider(number: int, text: str) -> Divider | None:
    if _RULE.fullmatch(text):
        return Divider(number)
    meant, scenario = meanings_in(text), _SCENARIO.search(text)
    if scenario or (meant & {"replication", "trial"} and re.search(r"\d", text)):
        return Divider(number, True, scenario[1] if scenario else None)
    return None


def _is_numeric(table: Table, column: int) -> bool:
    cells = [own[column] for _, own in later_lines(table.lines) if column < len(own)]
    return 2 * sum(map(looks_numeric, cells)) > len(cells)


def skip_footer(table: Table) -> None:
    """Totals and means under the data, and a closing line such as "Simulation finished"."""
    is_numeric = [_is_numeric(table, column) for column in range(len(table.names))]

    def summary_column(cells: list[Cell]) -> int | None:
        for column, cell in enumerate(cells[: len(is_numeric)]):
            if isinstance(cell, str) and (says_total(cell) or _SUMMARY.fullmatch(cell)):
                # Among names, it must stand alone: a group may be called "mean" or "total".
                is_alone = is_numeric[column] or table.cells(column).count(cell) == 1
                return column if is_alone else None
        is_text = (len(cells) == 1 or table.delimiter == SPACES) and is_label(cells[0])
        return 0 if is_text and len(is_numeric) > 1 and is_numeric[0] else None

    def is_no_number(cells: list[Cell], column: int) -> bool:
        """Such as "25%", where the rows above have numbers."""
        cell = cells[column] if column < len(cells) else ""
        return is_numeric[column] and plain_number(cell) is None

    first = max(len(table.lines) - _LAST_LINES, 1)
    last = [(cells, summary_column(cells)) for _, cells in table.lines[first:]]
    for at, (_, column) in enumerate(last):
        if column is not None and all(
            x is not None or is_no_number(c, column) for c, x in last[at:]
        ):
            return table.skip(range(first + at, len(table.lines)), "summing up the rows above")
