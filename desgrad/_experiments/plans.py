"""From an experiment's arguments to its plan."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from desgrad._engines.structure import bound, structure_of
from desgrad._engines.study import Study
from desgrad._errors import InputError, finite_number, positive_number, whole_number
from desgrad._process_state import quietly
from desgrad._random.uniforms import resolve_seed
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan, never_observes_error

# When no size is given: a few seconds of work, and enough replications for a variance.
_DEFAULT_OBSERVATIONS, _DEFAULT_WORK = 50_000, 400_000
_FEWEST_REPLICATIONS, _MOST_REPLICATIONS = 30, 10_000


def replication_plan(
    replications: int | range,
    until: float | None,
    seed: int | None,
    warmup_time: float | None = None,
) -> Plan:
    if not isinstance(replications, range):
        replications = range(whole_number("replications", replications, 1))
    if not replications or replications.start < 0 or replications.step != 1:
        raise InputError(f"replications must be consecutive and from 0 up, not {replications}.")
    if until is not None and until != math.inf:
        until = _time_limit(until)
    end = until or math.inf
    if warmup_time is not None and not 0 <= finite_number("warmup_time", warmup_time) < end:
        raise InputError(
            f"warmup_time must be from 0 up to until, which includes it, but it is {warmup_time!r}."
        )
    return Plan(resolve_seed(seed), replications, until=until, warmup_time=warmup_time or None)


def steady_plan(observations: int | None, until: float | None, seed: int | None) -> Plan:
    count = None if observations is None else whole_number("observations", observations, 2)
    limit = None if until is None else _time_limit(until)
    return Plan(resolve_seed(seed), range(1), steady=True, until=limit, observations=count)


def _time_limit(until: float) -> float:
    number = positive_number("until", until)
    return until if isinstance(until, int) else number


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
    if (usual := structure_of(model.function).usual_replications) is not None:
        return replication_plan(usual, until, seed)
    steady = steady_plan(_DEFAULT_OBSERVATIONS, None, seed)
    single = replication_plan(1, until, steady.seed)
    if until is not None:  # before the trial, which could take for ever
        structure_of(model.function).refuse(model, single, "auto")
    with quietly():
        trial = Study(model, steady if until is None else single).record(())
    if until is None and not trial.ran_dry:
        return steady
    if not trial.records and trial.work > _DEFAULT_WORK:
        raise never_observes_error()
    count = min(max(_DEFAULT_WORK // max(trial.work, 1), _FEWEST_REPLICATIONS), _MOST_REPLICATIONS)
    return replace(single, replications=range(count))


def study_to(
    verb: str, function: Callable[..., Any], params: Mapping[str, float] | None, *size: Any
) -> Study:
    """The study that `check` or `compare` makes. `size` is as for `suitable_plan`."""
    model = bound(function, params)
    if not model.names:
        raise InputError(f"There is nothing to {verb}: give the parameters in params.")
    return Study(model, suitable_plan(model, *size)).on_engine("simpy")
