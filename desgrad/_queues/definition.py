"""A queueing network on SimPy: the readable definition of every feature."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any

from desgrad._errors import ModelError
from desgrad._queues.meters import Meters
from desgrad._queues.parts import (
    EXIT,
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
from desgrad._simulation.census import Census
from desgrad._simulation.environment import Environment, census_of

Process = Generator[Any, Any, None]


@dataclass(eq=False, slots=True)
class Customer:
    kind: Kind
    entered: Any  # the network, or this lap
    waited: Any = 0.0  # since then
    arrived: Any = 0.0  # at this station
    waited_here: Any = 0.0
    since: Any = 0.0  # when it last joined the line or began service
    work_left: Any = None
    timer: Any = None  # the end of its service or of its patience
    heading_for: Desk | None = None


class Simulation:
    def __init__(self, env: Environment, layout: Layout, params: Params, meters: Meters) -> None:
        self.env, self.layout, self.params, self.meters = env, layout, params, meters
        self.present = 0
        self.census = census_of(env) or Census()
        self.census.add(lambda: self.present)
        self.desks = {name: Desk(self, station) for name, station in layout.stations.items()}
        self.changed: deque[Desk] = deque()
        for name, station in layout.stations.items():
            for kind in layout.kinds:
                for _ in range(station.visits[kind].initial if kind in station.visits else 0):
                    self.desks[name].join(self.new_customer(kind))
                    self.settle()
        if layout.pools_arrivals:
            env.process(self.pooled_arrivals())
        for source in () if layout.pools_arrivals else layout.sources:
            env.process(self.arrivals(source))

    def pooled_arrivals(self) -> Process:
        mean, shares = self.layout.pooled_arrivals(self.params)
        while True:
            yield self.env.timeout(self.env.stream("arrivals").exponential(mean))
            self.regenerate_if_empty()
            self.arrive(self.layout.sources[self.pick("arrivals.source", shares)])

    def arrivals(self, source: Source) -> Process:
        env, stream = self.env, self.env.stream(source.timing.key)
        while isinstance(source.timing, Law):
            yield env.timeout(source.timing.draw(stream, self.params))
            self.regenerate_if_empty()
            self.arrive(source)
        assert isinstance(source.timing, Schedule)
        for rate, end in source.timing.shifts(self.params):
            # An exponential time has no memory, so one that overruns its shift is drawn again.
            while rate > 0 and env.now + (gap := stream.exponential(1 / rate)) < end:
                yield env.timeout(gap)
                self.arrive(source)
            if end < math.inf:
                yield env.timeout(max(end - env.now, 0.0))

    def regenerate_if_empty(self) -> None:
        if self.layout.regenerates and not self.present:
            self.env.regenerate()

    def new_customer(self, kind: str) -> Customer:
        self.present += 1
        self.census.arrived += 1
        self.meters.count("number", None, kind)
        return Customer(self.layout.kinds[kind], self.env.now)

    def arrive(self, source: Source) -> None:
        desk = self.desks[self.follow(source.route)]
        desk.receive(self.new_customer(source.kind))
        self.settle()

    def follow(self, route: Route) -> str:
        if route.is_random:
            return route.targets[self.pick(route.key, route.probabilities(self.params))]
        if not route.shortest_queue:
            return route.targets[0]
        lengths = {name: self.desks[name].crowding() for name in route.targets}
        best = [name for name in lengths if lengths[name] == min(lengths.values())]
        return best[int(self.env.stream(route.key).random() * len(best))]

    def pick(self, stream: str, shares: Sequence[Any]) -> int:
        if min(shares) <= 0:  # an impossible outcome has no score; differences serve instead
            shares = [share.real for share in shares]
        return int(self.env.stream(stream).choice(len(shares), p=shares))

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

    def after(self, delay: Any, customer: Customer, action: Callable[[Customer], None]) -> None:
        """Act after a delay, unless the customer's timer has been replaced by then."""

        def ring(timer: Any) -> None:
            if customer.timer is timer:
                action(customer)
                self.settle()

        customer.timer = self.env.timeout(delay)
        customer.timer.callbacks.append(ring)

    def settle(self) -> None:
        """Give out the servers and the room that have come free."""
        while self.changed:
            self.changed.popleft().dispatch()


