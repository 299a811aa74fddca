"""The likelihood ratio: the output times the score of the draws, plus any direct effect."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.statistic import FOR_MEAN, MEAN
from desgrad._engines.findings import Fault
from desgrad._estimators.lane import LaneEstimator
from desgrad._estimators.nominal import Case
from desgrad._tags.sweep import LIKELIHOOD, PATHWISE


class Score(LaneEstimator):
    name, lanes, preference = "lr", (LIKELIHOOD,), 2

    def examine(self, cases: Sequence[Case]) -> None:
        outputs = self.nominal.outputs
        super().examine([x for x in cases if outputs[x.output].has_score(LIKELIHOOD)[x.parameter]])

    def objection(self, case: Case) -> str | None:
        return self.nominal.audit.tie(case) or super().objection(case)

    def drawback(self, case: Case) -> str | None:
        if case.parameter in self.nominal.without_scores:
            return "it reaches no stream"
        if self._is_too_long:
            return "the score of so long a replication is too noisy"
        found = self.nominal.audit.finding(PATHWISE, case._replace(purpose=FOR_MEAN))
        if found and found.shift > self._stderrs(case.output)[case.parameter] > 0:
            return "the run itself holds too few of the jumps"
        return None

    def _stderrs(self, output: str) -> np.ndarray:
        """For a change of 100%. A jump that the run holds adds its own size to this, at least."""
        if output not in self._known_stderrs:
            with np.errstate(invalid="ignore", over="ignore"):
                errors = MEAN(self.nominal.outputs[output].sample(LIKELIHOOD)).errors[:, 1:]
                self._known_stderrs[output] = rough_stderr(errors) * self.nominal.model.scales
        return self._known_stderrs[output]

    @cached_property
    def _known_stderrs(self) -> dict[str, np.ndarray]:
        return {}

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
