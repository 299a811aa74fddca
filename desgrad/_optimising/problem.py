"""An optimisation problem in scaled variables, in which a step of 1 crosses the bounds."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from desgrad._analysis.run import Run
from desgrad._engines.monitor import silenced
from desgrad._engines.structure import observing, with_settings
from desgrad._errors import (
    DesgradError,
    DesgradWarning,
    InputError,
    WorkerDied,
    finite_number,
    unknown_name,
    whole_number,
)
from desgrad._experiments.experiments import replicate, steady_state
from desgrad._optimising.expressions import (
    Constraint,
    Evaluation,
    Expression,
    NeedsARun,
    evaluate,
    limit_of,
)
from desgrad._process_state import ignoring
from desgrad._simulation.model import Model
from desgrad._vectors import Parameters, entries_of, flattened, is_vector

_WIDEST_BOUNDS = 100  # times the start; wider ones only keep a number positive, and give no scale
_ROUNDING = 1e-13  # of the bounds; SLSQP stops this far from a bound of zero
_FEWEST = {"replications": 500, "observations": 5000}  # in a shortened run, for a usable gradient
_FEWEST_FOR_A_VALUE = {"replications": 30, "observations": 5000}
Bounds = Mapping[str, Any]  # (low, high), or for a vector several such


class Unusable(DesgradError):
    """There are no estimates at this point, as in an overloaded queue."""


class OutOfRuns(Exception):
    pass


@dataclass(frozen=True)
class Point:
    """Row 0 is the objective, to be lowered. The others are slacks, which must not be negative."""

    x: np.ndarray
    values: np.ndarray
    gradients: np.ndarray
    stderrs: np.ndarray
    gradient_stderrs: np.ndarray
    evaluations: list[Evaluation]


class Experiment:
    """What a search repeats, at its full size or a share of it."""

    def __init__(
        self,
        model: Callable[..., Any],
        replications: int | None,
        observations: int | None,
        **options: Any,
    ) -> None:
        if (replications is None) == (observations is None):
            raise InputError("Give replications= for a model that ends, or else observations=.")
        if replications is None and options.pop("warmup_time") is not None:
            raise InputError(
                "warmup_time= is for replications. One long run finds its own warm-up."
            )
        self._model, self._options = model, options
        self.outputs: set[str] = set()  # those that are known to be needed
        self._unit = "observations" if replications is None else "replications"
        self._size = whole_number(
            self._unit, observations if replications is None else replications, 2
        )
        self.least_share = min(1.0, _FEWEST[self._unit] / self._size)

    def changed(self, settings: Mapping[str, int], has_gradients: bool) -> Experiment:
        own = copy.copy(self)
        own._model = with_settings(self._model, settings)
        if not has_gradients:  # a gradient by scores would read the state from the other outputs
            own._model = observing(own._model, self.outputs)
            own.least_share = min(1.0, _FEWEST_FOR_A_VALUE[self._unit] / self._size)
        own._options = self._options | ({} if has_gradients else {"method": "none"})
        return own

    def __call__(self, params: dict[str, float], seed: int, share: float) -> Run:
        experiment: Any = replicate if self._unit == "replications" else steady_state
        size = {self._unit: math.ceil(share * self._size)}
        return experiment(self._model, params, seed=seed, **size, **self._options)


class Problem:
    def __init__(
        self,
        simulate: Experiment,
        model: Model,
        chosen: Mapping[str, Any],
        bounds: Bounds,
        objective: Expression,
        sign: float,
        constraints: Sequence[Constraint],
        most_runs: int,
        settings: Mapping[str, int],
    ) -> None:
        params, names = model.params, list(flattened(chosen))
        self._params, self.names = params, names
        self._model, self._chosen, self.settings = model, list(chosen), dict(settings)
        self._experiment, self.simulate = simulate, simulate.changed(settings, bool(names))
        self.most_runs, self.constraints = most_runs, constraints
        self._columns = [list(params).index(name) for name in names]
        start = np.array([params[name] for name in names])
        self._low, self._high = limits_of(names, bounds, start)
        width, size = self._high - self._low, np.where(start != 0, np.abs(start), math.inf)
        self._scale = np.where(width <= _WIDEST_BOUNDS * size, width, 4 * size)
        self._scale[np.isinf(self._scale) | (self._scale == 0)] = 1.0
        self.start, self.low, self.high = (x / self._scale for x in (start, self._low, self._high))
        self._expressions = [objective, *(each.function for each in constraints)]
        titles = (each.name or f"constraint {k}" for k, each in enumerate(constraints, 1))
        self.titles = ["objective", *titles]
        self._signs = np.array([sign, *(1.0 if c.at_most is None else -1.0 for c in constraints)])
        self._limits = np.array([0.0, *(limit_of(each)[1] for each in constraints)])
        self.sizes = np.where(self._limits != 0, np.abs(self._limits), 1.0)
        self.is_equality = np.array([False, *(c.equal_to is not None for c in constraints)])
        self.is_exact = np.array([self._is_exact(row) for row in range(len(self.titles))])
        if self.is_exact.all():
            raise InputError(
                "Neither the objective nor a constraint uses the run. Use SciPy itself."
            )
        self.history: list[dict[str, Any]] = []
        self.stage = ""
        self.report: Callable[[float], object] = lambda runs: None

    def with_settings(self, settings: Mapping[str, int]) -> Problem:
        """At other whole numbers. They share one history, and so one budget."""
        own = copy.copy(self)
        own.settings = dict(settings)
        own.simulate = self._experiment.changed(settings, bool(self.names))
        return own

    def params_at(self, x: np.ndarray) -> dict[str, float]:
        chosen = np.clip(
            np.where(np.abs(x) < _ROUNDING, 0.0, x) * self._scale, self._low, self._high
        )
        return self._params | dict(zip(self.names, chosen.tolist(), strict=True))

    def chosen_at(self, x: np.ndarray) -> dict[str, Any]:
        """In the form of the start."""
        every = self._arguments(self.params_at(x))
        return Parameters({name: every[name] for name in self._chosen} | self.settings)

    def _arguments(self, params: Mapping[str, float]) -> Parameters:
        return Parameters(self._model.arguments(params))

    def _evaluated(self, row: int, run: Run | None, params: dict[str, float]) -> Evaluation:
        """A search of whole numbers alone has no gradients."""

        def arranged(tagged: Mapping[str, float]) -> Parameters:
            return Parameters(self._arguments({**params, **tagged}) | self.settings)

        tagged = params if self.names else {}
        return evaluate(self._expressions[row], run, tagged, self.titles[row], arranged)

    def exact(self, row: int, x: np.ndarray) -> tuple[float, np.ndarray]:
        """A row that needs no simulation, with its gradient."""
        return self._scaled(
            row,
            self._evaluated(row, None, self.params_at(x)),
        )

    def at(self, x: np.ndarray, seed: int, share: float = 1.0) -> Point:
        if len(self.history) >= self.most_runs:
            raise OutOfRuns
        params, share = self.params_at(x), max(share, self.simulate.least_share)
        entry: dict[str, Any] = {"stage": self.stage, "size": share}
        entry |= {name: params[name] for name in self.names} | self.settings
        self.history.append(entry)
        try:
            point = self._point(np.clip(x, self.low, self.high), params, seed, share)
        except (DesgradError, ArithmeticError) as error:
            is_mistake = str(error).startswith(("Unknown", "The objective", "The constraint"))
            if is_mistake or isinstance(error, WorkerDied):
                raise
            entry["note"] = str(error)
            raise Unusable(str(error)) from None
        finally:
            self.report(len(self.history))
        entry |= {
            title: each.value for title, each in zip(self.titles, point.evaluations, strict=True)
        }
        entry["objective stderr"] = point.stderrs[0]
        return point

    def _point(self, x: np.ndarray, params: dict[str, float], seed: int, share: float) -> Point:
        with ignoring(DesgradWarning), silenced():
            run = self.simulate(self._arguments(params), seed, share)
            if run.status == "partial":
                raise KeyboardInterrupt
            found = [self._evaluated(row, run, params) for row in range(len(self.titles))]
        self.simulate.outputs.update(*(each.outputs for each in found))
        scaled = (self._scaled(row, each) for row, each in enumerate(found))
        values, gradients = map(np.array, zip(*scaled, strict=True))
        stderrs, noise = np.zeros(len(found)), np.zeros(gradients.shape)
        for row, estimate in enumerate(each.estimate for each in found):
            if estimate is not None:
                stderrs[row] = estimate.stderr
                noise[row] = estimate.gradient_stderr.to_numpy()[self._columns] * self._scale
                if not np.isfinite([*gradients[row], *noise[row], stderrs[row]]).all():
                    raise Unusable(" ".join(estimate.warnings))
        return Point(x, values, gradients, stderrs, noise, found)

    def _scaled(self, row: int, evaluation: Evaluation) -> tuple[float, np.ndarray]:
        sign = self._signs[row]
        gradient = sign * evaluation.gradient[self._columns] * self._scale
        return sign * (evaluation.value - self._limits[row]), gradient

    def _is_exact(self, row: int) -> bool:
        try:
            self.exact(row, self.start)
        except NeedsARun:
            return False
        return True


def _by_entry(bounds: Bounds, names: Sequence[str]) -> dict[str, Any]:
    """The bounds of a single entry override those of its vector."""
    pairs: dict[str, Any] = {}
    for name, given in bounds.items():
        if not (entries := entries_of(name, names)):
            raise unknown_name("parameter in bounds", name, names)
        if name in names:
            pairs[name] = given
            continue
        is_for_each = is_vector(given) and all(map(is_vector, given))
        if is_for_each and len(given) != len(entries):
            raise InputError(
                f"{name!r} has {len(entries)} entries, but {len(given)} pairs of bounds. Give one "
                "(low, high) for all, or one for each."
            )
        own = map(tuple, given) if is_for_each else [given] * len(entries)
        pairs = dict(zip(entries, own, strict=True)) | pairs
    return pairs


def limits_of(names: Sequence[str], bounds: Bounds, start: np.ndarray) -> np.ndarray:
    bounds = _by_entry(bounds, names)
    limits = []
    for name, first in zip(names, start, strict=True):
        pair = bounds.get(name, (None, None))
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"The bounds of {name!r} must be (low, high), but are {pair!r}.")
        low, high = (
            far if x in (None, far) else finite_number(f"A bound of {name!r}", x)
            for x, far in zip(pair, (-math.inf, math.inf), strict=True)
        )
        if low > high:
            raise InputError(f"The bounds of {name!r} are {pair!r}. Put the lower one first.")
        if not low <= first <= high:
            raise InputError(
                f"{name!r} starts at {first:g}, outside its bounds ({low:g}, {high:g})."
            )
        limits.append((low, high))
    return np.reshape(limits, (-1, 2)).T
