"""Where further runs pay: scores, finite differences or both, and with how many replications.

Costs are counted in untagged runs and not timed, so that a seed always gives the same result.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from desgrad._analysis.allocation import COST_OF_A_LAP, MOST_LAPS, Need, allocated, could_pay
from desgrad._choosing.noise import Noise, Serving
from desgrad._estimators.differences import Differences
from desgrad._estimators.nominal import Case
from desgrad._estimators.score import Score
from desgrad._tags.rows import PATHWISE

# Without replays there is no fixed cost to spread, and a user who asked for so many replications
# should wait for further runs only where they are several times better.
_COST_OF_THE_RUN, _COST_UNAUDITED, _COST_OF_AN_AUDIT = 3.0, 0.2, 1.8
# Laps go up to so many replications in all, and only if each has so many events.
_ENOUGH_REPLICATIONS, _FEWEST_EVENTS = 800, 200
_MOST_CELLS = 50_000_000  # numbers in all the laps, which take some hundreds of megabytes
_MOST_IN_VAIN = 3  # pilots in a row; one alone is too noisy to give up on
_MUCH = 1.5  # times an equal share of the variance


class Spending:
    """For one assignment of estimators to cases."""

    def __init__(self, differences: Differences, serving: Serving) -> None:
        self._nominal = nominal = differences.nominal
        self._serving, self._noise = serving, Noise(differences, serving)
        means = [case for case in serving if case.purpose == nominal.study.purposes[0]]
        methods = {serving[case][0].name for case in means}
        findings = (nominal.audit.finding(PATHWISE, case) for case in means)
        # A model that never jumps gets all from its one run.
        is_smooth = methods == {"ipa"} and all(x is None or x.mean_is_safe for x in findings)
        welcome = [x for x in serving if not is_smooth and serving[x][0].welcomes_help(x)]
        if welcome and nominal.study.engine.is_quick and self._noise.is_slight():
            welcome = []  # more replications are then the user's to ask for, and take no time
        self._bound: dict[int, list[Case]] = defaultdict(list)  # they have nothing but differences
        for case in (each for each in serving if serving[each][0] is differences):
            self._bound[case.parameter].append(case)
        self._cases = {j: list(cases) for j, cases in self._bound.items()}
        self._cases |= {
            x.parameter: [] for x in set(welcome) & set(means) if x.parameter not in self._bound
        }
        self.open_cases = [case for case in welcome if case.parameter in self._cases]
        for case in self.open_cases:
            self._cases[case.parameter].append(case)
        self._audit = _COST_OF_AN_AUDIT * nominal.audit.is_a_sample * (Score.name in methods)
        self._spent = _COST_OF_THE_RUN if nominal.audit.is_a_sample else _COST_UNAUDITED
        self._spent += (nominal.laps - 1) * COST_OF_A_LAP

    def shares(self) -> dict[int, float]:
        """Of the run's replications, for the differences in each parameter."""
        at_least = dict.fromkeys(self._bound, 1.0)
        if not self._optional and (len(self._bound) < 2 or self._noise.least_share == 1):
            return at_least
        wanted = [j for j, share in self._best(self._glimpsed())[0].items() if share]
        needs = {j: self._need(j, is_rough=False) for j in wanted}  # a step may be far smaller
        return at_least | {j: x for j, x in self._best(self._noise.evened(needs))[0].items() if x}

    def laps(self) -> int:
        """How many times its replications the run should have, for LR and for any IPA beside it."""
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

    @property
    def _optional(self) -> list[int]:
        return sorted(self._cases.keys() - self._bound.keys())

    def _need(self, j: int, is_rough: bool) -> Need:
        return self._noise.need(self._cases[j], self._bound.get(j, ()), is_rough)

    def _laps(self) -> range:
        """Further ones spread the audit's cost, and steady the fit of a value function. They take
        no more time than differences would."""
        recording, count = self._nominal.recording, len(self._nominal.plan.replications)
        served = len(self._nominal.parameters) - len(self._bound)
        is_long = recording.snapshots and recording.events >= _FEWEST_EVENTS * count
        if self._nominal.laps > 1 or recording.plan.steady or not (self._audit and is_long):
            return range(1, 2)
        most = min(MOST_LAPS, _ENOUGH_REPLICATIONS // count, 1 + int(2 * served / COST_OF_A_LAP))
        cells = sum(map(len, recording.records.values())) * (3 + 4 * len(self._nominal.parameters))
        return range(1, max(min(most, _MOST_CELLS // cells), 1) + 1)

    def _is_lr(self, j: int) -> np.ndarray:
        """By output."""
        return np.array([isinstance(self._serving[x][0], Score) for x in self._noise.cases(j)])

    def _in_laps(self, j: int, variances: np.ndarray, laps: int) -> np.ndarray:
        """No laps means no LR."""
        return variances / laps if laps else np.where(self._is_lr(j), np.inf, variances)

    def _cost_of_lr(self, laps: int) -> float:
        return self._audit + (laps - 1) * COST_OF_A_LAP if laps else 0.0

    def _best(self, needs: Mapping[int, Need], laps: int = 1) -> tuple[dict[int, float], float]:
        """Shares, with their variance × cost. Each output counts alike."""
        rest = (j for j in range(len(self._nominal.parameters)) if j not in needs)
        others = {j: np.nan_to_num(self._noise.of_the_run(j), posinf=0.0) for j in rest}
        usual = sum(others.values())
        usual += sum(np.minimum(need.without, need.of_differences) for need in needs.values())
        weights = np.divide(1, usual, np.zeros(np.shape(usual)), where=usual > 0)
        settled = sum(self._in_laps(j, each, laps) @ weights for j, each in others.items())
        own = {j: replace(x, without=self._in_laps(j, x.without, laps)) for j, x in needs.items()}
        return allocated(own, weights, settled, self._spent + self._cost_of_lr(laps))

    def _glimpsed(self) -> dict[int, Need]:
        """Pilots go from the most promising parameter on. Once several could not pay, only one
        with much of the variance is still tried."""
        optional, laps, in_a_row = sorted(self._optional, key=self._promise), self._laps()[-1], 0
        needs = {j: self._need(j, is_rough=True) for j in sorted(self._bound)}
        variances = np.nan_to_num([self._noise.of_the_run(j) for j in optional], posinf=0.0)
        usual = variances.sum(axis=0) / max(len(optional), 1)
        for j, own in zip(optional, variances, strict=True):
            times_the_usual = np.divide(own, usual, np.zeros(len(own)), where=usual > 0).mean()
            if in_a_row < _MOST_IN_VAIN or times_the_usual > _MUCH:
                needs[j] = self._need(j, is_rough=True)
                need = replace(needs[j], without=self._in_laps(j, needs[j].without, laps))
                costs = self._spent, self._cost_of_lr(laps)
                pays = could_pay(need, *costs, len(optional), len(self._bound))
                in_a_row = 0 if pays else in_a_row + 1
        return needs

    def _promise(self, j: int) -> float:
        """Differences are seldom much less noisy than IPA, valid or not."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = self._noise.of_ipa(j) / self._noise.of_the_run(j)
        return float(np.nan_to_num(ratios, nan=1.0, posinf=1.0).mean())
