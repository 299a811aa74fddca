"""What the estimators that replay single draws have in common."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.phantoms import Phantoms, with_phantoms
from desgrad._analysis.sample import Sample
from desgrad._analysis.summarised import SummarisedEvidence
from desgrad._engines.findings import Finding
from desgrad._estimators.entries import Steps
from desgrad._estimators.estimator import Estimator
from desgrad._estimators.nominal import Case
from desgrad._random.uniforms import uniforms
from desgrad._simulation.recording import Plan, Recording
from desgrad._tags.rows import LANES

Weighted = tuple[Recording, Mapping[int, Any]]  # a replay, and each replication's row of weights


class ByDraw(Estimator):
    lanes, replays_draws = LANES, True
    _examined: tuple[int, ...] = ()

    def finding(self, lane: int, case: Case) -> Finding | None:
        if lane not in self._examined:
            self.nominal.audit.examine(lane, self.nominal.cases())
            self._examined += (lane,)
        return self.nominal.audit.finding(lane, case)

    def findings(self, lane: int, output: str) -> dict[int, Finding]:
        found = {case.parameter: self.finding(lane, case) for case in self.nominal.cases([output])}
        return {j: each for j, each in found.items() if each is not None}

    def explained(
        self, evidence: Evidence, sample: Sample, reason: str, method: str = ""
    ) -> Evidence:
        """With this sample, and this reason for the gradients that are its own."""
        methods, reasons = list(evidence.methods), list(evidence.reasons)
        for j in (j for j, each in enumerate(evidence.methods) if each == self.name):
            methods[j], reasons[j] = method or self.name, reason
        return replace(evidence, sample=sample, methods=methods, reasons=reasons)

    def with_replays(
        self, evidence: Evidence, output: str, replays: Iterable[Weighted]
    ) -> Evidence:
        """With the outcomes of these replays as phantoms."""
        count, first, phantoms = len(evidence.parameters), self.nominal.plan.replications.start, []
        for replay, weights in replays:
            if output in replay.records:
                steps = Steps.of(replay.record(output), steady=False)
                rows = [weights.get(unit, np.zeros(count)) for unit in steps.units.tolist()]
                lengths = 1.0 if steps.weights is None else steps.weights[:, None]
                mass = np.reshape(rows, (-1, count)) * lengths
                phantoms.append(Phantoms(steps.units - first, steps.values, mass))
        sample, values = with_phantoms(evidence.sample, phantoms), evidence.sample.values
        return evidence.recast(SummarisedEvidence, sample=sample, values=values, rounding=1e-7)


def spare_uniforms(plan: Plan, replication: int) -> Callable[[], float]:
    """Randomness that is independent of the model's."""
    return uniforms(plan.seed, replication, " replays", Counter())
