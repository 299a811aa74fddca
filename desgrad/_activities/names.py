"""What each activity is called, and the names and ids by which links may refer to it."""

from collections import Counter
from collections.abc import Sequence

from desgrad._activities.headings import NAMING
from desgrad._activities.links import LinkReader
from desgrad._activities.precedence import role_of_links
from desgrad._files.cells import as_name
from desgrad._files.remarks import listed
from desgrad._files.rows import Row, Sheet
from desgrad._files.words import meanings_in


def _naming(sheet: Sheet) -> list[str]:
    """The roles that can name a row, with the best first. A "Step" beside a "Name" is a number."""
    roles = [role for role in NAMING if role in sheet.columns]
    if roles[:2] == ["activity", "name"] and sheet.is_guessed(sheet.columns["activity"][0]):
        roles[:2] = "name", "activity"
    return roles


def find_names(sheet: Sheet) -> None:
    """If no heading says so, a first column whose cells all differ names the activities."""
    first = [x for x in sheet.table.filled_columns()[:1] if x not in sheet.taken]
    if not first or _naming(sheet) or "from" in sheet.columns:
        return
    if len(set(cells := sheet.table.cells(first[0]))) == len(cells):
        sheet.guess("activity", first[0])


def _arc(row: Row) -> str:
    return f"{row.need('from')}->{row.need('to')}"


def _own_name(row: Row, roles: Sequence[str], on_arcs: bool) -> str:
    for role in (each for each in roles if each in row and not (on_arcs and each in NAMING[3:])):
        return row.need(role)
    if on_arcs:
        return _arc(row)
    return row.need(roles[0] if roles else "activity")


def named(sheet: Sheet, on_arcs: bool) -> tuple[dict[str, Row], dict[str, str]]:
    """The rows by name, and the name for each way of referring to one."""
    rows, roles = sheet.rows, _naming(sheet)
    names = [_own_name(row, roles, on_arcs) for row in rows]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    ids = _ids(sheet, rows, names, on_arcs)
    by_name: dict[str, Row] = {}
    by_id: dict[str, str] = {}
    twice = set(repeated)
    for name, id_, row in zip(names, ids, rows, strict=True):
        name = f"{name} ({id_})" if name in twice and id_ not in (None, name) else name
        if name in by_name:
            raise row.error(
                f"the activity {name!r} is also in row {by_name[name].line}. Give each its own "
                "name, or add a column of ids."
            )
        if id_ is not None and by_id.setdefault(id_, name) != name:
            raise row.error(f"the id {id_!r} is used twice. Give each row its own.")
        by_name[name] = row
    if repeated:
        sheet.table.remark(f"the id was added to names that repeat: {listed(repeated, 5)}.")
    own = {name: name for name in by_name}
    is_guessed = "id" not in sheet.columns or sheet.is_guessed(sheet.columns["id"][0])
    return by_name, by_id | own if is_guessed else own | by_id


def _ids(
    sheet: Sheet, rows: Sequence[Row], names: list[str], on_arcs: bool
) -> Sequence[str | None]:
    """Those of the id column, unless the links fit another column or the numbers of the rows."""
    if on_arcs:
        return [row.text("id") or _arc(row) for row in rows]
    linking = sheet.columns.get(role_of_links(sheet), [])[:1]
    cells = [row.peek(column) for column in linking for row in rows]

    def faults(ids: Sequence[str | None]) -> int:
        keys = [*names, *filter(None, ids)]
        reader = LinkReader(dict(zip(keys, keys, strict=True)), lambda number, unit: number)
        return sum(reader.count_in(cell) is None for cell in cells)

    def ids_in(column: int) -> list[str | None]:
        return [None if row.peek(column) is None else as_name(row.peek(column)) for row in rows]

    def taken_from(column: int) -> list[str | None]:
        for old in sheet.columns.get("id", ()):
            sheet.release(old)
        sheet.guess("id", column)
        return [row.text("id") for row in rows]

    usual, headings = [row.text("id") for row in rows], sheet.table.names
    others = sheet.columns_of("wbs", "activity")
    spare = (x for x in sheet.table.filled_columns() if x not in sheet.taken)
    others += [x for x in spare if x == 0 or _says_id(headings[x])]
    others = [x for x in others if ids_in(x) != names and len(set(ids_in(x)) - {None}) == len(rows)]
    for column in others:  # "Unique ID Predecessors" refer to "Unique ID"
        own = meanings_in(headings[column])
        if own & {"unique", "wbs"} and any(own < meanings_in(headings[x]) for x in linking):
            return taken_from(column)
    if any(usual) and not others:
        return usual
    least, needs_ids = faults(usual), not any(usual) and len(set(names)) < len(names)
    for column in others if least or needs_ids else ():
        if faults(ids_in(column)) <= least // 2:  # so that an error names the cell that is wrong
            return taken_from(column)
    numbers = [str(row.line - rows[0].line + 1) for row in rows]
    if sheet.table.path and least and not (any(usual) or sheet.has_blanks or faults(numbers)):
        sheet.table.remark(
            f"there is no column of ids, so links were taken to count rows, with {names[0]!r} as "
            "number 1. If rows have been sorted or hidden, export the ids too.",
            is_warning=True,
        )
        return numbers
    return usual


def _says_id(heading: str) -> bool:
    return heading.lower().endswith("id") or bool(
        meanings_in(heading) & {"id", "number", "activity"}
    )
