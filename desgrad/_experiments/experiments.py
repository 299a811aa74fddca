"""The two experiments: independent replications, and one long run."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

from desgrad._analysis.run import Run
from desgrad._analysis.warmup import checked_warmup
from desgrad._engines.structure import bound
from desgrad._engines.study import Study
from desgrad._engines.workers import Jobs, Workers
from desgrad._errors import InputError, whole_number
from desgrad._experiments.plans import replication_plan, steady_plan
from desgrad._experiments.precision import (
    Precision,
    replicate_to_precision,
    rule_for,
    run_to_precision,
)
from desgrad._studies.conduct import conduct
from desgrad._studies.pieces import Keep, in_runs, in_summaries
from desgrad._studies.result import finished


def replicate(
    model: Callable[..., Any],
    params: Mapping[str, Any] | None = None,
    *,
    replications: int | range,
    until: float | None = None,
    seed: int | None = None,
    method: str = "auto",
    jobs: Jobs = 1,
    check: bool = True,
    engine: str = "auto",
    keep: Keep | None = None,
    warmup_time: float | None = None,
    precision: float | Precision | None = None,
) -> Run:
    """Run independent replications of a model that ends, or is ended at time `until`.

    The result is a `Run`, which holds an `Output` for each name that the model observed.

    Args:
        model: `model(env, **params)`, or `model(**params)` if it runs its own `dg.Environment`.
        params: the parameters to differentiate in. A list or array is a vector of them, whose
            gradients are named "times[0]", "times[1]" and so on.
        replications: how many, or a range of their numbers, such as one that failed.
        until: the time at which each replication is stopped, if it has not ended by then.
        seed: a whole number that fixes the random numbers. If None, one is chosen at random.
        method: the gradient estimator. "auto" chooses a valid one for each output and parameter.
            The others are "ipa", "lr", "fd", "wd", "spa", "is" and "glr", and "none" gives no
            gradients.
        jobs: worker processes, -1 for one a core, or a Dask client. The results do not depend
            on it.
        check: whether replays of the run test that the estimator is valid for this model.
        engine: for a network, "simpy", "compiled", or "auto" for the compiled one if it applies.
        keep: keep only summaries, in memory that does not grow with the run. It maps outputs to
            thresholds: {"sojourn": [2.0]} keeps the mean, and the probabilities at 2.
        warmup_time: leave out what is observed before this time, and average levels from it on.
        precision: stop sooner, once every mean has this relative half-width; see `Precision`.
            `replications` is then the budget.
    """
    plan = replication_plan(replications, until, seed, warmup_time)
    workers = Workers(jobs, keeps_partial=True)
    study = Study(bound(model, params), plan, method, check, None, workers).on_engine(engine)
    if precision is not None:
        if keep is not None:
            raise InputError("precision= needs every observation. Leave keep= out.")
        return replicate_to_precision(study, rule_for(precision))
    return finished(study, conduct(study) if keep is None else in_summaries(study, keep, None))


def steady_state(
    model: Callable[..., Any],
    params: Mapping[str, Any] | None = None,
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

    The result is a `Run`. Each of its outputs has its warm-up deleted, and has intervals that allow
    for the correlation between observations.

    Args:
        observations: stop when some output has this many observations.
        until: stop at this time. With `observations` too, the run stops at whichever comes first.
        precision: stop sooner, once every mean has this relative half-width; see `Precision`.
            `observations` and `until` are then the budget, five million observations if unset.
        warmup: "auto", or how many observations of each output to delete.
        runs: share the observations among this many independent runs, for `jobs` to work on.
            Each has its own warm-up, and `until` ends each.

    `model`, `params`, `seed`, `method`, `check`, `engine`, `jobs` and `keep` are as in `replicate`.
    """
    given, cut = bound(model, params), checked_warmup(warmup)
    if precision is None and observations is None and until is None and given.takes_env:
        raise InputError("Say when to stop: give observations=, until= or precision=.")
    plan = steady_plan(observations, until, seed)
    if cut and plan.observations and cut > plan.observations - 2:
        raise InputError(f"warmup={warmup} would delete all {observations} observations.")
    rule = None if precision is None else rule_for(precision)
    workers = Workers(jobs, keeps_partial=True)
    study = Study(given, plan, method, check, cut, workers).on_engine(engine)
    count = None if runs is None else whole_number("runs", runs, 1)
    if keep is None and count in (None, 1):
        if jobs != 1:
            raise InputError("One long run cannot be shared among jobs. Give runs= as well.")
        return run_to_precision(study, rule) if rule else finished(study, conduct(study))
    if precision is not None:
        raise InputError("precision= is for one run. With runs= or keep=, give observations=.")
    store = in_runs(study, count or 1) if keep is None else in_summaries(study, keep, count)
    return finished(study, store, runs=count)
