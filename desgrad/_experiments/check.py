"""`dg.check`: is the pathwise gradient right for this model, and if not, where does it break?"""

import math
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from desgrad._analysis.estimating import estimate_from
from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.run import is_of_a_part
from desgrad._analysis.sample import standardised
from desgrad._analysis.statistic import FOR_MEAN, MEAN
from desgrad._analysis.tables import aligned, rounded
from desgrad._choosing.audit.close_look import LOST_ADVICE
from desgrad._choosing.audits import audited, structure_audit
from desgrad._choosing.estimation import estimated
from desgrad._engines.findings import Fault, Finding
from desgrad._engines.study import Study
from desgrad._errors import InputError
from desgrad._estimators.nominal import Audit, Case
from desgrad._experiments.plans import study_to
from desgrad._simulation.recording import Recording
from desgrad._studies.conduct import conduct
from desgrad._tags.rows import LANES, LIKELIHOOD, PATHWISE

_SIGNIFICANT = 4  # standard errors; a table has many rows, and chance must pass in hardly any
CONTINUOUS, BIASED, UNUSED = "continuous", "jumps bias IPA", "unused"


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
        """Give a table with a row for each output and parameter.

        The columns are `verdict`, `bias` (of IPA, for the mean), `bias_stderr`, the `method` that
        "auto" uses, and `detail`.
        """
        return self._table.copy()

    def __str__(self) -> str:
        rows = [["output", "parameter", "verdict", "bias of IPA", "auto uses"]]
        details: dict[str, list[str]] = {}
        for (output, parameter), verdict, bias, stderr, method, detail in self._table.itertuples():
            shown = "{} ± {}".format(*rounded([bias, 2 * stderr], 2 * stderr))
            rows.append([output, parameter, verdict, shown * (not math.isnan(bias)), method])
            if detail and output not in details.setdefault(detail, []):
                details[detail].append(output)
        notes = [f"{', '.join(outputs)}: {detail}" for detail, outputs in details.items()]
        notes += [f"Warning: {warning}" for warning in self.warnings]
        if self.ok and self._by_structure:
            notes.append("By the network's structure, these outputs do not jump.")
        elif self.ok:
            notes.append(
                "Replays of the run found no jump and no lost derivative. A very rare one can pass."
            )
        if self.score_z.abs().max() <= _SIGNIFICANT:
            notes.append("The scores have mean zero.")
        wrapped = [textwrap.fill(note, 100, break_long_words=False) for note in notes]
        return "\n\n".join(["\n".join(aligned(rows, right=(3,))), *wrapped])

    __repr__ = __str__


def check(
    model: Callable[..., Any],
    params: Mapping[str, Any] | None = None,
    *,
    replications: int | None = None,
    observations: int | None = None,
    until: float | None = None,
    seed: int | None = None,
) -> Check:
    """Replay a model with its parameters moved, and give a verdict on each pathwise gradient.

    The result prints as a table. It has `ok`, `verdicts`, `score_z`, `warnings`, `seed` and
    `to_frame()`. A network is judged by its structure, on its overall outputs.

    Args:
        model, params, seed: as in `replicate`.
        replications: check this many replications. Their number also sets how closely any bias
            is measured.
        observations: in place of `replications`, check one long run of this length. With neither,
            a model that ends, or is given `until`, is replicated, and any other is run once.
        until: the time at which each run is stopped.
    """
    study = study_to("check", model, params, replications, observations, until, seed)
    if study.structure.own_methods:
        raise InputError("This model has no pathwise gradient to check. Use compare().")
    if audit := structure_audit(study):
        return _check_network(study, audit)
    recording = study.nominal(LANES)
    recording.require_complete()
    store, biases = estimated(nominal := audited(study, recording, is_thorough=True)), {}
    for name, recorded in nominal.outputs.items():
        valid = store.keep(name).linear(MEAN).columns(1)
        with np.errstate(invalid="ignore", over="ignore"):
            ipa = MEAN(recorded.sample(PATHWISE)).columns(1)
            stderrs = np.hypot(rough_stderr(ipa.errors - valid.errors), valid.bias)
            biases[name] = store.keep(name).methods, ipa.estimates - valid.estimates, stderrs
    score_z = pd.Series(
        _score_z(recording, len(nominal.parameters)), nominal.parameters, name="score_z"
    )
    warnings = list(nominal.audit.warnings) + [
        f"The score of {name!r} does not have mean zero (z = {z:.1f}), so LR is not valid for it."
        for name, z in score_z.items()
        if abs(z) > _SIGNIFICANT
    ]
    return Check(_table(study, nominal.audit, biases), score_z, warnings, study.plan.seed)


def _check_network(study: Study, audit: Audit) -> Check:
    stores = [conduct(replace(study, method=method).on_engine()) for method in ("auto", "ipa")]
    biases, names = {}, [name for name in stores[0].names if not is_of_a_part(name)]
    for store in stores:
        store.expect(names)
    for name in names:
        valid, ipa = (estimate_from(name, each.keep(name), MEAN) for each in stores)
        stderrs = np.hypot(ipa.gradient_stderr, valid.gradient_stderr)
        biases[name] = valid.method, ipa.gradient - valid.gradient, stderrs
    score_z = pd.Series(math.nan, study.model.names, name="score_z")
    return Check(_table(study, audit, biases), score_z, [], study.plan.seed, by_structure=True)


def _table(study: Study, audit: Audit, biases: Mapping[str, tuple]) -> pd.DataFrame:
    """By output, `biases` hold the methods of "auto", IPA less those, and the noise in that."""
    rows = {}
    for name, columns in biases.items():
        for j, (method, *bias) in enumerate(zip(*columns, strict=True)):
            bias = [math.nan] * 2 if method == "ipa" else bias
            finding = audit.finding(PATHWISE, Case(name, j, FOR_MEAN))
            verdict, detail = _verdict(finding, method, abs(bias[0]) > _SIGNIFICANT * bias[1])
            if j in audit.unused:
                verdict, detail = UNUSED, f"The model never used {study.model.names[j]!r}."
            rows[name, study.model.names[j]] = (verdict, *bias, method, detail)
    return pd.DataFrame(
        rows.values(),
        pd.MultiIndex.from_tuples(rows, names=["output", "parameter"]),
        ["verdict", "bias", "bias_stderr", "method", "detail"],
    )


def _verdict(finding: Finding | None, method: str, is_biased: bool) -> tuple[str, str]:
    if finding is None:
        return (
            (BIASED, "IPA disagrees with LR over the whole run.") if is_biased else (CONTINUOUS, "")
        )
    detail = f"{finding.reason}. {finding.locate() if finding.locate else ''}".rstrip()
    if finding.fault is Fault.LOST:
        detail += f" {LOST_ADVICE}"
    if finding.mean_is_safe:
        detail += " IPA holds for the mean, and may not for probabilities and quantiles."
    if finding.is_small and method == "ipa":
        detail += " The jumps are so small that IPA serves, with an interval that allows for them."
    if finding.fault in (Fault.JUMPS, Fault.UNRESOLVED):
        return BIASED if is_biased else Fault.UNRESOLVED.value, detail
    return finding.fault.value, detail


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
