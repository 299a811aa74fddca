"""Outputs of a compiled engine, which repeats the run for each one rather than store them all."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.output import Output
from desgrad._analysis.statistics import MEAN, Statistic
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
        outputs[names[0]]  # now, so that errors and Ctrl-C come while the experiment is running
        return outputs

    def output(self, name: str) -> Output:
        def for_distribution() -> Evidence:
            return self._analysed(name, False)._evidence_for(Statistic("at_most", 0.0))

        for_mean = self._analysed(name, True)._evidence_for(MEAN)
        return Output._from_evidence(name, for_mean, for_distribution)

    def _analysed(self, name: str, for_mean: bool) -> Output:
        first, self._has_run = not self._has_run, True
        study = replace(self._study, model=self._study.model.recording([name]))
        analysis = Analysis(study, for_mean)
        recording = execute(
            study.model,
            study.plan,
            analysis.lanes_needed(name),
            jobs=study.jobs,
            label="simulating" if first else "replaying",
            keep_partial=first,
        )
        if name not in recording.records:
            raise InputError(f"{name!r} was never observed in this run. Run for longer.")
        require_complete(recording)
        if recording.interrupted:
            study.interrupted = self._study.interrupted = True
            count = recording.observations if study.plan.steady else None
            self._study.plan = replace(recording.plan, observations=count)
        return analysis.outputs(recording)[name]
