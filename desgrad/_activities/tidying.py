"""Rows of a plan's file that are not one activity each, and arcs that stand in one cell."""

import re
from itertools import groupby

from desgrad._activities.laws import has_duration
from desgrad._activities.outline import Links
from desgrad._files.cells import as_name, put
from desgrad._files.remarks import listed, rows_named
from desgrad._files.rows import Row, Sheet
from desgrad._files.table import says_total

_ARC = re.compile(r"\(?(\d+) ?(?:[-–—,→]|->) ?(\d+)\)?")


def find_arcs(sheet: Sheet) -> None:
    """Textbooks give no predecessors if the activities are written as in "1-2"."""
    table = sheet.table
    if sheet.columns.keys() & {"predecessors", "successors", "from"}:
        return
    for column in table.filled_columns():
        if all(arcs := [_ARC.fullmatch(str(cell)) for cell in table.cells(column)]):
            width = len(table.names)
            for (_, cells), arc in zip(table.lines, filter(None, arcs), strict=True):
                cells += [*[""] * (width - len(cells)), *arc.groups()]
            table.names += ["from", "to"]
            sheet.columns |= {"from": [width], "to": [width + 1]}
            sheet.used.add(column)
            return table.remark(f"each cell of {table.label(column)} was read as an arc's ends.")


def join_rows_of_links(sheet: Sheet) -> None:
    """Some plans repeat an activity's row for each of its predecessors."""
    own = sheet.columns_of("predecessors", "type", "lag", "lead")
    if len(sheet.columns_of("predecessors")) != 1 or not sheet.columns_of("activity", "name", "id"):
        return
    rest, rows = sorted(sheet.taken - set(own)), sheet.rows
    joined: list[int] = []
    for _, run in groupby(range(len(rows)), lambda at: [rows[at].peek(x) for x in rest]):
        first, *others = same = list(run)
        if others and len({rows[at].at(own[0]) for at in same} - {None}) == len(same):
            for column in own:
                cell = ";".join(as_name(rows[at].at(column) or "-") for at in same)
                put(rows[first].cells, column, cell)
            joined += others
    sheet.table.skip(joined)
    if joined:
        sheet.table.remark(
            "a row that repeats the one above, but for its link, was taken as the same activity: "
            f"{rows_named([rows[at].line for at in joined])}.",
            is_warning="id" not in sheet.columns,
        )


def skip_totals(sheet: Sheet) -> None:
    """A row that has links, or that a link names, is work whatever it is called."""
    linking = sheet.columns_of("predecessors", "successors", "to")
    naming = sheet.columns_of("activity", "name", "id", "from") or [0]

    def is_total(row: Row) -> bool:
        labels = [x for x in map(row.peek, [*naming, *linking]) if x not in (None, "-")]
        if len(labels) != 1 or not says_total(labels[0]):
            return False
        others = (other.peek(x) for other in rows if other is not row for x in linking)
        return not any(labels[0] in str(cell) for cell in others)

    rows = sheet.rows
    sheet.table.skip([at for at, row in enumerate(rows) if is_total(row)], "giving a total")


def without_captions(sheet: Sheet, links: Links, rows: dict[str, Row]) -> Links:
    """Such as "Phase 2", or a note under the table."""
    linked = {link.name for own in links.values() for link in own}
    idle = [x for x in links if not (links[x] or x in linked or has_duration(rows[x]))]
    if not idle or len(idle) == len(links):
        return links
    sheet.table.remark(
        f"rows with neither a duration nor a link were skipped: {listed(idle, 8)}.", is_warning=True
    )
    gone = set(idle)
    return {name: own for name, own in links.items() if name not in gone}
