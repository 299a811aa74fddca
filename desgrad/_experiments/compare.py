"""`dg.compare`: every applicable estimator on one model, side by side."""

from __future__ import annotations

import itertools
import math
import textwrap
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from desgrad._analysis.estimate import Estimate
from desgrad._analysis.output import Output
from desgrad._analysis.rounding import aligned, rounded
from desgrad._checking.findings import Fault, Finding
from desgrad._errors import DesgradError, InputError, unknown_name
from desgrad._experiments.analysis import Analysis
from desgrad._experiments.diagnosis import prepared, quiet_estimate, run_with
from desgrad._experiments.execute import execute, require_complete
from desgrad._experiments.selection import LANE_OF, NO_GRADIENT
from desgrad._experiments.structure import Structure
from desgrad._experiments.study import Study
from desgrad._tags.sweep import LANES, PATHWISE

_METHODS = ("ipa", "lr", "fd", "wd", "spa", "glr")
_COLUMNS = ["estimate", "stderr", "seconds", "work_variance", "applies", "note"]

Rows = dict[tuple[str, str, str], list[Any]]
Summary = Callable[[Output], Estimate] | None


class Comparison:
    """The result of `dg.compare`. It is not built directly. `seed` repeats it."""

    def __init__(self, table: pd.DataFrame, seed: int) -> None:
        self._table, self.seed = table, seed

    def to_frame(self) -> pd.DataFrame:
        """By output, parameter and method: estimate, stderr, seconds, work_variance (variance ×
        seconds; less is better), whether it applies, and a note that says why if it does not."""
        return self._table.copy()

    def __str__(self) -> str:
        rows = [
            [
                "output",
                "parameter",
                "method",
                "estimate",
                "stderr",
                "seconds",
                "variance × time",
                "",
            ]
        ]
        notes: dict[str, int] = {}
        for index, estimate, stderr, seconds, work, applies, note in self._table.itertuples():
            mark = f"[{notes.setdefault(note, len(notes) + 1)}]" if note else ""
            numbers = ["n/a", "", "", ""]
            if applies:
                numbers = [
                    *rounded([estimate, stderr], 2 * stderr),
                    f"{seconds:.2f}",
                    f"{work:.2g}",
                ]
            rows.append([*index, *numbers, mark])
        lines = aligned(rows, right=(3, 4, 5, 6)) + [""] * bool(notes)
        for note, number in notes.items():
            lines += textwrap.wrap(f"[{number}] {note}", 100, subsequent_indent="    ")
        return "\n".join(lines)

    __repr__ = __str__


def compare(
    model: Callable[..., Any],
    params: Mapping[str, float] | None = None,
    *,
    replications: int | None = None,
    observations: int | None = None,
    until: float | None = None,
    seed: int | None = None,
    output: str | None = None,
    statistic: Callable[[Output], Estimate] | None = None,
) -> Comparison:
    """Estimate each gradient by every estimator that is valid for it.

    The experiment is chosen as in `check`. `output` restricts the table to one output, and
    `statistic` replaces the mean, as in `lambda output: output.quantile(0.95)`.
    """
    study, structure = prepared("compare", model, params, replications, observations, until, seed)
    if structure is None:
        rows = _from_one_run(study, output, statistic)
        names = list(dict.fromkeys(name for name, _, _ in rows))
    else:
        rows, known = {}, structure.model._outputs
        if output is not None and output not in known:
            raise unknown_name("output", output, known)
        names = [output] if output else [name for name in known if "[" not in name]
    for method in _METHODS:
        if (names[0], study.model.names[0], method) not in rows:
            rows |= _from_own_run(study, structure, method, names, statistic)
    order = list(itertools.product(names, study.model.names, _METHODS))
    index = pd.MultiIndex.from_tuples(order, names=["output", "parameter", "method"])
    return Comparison(pd.DataFrame([rows[key] for key in order], index, _COLUMNS), study.plan.seed)


def _from_one_run(study: Study, output: str | None, statistic: Summary) -> Rows:
    """IPA, LR and finite differences, which share a recording and a pilot."""
    parameters, started = study.model.names, time.process_time()
    recording = execute(study.model, study.plan, LANES, label="simulating")
    simulation_seconds = time.process_time() - started
    require_complete(recording)

    checked = Analysis(study)
    tags = checked.tags(recording, None)
    if output is not None and output not in tags:
        raise unknown_name("output", output, tags)
    names = [name for name in tags if output in (None, name)]
    pairs = list(itertools.product(names, range(len(parameters))))
    selector = checked.selector(recording, tags)
    for lane in LANES:
        selector.examine(lane, [(name, j) for name, j in pairs if tags[name].has_score(lane)[j]])

    rows = {}
    for method in _METHODS[:3]:
        started = time.process_time()
        outputs = Analysis(replace(study, method=method, check=False)).outputs(recording)
        estimates = {name: _estimate(outputs[name], statistic) for name in names}
        seconds = simulation_seconds + time.process_time() - started
        for name, j in pairs:
            objection = _kink(selector.finding(PATHWISE, name, j))
            if objection is None and method in LANE_OF:
                objection = selector.objection(LANE_OF[method], tags[name], j, statistic is None)
            key = name, parameters[j], method
            rows[key] = _row(estimates[name], parameters[j], seconds, objection)
    return rows


def _from_own_run(
    study: Study, structure: Structure | None, method: str, names: list[str], statistic: Summary
) -> Rows:
    objections: dict[tuple[str, str], str | None] = {}
    for name, (j, parameter) in itertools.product(names, enumerate(study.model.names)):
        objection = None
        if structure is not None and method in LANE_OF:
            found = replace(structure, for_mean=statistic is None).finding(LANE_OF[method], name, j)
            objection = None if found is None else found.reason
        elif structure is not None and method not in ("fd", *structure.model._own_methods):
            objection = "it would replay this model draw by draw, which is not tried here"
        objections[name, parameter] = objection
    wanted = dict.fromkeys(name for (name, _), why in objections.items() if why is None)
    estimates, started = {}, time.process_time()
    try:
        run = run_with(study, method) if wanted else {}
        for name in wanted:
            try:
                estimates[name] = _estimate(run[name], statistic)
            except DesgradError as error:
                objections |= {(name, each): str(error) for each in study.model.names}
    except DesgradError as error:
        objections = dict.fromkeys(objections, str(error))
    seconds = time.process_time() - started
    return {
        (name, parameter, method): _row(estimates.get(name), parameter, seconds, objection)
        for (name, parameter), objection in objections.items()
    }


def _estimate(output: Output, statistic: Summary) -> Estimate:
    estimate = quiet_estimate(output, statistic or Output.mean)
    if estimate.gradient.empty:
        raise InputError("That statistic has no gradient to compare.")
    return estimate


def _kink(finding: Finding | None) -> str | None:
    return finding.reason if finding and finding.fault is Fault.NOT_DIFFERENTIABLE else None


def _row(estimate: Estimate | None, parameter: str, seconds: float, objection: str | None) -> list:
    if estimate is not None and objection is None and estimate.method[parameter] == NO_GRADIENT:
        objection = estimate.reason[parameter]
    if estimate is None or objection is not None:
        return [math.nan] * 4 + [False, f"Does not apply: {str(objection).rstrip('.')}."]
    value, stderr = estimate.gradient[parameter], estimate.gradient_stderr[parameter]
    return [value, stderr, seconds, stderr**2 * seconds, True, " ".join(estimate.warnings)]
