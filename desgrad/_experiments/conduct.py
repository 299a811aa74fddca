"""Carrying out a study: choosing its engine, and running it to its end or to a precision."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

from desgrad._analysis.output import Output
from desgrad._errors import InputError, unknown_name, warn
from desgrad._experiments.analysis import Analysis
from desgrad._experiments.described import DescribedModel
from desgrad._experiments.execute import execute, require_complete
from desgrad._experiments.memory import require_room
from desgrad._experiments.precision import (
    DEFAULT_BUDGET,
    FIRST_LOOK,
    PATIENCE,
    Precision,
    Progress,
    next_look,
    progress_towards,
    wanted_outputs,
)
from desgrad._experiments.replays import Replays
from desgrad._experiments.run import LazyOutputs, Run
from desgrad._experiments.selection import lanes_for
from desgrad._experiments.study import PARTIAL, Study
from desgrad._experiments.unbiased import generalised, importance, smoothed, weak
from desgrad._simulation.recording import Recording

ENGINES = ("auto", "simpy", "compiled")
_BY_REPLAY = {
    "wd": weak.outputs,
    "spa": smoothed.outputs,
    "is": importance.outputs,
    "glr": generalised.outputs,
}


def conduct(study: Study, engine: str = "auto", rule: Precision | None = None) -> Run:
    lanes, plan = lanes_for(study.method), study.plan
    if rule is None and not plan.has_two_limits:
        require_room(8 * (3 * (plan.observations or 0) + len(plan.replications)))
    if (outputs := _compiled(study, engine)) is not None:
        return finished(study, outputs, engine="compiled")
    if study.method in _BY_REPLAY:
        if rule is not None:
            raise InputError(f"method={study.method!r} takes observations=, not precision=.")
        return finished(study, _BY_REPLAY[study.method](study))
    if rule is not None:
        return _run_to_precision(study, lanes, rule)
    if study.model.engine is not None:
        return finished(study, Replays(study).outputs())
    label = "simulating" if study.plan.steady else "replicating"
    recording = execute(
        study.model, study.plan, lanes, None, study.jobs, label, keep_partial=study.keeps_partial
    )
    require_complete(recording)
    study.interrupted = recording.interrupted
    return finished(study, Analysis(study).outputs(recording), recording.records)


def _compiled(study: Study, engine: str) -> Mapping[str, Output] | None:
    """A compiled engine's outputs. One that makes recordings is bound to the model instead."""
    model = study.model.function
    if engine not in ENGINES:
        raise unknown_name("engine", engine, ENGINES)
    obstacle: str | None = "only networks have one, and this model is a function"
    if isinstance(model, DescribedModel):
        model._refuse(study)
        obstacle = model._obstacle(study)
        if not obstacle and engine != "simpy":
            found = model._compiled(study)
            if isinstance(found, Mapping):
                return found
            study.model.engine = found
    if obstacle and engine == "compiled":
        raise InputError(
            f"The compiled engine cannot run this, because {obstacle}. Use engine='auto'."
        )
    return None


def _run_to_precision(study: Study, lanes: tuple[int, ...], rule: Precision) -> Run:
    plan, engine = study.plan, study.model.engine
    if isinstance(model := study.model.function, DescribedModel) and rule.outputs is None:
        rule = replace(rule, outputs=model._counted)
    if engine is not None:
        wanted = wanted_outputs(rule, engine.outputs)
        for name in (each for each in wanted if each not in engine.outputs):
            raise unknown_name("output", name, engine.outputs)
        study.model = study.model.recording(wanted)
    analysis = Analysis(study)
    budget = plan.observations or (DEFAULT_BUDGET if plan.until is None else math.inf)
    analyse = analysis.values_only if rule.on == "values" else analysis.outputs

    passes = 0

    def look(recording: Recording) -> float | None:
        nonlocal passes
        require_complete(recording)
        done = recording.observations
        if done >= budget:
            return None
        outputs = analyse(recording)
        if done < PATIENCE and set(wanted_outputs(rule, recording.records)) - outputs.keys():
            return min(4 * done, budget)
        progress = progress_towards(rule, outputs)
        # A calm stretch gives a low mean and a narrow interval together, so ask for it twice.
        passes = passes + 1 if progress.factor <= 1 else 0
        if passes == 2 or (progress.has_trend and done >= PATIENCE):
            return None
        return min(next_look(done, progress.factor), budget)

    first = int(min(FIRST_LOOK + (analysis.warmup or 0), budget))
    plan = replace(plan, observations=first)
    recording = execute(
        study.model, plan, lanes, None, 1, "simulating", look, keep_partial=study.keeps_partial
    )
    require_complete(recording)
    study.interrupted = recording.interrupted
    outputs = analysis.outputs(recording)
    status = "partial"
    if not study.interrupted:
        progress = progress_towards(rule, analyse(recording) if rule.on == "values" else outputs)
        status = _verdict(progress, recording, outputs)
    if engine is None:
        return finished(study, outputs, recording.records, status)
    study.plan = replace(plan, observations=recording.observations)
    replays = Replays(study, has_run=True)
    every = LazyOutputs(engine.outputs, lambda name: outputs.get(name) or replays.output(name))
    return finished(study, every, (), status)


def _verdict(progress: Progress, recording: Recording, outputs: dict[str, Output]) -> str:
    if progress.factor <= 1:
        return "precision reached"
    if progress.has_trend:
        warn(f"The precision cannot be reached: {progress.laggard} has no steady state.")
        return "no steady state"
    warning = (
        f"The budget ran out after {recording.observations:,} observations, before "
        f"{progress.laggard} reached the precision. It needs about {progress.factor:.2g} times as "
        "many; if it is near zero, give dg.Precision an absolute tolerance."
    )
    warn(warning)
    for output in outputs.values():
        found = output._for_mean
        output._evidence["mean"] = replace(found, warnings=(warning, *found.warnings))
    return "budget exhausted"


def finished(
    study: Study,
    outputs: Mapping[str, Output],
    recorded: Collection[str] = (),
    status: str = "complete",
    engine: str = "simpy",
) -> Run:
    if study.interrupted:
        warn(PARTIAL)
    return Run(
        outputs,
        {name for name in recorded if name not in outputs},
        study.model.params,
        study.plan.seed,
        "partial" if study.interrupted else status,
        engine if study.model.engine is None else "compiled",
        isinstance(study.model.function, DescribedModel),
    )
