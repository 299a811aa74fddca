"""What to run, and what a run leaves."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from desgrad._errors import ModelError
from desgrad._simulation.record import Record

_A_LAP = (
    2**27
)  # replications from one lap to the next; seeds of the global generators repeat after 2**32
_FIRST_OF_PILOTS = 2**31  # a replication far from any experiment's, so a pilot cannot bias one
_MOST_OF_A_PILOT = 1 / 3  # of the run, however short that is
_WORK_OF_A_REPLICATION = 20  # events, draws and observations
_MOST_EVENTS_AT_THE_START = 1000  # a model that only draws and observes has a few, and no clock


@dataclass(frozen=True)
class Plan:
    """What to run. A steady-state plan has one replication."""

    seed: int
    replications: range
    steady: bool = False
    until: float | None = None
    observations: int | None = None
    outputs: Sequence[str] = ()  # for an engine that records only what it is asked for
    warmup_time: float | None = None  # of each replication

    @property
    def has_two_limits(self) -> bool:
        """Either may then be only a cap, which says nothing of the run's size."""
        return self.until is not None and self.observations is not None

    @property
    def horizon(self) -> float | None:
        """`until`, unless that is infinite, which only says that the model ends by itself."""
        return None if self.until == math.inf else self.until

    def in_lap(self, lap: int) -> Plan:
        """As many further replications, which belong to no other plan. Lap 0 is this one."""
        own = self.replications
        return replace(self, replications=range(own.start + lap * _A_LAP, own.stop + lap * _A_LAP))

    def shares(self, size: int) -> list[Plan]:
        """The replications, this many at a time."""
        wanted = self.replications
        return [
            replace(self, replications=wanted[at : at + size]) for at in range(0, len(wanted), size)
        ]


