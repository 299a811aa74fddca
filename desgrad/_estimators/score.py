"""The likelihood ratio: the output times the score of the draws, plus any direct effect."""

from collections.abc import Sequence

import numpy as np

from desgrad._analysis.intervals import rough_stderr
from desgrad._engines.findings import Fault
from desgrad._estimators.estimator import Choice
from desgrad._estimators.lane import LaneEstimator
from desgrad._estimators.nominal import Case, Nominal
from desgrad._tags.rows import LIKELIHOOD

_FEW_REPLICATIONS, _MANY_DRAWS = 10, 1500  # too few to measure its noise by, or to fit anything to


class Score(LaneEstimator):
    name, lanes, preference = "lr", (LIKELIHOOD,), 2

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal)
        self.is_outbid = False  # by finite differences, in variance × cost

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
        count, draws = len(self.nominal.plan.replications), self.nominal.recording.draws.total()
        if (
            not self.nominal.plan.steady
            and count <= _FEW_REPLICATIONS
            and draws > _MANY_DRAWS * count
        ):
            return "the score of so few and so long replications is too noisy"
        # A jump that the run holds adds at least its own size to the noise of an elasticity.
        if (shift := self.nominal.audit.shift(case)) > 0:
            errors = (
                self.nominal.outputs[case.output].mean(LIKELIHOOD).errors[:, 1 + case.parameter]
            )
            stderr = rough_stderr(np.nan_to_num(errors, posinf=0.0, neginf=0.0))
            if shift > stderr * self.nominal.model.scales[case.parameter]:
                return "the run itself holds too few of the jumps"
        return None

    def passed(self, case: Case) -> Choice:
        choice = super().passed(case)
        if shift := self.nominal.audit.shift(case):
            recorded = self.nominal.fullest.outputs[case.output]
            one_jump = shift / self.nominal.laps * recorded.usual_score(LIKELIHOOD, case.parameter)
            errors = np.nan_to_num(
                recorded.mean(LIKELIHOOD).errors[:, 1 + case.parameter], posinf=0, neginf=0
            )
            is_a_sum = (
                recorded.quiet_sample(LIKELIHOOD).slices is not None
                and not self.nominal.plan.steady
            )
            choice.unmet = self.nominal.unmet(case, errors, one_jump, is_a_sum=is_a_sum)
        return choice

    def in_brief(self, case: Case, objection: str) -> str:
        finding = self.nominal.audit.finding(LIKELIHOOD, case)
        if finding is not None and finding.fault is Fault.JUMPS:
            return "the parameter also acts outside the streams' distributions"
        return objection
