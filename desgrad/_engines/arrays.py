"""What the engines that work on arrays of replications have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from desgrad._analysis.cautions import merged
from desgrad._analysis.evidence import NO_GRADIENT, Evidence
from desgrad._analysis.sample import UNITS, Sample, even_edges
from desgrad._analysis.slopes import slope_of
from desgrad._analysis.statistic import FOR_MEAN, FOR_VALUES
from desgrad._analysis.steps import PILOT_SHARE, START_SHARE, CannotMove, StepSearch
from desgrad._analysis.store import Store
from desgrad._analysis.summarised import SummarisedEvidence
from desgrad._engines.engine import SimPy
from desgrad._engines.workers import Workers
from desgrad._errors import InputError
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan

CELLS_KEPT = 8_000_000  # numbers that a first pass may keep by unit
_CELLS_AT_ONCE = 500_000
_TASKS = 64


@dataclass
class ArrayEngine(SimPy):
    """It makes the paths of the SimPy definition, and leaves to that any recording of them."""

    methods: Sequence[str]
    run: Callable[[Model, Plan, str, Workers], Store]
    name = "compiled"

    def obstacle(self, plan: Plan, method: str) -> str | None:
        return None if method in (*self.methods, NO_GRADIENT) else f"it has no method={method!r}"

    def own_evidence(self, model: Model, plan: Plan, method: str, workers: Workers) -> Store:
        return self.run(model, plan, method, workers)


@dataclass
class SummedRun(ABC):
    """Keeps each replication's values and sums derivatives by unit. The rest takes a replay.

    The first output is the network's own, and then comes a 0/1 output for each of its parts.
    `simulator_at` gives the network at any parameters, with `values(column, replications)`.
    """

    model: Model
    plan: Plan
    method: str
    workers: Workers
    names: Sequence[str]
    simulator_at: Callable[[np.ndarray], Any]

    def __post_init__(self) -> None:
        self.parameters, self.simulator = self.model.names, self.simulator_at(self.model.values)
        self._column = {name: column for column, name in enumerate(self.names)}
        wanted = self.plan.replications
        count = min(len(wanted), UNITS, max(64, CELLS_KEPT // (4 * len(self.parameters) + 1)))
        count = min(count, max(256, len(wanted) // 128))  # small units would waste the arrays
        self.edges = even_edges(len(wanted), count)
        self.units = [wanted[a:b] for a, b in zip(self.edges, self.edges[1:], strict=False)]

    @abstractmethod
    def for_mean(self, column: int) -> Evidence: ...

    @abstractmethod
    def for_distribution(self, column: int) -> Evidence | None: ...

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
        spread = self.workers.first_pass if first_pass else self.workers.map
        return [unit for task in spread(partial(_each, work), tasks) for unit in task]

    def store(self) -> Store:
        return Store(self.names, self._found)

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
            size=len(self._overall),
            size_unit="replications",
            values=self.values(column),
        )

    def plain(self, column: int, parameters: int = 0) -> Sample:
        return Sample(self.values(column), self.edges, parameters, independent=True)

    def _found(self, output: str, purpose: str) -> Evidence | None:
        column = self._column[output]
        if purpose == FOR_VALUES:
            return self.evidence(self.plain(column), column, "", "")
        if self.method == "fd":
            return self._by_differences(column) if purpose == FOR_MEAN else None
        return (self.for_mean if purpose == FOR_MEAN else self.for_distribution)(column)

    def _by_differences(self, column: int) -> Evidence:
        whole = range(self.units[0].start, self.units[-1].stop)
        short, longer = (whole[: max(int(x * len(whole)), 200)] for x in (PILOT_SHARE, START_SHARE))
        output, slopes = self.names[column], {}
        for j, (name, value) in enumerate(self.model.params.items()):
            pilot, start, replay = (
                partial(self._moved, column, j, x) for x in (short, longer, whole)
            )
            try:
                search = StepSearch(value, cache(pilot), [output], len(whole) / len(short))
                slopes[name] = slope_of(search.sizings(replay, start)[output])
            except CannotMove as error:
                raise InputError(
                    f"{name!r} cannot be moved ({error}). Use method='auto'."
                ) from None
        sample = self.plain(column, len(self.parameters))
        differences = {name: x.difference for name, x in slopes.items() if x.difference}
        evidence = replace(
            self.evidence(sample, column, "fd", "as requested"), differences=differences
        )
        return evidence.warned(*merged({name: each.warnings for name, each in slopes.items()}))

    def _moved(self, column: int, j: int, wanted: range, value: float) -> dict[str, Sample]:
        if value == self.model.values[j]:
            moved = [self.values(column)[: len(wanted)]]
        else:
            simulator = self.simulator_at(self.model.with_value(j, value).values)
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
