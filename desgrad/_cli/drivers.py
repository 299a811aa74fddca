"""The parameters that move an estimate most."""

from typing import NamedTuple

import numpy as np

from desgrad._analysis.estimate import Estimate, tangent_of
from desgrad._analysis.sensitivity import elasticities_with_doubts

Interval = tuple[float, float, float]  # an estimate, and the two ends


class Driver(NamedTuple):
    parameter: str
    elasticity: Interval | None  # None where a percentage of it, or of the value, means nothing
    is_clear: bool  # whether its interval leaves out zero


def drivers_of(estimate: Estimate, most: int) -> list[Driver]:
    """The strongest first. Each gradient is weighed by its parameter, so that units drop out."""
    tangent = tangent_of(estimate)
    gradient = estimate.gradient.dropna()
    if tangent.basis.has_trend or gradient.empty:
        return []
    knows_values = tangent.params.keys() >= set(estimate.gradient.index)
    values = np.array([tangent.params[x] if knows_values else 1.0 for x in gradient.index])
    order = np.lexsort([-gradient.abs().to_numpy(), -np.abs(gradient.to_numpy() * values)])[:most]
    table = None
    if most and has_elasticities(estimate):
        table, doubts = elasticities_with_doubts(tangent, gradient.index[order])
        table = None if doubts and not estimate.warnings else table  # nothing would flag them
    found = []
    for name, value in zip(gradient.index[order], values[order], strict=True):
        ends = estimate.gradient_ci.loc[name].to_numpy()
        elasticity = None
        if table is not None and value:
            middle, _, low, high = table.loc[name].tolist()
            elasticity = middle, low, high
        found.append(Driver(name, elasticity, bool(ends.min() > 0 or ends.max() < 0)))
    return found


def has_elasticities(estimate: Estimate) -> bool:
    low, high = estimate.ci
    return tangent_of(estimate).params.keys() >= set(estimate.gradient.index) and (
        low > 0 or high < 0
    )
