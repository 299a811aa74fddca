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
        if self._has_a_few_long_replications:
            return "the score of so few and so long replications is too noisy"
        # A jump that the run holds adds at least its own size to the noise of an elasticity.
        if (shift := self.nominal.audit.shift(case)) > 0:
            stderr = rough_stderr(_errors(self.nominal, case))
            if shift > stderr * self.nominal.model.scales[case.parameter]:
                return "the run itself holds too few of the jumps"
        return None

    def passed(self, case: Case) -> Choice:
        nominal, choice = self.nominal, super().passed(case)
        if shift := nominal.audit.shift(case):
            recorded = nominal.fullest.outputs[case.output]
            one_jump = shift / nominal.laps * recorded.usual_score(LIKELIHOOD, case.parameter)
            is_a_sum = bool(recorded.quiet_sample(LIKELIHOOD).slices) and not nominal.plan.steady
            errors = _errors(nominal.fullest, case)
            choice.unmet = nominal.unmet(case, errors, one_jump, is_a_sum=is_a_sum)
        return choice

    @property
    def _has_a_few_long_replications(self) -> bool:
        plan, draws = self.nominal.plan, self.nominal.recording.draws.total()
        is_few = not plan.steady and len(plan.replications) <= _FEW_REPLICATIONS
        return is_few and draws > _MANY_DRAWS * len(plan.replications)

    def in_brief(self, case: Case, objection: str) -> str:
        finding = self.nominal.audit.finding(LIKELIHOOD, case)
        if finding is not None and finding.fault is Fault.JUMPS:
            return "the parameter also acts outside the streams' distributions"
        return objection


def _errors(nominal: Nominal, case: Case) -> np.ndarray:
    """Of the mean's gradient, by unit."""
    errors = nominal.outputs[case.output].mean(LIKELIHOOD).errors[:, 1 + case.parameter]
    return np.nan_to_num(errors, posinf=0.0, neginf=0.0)
