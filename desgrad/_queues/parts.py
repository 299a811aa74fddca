"""The parts of a queueing network. A quantity is a number, or the name of a parameter."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from desgrad._errors import InputError
from desgrad._random.forms import Form

EXIT = "exit"
ROUNDING = 1e-9

Quantity = float | str
Params = Mapping[str, Any]


def value(quantity: Quantity, params: Params) -> Any:
    return params[quantity] if isinstance(quantity, str) else quantity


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

    def mean(self, params: Params) -> float:
        """In the long run."""
        shifts = list(itertools.islice(self.shifts(params), len(self.values)))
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
        if min(given) < 0 or max(given) > 1:
            raise InputError("each probability must be from 0 to 1.")
        kept = sum(share for at, share in enumerate(given) if at not in self.giving_way)
        if kept > 1 + ROUNDING and not self.shortest_queue:
            raise InputError(f"the probabilities sum to {kept:g}, more than 1. Lower one.")


@dataclass(frozen=True)
class Balking:
    """The chance of turning away, by the number present. The last holds for any more."""

    key: str
    quantities: tuple[Quantity, ...]

    def require_valid(self, params: Params) -> None:
        if not all(0 <= value(each, params) <= 1 for each in self.quantities):
            raise InputError("each probability must be from 0 to 1.")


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

    @property
    def most_servers(self) -> float:
        servers = self.servers
        return max(map(float, servers.values)) if isinstance(servers, Schedule) else servers


@dataclass(frozen=True)
class Source:
    key: str
    route: Route
    kind: str
    timing: Law | Schedule

    @property
    def is_poisson(self) -> bool:
        return isinstance(self.timing, Law) and self.timing.form.name == "exponential"


@dataclass(frozen=True)
class Kind:
    """A class of customers. A closed one has a home, where each of its laps ends."""

    name: str
    priority: float = 0
    home: str | None = None


Part = Law | Schedule | Route | Balking


@dataclass(frozen=True)
class Layout:
    stations: dict[str, Station]
    sources: list[Source]
    kinds: dict[str, Kind]
    origin: str = field(default="")  # the file, for errors

    def parts(self) -> Iterator[Part]:
        for source in self.sources:
            yield from (source.timing, source.route)
        for station in self.stations.values():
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
        for source in self.sources:
            if isinstance(source.timing, Law) and source.timing.mean(params) <= 0:
                raise InputError(f"{self.origin}{source.timing.key}: the mean must be above 0.")

    @property
    def pools_arrivals(self) -> bool:
        """Poisson sources are drawn as one, so that no clock runs across a regeneration."""
        return len(self.sources) > 1 and all(source.is_poisson for source in self.sources)

    @functools.cached_property
    def regenerates(self) -> bool:
        """Whether all starts afresh when a customer arrives to find the network empty."""
        timeless = not any(isinstance(part, Schedule) for part in self.parts())
        is_open = not any(kind.home for kind in self.kinds.values())
        return timeless and is_open and (len(self.sources) == 1 or self.pools_arrivals)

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
