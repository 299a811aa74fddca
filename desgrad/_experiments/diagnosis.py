"""What `check` and `compare` share: choosing an experiment to suit a model, and quiet estimates."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from desgrad._analysis.estimate import Estimate
from desgrad._analysis.output import Output
from desgrad._errors import DesgradWarning, InputError, ModelError
from desgrad._experiments.conduct import conduct
from desgrad._experiments.described import DescribedModel
from desgrad._experiments.execute import execute
from desgrad._experiments.run import Run
from desgrad._experiments.structure import Structure
from desgrad._experiments.studies import replication_plan, steady_plan
from desgrad._experiments.study import Study
from desgrad._process_state import ignoring, quietly
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan

_DEFAULT_OBSERVATIONS = 50_000
_DEFAULT_WORK = 400_000


def suitable_plan(
    model: Model,
    replications: int | None,
    observations: int | None,
    until: float | None,
    seed: int | None,
) -> Plan:
    """The plan asked for. Failing that: replications if the model ends, else a long run."""
    if replications is not None and observations is not None:
        raise InputError("Give replications= for a model that ends or observations=, not both.")
    if replications is not None:
        return replication_plan(replications, until, seed)
    if observations is not None:
        return steady_plan(observations, until, seed)
    if (usual := getattr(model.function, "_usual_replications", None)) is not None:
        return replication_plan(usual, until, seed)
    steady = steady_plan(_DEFAULT_OBSERVATIONS, None, seed)
    single = replication_plan(1, until, steady.seed)
    with quietly():
        trial = execute(model, steady if until is None else single, ())
    if until is None and not trial.ran_dry:
        return steady
    if not trial.records and trial.work > _DEFAULT_WORK:
        raise ModelError("The model never observes anything. Call env.observe(name, value).")
    count = min(max(_DEFAULT_WORK // max(trial.work, 1), 30), 10_000)
    return replace(single, replications=range(count))


def prepared(
    verb: str,
    function: Callable[..., Any],
    params: Mapping[str, float] | None,
    replications: int | None,
    observations: int | None,
    until: float | None,
    seed: int | None,
) -> tuple[Study, Structure | None]:
    """The study that `check` or `compare` makes, and the model's structure if that is known."""
    model = Model(function, params)
    if not model.names:
        raise InputError(f"There is nothing to {verb}: give the parameters in params.")
    study = Study(model, suitable_plan(model, replications, observations, until, seed))
    if not isinstance(function, DescribedModel):
        return study, None
    function._refuse(study)
    return study, Structure(function, study) if function._knows_its_jumps else None


def run_with(study: Study, method: str) -> Run:
    return conduct(replace(study, model=copy.copy(study.model), method=method, keeps_partial=False))


def quiet_estimate(
    output: Output, statistic: Callable[[Output], Estimate] = Output.mean
) -> Estimate:
    with ignoring(DesgradWarning):
        return statistic(output)