@dataclass
class Snapshots:
    """The value of each mark is its number of facts. A row of `facts` is a key and an amount."""

    marks: Record
    facts: np.ndarray
    off_the_clock: frozenset[str]  # outputs whose times cannot be compared with the marks'

    def before(self, unit: int) -> Snapshots:
        marks = self.marks.before(unit)
        return replace(self, marks=marks, facts=self.facts[: int(marks.values.sum())])

    @staticmethod
    def join(parts: Sequence[Snapshots]) -> Snapshots:
        return Snapshots(
            Record.join([part.marks for part in parts]),
            np.concatenate([part.facts for part in parts]),
            frozenset().union(*(part.off_the_clock for part in parts)),
        )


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
    arrived: int = 0  # customers, and of those the ones left in a queue at the end
    waiting: int = 0
    snapshots: Snapshots | None = None
    # Returned values that were no numbers, by their output and whether they were text.
    skipped: Counter[tuple[str, bool]] = field(default_factory=Counter)
    returned: frozenset[str] = frozenset()  # outputs that the model gave at the end, with no times
    warnings: tuple[str, ...] = ()  # for every output
    has_stamps: bool = False
    has_stamp_slopes: bool = False
    tallies: Counter[str] = field(default_factory=Counter)  # entries, of outputs not recorded too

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

    def require_complete(self) -> None:
        plan = self.plan
        if not self.records and any(not is_text for _, is_text in self.skipped):
            raise ModelError(
                "Every number that the model returned is missing: NaN or None. Look for a mean of "
                "nothing or a 0/0."
            )
        if plan.warmup_time and self.records.keys() <= self.returned:
            raise ModelError(
                f"Nothing was observed after warmup_time={plan.warmup_time:g}. Shorten it. Results "
                "that a model returns have no times, so such a model must leave out its own "
                "warm-up."
            )
        if not self.records:
            raise never_observes_error()
        if plan.steady and self.ran_dry and (plan.until or plan.observations):
            raise ModelError(
                f"The model stopped early, with {self.observations:,} observations, and nothing "
                "left to happen. A steady-state model must go on for ever: look for a missing "
                "`while True` or a deadlock. For a model that ends, use replicate(), or leave the "
                "size out to take all that it gives."
            )
        is_stuck = self.events > _MOST_EVENTS_AT_THE_START and self.end_time == self.start_time
        if plan.steady and is_stuck:
            raise ModelError(
                f"The clock never advanced in {self.events:,} events: a zero-delay loop. Make "
                "each pass of the loop wait for a positive delay."
            )

    def record(self, name: str) -> Record:
        record = self.records[name]
        return record.as_rate(self.plan.steady) if name in self.rates else record

    def after_warmup(self) -> Recording:
        if not (start := self.plan.warmup_time):
            return self
        records = {
            name: record if name in self.returned else record.after(start, name in self.rates)
            for name, record in self.records.items()
        }
        return replace(self, records={name: x for name, x in records.items() if len(x)})

    def before(self, replication: int) -> Recording:
        """The replications that precede this one."""
        records = {name: record.before(replication) for name, record in self.records.items()}
        return replace(
            self,
            plan=replace(self.plan, replications=range(self.plan.replications.start, replication)),
            records={name: record for name, record in records.items() if len(record)},
            marks=None if self.marks is None else self.marks.before(replication),
            snapshots=self.snapshots and self.snapshots.before(replication),
        )

    def renumbered(self, first: int) -> Recording:
        """As if its replications started from this one."""

        def moved(record: Record) -> Record:
            return replace(record, units=record.units + (first - self.plan.replications.start))

        return replace(
            self,
            plan=replace(self.plan, replications=range(first, first + len(self.plan.replications))),
            records={name: moved(record) for name, record in self.records.items()},
            marks=None if self.marks is None else moved(self.marks),
            snapshots=self.snapshots and replace(self.snapshots, marks=moved(self.snapshots.marks)),
        )

    @staticmethod
    def join(plan: Plan, parts: Sequence[Recording]) -> Recording:
        """`plan` may have more replications than the parts, which are its leading ones."""
        done = range(plan.replications.start, parts[-1].plan.replications.stop)
        marks = [part.marks for part in parts if part.marks is not None]
        snapshots = [part.snapshots for part in parts if part.snapshots]
        names = dict.fromkeys(name for part in parts for name in part.records)
        return replace(
            parts[-1],
            plan=replace(plan, replications=done),
            records={
                name: Record.join([part.records[name] for part in parts if name in part.records])
                for name in names
            },
            marks=Record.join(marks) if marks else None,
            snapshots=Snapshots.join(snapshots) if snapshots else None,
            events=sum(part.events for part in parts),
            draws=sum((part.draws for part in parts), Counter()),
            skipped=sum((part.skipped for part in parts), Counter()),
            tallies=sum((part.tallies for part in parts), Counter()),
            returned=frozenset().union(*(part.returned for part in parts)),
            warnings=tuple(dict.fromkeys(text for part in parts for text in part.warnings)),
            counted=None if parts[0].counted is None else sum(p.observations for p in parts),
            arrived=sum(part.arrived for part in parts),
            waiting=sum(part.waiting for part in parts),
            missing_scores=set().union(*(part.missing_scores for part in parts)),
        )


def never_observes_error() -> ModelError:
    return ModelError(
        "The model never observes anything. Call env.observe(name, value) or "
        "env.level(name, value), or return a number or a dict."
    )


def short_plan(
    recording: Recording, share: float, least_work: float, most_work: float, fewest: int = 2
) -> Plan:
    """A plan like the recording's, with about this share of its work, and on other numbers."""
    plan, first = recording.plan, _FIRST_OF_PILOTS
    # A replication takes some time, even if the model does its work where we cannot count it.
    work = recording.work + _WORK_OF_A_REPLICATION * len(plan.replications)
    scale = min(max(share, min(least_work / work, _MOST_OF_A_PILOT)), most_work / work)
    if not plan.steady:
        count = min(fewest, math.ceil(len(plan.replications) / 2.5))
        count = max(count, round(scale * len(plan.replications)))
        return replace(plan, replications=range(first, first + count))
    observations = max(200, round(scale * recording.observations))
    return replace(
        plan, replications=range(first, first + 1), observations=observations, until=None
    )
