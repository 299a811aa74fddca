"""Finite differences: the run again, on the same random numbers, with one parameter moved."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from desgrad._analysis.evidence import Difference, Evidence
from desgrad._analysis.linear import Linear
from desgrad._analysis.slopes import STEP_REMEDY, Slope, slope_of
from desgrad._analysis.statistic import MEAN
from desgrad._analysis.stencils import Measure, Samples
from desgrad._analysis.steps import FEW_EVENTS, PILOT_SHARE, CannotMove, StepSearch
from desgrad._engines.study import Study
from desgrad._errors import ModelError, WorkerDied
from desgrad._estimators.estimator import Choice, Estimator, no_gradient
from desgrad._estimators.nominal import Case, Nominal
from desgrad._process_state import quietly
from desgrad._simulation.recording import pilot_plan
from desgrad._tags.rows import PATHWISE

INTERRUPTED = "it takes further runs, and the experiment was interrupted"
_MOST_TIMES_THE_WORK = 10  # of the pilot; a step that takes more is too wide to be tried further


class Differences(Estimator):
    name, preference = "fd", 3

    def examine(self, cases: Sequence[Case]) -> None:
        self.nominal.audit.examine(PATHWISE, cases)

    def objection(self, case: Case) -> str | None:
        """A tie that replays found is sized by the differences themselves."""
        return None if self.nominal.audit.is_a_sample else self.nominal.audit.tie(case)

    def when_forced(self, case: Case, objection: str) -> Choice:
        return no_gradient(objection, STEP_REMEDY)

    def prepare(self, chosen: Mapping[Case, Choice]) -> None:
        self._found: dict[tuple[str, str], Difference] = {}  # by output and parameter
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
        self._found[case.output, self.nominal.parameters[case.parameter]] = slope.difference
        choice.reason += f"; {slope.note}"
        if slope.fit is not None:
            one_jump = self.nominal.audit.shift(case) / (2 * abs(slope.fit.stencil.step))
            # Events weigh alike in a difference, as they do not with a score, so few are enough.
            errors = slope.fit.slope.errors
            choice.unmet = self.nominal.unmet(case.output, errors, one_jump, FEW_EVENTS)
        if case.parameter not in self.nominal.audit.unused:
            choice.warnings += slope.warnings

    def estimate(self, evidence: Evidence, output: str, purpose: str) -> Evidence:
        pairs = zip(evidence.parameters, evidence.methods, strict=True)
        own = {name: self._found[output, name] for name, method in pairs if method == self.name}
        return replace(evidence, differences=evidence.differences | own)

    def _in_one(self, j: int, cases: Sequence[Case]) -> dict[str, Slope]:
        study, recording, plan = self.nominal.study, self.nominal.recording, self.nominal.plan
        study.workers.require_uninterrupted()
        counts = recording.counted or not all(each.is_level for each in recording.records.values())
        if plan.steady and (counts or plan.until is None):
            # Equal counts keep each customer on the same random numbers to the end of the run.
            plan = replace(plan, observations=recording.observations, until=None)
        wanted, label = (
            list(dict.fromkeys(x.output for x in cases)),
            f"moving {study.model.names[j]}",
        )
        search = StepSearch(
            float(study.model.values[j]),
            partial(_replay, self._pilot.study, self._pilot, list(self._pilot.outputs), None, j),
            partial(_replay, replace(study, plan=plan), self.nominal, wanted, label, j),
            recording.work / max(self._pilot.recording.work, 1),
            any(map(self.nominal.audit.tie, cases)) or (False if study.structure.outputs else None),
            {
                name: Measure(x.estimates[1 + j], x.errors[:, 1 + j])
                for name, x in self._pathwise.items()
            },
            {case.output: self.nominal.audit.shift(case) for case in cases},
        )
        return {name: slope_of(each) for name, each in search.sizings(wanted).items()}

    @cached_property
    def _pilot(self) -> Nominal:
        """On random numbers of its own."""
        plan = pilot_plan(self.nominal.recording, PILOT_SHARE)
        short = replace(self.nominal.study, plan=plan, warmup=None)
        return Nominal(short, short.record(()))

    @cached_property
    def _pathwise(self) -> dict[str, Linear]:
        """IPA for each mean, valid or not. A long run averages any ripple away."""
        tagged, study = self.nominal, self.nominal.study
        if tagged.plan.steady or not tagged.audit.is_a_sample:
            return {}
        if study.method == self.name:
            try:
                tagged = Nominal(
                    study, replace(study, plan=tagged.plan).record([PATHWISE], "tagging")
                )
            except WorkerDied:
                raise
            except Exception:  # a model may need plain floats
                return {}
        with np.errstate(invalid="ignore", over="ignore"):
            found = {name: MEAN(x.sample(PATHWISE)) for name, x in tagged.outputs.items()}
        return {name: x for name, x in found.items() if np.isfinite(x.errors).all()}


def _replay(
    study: Study, nominal: Nominal, names: Sequence[str], label: str | None, j: int, value: float
) -> Samples:
    outputs = [nominal.outputs[name] for name in names if name in nominal.outputs]
    if value == study.model.values[j]:
        return {each.name: each.base for each in outputs}
    moved = replace(study, model=study.model.with_value(j, value)).record((), label)
    if label is None and moved.work > _MOST_TIMES_THE_WORK * nominal.recording.work:
        raise ModelError("it runs for far longer")
    samples = {each.name: each.replayed(moved) for each in outputs}
    return {name: sample for name, sample in samples.items() if sample is not None}
