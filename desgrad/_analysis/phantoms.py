"""Gradients that rest on outcomes which the run itself did not have."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from desgrad._analysis.sample import Sample

EDGE, NEAR_EDGE = 2.0**-43, 2.0**-21  # how close to 0 and 1 a surface term is taken
_MOST_GROWTH = 1.2  # of a surface weight from NEAR_EDGE to EDGE, over which a logarithm doubles
_IMBALANCE, _FEWEST_TO_BALANCE = 6, 200  # standard errors, and replications: weights are skewed


@dataclass(frozen=True)
class Phantoms:
    """Outcomes with no weight, whose weight has a derivative: weak derivatives, surface terms."""

    units: np.ndarray
    values: np.ndarray
    mass_slopes: np.ndarray


def with_phantoms(sample: Sample, phantoms: Sequence[Phantoms]) -> Sample:
    """A statistic of the result has the sample's value, and the phantoms in its gradient."""
    if not any(len(each.values) for each in phantoms):
        return sample
    units = np.concatenate([sample.units, *(each.units for each in phantoms)])
    order, extra = np.argsort(units, kind="stable"), len(units) - len(sample)

    def padded(array: np.ndarray) -> np.ndarray:
        return np.concatenate([array, np.zeros((extra, *array.shape[1:]))])[order]

    mass = sample.mass_slopes
    mass = np.zeros((len(sample), sample.parameters)) if mass is None else mass
    return replace(
        sample,
        values=np.concatenate([sample.values, *(each.values for each in phantoms)])[order],
        edges=np.searchsorted(units[order], np.arange(len(sample.edges))),
        slopes=None if sample.slopes is None else padded(sample.slopes),
        mass_slopes=np.concatenate([mass, *(each.mass_slopes for each in phantoms)])[order],
        weights=padded(np.ones(len(sample)) if sample.weights is None else sample.weights),
    )


def diverges(at_edge: np.ndarray, near_edge: np.ndarray) -> bool:
    """Whether surface weights keep growing towards the edge."""
    there, near = np.abs(at_edge).mean(axis=0), np.abs(near_edge).mean(axis=0)
    return bool((~(there <= _MOST_GROWTH * near + 1e-9)).any())


def unbalanced(weights: np.ndarray) -> bool:
    """A constant has no derivative, so a replication's total weight must have mean zero."""
    noise = _IMBALANCE * weights.std(axis=0) / np.sqrt(len(weights))
    is_off = np.abs(weights.mean(axis=0)) > noise + 1e-6
    return len(weights) >= _FEWEST_TO_BALANCE and bool(is_off.any())
