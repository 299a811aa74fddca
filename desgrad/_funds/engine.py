"""The compiled engine's outputs. Scores are summed by unit, and paths replayed when need be."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from desgrad._analysis.output import Output
from desgrad._analysis.sample import UNITS, Sample, even_edges, from_totals
from desgrad._analysis.summarised import SummarisedEvidence
from desgrad._experiments.run import LazyOutputs
from desgrad._experiments.study import Study
from desgrad._funds.kernel import Paths

_CELLS_KEPT = 8_000_000  # units × outputs × edges of the first pass
_CELLS_AT_ONCE = 500_000
_PATHS_A_TASK = 2000
_REASON = "bankruptcy is a jump, so the score of each flow is used, with the output centred"


def outputs(study: Study, paths: Paths, names: Sequence[str]) -> Mapping[str, Output]:
    """`names` has the average first and then each firm."""
    return LazyOutputs(names, _Survival(study, paths, names).output)


class _Survival:
    def __init__(self, study: Study, paths: Paths, names: Sequence[str]) -> None:
        self._study, self._paths = study, paths
        self._column = {name: column for column, name in enumerate(names)}
        self._parameters = study.model.names
        wanted, edges = study.plan.replications, len(paths.ends)
        count = min(len(wanted), UNITS, max(64, _CELLS_KEPT // (4 * edges)))
        bounds = even_edges(len(wanted), count)
        self._units = [wanted[start:end] for start, end in itertools.pairwise(bounds)]
        fits = count * len(names) * edges <= _CELLS_KEPT
        self._kept = range(len(names) if fits else 1)
        sums = self._sums(self._kept, first_pass=True)
        self._units = self._units[: len(sums)]
        self._edges = bounds[: len(sums) + 1]
        self._survivors = np.concatenate([unit[0] for unit in sums])
        self._scores = np.array([unit[1] for unit in sums])
        self._products = np.array([unit[2] for unit in sums])

    def output(self, name: str) -> Output:
        column = self._column[name]
        return Output._from_evidence(name, self._for_mean(column), partial(self._by_value, column))

    def _sums(self, columns: Sequence[int], first_pass: bool = False) -> list[tuple]:
        return self._over_units(partial(_unit_sums, self._paths, columns), first_pass)

    def _over_units(self, work: partial, first_pass: bool = False) -> list[tuple]:
        step = max(1, _PATHS_A_TASK * 100 // len(self._paths.ends) // len(self._units[0]))
        tasks = [self._units[start : start + step] for start in range(0, len(self._units), step)]
        done = self._study.map(partial(_each, work), tasks, first_pass)
        return [unit for task in done for unit in task]

    def _values(self, column: int) -> np.ndarray:
        if column:
            return ((self._survivors[:, (column - 1) // 8] >> ((column - 1) % 8)) & 1).astype(float)
        ones = np.array([byte.bit_count() for byte in range(256)], np.uint8)
        return ones[self._survivors].sum(axis=1) / len(self._paths.assets)

    def _for_mean(self, column: int) -> SummarisedEvidence:
        if column in self._kept:
            products = self._products[:, column]
        else:
            products = np.array([unit[2][0] for unit in self._sums([column])])
        totals = np.add.reduceat(self._values(column), self._edges[:-1])
        counts = np.diff(self._edges).astype(float)
        return self._evidence(from_totals(counts, totals, products, self._scores, True), column)

    def _by_value(self, column: int) -> SummarisedEvidence:
        groups = self._over_units(partial(_unit_groups, self._paths, column))
        values, counts, scores = (np.concatenate(part) for part in zip(*groups, strict=True))
        edges = np.cumsum([0, *(len(unit[0]) for unit in groups)])
        sample = Sample(values, edges, len(self._parameters), None, scores, counts, True)
        return self._evidence(sample, column)

    def _evidence(self, sample: Sample, column: int) -> SummarisedEvidence:
        count = len(self._parameters)
        return SummarisedEvidence(
            sample,
            self._parameters,
            ["lr"] * count,
            [_REASON] * count,
            warnings=self._study.warnings,
            size=len(self._survivors),
            size_unit="replications",
            values=partial(self._values, column),
        )


def _each(work: partial, units: Sequence[range]) -> list[tuple]:
    return [work(unit) for unit in units]


def _pieces(paths: Paths, unit: range) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Every output and every score, by path."""
    step = max(1, _CELLS_AT_ONCE // len(paths.ends))
    for start in range(0, len(unit), step):
        alive, scores = paths.simulate(unit[start : start + step])
        yield np.column_stack([alive.mean(axis=1), alive]), scores


def _unit_sums(paths: Paths, columns: Sequence[int], unit: range) -> tuple[np.ndarray, ...]:
    """The survivors as bits, the sum of the scores, and of each output times the scores."""
    survivors, totals = [], np.zeros(len(paths.ends))
    products = np.zeros((len(columns), len(paths.ends)))
    for values, scores in _pieces(paths, unit):
        survivors.append(np.packbits(values[:, 1:] > 0, axis=1, bitorder="little"))
        totals += scores.sum(axis=0)
        products += np.einsum("pc,pe->ce", values[:, columns], scores)
    return np.concatenate(survivors), totals, products


def _unit_groups(paths: Paths, column: int, unit: range) -> tuple[np.ndarray, ...]:
    """An output's distinct values, with the number of paths and their total score for each."""
    groups: dict[float, np.ndarray] = {}
    for values, scores in _pieces(paths, unit):
        for value in np.unique(values[:, column]):
            rows = scores[values[:, column] == value]
            groups[value] = groups.get(value, 0.0) + np.append(len(rows), rows.sum(axis=0))
    sums = np.array(list(groups.values()))
    return np.array(list(groups)), sums[:, 0], sums[:, 1:]
