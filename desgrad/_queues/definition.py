"""A queueing network on SimPy: the readable definition of every feature.

`compiled/` follows it step by step, so a change here needs the same change there.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from desgrad._errors import ModelError
from desgrad._queues.fact_keys import UNSEEN, FactKeys, fact_keys
from desgrad._queues.meters import Meters
from desgrad._queues.parts import (
    ARRIVALS,
    BREAKDOWNS,
    EXIT,
    SHIFTS,
    Kind,
    Law,
    Layout,
    Params,
    Route,
    Schedule,
    Source,
    Station,
    value,
)
from desgrad._queues.timers import Timers
from desgrad._simulation.census import Census
from desgrad._simulation.environment import Environment, census_of, state_of
from desgrad._simulation.snapshots import OwnSnapshots


@dataclass(eq=False, slots=True)
class Customer:
    kind: Kind
    entered: Any  # the network, or this lap
    waited: Any = 0.0  # since then
    arrived: Any = 0.0  # at this station
    waited_here: Any = 0.0
    since: Any = 0.0  # when it last began to wait
    work_left: Any = None
    batch: list[Customer] = field(default_factory=list)  # those on its server, itself included
    heading_for: Desk | None = None
    becomes: str = ""  # its class there


@dataclass(eq=False, slots=True)
class Clock:
    """One of `Layout.clocks`, at work."""

    role: int
    subject: Any  # a source or a desk
    timing: Law | Schedule | None
    shifts: Iterator[tuple[Any, Any]] = field(init=False)
    shift: tuple[Any, Any] = (0, 0)  # its value, and when it ends
    phase: int = 0  # the number of the shift, or 1 during a repair


class Simulation:
    def __init__(self, env: Environment, layout: Layout, params: Params, meters: Meters) -> None:
        self.env, self.layout, self.params, self.meters = env, layout, params, meters
        self.present = 0
        self.census = census_of(env) or Census()
        self.census.add(lambda: self.present)
        self.timers = Timers(env, self.happen)
        self.snapshots = OwnSnapshots(state_of(env), self.facts)
        self.desks = {name: Desk(self, station) for name, station in layout.stations.items()}
        self.changed: dict[Desk, None] = {}
        for name, station in layout.stations.items():
            for kind in layout.kinds:
                for _ in range(station.visits[kind].initial if kind in station.visits else 0):
                    self.desks[name].join(self.new_customer(kind))
        self.settle()
        self.clocks = [self.start_clock(*each) for each in layout.clocks]
        self.breakdowns = [each for each in self.clocks if each.role == BREAKDOWNS]

    def start_clock(self, role: int, subject: Any, timing: Any) -> Clock:
        clock = Clock(role, subject if role == ARRIVALS else self.desks[subject.name], timing)
        if isinstance(timing, Schedule):
            clock.shifts = timing.shifts(self.params)
            clock.shift = next(clock.shifts)
        if role == ARRIVALS:
            self.await_arrival(clock)
        else:
            (clock.subject.await_shift if role == SHIFTS else clock.subject.await_breakdown)(clock)
        return clock

    def happen(self, action: Callable[[], None]) -> None:
        self.snapshots.before_event(self.env.now)
        action()
        self.settle()
        if len(self.timers.running) <= len(self.breakdowns):
            self.end_if_idle()

    def settle(self) -> None:
        """Give out the servers and the room that have come free."""
        while self.changed:
            del self.changed[desk := next(iter(self.changed))]
            desk.dispatch()

    def end_if_idle(self) -> None:
        """Breakdowns alone do not keep a replication going."""
        if not any(clock.subject.is_down and clock.subject.present for clock in self.breakdowns):
            for clock in self.breakdowns:
                self.timers.cancel(clock)
            self.timers.forget_the_cancelled()

    def draw(self, law: Any) -> Any:
        return law.draw(self.env.stream(law.key), self.params)

    def pick(self, stream: str, shares: Sequence[Any]) -> int:
        if min(shares) <= 0:  # an impossible outcome has no score; differences serve instead
            shares = [share.real for share in shares]
        return int(self.env.stream(stream).choice(len(shares), p=shares))

    def await_end_of_shift(self, clock: Clock, then: Callable[[Clock], None]) -> None:
        def next_shift(clock: Clock) -> None:
            assert isinstance(clock.timing, Schedule)
            clock.shift = next(clock.shifts)
            clock.phase = (clock.phase + 1) % len(clock.timing.values)
            then(clock)

        if (end := clock.shift[1]) < math.inf:
            self.timers.set(clock, max(end - self.env.now, 0.0), next_shift)

    def await_arrival(self, clock: Clock) -> None:
        if clock.timing is None:
            gap = self.env.stream("arrivals").exponential(
                self.layout.pooled_arrivals(self.params)[0]
            )
        elif isinstance(clock.timing, Law):
            gap = self.draw(clock.timing)
        else:  # an exponential time has no memory, so one that overruns its shift is drawn again
            (rate, end), stream = clock.shift, self.env.stream(clock.timing.key)
            if not (rate > 0 and self.env.now + (gap := stream.exponential(1 / rate)) < end):
                return self.await_end_of_shift(clock, self.await_arrival)
        return self.timers.set(clock, gap, self.arrive)

    def arrive(self, clock: Clock) -> None:
        if self.layout.regenerates and not self.present:
            self.timers.forget_the_cancelled()
            self.env.regenerate()
        source: Source = clock.subject
        if clock.timing is None:
            shares = self.layout.pooled_arrivals(self.params)[1]
            source = self.layout.sources[self.pick("arrivals.source", shares)]
        for _ in range(self.draw(source.batch) if source.batch else 1):
            station, kind = self.follow(source.route, source.kind)
            self.desks[station].receive(self.new_customer(kind))
        self.settle()
        self.await_arrival(clock)

    def new_customer(self, kind: str) -> Customer:
        self.present += 1
        self.census.arrived += 1
        self.meters.count("number", None, kind)
        return Customer(self.layout.kinds[kind], self.env.now)

    def follow(self, route: Route, kind: str) -> tuple[str, str]:
        places = route.places(kind)
        if route.is_random:
            return places[self.pick(route.key, route.probabilities(self.params))]
        if not route.shortest_queue:
            return places[0]
        least = min(lengths := [self.desks[name].crowding() for name in route.targets])
        best = [place for place, length in zip(places, lengths, strict=True) if length == least]
        return best[int(self.env.stream(route.key).random() * len(best))]

    def change_class(self, customer: Customer) -> None:
        if customer.becomes != customer.kind.name:
            self.meters.count("number", None, customer.kind.name, -1)
            self.meters.count("number", None, customer.becomes)
            customer.kind = self.layout.kinds[customer.becomes]

    def finish(self, customer: Customer, leaves: bool) -> None:
        """The end of a stay in the network, or of a lap."""
        kind, now = customer.kind.name, self.env.now
        if leaves:
            self.remove(customer)
        self.meters.count("throughput", None, kind)
        self.meters.observe("loss", None, kind, 0.0, customer.entered)
        self.meters.observe("wait", None, kind, customer.waited, customer.entered)
        self.meters.observe("sojourn", None, kind, now - customer.entered, customer.entered)
        customer.entered, customer.waited = now, 0.0

    def lose(self, customer: Customer, station: str) -> None:
        self.remove(customer)
        for where, since in (station, customer.arrived), (None, customer.entered):
            self.meters.observe("loss", where, customer.kind.name, 1.0, since)

    def remove(self, customer: Customer) -> None:
        self.present -= 1
        self.meters.count("number", None, customer.kind.name, -1)

    @functools.cached_property
    def fact_keys(self) -> FactKeys:
        return fact_keys(self.layout)

    def facts(self, now: float) -> Iterator[tuple[int, float]]:
        """The state, for a snapshot: the time left on each timer, and each customer's age."""
        running, (of_clocks, of_lines) = self.timers.running, self.fact_keys
        for clock, keys in zip(self.clocks, of_clocks, strict=True):
            if clock in running and keys[clock.phase] != UNSEEN:
                yield keys[clock.phase], running[clock][1].real - now
        for desk in self.desks.values():
            for each in (*desk.serving, *desk.blocked, *itertools.chain(*desk.lines.values())):
                in_line = each not in desk.serving and each not in desk.blocked
                age, delay = of_lines[desk.name, each.kind.name][in_line]
                yield age, now - each.entered.real
                if each in running:
                    yield delay, running[each][1].real - now


