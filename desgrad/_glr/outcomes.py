"""What φ gives, on the samples and on the faces of the cube, and the outputs made from that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from desgrad._analysis.phantoms import Phantoms, with_phantoms
from desgrad._analysis.sample import UNITS, Sample, even_edges
from desgrad._analysis.statistic import FOR_MEAN
from desgrad._analysis.store import Store
from desgrad._analysis.unbiased import BlendedEvidence
from desgrad._errors import ModelError
from desgrad._glr.dual import partials_of, plain


@dataclass
class Outcome:
    """One output, by sample. A ratio has its denominator as `weights`."""

    values: np.ndarray
    slopes: np.ndarray | None
    weights: np.ndarray | None


@dataclass
class Face:
    owners: np.ndarray  # the replications
    outcomes: dict[str, Outcome]
    weights: np.ndarray


@dataclass
class Block:
    outcomes: dict[str, Outcome]
    estimators: list[tuple[np.ndarray, list[Face]]]  # the interior weights and the faces


def outcomes_of(result: Any, names: Sequence[str], count: int) -> dict[str, Outcome]:
    found = {}
    for name, each in (result if isinstance(result, Mapping) else {"result": result}).items():
        top, bottom = each if isinstance(each, tuple) else (each, None)
        try:
            weights = (
                None if bottom is None else np.broadcast_to(plain(bottom), count).astype(float)
            )
            scale = 1.0 if weights is None else weights
            values = np.broadcast_to(plain(top), count) / scale
            slopes = [np.broadcast_to(partials_of(top).get(n, 0.0), count) / scale for n in names]
        except ValueError:
            raise ModelError(
                f"phi must give one {name!r} for each sample, that is, for each column of x."
            ) from None
        if not np.isfinite(values).all() or partials_of(bottom) or np.min(scale) <= 0:
            raise ModelError(
                f"{name!r} must be finite on the whole cube, faces included. The denominator of a "
                "ratio must be above zero, and use no parameter."
            )
        found[name] = Outcome(
            values, np.column_stack(slopes) if partials_of(top) else None, weights
        )
    return found


def store_from(
    parameters: list[str], first: int, blocks: Sequence[Block], reason: str, shifts: bool
) -> Store:
    store = Store(list(blocks[0].outcomes))
    for name in blocks[0].outcomes:
        own = [block.outcomes[name] for block in blocks]
        values, slopes, weights = (
            None
            if getattr(own[0], field) is None
            else np.concatenate([getattr(each, field) for each in own])
            for field in ("values", "slopes", "weights")
        )
        assert values is not None
        edges = even_edges(len(values), min(len(values), UNITS))
        base = Sample(values, edges, len(parameters), slopes, None, weights, independent=True)
        alternatives = []
        for estimator in zip(*(block.estimators for block in blocks), strict=True):
            interior = base.weighted(np.concatenate([inside for inside, _ in estimator]))
            sample = replace(base, parameters=interior.shape[1], mass_slopes=interior)
            phantoms = [
                _phantoms(edges + first, face, name) for _, faces in estimator for face in faces
            ]
            alternatives.append(with_phantoms(sample, phantoms))
        evidence = BlendedEvidence(
            base,
            parameters,
            ["glr"] * len(parameters),
            [reason] * len(parameters),
            size=len(values),
            size_unit="replications",
            alternatives=alternatives,
            shifts=shifts,
        )
        store.known[name] = {FOR_MEAN: evidence}
    return store


def _phantoms(edges: np.ndarray, face: Face, name: str) -> Phantoms:
    outcome, units = face.outcomes[name], np.searchsorted(edges, face.owners, side="right") - 1
    scale = 1.0 if outcome.weights is None else outcome.weights[:, None]
    return Phantoms(units, outcome.values, face.weights * scale)
