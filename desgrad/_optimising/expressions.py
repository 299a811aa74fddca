"""Objectives and constraints: functions of a run's estimates and of the parameters."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from operator import itemgetter, methodcaller
from typing import Any

import numpy as np

from desgrad._analysis.estimate import Estimate, combined
from desgrad._analysis.output import quiet_estimate
from desgrad._analysis.run import Run
from desgrad._analysis.statistic import STATISTICS
from desgrad._errors import InputError, finite_number, unknown_name
from desgrad._tags.number import Tagged, derivative
from desgrad._tags.tape import Tape

Expression = str | Callable[[Any, Mapping[str, Any]], float]
_STEP = 1e-6  # of an estimate, to find how the slopes of an expression change with it


@dataclass(frozen=True)
class Constraint:
    """A limit that `minimize` or `maximize` must keep to.

    Give exactly one of `at_most`, `at_least` and `equal_to`.

    Args:
        function: an output's name, for its mean; or a `function(run, params)` like an objective.
        at_most: the greatest value that it may have.
        at_least: the least value that it may have.
        equal_to: the value that it must have.
        name: what to call it in the result. The default is "constraint 1", and so on.

    >>> Constraint(lambda run, p: run["wait"].probability(above=2), at_most=0.1)
    >>> Constraint(lambda run, p: p["stocks"] + p["bonds"], equal_to=1)
    """

    function: Expression
    _: KW_ONLY
    at_most: float | None = None
    at_least: float | None = None
    equal_to: float | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        limits = [x for x in (self.at_most, self.at_least, self.equal_to) if x is not None]
        if len(limits) != 1:
            raise InputError("A constraint takes one of at_most, at_least and equal_to.")
        finite_number("A constraint's limit", limits[0])


def limit_of(constraint: Constraint) -> tuple[str, float]:
    (side,) = (x for x in ("at_most", "at_least", "equal_to") if getattr(constraint, x) is not None)
    return side.replace("_", " "), getattr(constraint, side)


@dataclass(frozen=True)
class Evaluation:
    """An expression at one point. The arrays follow the order of the run's parameters."""

    value: float
    gradient: np.ndarray
    estimate: Estimate | None  # None if it does not use the run
    outputs: frozenset[str] = frozenset()  # those that it read


class NeedsARun(Exception):
    pass


class _Reader:
    """Stands for the run and for its outputs. A statistic comes back as what `read` makes of it."""

    def __init__(self, find: Callable[[], Any], read: Callable[..., float], keys: set) -> None:
        self._find, self._read, self._keys = find, read, keys

    def _then(self, step: Callable[[Any], Any]) -> _Reader:
        return _Reader(lambda: step(self._find()), self._read, self._keys)

    def __getitem__(self, key: Any) -> _Reader:
        self._keys.add(key)
        return self._then(itemgetter(key))

    def between(self, *given: Any, **named: Any) -> _Reader:
        return self._then(methodcaller("between", *given, **named))

    def by_time(self, *given: Any, **named: Any) -> _Reader:
        return self._then(methodcaller("by_time", *given, **named))

    def __getattr__(self, statistic: str) -> Callable[..., float]:
        known = [*(k for k, x in STATISTICS.items() if x.has_gradient), "service_level"]
        if statistic not in known:
            raise unknown_name("statistic", statistic, known)
        return lambda *given, **named: self._read(
            self._find, methodcaller(statistic, *given, **named)
        )


def evaluate(
    expression: Expression,
    run: Run | None,
    params: Mapping[str, float],
    title: str,
    arranged: Callable[[Any], Any],
) -> Evaluation:
    used: list[Estimate] = []
    keys: set[Any] = set()

    def from_the_run(find: Callable[[], Any], statistic: Callable[[Any], Estimate]) -> float:
        if run is None:
            raise NeedsARun
        used.append(quiet_estimate(find(), statistic))
        if not isinstance(used[-1], Estimate):
            raise InputError(
                f"The {title} needs single numbers. Take one threshold, and one period, as in "
                "run['wait'].between(0, 60).mean()."
            )
        return used[-1].value

    def called(value_of: Callable[..., float]) -> tuple[float, np.ndarray, list[float]]:
        """The expression, with its own slopes in the parameters and in each statistic it reads."""
        tape, labels = Tape(Tagged), list[str]()

        def read(*question: Any) -> float:
            labels.append(f" {len(labels)}")
            return tape.parameter(labels[-1], value_of(*question))

        tagged = {name: tape.parameter(name, value) for name, value in params.items()}
        reader = _Reader(lambda: run, read, keys)
        result = (
            reader[expression].mean()
            if isinstance(expression, str)
            else expression(reader, arranged(tagged))
        )
        slopes = derivative(finite_number(f"The {title}", result) * 0 + result)
        return float(result), np.array([slopes[x] for x in params]), [slopes[x] for x in labels]

    result, direct, weights = called(from_the_run)
    if not used:
        return Evaluation(result, direct, None)
    outputs = frozenset(key for key in keys if isinstance(key, str))
    if not any(weights):
        raise InputError(
            f"The {title} does not move with its estimates. Write dg.exp or np.exp for math.exp, "
            "and avoid float() and rounding."
        )
    if len(used) == 1 and weights == [1] and not direct.any() and result == used[0].value:
        return Evaluation(used[0].value, used[0].gradient.to_numpy(), used[0], outputs)

    # The slopes depend on the estimates too, and that is part of the gradient's noise.
    values = np.array([each.value for each in used])
    steps = _STEP * np.array([abs(x.value) or np.nan_to_num(x.stderr, posinf=0) or 1 for x in used])
    bends, turns = np.zeros((len(used), len(used))), np.zeros((len(used), len(direct)))
    for k, step in enumerate(steps):
        moved = iter(values + step * (np.arange(len(used)) == k))
        # At the edge of its domain, or where it would read other statistics, it is left straight.
        with contextlib.suppress(ValueError, ArithmeticError, StopIteration):
            _, own, slopes = called(lambda *question, moved=moved: next(moved))
            bends[k], turns[k] = np.subtract(slopes, weights) / step, (own - direct) / step

    def quadratic(*point: float) -> float:
        shift = np.array(point) - values
        return float(result + shift @ weights + shift @ bends @ shift / 2)

    estimate = combined(quadratic, used, 0.95, title, lambda x: direct + (x - values) @ turns)
    return Evaluation(estimate.value, estimate.gradient.to_numpy(), estimate, outputs)
