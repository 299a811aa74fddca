"""Finite differences: the run again, on the same random numbers, with one parameter moved."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from desgrad._analysis.blending import blended, part_of
from desgrad._analysis.cautions import Caution
from desgrad._analysis.difference import Difference
from desgrad._analysis.evidence import Evidence
from desgrad._analysis.linear import Linear
from desgrad._analysis.slopes import STEP_REMEDY, Slope, slope_of
from desgrad._analysis.statistic import MEAN
from desgrad._analysis.stencils import Measure
from desgrad._analysis.steps import FEW_EVENTS, FEWEST_UNITS, CannotMove, StepSearch, glimpse
from desgrad._errors import allowing_failure
from desgrad._estimators.estimator import Choice, Estimator, no_gradient
from desgrad._estimators.moved_runs import MovedRuns
from desgrad._estimators.nominal import Case, Nominal
from desgrad._estimators.pilots import Pilots
from desgrad._process_state import quietly
from desgrad._tags.rows import PATHWISE

_LONG = 50  # observations in a replication
_MANY_DRAWS = 200  # and events, in a replication
_LEAST_TO_BE_NAMED = 1 / 3  # of the weight, for LR; IPA keeps its name, which says that it is valid
INTERRUPTED = "it takes further runs, and the experiment was interrupted"
_RIPPLES = Caution(
    "The gradient in ",
    " is only a trend. Fixed times slide against one another or against the end of the run, so the "
    "mean can step and ripple. Sweep over the values that matter to you.",
)


class Differences(Estimator):
    name, preference = "fd", 3

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal)
        self.shares: dict[int, float] = {}  # of the run's replications, by parameter
        self.rivals: dict[Case, Estimator] = {}  # the valid estimators that it helps
        self._found: dict[Case, tuple[Difference, str]] = {}  # with the method to be named
        self._searches: dict[tuple[int, tuple[str, ...]], StepSearch] = {}

    def examine(self, cases: Sequence[Case]) -> None:
        self.nominal.audit.examine(PATHWISE, cases)

    def objection(self, case: Case) -> str | None:
        return self.nominal.audit.tie(case) if self.nominal.audit.proves_ties else None

    def when_forced(self, case: Case, objection: str) -> Choice:
        return no_gradient(objection, STEP_REMEDY)

    def prepare(self, chosen: Mapping[Case, Choice]) -> None:
        by_parameter = defaultdict(list)
        for case in chosen:
            by_parameter[case.parameter].append(case)
        for j, cases in sorted(by_parameter.items()):
            slopes, outcome = {}, INTERRUPTED
            try:
                with self.nominal.study.workers.interruptible(), quietly():
                    slopes = self._in_one(j, cases)
                    outcome = "it is not observed when the parameter moves"
            except CannotMove as error:
                outcome = f"the model fails when it moves ({error})"
            for case in cases:
                if chosen[case].helper:
                    self._help(case, chosen[case], slopes.get(case.output))
                else:
                    self._complete(case, chosen[case], slopes.get(case.output), outcome)

    def _complete(self, case: Case, choice: Choice, slope: Slope | None, otherwise: str) -> None:
        if slope and slope.kink and self.nominal.study.structure.outputs:  # as for a project's ties
            slope = Slope(None, f"it has a kink at this very value, where {slope.kink}")
        if slope is None or slope.difference is None:
            refusal = (
                no_gradient(otherwise) if slope is None else no_gradient(slope.note, STEP_REMEDY)
            )
            choice.method, choice.reason = refusal.method, refusal.reason
            choice.warnings += refusal.warnings
            return
        self._found[case] = self._controlled(case, slope.difference), self.name
        choice.reason += f"; {slope.note}"
        choice.unmet = self._unmet(case, slope)
        if case.parameter not in self.nominal.audit.unused:
            choice.warnings += slope.warnings
        if (found := self.nominal.audit.finding(PATHWISE, case)) and found.may_ripple:
            choice.warnings.append(_RIPPLES)

    def _help(self, case: Case, choice: Choice, slope: Slope | None) -> None:
        """Beside a valid estimator, a difference is used only if nothing is amiss with it."""
        if not (slope and slope.difference and slope.is_plain):
            choice.helper = ""
            return
        rival, weight = self.rivals[case], 0.5
        if case.output in self.nominal.judged_outputs and (mean := rival.mean(case.output)):
            own = part_of(mean, 1 + case.parameter)
            bias = np.hypot(own.bias, choice.unexplained * self.nominal.outputs[case.output].stderr)
            weight = blended(slope.difference.apply(MEAN), own._replace(bias=bias))[1]
        method = choice.method if weight >= _LEAST_TO_BE_NAMED or rival.name == "ipa" else self.name
        self._found[case] = replace(slope.difference, has_rival=True), method
        choice.reason += f"; {rival.name.upper()} is combined with finite differences, {slope.note}"
        choice.unmet = math.hypot(weight * choice.unmet, (1 - weight) * self._unmet(case, slope))

    def _unmet(self, case: Case, slope: Slope) -> float:
        assert slope.fit is not None
        one_jump = self._shift(case) / (2 * abs(slope.fit.stencil.step))
        errors = slope.fit.slope.errors
        if not self.nominal.plan.steady:
            errors = errors[: self._count(case.parameter)]
        # Events weigh alike in a difference, as they do not with a score, so few are enough.
        return self.nominal.unmet(case, errors, one_jump, FEW_EVENTS)

    def _controlled(self, case: Case, difference: Difference) -> Difference:
        """IPA on all the replications makes up for some that the difference did without."""
        if difference.replications and not self._pilots.sharing and case.output in self._pathwise:
            errors = self._pathwise[case.output].errors[:, 1 + case.parameter]
            return replace(difference, control=errors.copy())
        return difference

    def estimate(self, evidence: Evidence, output: str, purpose: str) -> Evidence:
        differences, methods = dict(evidence.differences), list(evidence.methods)
        for j, name in enumerate(evidence.parameters):
            if found := self._found.get(Case(output, j, purpose)):
                differences[name], methods[j] = found
        return replace(evidence, differences=differences, methods=methods)

    def _count(self, j: int) -> int:
        return round(self.shares.get(j, 1) * len(self.nominal.plan.replications))

    def _shift(self, case: Case) -> float:
        return self.nominal.audit.shift(case) / (self.shares.get(case.parameter) or 1)

    def _in_one(self, j: int, cases: Sequence[Case]) -> dict[str, Slope]:
        search, count = self._search(cases), self._count(j)
        replications, recording = len(self.nominal.plan.replications), self.nominal.recording
        # In long replications a wider step costs much, and one jump is seldom rare.
        is_long = recording.observations > _LONG * replications
        if self.nominal.plan.steady or not is_long:
            search.shifts = {case.output: self._shift(case) for case in cases}
        if min(recording.draws.total(), recording.events) > _MANY_DRAWS * replications:
            search.totals = [x for x, own in recording.records.items() if len(own) <= replications]
        search.drifts = {
            name: Measure(x.estimates[1 + j], x.errors[:, 1 + j])
            for name, x in self._pathwise.items()
            if name in search.outputs and not self.nominal.outputs[name].forgets_its_start
        }
        sizings = search.sizings(*self._runs.of(j, count, search.outputs))
        slopes = {name: slope_of(each) for name, each in sizings.items()}
        for slope in slopes.values():
            if slope.difference and count != replications:
                slope.note += f"; {count:,} replications"
            if slope.difference and count < replications:
                slope.difference = replace(slope.difference, replications=count)
            if slope.difference and self._pilots.sharing:
                slope.note += "; each line that draws has random numbers of its own"
        self._searches.pop((j, tuple(search.outputs)))
        return slopes

    def forecast(self, cases: Sequence[Case], is_rough: bool) -> dict[str, Measure]:
        """For some cases of one parameter, slopes with about the errors of a whole run. A rough
        forecast does not wait for the choice of a step."""
        self.nominal.study.workers.require_uninterrupted()
        j = cases[0].parameter
        if any(map(self.nominal.audit.tie, cases)):
            return {}
        found = glimpse(float(self.nominal.model.values[j]), *self._pilots.of(j, is_for_noise=True))
        if not is_rough:
            with contextlib.suppress(CannotMove):
                closer = self._search(cases).forecast().items()
                found |= {name: x for name, x in closer if len(x.errors) >= FEWEST_UNITS}
        return {case.output: found[case.output] for case in cases if case.output in found}

    def _search(self, cases: Sequence[Case]) -> StepSearch:
        """For some cases of one parameter."""
        study, j = self.nominal.study, cases[0].parameter
        study.workers.require_uninterrupted()
        outputs = tuple(
            name for name in self.nominal.outputs if any(x.output == name for x in cases)
        )
        if (j, outputs) not in self._searches:
            is_tie = any(map(self.nominal.audit.tie, cases))
            pilot, times_longer = self._pilots.of(j)
            self._searches[j, outputs] = StepSearch(
                float(study.model.values[j]),
                pilot,
                outputs,
                times_longer,
                is_tie or (None if not study.structure.outputs and self._pilots.may_tie else False),
            )
        return self._searches[j, outputs]

    @cached_property
    def _runs(self) -> MovedRuns:
        return MovedRuns(self.nominal, self._pilots)

    @cached_property
    def _pilots(self) -> Pilots:
        return Pilots(self.nominal)

    @cached_property
    def _pathwise(self) -> dict[str, Linear]:
        """IPA for each mean, valid or not. A long run averages any ripple away."""
        tagged, study = self.nominal, self.nominal.study
        if tagged.plan.steady or not tagged.audit.is_a_sample:
            return {}
        if study.method == self.name:
            with allowing_failure():  # a model may need plain floats
                recording = replace(study, plan=tagged.plan).record([PATHWISE], "tagging")
                tagged = Nominal(study, recording)
            if tagged is self.nominal:
                return {}
        found = {name: each.mean(PATHWISE) for name, each in tagged.outputs.items()}
        return {name: x for name, x in found.items() if np.isfinite(x.errors).all()}
