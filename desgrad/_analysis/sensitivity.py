"""What a gradient implies to first order: elasticities, what-ifs and input uncertainty."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from desgrad._analysis.assess import Assessment, Basis, assess
from desgrad._analysis.cautions import announce
from desgrad._analysis.linear import Linear
from desgrad._analysis.tables import aligned, interval_cells, wrapped
from desgrad._errors import InputError, unknown_name
from desgrad._vectors import numbers_for

_MOST_LABELS = 6
_LARGEST_MOVE = 0.25  # of a parameter's own value; few models are straight over more
_MOST_FROM_NOISE = 1 / 3  # of the standard error that noise in the gradient may make up
_MOST_BEND = 1 / 4  # of the interval's width; a larger second-order term would eat half of one side


@dataclass(frozen=True)
class Tangent:
    """An estimate as a straight line through `params`, with each unit's share of its errors."""

    title: str
    names: pd.Index
    linear: Linear
    basis: Basis
    confidence: float
    spread: Assessment
    params: Mapping[str, float]
    is_probability: bool
    warnings: list[str]

    @property
    def ci(self) -> tuple[float, float]:
        return float(self.spread.low[0]), float(self.spread.high[0])

    @property
    def stderr(self) -> float:
        return float(self.spread.stderr[0])


@dataclass(repr=False)
class Projection:
    """A value with an interval that rests on a straight line through an estimate."""

    value: float
    stderr: float
    ci: tuple[float, float]
    warnings: list[str]
    _text: str

    def __repr__(self) -> str:
        return self._text


@dataclass(repr=False)
class WhatIf(Projection):
    """The statistic at other parameter values, and its `change` from the present one."""

    change: float
    change_stderr: float
    change_ci: tuple[float, float]


@dataclass(repr=False)
class InputUncertainty(Projection):
    """`shares` split the variance among the parameters and "simulation", and sum to 1."""

    shares: pd.Series


def elasticities(tangent: Tangent) -> pd.DataFrame:
    table, doubts = elasticities_with_doubts(tangent, tangent.names)
    _announce(tangent, doubts)
    return table


def elasticities_with_doubts(tangent: Tangent, index: pd.Index) -> tuple[pd.DataFrame, list[str]]:
    names, own = list(index), 1 + tangent.names.get_indexer(index)
    at, value = _present(tangent, names), tangent.linear.value
    if value == 0:
        raise InputError(f"The {tangent.title} is 0, so it has no elasticities. Use .gradient.")
    linear = tangent.linear
    found = at * linear.estimates[own] / value
    errors = (at * linear.errors[:, own] - np.outer(linear.errors[:, 0], found)) / value
    spread = _assessed(tangent, found, errors, np.abs(at / value) * linear.bias[own], names)
    doubts = spread.warnings
    if tangent.ci[0] <= 0 <= tangent.ci[1]:
        doubts = [*doubts, "The value may be zero, so its elasticities are unreliable."]
    columns = {"elasticity": found, "stderr": spread.stderr, "low": spread.low, "high": spread.high}
    return pd.DataFrame(columns, index), doubts


def what_if(tangent: Tangent, **ways: Mapping[str, float] | None) -> WhatIf:
    moves, labels = _moves(tangent, ways)
    columns = [0, *_columns(tangent, list(moves))]
    weights = np.array([[1.0, *moves.values()], [0.0, *moves.values()]]).T
    linear = tangent.linear
    value, change = found = linear.estimates[columns] @ weights
    errors, bias = linear.errors[:, columns] @ weights, linear.bias[columns] @ np.abs(weights)
    spread = _assessed(tangent, found, errors, bias, ["value", "change"])
    ci = _clipped(tangent, spread.low[0], spread.high[0])
    change_ci = (float(spread.low[1]), float(spread.high[1]))

    doubts = spread.warnings
    is_far = any(
        abs(move) > _LARGEST_MOVE * abs(tangent.params.get(name) or math.inf)
        for name, move in moves.items()
    )
    if is_far or _curvature(tangent, change) > (spread.high[0] - spread.low[0]) / 2:
        doubts = [
            *doubts,
            "Over so large a change, curvature may matter more than the noise that the interval "
            "covers. Confirm it with a run at the new values.",
        ]
    warnings = _announce(tangent, doubts)
    rows = [
        ["now", *interval_cells(tangent.linear.value, tangent.stderr, *tangent.ci)],
        ["then", *interval_cells(value, spread.stderr[0], *ci)],
        ["change", *interval_cells(change, spread.stderr[1], *change_ci)],
    ]
    text = _text(tangent, "with " + ", ".join(labels), rows, [], warnings)
    stderr, change_stderr = spread.stderr.tolist()
    return WhatIf(float(value), stderr, ci, warnings, text, float(change), change_stderr, change_ci)


