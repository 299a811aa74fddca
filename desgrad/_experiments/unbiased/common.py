"""The ordinary run that each of these estimators starts from, and the replays that follow it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.sample import Sample
from desgrad._analysis.signed import Phantoms, with_phantoms
from desgrad._analysis.summarised import SummarisedEvidence
from desgrad._checking.findings import Finding
from desgrad._checking.pilot import Pilot
from desgrad._errors import InputError
from desgrad._estimators.samples import Steps
from desgrad._experiments.analysis import Analysis
from desgrad._experiments.execute import execute, require_complete
from desgrad._experiments.selection import NO_GRADIENT
from desgrad._experiments.study import Study
from desgrad._process_state import quietly
from desgrad._random.uniforms import uniforms
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan, Recording
from desgrad._tags.sweep import LANES

Result = TypeVar("Result")
Kind = TypeVar("Kind", bound=Evidence)
_IN_A_BLOCK = 500


class Nominal:
    def __init__(self, study: Study) -> None:
        self.study, self.model, self.parameters = study, study.model, study.model.names
        recording = execute(self.model, study.plan, LANES, None, study.jobs, "simulating")
        require_complete(recording)
        self.recording, self.plan = recording, recording.plan
        self.tags = Analysis(study).tags(recording, study.warmup)
        if not self.tags:
            raise InputError("The run has too few observations to analyse. Run for longer.")
        discrete = {name for name, tags in self.tags.items() if tags.is_discrete}
        self._pilot = Pilot(self.model, recording, discrete, seek_jumps=True)
        self._findings: dict[int, dict[int, dict[str, Finding]]] = {}

    def findings(self, lane: int, output: str) -> dict[str, Finding]:
        """By parameter, what the pilot has against a lane."""
        if lane not in self._findings:
            columns = list(range(len(self.parameters)))
            self._findings[lane] = (
                self._pilot.examine(lane, columns, list(self.tags)) if columns else {}
            )
        found = self._findings[lane]
        return {self.parameters[j]: own[output] for j, own in found.items() if output in own}

    def sample(self, output: str, lane: int) -> Sample:
        return self.tags[output].sample(np.full(len(self.parameters), lane))

    def short_plan(self, count: int) -> Plan:
        if self.plan.steady:
            return replace(self.plan, observations=count, until=None)
        return replace(self.plan, replications=self.plan.replications[:count])

    def in_blocks(self, work: Callable[[Model, Plan], Result]) -> list[Result]:
        wanted = self.plan.replications
        blocks = [wanted[at : at + _IN_A_BLOCK] for at in range(0, len(wanted), _IN_A_BLOCK)]
        plans = [replace(self.plan, replications=block) for block in blocks]
        return self.study.map(partial(_quiet, work, self.model), plans)

    def evidence(
        self,
        output: str,
        sample: Sample,
        reason: str,
        objections: Mapping[str, str],
        method: str | None = None,
    ) -> Evidence:
        tags, method = self.tags[output], method or self.study.method
        warnings = [
            f"There is no {method.upper()} gradient in {name!r}: {why}. Use method='auto'."
            for name, why in objections.items()
        ]
        return Evidence(
            sample,
            self.parameters,
            [NO_GRADIENT if name in objections else method for name in self.parameters],
            [objections.get(name, reason) for name in self.parameters],
            undefined=frozenset(objections),
            has_trend=tags.has_trend,
            warnings=(*tags.warnings, *self._pilot.warnings, *warnings),
            size=len(tags.steps.values) if self.plan.steady else len(self.plan.replications),
            size_unit="observations" if self.plan.steady else "replications",
        )

    def phantoms(self, output: str, replay: Recording, weights: Mapping[int, Any]) -> Phantoms:
        """A replay's outcomes, each with its replication's row of weights."""
        count = len(self.parameters)
        if output not in replay.records:
            return Phantoms(np.zeros(0, int), np.zeros(0), np.zeros((0, count)))
        steps = Steps.of(replay.record(output), steady=False)
        mass = np.array([weights.get(unit, np.zeros(count)) for unit in steps.units.tolist()])
        mass = mass.reshape(-1, count) * (1.0 if steps.weights is None else steps.weights[:, None])
        return Phantoms(steps.units - self.plan.replications.start, steps.values, mass)


def haunted(evidence: Evidence, phantoms: Sequence[Phantoms]) -> Evidence:
    values = evidence.sample.values
    sample = with_phantoms(evidence.sample, phantoms)
    return recast(
        replace(evidence, sample=sample), SummarisedEvidence, values=lambda: values, rounding=1e-7
    )


def recast(evidence: Evidence, kind: type[Kind], **more: Any) -> Kind:
    return kind(**{each.name: getattr(evidence, each.name) for each in fields(Evidence)}, **more)


def spare_uniforms(plan: Plan, replication: int) -> Callable[[], float]:
    """Randomness that is independent of the model's."""
    return uniforms(plan.seed, replication, " replays", Counter())


def require_replications(study: Study, method: str) -> None:
    if study.plan.steady:
        raise InputError(
            f"{method} replays replications, and a steady-state run has none. Use replicate(), "
            "with one regenerative cycle to a replication if the long-run mean is wanted."
        )


def _quiet(work: Callable[[Model, Plan], Result], model: Model, plan: Plan) -> Result:
    with quietly():
        return work(model, plan)
