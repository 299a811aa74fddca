"""Infinitesimal perturbation analysis: the path's derivative, with scores of discrete draws."""

from functools import cached_property

import numpy as np

from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.statistic import MEAN
from desgrad._estimators.lane import LaneEstimator
from desgrad._estimators.nominal import Case
from desgrad._estimators.recorded import RecordedOutput
from desgrad._tags.rows import LANES, LIKELIHOOD, PATHWISE

# The checks against LR over the whole run. Chance so seldom passes these bars that the choice
# cannot bias a result.
_DISAGREEMENT = 6  # standard errors of the difference
_FAR_NOISIER = 4  # times LR's standard error
_FEWEST_UNITS = 100  # with fewer, LR's standard error is too rough to judge by
_MOST_PARAMETERS = 16  # with more, the scores would cost more than the estimate


class Pathwise(LaneEstimator):
    name, lanes, preference = "ipa", (PATHWISE,), 1

    def drawback(self, case: Case) -> str | None:
        if not self.nominal.audit.is_a_sample or len(self.nominal.parameters) > _MOST_PARAMETERS:
            return None
        return self._doubts[case.output].get(case.parameter)

    @cached_property
    def _doubts(self) -> dict[str, dict[int, str]]:
        return {name: _against_lr(each) for name, each in self.nominal.outputs.items()}


def _against_lr(recorded: RecordedOutput) -> dict[int, str]:
    units = np.count_nonzero(recorded.base.shares)
    if LIKELIHOOD not in recorded.steps.scores or units < _FEWEST_UNITS:
        return {}
    with np.errstate(invalid="ignore", over="ignore"):
        ipa, lr = (MEAN(recorded.sample(lane)).columns(1) for lane in LANES)
        apart = np.abs(ipa.estimates - lr.estimates) - 1e-9 * np.abs(ipa.estimates)
        disagrees = apart > _DISAGREEMENT * rough_stderr(ipa.errors - lr.errors)
        is_noisier = rough_stderr(ipa.errors) > _FAR_NOISIER * rough_stderr(lr.errors)
    return {
        j: "it disagrees with LR over the whole run" if disagrees[j] else "it is far noisier"
        for j in np.flatnonzero(disagrees | is_noisier).tolist()
    }
