"""From the rows of a project plan to its activities."""

import graphlib

from desgrad._activities.description import MOST_ACTIVITIES, Activity
from desgrad._activities.laws import has_duration, law_of
from desgrad._activities.links import LinkReader
from desgrad._activities.names import find_names, named
from desgrad._activities.outline import Links, summaries_in, without_summaries
from desgrad._activities.precedence import links_by_name, links_on_arcs
from desgrad._activities.times import Times
from desgrad._engines.structure import refuse_above
from desgrad._errors import InputError
from desgrad._files.remarks import listed
from desgrad._files.rows import Row, Sheet
from desgrad._files.table import says_total


def activities_from(sheet: Sheet, default: str | None, cv: float | None) -> list[Activity]:
    refuse_above(MOST_ACTIVITIES, len(sheet.table.lines), "activities")
    if not sheet.table.lines:
        raise InputError("There are no activities. Give a row for each.")
    find_names(sheet)
    has_one_law = "(" in (default or "")
    sheet.require_needed(but="duration" if has_one_law else "")
    given = {role for role in sheet.columns if any(role in row for row in sheet.rows)}
    on_arcs = {"from", "to"} <= given and "predecessors" not in given
    if sheet.table.path:
        _skip_totals(sheet)
    times = Times(sheet)
    spans = {} if on_arcs else summaries_in(sheet, times)
    rows, known = named(sheet, on_arcs)
    if on_arcs:
        links = links_on_arcs(rows)
    else:
        links = links_by_name(sheet, rows, LinkReader(known, times.converted), times)
    _refuse_cycles(links, rows)
    if spans:
        links = without_summaries(links, rows, spans)
        summaries = listed([name for name in rows if name not in links], 8)
        sheet.table.remark(
            f"summary rows are not work, and pass their links to their tasks: {summaries}."
        )
        _refuse_cycles(links, rows)
    if sheet.table.path and not has_one_law:
        links = _without_captions(sheet, links, rows)
    activities = []
    for name, own in links.items():
        law = rows[name].located(lambda row: law_of(row, times, default, cv))
        special = () if all(link.is_plain for link in own) else tuple(dict.fromkeys(own))
        activities.append(Activity(name, tuple(dict.fromkeys(x.name for x in own)), *law, special))
    times.remark()
    sheet.remark_on_columns()
    return activities


def _skip_totals(sheet: Sheet) -> None:
    """A row that has links, or that a link names, is work whatever it is called."""
    linking = [
        x for role in ("predecessors", "successors", "to") for x in sheet.columns.get(role, ())
    ]
    naming = [x for role in ("activity", "name", "id", "from") for x in sheet.columns.get(role, ())]

    def is_total(row: Row) -> bool:
        words = [str(row.peek(x)) for x in [*naming, *linking] if says_total(row.peek(x))]
        labels = [x for x in [*naming, *linking] if row.peek(x) not in (None, "-")]
        return len(words) == len(labels) == 1 and not any(
            words[0] in str(other.peek(x)) for other in rows if other is not row for x in linking
        )

    rows = sheet.rows
    sheet.table.skip([at for at, row in enumerate(rows) if is_total(row)], "giving a total")


def _without_captions(sheet: Sheet, links: Links, rows: dict[str, Row]) -> Links:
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


def _refuse_cycles(links: Links, rows: dict[str, Row]) -> None:
    try:
        graphlib.TopologicalSorter({k: [x.name for x in own] for k, own in links.items()}).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1]
        raise rows[cycle[0]].error(
            f"the activities form a cycle, {' -> '.join(cycle)}. Remove one of these links."
        ) from None
