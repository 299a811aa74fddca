"""The likelihood ratio: the output times the score of the draws, plus any direct effect."""

from collections.abc import Sequence

import numpy as np

from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.steps import FEW_EVENTS
from desgrad._engines.findings import Fault
from desgrad._estimators.estimator import Choice
from desgrad._estimators.lane import LaneEstimator
from desgrad._estimators.nominal import Case
from desgrad._tags.rows import LIKELIHOOD


class Score(LaneEstimator):
    name, lanes, preference = "lr", (LIKELIHOOD,), 2
    is_outbid = False  # by finite differences, in variance × cost

    def examine(self, cases: Sequence[Case]) -> None:
        outputs = self.nominal.outputs
        super().examine([x for x in cases if outputs[x.output].has_score(LIKELIHOOD)[x.parameter]])

    def objection(self, case: Case) -> str | None:
        return self.nominal.audit.tie(case) or super().objection(case)

    def drawback(self, case: Case) -> str | None:
        if case.parameter in self.nominal.without_scores:
            return "it reaches no stream"
        if self.is_outbid:
            return "it is noisier than finite differences, for what they cost"
        # A jump that the run holds adds at least its own size to the noise of an elasticity.
        if (shift := self.nominal.audit.shift(case)) > 0:
            stderr = rough_stderr(self._errors(case))
            if shift > stderr * self.nominal.model.scales[case.parameter]:
                return "the run itself holds too few of the jumps"
        return None

    def passed(self, case: Case) -> Choice:
        choice = super().passed(case)
        if shift := self.nominal.audit.shift(case):
            score = self.nominal.outputs[case.output].usual_score(LIKELIHOOD, case.parameter)
            choice.unmet = self.nominal.unmet(case, self._errors(case), shift * score)
        elif self.nominal.audit.spoils_the_mean(case):
            choice.unmet = self.nominal.unmet(case, self._errors(case), 0.0, FEW_EVENTS)
        return choice

    def _errors(self, case: Case) -> np.ndarray:
        errors = self.mean(case.output).errors[:, 1 + case.parameter]
        return np.nan_to_num(errors, posinf=0.0, neginf=0.0)

    def in_brief(self, case: Case, objection: str) -> str:
        finding = self.nominal.audit.finding(LIKELIHOOD, case)
        if finding is not None and finding.fault is Fault.JUMPS:
            return "the parameter also acts outside the streams' distributions"
        return objection
