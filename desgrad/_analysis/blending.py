"""Making one estimate of two, or correcting one by a control whose mean is zero."""

import math
from typing import NamedTuple

import numpy as np

from desgrad._analysis.intervals import MOST_BATCHES
from desgrad._analysis.linear import Linear
from desgrad._analysis.rarity import deciding_units, is_exact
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
    if not (np.isfinite(other.errors).all() and np.isfinite(other.value)):
        return one, 0.0
    ours, theirs = (
        np.inf if is_exact(x.value, x.errors) else deciding_units(x.errors) for x in (one, other)
    )
    if min(ours, theirs) < _FEWEST_DECIDING:  # an estimate that met no event looks exact
        if max(ours, theirs) < _FEWEST_DECIDING:  # then the wider is the safer
            ours, theirs = (float(np.linalg.norm(each.errors)) for each in (one, other))
        return (other, 1.0) if theirs > ours else (one, 0.0)
    gap = Part(other.value - one.value, other.errors - one.errors)
    found, weight = controlled(one, gap, (one.bias, other.bias))
    return found._replace(bias=math.hypot((1 - weight) * one.bias, weight * other.bias)), weight


def controlled(
    estimate: Part, control: Part, biases: tuple[float, float] = (0.0, 0.0)
) -> tuple[Part, float]:
    """The estimate plus a multiple of the control, and that multiple. It is from 0 to 1, and
    `biases` are those at the two ends.

    Each batch of units gets the multiple that is best for all the others. One that was fitted to
    its own errors would bias the result, and make it look less noisy than it is.
    """
    count = min(len(estimate.errors), MOST_BATCHES)
    edges = even_edges(len(estimate.errors), count)
    both, scale = standardised(np.append(estimate.errors, control.errors))
    ours, theirs = (unit_sums(each, edges) for each in np.split(both, 2))

    def of_the_others(products: np.ndarray) -> np.ndarray:
        return products.sum() - products * count / (count - 1)  # about their own mean

    at_zero, at_one = np.square(np.divide(biases, scale or 1.0))
    pull, resistance = of_the_others(-ours * theirs) + at_zero, of_the_others(theirs * theirs)
    resistance += at_zero + at_one
    multiples = np.clip(pull / np.where(resistance > 0, resistance, np.inf), 0.0, 1.0)
    terms = np.repeat(multiples, np.diff(edges)) * (control.errors + control.value / edges[-1])
    errors = estimate.errors + terms - terms.mean()
    if np.ptp(multiples):  # the batches share the noise of their multiples
        errors *= math.sqrt(1 + 1 / max(deciding_units(theirs), 1))
    return estimate._replace(value=estimate.value + terms.sum(), errors=errors), multiples.mean()
