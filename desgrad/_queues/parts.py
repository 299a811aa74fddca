"""The parts of a queueing network. A quantity is a number, or the name of a parameter."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from desgrad._errors import InputError
from desgrad._random.forms import Form

EXIT = "exit"
ROUNDING = 1e-9
LARGEST_BATCH = 10_000
SHIFTS, ARRIVALS, BREAKDOWNS = range(3)  # what a clock times
BY_PRIORITY = ("priority", "preemptive")
DISCIPLINES = ("fifo", "lifo", "random", *BY_PRIORITY)

Quantity = float | str
Place = tuple[str, str]  # a station or the exit, and a class
Params = Mapping[str, Any]


def value(quantity: Quantity, params: Params) -> Any:
    return params[quantity] if isinstance(quantity, str) else quantity


def _require_probabilities(chances: Iterable[Any]) -> None:
    if not all(0 <= each <= 1 for each in chances):
        raise InputError("each probability must be from 0 to 1.")


@dataclass(frozen=True)
class Law:
    """A distribution of times. With `data`, one of those is picked and multiplied by the law's."""

    key: str
    form: Form
    quantities: tuple[Quantity, ...]
    data: tuple[float, ...] = ()

    @property
    def is_continuous(self) -> bool:
        return self.form.family is not None

    def numbers(self, params: Params) -> list[Any]:
        return [value(each, params) for each in self.quantities]

    def mean(self, params: Params) -> Any:
        factor = sum(self.data) / len(self.data) if self.data else 1.0
        return self.form.mean(*self.numbers(params)) * factor

    def draw(self, stream: Any, params: Params) -> Any:
        time = self.form.draw(stream, *self.numbers(params))
        return time * self.data[int(stream.random() * len(self.data))] if self.data else time

    def require_valid(self, params: Params) -> None:
        self.form.require_valid(*self.numbers(params))


@dataclass(frozen=True)
class Schedule:
    """Each value holds from its start. It repeats if it has a period, or else the last stays."""

    key: str
    starts: tuple[Quantity, ...]
    values: tuple[Quantity, ...]
    period: Quantity = math.inf
    times: Quantity = 1.0

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return (*self.starts, *self.values, self.period, self.times)

    def shifts(self, params: Params) -> Iterator[tuple[Any, Any]]:
        """Each value with the time at which it ends."""
        ends = [value(each, params) for each in (*self.starts[1:], self.period)]
        for day in range(1) if self.period == math.inf else itertools.count():
            for each, end in zip(self.values, ends, strict=True):
                yield (
                    value(each, params) * value(self.times, params),
                    end + day * ends[-1] if day else end,
                )

    def mean(self, params: Params, infinite: float = math.inf) -> float:
        """In the long run, with this number for any value that is infinite."""
        day = itertools.islice(self.shifts(params), len(self.values))
        shifts = [(infinite if level == math.inf else level, end) for level, end in day]
        if self.period == math.inf:
            return float(shifts[-1][0])
        starts = [value(each, params) for each in self.starts]
        total = sum(
            level * (end - start) for (level, end), start in zip(shifts, starts, strict=True)
        )
        return float(total / shifts[-1][1])

    def require_valid(self, params: Params) -> None:
        times = [value(each, params) for each in (*self.starts, self.period)]
        if times[0] != 0 or any(a >= b for a, b in itertools.pairwise(times)):
            raise InputError("'from' must start at 0 and rise, and end before the period does.")
        if any(value(each, params) < 0 for each in (*self.values, self.times)):
            raise InputError("a value is below zero. Use 0 for a time with none.")


