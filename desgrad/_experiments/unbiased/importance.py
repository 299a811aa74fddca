"""Hong and Liu's (2010, §5) estimator, from a model that forces observations into a window."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.output import Output
from desgrad._analysis.statistics import Statistic
from desgrad._analysis.unbiased import ConditionalEvidence
from desgrad._errors import ModelError
from desgrad._experiments.study import Study
from desgrad._experiments.unbiased.common import Nominal, recast
from desgrad._experiments.unbiased.probe import Probe
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan
from desgrad._simulation.truncated import Forced
from desgrad._tags.sweep import PATHWISE


def outputs(study: Study) -> Mapping[str, Output]:
    nominal, result = Nominal(study), {}
    blocks = nominal.in_blocks(_forced)
    if not any(blocks):
        raise ModelError("The model forces no observation: see dg.TruncatedSampler for how to.")
    for name in nominal.tags:
        findings = nominal.findings(PATHWISE, name) if study.check else {}
        objections = {parameter: found.reason for parameter, found in findings.items()}
        sample = nominal.sample(name, PATHWISE)
        plain = nominal.evidence(name, sample, "nothing is forced here", objections, "ipa")
        aimed = plain
        if rows := [block[name] for block in blocks if name in block]:
            aimed = nominal.evidence(name, sample, "forced into a narrow window", objections)
            aimed = _aimed(aimed, np.concatenate(rows)[sample.warmup :])
        result[name] = Output._from_evidence(name, plain, aimed)
    return result


def _aimed(evidence: Evidence, rows: np.ndarray) -> Evidence:
    sample, y = evidence.sample, float(rows[0, 0])
    if len(rows) != len(sample) or np.ptp(rows[:, 0]):
        raise ModelError("Every observation of an output must be forced, and to one threshold.")
    parts = (sample.values <= y).astype(float), -rows[:, 1:2] * rows[:, 2:], rows[:, 1]
    aimed = recast(evidence, ConditionalEvidence, conditional=lambda _: parts, only_at=y)
    # Bounds that cut off part of the window bias the result, and the kernel is a witness to that.
    ours, theirs = (each.linear(Statistic("at_most", y)) for each in (aimed, evidence))
    noise = np.hypot(rough_stderr(ours.errors - theirs.errors), theirs.bias)
    if not theirs.warnings and (np.abs(ours.estimates - theirs.estimates) > 6 * noise)[1:].any():
        warning = "The forced paths disagree with the ordinary ones. Check the sampler's bounds."
        return replace(aimed, warnings=(*aimed.warnings, warning))
    return aimed


def _forced(model: Model, plan: Plan) -> dict[str, np.ndarray]:
    """By output, a row for each observation: the threshold, the density, and the slopes."""
    found: dict[str, list[np.ndarray]] = {}

    def collect(probe: Probe) -> None:
        for name, hints in probe.hints.items():
            if own := [hint for hint in hints if isinstance(hint, Forced)]:
                slopes = probe.slopes([each.value for each in own], PATHWISE)
                found.setdefault(name, []).append(np.hstack([[each[:2] for each in own], slopes]))

    Probe(model, plan, [PATHWISE], collect)
    return {name: np.concatenate(rows) for name, rows in found.items()}
