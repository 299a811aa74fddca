"""Smoothed perturbation analysis: of a final draw for probabilities, of comparisons for jumps."""

from collections.abc import Sequence
from functools import cached_property

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.statistic import FOR_MEAN
from desgrad._analysis.unbiased import ConditionalEvidence
from desgrad._engines.findings import Fault
from desgrad._errors import ModelError, WorkerDied
from desgrad._estimators.by_draw import thresholds
from desgrad._estimators.by_draw.base import ByDraw
from desgrad._estimators.by_draw.final_draw import lines_of
from desgrad._estimators.nominal import Case
from desgrad._tags.rows import PATHWISE

_JUMPS = (Fault.JUMPS, Fault.UNRESOLVED)
_IN_CYCLES = "; to smooth a comparison in the long run, replicate one regenerative cycle"


class Smoothed(ByDraw):
    name, always_audits, smooths = "spa", True, True

    def examine(self, cases: Sequence[Case]) -> None:
        # By output that jumps, and then by parameter: what smoothing the comparisons leaves.
        self._left: dict[str, dict[int, str]] = {}
        for output in () if self.nominal.plan.steady else self.nominal.outputs:
            findings = self.findings(PATHWISE, output)
            if jumping := [j for j, found in findings.items() if found.fault in _JUMPS]:
                others = {j: found.reason for j, found in findings.items() if j not in jumping}
                self._left[output] = others | thresholds.objections(
                    self.nominal, self._jumps, output, jumping
                )

    def objection(self, case: Case) -> str | None:
        if case.output in self._left:
            return self._left[case.output].get(case.parameter)
        finding = self.finding(PATHWISE, case)
        if finding is None or not finding.spoils(case.purpose):
            return None
        return finding.reason + _IN_CYCLES * (finding.fault in _JUMPS and case.purpose == FOR_MEAN)

    def estimate(self, evidence: Evidence, output: str, purpose: str) -> Evidence:
        sample = self.nominal.outputs[output].sample(PATHWISE)
        if output in self._left:
            reason = "the pathwise derivative, and the jump where a comparison turns"
            replays = (each for block in self._jumps for each in block.replays)
            return self.with_replays(self.explained(evidence, sample, reason), output, replays)
        if purpose == FOR_MEAN:
            return self.explained(evidence, sample, "the mean has no jump to smooth")
        try:
            lines, stream = lines_of(self.nominal, output)
        except WorkerDied:
            raise
        except Exception as error:  # the model may fail on a changed draw, and its mean stands
            raise ModelError(
                f"SPA cannot smooth the distribution of {output!r}: {error}. Or use "
                "method='auto', whose kernel estimator needs no such draw."
            ) from None
        evidence = self.explained(evidence, sample, f"conditioned on all but a draw of {stream!r}")
        return evidence.recast(ConditionalEvidence, lines=lines)

    @cached_property
    def _jumps(self) -> list[thresholds.Jumps]:
        return self.nominal.in_blocks(thresholds.jumps_in)
