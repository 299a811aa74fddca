"""Objectives and constraints: functions of a run's estimates and of the parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from operator import methodcaller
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


def evaluate(
    expression: Expression,
    run: Run | None,
    params: Mapping[str, float],
    title: str,
    arranged: Callable[[Any], Any],
) -> Evaluation:
    tape, used, keys = Tape(Tagged), [], set()

    class Reader:
        """Stands for the run and for its outputs. A statistic comes back as a tagged number."""

        def __init__(self, find: Callable[[], Any]) -> None:
            self._find = find

        def __getitem__(self, key: Any) -> Reader:
            keys.add(key)
            return Reader(lambda: self._find()[key])

        def between(self, *given: Any, **named: Any) -> Reader:
            return Reader(lambda: self._find().between(*given, **named))

        def by_time(self, *given: Any, **named: Any) -> Reader:
            return Reader(lambda: self._find().by_time(*given, **named))

        def __getattr__(self, statistic: str) -> Callable[..., float]:
            known = [*(k for k, x in STATISTICS.items() if x.has_gradient), "service_level"]
            if statistic not in known:
                raise unknown_name("statistic", statistic, known)
            if run is None:
                raise NeedsARun

            def read(*given: Any, **named: Any) -> float:
                used.append(quiet_estimate(self._find(), methodcaller(statistic, *given, **named)))
                if not isinstance(used[-1], Estimate):
                    raise InputError(
                        f"The {title} needs single numbers. Take one threshold, and one period, as "
                        "in run['wait'].between(0, 60).mean()."
                    )
                return tape.parameter(f" {len(used)}", used[-1].value)

            return read

    tagged = {name: tape.parameter(name, value) for name, value in params.items()}
    result = (
        Reader(lambda: run)[expression].mean()
        if isinstance(expression, str)
        else expression(Reader(lambda: run), arranged(tagged))
    )
    slopes = derivative(finite_number(f"The {title}", result) * 0 + result)
    direct = np.array([slopes[name] for name in params])
    if not used:
        return Evaluation(float(result), direct, None)
    outputs = frozenset(key for key in keys if isinstance(key, str))
    weights = [slopes[f" {k + 1}"] for k in range(len(used))]
    if not any(weights):
        raise InputError(
            f"The {title} does not move with its estimates. Write dg.exp or np.exp for math.exp, "
            "and avoid float() and rounding."
        )
    if len(used) == 1 and weights == [1] and not direct.any() and result == used[0].value:
        return Evaluation(used[0].value, used[0].gradient.to_numpy(), used[0], outputs)

    def linearised(*values: float) -> float:
        return float(result) + sum(
            w * (x - e.value) for w, x, e in zip(weights, values, used, strict=True)
        )

    estimate = combined(linearised, used, 0.95, title, lambda values: direct)
    return Evaluation(estimate.value, estimate.gradient.to_numpy(), estimate, outputs)
