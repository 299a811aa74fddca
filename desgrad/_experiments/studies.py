"""The two experiments: independent replications, and one long run."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal

from desgrad._analysis.arrays import checked_warmup
from desgrad._analysis.output import Output
from desgrad._errors import InputError, positive_number, warn, whole_number
from desgrad._experiments.analysis import Analysis
from desgrad._experiments.described import DescribedModel
from desgrad._experiments.execute import execute, require_complete
from desgrad._experiments.precision import (
    DEFAULT_BUDGET,
    FIRST_LOOK,
    PATIENCE,
    Precision,
    next_look,
    progress_towards,
    wanted_outputs,
)
from desgrad._experiments.run import Run
from desgrad._experiments.selection import lanes_for
from desgrad._experiments.study import Study
from desgrad._random.uniforms import resolve_seed
from desgrad._simulation.model import Model
from desgrad._simulation.runner import Plan, Recording


def replicate(
    model: Callable[..., Any],
    params: Mapping[str, float] | None = None,
    *,
    replications: int,
    until: float | None = None,
    seed: int | None = None,
    method: str = "auto",
    jobs: int = 1,
    check: bool = True,
    engine: str = "auto",
) -> Run:
    """Run independent replications of a model that ends, or is ended at time `until`.

    Args:
        model: `model(env, **params)`, or `model(**params)` if it runs its own `dg.Environment`.
        params: the parameters to differentiate in.
        method: "auto", "ipa", "lr" or "fd".
        jobs: worker processes, or -1 for one a core. The results do not depend on it.
        check: whether a pilot tests that the estimator is valid for this model.
    """
    bound, lanes = Model(model, params), lanes_for(method)
    plan = replication_plan(replications, until, seed)
    jobs = -1 if jobs == -1 else whole_number("jobs", jobs, 1)
    if run := _delegated(Study(bound, plan, method, check, None, jobs), engine):
        return run
    recording = execute(bound, plan, lanes, jobs=jobs, label="replicating")
    require_complete(recording)
    outputs = Analysis(bound, method, check, jobs=jobs).outputs(recording)
    return _finished(bound, recording, outputs, "complete")


def steady_state(
    model: Callable[..., Any],
    params: Mapping[str, float] | None = None,
    *,
    observations: int | None = None,
    until: float | None = None,
    precision: float | Precision | None = None,
    warmup: Literal["auto"] | int = "auto",
    seed: int | None = None,
    method: str = "auto",
    check: bool = True,
    engine: str = "auto",
) -> Run:
    """Make one long run of a model that goes on for ever.

    Args:
        observations, until: stop when some output has this many observations, or at this time.
        precision: stop sooner, once every mean has this relative half-width; see `Precision`.
            `observations` and `until` are then the budget, five million observations if unset.
        warmup: "auto", or how many observations of each output to delete.

    The other arguments are those of `replicate`.
    """
    bound, lanes = Model(model, params), lanes_for(method)
    analysis = Analysis(bound, method, check, checked_warmup(warmup))
    if precision is None and observations is None and until is None and bound.takes_env:
        raise InputError("Say when to stop: give observations=, until= or precision=.")
    plan = steady_plan(observations, until, seed)
    if analysis.warmup and plan.observations and analysis.warmup > plan.observations - 2:
        raise InputError(f"warmup={warmup} would delete all {observations} observations.")
    if run := _delegated(Study(bound, plan, method, check, analysis.warmup), engine):
        return run
    if precision is not None:
        rule = precision if isinstance(precision, Precision) else Precision(precision)
        return _run_to_precision(analysis, plan, lanes, rule)
    recording = execute(bound, plan, lanes, label="simulating")
    require_complete(recording)
    return _finished(bound, recording, analysis.outputs(recording), "complete")


def _delegated(study: Study, engine: str) -> Run | None:
    model, outputs = study.model.function, None
    if isinstance(model, DescribedModel):
        model._refuse(study)
        obstacle = model._obstacle(study)
        if obstacle and engine == "compiled":
            raise InputError(f"The compiled engine cannot run this, because {obstacle}.")
        if not obstacle and engine != "simpy":
            outputs, engine = model._compiled(study), "compiled"
    if outputs is None and study.method in ("wd", "spa", "glr"):
        module = importlib.import_module(f"desgrad._experiments.{study.method}")
        outputs, engine = module.outputs(study), "simpy"
    if not isinstance(outputs, Mapping):
        return None
    return Run(outputs, (), study.model.params, study.plan.seed, "complete", engine)


def replication_plan(replications: int, until: float | None, seed: int | None) -> Plan:
    count = whole_number("replications", replications, 1)
    if until is not None and until != math.inf:
        until = _time_limit(until)
    return Plan(resolve_seed(seed), range(count), until=until)


def steady_plan(observations: int | None, until: float | None, seed: int | None) -> Plan:
    count = None if observations is None else whole_number("observations", observations, 2)
    limit = None if until is None else _time_limit(until)
    return Plan(resolve_seed(seed), range(1), steady=True, until=limit, observations=count)


def _time_limit(until: float) -> float:
    number = positive_number("until", until)
    return until if isinstance(until, int) else number


def _run_to_precision(
    analysis: Analysis, plan: Plan, lanes: tuple[int, ...], rule: Precision
) -> Run:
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
    recording = execute(
        analysis.model, replace(plan, observations=first), lanes, label="simulating", at_target=look
    )
    require_complete(recording)
    outputs = analysis.outputs(recording)
    progress = progress_towards(rule, analyse(recording) if rule.on == "values" else outputs)
    if progress.factor <= 1:
        return _finished(analysis.model, recording, outputs, "precision reached")
    if progress.has_trend:
        warn(f"The precision cannot be reached: {progress.laggard} has no steady state.")
        return _finished(analysis.model, recording, outputs, "no steady state")
    warning = (
        f"The budget ran out after {recording.observations:,} observations, before "
        f"{progress.laggard} reached the precision. It needs about {progress.factor:.2g} times as "
        "many; if it is near zero, give dg.Precision an absolute tolerance."
    )
    warn(warning)
    for output in outputs.values():
        output._for_mean = replace(output._for_mean, warnings=(warning, *output._for_mean.warnings))
    return _finished(analysis.model, recording, outputs, "budget exhausted")


def _finished(model: Model, recording: Recording, outputs: dict[str, Output], status: str) -> Run:
    too_few = recording.records.keys() - outputs.keys()
    return Run(outputs, too_few, model.params, recording.plan.seed, status)
