"""The two solvers. Each yields its best point so far, so that a search can be cut short."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import optimize

from desgrad._optimising.problem import Point, Problem, Unusable
from desgrad._process_state import ignoring

_FIRST_STEP = 0.2  # of the bounds
_RESTARTS, _ITERATIONS = 3, 25
_SA_ITERATIONS, _SA_SHARE = 120, 1 / 8
_SETTLED = 0.02  # of the bounds; after a shorter move, a restart would find the same scales
_ROUGHNESS = 1e-4  # of the bounds; shorter steps only chase the jumps of one sample
_AT_A_WALL = 2e-3  # of the bounds; SLSQP stops about this far from a bound or a constraint
_NOISE = 4.0  # standard errors, which are three of the difference between two samples
# A move of a twentieth of the bounds must gain this share of the value, and of its standard error.
_MOVE, _WORTHWHILE, _VISIBLE = 0.05, 1e-3, 0.25


def usable_start(problem: Problem, seed: int, share: float) -> Point:
    """The start, or if that is overloaded or on a kink, a point near it or else in the bounds."""
    random, start = np.random.default_rng(seed), problem.start
    low, high = np.maximum(problem.low, start - 1), np.minimum(problem.high, start + 1)
    nudged = start + 1e-3 * random.normal(size=len(start))
    corners = (low + (high - low) * random.choice([0.1, 0.9], len(low)) for _ in range(8))
    tried = [start, nudged, (low + high) / 2, *corners]
    errors = []
    for x in tried:
        try:
            return problem.at(x, seed, share)
        except Unusable as error:
            errors.append(error)
    raise no_usable_start(len(tried), errors[0])


def no_usable_start(tried: int, why: Exception) -> Unusable:
    return Unusable(f"There are no estimates at the start, nor at {tried - 1} other points. {why}")


def sample_average(problem: Problem, point: Point, seed: int, share: float) -> Iterator[np.ndarray]:
    """SLSQP on common random numbers. It restarts, because scales found far away mislead it."""
    for _ in range(_RESTARTS):
        before, point = point, slsqp(problem, point, seed, share)
        yield point.x
        if np.abs(point.x - before.x).max() < _SETTLED or is_stationary(problem, point):
            return


def slsqp(problem: Problem, first: Point, seed: int, share: float) -> Point:
    points: dict[bytes, Point | None] = {first.x.tobytes(): first}
    scale = (np.linalg.norm(first.gradients[0]) or 1.0) / _FIRST_STEP
    accuracy = max(0.01 * first.stderrs[0], 1e-5 * abs(first.values[0]), 1e-7 * scale) / scale
    # SLSQP has one tolerance for all rows, so each is scaled to make its own noise that large.
    slack = np.maximum(0.1 * first.stderrs, 1e-9 * np.linalg.norm(first.gradients, axis=1) + 1e-300)
    factors = np.append(1 / scale, np.minimum(accuracy / slack[1:], 1e6))
    last = first

    def row(index: int) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        def at(x: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal last
            if index and problem.is_exact[index]:
                value, gradient = problem.exact(index, x)
                return value * factors[index], gradient * factors[index]
            if x.tobytes() not in points:
                near = np.abs(x - last.x).max() < _ROUGHNESS and len(points) > 3
                if near and not violations(problem, last)[problem.is_exact].any():
                    raise StopIteration
                points[x.tobytes()] = None
                with contextlib.suppress(Unusable):
                    points[x.tobytes()] = last = problem.at(x, seed, share)
            point = points[x.tobytes()]
            value = (point or last).values[index] * factors[index]
            wall = 1.0 if point is None and not index else 0.0
            gradient = (point or last).gradients[index] * factors[index]
            return value + wall * (1 + abs(value)), gradient

        return at

    with contextlib.suppress(StopIteration):
        _minimize(problem, row, first.x, {"maxiter": _ITERATIONS + len(first.x), "ftol": accuracy})
    usable = [point for point in points.values() if point is not None]
    usual = np.median([np.linalg.norm(point.gradients[0]) for point in usable])

    def merit(point: Point) -> float:
        """The objective, and twice what it would cost to walk back to the constraints."""
        steepness = np.linalg.norm(point.gradients, axis=1) + 1e-12
        distance = np.sum(violations(problem, point) / steepness)
        return float(point.values[0] + 2 * max(steepness[0], usual) * distance)

    return min(usable, key=merit)


def _minimize(
    problem: Problem, row: Callable[[int], Callable], x: np.ndarray, options: Any
) -> np.ndarray:
    def constraint(index: int) -> dict[str, Any]:
        kind, at = "eq" if problem.is_equality[index] else "ineq", row(index)
        return {"type": kind, "fun": lambda x: at(x)[0], "jac": lambda x: at(x)[1]}

    constraints = [constraint(index) for index in range(1, len(problem.titles))]
    limits = {"constraints": constraints, "bounds": optimize.Bounds(problem.low, problem.high)}
    with ignoring(pattern="Values in x were outside bounds"):
        found = optimize.minimize(row(0), x, jac=True, method="SLSQP", options=options, **limits)
    return np.clip(found.x, problem.low, problem.high)


def stochastic_approximation(problem: Problem, point: Point, seed: int) -> Iterator[np.ndarray]:
    """Projected steps on fresh, short runs, and the average of the later half (Polyak-Ruppert)."""
    path, size = [point.x], np.abs(point.gradients[0]) + point.gradient_stderrs[0]
    for k in range(_SA_ITERATIONS):
        # The scale lags one step behind, since dividing a gradient by its own size would bias it.
        gain = 0.5 * _FIRST_STEP / (1 + k / 10) ** 0.7
        metric = np.maximum(size, 0.05 * size.max() + 1e-300) / gain
        x = _projected_step(problem, point, metric, 4 * gain)
        size = np.sqrt(0.8 * size**2 + 0.2 * point.gradients[0] ** 2)
        for _ in range(4):
            try:
                point = problem.at(x, seed + k, _SA_SHARE)
                break
            except Unusable:
                x = (x + point.x) / 2
        path.append(point.x)
        yield np.mean(path[len(path) // 2 :], axis=0)


def _projected_step(
    problem: Problem, point: Point, metric: np.ndarray, longest: float
) -> np.ndarray:
    """Onto the exact constraints, and a part of the way to the estimated ones, taken as linear."""
    pull = point.gradients[0] / metric
    target = point.x - pull / max(1.0, np.abs(pull).max() / longest)
    if len(problem.titles) == 1:
        return np.clip(target, problem.low, problem.high)
    weights = metric / metric.max()

    def row(index: int) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        if not index:
            return lambda x: (weights @ (x - target) ** 2 / 2, weights * (x - target))
        if problem.is_exact[index]:
            return lambda x: problem.exact(index, x)
        norm = float(np.linalg.norm(point.gradients[index])) or 1.0
        direction, slack = point.gradients[index] / norm, 0.3 * point.values[index] / norm
        slack = max(slack, -longest * direction.any())
        return lambda x: (slack + direction @ (x - point.x), direction)

    return _minimize(problem, row, point.x, {"ftol": 1e-12})


def violations(problem: Problem, point: Point, allowance: float = 0.1) -> np.ndarray:
    """By row, how far a constraint is broken beyond this many standard errors."""
    broken = np.where(problem.is_equality, np.abs(point.values), -point.values)
    excess = broken - allowance * point.stderrs - 1e-6 * np.linalg.norm(point.gradients, axis=1)
    return np.append(0.0, np.maximum(excess[1:], 0.0))


def is_feasible(problem: Problem, point: Point) -> bool:
    return not violations(problem, point, _NOISE).any()


def is_stationary(problem: Problem, point: Point) -> bool:
    """Whether no allowed move promises a gain that is both clear and worth having."""
    if not problem.names:
        return True
    norms = np.linalg.norm(point.gradients, axis=1)
    binds = point.values <= _NOISE * point.stderrs + _AT_A_WALL * norms
    binds[0] = False  # the objective
    unit = np.eye(len(point.x))
    walls = [
        *unit[point.x <= problem.low + _AT_A_WALL],
        *-unit[point.x >= problem.high - _AT_A_WALL],
    ]
    normals = np.array([*point.gradients[binds], *-point.gradients[problem.is_equality], *walls])
    residual, variance = point.gradients[0], point.gradient_stderrs[0] ** 2
    if len(normals):
        multipliers = optimize.nnls(normals.T, residual)[0]
        residual = residual - multipliers @ normals
        variance = variance + multipliers[: binds.sum()] ** 2 @ point.gradient_stderrs[binds] ** 2
    gain = _MOVE * np.linalg.norm(np.maximum(np.abs(residual) - _NOISE * np.sqrt(variance), 0.0))
    return bool(gain <= max(_WORTHWHILE * abs(point.values[0]), _VISIBLE * point.stderrs[0]))
