"""A network at given parameters, written as the tables of `state.py`."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from desgrad._queues.compiled import state, supply
from desgrad._queues.compiled.state import FIRST_OUTPUT, NONE
from desgrad._queues.compiled.supply import Column, Supply
from desgrad._queues.fact_keys import fact_keys
from desgrad._queues.outputs import LEVELS, MEASURES, Scope
from desgrad._queues.parts import (
    ARRIVALS,
    EXIT,
    Balking,
    Law,
    Layout,
    Params,
    Quantity,
    Route,
    Schedule,
    Source,
    Station,
    value,
)
from desgrad._tags.rows import LIKELIHOOD, PATHWISE

Outputs = Mapping[str, tuple[str, Scope]]
_TABLES = {
    "lists": state.LIST,
    "clocks": state.CLOCK,
    "shifts": state.SHIFT,
    "sources": state.SOURCE,
    "desks": state.DESK,
    "visits": state.VISIT,
    "duties": state.DUTY,
    "routes": state.ROUTE,
    "outcomes": state.OUTCOME,
    "outputs": state.OUTPUT,
}


class Tables:
    """`slopes` and `scores` name the columns of a time's derivatives and of the scores."""

    def __init__(
        self, layout: Layout, params: Params, lanes: Sequence[int], outputs: Outputs
    ) -> None:
        self._layout, self._params, self._lanes = layout, params, lanes
        self._rows: dict[str, list[dict[str, Any]]] = {name: [{}] for name in _TABLES}
        self._sums: list[tuple[bool, dict[Column, float]]] = [(False, {})]  # each may be of scores
        self.streams, self._stream_rows = [Supply("", is_fixed=True)], dict[str, int]()
        self._visits = {place: row for row, place in enumerate(layout.routes, start=1)}
        self._desks = {name: row for row, name in enumerate(layout.stations, start=1)}
        scopes = [Scope(), *(Scope(None, kind) for kind in layout.kinds)]
        scopes += [*map(Scope, layout.stations), *itertools.starmap(Scope, layout.routes)]
        self._scopes = {scope: row for row, scope in enumerate(scopes)}
        self._keys, self.first_customer = fact_keys(layout), 1 + len(layout.clocks)
        self.series: dict[str, int] = {}  # by output
        self._wanted = np.zeros((len(scopes), len(MEASURES)), np.uint32)
        self._add_outputs(outputs)
        for station in layout.stations.values():
            self._add_desk(station)
        self._add_sources()
        self._add_clocks()
        self.slopes, self.scores = self._columns(of_scores=False), self._columns(of_scores=True)

    def arrays(self) -> dict[str, np.ndarray]:
        """The members of a `State` that keep their size."""
        arrays = {name: _table(self._rows[name], kind) for name, kind in _TABLES.items()}
        stations, kinds = self._layout.stations, self._layout.kinds
        places = [(name, k) for name, x in stations.items() for k in kinds if k in x.visits]
        counts = [stations[name].visits[kind].initial for name, kind in places]
        columns = [self.column(x, of_scores) for of_scores, terms in self._sums for x in terms]
        return arrays | {
            "initial": np.repeat(np.array([self._visits[x] for x in places], np.uint32), counts),
            "clock_keys": np.array([key for own in self._keys.of_clocks for key in own], np.int64),
            "stuck": np.zeros(len(stations), np.uint32),
            "sums": np.cumsum([0, *(len(terms) for _, terms in self._sums)]).astype(np.uint32),
            "columns": np.array(columns, np.uint32),
            "amounts": np.array([x for _, terms in self._sums for x in terms.values()], float),
            "scores": np.zeros((2, len(self.scores))),
            "ties": np.zeros(len(self.slopes), bool),
            "wanted": self._wanted,
        }

    def column(self, column: Column, of_scores: bool) -> int:
        return (self.scores if of_scores else self.slopes)[column]

    def _columns(self, of_scores: bool) -> dict[Column, int]:
        found = {x for own in self.streams for x in (own.scores if of_scores else own.slopes)}
        found |= {x for is_score, terms in self._sums if is_score == of_scores for x in terms}
        return {column: at for at, column in enumerate(sorted(found))}

    def _add(self, table: str, **fields: Any) -> int:
        self._rows[table].append(fields)
        return len(self._rows[table]) - 1

    def _stream(self, name: str, make: Callable[[], Supply] | None = None) -> int:
        """Classes that share a law share its stream. By default it holds plain uniforms."""
        if name not in self._stream_rows:
            self._stream_rows[name] = len(self.streams)
            self.streams.append(make() if make else Supply(name))
        return self._stream_rows[name]

    def _times(self, law: Law | None) -> int:
        if law is None:
            return NONE
        return self._stream(law.key, lambda: supply.times(law, self._params, self._lanes))

    def _sum(self, terms: Mapping[str, Any], of_scores: bool, lane: int | None = None) -> int:
        """In one lane if that is recorded, or else in all that are."""
        lanes = [each for each in self._lanes if lane in (None, each)]
        self._sums.append((of_scores, {(x, k): terms[k] for x in lanes for k in terms if terms[k]}))
        return len(self._sums) - 1

    def _derivatives(self, function: Callable, quantities: Sequence[Quantity]) -> dict[str, Any]:
        return supply.derivatives(function, quantities, self._params) if self._lanes else {}

    def _add_outputs(self, outputs: Outputs) -> None:
        """Those on each duty's clock come together."""
        self._rows["outputs"] *= FIRST_OUTPUT
        staffed = {name: x for name, x in self._layout.stations.items() if x.most_counted}
        usual: dict[Any, float] = {n: x.usual_servers(self._params) for n, x in staffed.items()}
        by_duty: dict[Any, list[str]] = {where: [] for where in (None, *usual)}
        for name, (measure, scope) in outputs.items():
            if measure == "utilisation":
                by_duty[scope.station].append(name)
            else:
                self._add_output(name, *outputs[name])
        self._duties, usual[None] = {}, sum(usual.values())
        for where, names in by_duty.items():
            first, duty = len(self._rows["outputs"]), len(self._rows["duties"])
            for name in names:
                self._add_output(name, *outputs[name], duty)
            span = {"first_output": first, "last_output": first + len(names)}
            self._duties[where] = self._add(
                "duties", slot=self.first_customer, usual=usual[where], **span
            )
            self.first_customer += 1

    def _add_output(self, name: str, measure: str, scope: Scope, duty: int = NONE) -> None:
        self.series[name] = self._add("outputs", is_level=measure in LEVELS, duty=duty)
        self._wanted[self._scopes[scope], MEASURES.index(measure)] = self.series[name]

    def _add_desk(self, station: Station) -> None:
        ranks, first_visit = self._layout.ranks(station), len(self._rows["visits"])
        serving, blocked, *lines = (self._add("lists") for _ in range(2 + len(ranks)))
        for kind in station.visits:
            self._add_visit(
                station, kind, lines[ranks.index(station.rank(self._layout.kinds[kind]))]
            )
        up, repair = map(self._times, station.breakdowns or (None, None))
        self._add(
            "desks",
            serving=serving,
            blocked=blocked,
            first_line=lines[0],
            last_line=lines[-1] + 1,
            first_visit=first_visit,
            last_visit=len(self._rows["visits"]),
            order=self._stream(station.order_key) if station.discipline == "random" else NONE,
            is_lifo=station.discipline == "lifo",
            preempts=station.discipline == "preemptive",
            up=up,
            repair=repair,
            scope=self._scopes[Scope(station.name)],
            duty=self._duties.get(station.name, NONE),
            blocks=station.blocks,
            fewest=station.batch[0],
            most=station.batch[1],
            capacity=station.capacity,
            most_servers=station.most_servers,
            first_servers=station.staffing[0],
        )

    def _add_visit(self, station: Station, kind: str, line: int) -> None:
        visit, place = station.visits[kind], (station.name, kind)
        balking = self._balking(visit.balking) if visit.balking else [NONE]
        self._add(
            "visits",
            desk=self._desks[station.name],
            kind=self._scopes[Scope(None, kind)],
            scope=self._scopes[Scope(*place)],
            line=line,
            priority=self._layout.kinds[kind].priority,
            is_home=self._layout.ends_a_stay(place),
            service=self._times(visit.service),
            patience=self._times(visit.patience),
            route=self._route(visit.route, kind),
            balking=balking[0],
            chances=len(balking) if visit.balking else 0,
            keys=self._keys.of_customers[place],
        )

    def _balking(self, balking: Balking) -> list[int]:
        """A choice for each number present."""

        def choice(chance: Quantity) -> int:
            def shares(params: Params) -> list[Any]:
                return [1 - value(chance, params), value(chance, params)]

            return self._add("routes", **self._choice(balking.key, [0, 1], shares, [chance]))

        return [choice(each) for each in balking.quantities]

    def _route(self, route: Route, kind: str) -> int:
        targets = [NONE if to[0] == EXIT else self._visits[to] for to in route.places(kind)]
        if route.is_random:
            choice = self._choice(route.key, targets, route.probabilities, route.quantities)
            return self._add("routes", **choice)
        rows = [self._add("outcomes", target=each) for each in targets]
        stream = self._stream(route.key) if route.shortest_queue else NONE
        span = {"first": rows[0], "last": rows[-1]}
        return self._add("routes", stream=stream, is_shortest=route.shortest_queue, **span)

    def _choice(
        self, key: str, targets: Iterable[int], shares_at: Callable, quantities: Sequence[Quantity]
    ) -> dict[str, int]:
        """It has a score in either lane, unless some outcome is impossible."""
        shares = shares_at(self._params)
        slopes = self._derivatives(shares_at, quantities) if min(shares) > 0 else {}
        rows = []
        for at, (target, bound) in enumerate(
            zip(targets, itertools.accumulate(shares), strict=True)
        ):
            scores = self._sum({name: x[at] / shares[at] for name, x in slopes.items()}, True)
            rows.append(self._add("outcomes", target=target, bound=bound, scores=scores))
        return {"stream": self._stream(key), "first": rows[0], "last": rows[-1]}

    def _add_sources(self) -> None:
        layout, pooled = self._layout, self._layout.pooled_arrivals
        rows = [self._add_source(each) for each in layout.sources]
        if layout.pools_arrivals:
            given = [quantity for each in layout.sources for quantity in each.timing.quantities]
            gaps = supply.pooled_gaps(lambda p: pooled(p)[0], given, self._params, self._lanes)
            self._rows["sources"][rows[0]]["gaps"] = self._stream(gaps.name, lambda: gaps)
            choice = self._choice("arrivals.source", rows, lambda p: pooled(p)[1], given)
            self._rows["routes"][NONE] = choice

    def _add_source(self, source: Source) -> int:
        timing, size, gaps, batch = source.timing, source.batch, NONE, NONE
        if isinstance(timing, Schedule):
            gaps = self._stream(timing.key, lambda: supply.exponentials(timing.key))
        elif not self._layout.pools_arrivals:
            gaps = self._times(timing)
        if size is not None:
            batch = self._stream(size.key, lambda: supply.sizes(size, self._params, self._lanes))
        return self._add(
            "sources", gaps=gaps, batch=batch, route=self._route(source.route, source.kind)
        )

    def _add_clocks(self) -> None:
        first_key = 0
        for (role, subject, timing), keys in zip(
            self._layout.clocks, self._keys.of_clocks, strict=True
        ):
            fields = {"role": role, "first_key": first_key}
            if role == ARRIVALS:
                fields["source"] = 1 + self._layout.sources.index(subject)
            else:
                fields["desk"] = self._desks[subject.name]
            if isinstance(timing, Schedule):
                rows = [self._add_shift(timing, at, role == ARRIVALS) for at in range(len(keys))]
                fields |= {"first_shift": rows[0], "shifts": len(rows)}
            self._add("clocks", **fields)
            first_key += len(keys)

    def _add_shift(self, schedule: Schedule, at: int, is_a_rate: bool) -> int:
        end, params = (*schedule.starts[1:], schedule.period)[at], self._params
        factors = schedule.values[at], schedule.times

        def level_at(params: Params) -> Any:
            level = value(factors[0], params) * value(factors[1], params)
            return level if not is_a_rate else 1 / level if level.real > 0 else math.inf

        level = level_at(params)
        slopes = self._derivatives(level_at, factors)
        ends, periods = (
            self._sum({x: 1.0} if isinstance(x, str) else {}, False) for x in (end, schedule.period)
        )
        return self._add(
            "shifts",
            level=level,
            end=value(end, params),
            period=value(schedule.period, params),
            ends=ends,
            periods=periods,
            slopes=self._sum(slopes, False, PATHWISE),
            scores=self._sum({name: x / level for name, x in slopes.items()}, True, LIKELIHOOD),
        )


def _table(rows: Sequence[Mapping[str, Any]], kind: np.dtype) -> np.ndarray:
    names = kind.names or ()
    return np.array([tuple(row.get(name, 0) for name in names) for row in rows], kind)