@dataclass(frozen=True)
class Route:
    """Where customers go next. `giving_way` share what the other probabilities leave."""

    key: str
    targets: tuple[str, ...] = (EXIT,)
    quantities: tuple[Quantity, ...] = (1.0,)
    giving_way: tuple[int, ...] = ()
    shortest_queue: bool = False
    new_kinds: tuple[str | None, ...] = ()  # by target, if any of them changes the class

    def places(self, kind: str) -> list[Place]:
        """Where a customer of this class can go, and as what."""
        kinds = self.new_kinds or (None,) * len(self.targets)
        return [(target, new or kind) for target, new in zip(self.targets, kinds, strict=True)]

    @property
    def is_random(self) -> bool:
        return len(self.targets) > 1 and not self.shortest_queue

    def probabilities(self, params: Params) -> list[Any]:
        shares = [value(each, params) for each in self.quantities]
        giving = sum(shares[at] for at in self.giving_way)
        left = 1 - sum(share for at, share in enumerate(shares) if at not in self.giving_way)
        for at in self.giving_way:
            shares[at] = shares[at] / giving * (left if abs(left) > ROUNDING else 0.0)
        return shares

    def require_valid(self, params: Params) -> None:
        given = [value(each, params) for each in self.quantities]
        _require_probabilities(given)
        kept = sum(share for at, share in enumerate(given) if at not in self.giving_way)
        if kept > 1 + ROUNDING and not self.shortest_queue:
            raise InputError(f"the probabilities sum to {kept:g}, more than 1. Lower one.")


@dataclass(frozen=True)
class Balking:
    """The chance of turning away, by the number present. The last holds for any more."""

    key: str
    quantities: tuple[Quantity, ...]

    def require_valid(self, params: Params) -> None:
        _require_probabilities(value(each, params) for each in self.quantities)


@dataclass(frozen=True)
class BatchSize:
    """How many arrive together: one of `sizes`, or else a count from 1 up with a given mean."""

    key: str
    distribution: str
    quantities: tuple[Quantity, ...] = ()
    sizes: tuple[int, ...] = ()

    def mean(self, params: Params) -> Any:
        if self.sizes:
            return sum(self.sizes) / len(self.sizes)
        return value(self.quantities[0], params)

    def draw(self, stream: Any, params: Params) -> int:
        if self.sizes:
            return self.sizes[int(stream.random() * len(self.sizes))]
        mean = self.mean(params)
        mean = mean if mean > 1 else 1.0  # a certain outcome has no score; differences serve
        if self.distribution == "geometric":
            return int(stream.geometric(1 / mean))
        return 1 + int(stream.poisson(mean - 1))

    def require_valid(self, params: Params) -> None:
        if not 1 <= self.mean(params) <= LARGEST_BATCH:
            raise InputError(
                f"the mean must be from 1 to {LARGEST_BATCH:,}, since a batch is never empty."
            )


@dataclass(frozen=True)
class Visit:
    """What happens to one class at one station."""

    service: Law
    route: Route
    patience: Law | None = None
    balking: Balking | None = None
    initial: int = 0


@dataclass(frozen=True)
class Station:
    name: str
    servers: float | Schedule
    capacity: float
    blocks: bool
    discipline: str
    visits: dict[str, Visit]
    batch: tuple[int, int] = (1, 1)  # the fewest and the most that a server takes at once
    breakdowns: tuple[Law, ...] = ()  # the time up, and the time under repair

    @property
    def staffing(self) -> list[float]:
        """The servers on each shift."""
        servers = self.servers
        return list(map(float, servers.values)) if isinstance(servers, Schedule) else [servers]

    @property
    def most_servers(self) -> float:
        return max(self.staffing)

    @property
    def most_counted(self) -> float:
        """On a shift that does not have infinitely many. At zero there is no utilisation."""
        return max((each for each in self.staffing if each < math.inf), default=0)

    @property
    def order_key(self) -> str:
        return f"stations.{self.name}.discipline"

    def usual_servers(self, params: Params) -> float:
        if isinstance(self.servers, Schedule):
            return self.servers.mean(params, infinite=0) or self.most_counted
        return self.most_counted

    def rank(self, kind: "Kind") -> float:
        return kind.priority if self.discipline in BY_PRIORITY else 0


@dataclass(frozen=True)
class Source:
    key: str
    route: Route
    kind: str
    timing: Law | Schedule
    batch: BatchSize | None = None

    @property
    def is_poisson(self) -> bool:
        return isinstance(self.timing, Law) and self.timing.form.name == "exponential"


@dataclass(frozen=True)
class Kind:
    """A class of customers. One with a population has a home, where each of its laps ends."""

    name: str
    priority: float = 0
    home: str | None = None


Part = Law | Schedule | Route | Balking | BatchSize


