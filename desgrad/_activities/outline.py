"""Summary rows, which group the rows under them and are no work of their own."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

from desgrad._activities.description import MOST_LINKS
from desgrad._activities.laws import has_duration
from desgrad._activities.links import Link
from desgrad._activities.times import Times
from desgrad._engines.structure import refuse_above
from desgrad._errors import InputError
from desgrad._files.cells import as_name, is_missing, plain_number
from desgrad._files.rows import Row, Sheet

_CODE = re.compile(r"\w+(\.\d+)*\.?")  # such as "2.1.3"
_DEEPEST = 100

Links = dict[str, list[Link]]  # into each activity


def summaries_in(sheet: Sheet, times: Times) -> dict[int, range]:
    """By the position of each summary row, the positions of all the rows under it."""
    rows, doubtful = sheet.rows, []
    readers = [("level", _levels), ("wbs", _by_codes), ("parent", _by_parents), ("id", _by_codes)]
    readers += [(role, _by_indents) for role in ("activity", "name", "id")]
    for role, read in (each for each in readers if each[0] in sheet.columns):
        column = sheet.columns[role][0]
        is_certain = role == "level" and not sheet.is_guessed(column)
        levels = read(rows, column)
        if spans := _spans(levels or []):
            if is_certain or _could_be_summaries(rows, spans, levels or [], times):
                sheet.used.add(column)
                return spans
            doubtful += [column] * (role != "level")
        for row in rows if is_certain and levels is None else ():
            row.quantity("level")  # which names the cell that is wrong
        if (role == "level" and spans) or (role in ("level", "parent") and levels is None):
            sheet.release(column)
    for column in doubtful[:1]:
        sheet.table.remark(
            f"the cells of {sheet.table.label(column)} look like an outline, but the durations or "
            "the links do not fit one, so every row counts as work. If some rows are summaries, "
            "add a column 'Outline Level'.",
            is_warning=True,
        )
    return {}


def _levels(rows: Sequence[Row], column: int) -> list[float] | None:
    """A caption or a note needs no level of its own."""
    levels: list[float] = []
    for row in rows:
        if (level := plain_number(row.peek(column))) is None:
            if has_duration(row) or not levels:
                return None
            level = levels[-1]
        levels.append(level)
    return levels


def _by_codes(rows: Sequence[Row], column: int) -> list[float] | None:
    """A code is one deeper than the last code above it that it continues."""
    depths: list[float] = []
    above: list[str] = []
    for row in rows:
        if not _CODE.fullmatch(code := as_name(row.peek(column) or 0)):
            return None
        code = re.sub(r"(\.0)*\.?$", "", code)
        while above and not code.startswith(above[-1] + "."):
            above.pop()
        depths.append(len(above))
        above.append(code)
    return depths


def _by_parents(rows: Sequence[Row], column: int) -> list[float] | None:
    depths: list[float] = []
    above: list[set[str]] = []
    for row in rows:
        parent = as_name(row.peek(column) or "0")
        while above and parent not in above[-1]:
            above.pop()
        if not (above or parent == "0" or is_missing(parent)):
            return None
        depths.append(len(above))
        above.append(_cells(row, "id", "activity", "name") - {"0"})
    return depths


def _by_indents(rows: Sequence[Row], column: int) -> list[float] | None:
    """One space is a slip, and so is a single row."""
    indents = [getattr(row.peek(column), "depth", 0) for row in rows]
    steps = sorted(set(indents))
    if sum(x > steps[0] for x in indents) < 2 or any(b - a < 2 for a, b in pairwise(steps)):
        return None
    return [float(steps.index(each)) for each in indents]


def _cells(row: Row, *roles: str) -> set[str]:
    cells = map(row.peek, row.sheet.columns_of(*roles))
    return {as_name(cell) for cell in cells if cell is not None}


def _spans(levels: Sequence[float]) -> dict[int, range]:
    spans, open_ = {}, list[int]()
    for at, level in enumerate([*levels, -float("inf")]):
        while open_ and levels[open_[-1]] >= level:
            if (first := open_.pop() + 1) < at:
                spans[first - 1] = range(first, at)
        open_.append(at)
        refuse_above(_DEEPEST, len(open_), "levels of an outline")
    return dict(sorted(spans.items()))


def _could_be_summaries(
    rows: Sequence[Row], spans: Mapping[int, range], levels: Sequence[float], times: Times
) -> bool:
    """A "Level" may be a storey or a priority. A summary is blank, or outlasts its parts, and
    they do not wait for it."""

    def length(row: Row) -> float:
        role = next((x for x in ("likely", "duration") if row.gives(x)), None)
        try:
            return times.of(row, role) if role else 0.0
        except InputError:
            return 0.0

    for at, span in spans.items():
        own = _cells(rows[at], "id", "activity", "name")
        if any(own & _cells(rows[each], "predecessors") for each in span):
            return False
    lengths = [length(row) for row in rows]
    is_nested = levels[0] == min(levels) and all(b <= a + 1 for a, b in pairwise(levels))
    return is_nested and all(
        not lengths[at] or lengths[at] >= max(lengths[x] for x in span)
        for at, span in spans.items()
    )


def without_summaries(links: Links, rows: Mapping[str, Row], spans: Mapping[int, range]) -> Links:
    """The links of a summary pass to the work under it."""
    names = list(rows)
    under = {names[at]: [names[x] for x in span if x not in spans] for at, span in spans.items()}
    inner = {name: _within(own, links) for name, own in under.items()}
    found: Links = {name: [] for name in names if name not in under}
    count = 0
    for name in names:
        for link in links[name]:
            if name in under and link.enters_at:
                raise rows[name].error(
                    f"a summary cannot take a link of the kind {link.kind}. Link its last task."
                )
            if link.name in under and (link.kind[0] == "S" or link.share):
                sources = _first(link, under, links, rows[name])
            elif link.name in under:
                followed = {x.name for own in inner[link.name].values() for x in own}
                sources = [each for each in under[link.name] if each not in followed]
            else:
                sources = [link.name]
            targets = [x for x in under[name] if not inner[name][x]] if name in under else [name]
            refuse_above(MOST_LINKS, count := count + len(sources) * len(targets), "links")
            for target in targets:
                found[target] += [link._replace(name=source) for source in sources]
    return found


def _within(names: Sequence[str], links: Links) -> Links:
    """Those among these activities that put one wholly after another."""
    members = set(names)
    return {x: [y for y in links[x] if y.name in members and y.is_in_series] for x in names}


def _first(link: Link, under: Mapping[str, Sequence[str]], links: Links, row: Row) -> list[str]:
    """A summary starts with the earliest of its tasks, so that task must be known beforehand."""
    into = {name: list(links[name]) for name in under[link.name]}
    nested = [x for x, own in under.items() if x != link.name and into.keys() >= set(own)]
    for summary in nested:
        for name in under[summary]:
            into[name] += links[summary]
    members = {*into, *nested}
    starters = [
        name
        for name, own in into.items()
        if not any(
            x.name in members and not x.enters_at and min(x.lag, x.leaves_at) >= 0 for x in own
        )
    ]
    is_known = starters and all(into[name] == into[starters[0]] for name in starters)
    is_known = is_known and not any(x.enters_at for name in starters[1:] for x in into[name])
    if link.share or not is_known:
        raise row.error(
            f"this link counts from the start of the summary {link.name!r}, which has several "
            "tasks that could be first. Link it to one of them."
        )
    return starters[:1]
