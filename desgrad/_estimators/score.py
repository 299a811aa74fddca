"""The likelihood ratio: the output times the score of the draws, plus any direct effect."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np

from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.sample import Sample
from desgrad._analysis.statistic import MEAN
from desgrad._engines.findings import Fault
from desgrad._estimators.estimator import Choice
from desgrad._estimators.lane import LaneEstimator
from desgrad._estimators.nominal import Case
from desgrad._tags.rows import LIKELIHOOD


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
        # A jump that the run holds adds at least its own size to the noise of an elasticity.
        if (shift := self.nominal.audit.shift(case)) > 0:
            stderr = rough_stderr(self._sizes(case.output)[0][:, case.parameter])
            if shift > stderr * self.nominal.model.scales[case.parameter]:
                return "the run itself holds too few of the jumps"
        return None

    def passed(self, case: Case) -> Choice:
        choice = super().passed(case)
        if shift := self.nominal.audit.shift(case):
            errors, score = (each[..., case.parameter] for each in self._sizes(case.output))
            choice.unmet = self.nominal.unmet(case.output, errors, shift * float(score))
        return choice

    @cached_property
    def _sizes(self) -> Callable[[str], tuple[np.ndarray, np.ndarray]]:
        outputs = self.nominal.outputs
        return cache(lambda output: _sizes_of(outputs[output].sample(LIKELIHOOD)))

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


def _sizes_of(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """By parameter, the errors of the mean's gradient by unit, and the size of a usual score."""
    with np.errstate(invalid="ignore", over="ignore"):
        errors = np.nan_to_num(MEAN(sample).errors[:, 1:], posinf=0.0, neginf=0.0)
        if sample.mass_slopes is None:
            return errors, np.zeros(sample.parameters)
        return errors, np.abs(sample.mass_slopes).sum(axis=0) / sample.total_weight
