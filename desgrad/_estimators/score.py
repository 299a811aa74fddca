"""The likelihood ratio: the output times the score of the draws, plus any direct effect."""

from collections.abc import Sequence
from functools import cached_property

from desgrad._engines.findings import Fault
from desgrad._estimators.lane import LaneEstimator
from desgrad._estimators.nominal import Case
from desgrad._tags.sweep import LIKELIHOOD


class Score(LaneEstimator):
    name, lanes, preference = "lr", (LIKELIHOOD,), 2

    def examine(self, cases: Sequence[Case]) -> None:
        outputs = self.nominal.outputs
        super().examine([x for x in cases if outputs[x.output].has_score(LIKELIHOOD)[x.parameter]])

    def drawback(self, case: Case) -> str | None:
        return "the score of so long a replication is too noisy" if self._is_too_long else None

    @cached_property
    def _is_too_long(self) -> bool:
        nominal = self.nominal
        draws = nominal.recording.draws.total() / len(nominal.plan.replications)
        return not nominal.plan.steady and draws > nominal.study.structure.most_draws_for_lr

    def in_brief(self, case: Case, objection: str) -> str:
        finding = self.nominal.audit.finding(LIKELIHOOD, case)
        if finding is not None and finding.fault is Fault.JUMPS:
            return "the parameter also acts outside the streams' distributions"
        return objection
