"""What the engines that work on arrays of replications have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from desgrad._analysis.evidence import Difference, Evidence
from desgrad._analysis.output import Output
from desgrad._analysis.sample import UNITS, Sample, even_edges
from desgrad._analysis.summarised import SummarisedEvidence
from desgrad._errors import InputError
from desgrad._estimators.differences import CannotMove, choose_stencil, differences_at
from desgrad._experiments.run import LazyOutputs
from desgrad._experiments.study import Study

CELLS_KEPT = 8_000_000  # numbers that a first pass may keep by unit
_CELLS_AT_ONCE = 500_000
_TASKS = 64


class BulkEngine(ABC):
    """Keeps each replication's values and sums derivatives by unit. The rest takes a replay.

    The first output is the network's own, and then comes a 0/1 output for each of its parts.
    """

    def __init__(self, study: Study, names: Sequence[str]) -> None:
        self.study, self.names, self.parameters = study, names, study.model.names
        self._column = {name: column for column, name in enumerate(names)}
        wanted = study.plan.replications
        count = min(len(wanted), UNITS, max(64, CELLS_KEPT // (4 * len(self.parameters) + 1)))
        count = min(count, max(256, len(wanted) // 128))  # small units would waste the arrays
        self.edges = even_edges(len(wanted), count)
        self.units = [wanted[a:b] for a, b in zip(self.edges, self.edges[1:], strict=False)]

    @abstractmethod
    def simulator(self, values: np.ndarray) -> Any:
        """The network at these parameters. Its `values(column, replications)` gives an output."""

    @abstractmethod
    def for_mean(self, column: int) -> Evidence: ...

    @abstractmethod
    def for_distribution(self, column: int) -> Evidence: ...

    def first_pass(self, work: Callable[[range], tuple]) -> list[np.ndarray]:
        """`work` gives a unit's first output, its others as bits, and then any sums."""
        done = self.over_units(work, first_pass=True)
        self.units, self.edges = self.units[: len(done)], self.edges[: len(done) + 1]
        overall, bits, *sums = zip(*done, strict=True)
        self._overall, self._bits = np.concatenate(overall), np.concatenate(bits)
        return [np.array(each) for each in sums]

    def over_units(self, work: Callable[[range], Any], first_pass: bool = False) -> list[Any]:
        step = -(-len(self.units) // _TASKS)
        tasks = [self.units[start : start + step] for start in range(0, len(self.units), step)]
        done = self.study.map(partial(_each, work), tasks, first_pass)
        return [unit for task in done for unit in task]

    def outputs(self) -> Mapping[str, Output]:
        return LazyOutputs(self.names, self._output)

    def values(self, column: int) -> np.ndarray:
        if not column:
            return self._overall
        return ((self._bits[:, (column - 1) // 8] >> ((column - 1) % 8)) & 1).astype(float)

    def evidence(self, sample: Sample, column: int, method: str, reason: str) -> SummarisedEvidence:
        count = sample.parameters
        return SummarisedEvidence(
            sample,
            self.parameters[:count],
            [method] * count,
            [reason] * count,
            warnings=self.study.warnings,
            size=len(self._overall),
            size_unit="replications",
            values=partial(self.values, column),
        )

    def plain(self, column: int, parameters: int = 0) -> Sample:
        return Sample(self.values(column), self.edges, parameters, independent=True)

    def _output(self, name: str) -> Output:
        column = self._column[name]
        plain = self.evidence(self.plain(column), column, "", "")
        makers = (self.for_mean, self.for_distribution)
        if self.study.method == "fd":
            makers = (self._by_differences,) * 2
        for_mean, for_distribution = (partial(make, column) for make in makers)
        return Output._from_evidence(name, for_mean, for_distribution, plain)

    def _by_differences(self, column: int) -> Evidence:
        whole = range(self.units[0].start, self.units[-1].stop)
        short = whole[: max(len(whole) // 16, min(len(whole), 200))]
        differences: dict[str, Difference] = {}
        for j, name in enumerate(self.parameters):
            value = float(self.study.model.values[j])
            try:
                pilot = partial(self._moved, column, j, short)
                stencil = choose_stencil(value, pilot, len(whole) / len(short))
                _, found = differences_at(stencil, partial(self._moved, column, j, whole))
            except CannotMove as error:
                raise InputError(
                    f"{name!r} cannot be moved ({error}). Use method='auto'."
                ) from None
            differences[name] = found[self.names[column]]
        sample = self.plain(column, len(self.parameters))
        return replace(self.evidence(sample, column, "fd", "as requested"), differences=differences)

    def _moved(self, column: int, j: int, wanted: range, value: float) -> dict[str, Sample]:
        values = self.study.model.values.copy()
        values[j] = value
        simulator = self.simulator(values)
        moved = [simulator.values(column, piece) for piece in pieces(wanted, len(self.names))]
        edges = even_edges(len(wanted), min(len(wanted), len(self.units)))
        edges = self.edges if len(wanted) == self.edges[-1] else edges
        return {self.names[column]: Sample(np.concatenate(moved), edges, independent=True)}


def pieces(replications: range, width: int) -> Iterator[range]:
    """Few enough replications at a time for arrays of this width to stay small."""
    step = max(1, _CELLS_AT_ONCE // width)
    return (replications[start : start + step] for start in range(0, len(replications), step))


def packed(flags: np.ndarray) -> np.ndarray:
    return np.packbits(flags, axis=1, bitorder="little")


def _each(work: Callable[[range], Any], units: Sequence[range]) -> list[Any]:
    return [work(unit) for unit in units]
