"""Finite differences: the run again, on the same random numbers, with one parameter moved."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from desgrad._analysis.evidence import NO_GRADIENT, Difference, Evidence
from desgrad._analysis.stencils import PILOT_SHARE, CannotMove, Samples, differences_at
from desgrad._engines.study import Study
from desgrad._estimators.estimator import Choice, Estimator, no_gradient
from desgrad._estimators.nominal import Case, Nominal
from desgrad._estimators.recorded import RecordedOutput
from desgrad._process_state import quietly
from desgrad._simulation.recording import pilot_plan
from desgrad._tags.sweep import PATHWISE

INTERRUPTED = "it takes further runs, and the experiment was interrupted"


class Differences(Estimator):
    name, preference = "fd", 3

    def examine(self, cases: Sequence[Case]) -> None:
        self.nominal.audit.examine(PATHWISE, cases)

    def objection(self, case: Case) -> str | None:
        return self.nominal.audit.kink(case)

    def when_forced(self, case: Case, objection: str) -> Choice:
        remedy = (
            "Take it out of params and compare runs at different values, or move it off the tie."
        )
        return no_gradient(self.nominal.parameters[case.parameter], objection, remedy)

    def prepare(self, chosen: Mapping[Case, Choice]) -> None:
        self._found: dict[str, dict[str, Difference]] = {}  # by parameter and output
        by_parameter = defaultdict(list)
        for case in chosen:
            by_parameter[case.parameter].append(case)
        for j, cases in sorted(by_parameter.items()):
            name, outcome = self.nominal.parameters[j], INTERRUPTED
            try:
                with self.nominal.study.workers.interruptible(), quietly():
                    step, self._found[name] = self._in_one(j, {case.output for case in cases})
                    outcome = f"it is not observed when {name!r} moves"
            except CannotMove as error:
                outcome = f"the model fails when it moves ({error})"
            for case in cases:
                if case.output in self._found.get(name, ()):
                    chosen[case].reason += f"; {step}"
                else:
                    chosen[case].method = NO_GRADIENT
                    chosen[case].warnings += no_gradient(name, outcome).warnings

    def estimate(self, evidence: Evidence, output: str, purpose: str) -> Evidence:
        pairs = zip(evidence.parameters, evidence.methods, strict=True)
        own = {name: self._found[name][output] for name, method in pairs if method == self.name}
        return replace(evidence, differences=evidence.differences | own)

    def _in_one(self, j: int, wanted: set[str]) -> tuple[str, dict[str, Difference]]:
        study, recording, plan = self.nominal.study, self.nominal.recording, self.nominal.plan
        study.workers.require_uninterrupted()
        counts = recording.counted or not all(each.is_level for each in recording.records.values())
        if plan.steady and (counts or plan.until is None):
            # Equal counts keep each customer on the same random numbers to the end of the run.
            plan = replace(plan, observations=recording.observations, until=None)
        short = replace(study, plan=pilot_plan(recording, PILOT_SHARE), warmup=None)
        pilot = Nominal(short, short.record(()))
        in_pilot, in_run = (
            [x for x in own.outputs.values() if x.name in wanted] for own in (pilot, self.nominal)
        )
        pilot_replay = partial(_replay, short, in_pilot, None, j)
        replay = partial(
            _replay, replace(study, plan=plan), in_run, f"moving {study.model.names[j]}", j
        )
        times_longer = recording.work / max(pilot.recording.work, 1)
        stencil, found = differences_at(
            float(study.model.values[j]), pilot_replay, replay, times_longer
        )
        return stencil.describe(), found


def _replay(
    study: Study, outputs: Sequence[RecordedOutput], label: str | None, j: int, value: float
) -> Samples:
    moved = replace(study, model=study.model.with_value(j, value)).record((), label)
    samples = {each.name: each.replayed(moved) for each in outputs}
    return {name: sample for name, sample in samples.items() if sample is not None}
