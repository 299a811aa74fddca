"""Choosing parameters by simulation, under constraints that may themselves be estimated."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from desgrad._engines.monitor import progress
from desgrad._engines.structure import (
    DescribedModel,
    bound,
    split_settings,
    structure_of,
    with_settings,
)
from desgrad._engines.workers import Jobs
from desgrad._errors import InputError, unknown_name, warn, whole_number
from desgrad._optimising import solvers
from desgrad._optimising.expressions import Constraint, Expression, limit_of
from desgrad._optimising.integers import WholeSearch
from desgrad._optimising.optimum import Optimum
from desgrad._optimising.problem import Bounds, Experiment, OutOfRuns, Point, Problem, Unusable
from desgrad._random.uniforms import resolve_seed

_SOLVERS = ("auto", "scipy", "sa")
_ROUGH_SHARE, _ROUGH_AT_MOST = 1 / 8, 1 / 4  # of the run; a longer first search would not pay
_SETTLING = 4  # further runs of each whole point that is close to the best
_OUT_OF_RUNS, _INTERRUPTED = "The search used up max_runs.", "The search was interrupted."
_MOST_NOISE = 0.5  # of the objective, in its gradient across the bounds; more hides any slope


def minimize(
    model: Callable[..., Any],
    start: Mapping[str, Any],
    *,
    objective: Expression,
    bounds: Bounds | None = None,
    constraints: Sequence[Constraint] | Constraint = (),
    replications: int | None = None,
    observations: int | None = None,
    until: float | None = None,
    seed: int | None = None,
    params: Mapping[str, Any] | None = None,
    solver: str = "auto",
    method: str = "auto",
    jobs: Jobs = 1,
    max_runs: int = 400,
    integers: Sequence[str] = (),
    warmup_time: float | None = None,
) -> Optimum:
    """Find the parameters that make an objective least, and give them as an `Optimum`.

    Args:
        model, method, jobs: as in `replicate`.
        start: the parameters to choose, with their first values.
        objective: an output's name, for its mean; or a smooth `function(run, params)` in which
            `run["wait"].mean()`, `.probability()`, `.quantile()` and `.cvar()` are numbers.
        bounds: (low, high) by name; None leaves a side open. They also set the scale of steps.
            A vector takes one pair for all its entries, or a pair for each.
        constraints: a `Constraint`, or a list of them.
        replications, observations, until, warmup_time: the size of each run, as in `replicate` or
            `steady_state`. Give one of `replications` and `observations`.
        seed: a whole number that fixes the whole search. If None, one is chosen at random.
        params: other parameters of the model, which stay as they are.
        solver: "scipy" for SLSQP on common random numbers, "sa" for stochastic approximation,
            or "auto" for the first and then, if fresh runs show that it stopped short, the second.
        max_runs: the most experiments that the search may make.
        integers: the names in `start` that are whole numbers. Each is a setting, as in
            `scenarios`, and is chosen by comparing its neighbours on common random numbers.
    """
    sign = 1.0
    if isinstance(objective, _Negated):
        sign, objective = -1.0, objective.expression
    if solver not in _SOLVERS:
        raise unknown_name("solver", solver, _SOLVERS)
    limits = [constraints] if isinstance(constraints, Constraint) else list(constraints)
    if not all(isinstance(each, Constraint) for each in limits):
        raise InputError("Each constraint must be a dg.Constraint(function, at_most=...).")
    if not isinstance(start, Mapping) or not start:
        raise InputError("start must give the parameters to choose, as in {'rate': 2.0}.")
    if not isinstance(objective, str) and not callable(objective):
        raise InputError("objective must be an output's name, or a function(run, params).")
    whole = _whole_numbers(model, start, integers)
    real = {name: x for name, x in start.items() if name not in whole}
    given = {name: x for name, x in (params or {}).items() if name not in whole}
    model, given = split_settings(model, given)
    every = bound(with_settings(model, whole), given | real)
    options = {"until": until, "warmup_time": warmup_time, "method": method, "jobs": jobs}
    simulate = Experiment(model, replications, observations, **options)
    budget = whole_number("max_runs", max_runs, 2)
    if not isinstance(bounds := bounds or {}, Mapping):
        raise InputError("bounds must map names to (low, high), as in {'rate': (1, 5)}.")
    of_whole, of_real = (
        {k: x for k, x in bounds.items() if (k in whole) is side} for side in (True, False)
    )
    problem = Problem(simulate, every, real, of_real, objective, sign, limits, budget, whole)
    with progress("searching", None) as report:
        problem.report = report or problem.report
        seed = resolve_seed(seed)
        result = (
            _solve_whole(problem, of_whole, solver, seed)
            if whole
            else _solve(problem, solver, seed)
        )
    for warning in result.warnings:
        warn(warning)
    return result


def maximize(
    model: Callable[..., Any], start: Mapping[str, Any], *, objective: Expression, **options: Any
) -> Optimum:
    """Find the parameters that make an objective greatest, and give them as an `Optimum`.

    `model`, `start` and `objective` are as in `minimize`, and `options` are its other arguments.
    """
    negated: Any = _Negated(objective)
    return minimize(model, start, objective=negated, **options)


class _Negated(NamedTuple):
    expression: Expression


def _whole_numbers(model: Any, start: Mapping[str, Any], integers: Any) -> dict[str, int]:
    """A network's settings can be nothing else."""
    names = [integers] if isinstance(integers, str) else list(integers)
    for name in names:
        if name not in start:
            raise unknown_name("entry of start", name, start)
        if (
            isinstance(model, DescribedModel)
            and name in model.parameters
            and structure_of(model).outputs
        ):
            raise InputError(f"{name!r} is a real parameter. Name whole numbers under [settings].")
    names += [name for name in start if name in getattr(model, "settings", ())]
    return {name: whole_number(f"start[{name!r}]", start[name], -(10**9)) for name in names}


