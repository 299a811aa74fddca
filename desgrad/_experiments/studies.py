"""The two experiments: independent replications, and one long run."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal

from desgrad._analysis.arrays import checked_warmup
from desgrad._errors import InputError, positive_number, whole_number
from desgrad._experiments.conduct import conduct
from desgrad._experiments.precision import (
    Precision,
)
from desgrad._experiments.run import Run
from desgrad._experiments.study import Study
from desgrad._experiments.workers import Jobs, checked_jobs
from desgrad._random.uniforms import resolve_seed
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan


def replicate(
    model: Callable[..., Any],
    params: Mapping[str, float] | None = None,
    *,
    replications: int,
    until: float | None = None,
    seed: int | None = None,
    method: str = "auto",
    jobs: Jobs = 1,
    check: bool = True,
    engine: str = "auto",
) -> Run:
    """Run independent replications of a model that ends, or is ended at time `until`.

    Args:
        model: `model(env, **params)`, or `model(**params)` if it runs its own `dg.Environment`.
        params: the parameters to differentiate in.
        method: "auto", "ipa", "lr", "fd", "wd", "spa", "is" or "glr".
        jobs: worker processes, -1 for one a core, or a Dask client. The results do not depend
            on it.
        check: whether a pilot tests that the estimator is valid for this model.
        engine: for a network, "simpy", "compiled", or "auto" for the compiled one if it applies.
    """
    plan = replication_plan(replications, until, seed)
    return conduct(
        Study(Model(model, params), plan, method, check, None, checked_jobs(jobs)), engine
    )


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
    bound, cut = Model(model, params), checked_warmup(warmup)
    if precision is None and observations is None and until is None and bound.takes_env:
        raise InputError("Say when to stop: give observations=, until= or precision=.")
    plan = steady_plan(observations, until, seed)
    if cut and plan.observations and cut > plan.observations - 2:
        raise InputError(f"warmup={warmup} would delete all {observations} observations.")
    if precision is not None and not isinstance(precision, Precision):
        precision = Precision(precision)
    return conduct(Study(bound, plan, method, check, cut), engine, precision)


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
