"""The links of a plan, from whichever columns hold them."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping

from desgrad._activities.description import MOST_LINKS
from desgrad._activities.links import Link, LinkReader, kind_called, lag_of
from desgrad._activities.outline import Links
from desgrad._activities.times import Times
from desgrad._engines.structure import refuse_above
from desgrad._errors import InputError
from desgrad._files import numerals
from desgrad._files.cells import as_name, is_missing, looks_numeric
from desgrad._files.remarks import listed, rows_named
from desgrad._files.rows import Row, Sheet


def links_on_arcs(rows: Mapping[str, Row]) -> Links:
    ending = defaultdict(list)
    for name, row in rows.items():
        ending[row.need("to")].append(Link(name))
    refuse_above(MOST_LINKS, sum(len(ending[row.need("from")]) for row in rows.values()), "links")
    return {name: ending[row.need("from")] for name, row in rows.items()}


def role_of_links(sheet: Sheet) -> str:
    """Successors only repeat the predecessors, if a plan has both."""
    has_predecessors = any("predecessors" in row for row in sheet.rows)
    return "predecessors" if has_predecessors or "successors" not in sheet.columns else "successors"


def links_by_name(sheet: Sheet, rows: Mapping[str, Row], reader: LinkReader, times: Times) -> Links:
    role = role_of_links(sheet)
    _settle_columns(sheet, role, rows, reader)
    columns = sorted(sheet.columns.get(role, ()))
    links: Links = {name: [] for name in rows}
    count = 0
    for name, row in rows.items():
        own = row.located(lambda row: _links_of(row, columns, reader, times))
        refuse_above(MOST_LINKS, count := count + len(own), "links")
        for link in own:
            if role == "successors":
                links[link.name].append(link._replace(name=name))
            else:
                links[name].append(link)
    if reader.run_together:
        cells = listed(list(dict.fromkeys(reader.run_together)), 5)
        sheet.table.remark(f"each letter of {cells} was taken as an activity.")
    return links


def _settle_columns(sheet: Sheet, role: str, rows: Mapping[str, Row], reader: LinkReader) -> None:
    """A list that was not quoted spills into the next columns, and a "Dep" may be a department."""

    def naming(column: int) -> list[Row]:
        return [row for row in rows.values() if reader.count_in(row.peek(column))]

    for column in sorted(sheet.columns.get(role, ()), key=sheet.is_guessed)[1:]:
        if sheet.is_guessed(column) and not naming(column):
            sheet.release(column)
    names = sheet.table.names
    for column in range(1, len(names)):
        if column - 1 not in sheet.columns.get(role, ()) or column in sheet.taken:
            continue
        filled = [row for row in rows.values() if row.peek(column) is not None]
        spilt = [row for row in naming(column) if row.peek(column - 1) is not None]
        is_overflow = column >= sheet.table.headed and not sheet.table.is_rectangular
        if filled and not names[column] and (is_overflow or len(spilt) == len(filled)):
            sheet.guess(role, column)
        elif spilt and _could_be_spilt(spilt, filled, column, len(rows)):
            sheet.used.add(column)  # so that it is not mentioned twice
            sheet.table.remark(
                f"in {rows_named([row.line for row in spilt])}, the column "
                f"{sheet.table.label(column)} names an activity, but the column was not used. "
                f"If that is a link, put quotes around the whole list of {role}.",
                is_warning=True,
            )


def _could_be_spilt(spilt: list[Row], filled: list[Row], column: int, count: int) -> bool:
    """A column of numbers, such as the size of a crew, matches ids by chance."""
    numeric = [row for row in filled if looks_numeric(row.peek(column))]
    return not numeric or len(numeric) <= len(spilt) < count


def _links_of(row: Row, columns: list[int], reader: LinkReader, times: Times) -> list[Link]:
    groups = [reader.links_in(row.at(column)) for column in columns]
    if len(groups) > 1:  # one column may list the names, and another the same with their kinds
        detailed = {link.name for group in groups for link in group if not link.is_plain}
        groups = [[x for x in own if not x.is_plain or x.name not in detailed] for own in groups]

    def lag(cell: str, column: int, sign: float) -> dict[str, float]:
        number, unit = row.sheet.table.quantity(cell, row.line, column, row.sheet.decimal_mark)
        return lag_of(
            sign * number,
            unit,
            lambda x, u: times.converted(x, u) if u else x * times.scale(row, column),
        )

    changes: dict[str, Callable[[str, int], dict]] = {
        "type": lambda cell, _: {"kind": _kind(cell)},
        "lag": lambda cell, column: lag(cell, column, 1),
        "lead": lambda cell, column: lag(cell.lstrip("-"), column, -1),
    }
    for role in (each for each in changes if each in row and any(groups)):
        own = row.sheet.columns[role]
        if len(own) not in (1, len(groups)):
            raise InputError(
                f"there are {len(own)} columns of {role} for {len(groups)} of links. Give one for "
                "each, or write the links as in 3SS+2."
            )
        for at, column in enumerate(own):
            served = groups if len(own) == 1 else [groups[at]]
            places = [(group, i) for group in served for i in range(len(group))]
            for (group, i), cell in zip(places, _one_each(row, column, len(places)), strict=True):
                if not is_missing(cell):
                    group[i] = _changed(group[i], changes[role](cell, column))
    return list(dict.fromkeys(link for group in groups for link in group))


def _one_each(row: Row, column: int, count: int) -> list[str]:
    """A cell for each link, from a list of as many or from one that serves all."""
    text = "" if (cell := row.at(column)) is None or not count else as_name(cell)
    if not isinstance(cell, str):
        return [text.replace(".", row.sheet.decimal_mark)] * count
    parts = [part.strip() for part in re.split(";" if ";" in text else ",", text)]
    is_a_decimal = row.sheet.decimal_mark == "," and numerals.parse(
        numerals.with_unit(text)[0], ","
    )
    if len(parts) == count and not (is_a_decimal and ";" not in text and count == 1):
        return parts
    if len(parts) > 1 and not is_a_decimal:
        raise InputError(f"{text!r} has {len(parts)} entries for {count} links. Give one for each.")
    return [text] * count


def _kind(cell: str) -> str:
    if not (kind := kind_called(cell)):
        raise InputError(f"{cell!r} is not a kind of link. Write FS, SS, FF or SF.")
    return kind


def _changed(link: Link, change: dict) -> Link:
    ((field, new),) = change.items()
    old, default = getattr(link, field), getattr(Link(""), field)
    if new != default and old not in (default, new):
        raise InputError(f"the link from {link.name!r} has its {field} given twice. Keep one.")
    return link if new == default else link._replace(**change)