def _solve_whole(problem: Problem, bounds: Bounds, solver: str, seed: int) -> Optimum:
    for_search, for_test, *further = (
        np.random.SeedSequence([seed, 1]).generate_state(2 + _SETTLING).tolist()
    )
    problem.stage, problem.most_runs = "whole", problem.most_runs - 1  # for the test
    search, notes = WholeSearch(problem, bounds, for_search), []
    try:
        search.run(further)
    except (OutOfRuns, KeyboardInterrupt) as error:
        if search.best is None:
            raise Unusable(
                "The search ended before it had any estimates. Raise max_runs."
            ) from None
        notes.append(_OUT_OF_RUNS if isinstance(error, OutOfRuns) else _INTERRUPTED)
    assert search.best is not None
    best, x = search.best.problem, search.best.point.x
    best.most_runs = max(best.most_runs + 1, len(best.history) + 1)
    if best.names and not notes and best.most_runs > len(best.history) + 2:
        best.start = x
        result = _solve(best, solver, seed)
    else:
        best.stage = "test"
        result = _result(best, best.at(x, for_test), seed, notes)
    for rival in search.rivals:
        settings = ", ".join(f"{name} = {value}" for name, value in rival.items())
        result.warnings.append(f"These runs cannot tell this from {settings}. Longer ones may.")
    return result


def _solve(problem: Problem, solver: str, seed: int) -> Optimum:
    for_search, for_steps, *for_tests = np.random.SeedSequence(seed).generate_state(4).tolist()
    rough = _ROUGH_SHARE if problem.simulate.least_share <= _ROUGH_AT_MOST else 1.0
    problem.stage = "start"
    point = solvers.usable_start(problem, for_search, rough)
    best, notes = point.x, []

    def by_scipy() -> Iterator[np.ndarray]:
        problem.stage = "scipy"
        yield from solvers.sample_average(problem, point, for_search, rough)
        if rough < 1:
            yield from solvers.sample_average(
                problem, problem.at(best, for_search), for_search, 1.0
            )

    def by_steps() -> Iterator[np.ndarray]:
        problem.stage = "sa"
        yield from solvers.stochastic_approximation(problem, point, for_steps)

    searches = {"scipy": [by_scipy], "sa": [by_steps], "auto": [by_scipy, by_steps]}[solver]
    for search, fresh in zip(searches, for_tests, strict=False):
        problem.most_runs -= 1  # the test below
        try:
            with contextlib.suppress(Unusable):
                for best in search():  # noqa: B007
                    pass
        except OutOfRuns:
            notes.append(_OUT_OF_RUNS)
        except KeyboardInterrupt:
            notes.append(_INTERRUPTED)
        problem.stage, problem.most_runs = "test", max(problem.most_runs, len(problem.history)) + 1
        try:
            point = problem.at(best, fresh)
        except Unusable as error:
            raise Unusable(
                f"The search ended at {problem.params_at(best)}, where: {error}"
            ) from None
        if notes or (solvers.is_feasible(problem, point) and solvers.is_stationary(problem, point)):
            break
    return _result(problem, point, seed, notes)


def _result(problem: Problem, point: Point, seed: int, notes: list[str]) -> Optimum:
    status = "converged"
    if not solvers.is_feasible(problem, point):
        status = "infeasible"
        notes.append(
            "No point was found that meets the constraints. Widen the bounds or the limits."
        )
    elif notes or not solvers.is_stationary(problem, point):
        status = "not converged"
        notes.append("It has not converged. Start again from these params, with longer runs.")
    elif point.gradient_stderrs[0].max(initial=0) > _MOST_NOISE * abs(point.values[0]):
        status = "not converged"
        notes.append("The gradient is too noisy to show whether this is the best. Use longer runs.")
    for title, evaluation in zip(problem.titles, point.evaluations, strict=True):
        notes += [f"{title}: {each}" for each in getattr(evaluation.estimate, "warnings", ())]
    objective, *constraints = (each.estimate or each.value for each in point.evaluations)
    return Optimum(
        problem.chosen_at(point.x),
        status,
        objective,
        dict(zip(problem.titles[1:], constraints, strict=True)),
        pd.DataFrame(problem.history).rename_axis("run"),
        seed,
        notes,
        ["{} {:g}".format(*limit_of(each)) for each in problem.constraints],
    )
