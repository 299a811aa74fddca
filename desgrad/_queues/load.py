"""Refusing a steady state that plainly does not exist, by the traffic equations."""

import math
from collections import defaultdict

import numpy as np

from desgrad._errors import Overloaded
from desgrad._queues.parts import EXIT, Law, Layout, Params, Route, Schedule, Station


def refuse_overload(layout: Layout, params: Params) -> None:
    """The flows are lower bounds: nothing is counted beyond a loss or a choice of queue."""
    work: dict[str, float] = defaultdict(float)
    for kind in layout.kinds:
        flows, to_groups = _flows(layout, kind, params)
        for name, flow in flows.items():
            work[name] += flow * layout.stations[name].visits[kind].service.mean(params)
        for names, flow in to_groups.items():
            group = [layout.stations[name] for name in names]
            means = [each.visits[kind].service.mean(params) for each in group]
            if not layout.losing & set(names) and min(means) > 0:
                rates = (_servers(s, params) / m for s, m in zip(group, means, strict=True))
                _refuse(layout, " and ".join(map(repr, names)), flow / (sum(rates) or 1e-300))
    for name, offered in work.items():
        if name not in layout.losing and offered:
            servers = _servers(layout.stations[name], params)
            _refuse(layout, repr(name), offered / servers if servers else math.inf)


def _refuse(layout: Layout, where: str, load: float) -> None:
    is_random = any(p.is_continuous or p.data for p in layout.parts() if isinstance(p, Law))
    if load > 1 + (-1e-12 if is_random else 1e-12):
        raise Overloaded(
            f"There is no steady state: work arrives at {where} at {load:.0%} of what the servers "
            "can do, so the queue grows without end. Add servers, shorten the service or cut the "
            "arrivals; or study a fixed horizon with replicate(until=...)."
        )


def _servers(station: Station, params: Params) -> float:
    servers = station.servers
    return servers.mean(params) if isinstance(servers, Schedule) else servers


def _flows(
    layout: Layout, kind: str, params: Params
) -> tuple[dict[str, float], dict[tuple[str, ...], float]]:
    names = [name for name, station in layout.stations.items() if kind in station.visits]
    if layout.kinds[kind].home:
        return {}, {}
    number = {name: at for at, name in enumerate(names)}
    onward, entering = np.zeros((len(names), len(names))), np.zeros(len(names))
    chosen: dict[tuple[str, ...], float] = defaultdict(float)

    def spread(route: Route, rate: float, into: np.ndarray) -> None:
        for target, share in zip(route.targets, route.probabilities(params), strict=False):
            if target != EXIT and not route.shortest_queue:
                into[number[target]] += rate * share

    for source in (each for each in layout.sources if each.kind == kind):
        mean = source.timing.mean(params)
        rate = mean if isinstance(source.timing, Schedule) else 1 / mean
        spread(source.route, rate, entering)
        if source.route.shortest_queue:
            chosen[source.route.targets] += rate
    routes = {n: layout.stations[n].visits[kind].route for n in names if n not in layout.losing}
    for name, route in routes.items():
        spread(route, 1.0, onward[number[name]])
    # The slight leak keeps the equations solvable where customers circle for ever.
    flows = np.linalg.solve(np.eye(len(names)) - onward.T * (1 - 1e-14), entering)
    for name, route in routes.items():
        if route.shortest_queue:
            chosen[route.targets] += flows[number[name]]
    if flows.max() > 1e10 * entering.sum() > 0:
        raise Overloaded(
            f"There is no steady state: customers who reach {names[flows.argmax()]!r} never "
            f"leave. Let some station's 'next' lead to {EXIT!r}."
        )
    return dict(zip(names, flows.tolist(), strict=True)), chosen
