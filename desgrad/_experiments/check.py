"""`dg.check`: is the pathwise gradient right for this model, and if not, where does it break?"""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from desgrad._analysis import statistics
from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.output import Output
from desgrad._analysis.rounding import aligned, rounded
from desgrad._analysis.sample import standardised
from desgrad._checking.findings import Fault, Finding
from desgrad._checking.tags import LOST_ADVICE
from desgrad._errors import InputError
from desgrad._estimators.samples import OutputTags
from desgrad._experiments.analysis import Analysis
from desgrad._experiments.diagnosis import prepared, quiet_estimate, run_with
from desgrad._experiments.execute import execute, require_complete
from desgrad._experiments.structure import Structure
from desgrad._experiments.study import Study
from desgrad._simulation.recording import Recording
from desgrad._tags.sweep import LANES, LIKELIHOOD, PATHWISE

CONTINUOUS, BIASED = "continuous", "jumps bias IPA"


class Check:
    """The result of `dg.check`. It is not built directly.

    Attributes:
        ok: True if every pathwise gradient can be trusted.
        verdicts: a DataFrame with a row for each output and a column for each parameter.
        score_z: by parameter, the mean score in standard errors; NaN where there is no score.
        warnings: faults of the model as a whole.
        seed: the seed that repeats the check.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        score_z: pd.Series,
        warnings: list[str],
        seed: int,
        by_structure: bool = False,
    ) -> None:
        self._by_structure = by_structure
        self._table, self.score_z, self.warnings, self.seed = table, score_z, warnings, seed
        self.verdicts = table["verdict"].unstack(sort=False)
        self.ok = bool((table["verdict"] == CONTINUOUS).all()) and not warnings

    def to_frame(self) -> pd.DataFrame:
        """By output and parameter: verdict, bias (of IPA, for the mean), bias_stderr, the method
        that "auto" uses, and the detail."""
        return self._table.copy()

    def __str__(self) -> str:
        rows = [["output", "parameter", "verdict", "bias of IPA", "auto uses"]]
        details: dict[str, list[str]] = {}
        for (output, parameter), verdict, bias, stderr, method, detail in self._table.itertuples():
            shown = (
                ""
                if math.isnan(bias)
                else "{} ± {}".format(*rounded([bias, 2 * stderr], 2 * stderr))
            )
            rows.append([output, parameter, verdict, shown, method])
            if detail and output not in details.setdefault(detail, []):
                details[detail].append(output)
        notes = [f"{', '.join(outputs)}: {detail}" for detail, outputs in details.items()]
        notes += [f"Warning: {warning}" for warning in self.warnings]
        if self.ok and self._by_structure:
            notes.append("By the network's structure, these outputs do not jump.")
        elif self.ok:
            notes.append("The pilot found no jump and no lost derivative. It can miss a rare one.")
        if self.score_z.abs().max() <= 4:
            notes.append("The scores have mean zero.")
        wrapped = [textwrap.fill(note, 100, break_long_words=False) for note in notes]
        return "\n\n".join(["\n".join(aligned(rows, right=(3,))), *wrapped])

    __repr__ = __str__


def check(
    model: Callable[..., Any],
    params: Mapping[str, float] | None = None,
    *,
    replications: int | None = None,
    observations: int | None = None,
    until: float | None = None,
    seed: int | None = None,
) -> Check:
    """Replay a model with its parameters moved, and give a verdict on each pathwise gradient.

    `replications` (with `until`) or `observations` say which experiment is meant, and size the
    run that measures any bias. With neither, a model that ends, or has `until`, is replicated.
    A network is judged by its structure, on its overall outputs.
    """
    study, structure = prepared("check", model, params, replications, observations, until, seed)
    if structure is not None and structure.model._own_methods:
        raise InputError("This model has no pathwise gradient to check. Use compare().")
    if structure is not None:
        return _check_network(study, structure)
    bound, plan = study.model, study.plan
    recording = execute(bound, plan, LANES, label="simulating")
    require_complete(recording)
    analysis = Analysis(study)
    outputs, tags = analysis.outputs(recording), analysis.tags(recording, None)
    selector = analysis.selector(recording, tags)
    rows = {}
    for name, output in outputs.items():
        methods = quiet_estimate(output).method
        biases, stderrs = _bias(tags[name], output)
        for j, parameter in enumerate(bound.names):
            finding = selector.finding(PATHWISE, name, j)
            bias = (math.nan, math.nan) if methods[parameter] == "ipa" else (biases[j], stderrs[j])
            verdict, detail = _verdict(finding, abs(bias[0]) > 4 * bias[1])
            rows[name, parameter] = (verdict, *bias, methods[parameter], detail)
    score_z = pd.Series(_score_z(recording, len(bound.names)), bound.names, name="score_z")
    warnings = list(selector.pilot.warnings if selector.pilot else ()) + [
        f"The score of {name!r} does not have mean zero (z = {z:.1f}), so LR is not valid for it."
        for name, z in score_z.items()
        if abs(z) > 4
    ]
    return Check(_table(rows), score_z, warnings, plan.seed)


def _check_network(study: Study, structure: Structure) -> Check:
    chosen, pathwise, rows = run_with(study, "auto"), run_with(study, "ipa"), {}
    for name in chosen._shown:
        valid, ipa = (quiet_estimate(run[name]) for run in (chosen, pathwise))
        biases = ipa.gradient - valid.gradient
        stderrs = (ipa.gradient_stderr**2 + valid.gradient_stderr**2) ** 0.5
        for j, parameter in enumerate(study.model.names):
            method = valid.method[parameter]
            bias = (math.nan, math.nan) if method == "ipa" else (biases.iloc[j], stderrs.iloc[j])
            verdict, detail = _verdict(
                structure.finding(PATHWISE, name, j), abs(bias[0]) > 4 * bias[1]
            )
            rows[name, parameter] = (verdict, *bias, method, detail)
    score_z = pd.Series(math.nan, study.model.names, name="score_z")
    return Check(_table(rows), score_z, [], study.plan.seed, by_structure=True)


def _table(rows: Mapping[tuple[str, str], tuple]) -> pd.DataFrame:
    return pd.DataFrame(
        rows.values(),
        pd.MultiIndex.from_tuples(rows, names=["output", "parameter"]),
        ["verdict", "bias", "bias_stderr", "method", "detail"],
    )


def _verdict(finding: Finding | None, is_biased: bool) -> tuple[str, str]:
    if finding is None:
        return (
            (BIASED, "IPA disagrees with LR over the whole run.") if is_biased else (CONTINUOUS, "")
        )
    detail = f"{finding.reason}." + (f" {finding.story()}" if finding.story else "")
    if finding.fault is Fault.LOST:
        detail += f" {LOST_ADVICE}"
    if finding.mean_is_safe:
        detail += " IPA holds for the mean, and may not for probabilities and quantiles."
    if finding.fault in (Fault.JUMPS, Fault.UNRESOLVED):
        return BIASED if is_biased else Fault.UNRESOLVED.value, detail
    return finding.fault.value, detail


def _bias(tags: OutputTags, output: Output) -> tuple[np.ndarray, np.ndarray]:
    """IPA less the estimator that "auto" chose, on the same run."""
    valid = output._for_mean.linear(statistics.MEAN)
    with np.errstate(invalid="ignore", over="ignore"):
        ipa = statistics.mean(tags.sample(np.full(tags.parameters, PATHWISE)))
        stderrs = np.hypot(rough_stderr(ipa.errors - valid.errors), valid.bias)
        return (ipa.estimates - valid.estimates)[1:], stderrs[1:]


def _score_z(recording: Recording, parameters: int) -> np.ndarray:
    """Scores at the ends of replications, or their increments in a long run, are uncorrelated."""
    steady = recording.plan.steady
    record = max(recording.records.values(), key=len) if steady else recording.marks
    if record is None or LIKELIHOOD not in record.scores:
        return np.full(parameters, np.nan)
    scores = record.scores[LIKELIHOOD][:, :parameters]
    terms, _ = standardised(np.diff(scores, axis=0) if steady else scores)
    size = np.linalg.norm(terms, axis=0)
    return terms.sum(axis=0) / np.where(size > 0, size, np.nan)
