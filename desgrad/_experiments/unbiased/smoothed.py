"""Smoothed perturbation analysis: of a final draw for probabilities, of comparisons for jumps."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, partial

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.output import Output
from desgrad._analysis.unbiased import ConditionalEvidence
from desgrad._checking.findings import Fault
from desgrad._errors import ModelError
from desgrad._experiments.study import Study
from desgrad._experiments.unbiased import thresholds
from desgrad._experiments.unbiased.common import Nominal, haunted, recast
from desgrad._experiments.unbiased.final_draw import lines_of
from desgrad._experiments.unbiased.one_draw import Unsuitable
from desgrad._tags.sweep import PATHWISE

_IN_CYCLES = "; to smooth a comparison in the long run, replicate one regenerative cycle"


def outputs(study: Study) -> Mapping[str, Output]:
    nominal, result = Nominal(study), {}
    jumps = cache(partial(nominal.in_blocks, thresholds.jumps_in))
    for name in nominal.tags:
        findings, sample = nominal.findings(PATHWISE, name), nominal.sample(name, PATHWISE)
        objections = {parameter: found.reason for parameter, found in findings.items()}
        jumping = [
            p for p, found in findings.items() if found.fault in (Fault.JUMPS, Fault.UNRESOLVED)
        ]
        if jumping and not study.plan.steady:
            objections = {p: why for p, why in objections.items() if p not in jumping}
            objections |= thresholds.objections(nominal, jumps(), name, jumping)
            phantoms = [
                nominal.phantoms(name, *each) for block in jumps() for each in block.replays
            ]
            reason = "the pathwise derivative, and the jump where a comparison turns"
            evidence = haunted(nominal.evidence(name, sample, reason, objections), phantoms)
            result[name] = Output._from_evidence(name, evidence, evidence)
            continue
        unsafe = {
            p: why + _IN_CYCLES * (p in jumping)
            for p, why in objections.items()
            if not findings[p].mean_is_safe
        }
        for_mean = nominal.evidence(name, sample, "the mean has no jump to smooth", unsafe)
        result[name] = Output._from_evidence(
            name, for_mean, partial(_conditioned, nominal, name, objections)
        )
    return result


def _conditioned(nominal: Nominal, output: str, objections: Mapping[str, str]) -> Evidence:
    try:
        lines, family, stream = lines_of(nominal, output)
    except Unsuitable as error:
        raise ModelError(
            f"SPA cannot smooth the distribution of {output!r}: {error}. Or use method='auto', "
            "whose kernel estimator needs no such draw."
        ) from None
    reason = f"conditioned on all but a draw of {stream!r}"
    evidence = nominal.evidence(output, nominal.sample(output, PATHWISE), reason, objections)
    return recast(evidence, ConditionalEvidence, conditional=partial(lines.at, family))