class Desk:
    """A station at work. A blocked customer has been served, and keeps the server."""

    def __init__(self, simulation: Simulation, station: Station) -> None:
        self.simulation, self.station, self.name = simulation, station, station.name
        self.env, self.meters, self.params = simulation.env, simulation.meters, simulation.params
        ranks = {self.rank(kind) for kind in simulation.layout.kinds.values()}
        self.lines: dict[float, deque[Customer]] = {rank: deque() for rank in sorted(ranks)}
        self.serving: dict[Customer, None] = {}
        self.blocked: dict[Customer, None] = {}
        self.knocking: deque[tuple[Desk, Customer]] = deque()  # blocked elsewhere by this room
        self.working: dict[str, float] = {}
        self.by_kind: Counter[str] = Counter()
        self.present, self.servers = 0, 0.0
        if isinstance(station.servers, Schedule):
            self.set_servers(float(station.servers.values[0]))
            self.env.process(self.change_shifts(station.servers))
        else:
            self.set_servers(station.servers)

    def change_shifts(self, schedule: Schedule) -> Process:
        """A server who goes off duty first finishes with the customer in hand."""
        for servers, end in schedule.shifts(self.params):
            self.set_servers(servers)
            self.dispatch()
            if end < math.inf:
                yield self.env.timeout(max(end - self.env.now, 0.0))

    def set_servers(self, servers: float) -> None:
        self.meters.staff(self.name, servers - self.servers)
        self.servers = servers
        self.report_work()

    def rank(self, kind: Kind) -> float:
        return 0 if self.station.discipline == "fifo" else kind.priority

    def crowding(self) -> tuple[bool, float, int]:
        """Less is better: having room, then the wait for a server, then the number present."""
        ahead = max(0.0, self.present + 1 - self.servers)
        return self.is_full(), ahead if self.servers else math.inf, self.present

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
        chance = value(balking.quantities[: self.present + 1][-1], self.params)
        return self.simulation.pick(balking.key, [1 - chance, chance]) == 1

    def join(self, customer: Customer) -> None:
        self.present += 1
        self.meters.count("number", self.name, customer.kind.name)
        customer.arrived = customer.since = self.env.now
        customer.waited_here, customer.work_left, customer.timer = 0.0, None, None
        self.lines[self.rank(customer.kind)].append(customer)
        self.start_services()
        patience = self.station.visits[customer.kind.name].patience
        if patience is not None:
            # Drawn for everyone, which keeps runs at other parameters on the same numbers.
            time = patience.draw(self.env.stream(patience.key), self.params)
            if customer.timer is None:
                self.simulation.after(time, customer, self.renege)

    def renege(self, customer: Customer) -> None:
        self.lines[self.rank(customer.kind)].remove(customer)
        self.vacate(customer)
        self.simulation.lose(customer, self.name)

    def dispatch(self) -> None:
        self.start_services()
        while self.knocking and not self.is_full():
            desk, customer = self.knocking.popleft()
            del desk.blocked[customer]
            desk.release(customer)

    def start_services(self) -> None:
        for rank, line in self.lines.items():
            while line and (self.has_free_server() or self.preempt_for(rank)):
                self.start(line.popleft())

    def has_free_server(self) -> bool:
        return len(self.serving) + len(self.blocked) < self.servers

    def preempt_for(self, rank: float) -> bool:
        """Send the lowest in rank, and of those the last to start, back to the head of its line."""
        overstaffed = len(self.serving) + len(self.blocked) > self.servers
        if self.station.discipline != "preemptive" or not self.serving or overstaffed:
            return False
        victim = max(reversed(self.serving), key=lambda each: each.kind.priority)
        if victim.kind.priority <= rank:
            return False
        self.stop(victim)
        victim.work_left = max(victim.work_left - (self.env.now - victim.since), 0.0)
        victim.since, victim.timer = self.env.now, None
        self.lines[victim.kind.priority].appendleft(victim)
        return True

    def start(self, customer: Customer) -> None:
        customer.waited_here += self.env.now - customer.since
        customer.since = self.env.now
        if customer.work_left is None:
            law = self.station.visits[customer.kind.name].service
            customer.work_left = law.draw(self.env.stream(law.key), self.params)
        self.serving[customer] = None
        self.by_kind[customer.kind.name] += 1
        self.report_work()
        self.simulation.after(customer.work_left, customer, self.complete)

    def stop(self, customer: Customer) -> None:
        del self.serving[customer]
        self.by_kind[customer.kind.name] -= 1
        self.report_work()

    def report_work(self) -> None:
        """Work after the end of a shift is overtime, which utilisation leaves out."""
        on_duty = min(1.0, self.servers / len(self.serving)) if self.serving else 1.0
        for kind, count in self.by_kind.items():
            if change := count * on_duty - self.working.get(kind, 0.0):
                self.meters.work(self.name, kind, change)
                self.working[kind] = count * on_duty

    def complete(self, customer: Customer) -> None:
        target = self.simulation.follow(self.station.visits[customer.kind.name].route)
        customer.heading_for = desk = None if target == EXIT else self.simulation.desks[target]
        self.stop(customer)
        if desk is not None and desk is not self and desk.station.blocks and desk.is_full():
            self.blocked[customer] = None
            desk.knocking.append((self, customer))
            self.refuse_deadlock()
        else:
            self.release(customer)

    def release(self, customer: Customer) -> None:
        kind, desk, since = customer.kind, customer.heading_for, customer.arrived
        customer.waited += customer.waited_here
        self.meters.observe("loss", self.name, kind.name, 0.0, since)
        self.meters.observe("wait", self.name, kind.name, customer.waited_here, since)
        self.meters.observe("sojourn", self.name, kind.name, self.env.now - since, since)
        self.meters.count("throughput", self.name, kind.name)
        self.vacate(customer)
        if desk is None or desk.name == kind.home:
            self.simulation.finish(customer, leaves=desk is None)
        if desk is not None:
            desk.receive(customer)

    def vacate(self, customer: Customer) -> None:
        self.present -= 1
        self.meters.count("number", self.name, customer.kind.name, -1)
        self.simulation.changed.append(self)

    def refuse_deadlock(self) -> None:
        stuck, waiting = {self.name: self}, [self]
        while waiting:
            desk = waiting.pop()
            in_line = (each for line in desk.lines.values() for each in line)
            may_start = len(desk.blocked) < min(desk.station.most_servers, desk.present)
            if may_start or any(each.timer is not None for each in in_line):
                return
            for customer in desk.blocked:
                assert customer.heading_for is not None
                if customer.heading_for.name not in stuck:
                    stuck[customer.heading_for.name] = customer.heading_for
                    waiting.append(customer.heading_for)
        raise ModelError(
            f"Deadlock at time {self.env.now.real:g}: {', '.join(map(repr, stuck))} are full, and "
            "all their servers hold customers bound for one another. Give one of them unlimited "
            'room, or when_full = "lose".'
        )
