"""The distribution of an activity's duration, from the cells of its row."""

import math
import re

from desgrad._activities.headings import POINTS
from desgrad._activities.times import Times
from desgrad._errors import InputError
from desgrad._files.cells import looks_numeric
from desgrad._files.rows import Row
from desgrad._random.forms import Form, form_for, forms_named

_CALL = re.compile(r"([\w -]+)\((.*)\)")

Law = tuple[Form, tuple[float, ...]]


def has_duration(row: Row) -> bool:
    return any(row.gives(role) for role in ("duration", *POINTS, "distribution"))


def law_of(row: Row, times: Times, default: str | None, cv: float | None) -> Law:
    role = "duration" if _names_a_law(row) else "distribution"
    name = row.text(role) if row.gives(role) else default
    if call := _CALL.fullmatch(name or ""):
        form, numbers = _called(call[1], call[2])
        if row.gives(role) and times.scale(row, row.sheet.columns[role][0]) != 1:
            raise InputError(f"{name} cannot be converted. Give the whole plan in one unit.")
    else:
        form, numbers = _fitted(row, times, name, cv)
    form.require_valid(*numbers)
    return form, numbers


def _names_a_law(row: Row) -> bool:
    cell = row.peek(row.sheet.columns["duration"][0]) if "duration" in row else None
    return isinstance(cell, str) and not looks_numeric(cell) and bool(_CALL.fullmatch(cell))


def _called(name: str, arguments: str) -> Law:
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


def _fitted(row: Row, times: Times, name: str | None, cv: float | None) -> Law:
    fixed, sd = form_for("fixed", ["mean"]), None
    if row.gives("optimistic") or row.gives("pessimistic"):
        forms = forms_named(name or "pert")
        low, high = times.of(row, "optimistic"), times.of(row, "pessimistic")
        if low > high:
            raise InputError(
                f"the optimistic time, {low:g}, is above the pessimistic one, {high:g}. Swap them."
            )
        if low == high and (not row.gives("likely") or times.of(row, "likely") == low):
            return fixed, (low,)
        if forms[0].keys == ("low", "high"):
            return forms[0], (low, high)
        # A schedule that is given a least and a greatest time keeps the likely one as its duration.
        is_duration = "likely" not in row.sheet.columns and row.gives("duration")
        mode = times.of(row, "duration" if is_duration else "likely")
        if is_duration:
            row.sheet.once("the duration was taken as the most likely time.")
        if not low <= mode <= high:
            raise InputError(f"the likely time, {mode:g}, must lie from {low:g} to {high:g}.")
        if len(forms[0].keys) == 3:
            return forms[0], (low, mode, high)
        mean, sd = (low + 4 * mode + high) / 6, (high - low) / 6  # the classical PERT formulas
    elif row.gives("duration") or row.gives("likely"):
        is_doubtful = row.gives("likely") and row.sheet.is_guessed(
            *row.sheet.columns.get("duration", [-1])
        )
        mean = times.of(row, "duration" if row.gives("duration") and not is_doubtful else "likely")
        own = _spread(row, times)
        sd = cv * mean if own is None and cv is not None else own
        forms = forms_named(name or ("fixed" if sd is None else "lognormal"))
        if own and all(form.keys != ("mean", "sd") for form in forms):
            row.sheet.once(f"the spread was not used for {forms[0].name} durations.")
    else:
        raise InputError(
            "there is no duration. Give optimistic, likely and pessimistic; or a duration, which "
            "is 0 for a milestone; or a distribution such as exponential(3)."
        )
    if mean == 0 or sd == 0:
        return fixed, (mean,)
    for form in forms:
        if form.keys == ("mean",) or (form.keys == ("mean", "sd") and sd is not None):
            return form, (mean, sd or 0.0)[: len(form.keys)]
    if any(form.keys == ("mean", "sd") for form in forms):
        raise InputError(
            f"a {forms[0].name} duration needs a spread. Add an sd column, or give cv."
        )
    raise InputError(f"write this distribution as {forms[0].name}({', '.join(forms[0].keys)}).")


def _spread(row: Row, times: Times) -> float | None:
    if row.gives("sd"):
        return times.of(row, "sd")
    if not row.gives("variance"):
        return None
    if (variance := row.quantity("variance")[0]) < 0:
        raise InputError(f"the variance, {variance:g}, is below zero. Correct it.")
    return math.sqrt(variance) * times.scale(
        row, row.sheet.columns["duration" if "duration" in row else "likely"][0]
    )
