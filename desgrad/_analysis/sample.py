"""Observations, their derivatives, and the units that they are summed over."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from desgrad._analysis.slices import Slices
from desgrad._analysis.timeline import Timeline

UNITS = 1024  # a dependent series is summed into this many units, from which batches are formed


@dataclass(frozen=True)
class Sample:
    """Weighted observations in consecutive units: replications, groups of cycles or slices.

    `slopes` are the derivatives of the values and `mass_slopes` those of the weights, in which a
    score counts as the relative change in an observation's weight. None stands for unit weights
    or zero derivatives. Unit k holds the observations from `edges[k]` up to `edges[k + 1]`.
    Scores may be kept by slice of the run instead, which makes them far less noisy.
    """

    values: np.ndarray
    edges: np.ndarray
    parameters: int = 0
    slopes: np.ndarray | None = None
    mass_slopes: np.ndarray | None = None
    weights: np.ndarray | None = None
    independent: bool = False
    may_be_rounded: bool = False
    warmup: int = 0
    cycles: int = 0
    widest_bandwidth: float = np.inf
    deleted: tuple[np.ndarray, np.ndarray | None] | None = None  # the warm-up, to be plotted
    slices: Slices | None = None
    score_columns: np.ndarray | None = None  # in `slices`, by parameter; -1 for none
    timeline: Timeline | None = None

    def __len__(self) -> int:
        return len(self.values)

    def rows(self, kept: slice | np.ndarray) -> dict[str, Any]:
        """These rows of each array that has one for each observation, by field."""
        arrays = {x: getattr(self, x) for x in ("values", "slopes", "mass_slopes", "weights")}
        return {name: array[kept] for name, array in arrays.items() if array is not None}

    def after(self, cut: int) -> Sample:
        """Delete a warm-up. Its units stay, empty, so that outputs of one run still line up."""
        arrays = self.rows(slice(cut, None))
        edges = np.maximum(self.edges - cut, 0)
        deleted = self.values[:cut], None if self.weights is None else self.weights[:cut]
        if self.timeline is not None:
            arrays["timeline"] = self.timeline.part(slice(cut, None))
        return replace(self, **arrays, edges=edges, warmup=self.warmup + cut, deleted=deleted)

    def in_units(self, count: int) -> Sample:
        """The same observations in `count` units of equal weight."""
        if self.weights is None:
            return replace(self, edges=even_edges(len(self), count))
        return replace(self, edges=time_edges(np.cumsum(self.weights), count))

    def without_gradients(self) -> Sample:
        timeline = self.timeline and self.timeline.without_slopes()
        return replace(
            self, parameters=0, slopes=None, mass_slopes=None, slices=None, timeline=timeline
        )

    @property
    def has_scores(self) -> bool:
        return self.mass_slopes is not None or self.slices is not None

    @property
    def units(self) -> np.ndarray:
        """That of each observation."""
        return np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))

    @property
    def deviations(self) -> np.ndarray:
        """Each observation's distance from the mean, times its weight."""
        return self.weighted(self.values - np.average(self.values, weights=self.weights))

    def weighted(self, x: np.ndarray) -> np.ndarray:
        return x if self.weights is None else (x.T * self.weights).T

    def sums(self, x: np.ndarray) -> np.ndarray:
        return unit_sums(x, self.edges)

    @cached_property
    def total_weight(self) -> float:
        return float(len(self) if self.weights is None else self.weights.sum())

    @cached_property
    def shares(self) -> np.ndarray:
        """Each unit's share of the weight."""
        weights = np.diff(self.edges) if self.weights is None else self.sums(self.weights)
        return weights / self.total_weight

    @cached_property
    def _ordered(self) -> tuple[np.ndarray, np.ndarray]:
        if self.weights is None:
            return np.sort(self.values), np.arange(1, len(self) + 1) / len(self)
        order = np.argsort(self.values)
        return self.values[order], np.cumsum(self.weights[order]) / self.total_weight

    @property
    def sorted_values(self) -> np.ndarray:
        return self._ordered[0]

    def quantile(self, p: float) -> float:
        """The least value with at least a share p of the weight at or below it."""
        values, cumulative = self._ordered
        return float(values[min(int(np.searchsorted(cumulative, p - 1e-13)), len(values) - 1)])


def from_totals(
    weights: np.ndarray,
    totals: np.ndarray,
    slopes: np.ndarray | None,
    scores: np.ndarray | None,
    independent: bool,
) -> Sample:
    """A sample with one entry a unit, whose mean and gradient are those of the observations.

    Each argument has a row for each unit, which must not be empty: its sums of the weights, of
    the values, of `slope + value × score`, and of the scores.
    """
    means = totals / weights
    if slopes is not None:
        slopes = (slopes if scores is None else slopes - means[:, None] * scores) / weights[:, None]
    parameters = 0 if slopes is None else slopes.shape[1]
    edges = np.arange(len(means) + 1)
    return Sample(means, edges, parameters, slopes, scores, weights, independent)


def even_edges(length: int, count: int) -> np.ndarray:
    return np.arange(count + 1, dtype=np.int64) * length // count


def time_edges(ends: np.ndarray, count: int, horizon: float | None = None) -> np.ndarray:
    """Edges of `count` equal slices of time from zero, given when each observation ends."""
    grid = np.linspace(0, ends[-1] if horizon is None else horizon, count + 1)
    edges = np.searchsorted(ends, grid, side="right")
    edges[0], edges[-1] = 0, len(ends)
    return edges


def unit_sums(x: np.ndarray, edges: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(edges) - 1, *x.shape[1:]))
    filled = edges[1:] > edges[:-1]  # reduceat would give an empty unit its neighbour's first term
    if filled.any():
        sums[filled] = np.add.reduceat(x[: edges[-1]], edges[:-1][filled], axis=0, dtype=float)
    return sums


def standardised(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns scaled to at most 1, so that their powers cannot overflow, and the scales."""
    scale = np.abs(x).max(axis=0)
    return x / np.where(scale > 0, scale, 1.0), scale
