"""The compiled engine's outputs, with score gradients in every edge."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.sample import Sample, from_totals
from desgrad._experiments.bulk import CELLS_KEPT, BulkEngine, packed, pieces
from desgrad._experiments.study import Study
from desgrad._funds.kernel import Paths

_REASON = "not IPA, as a bankruptcy is a jump"
_BLIND = "The IPA gradient is zero and wrong, as a bankruptcy is a jump. Use method='auto'."


class FundsEngine(BulkEngine):
    def __init__(
        self, study: Study, names: Sequence[str], paths_at: Callable[[np.ndarray], Paths]
    ) -> None:
        super().__init__(study, names)
        self._paths_at, self._paths = paths_at, paths_at(study.model.values)
        fits = len(self.units) * len(names) * len(self.parameters) <= CELLS_KEPT
        self._kept = range(len(names) if fits else 1)
        self._scores, self._products = self.first_pass(partial(_sums, self._paths, self._kept))

    def simulator(self, values: np.ndarray) -> Paths:
        return self._paths_at(values)

    def for_mean(self, column: int) -> Evidence:
        if self.study.method == "ipa":
            return self._pathwise(column)
        if column in self._kept:
            products = self._products[:, column]
        else:
            replayed = self.over_units(partial(_sums, self._paths, [column]))
            products = np.array([unit[3][0] for unit in replayed])
        totals = np.add.reduceat(self.values(column), self.edges[:-1])
        sample = from_totals(np.diff(self.edges) * 1.0, totals, products, self._scores, True)
        return self.evidence(sample, column, "lr", _REASON)

    def for_distribution(self, column: int) -> Evidence:
        if self.study.method == "ipa":
            return self._pathwise(column)
        groups = self.over_units(partial(_groups, self._paths, column))
        values, counts, scores = (np.concatenate(part) for part in zip(*groups, strict=True))
        edges = np.cumsum([0, *(len(unit[0]) for unit in groups)])
        sample = Sample(values, edges, len(self.parameters), None, scores, counts, True)
        return self.evidence(sample, column, "lr", _REASON)

    def _pathwise(self, column: int) -> Evidence:
        sample = self.plain(column, len(self.parameters))
        evidence = self.evidence(sample, column, "ipa", "as requested")
        return replace(evidence, warnings=(*evidence.warnings, _BLIND))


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


def _groups(paths: Paths, column: int, unit: range) -> tuple[np.ndarray, ...]:
    """An output's distinct values, with the number of paths and their total score for each."""
    groups: dict[float, np.ndarray] = {}
    for piece in pieces(unit, len(paths.ends)):
        values, scores = paths.simulate(piece)
        for value in np.unique(values[:, column]):
            rows = scores[values[:, column] == value]
            groups[value] = groups.get(value, 0.0) + np.append(len(rows), rows.sum(axis=0))
    sums = np.array(list(groups.values()))
    return np.array(list(groups)), sums[:, 0], sums[:, 1:]
