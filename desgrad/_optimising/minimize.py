"""Choosing parameters by simulation, under constraints that may themselves be estimated."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from desgrad._engines.monitor import progress
from desgrad._engines.structure import bound
from desgrad._engines.workers import Jobs
from desgrad._errors import InputError, unknown_name, warn, whole_number
from desgrad._optimising import solvers
from desgrad._optimising.expressions import Constraint, Expression, limit_of
from desgrad._optimising.optimum import Optimum
from desgrad._optimising.problem import Bounds, Experiment, OutOfRuns, Point, Problem, Unusable
from desgrad._random.uniforms import resolve_seed

_SOLVERS = ("auto", "scipy", "sa")
_ROUGH_SHARE, _ROUGH_AT_MOST = 1 / 8, 1 / 4  # of the run; a longer first search would not pay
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
) -> Optimum:
    """Find the parameters that make an objective least.

    Args:
        start: the parameters to choose, with their first values.
        objective: an output's name, for its mean; or a smooth `function(run, params)` in which
            `run["wait"].mean()`, `.probability()`, `.quantile()` and `.cvar()` are numbers.
        bounds: (low, high) by name; None leaves a side open. They also set the scale of steps.
            A vector takes one pair for all its entries, or a pair for each.
        replications, observations, until: the size of each run, as in `replicate` or
            `steady_state`.
        params: other parameters of the model, which stay as they are.
        solver: "scipy" for SLSQP on common random numbers, "sa" for stochastic approximation,
            or "auto" for the first and then, if fresh runs show that it stopped short, the second.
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
    every = bound(model, {**(params or {}), **start})
    simulate = Experiment(model, replications, observations, until=until, method=method, jobs=jobs)
    budget = whole_number("max_runs", max_runs, 2)
    problem = Problem(simulate, every, start, bounds or {}, objective, sign, limits, budget)
    with progress("searching", None) as report:
        problem.report = report or problem.report
        result = _solve(problem, solver, resolve_seed(seed))
    for warning in result.warnings:
        warn(warning)
    return result


def maximize(
    model: Callable[..., Any], start: Mapping[str, Any], *, objective: Expression, **options: Any
) -> Optimum:
    """Find the parameters that make an objective greatest. The arguments are as in `minimize`."""
    negated: Any = _Negated(objective)
    return minimize(model, start, objective=negated, **options)


class _Negated(NamedTuple):
    expression: Expression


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
            notes.append("The search used up max_runs.")
        except KeyboardInterrupt:
            notes.append("The search was interrupted.")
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
    elif point.gradient_stderrs[0].max() > _MOST_NOISE * abs(point.values[0]):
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
