"""Reading a route: a place, probabilities of places, or the shortest queue among them."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from desgrad._queues.entries import Entry
from desgrad._queues.parts import EXIT, ROUNDING, Params, Quantity, Route, value


def read_route(
    entry: Entry, stations: Collection[str], classes: Collection[str], parameters: Params
) -> Route:
    def place(named: Entry, known: Collection[str]) -> tuple[str, str | None]:
        """A station, and for "station[class]" the class that the customer becomes."""
        if not (isinstance(named.raw, str) and named.raw.endswith("]")):
            return named.choice("station", known), None
        station, _, kind = (part.strip() for part in named.raw[:-1].partition("["))
        found = replace(named, raw=station).choice("station", stations)
        return found, replace(named, raw=kind).choice("class", classes)

    def route_to(places: Iterable[tuple[str, str | None]]) -> Route:
        targets, kinds = zip(*places, strict=True)
        return Route(entry.key, targets, new_kinds=kinds if any(kinds) else ())

    anywhere = [*stations, EXIT]
    if not isinstance(entry.raw, Mapping):
        return route_to([place(entry, anywhere)])
    if "shortest_queue" in entry.raw:
        among = entry.table(["shortest_queue"])["shortest_queue"]
        places = dict.fromkeys(place(each, stations) for each in among)
        return replace(route_to(places), shortest_queue=True)
    named = {name: place(replace(entry, raw=name), anywhere) for name in [*entry.table(), EXIT]}
    shares, giving_way = _shares(entry, parameters)
    route = route_to(named[name] for name in shares)
    return replace(route, quantities=tuple(shares.values()), giving_way=giving_way)


def _shares(entry: Entry, parameters: Params) -> tuple[dict[str, Quantity], tuple[int, ...]]:
    """The probabilities by place, and which of them give way when a parameter moves."""
    keys = entry.table()
    rest = [name for name, each in keys.items() if each.raw == "rest"]
    shares = {name: each.quantity(parameters) for name, each in keys.items() if name not in rest}
    total = sum(value(share, parameters) for share in shares.values())
    if total > 1 + ROUNDING:
        raise entry.error(f"the probabilities sum to {total:g}, more than 1. Lower one.")
    shares = {name: share for name, share in shares.items() if share != 0}
    fixed = [name for name, share in shares.items() if not isinstance(share, str)]
    if not rest and total < 1 - ROUNDING:
        if EXIT in shares:
            raise entry.error(f'the probabilities sum to {total:g}. Write "rest" for one.')
        rest = [EXIT]
    shares |= dict.fromkeys(rest, 1.0)
    return shares, tuple(at for at, name in enumerate(shares) if name in (rest or fixed or shares))
