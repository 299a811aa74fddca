"""How much work a network gets, and refusing a steady state that plainly does not exist."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from desgrad._errors import Overloaded
from desgrad._queues.parts import EXIT, Law, Layout, Params, Place, Route, Schedule, Station


def customers_until(layout: Layout, params: Params, until: float) -> float:
    """Roughly how many come, or how many laps are made, by this time."""
    visits = [visit for each in layout.stations.values() for visit in each.visits.values()]
    count = float(sum(visit.initial for visit in visits))
    if layout.closed:
        count *= until / (sum(visit.service.mean(params) for visit in visits) or 1.0)
    for source in layout.sources:
        timing, size = source.timing, source.batch.mean(params) if source.batch else 1
        if isinstance(timing, Law):
            count += size * until / timing.mean(params)
        elif timing.period != math.inf:
            count += size * until * timing.mean(params)
        else:
            rates, ends = zip(*timing.shifts(params), strict=True)
            lengths = itertools.pairwise(min(end, until) for end in (0, *ends))
            count += size * sum(x * (b - a) for x, (a, b) in zip(rates, lengths, strict=True) if x)
    return count


def refuse_overload(layout: Layout, params: Params) -> None:
    """The flows are lower bounds: nothing is counted beyond a loss or a choice of queue."""
    work: dict[str, float] = defaultdict(float)
    flows, to_groups = _flows(layout, params)
    for (name, kind), flow in flows.items():
        work[name] += flow * layout.stations[name].visits[kind].service.mean(params)
    for places, flow in to_groups.items():
        names = [name for name, _ in places]
        means = [layout.stations[name].visits[kind].service.mean(params) for name, kind in places]
        if not layout.losing & set(names) and min(means) > 0:
            powers = [_power(layout.stations[name], params) for name in names]
            rate = sum(power / mean for power, mean in zip(powers, means, strict=True))
            _refuse(layout, " and ".join(map(repr, names)), flow / (rate or 1e-300))
    for name, offered in work.items():
        if name not in layout.losing and offered:
            power = _power(layout.stations[name], params)
            _refuse(layout, repr(name), offered / power if power else math.inf)


def _refuse(layout: Layout, where: str, load: float) -> None:
    is_random = (p.is_continuous or p.data for p in layout.parts() if isinstance(p, Law))
    if load > 1 + 1e-12 or (load > 1 - 1e-12 and any(is_random)):
        raise Overloaded(
            f"There is no steady state: work arrives at {where} at {load:.0%} of what the servers "
            "can do, so the queue grows without end. Add servers, shorten the service or cut the "
            "arrivals; or study a fixed horizon with replicate(until=...)."
        )


def _power(station: Station, params: Params) -> float:
    """How many customers it can have in service, on average over time."""
    servers = station.servers
    power = (servers.mean(params) if isinstance(servers, Schedule) else servers) * station.batch[1]
    up, repair = [law.mean(params) for law in station.breakdowns] or (1, 0)
    return float(power * up / (up + repair))


def _flows(
    layout: Layout, params: Params
) -> tuple[dict[Place, float], dict[tuple[Place, ...], float]]:
    """Into each open place, and into each group of places of which the shortest is chosen."""
    places = [place for place in layout.routes if place[1] not in layout.closed]
    number = {place: at for at, place in enumerate(places)}
    chosen: dict[tuple[Place, ...], float] = defaultdict(float)

    def shares(route: Route, kind: str) -> Iterator[tuple[int, float]]:
        pairs = zip(route.places(kind), route.probabilities(params), strict=False)
        return ((number[to], x) for to, x in pairs if to[0] != EXIT and not route.shortest_queue)

    entering = np.zeros(len(places))
    for source in layout.sources:
        mean = source.timing.mean(params)
        rate = mean if isinstance(source.timing, Schedule) else 1 / mean
        rate *= source.batch.mean(params) if source.batch else 1
        for to, share in shares(source.route, source.kind):
            entering[to] += rate * share
        if source.route.shortest_queue:
            chosen[tuple(source.route.places(source.kind))] += rate
    routes = {place: layout.routes[place] for place in places if place[0] not in layout.losing}
    # The slight leak keeps the equations solvable where customers circle for ever.
    terms = [(1.0, at, at) for at in number.values()] + [
        (-share * (1 - 1e-14), to, number[place])
        for place, route in routes.items()
        for to, share in shares(route, place[1])
    ]
    flows = _solved(terms, entering)
    for place, route in routes.items():
        if route.shortest_queue:
            chosen[tuple(route.places(place[1]))] += flows[number[place]]
    if flows.max(initial=0) > 1e10 * entering.sum() > 0:
        raise Overloaded(
            f"There is no steady state: customers who reach {places[flows.argmax()][0]!r} never "
            f"leave. Let some station's 'next' lead to {EXIT!r}."
        )
    return dict(zip(places, flows.tolist(), strict=True)), chosen


def _solved(terms: list[tuple[float, int, int]], sides: np.ndarray) -> np.ndarray:
    """Linear equations, given as coefficients with their rows and columns."""
    if len(terms) == len(sides):
        return sides
    from scipy.sparse import csc_array, linalg

    coefficients, *cells = zip(*terms, strict=True)
    return np.atleast_1d(linalg.spsolve(csc_array((coefficients, tuple(cells))), sides))
