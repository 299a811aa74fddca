"""Smooth functions of several estimates, by the delta method."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from desgrad._analysis.assess import Basis
from desgrad._analysis.linear import Linear
from desgrad._analysis.sensitivity import Tangent
from desgrad._errors import InputError, finite_number

_MOST_BEND = 0.5  # the change of slope over a standard error, as a share of the slope

Direct = Callable[[np.ndarray], np.ndarray]  # from the values, a function's own gradient


def linearised(
    function: Callable[..., float], tangents: Sequence[Tangent], direct: Direct | None
) -> tuple[Linear, Basis]:
    _require_alike(tangents)
    linears = [each.linear for each in tangents]
    values = np.array([linear.value for linear in linears])
    gradients = np.array([linear.estimates[1:] for linear in linears])
    errors = np.stack([linear.errors for linear in linears], axis=-1)
    stderrs = np.nan_to_num([each.stderr for each in tangents], posinf=0.0)

    def evaluate(point: np.ndarray) -> float:
        return finite_number("The combined value", function(*point.tolist()))

    steps = np.diag(1e-4 * np.where(values != 0, np.abs(values), stderrs + (stderrs == 0)))

    def slopes(f: Callable[[np.ndarray], float | np.ndarray], point: np.ndarray) -> np.ndarray:
        return np.array([(f(point + h) - f(point - h)) / (2 * h.sum()) for h in steps])

    value, first = evaluate(values), slopes(evaluate, values)
    second = slopes(lambda point: slopes(evaluate, point), values)
    linear = Linear(
        estimates=np.append(value, first @ gradients),
        errors=errors @ first,
        bias=np.abs(first) @ np.array([each.bias for each in linears]),
        bandwidths=np.full(errors.shape[1], np.nan),
        visits=min(each.visits for each in linears),
        warnings=[warning for each in linears for warning in each.warnings],
    )
    linear.errors[:, 1:] += errors[:, 0] @ second @ gradients
    if direct is not None:
        linear.estimates[1:] += direct(values)
        linear.errors[:, 1:] += errors[:, 0] @ slopes(direct, values)
    if (np.abs(np.diag(second)) * stderrs**2).sum() > _MOST_BEND * (np.abs(first) * stderrs).sum():
        linear.warnings.append(
            "The function bends sharply within the uncertainty of its inputs, as a ratio does "
            "when its denominator may be near zero, so the intervals may be too narrow."
        )

    bases = [each.basis for each in tangents]
    basis = replace(
        max(bases, key=lambda each: each.memory),
        first_unit=min(each.first_unit for each in bases),
        has_trend=any(each.has_trend for each in bases),
        hides_skew=any(each.hides_skew for each in bases),
    )
    return linear, basis


def _require_alike(tangents: Sequence[Tangent]) -> None:
    shapes = {
        (len(each.linear.errors), each.basis.independent, each.basis.plain_batches, *each.names)
        for each in tangents
    }
    if len(shapes) > 1:
        raise InputError(
            "These estimates differ in their parameters, replications or batches. Combine "
            "estimates from one run, or from series of one length; a density has no gradient."
        )
