"""The compiled engine's outputs, with score gradients in every edge."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.sample import Sample, from_totals
from desgrad._engines.arrays import CELLS_KEPT, SummedRun, packed, pieces
from desgrad._funds.kernel import Paths

_REASON = "not IPA, as a bankruptcy is a jump"
_BLIND = "The IPA gradient is zero and wrong, as a bankruptcy is a jump. Use method='auto'."


class FundsRun(SummedRun):
    def __post_init__(self) -> None:
        super().__post_init__()
        fits = len(self.units) * len(self.names) * len(self.parameters) <= CELLS_KEPT
        self._kept = range(len(self.names) if fits else 1)
        self._scores, self._products = self.first_pass(partial(_sums, self.simulator, self._kept))

    def for_mean(self, column: int) -> Evidence:
        if self.method == "ipa":
            sample = self.plain(column, len(self.parameters))
            return self.evidence(sample, column, "ipa", "as requested").warned(_BLIND)
        sample = from_totals(np.diff(self.edges) * 1.0, *self._totals(column), self._scores, True)
        return self.evidence(sample, column, "lr", _REASON)

    def for_distribution(self, column: int) -> Evidence | None:
        if self.method == "ipa":
            return None
        if column:  # the sums of a 0/1 output already tell its two groups
            ones, products = self._totals(column)
            counts = np.column_stack([np.diff(self.edges) - ones, ones])
            scores = np.stack([self._scores - products, products], axis=1)
            pairs = zip(counts, scores, strict=True)
            groups = [(np.flatnonzero(n) * 1.0, n[n > 0], own[n > 0]) for n, own in pairs]
        else:
            groups = self.over_units(partial(_groups, self.simulator))
        values, counts, scores = (np.concatenate(part) for part in zip(*groups, strict=True))
        edges = np.cumsum([0, *(len(unit[0]) for unit in groups)])
        sample = Sample(values, edges, len(self.parameters), None, scores, counts, True)
        return self.evidence(sample, column, "lr", _REASON)

    def _totals(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """By unit, the sums of an output, and of it times the scores."""
        totals = np.add.reduceat(self.values(column), self.edges[:-1])
        if column in self._kept:
            return totals, self._products[:, column]
        replayed = self.over_units(partial(_sums, self.simulator, [column]))
        return totals, np.array([unit[3][0] for unit in replayed])


def _sums(paths: Paths, columns: Sequence[int], unit: range) -> tuple[np.ndarray, ...]:
    """The outputs, the sum of the scores, and of some outputs times the scores."""
    shares, survivors, totals = [], [], np.zeros(len(paths.ends))
    products = np.zeros((len(columns), len(paths.ends)))
    for piece in pieces(unit, len(paths.ends)):
        values, scores = paths.simulate(piece)
        shares.append(values[:, 0].copy())
        survivors.append(packed(values[:, 1:] > 0))
        totals += scores.sum(axis=0)
        products += np.einsum("pc,pe->ce", values[:, columns], scores)
    return np.concatenate(shares), np.concatenate(survivors), totals, products


def _groups(paths: Paths, unit: range) -> tuple[np.ndarray, ...]:
    """Each distinct share of survivors, with its number of paths and their total score."""
    groups: dict[float, np.ndarray] = {}
    for piece in pieces(unit, len(paths.ends)):
        values, scores = paths.simulate(piece)
        for value in np.unique(values[:, 0]):
            rows = scores[values[:, 0] == value]
            groups[value] = groups.get(value, 0.0) + np.append(len(rows), rows.sum(axis=0))
    sums = np.array(list(groups.values()))
    return np.array(list(groups)), sums[:, 0], sums[:, 1:]
