"""From the rows of a project plan to its activities."""

import graphlib

from desgrad._activities.description import MOST_ACTIVITIES, Activity
from desgrad._activities.laws import law_of
from desgrad._activities.links import LinkReader
from desgrad._activities.names import find_names, named
from desgrad._activities.outline import Links, summaries_in, without_summaries
from desgrad._activities.precedence import links_by_name, links_on_arcs
from desgrad._activities.tidying import find_arcs, join_rows_of_links, skip_totals, without_captions
from desgrad._activities.times import Times
from desgrad._engines.structure import refuse_above
from desgrad._errors import InputError
from desgrad._files.remarks import listed
from desgrad._files.rows import Row, Sheet


def activities_from(sheet: Sheet, default: str | None, cv: float | None) -> list[Activity]:
    refuse_above(MOST_ACTIVITIES, len(sheet.table.lines), "activities")
    if not sheet.table.lines:
        raise InputError("There are no activities. Give a row for each.")
    if sheet.table.path:
        skip_totals(sheet)
        find_arcs(sheet)
        find_names(sheet)
        join_rows_of_links(sheet)
    has_one_law = "(" in (default or "")
    sheet.require_needed(but="duration" if has_one_law else "")
    given = {role for role in sheet.columns if any(role in row for row in sheet.rows)}
    on_arcs = {"from", "to"} <= given and "predecessors" not in given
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
        links = without_captions(sheet, links, rows)
    activities = []
    for name, own in links.items():
        law = rows[name].located(lambda row: law_of(row, times, default, cv))
        special = () if all(link.is_plain for link in own) else tuple(dict.fromkeys(own))
        activities.append(Activity(name, tuple(dict.fromkeys(x.name for x in own)), *law, special))
    times.remark()
    sheet.remark_on_columns()
    return activities


def _refuse_cycles(links: Links, rows: dict[str, Row]) -> None:
    try:
        graphlib.TopologicalSorter({k: [x.name for x in own] for k, own in links.items()}).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1]
        raise rows[cycle[0]].error(
            f"the activities form a cycle, {' -> '.join(cycle)}. Remove one of these links."
        ) from None
