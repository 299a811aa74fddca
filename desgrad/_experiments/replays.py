"""Outputs of a compiled engine, which repeats the run for each one rather than store them all."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.output import Output
from desgrad._errors import InputError
from desgrad._experiments.analysis import Analysis
from desgrad._experiments.execute import execute, require_complete
from desgrad._experiments.run import LazyOutputs
from desgrad._experiments.study import Study


class Replays:
    def __init__(self, study: Study, has_run: bool = False) -> None:
        self._study, self._has_run = study, has_run

    def outputs(self) -> Mapping[str, Output]:
        assert self._study.model.engine is not None
        names = self._study.model.engine.outputs
        outputs = LazyOutputs(names, self.output)
        # Run now, so that errors and Ctrl-C come while the experiment is under way.
        outputs[names[0]]._evidence_for("mean")
        return outputs

    def output(self, name: str) -> Output:
        purposes = ("mean", "distribution", "values")[: 2 + self._has_run]
        return Output._from_evidence(name, *(partial(self._evidence, name, p) for p in purposes))

    def _evidence(self, name: str, purpose: str) -> Evidence:
        first, self._has_run = not self._has_run, True
        study = replace(self._study, model=self._study.model.recording([name]))
        analysis = Analysis(study, for_mean=purpose == "mean")
        recording = execute(
            study.model,
            study.plan,
            () if purpose == "values" else analysis.lanes_needed(name),
            jobs=study.jobs,
            label="simulating" if first else "replaying",
            keep_partial=first and study.keeps_partial,
        )
        if name not in recording.records:
            raise InputError(f"{name!r} was never observed in this run. Run for longer.")
        require_complete(recording)
        if recording.interrupted:
            study.interrupted = self._study.interrupted = True
            count = recording.observations if study.plan.steady else None
            self._study.plan = replace(recording.plan, observations=count)
        analyse = analysis.values_only if purpose == "values" else analysis.outputs
        if name not in (outputs := analyse(recording)):
            raise InputError(f"{name!r} has too few observations to analyse. Run for longer.")
        return outputs[name]._evidence_for(purpose)
