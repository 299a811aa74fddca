"""Driving the compiled event loop: its arrays going in, and recordings coming out."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from desgrad._errors import ModelError
from desgrad._queues import kernel, supply
from desgrad._queues.kernel import ANYWHERE, NOWHERE
from desgrad._queues.outputs import MEASURES, Scope
from desgrad._queues.parts import EXIT, Law, Layout, Params
from desgrad._queues.supply import Column, Supplies, Supply
from desgrad._simulation.events import no_score_error
from desgrad._simulation.record import Record, Tags
from desgrad._simulation.recording import Plan, Recording
from desgrad._tags.rows import LIKELIHOOD

_CELLS_OF_DRAWS = 2_000_000
_LONGEST_BUFFER = 16_384
_CELLS_OF_ENTRIES = 6_000_000
_MOST_CUSTOMERS = 2**25  # gigabytes of them, which only an overloaded network holds


def _assemble(
    layout: Layout, params: Params, lanes: Sequence[int], steady: bool
) -> tuple[kernel.Network, list[Supply]]:
    number = {EXIT: NOWHERE} | {name: at for at, name in enumerate(layout.stations)}
    stations, sources = list(layout.stations.values()), layout.sources
    (kind,) = layout.kinds.values()
    visits = [station.visits[kind.name] for station in stations]
    streams: list[Supply] = []

    def added(stream: Supply) -> int:
        streams.append(stream)
        return len(streams) - 1

    choices = partial(supply.choices, params=params, lanes=lanes)
    timing, pooling = [added(supply.times(each.service, params, lanes)) for each in visits], NOWHERE
    if layout.pools_arrivals:
        given = [quantity for source in sources for quantity in source.timing.quantities]
        names, pooled = supply.parameters_among(given), layout.pooled_arrivals
        timing.append(added(supply.pooled_gaps(lambda p: pooled(p)[0], names, params, lanes)))
        outcomes = range(len(sources))
        pooling = added(choices("arrivals.source", outcomes, lambda p: pooled(p)[1], given))
    for source in () if layout.pools_arrivals else sources:
        assert isinstance(source.timing, Law)
        timing.append(added(supply.times(source.timing, params, lanes)))
    routes = [visit.route for visit in visits] + [source.route for source in sources]
    routing = np.full(len(routes), NOWHERE)
    for place, route in enumerate(routes):
        if route.is_random:
            targets = [number[name] for name in route.targets]
            routing[place] = added(
                choices(route.key, targets, route.probabilities, route.quantities)
            )
    servers = np.array([station.most_servers for station in stations], float)
    network = kernel.Network(
        servers,
        np.array([station.capacity for station in stations], float),
        np.array(timing),
        routing,
        np.array([number[route.targets[0]] for route in routes]),
        np.repeat(np.arange(len(visits)), [visit.initial for visit in visits]),
        len(timing) - len(stations),
        pooling,
        number[kind.home or EXIT],
        layout.regenerates and steady,
        float(servers[np.isfinite(servers)].sum()),
    )
    return network, streams


class EventLoop:
    """One output of one plan."""

    def __init__(
        self,
        layout: Layout,
        params: Params,
        plan: Plan,
        lanes: Sequence[int],
        name: str,
        measure: str,
        scope: Scope,
    ) -> None:
        self._plan, self._name, self._measure = plan, name, MEASURES.index(measure)
        self._column = {each: j for j, each in enumerate(params)}
        self._network, streams = _assemble(layout, params, lanes, plan.steady)
        self._supplies = Supplies(streams, params, plan.seed)
        if list(lanes) == [LIKELIHOOD]:
            for stream in (each for each in streams if each.missing_scores):
                raise no_score_error(stream.scores[0][1], stream.missing_scores)
        self._watched = list(layout.stations).index(scope.station) if scope.station else ANYWHERE
        laws = (part for part in layout.parts() if isinstance(part, Law))
        self._typical_delay = 1.5 * max(law.mean(params) for law in laws)
        self._width, self._scores = 1 + len(self._supplies.slopes), len(self._supplies.scores)
        self._state = self._new_state(self._network.clocks + 64)
        self._draws = self._events = self._counted = self._waiting = 0

    def chunks(self) -> Iterator[Recording]:
        plan, waiting = self._plan, self._plan.replications
        longest = max(64, min(_LONGEST_BUFFER, _CELLS_OF_DRAWS // self._supplies.cells))
        length = min(longest, max(64, plan.observations or longest)) if plan.steady else 64
        self._open()
        while waiting:
            rows = _CELLS_OF_DRAWS // (self._supplies.cells * length)
            rows = max(1, min(rows, 1 + 4 * (waiting.start - plan.replications.start)))
            block, waiting = waiting[:rows], waiting[rows:]
            self._supplies.fill(block, length)
            parts, most = [], 0
            for row in range(len(block)):
                for part in self._replicate(block, row):
                    if plan.steady:
                        yield part
                    else:
                        parts.append(part)
                drawn = self._supplies.passed + self._supplies.draws.used
                most, self._draws = max(most, int(drawn.max())), self._draws + int(drawn.sum())
            last = self._close(block, reopen=bool(waiting))
            yield Recording.join(last.plan, [*parts, last])
            length = min(longest, max(64, most + most // 4))

    def _replicate(self, block: range, row: int) -> Iterator[Recording]:
        """Gives a recording whenever the entries fill their arrays."""
        plan, supplies, counters = self._plan, self._supplies, self._state.counters
        kernel.begin(self._state, supplies.draws, self._network.clocks)
        supplies.passed[:] = 0
        counters[kernel.ROW], counters[kernel.UNIT] = row, 0 if plan.steady else block[row]
        limits = float(plan.until or math.inf), plan.observations or 2**62
        while True:
            arrays = self._network, supplies.draws, self._state, self._entries
            self._status = kernel.advance(*arrays, self._measure, self._watched, *limits)
            if self._status in (kernel.DONE, kernel.RAN_DRY):
                self._waiting += 0 if plan.steady else int(self._state.counters[kernel.PRESENT])
                if self._scores and not plan.steady:
                    self._ends[block[row]] = self._state.scores.copy()
                return
            if self._status == kernel.IS_FULL:
                yield self._close(block, reopen=True)
            elif self._status == kernel.NEEDS_CUSTOMERS:
                self._grow()
            supplies.refill(row)

    def _new_state(self, slots: int) -> kernel.State:
        stations = len(self._network.servers)
        return kernel.State(
            np.zeros(kernel.COUNTERS, np.int64),
            *(np.zeros(size) for size in (1, self._width, self._scores, self._scores)),
            *(np.zeros(size, np.int64) for size in (*[stations] * 4, slots)),
            *(np.zeros((slots, self._width)) for _ in range(2)),
            *(np.zeros(slots, np.int64) for _ in range(3)),
        )

    def _grow(self) -> None:
        state = self._state
        if state.due.size > _MOST_CUSTOMERS:
            raise ModelError(
                f"{len(state.due):,} customers are in the network at once, and more keep coming. "
                "It is overloaded: add servers, or run for a shorter time."
            )
        by_slot = state._fields[state._fields.index("heap") :]
        doubled = {name: np.concatenate([getattr(state, name)] * 2) for name in by_slot}
        self._state = state._replace(**doubled)

    def _open(self) -> None:
        rows = max(64, _CELLS_OF_ENTRIES // (self._width + self._scores + 2))
        self._entries = kernel.Entries(
            np.empty((self._width, rows)),
            np.empty(rows),
            np.empty((self._scores, rows)),
            np.empty(rows, np.int64),
            np.empty(rows),
            np.empty((self._scores, rows)),
        )
        self._state.counters[[kernel.ROWS, kernel.MARKS]] = 0
        self._ends: dict[int, np.ndarray] = {}  # the whole score of each replication

    def _close(self, block: range, reopen: bool) -> Recording:
        counters, entries = self._state.counters, self._entries
        rows = counters[kernel.ROWS]
        tagged, plain = entries.tagged[:, :rows], entries.plain[:rows]
        slopes = self._tags(self._supplies.slopes, tagged[1:])
        scores = self._tags(self._supplies.scores, entries.scores[:, :rows])
        if self._measure == kernel.UTILISATION:
            network, overall = self._network, self._watched == ANYWHERE
            plain /= network.finite_servers if overall else network.servers[self._watched]
        if self._measure >= kernel.NUMBER:
            record = Record(True, plain, tagged[0], entries.units[:rows], {}, scores, slopes)
        else:
            record = Record(False, tagged[0], plain, entries.units[:rows], slopes, scores, {})
        events, counted = int(counters[kernel.EVENTS]), int(counters[kernel.COUNTED])
        recording = Recording(
            replace(self._plan, replications=block),
            {self._name: record} if rows else {},
            self._marks(),
            0.0,
            float(self._state.now[0]),
            events - self._events,
            Counter(network=self._draws),
            self._typical_delay,
            self._supplies.missing_scores,
            self._status == kernel.RAN_DRY,
            counted - self._counted,
            arrived=counted - self._counted + self._waiting,
            waiting=self._waiting,
        )
        self._events, self._counted, self._draws, self._waiting = events, counted, 0, 0
        if reopen:
            self._open()
        return recording

    def _marks(self) -> Record | None:
        """The ends of the replications, or else the regenerations."""
        counters, entries = self._state.counters, self._entries
        if self._ends:
            units, scores = np.array(list(self._ends)), np.array(list(self._ends.values())).T
            times = np.full(len(units), self._plan.until)
        elif count := counters[kernel.MARKS]:
            units = np.arange(counters[kernel.UNIT] - count, counters[kernel.UNIT]) + 1
            times, scores = entries.mark_times[:count], entries.mark_scores[:, :count]
        else:
            return None
        tags = self._tags(self._supplies.scores, scores)
        return Record(False, np.zeros(len(units)), times, units, {}, tags, {})

    def _tags(self, columns: Sequence[Column], rows: np.ndarray) -> Tags:
        tags = {}
        for lane in {lane for lane, _ in columns}:
            own = [at for at, column in enumerate(columns) if column[0] == lane]
            places = [self._column[columns[at][1]] for at in own]
            if places == list(range(len(self._column))) and own[-1] - own[0] == len(own) - 1:
                tags[lane] = rows[own[0] : own[-1] + 1].T
            else:
                tags[lane] = np.zeros((rows.shape[1], len(self._column)), order="F")
                tags[lane][:, places] = rows[own].T
        return tags
