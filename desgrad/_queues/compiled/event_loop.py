"""Driving the compiled loop: its arrays going in, and recordings coming out."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from desgrad._errors import ModelError
from desgrad._queues.compiled import kernel, state
from desgrad._queues.compiled.buffers import Buffers
from desgrad._queues.compiled.state import MARKS, NOW, SNAPSHOTS, TAGS, TIMES_A_SLOT, State
from desgrad._queues.compiled.tables import Outputs, Tables
from desgrad._queues.compiled.tallies import tallies
from desgrad._queues.definition import deadlock_error
from desgrad._queues.outputs import MEASURES
from desgrad._queues.parts import BREAKDOWNS, Law, Layout, Params
from desgrad._simulation.record import Record, Tags
from desgrad._simulation.recording import Plan, Recording, Snapshots

_CELLS_OF_ENTRIES, _FACTS = 4_000_000, 250_000
_CELLS_OF_CUSTOMERS = 2**28  # gigabytes of them, which only an overloaded network holds
_ENTRIES_A_MOVE = 16  # at most, for one customer who goes from one station to the next
_EVENTS_AT_ONCE = 2_000_000  # a fraction of a second, so that Ctrl-C is soon heard
_EVENTS_IN_VAIN = 20_000_000  # far more than a sound network needs, and soon enough for an error
_STALLED = (
    "The clock has stood at {now:g} for {events:,} events: a zero-delay loop. Give some station on "
    "each circuit a service time above zero."
)
_NOBODY_FINISHES = (
    "No customer has finished in the last {events:,} events. Look for a station that has no "
    "servers or turns everyone away, or stop by time with until=."
)
_NEVER_ENDS = (
    "A replication has run for {events:,} events without ending. Look for customers who never "
    "reach the exit, or give it a length with until=. If it does end, pass until=math.inf."
)


@dataclass
class Sizes:
    """What earlier runs of a network have needed. It saves time, and changes no result."""

    margin: int = 16  # the draws, customers and moves that one event may take
    draws: dict[str, int] = field(default_factory=dict)  # by stream, in one replication


class EventLoop:
    def __init__(
        self,
        layout: Layout,
        params: Params,
        plan: Plan,
        lanes: Sequence[int],
        outputs: Outputs,
        sizes: Sizes,
        events_a_slice: int = 0,
        seeks_ties: bool = False,
    ) -> None:
        self._layout, self._params, self._plan, self._sizes = layout, params, plan, sizes
        self._tables = tables = Tables(layout, params, lanes, outputs)
        self._buffers = Buffers(tables, plan.seed, sizes.margin)
        self.missing_scores = {label for own in tables.streams for label in own.missing_scores}
        laws = (part for part in layout.parts() if isinstance(part, Law))
        self._typical_delay = 1.5 * max(law.mean(params) for law in laws)
        self._run = run = np.zeros(1, state.RUN)[0]
        for name, setting in {
            "width": len(tables.slopes),
            "scores": len(tables.scores),
            "margin": sizes.margin,
            "clocks": len(layout.clocks),
            "breakdowns": sum(role == BREAKDOWNS for role, *_ in layout.clocks),
            "first_customer": tables.first_customer,
            "is_steady": plan.steady,
            "regenerates": plan.steady and layout.regenerates,
            "on_duty_clocks": layout.has_shifts,
            "measures": sum({1 << MEASURES.index(measure) for measure, _ in outputs.values()}),
            "by_station": any(scope.station for _, scope in outputs.values()),
            "seeks_ties": seeks_ties,
            "events_a_slice": (tables.scores and events_a_slice) or 2**62,
            "target": plan.observations or -1,
            "warmup_time": plan.warmup_time or 0,
            "until": plan.until or math.inf,
        }.items():
            run[name] = setting
        self._taken = 0, 0  # the events and the sojourns in the recordings so far
        self._progress = (0, 0.0), 0  # the latest sign of it, and the events by then
        self._state = self._new_state()
        self._grow()

    @property
    def tied(self) -> set[str]:
        """The parameters that would part two events that fell at the same time."""
        ties = self._state.ties
        return {name for (_, name), at in self._tables.slopes.items() if ties[at]}

    def tallies(self, outputs: Outputs) -> Counter[str]:
        """The entries that these would have had, since the last time that this was asked."""
        found = Counter(tallies(self._layout, self._state.visits, self._state.desks, outputs))
        for name in "served", "lost", "finished":
            self._state.visits[name] = 0
        return found

    @property
    def events(self) -> int:
        return int(self._run["events"])

    @property
    def done(self) -> float:
        """Replications, or else observations or time."""
        plan, run, now = self._plan, self._run, float(self._state.times[NOW])
        if plan.steady:
            return int(run["counted"]) if plan.observations else now
        finished = run["first_unit"] + run["row"] - plan.replications.start
        return float(finished + (now / run["until"]) * (run["phase"] == kernel.RUNNING))

    def chunks(self) -> Iterator[Recording | None]:
        """Consecutive pieces of bounded size, with None whenever some time has gone by."""
        run, waiting = self._run, self._plan.replications
        while waiting:
            block = self._buffers.fill(waiting, self._needs())
            self._state = self._state._replace(draws=self._buffers.draws)
            run["first_unit"], run["row"], run["rows"] = block.start, 0, len(block)
            while self._advance():
                is_full = run["entries"] > run["most_entries"] or run["facts"] > run["most_facts"]
                yield self._taken_out() if is_full else None
            waiting = waiting[len(block) :]
            if not self._plan.steady:
                self._sizes.draws = self._buffers.needs()
            yield None if waiting else self._taken_out()

    def _needs(self) -> dict[str, int]:
        """A long run needs about one draw of each stream for each observation."""
        if not self._plan.steady:
            return self._sizes.draws
        return {own.name: self._plan.observations or 2**30 for own in self._tables.streams}

    def _advance(self) -> bool:
        """Says whether the block has further to go."""
        run = self._run
        run["last_event"] = run["events"] + _EVENTS_AT_ONCE
        try:
            kernel.advance(self._state)
        except state.Enough:
            run["phase"], run["is_low"], run["spare_slots"] = kernel.ENDING, False, run["margin"]
            return True
        except state.Deadlock:
            names = list(self._layout.stations)
            stuck = [names[row - 1] for row in self._state.stuck[: run["stuck"]]]
            raise deadlock_error(self._state.times[NOW], stuck) from None
        if run["is_low"] and run["row"] < run["rows"]:
            self._buffers.refill(int(run["row"]))
        run["is_low"] = False
        if run["spare_slots"] < run["margin"]:
            self._grow()
        self._refuse_endless()
        return bool(run["row"] < run["rows"])

    def _refuse_endless(self) -> None:
        plan, run, now = self._plan, self._run, float(self._state.times[NOW])
        replication = int(run["first_unit"] + run["row"])
        if plan.until is not None:
            progress, error = (replication, now), _STALLED
        elif plan.steady:
            progress, error = (int(run["counted"]), 0.0), _NOBODY_FINISHES
        else:
            progress, error = (replication, 0.0), _NEVER_ENDS
        if progress != self._progress[0]:
            self._progress = progress, int(run["events"])
        elif (events := run["events"] - self._progress[1]) > _EVENTS_IN_VAIN:
            raise ModelError(error.format(events=events, now=now))

    def _new_state(self) -> State:
        tables, run = self._tables, self._run
        fields = TAGS + 2 * len(tables.slopes) + len(tables.scores)
        # A change of staff shows in each output, at most twice, and so does a start or an end.
        spare = _ENTRIES_A_MOVE * run["margin"] + (3 + len(self._layout.stations)) * 4
        spare += 4 * len(tables.series) + len(self._layout.stations) * len(self._layout.kinds)
        run["most_entries"], run["most_facts"] = _CELLS_OF_ENTRIES // fields, _FACTS
        return State(
            run,
            times=np.zeros(0),
            slopes=np.zeros((0, len(tables.slopes))),
            slots=np.zeros(0, state.SLOT),
            heap=np.zeros(0, state.TIMER),
            streams=self._buffers.streams,
            stream_columns=self._buffers.columns,
            draws=self._buffers.draws,
            entries=np.empty((run["most_entries"] + spare, fields)),
            facts=np.empty((0, 2)),
            **tables.arrays(),
        )

    def _grow(self) -> None:
        """Have more slots, and room for a snapshot of them all."""
        old, run = self._state, self._run
        if old.times.size + old.slopes.size > _CELLS_OF_CUSTOMERS:
            raise ModelError(
                f"{run['present']:,} customers are in the network at once, and more keep coming. "
                "It is overloaded: add servers, or run for a shorter time."
            )
        more = len(old.slots) or self._tables.first_customer + 2 * int(run["margin"]) + 64
        run["spare_slots"] += more
        facts = np.empty((_FACTS + 2 * (len(old.slots) + more), 2))
        facts[: run["facts"]] = old.facts[: run["facts"]]
        self._state = old._replace(
            times=np.pad(old.times, (0, more * TIMES_A_SLOT)),
            slopes=np.pad(old.slopes, ((0, more * TIMES_A_SLOT), (0, 0))),
            slots=np.concatenate([old.slots, np.zeros(more, state.SLOT)], dtype=state.SLOT),
            heap=np.concatenate([old.heap, np.zeros(more, state.TIMER)], dtype=state.TIMER),
            facts=facts,
        )

    def _taken_out(self) -> Recording:
        """All since the last time. Its plan has the replications that are complete."""
        run, plan, outputs = self._run, self._plan, self._state.outputs
        entries = self._state.entries[: run["entries"]]
        order, edges = kernel.sort_entries(entries, len(outputs))

        def record(series: int) -> Record | None:
            rows = order[edges[series] : edges[series + 1]]
            return self._record(series, rows) if len(rows) else None

        records = {name: record(series) for name, series in self._tables.series.items()}
        snapshots = None
        if (marks := record(SNAPSHOTS)) is not None:
            snapshots = Snapshots(marks, self._state.facts[: run["facts"]].copy(), frozenset())
        done = range(plan.replications.start, int(run["first_unit"] + run["row"]))
        recording = Recording(
            replace(plan, replications=plan.replications if plan.steady else done),
            {name: each for name, each in records.items() if each is not None},
            record(MARKS),
            0.0,
            float(self._state.times[NOW]),
            int(run["events"]) - self._taken[0],
            Counter(network=int(run["draws"])),
            self._typical_delay,
            self.missing_scores,
            bool(run["ran_dry"]),
            int(run["counted"]) - self._taken[1],
            arrived=int(run["arrived"]),
            waiting=int(run["waiting"]),
            snapshots=snapshots,
            has_stamps=True,
            has_stamp_slopes=True,
        )
        self._taken = int(run["events"]), int(run["counted"])
        for name in ("entries", "facts", "draws", "arrived", "waiting"):
            run[name] = 0
        return recording

    def _record(self, series: int, rows: np.ndarray) -> Record:
        def fields(*which: int) -> np.ndarray:
            out = np.empty((len(which), len(rows)))
            kernel.gather(self._state.entries, rows, np.array(which), out)
            return out

        def tags(columns: dict[tuple[int, str], int], first: int) -> Tags:
            lanes = {
                lane: fields(*(first + columns.get((lane, x), -first) for x in self._params)).T
                for lane in {lane for lane, _ in columns}
            }
            return {lane: table for lane, table in lanes.items() if table.any()}

        slopes, output = self._tables.slopes, self._state.outputs[series]
        units = np.empty((1, len(rows)), np.int64)
        kernel.gather(self._state.entries, rows, np.array([state.UNIT]), units)
        values, times = fields(state.VALUE, state.TIME)
        plain = values, times, units[0]
        scores = tags(self._tables.scores, TAGS + 2 * len(slopes))
        if series < state.FIRST_OUTPUT:
            return Record(False, *plain, {}, scores, {})
        if output["is_level"]:
            is_apart = output["duty"] and self._layout.has_shifts
            stamps = fields(state.STAMP)[0] if is_apart else None
            return Record(True, *plain, {}, scores, tags(slopes, TAGS), stamps)
        stamped = fields(state.STAMP)[0], tags(slopes, TAGS + len(slopes))
        return Record(False, *plain, tags(slopes, TAGS), scores, {}, *stamped)
