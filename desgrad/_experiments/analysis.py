"""From a recording to outputs: choose the estimators, and make any further runs that they need."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from desgrad._analysis.evidence import Difference, Evidence
from desgrad._analysis.output import Output
from desgrad._checking.pilot import Pilot, pilot_plan
from desgrad._errors import InputError
from desgrad._estimators.differences import (
    CannotMove,
    Replay,
    Samples,
    choose_stencil,
    differences_at,
)
from desgrad._estimators.samples import OutputTags
from desgrad._experiments.described import DescribedModel
from desgrad._experiments.execute import execute
from desgrad._experiments.selection import LANE_OF, NO_GRADIENT, Choice, Selector, lanes_for
from desgrad._experiments.structure import Structure
from desgrad._experiments.study import Study
from desgrad._process_state import quietly
from desgrad._simulation.recording import Plan, Recording
from desgrad._tags.sweep import PATHWISE


class Analysis:
    """One experiment's settings. It can analyse ever longer recordings with a single pilot."""

    def __init__(self, study: Study, for_mean: bool | None = None) -> None:
        self.study, self.model, self.method = study, study.model, study.method
        self.warmup, self.jobs = study.warmup, study.jobs
        self._selector: Selector | None = None
        self._structure = None
        if isinstance(model := study.model.function, DescribedModel) and model._knows_its_jumps:
            self._structure = Structure(model, study, for_mean)

    def lanes_needed(self, output: str) -> tuple[int, ...]:
        """The pathwise lane alone, if the model's structure vouches for it."""
        parameters = range(len(self.model.names))
        if self.method == "auto" and self._structure is not None:
            jumps = [self._structure.finding(PATHWISE, output, j) for j in parameters]
            if not any(jumps):
                return (PATHWISE,)
        return lanes_for(self.method)

    def tags(self, recording: Recording, warmup: int | None) -> dict[str, OutputTags]:
        count = len(self.model.names)
        order = getattr(self.model.function, "_outputs", recording.records)
        names = [name for name in order if name in recording.records]
        every = (OutputTags(recording, name, count, warmup) for name in names)
        return {tags.name: tags for tags in every if tags.is_usable()}

    def selector(self, recording: Recording, outputs: dict[str, OutputTags]) -> Selector:
        if self._structure is not None:
            return Selector(self.model.names, self._structure)
        pilot = self._selector and self._selector.pilot
        outgrown = isinstance(pilot, Pilot) and recording.work > 16 * pilot.recording.work
        if self._selector is None or outgrown:
            discrete = {name for name, tags in outputs.items() if tags.is_discrete}
            pilot = Pilot(self.model, recording, discrete, seek_jumps=self.method != "fd")
            self._selector = Selector(self.model.names, pilot if self.study.check else None)
        return self._selector

    def values_only(self, recording: Recording) -> dict[str, Output]:
        outputs = {}
        for name, tags in self.tags(recording, self.warmup).items():
            evidence = _evidence(tags, [], [], {})
            outputs[name] = Output._from_evidence(name, evidence, evidence)
        return outputs

    def outputs(self, recording: Recording) -> dict[str, Output]:
        names, outputs = self.model.names, self.tags(recording, self.warmup)
        if not outputs:
            raise InputError(
                f"The run's {recording.observations:,} observations are too few to analyse. Run "
                "for longer, or use a shorter warm-up."
            )
        selector = self.selector(recording, outputs)
        choices = selector.choose(self.method, outputs, recording)
        differences: dict[int, dict[str, Difference]] = {}
        for j in sorted(
            {j for (_, j), pair in choices.items() if any(c.method == "fd" for c in pair)}
        ):
            wanting = {
                name: [choice for choice in choices[name, j] if choice.method == "fd"]
                for name in outputs
            }
            differences[j] = self._differences(recording, outputs, j, wanting)

        result = {}
        for name, tags in outputs.items():
            own = {names[j]: each[name] for j, each in differences.items() if name in each}
            for_mean, for_rest = ([choices[name, j][k] for j in range(len(names))] for k in (0, 1))
            if selector.pilot is not None:
                tags.warnings += selector.pilot.warnings
            tags.warnings += self.study.warnings
            evidence = _evidence(tags, names, for_mean, own)
            other = evidence if for_rest == for_mean else _evidence(tags, names, for_rest, own)
            is_rate = name in recording.rates
            result[name] = Output._from_evidence(name, evidence, _no_spread if is_rate else other)
        return result

    def _differences(
        self,
        recording: Recording,
        outputs: dict[str, OutputTags],
        j: int,
        wanting: dict[str, list[Choice]],
    ) -> dict[str, Difference]:
        """Finite differences in one parameter. The choices that want them learn how it went."""
        name, plan = self.model.names[j], recording.plan
        counts = recording.counted or not all(each.is_level for each in recording.records.values())
        if plan.steady and counts:
            # Equal counts keep each customer on the same random numbers to the end of the run.
            plan = replace(plan, observations=recording.observations, until=None)
        elif plan.steady and plan.until is None:
            plan = replace(plan, observations=recording.observations)
        wanted = {output: tags for output, tags in outputs.items() if wanting[output]}
        short = pilot_plan(recording, share=1 / 16)
        try:
            if self.study.interrupted:
                raise KeyboardInterrupt
            with quietly():
                pilot = execute(self.model, short, ())
                in_pilot = {k: tags for k, tags in self.tags(pilot, None).items() if k in wanted}
                stencil = choose_stencil(
                    float(self.model.values[j]),
                    self._replay(short, j, in_pilot, None),
                    recording.work / max(pilot.work, 1),
                )
                stencil, found = differences_at(stencil, self._replay(plan, j, wanted, name))
            outcome = f"it is not observed when {name!r} moves"
        except CannotMove as error:
            found, outcome = {}, f"the model fails when it moves ({error})"
        except KeyboardInterrupt:
            if not self.study.keeps_partial:
                raise
            self.study.interrupted = True
            found, outcome = {}, "it takes further runs, and the experiment was interrupted"
        for output, choices in wanting.items():
            for choice in choices:
                if output in found:
                    choice.reason += f"; {stencil.describe()}"
                else:
                    choice.method = NO_GRADIENT
                    choice.warnings.append(f"There is no gradient in {name!r}: {outcome}.")
        return found

    def _replay(
        self, plan: Plan, j: int, outputs: dict[str, OutputTags], label: str | None
    ) -> Replay:
        def replay(value: float) -> Samples:
            values = self.model.values.copy()
            values[j] = value
            jobs, title = (self.jobs, f"moving {label}") if label else (1, None)
            moved = execute(self.model, plan, (), values, jobs, title)
            samples = {name: tags.replayed(moved) for name, tags in outputs.items()}
            return {name: sample for name, sample in samples.items() if sample is not None}

        return replay


def _no_spread() -> Evidence:
    raise InputError("A throughput is a rate, and has no distribution. Take its mean().")


def _evidence(
    tags: OutputTags, names: list[str], choices: list[Choice], differences: dict[str, Difference]
) -> Evidence:
    methods = [choice.method for choice in choices]
    lanes = np.array([LANE_OF.get(method, -1) for method in methods], int)
    sample = tags.sample(lanes) if names else tags.base.without_gradients()
    plan = tags.recording.plan
    return Evidence(
        sample,
        names,
        methods,
        [choice.reason for choice in choices],
        {name: differences[name] for name, m in zip(names, methods, strict=True) if m == "fd"},
        frozenset(name for name, m in zip(names, methods, strict=True) if m == NO_GRADIENT),
        tags.has_trend,
        (*tags.warnings, *(warning for choice in choices for warning in choice.warnings)),
        len(tags.steps.values) if plan.steady else len(plan.replications),
        "observations" if plan.steady else "replications",
        has_end_effect=plan.steady and tags.recording.is_of_queues,
    )