@dataclass(frozen=True)
class Layout:
    stations: dict[str, Station]
    sources: list[Source]
    kinds: dict[str, Kind]
    origin: str = ""  # the file, for errors

    def parts(self) -> Iterator[Part]:
        for source in self.sources:
            yield from filter(None, (source.timing, source.route, source.batch))
        for station in self.stations.values():
            yield from station.breakdowns
            if isinstance(station.servers, Schedule):
                yield station.servers
            for visit in station.visits.values():
                own = (visit.service, visit.route, visit.patience, visit.balking)
                yield from (part for part in own if part is not None)

    def require_valid(self, params: Params) -> None:
        for part in self.parts():
            try:
                part.require_valid(params)
            except InputError as error:
                raise InputError(f"{self.origin}{part.key}: {error}") from None
        cycles = [source.timing for source in self.sources]
        cycles += [each.breakdowns[0] for each in self.stations.values() if each.breakdowns]
        for law in (each for each in cycles if isinstance(each, Law) and each.mean(params) <= 0):
            raise InputError(f"{self.origin}{law.key}: the mean must be above 0.")

    @functools.cached_property
    def routes(self) -> dict[Place, Route]:
        """From each station, for each class that gets there."""
        return {
            (name, kind): visit.route
            for name, station in self.stations.items()
            for kind, visit in station.visits.items()
        }

    @functools.cached_property
    def closed(self) -> set[str]:
        """The classes with a population, and those that their customers can change to."""
        found = {name for name, kind in self.kinds.items() if kind.home}
        while more := {new for old, new in self.changes if old in found} - found:
            found |= more
        return found

    @functools.cached_property
    def changes(self) -> set[tuple[str, str]]:
        """Each class with one that it can become."""
        pairs = ((old, new) for (_, old), x in self.routes.items() for _, new in x.places(old))
        return {(old, new) for old, new in pairs if old != new}

    @functools.cached_property
    def clocks(self) -> list[tuple[int, Any, Law | Schedule | None]]:
        """The role, station or source, and timing of each. Pooled arrivals have None."""
        stations = self.stations.values()
        sources: list[Any] = [(ARRIVALS, each, each.timing) for each in self.sources]
        return [
            *((SHIFTS, x, x.servers) for x in stations if isinstance(x.servers, Schedule)),
            *([(ARRIVALS, self.sources[0], None)] if self.pools_arrivals else sources),
            *((BREAKDOWNS, each, each.breakdowns[0]) for each in stations if each.breakdowns),
        ]

    @property
    def has_shifts(self) -> bool:
        return any(isinstance(each.servers, Schedule) for each in self.stations.values())

    @property
    def has_schedules(self) -> bool:
        """Of servers or of arrivals."""
        return any(isinstance(part, Schedule) for part in self.parts())

    @property
    def has_breakdowns(self) -> bool:
        return any(each.breakdowns for each in self.stations.values())

    def ends_a_stay(self, place: Place) -> bool:
        """Whether going there ends a customer's time in the network, or a lap."""
        return place[0] in (EXIT, self.kinds[place[1]].home)

    def ranks(self, station: Station) -> list[float]:
        """One for each of its lines, in the order in which they are served."""
        return sorted({station.rank(self.kinds[kind]) for kind in station.visits})

    @property
    def pools_arrivals(self) -> bool:
        """Poisson sources are drawn as one, so that no clock runs across a regeneration."""
        return len(self.sources) > 1 and all(source.is_poisson for source in self.sources)

    @functools.cached_property
    def regenerates(self) -> bool:
        """Whether all starts afresh when a customer arrives to find the network empty."""
        has_one_clock = len(self.sources) == 1 or self.pools_arrivals
        return has_one_clock and not (self.closed or self.has_schedules or self.has_breakdowns)

    @functools.cached_property
    def losing(self) -> set[str]:
        """The stations at which a customer can be lost."""
        entries = {target for source in self.sources for target in source.route.targets}
        return {
            name
            for name, station in self.stations.items()
            if (station.capacity < math.inf and (name in entries or not station.blocks))
            or any(visit.patience or visit.balking for visit in station.visits.values())
        }

    def pooled_arrivals(self, params: Params) -> tuple[Any, list[Any]]:
        """The mean time between arrivals of any source, and each source's share."""
        rates = [1 / s.timing.mean(params) for s in self.sources]
        return 1 / sum(rates), [rate / sum(rates) for rate in rates]