class Desk:
    """A station at work. A blocked customer has been served, and keeps the server."""

    def __init__(self, simulation: Simulation, station: Station) -> None:
        self.simulation, self.station, self.name = simulation, station, station.name
        self.env, self.meters, self.timers = simulation.env, simulation.meters, simulation.timers
        ranks = simulation.layout.ranks(station)
        self.lines: dict[float, deque[Customer]] = {rank: deque() for rank in ranks}
        self.serving: dict[Customer, None] = {}  # the first of each batch
        self.blocked: dict[Customer, None] = {}
        self.knocking: deque[tuple[Desk, Customer]] = deque()  # blocked elsewhere by this room
        self.by_kind: Counter[str] = Counter()  # servers at work; a batch shares one out
        self.working: dict[str, float] = {}  # the part of that which counts for utilisation
        self.present = self.waiting = self.taken = 0  # the last counts servers
        self.servers, self.is_down, self.in_batches = 0.0, False, station.batch[1] > 1
        self.set_servers(station.staffing[0])

    def await_shift(self, clock: Clock) -> None:
        """A server who goes off duty first finishes with the customer in hand."""
        self.set_servers(clock.shift[0])
        self.dispatch()
        self.simulation.await_end_of_shift(clock, self.await_shift)

    def set_servers(self, servers: float) -> None:
        self.meters.staff(self.name, _if_finite(servers) - _if_finite(self.servers))
        self.servers = servers
        self.report_work()

    def await_breakdown(self, clock: Clock) -> None:
        self.timers.set(clock, self.simulation.draw(self.station.breakdowns[0]), self.break_down)

    def break_down(self, clock: Clock) -> None:
        self.is_down, clock.phase = True, 1
        for customer in self.serving:
            self.suspend(customer)
        self.report_work()
        self.timers.set(clock, self.simulation.draw(self.station.breakdowns[1]), self.repair)

    def repair(self, clock: Clock) -> None:
        self.is_down, clock.phase = False, 0
        for customer in self.serving:
            self.work_on(customer)
        self.report_work()
        self.dispatch()
        self.await_breakdown(clock)

    def crowding(self) -> tuple[bool, float, int]:
        """Less is better: having room, then the wait for a server, then the number present."""
        ahead = max(0.0, self.present + 1 - self.servers)
        is_open = self.servers and not self.is_down
        return self.is_full(), ahead if is_open else math.inf, self.present

    def is_full(self) -> bool:
        return self.present >= self.station.capacity

    def receive(self, customer: Customer) -> None:
        customer.arrived = self.env.now
        if self.is_full() or self.balks(customer):
            self.simulation.lose(customer, self.name)
        else:
            self.join(customer)

    def balks(self, customer: Customer) -> bool:
        balking = self.station.visits[customer.kind.name].balking
        if balking is None:
            return False
        chance = value(balking.quantities[: self.present + 1][-1], self.simulation.params)
        return self.simulation.pick(balking.key, [1 - chance, chance]) == 1

    def join(self, customer: Customer) -> None:
        self.present += 1
        self.waiting += 1
        self.meters.count("number", self.name, customer.kind.name)
        customer.arrived = customer.since = self.env.now
        customer.waited_here, customer.work_left = 0.0, None
        self.lines[self.station.rank(customer.kind)].append(customer)
        if self.in_batches:  # others may be about to come with it
            self.simulation.changed[self] = None
        else:
            self.start_services()
        patience = self.station.visits[customer.kind.name].patience
        if patience is not None:
            # Drawn for everyone, which keeps runs at other parameters on the same numbers.
            time = self.simulation.draw(patience)
            if customer.work_left is None:
                self.timers.set(customer, time, self.renege)

    def renege(self, customer: Customer) -> None:
        self.lines[self.station.rank(customer.kind)].remove(customer)
        self.waiting -= 1
        self.vacate(customer)
        self.simulation.lose(customer, self.name)

    def dispatch(self) -> None:
        if not self.in_batches:
            self.start_services()
        while self.knocking and not self.is_full():
            desk, customer = self.knocking.popleft()
            del desk.blocked[customer]
            desk.release(customer)
        if self.in_batches:
            self.start_services()

    def start_services(self) -> None:
        fewest, most = self.station.batch
        while self.waiting >= fewest and not self.is_down:
            if not (self.taken < self.servers or self.preempt()):
                return
            self.start([self.next_in_line() for _ in range(min(self.waiting, most))])

    def first_line(self) -> deque[Customer]:
        return next(line for line in self.lines.values() if line)

    def next_in_line(self) -> Customer:
        line, place = self.first_line(), -1 if self.station.discipline == "lifo" else 0
        if self.station.discipline == "random":
            place = int(self.env.stream(self.station.order_key).random() * len(line))
        customer = line[place]
        del line[place]
        self.waiting -= 1
        self.timers.cancel(customer)
        return customer

    def preempt(self) -> bool:
        """Send the lowest in rank, and of those the last to start, back to the head of its line."""
        if self.station.discipline != "preemptive" or not self.serving or self.taken > self.servers:
            return False
        victim = max(reversed(self.serving), key=lambda each: each.kind.priority)
        if victim.kind.priority <= self.first_line()[0].kind.priority:
            return False
        self.stop(victim)
        self.suspend(victim)
        self.lines[victim.kind.priority].appendleft(victim)
        self.waiting += 1
        self.taken -= 1
        return True

    def start(self, batch: list[Customer]) -> None:
        first = batch[0]
        self.serving[first] = None
        self.taken += 1
        for customer in batch:
            customer.batch = batch
            self.by_kind[customer.kind.name] += 1 / len(batch)  # type: ignore[assignment]
        self.report_work()
        self.work_on(first)

    def work_on(self, first: Customer) -> None:
        for customer in first.batch:
            customer.waited_here += self.env.now - customer.since
        if first.work_left is None:
            first.work_left = self.simulation.draw(self.station.visits[first.kind.name].service)
        self.timers.set(first, first.work_left, self.complete)

    def suspend(self, first: Customer) -> None:
        first.work_left = self.timers.running[first][1] - self.env.now
        self.timers.cancel(first)
        for customer in first.batch:
            customer.since = self.env.now

    def stop(self, first: Customer) -> None:
        del self.serving[first]
        for customer in first.batch:
            self.by_kind[customer.kind.name] -= 1 / len(first.batch)  # type: ignore[assignment]
        self.report_work()

    def report_work(self) -> None:
        """Work after the end of a shift is overtime, which utilisation leaves out."""
        on_duty = 0.0
        if self.serving and not self.is_down:
            on_duty = min(1.0, _if_finite(self.servers) / len(self.serving))
        for kind, count in self.by_kind.items():
            if change := count * on_duty - self.working.get(kind, 0.0):
                self.meters.work(self.name, kind, change)
                self.working[kind] = count * on_duty

    def complete(self, first: Customer) -> None:
        self.stop(first)
        moved = [self.move_on(customer) for customer in first.batch.copy()]
        if not all(moved):
            self.simulation.settle()
            self.refuse_deadlock()

    def move_on(self, customer: Customer) -> bool:
        """Says whether it could."""
        route = self.station.visits[customer.kind.name].route
        target, customer.becomes = self.simulation.follow(route, customer.kind.name)
        customer.heading_for = desk = None if target == EXIT else self.simulation.desks[target]
        if desk is not None and desk is not self and desk.station.blocks and desk.is_full():
            self.blocked[customer] = None
            desk.knocking.append((self, customer))
            return False
        self.release(customer)
        return True

    def release(self, customer: Customer) -> None:
        kind, desk, since = customer.kind, customer.heading_for, customer.arrived
        customer.batch.remove(customer)
        self.taken -= not customer.batch
        customer.waited += customer.waited_here
        self.meters.observe("loss", self.name, kind.name, 0.0, since)
        self.meters.observe("wait", self.name, kind.name, customer.waited_here, since)
        self.meters.observe("sojourn", self.name, kind.name, self.env.now - since, since)
        self.meters.count("throughput", self.name, kind.name)
        self.vacate(customer)
        if desk is None or self.simulation.layout.ends_a_stay((desk.name, customer.becomes)):
            self.simulation.finish(customer, leaves=desk is None)
        if desk is not None:
            self.simulation.change_class(customer)
            desk.receive(customer)

    def vacate(self, customer: Customer) -> None:
        self.present -= 1
        self.meters.count("number", self.name, customer.kind.name, -1)
        self.simulation.changed[self] = None

    def can_move(self) -> bool:
        """Whether anyone here can leave without room being made elsewhere."""
        may_start = self.taken < self.station.most_servers and self.waiting >= self.station.batch[0]
        in_line = (each for line in self.lines.values() for each in line)
        return bool(self.serving) or may_start or any(x in self.timers.running for x in in_line)

    def refuse_deadlock(self) -> None:
        stuck = [self] if self.blocked else []
        for desk in stuck:
            if desk.can_move():
                return
            targets = dict.fromkeys(each.heading_for for each in desk.blocked)
            stuck += [each for each in targets if each is not None and each not in stuck]
        if stuck:
            raise deadlock_error(self.env.now.real, [desk.name for desk in stuck])


def _if_finite(servers: float) -> float:
    return servers if servers < math.inf else 0.0


def deadlock_error(time: float, stations: Sequence[str]) -> ModelError:
    return ModelError(
        f"Deadlock at time {time:g}: {', '.join(map(repr, stations))} are full, and all their "
        "servers hold customers bound for one another. Give one of them unlimited room, or "
        'when_full = "lose".'
    )
