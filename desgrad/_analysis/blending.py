"""Making one estimate of two, or correcting one by a control whose mean is zero."""

from typing import NamedTuple

import numpy as np

from desgrad._analysis.intervals import MOST_BATCHES
from desgrad._analysis.linear import Linear
from desgrad._analysis.rarity import deciding_units
from desgrad._analysis.sample import even_edges, standardised, unit_sums

_FEWEST_DECIDING = 3  # units; noise that comes from fewer may be far greater than it looks


class Part(NamedTuple):
    """One column of a `Linear`."""

    value: float
    errors: np.ndarray
    bias: float = 0.0


def part_of(linear: Linear, column: int) -> Part:
    return Part(linear.estimates[column], linear.errors[:, column].copy(), linear.bias[column])


def blended(one: Part, other: Part) -> tuple[Part, float]:
    """The least noisy average of two estimates of one thing, and the weight of the other."""
    if not np.isfinite(other.errors).all() or not np.isfinite(other.value):
        return one, 0.0
    ours, theirs = (deciding_units(each.errors) for each in (one, other))
    if min(ours, theirs) < _FEWEST_DECIDING:  # an estimate that met no event looks exact
        is_other = np.linalg.norm(other.errors) > np.linalg.norm(one.errors)
        return (
            (other, 1.0)
            if (theirs > ours if max(ours, theirs) >= _FEWEST_DECIDING else is_other)
            else (one, 0.0)
        )
    gap = Part(other.value - one.value, other.errors - one.errors)
    found, weight = controlled(one, gap, other.bias)
    return found._replace(
        bias=float(np.hypot((1 - weight) * one.bias, weight * other.bias))
    ), weight


def controlled(
    estimate: Part, control: Part, other_bias: float | None = None
) -> tuple[Part, float]:
    """The estimate plus a multiple of the control, from 0 to 1, and that multiple.

    Each batch of units gets the multiple that is best for all the others. One that was fitted to
    its own errors would bias the result, and make it look less noisy than it is.
    """
    edges = even_edges(len(estimate.errors), min(len(estimate.errors), MOST_BATCHES))
    both, scale = standardised(np.append(estimate.errors, control.errors))
    ours, theirs = (unit_sums(each, edges) for each in np.split(both, 2))
    pull, resistance = -ours * theirs, theirs * theirs
    own, others = (
        (0.0, 0.0)
        if other_bias is None
        else ((estimate.bias / scale) ** 2, (other_bias / scale) ** 2)
    )
    room = resistance.sum() - resistance + own + others
    multiples = np.clip((pull.sum() - pull + own) / np.where(room > 0, room, np.inf), 0.0, 1.0)
    terms = np.repeat(multiples, np.diff(edges)) * (control.errors + control.value / edges[-1])
    errors = estimate.errors + terms - terms.mean()
    return estimate._replace(value=estimate.value + terms.sum(), errors=errors), multiples.mean()
