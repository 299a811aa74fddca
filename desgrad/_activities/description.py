"""Rows of a project plan, checked and put in an order in which the work can be done."""

import graphlib
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from desgrad._engines.structure import refuse_above
from desgrad._errors import InputError, unknown_name
from desgrad._files.rows import Headings, Row, as_name
from desgrad._random.forms import Form, form_for, forms_named

MOST_ACTIVITIES, MOST_LINKS = 200_000, 5_000_000
TIE = 1e-13  # paths this close in length, relatively, differ only by rounding
TIED = "it lies on one of several critical paths of the same length"
POINTS = ("optimistic", "likely", "pessimistic")
HEADINGS = Headings(
    {
        "activity": ("task", "job", "activity name", "task name"),
        "id": ("activity id", "task id"),
        "name": (),
        "predecessors": ("predecessor", "immediate predecessors", "depends on", "after", "preds"),
        "from": ("tail", "start node"),
        "to": ("head", "end node"),
        "distribution": (),
    },
    {
        "optimistic": ("min", "minimum", "low", "best", "a", "o", "optimistic time"),
        "likely": ("most likely", "mode", "m", "most likely time", "most probable"),
        "pessimistic": ("max", "maximum", "high", "worst", "b", "p", "pessimistic time"),
        "duration": ("mean", "mean duration", "time"),
        "sd": ("standard deviation", "std"),
    },
)
_NOTHING = {"-", "--", "\N{EN DASH}", "\N{EM DASH}", "none", "n/a", "na"}
_CALL = re.compile(r"([\w -]+)\((.*)\)")


@dataclass(frozen=True)
class Activity:
    name: str
    predecessors: tuple[str, ...]
    form: Form
    numbers: tuple[float, ...]

    @property
    def mean(self) -> float:
        return float(self.form.mean(*self.numbers))


def activities_from(rows: Sequence[Row], default: str | None, cv: float | None) -> list[Activity]:
    refuse_above(MOST_ACTIVITIES, len(rows), "activities")
    if not rows:
        raise InputError("There are no activities. Give a row for each.")
    given = {heading for row in rows for heading in row.cells}
    on_arcs = {"from", "to"} <= given and "predecessors" not in given
    by_name: dict[str, Row] = {}
    for row in rows:
        name = _name(row, on_arcs)
        if name in by_name:
            first = by_name[name].place.rpartition(", ")[2].lower()
            raise row.error(f"the activity {name!r} is also in {first}. Give each its own name.")
        by_name[name] = row
    before = _before_on_arcs(by_name) if on_arcs else _before_by_name(by_name)
    activities = []
    for name, row in by_name.items():
        try:
            activities.append(Activity(name, before[name], *_law(row, default, cv)))
        except InputError as error:
            raise error if str(error).startswith(row.place) else row.error(error) from None
    try:
        graphlib.TopologicalSorter(before).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1]
        raise by_name[cycle[0]].error(
            f"the activities form a cycle, {' -> '.join(cycle)}. Remove one of these links."
        ) from None
    return activities


def _name(row: Row, on_arcs: bool) -> str:
    for heading in ("activity", "name", "id"):
        if heading in row.cells:
            return str(row.cells[heading])
    return f"{row.need('from')}->{row.need('to')}" if on_arcs else str(row.need("activity"))


def _before_on_arcs(rows: Mapping[str, Row]) -> dict[str, tuple[str, ...]]:
    ending = defaultdict(list)
    for name, row in rows.items():
        ending[row.need("to")].append(name)
    refuse_above(MOST_LINKS, sum(len(ending[row.need("from")]) for row in rows.values()), "links")
    return {name: tuple(ending[row.need("from")]) for name, row in rows.items()}


def _before_by_name(rows: Mapping[str, Row]) -> dict[str, tuple[str, ...]]:
    known = {name: name for name in rows}
    numbered: dict[str, str] = {}
    for name, row in rows.items():
        if "id" in row.cells and numbered.setdefault(row.cells["id"], name) != name:
            raise row.error(f"the id {row.cells['id']!r} is used twice. Give each row its own.")
    known |= numbered
    before, links = {}, 0
    for name, row in rows.items():
        named = _split(row.cells.get("predecessors", ()), known)
        for each in named:
            if each not in known:
                raise row.error(unknown_name("predecessor", each, known))
        before[name] = tuple(dict.fromkeys(known[each] for each in named))
        links += len(named)
        refuse_above(MOST_LINKS, links, "links")
    return before


