"""A run cut into short slices, each with the state at its start and the score of its draws."""

from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtbtrs

_FOLDS = 4  # with four, each fit has most of the data and costs little


@dataclass(frozen=True)
class Slices:
    """Those of one output. Each array has a row for each slice, in order."""

    starts: np.ndarray  # among the output's entries, and then the end; a fraction splits an entry
    units: np.ndarray  # the replication, counted from zero
    progress: np.ndarray | None  # through the replication, from 0 to 1; None in a long run
    states: np.ndarray
    scores: np.ndarray
    least_windows: np.ndarray  # by column of scores: for how many slices a draw is known to act

    def __len__(self) -> int:
        return len(self.units)

    def totals(self, terms: np.ndarray) -> np.ndarray:
        """By slice, from a term for each of the output's entries."""
        running = np.append(0.0, np.cumsum(terms))
        return np.diff(np.interp(self.starts, np.arange(len(running)), running))

    @cached_property
    def ends(self) -> np.ndarray:
        """The first slice of the next replication."""
        return np.searchsorted(self.units, self.units, side="right")

    @cached_property
    def is_last(self) -> np.ndarray:
        return self.ends == np.arange(1, len(self) + 1)

    @cached_property
    def folds(self) -> list[slice]:
        """Independent parts, or nearly so in a long run."""
        edges = np.linspace(0, len(self), _FOLDS + 1).astype(int)
        if self.progress is not None:
            edges[1:-1] = self.ends[edges[1:-1]]
        return [slice(*pair) for pair in pairwise(edges)]

    def falls(self, x: np.ndarray) -> np.ndarray:
        """From the start of each slice to its end. A replication ends at zero."""
        falls = np.zeros_like(x)
        np.subtract(x[:-1], x[1:], out=falls[:-1])
        if self.progress is not None:
            falls[self.is_last] = x[self.is_last]
        return falls

    def ahead(self, x: np.ndarray, decay: float) -> np.ndarray:
        """The sum from each slice to the end of its replication, with weights that decay."""
        return self._summed(x, decay, "T")

    def behind(self, x: np.ndarray, decay: float) -> np.ndarray:
        """The same over the slices before each one."""
        return self._summed(np.roll(np.where(self.is_last, 0.0, x), 1), decay, "N")

    def _summed(self, x: np.ndarray, decay: float, transposed: str) -> np.ndarray:
        bands = np.array([np.ones(len(self)), np.where(self.is_last, 0.0, -decay)])
        return dtbtrs(bands, x, "L", transposed, "U")[0].reshape(x.shape)

    @cached_property
    def recent_results(self) -> dict[Any, Any]:
        """Choosing an estimator, auditing it and using it all ask for the same statistic."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}
