"""`dg.compare`: every applicable estimator on one model, side by side."""

import itertools
import math
import textwrap
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from desgrad._analysis.estimate import Estimate
from desgrad._analysis.evidence import NO_GRADIENT
from desgrad._analysis.output import Output, quiet_estimate
from desgrad._analysis.run import is_of_a_part
from desgrad._analysis.statistic import FOR_DISTRIBUTION, FOR_MEAN
from desgrad._analysis.tables import aligned, rounded
from desgrad._choosing.audits import audited, structure_audit
from desgrad._choosing.estimation import estimated
from desgrad._engines.study import Study
from desgrad._errors import DesgradError, InputError, unknown_name
from desgrad._estimators import ESTIMATORS
from desgrad._estimators.estimator import Estimator, estimators_for
from desgrad._estimators.nominal import Audit, Case, Nominal
from desgrad._experiments.plans import study_to
from desgrad._studies.conduct import conduct
from desgrad._studies.result import finished
from desgrad._tags.rows import LANES

_COLUMNS = ["estimate", "stderr", "seconds", "work_variance", "applies", "note"]
Objections = dict[Case, str | None]


class Comparison:
    """The result of `dg.compare`. It is not built directly. `seed` repeats it."""

    def __init__(self, table: pd.DataFrame, seed: int) -> None:
        self._table, self.seed = table, seed

    def to_frame(self) -> pd.DataFrame:
        """Give a table with a row for each output, parameter and method.

        The columns are `estimate`, `stderr`, `seconds`, `work_variance` (variance × seconds; less
        is better), `applies`, and a `note` with any warnings or the reason why it does not apply.
        """
        return self._table.copy()

    def __str__(self) -> str:
        rows = [["output", "parameter", "method", *_COLUMNS[:3], "variance × time", ""]]
        notes: dict[str, int] = {}
        for index, estimate, stderr, seconds, work, applies, note in self._table.itertuples():
            mark = f"[{notes.setdefault(note, len(notes) + 1)}]" if note else ""
            numbers = [*rounded([estimate, stderr], 2 * stderr), f"{seconds:.2f}", f"{work:.2g}"]
            rows.append([*index, *(numbers if applies else ["n/a", "", "", ""]), mark])
        lines = aligned(rows, right=(3, 4, 5, 6)) + [""] * bool(notes)
        for note, number in notes.items():
            lines += textwrap.wrap(f"[{number}] {note}", 100, subsequent_indent="    ")
        return "\n".join(lines)

    __repr__ = __str__


def compare(
    model: Callable[..., Any],
    params: Mapping[str, Any] | None = None,
    *,
    replications: int | None = None,
    observations: int | None = None,
    until: float | None = None,
    seed: int | None = None,
    output: str | None = None,
    statistic: Callable[[Output], Estimate] | None = None,
) -> Comparison:
    """Estimate each gradient by every estimator that is valid for it.

    The result prints as a table of estimates, standard errors and times. It has `to_frame()` and
    `seed`.

    Args:
        model, params, seed: as in `replicate`.
        replications, observations, until: the experiment and its size, as in `check`.
        output: the name of one output to keep to. If None, a network gives its overall outputs,
            and any other model all of them.
        statistic: a function that replaces the mean, as in `lambda output: output.quantile(0.95)`.
    """
    study = study_to("compare", model, params, replications, observations, until, seed)
    kinds = [kind for name in ESTIMATORS for kind in estimators_for(name) if kind.is_compared]
    known, nominal, shared_seconds = study.structure.outputs, None, 0.0
    if not (audit := structure_audit(study)):  # then one run and one audit serve where they can
        started = time.process_time()
        recording = study.nominal(LANES)
        shared_seconds = time.process_time() - started
        recording.require_complete()
        known = list((nominal := audited(study, recording, is_thorough=True)).outputs)
    if output is not None and output not in known:
        raise unknown_name("output", output, known)
    names = [output] if output else [x for x in known if nominal or not is_of_a_part(x)]
    purposes = [FOR_MEAN] if statistic is None else [FOR_MEAN, FOR_DISTRIBUTION]
    parameters = study.model.names
    cases = [Case(name, j, purposes[-1]) for name in names for j in range(len(parameters))]

    rows = {}
    for kind in kinds:
        shared = None if kind.replays_draws else nominal
        whys = (
            _objections(kind, cases, shared) if shared else _by_structure(kind, cases, study, audit)
        )
        if study.fallback and kind.name != study.method:
            whys = dict.fromkeys(cases, study.fallback)
        own = replace(study, method=kind.name, purposes=purposes)
        wanted = dict.fromkeys(case.output for case in cases if whys[case] is None)
        started = time.process_time() - shared_seconds * bool(shared)
        found = _estimates(own, shared, wanted, statistic or Output.mean) if wanted else {}
        seconds = time.process_time() - started
        for case in cases:
            row = _row(whys[case] or found[case.output], parameters[case.parameter], seconds)
            rows[case.output, parameters[case.parameter], kind.name] = row
    order = list(itertools.product(names, parameters, [kind.name for kind in kinds]))
    index = pd.MultiIndex.from_tuples(order, names=["output", "parameter", "method"])
    return Comparison(pd.DataFrame([rows[key] for key in order], index, _COLUMNS), study.plan.seed)


def _objections(kind: type[Estimator], cases: list[Case], nominal: Nominal) -> Objections:
    (estimator := kind(nominal)).examine(cases)
    return {case: estimator.objection(case) for case in cases}


def _by_structure(
    kind: type[Estimator], cases: list[Case], study: Study, audit: Audit | None
) -> Objections:
    if audit is None or not kind.lanes or kind.name in study.structure.own_methods:
        return dict.fromkeys(cases)
    if kind.replays_draws:
        return dict.fromkeys(cases, "replaying this model draw by draw is not tried here")
    found = {case: audit.finding(kind.lanes[0], case) for case in cases}
    return {case: x.reason if x and x.spoils(case.purpose) else None for case, x in found.items()}


def _estimates(
    study: Study, shared: Nominal | None, names: Collection[str], statistic: Callable
) -> dict[str, Estimate | str]:
    """By output, an estimate or the reason for none."""
    try:
        store = (
            estimated(Nominal(study, shared.recording)) if shared else conduct(study.on_engine())
        )
        run = finished(study, store)
    except DesgradError as error:
        return dict.fromkeys(names, str(error))
    found: dict[str, Estimate | str] = {}
    for name in names:
        try:
            found[name] = estimate = quiet_estimate(run[name], statistic)
            if estimate.gradient.empty:
                raise InputError("That statistic has no gradient to compare.")
        except DesgradError as error:
            if shared:  # it is the statistic that is at fault
                raise
            found[name] = str(error)
    return found


def _row(found: Estimate | str, parameter: str, seconds: float) -> list:
    if isinstance(found, Estimate) and found.method[parameter] == NO_GRADIENT:
        found = found.reason[parameter]
    if isinstance(found, str):
        return [math.nan] * 4 + [False, f"Does not apply: {found.rstrip('.')}."]
    value, stderr = found.gradient[parameter], found.gradient_stderr[parameter]
    return [value, stderr, seconds, stderr**2 * seconds, True, " ".join(found.warnings)]