def _split(cell: object, known: Mapping[str, str]) -> list[str]:
    """Names may hold spaces or commas, so a text is split only as far as it has to be."""
    if not isinstance(cell, str):
        return [as_name(each) for each in cell]  # type: ignore[attr-defined]
    if cell in known:
        return [cell]
    if not cell or cell.lower() in _NOTHING:
        return []
    for separator in "\n;|,":
        if separator in cell:
            return [name for part in cell.split(separator) for name in _split(part.strip(), known)]
    words = cell.split()
    return words if any(word in known for word in words) else [cell]


def _law(row: Row, default: str | None, cv: float | None) -> tuple[Form, tuple[float, ...]]:
    name = row.cells.get("distribution", default)
    if isinstance(row.cells.get("duration"), str):
        name = row.cells["duration"]
    if call := _CALL.fullmatch(name or ""):
        form, numbers = _called(call[1], call[2])
    else:
        form, numbers = _fitted(row, name, cv)
    form.require_valid(*numbers)
    return form, numbers


def _called(name: str, arguments: str) -> tuple[Form, tuple[float, ...]]:
    """As in "triangular(1, 2, 4)" or "gamma(mean=3, sd=1)"."""
    parts = [part.rpartition("=") for part in re.split("[,;]", arguments)]
    keys = [key.strip() for key, _, _ in parts]
    form = form_for(name, keys) if all(keys) else forms_named(name)[0]
    try:
        given = {
            key: float(part[2])
            for key, part in zip(keys if all(keys) else form.keys, parts, strict=True)
        }
    except ValueError:
        wanted = f"{form.name}({', '.join(form.keys)})"
        raise InputError(f"{name}({arguments}) should read {wanted}, with numbers.") from None
    return form, tuple(given[key] for key in form.keys)


def _fitted(row: Row, name: str | None, cv: float | None) -> tuple[Form, tuple[float, ...]]:
    fixed = form_for("fixed", ["mean"])
    sd = row.number("sd") if "sd" in row.cells else None
    if "optimistic" in row.cells or "pessimistic" in row.cells:
        forms = forms_named(name or "pert")
        low, high = row.number("optimistic"), row.number("pessimistic")
        if low > high:
            raise row.error(
                f"the optimistic time, {low:g}, is above the pessimistic one, {high:g}. Swap them."
            )
        if low == high and row.cells.get("likely", low) == low:
            return fixed, (low,)
        if forms[0].keys == ("low", "high"):
            return forms[0], (low, high)
        mode = row.number("likely")
        if not low <= mode <= high:
            raise row.error(f"the likely time, {mode:g}, must lie from {low:g} to {high:g}.")
        if len(forms[0].keys) == 3:
            return forms[0], (low, mode, high)
        mean, sd = (low + 4 * mode + high) / 6, (high - low) / 6  # the classical PERT formulas
    elif "duration" in row.cells or "likely" in row.cells:
        mean = row.number("duration" if "duration" in row.cells else "likely")
        sd = cv * mean if sd is None and cv is not None else sd
        forms = forms_named(name or ("fixed" if sd is None else "lognormal"))
    else:
        raise row.error(
            "there is no duration. Give optimistic, likely and pessimistic; or a duration, which "
            "is 0 for a milestone; or a distribution such as exponential(3)."
        )
    if mean == 0 or sd == 0:
        return fixed, (mean,)
    for form in forms:
        if form.keys == ("mean",) or (form.keys == ("mean", "sd") and sd is not None):
            return form, (mean, sd or 0.0)[: len(form.keys)]
    if any(form.keys == ("mean", "sd") for form in forms):
        raise row.error(f"a {forms[0].name} duration needs a spread. Add an sd column, or give cv.")
    raise row.error(f"write this distribution as {forms[0].name}({', '.join(forms[0].keys)}).")
