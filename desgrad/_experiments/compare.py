"""`dg.compare`: every applicable estimator on one model, side by side."""

from __future__ import annotations

import math
import textwrap
import time
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from desgrad._analysis.estimate import Estimate
from desgrad._analysis.output import Output
from desgrad._analysis.rounding import aligned, rounded
from desgrad._checking.findings import Fault
from desgrad._errors import InputError, unknown_name
from desgrad._experiments.analysis import Analysis
from desgrad._experiments.diagnosis import quiet_estimate, suitable_plan
from desgrad._experiments.execute import execute, require_complete
from desgrad._experiments.selection import LANE_OF
from desgrad._experiments.study import Study
from desgrad._simulation.model import Model
from desgrad._tags.sweep import LANES, PATHWISE

_COLUMNS = ["estimate", "stderr", "seconds", "work_variance", "applies", "note"]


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
    """Estimate each gradient by IPA, LR and finite differences, where they are valid.

    The experiment is chosen as in `check`. `output` restricts the table to one output, and
    `statistic` replaces the mean, as in `lambda output: output.quantile(0.95)`.
    """
    bound = Model(model, params)
    if not bound.names:
        raise InputError("There is nothing to compare: give the parameters in params.")
    plan = suitable_plan(bound, replications, observations, until, seed)
    started = time.process_time()
    recording = execute(bound, plan, LANES, label="simulating")
    simulation_seconds = time.process_time() - started
    require_complete(recording)

    checked = Analysis(Study(bound, plan))
    tags = checked.tags(recording, None)
    if output is not None and output not in tags:
        raise unknown_name("output", output, tags)
    pairs = [(name, j) for name in tags if output in (None, name) for j in range(len(bound.names))]
    selector = checked.selector(recording, tags)
    for lane in LANES:
        selector.examine(lane, [(name, j) for name, j in pairs if tags[name].has_score(lane)[j]])

    rows = {}
    for method in ("ipa", "lr", "fd"):
        started = time.process_time()
        outputs = Analysis(Study(bound, plan, method, check=False)).outputs(recording)
        estimates = {
            name: quiet_estimate(outputs[name], statistic or Output.mean) for name, _ in pairs
        }
        seconds = simulation_seconds + time.process_time() - started
        for name, j in pairs:
            estimate, parameter = estimates[name], bound.names[j]
            if parameter not in estimate.gradient:
                raise InputError("That statistic has no gradient to compare.")
            finding = selector.finding(PATHWISE, name, j)
            objection = None
            if finding is not None and finding.fault is Fault.NOT_DIFFERENTIABLE:
                objection = finding.reason
            elif method in LANE_OF:
                objection = selector.objection(LANE_OF[method], tags[name], j, statistic is None)
            value, stderr = estimate.gradient[parameter], estimate.gradient_stderr[parameter]
            row = [value, stderr, seconds, stderr**2 * seconds, True, " ".join(estimate.warnings)]
            if objection is not None:
                row = [math.nan] * 4 + [False, f"Does not apply: {objection}."]
            rows[name, parameter, method] = row
    order = [(name, bound.names[j], method) for name, j in pairs for method in ("ipa", "lr", "fd")]
    index = pd.MultiIndex.from_tuples(order, names=["output", "parameter", "method"])
    return Comparison(pd.DataFrame([rows[key] for key in order], index, _COLUMNS), plan.seed)
