"""The variance that each estimator has, or would have. All are of a gradient × its parameter."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from desgrad._analysis.allocation import SHARES, Need
from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.rarity import deciding_units, is_exact
from desgrad._analysis.stencils import Measure
from desgrad._analysis.steps import FEW_EVENTS, FEWEST_UNITS
from desgrad._estimators.differences import Differences
from desgrad._estimators.estimator import Choice, Estimator
from desgrad._estimators.nominal import Case
from desgrad._tags.rows import PATHWISE

_FEWEST_REPLICATIONS = 30  # of a difference
_FEWEST_DECIDING = 10  # units of a value's noise; a part of the run with fewer could miss an event
_OPTIMISM = 1.35  # a pilot lacks the noise of the correction for bias, and wins when it is lucky
_OF_AN_OUTLIER = 10  # times a pilot's variance, if that comes from one or two of its replications
_NEARLY_SMOOTH = 6  # times the variance of IPA, either way
_PER_JUMP = 10  # four jumps across a step of a tenth give so many times the shift of one
_SLIGHT = 0.2  # of the largest gradient; none half as large is then lost in its standard error
_LEAST_ERROR = 1e-4  # of a slope, for the bias of a difference that has no noise
_FEWEST_TO_EVEN, _EVENING = 3, 0.45  # parameters; the weight of the usual law, in logarithms
_UNITS_AN_EVENT = 6  # in a small pilot, whose noise then comes from more than an outlier or two

Serving = Mapping[Case, tuple[Estimator, Choice]]


class Noise:
    """Of the means. Each array has an entry for each of the outputs that are judged."""

    def __init__(self, differences: Differences, serving: Serving) -> None:
        self._differences, self._serving, self._nominal = differences, serving, differences.nominal
        self._scales = self._nominal.model.scales
        self._sizes: dict[int, np.ndarray] = {}  # of the pilots' slopes

    def cases(self, j: int) -> list[Case]:
        nominal = self._nominal
        return [Case(name, j, nominal.study.purposes[0]) for name in nominal.judged_outputs]

    def of_the_run(self, j: int) -> np.ndarray:
        """Infinite where the run itself gives no gradient."""
        variances = []
        for case in self.cases(j):
            (estimator, choice), stderr = self._serving[case], np.inf
            if mean := estimator.mean(case.output):
                allowed = np.hypot(choice.unexplained, choice.unmet)
                allowed *= self._nominal.outputs[case.output].stderr
                stderr = math.hypot(rough_stderr(mean.errors[:, 1 + j]), mean.bias[1 + j], allowed)
            variances.append(np.square(stderr * self._scales[j]))
        return np.nan_to_num(variances, nan=np.inf, posinf=np.inf)

    def is_slight(self) -> bool:
        """Whether the run's own gradients show plainly which parameters matter."""
        for at, name in enumerate(self._nominal.judged_outputs):
            sizes, variances = [0.0], [0.0]
            for j, scale in enumerate(self._scales[: len(self._nominal.parameters)]):
                if mean := self._serving[self.cases(j)[at]][0].mean(name):
                    sizes.append(abs(mean.estimates[1 + j] * scale))
                    variances.append(self.of_the_run(j)[at])
            if not math.sqrt(max(variances)) <= _SLIGHT * max(sizes):
                return False
        return True

    def of_ipa(self, j: int) -> np.ndarray:
        """Valid or not. It is zero where IPA has a score, which differences lack."""
        outputs = (self._nominal.outputs[case.output] for case in self.cases(j))
        stderrs = [
            0.0 if x.is_scored(PATHWISE, j) else rough_stderr(x.mean(PATHWISE).errors[:, 1 + j])
            for x in outputs
        ]
        return np.square(np.array(stderrs) * self._scales[j])

    def need(self, cases: Sequence[Case], bound: Collection[Case], is_rough: bool) -> Need:
        """For the cases of one parameter. Those that are `bound` have nothing but differences."""
        j, slopes = cases[0].parameter, self._differences.forecast(cases, is_rough)
        without, of_ipa, judged = self.of_the_run(j), self.of_ipa(j), self.cases(j)
        variances, self._sizes[j] = np.full(len(judged), np.inf), np.zeros(len(judged))
        is_known = {x.output for x in bound} <= {x.output for x in judged if x in bound}
        for at, case in enumerate(judged):
            slope = slopes.get(case.output)
            if slope and (doubt := _doubt_of(slope, of_ipa[at] > 0 and case not in bound)):
                stderr = max(slope.stderr, _LEAST_ERROR * abs(slope.value)) * self._scales[j]
                self._sizes[j][at] = np.hypot(slope.value * self._scales[j], stderr)
                # A pilot may meet none of the rare jumps that the audit has proven.
                of_jumps = _PER_JUMP * self._nominal.audit.shift(case)
                variances[at] = doubt * _steadied(stderr**2, of_ipa[at]) + of_jumps**2
            elif np.isinf(without[at]):
                without[at], is_known = 0.0, False
        if not is_known or self._nominal.plan.steady:
            return Need(without, variances, is_optional=not bound)
        return Need(without, variances, self.least_share, SHARES.max(), not bound)

    def evened(self, needs: dict[int, Need]) -> dict[int, Need]:
        """Pilots' variances, drawn towards the usual law that they grow with the gradient."""
        if len(needs) < _FEWEST_TO_EVEN:
            return needs
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.log([need.of_differences / self._sizes[j] for j, need in needs.items()])
        known = np.ma.masked_invalid(ratios)
        factors = np.exp(_EVENING * (known.mean(axis=0) - known)).filled(1.0)
        pairs = zip(needs.items(), factors, strict=True)
        return {j: replace(x, of_differences=x.of_differences * own) for (j, x), own in pairs}

    @cached_property
    def least_share(self) -> float:
        """Of the run's replications, for a difference."""
        errors = (each.value.errors[:, 0] for each in self._nominal.outputs.values())
        deciding = min((deciding_units(each) for each in errors if each.any()), default=1.0)
        count = len(self._nominal.plan.replications)
        return min(max(_FEWEST_REPLICATIONS / count, _FEWEST_DECIDING / deciding), 1.0)


def _steadied(of_pilot: float, of_ipa: float) -> float:
    """A pilot's variance is often out by a factor of three. On nearly smooth paths, IPA helps."""
    if not of_ipa / _NEARLY_SMOOTH < of_pilot < of_ipa * _NEARLY_SMOOTH:
        return of_pilot
    return max(of_ipa, np.sqrt(of_pilot * of_ipa))


def _doubt_of(slope: Measure, has_a_path: bool) -> float:
    """The factor on a pilot's variance, or 0 if that says nothing, as of a rare event."""
    if len(slope.errors) < FEWEST_UNITS:
        return 0.0
    least = min(FEW_EVENTS, len(slope.errors) / _UNITS_AN_EVENT)
    if is_exact(slope.value, slope.errors) or deciding_units(slope.errors) >= least:
        return _OPTIMISM
    return _OF_AN_OUTLIER * has_a_path
