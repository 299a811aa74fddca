"""What to run, and what a run leaves."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from desgrad._simulation.recorder import Record


@dataclass(frozen=True)
class Plan:
    """What to run. A steady-state plan has one replication."""

    seed: int
    replications: range
    steady: bool = False
    until: float | None = None
    observations: int | None = None

    @property
    def has_two_limits(self) -> bool:
        """Either may then be only a cap, which says nothing of the run's size."""
        return self.until is not None and self.observations is not None


@dataclass
class Recording:
    """What a run left. `marks` are regenerations, or else the ends of the replications."""

    plan: Plan
    records: dict[str, Record]
    marks: Record | None
    start_time: float
    end_time: float
    events: int
    draws: Counter[str]
    typical_delay: float = 0.0  # of the longest timeout pending at any one time
    missing_scores: set[str] = field(default_factory=set)
    ran_dry: bool = False  # the model ended before it was stopped
    counted: int | None = None  # the entries of the one output that a model counts by, if any
    interrupted: bool = False
    rates: frozenset[str] = frozenset()  # levels that count events, to be read as rates

    @property
    def observations(self) -> int:
        """The entries of the busiest output. Levels count only if nothing else is observed."""
        if self.counted is not None:
            return self.counted
        observed = [len(record) for record in self.records.values() if not record.is_level]
        return max(observed or map(len, self.records.values()), default=0)

    @property
    def is_of_queues(self) -> bool:
        """Only a queueing network counts by one output. Its marks are true regenerations."""
        return self.counted is not None

    @property
    def work(self) -> int:
        return self.events + self.draws.total() + sum(map(len, self.records.values()))

    def record(self, name: str) -> Record:
        return (
            self.records[name].as_rate(self.plan.steady)
            if name in self.rates
            else self.records[name]
        )

    def before(self, replication: int) -> Recording:
        """The replications that precede this one."""
        records = {name: record.before(replication) for name, record in self.records.items()}
        return replace(
            self,
            plan=replace(self.plan, replications=range(self.plan.replications.start, replication)),
            records={name: record for name, record in records.items() if len(record)},
            marks=None if self.marks is None else self.marks.before(replication),
        )

    @staticmethod
    def join(plan: Plan, parts: Sequence[Recording]) -> Recording:
        marks = [part.marks for part in parts if part.marks is not None]
        names = dict.fromkeys(name for part in parts for name in part.records)
        return replace(
            parts[-1],
            plan=plan,
            records={
                name: Record.join([part.records[name] for part in parts if name in part.records])
                for name in names
            },
            marks=Record.join(marks) if marks else None,
            events=sum(part.events for part in parts),
            draws=sum((part.draws for part in parts), Counter()),
            counted=None if parts[0].counted is None else sum(p.observations for p in parts),
            missing_scores=set().union(*(part.missing_scores for part in parts)),
        )


class RecordingEngine(Protocol):
    """Repeats a run exactly whenever another output is wanted. It must pickle."""

    outputs: Sequence[str]

    def chunks(
        self, plan: Plan, lanes: Sequence[int], values: np.ndarray, outputs: Collection[str]
    ) -> Iterator[Recording]:
        """What `Runner` would record of these outputs, in consecutive pieces of bounded size.

        Each piece counts only its own events, draws and observations, and ends at its own
        `end_time`. Scores and units run on from piece to piece, and no replication is split.
        """
