"""The run at the given parameters, from which every estimator starts, and its audit."""

import itertools
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from desgrad._analysis.evidence import Evidence
from desgrad._engines.findings import Fault, Finding
from desgrad._engines.study import Study
from desgrad._engines.workers import Result
from desgrad._estimators.recorded import RecordedOutput
from desgrad._process_state import quietly
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan, Recording
from desgrad._tags.sweep import PATHWISE

_BLOCK = 500  # replications; fixed, so that no result depends on the number of workers


class Case(NamedTuple):
    """One gradient to be estimated."""

    output: str
    parameter: int
    purpose: str


class Audit:
    """Finds out what the tags of a lane get wrong. This one, for `check=False`, finds nothing."""

    verdict = "not checked"  # the reason given for IPA when nothing is found
    is_a_sample = False  # it can miss what the whole run shows
    warnings: Sequence[str] = ()

    def covers(self, longer: Recording) -> bool:
        return True

    def examine(self, lane: int, cases: Collection[Case]) -> None: ...

    def finding(self, lane: int, case: Case) -> Finding | None:
        return None

    def kink(self, case: Case) -> str | None:
        """Why there is no gradient by any method."""
        found = self.finding(PATHWISE, case)
        return found.reason if found and found.fault is Fault.NOT_DIFFERENTIABLE else None


class Nominal:
    def __init__(self, study: Study, recording: Recording) -> None:
        self.study, self.recording, self.audit = study, recording, Audit()
        self.model, self.plan, self.parameters = study.model, recording.plan, study.model.names
        names = [x for x in study.structure.outputs or recording.records if x in recording.records]
        every = (RecordedOutput(recording, x, len(self.parameters), study.warmup) for x in names)
        self.outputs = {each.name: each for each in every if each.is_usable()}

    def cases(self, outputs: Collection[str] | None = None) -> list[Case]:
        every = outputs or self.outputs, range(len(self.parameters)), self.study.purposes
        return [Case(*each) for each in itertools.product(*every)]

    def evidence(self, output: str, methods: list[str], reasons: list[str]) -> Evidence:
        """An output's values, with a gradient of zero for each of `methods` to add to."""
        recorded, steady = self.outputs[output], self.plan.steady
        return Evidence(
            recorded.base if methods else recorded.base.without_gradients(),
            self.parameters[: len(methods)],
            methods,
            reasons,
            has_trend=recorded.has_trend,
            warnings=(*recorded.warnings, *self.audit.warnings),
            size=len(recorded.steps.values) if steady else len(self.plan.replications),
            size_unit="observations" if steady else "replications",
            has_end_effect=steady and self.recording.is_of_queues,
        )

    def short_plan(self, count: int) -> Plan:
        """The first replications or observations."""
        if self.plan.steady:
            return replace(self.plan, observations=count, until=None)
        return replace(self.plan, replications=self.plan.replications[:count])

    def in_blocks(self, work: Callable[[Model, Plan], Result]) -> list[Result]:
        """Replays of the whole plan, shared among the workers."""
        return self.study.workers.map(partial(_quiet, work, self.model), self.plan.shares(_BLOCK))


@quietly()
def _quiet(work: Callable[[Model, Plan], Result], model: Model, plan: Plan) -> Result:
    return work(model, plan)