def input_uncertainty(tangent: Tangent, stderr: Any, covariance: Any) -> InputUncertainty:
    names, matrix = _covariance(stderr, covariance, tangent.names)
    columns = _columns(tangent, names)
    gradient, noise = tangent.linear.estimates[columns], tangent.spread.stderr[columns]
    parts = gradient * (matrix @ gradient)
    from_inputs = math.sqrt(max(parts.sum(), 0.0))
    total = math.hypot(tangent.stderr, from_inputs)
    reach = float(ndtri((1 + tangent.confidence) / 2)) * from_inputs
    value, (low, high) = tangent.linear.value, tangent.ci
    ci = _clipped(
        tangent, value - math.hypot(value - low, reach), value + math.hypot(high - value, reach)
    )
    shares = pd.Series([*parts, tangent.stderr**2], [*names, "simulation"], name="share")
    shares /= total**2 or math.nan

    doubts = []
    if math.sqrt(np.diag(matrix) @ noise**2) > _MOST_FROM_NOISE * total:
        doubts.append(
            "The gradient is too noisy to say how much the inputs add, so the interval may be too "
            "narrow and the shares wrong. Run for longer."
        )
    if _curvature(tangent, reach) > _MOST_BEND * (ci[1] - ci[0]):
        doubts.append(
            "The inputs are so uncertain that curvature may matter, and the interval may be too "
            "narrow on one side. Confirm it with runs at plausible input values."
        )
    warnings = _announce(tangent, doubts)
    rows = [
        ["simulation alone", *interval_cells(value, tangent.stderr, *tangent.ci)],
        ["with the inputs", *interval_cells(value, total, *ci)],
    ]
    listing = ", ".join(f"{name} {share:.0%}" for name, share in shares.nlargest(8).items())
    notes = [f"shares of the variance: {listing}"] if 0 < total < math.inf else []
    text = _text(tangent, "with input uncertainty", rows, notes, warnings)
    return InputUncertainty(value, total, ci, warnings, text, shares)


def _moves(tangent: Tangent, ways: Mapping[str, Any]) -> tuple[dict[str, float], list[str]]:
    moves, labels = {}, []
    for way, given in ways.items():
        numbers = {} if given is None else numbers_for(way, given, tangent.names)
        for name, number in numbers.items():
            _columns(tangent, [name])
            if name in moves:
                raise InputError(f"{name!r} is changed twice. Name it in one of to, by and times.")
            if way == "by":
                moves[name] = number
            else:
                now = _present(tangent, [name])[0]
                moves[name] = (number if way == "to" else number * now) - now
            labels.append(f"{name} {'changed by' if way == 'by' else way} {number:g}")
    if not moves:
        raise InputError("Say what changes, as in what_if(times={'service_mean': 0.95}).")
    if len(labels) > _MOST_LABELS:
        labels[_MOST_LABELS - 1 :] = [f"and {len(labels) - _MOST_LABELS + 1} more changes"]
    return moves, labels


def _covariance(stderr: Any, covariance: Any, known: Any) -> tuple[list[str], np.ndarray]:
    if (stderr is None) == (covariance is None):
        raise InputError("Give either the inputs' standard errors, as a dict, or covariance=.")
    if covariance is None:
        given = numbers_for("stderr", stderr, known)
        if not given or min(given.values()) < 0:
            raise InputError(f"stderr needs a number of at least 0 for some parameter: {stderr!r}.")
        return list(given), np.diag(np.square(list(given.values())))
    if not isinstance(covariance, pd.DataFrame) or set(covariance.index) != set(covariance.columns):
        raise InputError("covariance must be a DataFrame with the parameters' names on both axes.")
    matrix = covariance[covariance.index].to_numpy(float)
    sizes = np.sqrt(np.abs(np.diag(matrix))) + (np.diag(matrix) == 0)
    unit = matrix / np.outer(sizes, sizes)
    if not (matrix.size and np.allclose(unit, unit.T) and np.linalg.eigvalsh(unit)[0] > -1e-8):
        raise InputError("covariance must be finite, symmetric and positive semi-definite.")
    return list(covariance.index), matrix


def _columns(tangent: Tangent, names: Sequence[str]) -> list[int]:
    known = list(tangent.names)
    for name in names:
        if name not in known:
            raise unknown_name("parameter", name, known)
        if not math.isfinite(tangent.linear.estimates[1 + known.index(name)]):
            raise InputError(f"There is no gradient in {name!r}; the estimate's warnings say why.")
    return [1 + known.index(name) for name in names]


def _present(tangent: Tangent, names: Sequence[str]) -> np.ndarray:
    for name in names:
        if name not in tangent.params:
            raise InputError(
                f"This needs the value of {name!r} at which the output was simulated. Give it as "
                f"dg.Output(..., params={{{name!r}: ...}})."
            )
    return np.array([tangent.params[name] for name in names], float)


def _assessed(
    tangent: Tangent, found: np.ndarray, errors: np.ndarray, bias: np.ndarray, labels: list[str]
) -> Assessment:
    """Working from each unit's errors allows for the covariance of the value and the gradient."""
    linear = Linear(found, errors, bias, np.empty(0), visits=tangent.linear.visits)
    if not labels:
        return Assessment(found, found, found, 0, [], False)
    return assess(linear, tangent.basis, tangent.confidence, labels)


def _curvature(tangent: Tangent, change: float) -> float:
    """A guess at the second-order term: that of a queue's 1 / (1 - load)."""
    if tangent.is_probability:
        room = min(tangent.linear.value, 1 - tangent.linear.value)
    else:
        room = 0.0 if tangent.ci[0] <= 0 <= tangent.ci[1] else abs(tangent.linear.value)
    return change**2 / room if room else 0.0


def _clipped(tangent: Tangent, low: float, high: float) -> tuple[float, float]:
    if tangent.is_probability:
        low, high = np.clip([low, high], 0, 1)
    return float(low), float(high)


def _announce(tangent: Tangent, doubts: list[str]) -> list[str]:
    """The estimate's warnings and these. Its own were issued when it was made."""
    announce(tangent.title, doubts, tangent.warnings)
    return list(dict.fromkeys(tangent.warnings + doubts))


def _text(
    tangent: Tangent, subject: str, rows: list[list[str]], notes: list[str], warnings: list[str]
) -> str:
    header = ["", "estimate", "stderr", f"{100 * tangent.confidence:g}% interval"]
    lines = ["  " + line for line in aligned([header, *rows], right=(1, 2, 3))]
    notes = [*notes, "first order: the intervals leave out curvature"]
    return "\n".join([f"{tangent.title}, {subject}", *lines, *wrapped(notes, warnings)])
