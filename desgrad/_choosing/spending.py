"""Where further runs pay: scores, finite differences or both, and with how many replications.

Variances are measured, those of differences on a pilot. Costs are counted in runs and not timed, so
that a seed always gives the same result.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from desgrad._analysis.allocation import (
    COST_OF_A_LAP,
    MOST_LAPS,
    SHARES,
    Need,
    allocated,
    could_pay,
)
from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.rarity import deciding_units, is_exact
from desgrad._analysis.stencils import Measure
from desgrad._analysis.steps import FEW_EVENTS, FEWEST_UNITS
from desgrad._estimators.differences import Differences
from desgrad._estimators.estimator import Choice, Estimator
from desgrad._estimators.nominal import Case
from desgrad._estimators.score import Score
from desgrad._tags.rows import PATHWISE

# In untagged runs. Without replays there is no fixed cost to spread, and a user who asked for so
# many replications should wait for further runs only where they are several times better.
_COST_OF_THE_RUN, _COST_UNAUDITED, _COST_OF_AN_AUDIT = 3.0, 0.2, 1.8
_FEWEST_REPLICATIONS = 30  # of a difference
# Units that decide the value's noise. With fewer, a part of the run could miss a rare event.
_FEWEST_DECIDING = 10
_ENOUGH_REPLICATIONS, _FEWEST_EVENTS = 800, 200  # beyond the first, or in shorter ones, no laps
_OPTIMISM = 1.35  # a pilot lacks the noise of the correction for bias, and wins when it is lucky
_NEARLY_SMOOTH = 6  # times the variance of IPA, either way
_MUCH = 1.5  # times an equal share of the variance
_PER_JUMP = 10  # four jumps across a step of a tenth give so many times the shift of one
_LEAST_ERROR = 1e-4  # of a slope, for the bias of a difference that has no noise
_FEWEST_TO_EVEN, _EVENING = 3, 0.45  # parameters; the weight of that law, in logarithms
_MOST_IN_VAIN = 3  # pilots in a row; one alone is too noisy to give up on
_UNITS_AN_EVENT = 6  # in a small pilot, whose noise then comes from more than an outlier or two

Serving = Mapping[Case, tuple[Estimator, Choice]]


class Spending:
    """For one assignment of estimators to cases."""

    def __init__(self, differences: Differences, serving: Serving) -> None:
        self._differences, self._serving = differences, serving
        self._nominal = nominal = differences.nominal
        self._outputs, self._purpose = nominal.judged_outputs, nominal.study.purposes[0]
        self._bound = {case.parameter for case, (x, _) in serving.items() if x is differences}
        methods = {x.name for case, (x, _) in serving.items() if case.purpose == self._purpose}
        # A model that never jumps gets all from its one run.
        findings = (
            nominal.audit.finding(PATHWISE, case._replace(purpose=self._purpose))
            for case in serving
        )
        is_smooth = methods == {"ipa"} and all(x is None or x.mean_is_safe for x in findings)
        self.open_cases = [
            case for case, (x, _) in serving.items() if not is_smooth and x.welcomes_help(case)
        ]
        self._audit = _COST_OF_AN_AUDIT * nominal.audit.is_a_sample * ("lr" in methods)
        self._spent = _COST_OF_THE_RUN if nominal.audit.is_a_sample else _COST_UNAUDITED
        self._laps_run = max(
            (x.laps - 1 for x, _ in serving.values() if isinstance(x, Score)), default=0
        )
        self._sizes: dict[int, np.ndarray] = {}  # of the pilots' slopes, as the variances are
        self._cases: dict[int, list[Case]] = defaultdict(list)
        for case in [x for x in serving if serving[x][0] is differences] + self.open_cases:
            self._cases[case.parameter].append(case)

    def shares(self) -> dict[int, float]:
        """Of the run's replications, for the differences in each parameter."""
        at_least = dict.fromkeys(self._bound, 1.0)
        if self._cases.keys() == self._bound and (len(self._bound) < 2 or self._least_share == 1):
            return at_least
        wanted = [j for j, share in self._best(self._glimpsed())[0].items() if share]
        needs = {j: self._need(j, is_rough=False) for j in wanted}  # a step may be far smaller
        return at_least | {j: x for j, x in self._best(self._evened(needs))[0].items() if x}

    def _evened(self, needs: dict[int, Need]) -> dict[int, Need]:
        """Pilots' variances, drawn towards the usual law that they grow with the gradient."""
        if len(needs) < _FEWEST_TO_EVEN:
            return needs
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.log([need.of_differences / self._sizes[j] for j, need in needs.items()])
        known = np.ma.masked_invalid(ratios)
        factors = np.exp(_EVENING * (known.mean(axis=0) - known)).filled(1.0)
        pairs = zip(needs.items(), factors, strict=True)
        return {j: replace(x, of_differences=x.of_differences * own) for (j, x), own in pairs}

    def laps(self) -> int:
        """How many times the run's replications LR should have."""
        if len(options := self._laps()) == 1:
            return 1
        needs = self._glimpsed()
        return min(options, key=lambda laps: self._best(needs, laps)[1])

    def can_do_without_lr(self) -> bool:
        """Whether differences alone would do better, which spares LR its audit."""
        if not self._audit or (needs := self._glimpsed()).keys() != self._cases.keys():
            return False
        if any(np.isinf(need.of_differences[self._is_lr(j)]).any() for j, need in needs.items()):
            return False
        return self._best(needs, 0)[1] < min(self._best(needs, x)[1] for x in self._laps())

    def _laps(self) -> range:
        """Further ones spread the audit's cost, and steady the fit of a value function. They take
        no more time than differences would."""
        nominal, count = self._nominal, len(self._nominal.plan.replications)
        served = sum(self._is_lr(j).any() for j in range(len(nominal.parameters)))
        if not (self._audit and served) or nominal.plan.steady or not nominal.recording.snapshots:
            return range(1, 2)
        if nominal.recording.events < _FEWEST_EVENTS * count:
            return range(1, 2)
        most = min(MOST_LAPS, _ENOUGH_REPLICATIONS // count, 1 + int(2 * served / COST_OF_A_LAP))
        return range(1, max(most, 1) + 1)

    def _is_lr(self, j: int) -> np.ndarray:
        """By output."""
        own = (self._serving[Case(name, j, self._purpose)][0] for name in self._outputs)
        return np.array([isinstance(each, Score) for each in own])

    def _best(self, needs: Mapping[int, Need], laps: int = 1) -> tuple[dict[int, float], float]:
        """With their variance × cost. Each output counts alike. No laps means no LR."""

        def in_laps(j: int, variances: np.ndarray) -> np.ndarray:
            return np.where(self._is_lr(j), variances / laps if laps else np.inf, variances)

        others = {
            j: np.nan_to_num(self._variances(j), posinf=0.0)
            for j in range(len(self._nominal.parameters))
            if j not in needs
        }
        usual = sum(
            [*others.values(), *(np.minimum(x.without, x.of_differences) for x in needs.values())]
        )
        weights = np.divide(1, usual, np.zeros(len(self._outputs)), where=usual > 0)
        settled = sum(in_laps(j, variances) @ weights for j, variances in others.items())
        spent = (
            self._spent
            + (self._audit + (laps - 1) * COST_OF_A_LAP) * bool(laps)
            + self._laps_run * COST_OF_A_LAP
        )
        own = {j: replace(need, without=in_laps(j, need.without)) for j, need in needs.items()}
        return allocated(own, weights, settled, spent)

    def _glimpsed(self) -> dict[int, Need]:
        """Pilots go from the most promising parameter on. Once several could not pay, only one
        with much of the variance is still tried."""
        optional = sorted(self._cases.keys() - self._bound, key=self._promise)
        needs = {j: self._need(j, is_rough=True) for j in sorted(self._bound)}
        laps, in_a_row = 1 if self._laps_run else self._laps()[-1], 0
        audit = self._audit + (laps - 1 + self._laps_run) * COST_OF_A_LAP
        variances = np.nan_to_num([self._variances(j) for j in optional], posinf=0.0)
        for j, own in zip(optional, variances, strict=True):
            totals = variances.sum(axis=0)
            share = np.divide(own, totals, np.zeros(len(own)), where=totals > 0).mean()
            if in_a_row >= _MOST_IN_VAIN and share * len(optional) < _MUCH:
                continue
            needs[j] = need = self._need(j, is_rough=True)
            need = replace(
                need, without=np.where(self._is_lr(j), need.without / laps, need.without)
            )
            pays = could_pay(need, self._spent, audit, len(optional), len(self._bound))
            in_a_row = 0 if pays else in_a_row + 1
        return needs

    def _promise(self, j: int) -> float:
        """Differences are seldom much less noisy than IPA, valid or not."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = self._of_ipa(j) / self._variances(j)
        return float(np.nan_to_num(ratios, nan=1.0, posinf=1.0).mean())

    def _of_ipa(self, j: int) -> np.ndarray:
        """Variances, as below. They are zero where it has a score, which differences lack."""
        variances = np.zeros(len(self._outputs))
        for at, recorded in enumerate(self._nominal.outputs[name] for name in self._outputs):
            if not recorded.is_scored(PATHWISE, j):
                stderr = rough_stderr(recorded.mean(PATHWISE).errors[:, 1 + j])
                variances[at] = (stderr * self._nominal.model.scales[j]) ** 2
        return variances

    def _variances(self, j: int) -> np.ndarray:
        """Of the gradients that the run itself gives, times the parameter."""
        variances = np.full(len(self._outputs), np.inf)
        for at, name in enumerate(self._outputs):
            estimator, choice = self._serving[Case(name, j, self._purpose)]
            if mean := estimator.mean(name):
                allowed = (
                    np.hypot(choice.unexplained, choice.unmet) * self._nominal.outputs[name].stderr
                )
                parts = rough_stderr(mean.errors[:, 1 + j]), mean.bias[1 + j], allowed
                variances[at] = np.square(np.multiply(parts, self._nominal.model.scales[j])).sum()
        return np.nan_to_num(variances, nan=np.inf, posinf=np.inf)

    def _need(self, j: int, is_rough: bool) -> Need:
        slopes = self._differences.forecast(self._cases[j], is_rough)
        without, scale = self._variances(j), self._nominal.model.scales[j]
        of_ipa, self._sizes[j] = self._of_ipa(j), np.zeros(len(self._outputs))
        variances, is_known = np.full(len(without), np.inf), True
        for at, name in enumerate(self._outputs):
            if name in slopes and _is_measured(slopes[name]):
                stderr = max(slopes[name].stderr, _LEAST_ERROR * abs(slopes[name].value))
                self._sizes[j][at] = np.hypot(slopes[name].value, stderr) * scale
                # A pilot may meet none of the rare jumps that the audit has proven.
                of_jumps = _PER_JUMP * self._nominal.audit.shift(Case(name, j, self._purpose))
                variances[at] = (
                    _OPTIMISM * _steadied((stderr * scale) ** 2, of_ipa[at]) + of_jumps**2
                )
            elif np.isinf(without[at]):
                without[at], is_known = 0.0, False
        if not is_known or self._nominal.plan.steady:
            return Need(without, variances, is_optional=j not in self._bound)
        return Need(without, variances, self._least_share, SHARES.max(), j not in self._bound)

    @property
    def _least_share(self) -> float:
        nominal = self._nominal
        errors = (nominal.outputs[name].value.errors[:, 0] for name in self._outputs)
        deciding = min((deciding_units(each) for each in errors if each.any()), default=1.0)
        least = max(
            _FEWEST_REPLICATIONS / len(nominal.plan.replications), _FEWEST_DECIDING / deciding
        )
        return min(least, 1.0)


def _steadied(of_pilot: float, of_ipa: float) -> float:
    """A pilot's variance is often out by a factor of three. On nearly smooth paths, IPA helps."""
    if not of_ipa / _NEARLY_SMOOTH < of_pilot < of_ipa * _NEARLY_SMOOTH:
        return of_pilot
    return max(of_ipa, np.sqrt(of_pilot * of_ipa))


def _is_measured(slope: Measure) -> bool:
    least = min(FEW_EVENTS, len(slope.errors) / _UNITS_AN_EVENT)
    is_known = is_exact(slope.value, slope.errors) or deciding_units(slope.errors) >= least
    return len(slope.errors) >= FEWEST_UNITS and is_known
