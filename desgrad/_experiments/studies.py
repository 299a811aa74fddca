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
from desgrad._experiments.several import Keep, in_runs, in_summaries
from desgrad._experiments.study import Study
from desgrad._experiments.workers import Jobs, checked_jobs
from desgrad._random.uniforms import resolve_seed
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan


def replicate(
    model: Callable[..., Any],
    params: Mapping[str, float] | None = None,
    *,
    replications: int | range,
    until: float | None = None,
    seed: int | None = None,
    method: str = "auto",
    jobs: Jobs = 1,
    check: bool = True,
    engine: str = "auto",
    keep: Keep | None = None,
) -> Run:
    """Run independent replications of a model that ends, or is ended at time `until`.

    Args:
        model: `model(env, **params)`, or `model(**params)` if it runs its own `dg.Environment`.
        params: the parameters to differentiate in.
        replications: how many, or a range of their numbers, such as one that failed.
        method: "auto", "ipa", "lr", "fd", "wd", "spa", "is" or "glr".
        jobs: worker processes, -1 for one a core, or a Dask client. The results do not depend
            on it.
        check: whether a pilot tests that the estimator is valid for this model.
        engine: for a network, "simpy", "compiled", or "auto" for the compiled one if it applies.
        keep: keep only summaries, in memory that does not grow with the run. It maps outputs to
            thresholds: {"sojourn": [2.0]} keeps the mean, and the probabilities at 2.
    """
    plan = replication_plan(replications, until, seed)
    study = Study(Model(model, params), plan, method, check, None, checked_jobs(jobs))
    return conduct(study, engine) if keep is None else in_summaries(study, engine, keep, None)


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
    runs: int | None = None,
    jobs: Jobs = 1,
    keep: Keep | None = None,
) -> Run:
    """Make one long run of a model that goes on for ever.

    Args:
        observations, until: stop when some output has this many observations, or at this time.
        precision: stop sooner, once every mean has this relative half-width; see `Precision`.
            `observations` and `until` are then the budget, five million observations if unset.
        warmup: "auto", or how many observations of each output to delete.
        runs: share the observations among this many independent runs, for `jobs` to work on.
            Each has its own warm-up, and `until` ends each.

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
    study = Study(bound, plan, method, check, cut, checked_jobs(jobs))
    count = None if runs is None else whole_number("runs", runs, 1)
    if keep is None and count in (None, 1):
        if jobs != 1:
            raise InputError("One long run cannot be shared among jobs. Give runs= as well.")
        return conduct(study, engine, precision)
    if precision is not None:
        raise InputError("precision= is for one run. With runs= or keep=, give observations=.")
    return (
        in_runs(study, engine, count or 1)
        if keep is None
        else in_summaries(study, engine, keep, count)
    )


def replication_plan(replications: int | range, until: float | None, seed: int | None) -> Plan:
    if not isinstance(replications, range):
        replications = range(whole_number("replications", replications, 1))
    if not replications or replications.start < 0 or replications.step != 1:
        raise InputError(f"replications must be consecutive and from 0 up, not {replications}.")
    if until is not None and until != math.inf:
        until = _time_limit(until)
    return Plan(resolve_seed(seed), replications, until=until)


def steady_plan(observations: int | None, until: float | None, seed: int | None) -> Plan:
    count = None if observations is None else whole_number("observations", observations, 2)
    limit = None if until is None else _time_limit(until)
    return Plan(resolve_seed(seed), range(1), steady=True, until=limit, observations=count)


def _time_limit(until: float) -> float:
    number = positive_number("until", until)
    return until if isinstance(until, int) else number
