"""The run at the given parameters, from which every estimator starts, and its audit."""

import itertools
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from desgrad._analysis.evidence import NO_GRADIENT, Evidence
from desgrad._analysis.rarity import unmet_noise
from desgrad._analysis.run import is_of_a_part
from desgrad._analysis.statistic import FOR_MEAN
from desgrad._engines.findings import Fault, Finding
from desgrad._engines.study import Study
from desgrad._engines.workers import Result
from desgrad._errors import allowing_failure
from desgrad._estimators.recorded import RecordedOutput
from desgrad._estimators.slicing import Slicing
from desgrad._process_state import quietly
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan, Recording
from desgrad._tags.rows import LANES, LIKELIHOOD, PATHWISE

_MOST_JUDGED = 8  # outputs; each takes a fit of its own
_BLOCK = 500  # replications; fixed, so that no result depends on the number of workers


class Case(NamedTuple):
    """One gradient to be estimated."""

    output: str
    parameter: int
    purpose: str


class Audit:
    """Finds out what the tags of a lane get wrong. This one, for `check=False`, finds nothing."""

    is_a_sample = False  # it can miss what the whole run shows
    proves_ties = True  # that it finds to matter; or else finite differences must size them
    warnings: Sequence[str] = ()
    unused: Collection[int] = ()  # parameters that the model is proven never to have used

    def covers(self, longer: Recording) -> bool:
        return True

    def examine(self, lane: int, cases: Collection[Case]) -> None: ...

    def finding(self, lane: int, case: Case) -> Finding | None:
        return None

    def unexplained(self, lane: int, case: Case) -> float:
        """The bias that is not ruled out, as in `Evidence.allowances`."""
        return 0.0

    def verdict(self, lane: int, case: Case) -> str:
        """What was checked, for an estimator that has passed."""
        return "not checked" * (lane == PATHWISE)

    def shift(self, case: Case) -> float:
        """How far one jump that is proven to move with the parameter shifts the output's mean."""
        found = self.finding(PATHWISE, case._replace(purpose=FOR_MEAN))
        return found.shift if found else 0.0

    def tie(self, case: Case) -> str | None:
        """A step or a kink at the parameter's very value, which only differences can size."""
        found = self.finding(PATHWISE, case)
        return found.reason if found and found.fault is Fault.NOT_DIFFERENTIABLE else None


class Nominal:
    def __init__(self, study: Study, recording: Recording) -> None:
        self.study, self.recording, self.audit = study, recording, Audit()
        self.model, self.plan = study.model, recording.plan
        self.parameters = [] if study.method == NO_GRADIENT else study.model.names
        names = [x for x in study.structure.outputs or recording.records if x in recording.records]
        count, slicing = len(self.parameters), Slicing(recording, len(self.parameters))
        every = (RecordedOutput(recording, name, count, study.warmup, slicing) for name in names)
        self.outputs = {
            each.name: each for each in every if each.has_at_least(study.fewest_entries)
        }
        self.laps = 1  # how many times the run's replications `fullest` has
        self._further: Nominal | None = None

    @property
    def fullest(self) -> "Nominal":
        """The run with any further replications, which serve only its gradients."""
        return self._further or self

    def run_further(self, laps: int) -> None:
        """Have so many times the run's replications. An error in one leaves the run's own."""
        parts = [self.recording]
        with allowing_failure():
            for lap in range(1, laps):
                more = replace(self.study, plan=self.plan.in_lap(lap)).record(LANES, "scoring")
                parts.append(more.renumbered(parts[-1].plan.replications.stop))
        if len(parts) < laps:
            return
        further = Nominal(self.study, Recording.join(self.plan, parts))
        if further.recording.missing_scores == self.recording.missing_scores:
            self.laps, self._further = laps, further

    @cached_property
    def without_tags(self) -> list[int]:
        """The parameters on which no recorded derivative or score depends."""
        records = self.recording.records.values()
        tags = (each for x in records for each in (x.slopes, x.scores, x.time_slopes))
        return self._absent_from(columns for each in tags for columns in each.values())

    @cached_property
    def without_scores(self) -> list[int]:
        """The parameters that reach no stream."""
        scores = (record.scores for record in self.recording.records.values())
        return self._absent_from(each[LIKELIHOOD] for each in scores if LIKELIHOOD in each)

    @cached_property
    def judged_outputs(self) -> list[str]:
        """Those whose variances decide where further runs go."""
        overall = [name for name in self.outputs if not is_of_a_part(name)]
        return (overall or list(self.outputs))[:_MOST_JUDGED]

    def _absent_from(self, arrays: Iterable[np.ndarray]) -> list[int]:
        is_present = np.zeros(len(self.parameters), bool)
        for columns in arrays:
            is_present |= columns[:, : len(is_present)].any(axis=0)
        return np.flatnonzero(~is_present).tolist()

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
            warnings=(*recorded.warnings, *self.audit.warnings, *self.recording.warnings),
            size=len(recorded.steps.values) if steady else len(self.plan.replications),
            size_unit="observations" if steady else "replications",
            has_end_effect=steady and self.recording.is_of_queues,
        )

    def unmet(
        self,
        case: Case,
        errors: np.ndarray,
        one_jump: float,
        most_events: float = np.inf,
        is_a_sum: bool = False,
    ) -> float:
        """For a gradient with these errors, where jumps are proven. See `Evidence.allowances`."""
        stderr = self.outputs[case.output].stderr if one_jump else 0.0
        return unmet_noise(errors, one_jump, most_events, is_a_sum) / stderr if stderr else 0.0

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
