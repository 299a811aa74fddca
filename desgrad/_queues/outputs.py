"""A network's outputs: each measure overall, by station, by class, and by both."""

from typing import NamedTuple

from desgrad._queues.parts import Layout

MEASURES = ("sojourn", "wait", "loss", "number", "utilisation", "throughput")
LEVELS = MEASURES[3:]


class Scope(NamedTuple):
    station: str | None = None
    kind: str | None = None

    def name(self, measure: str) -> str:
        within = ",".join(part for part in self if part)
        return f"{measure}[{within}]" if within else measure


def outputs_of(layout: Layout) -> dict[str, tuple[str, Scope]]:
    kinds: list[str | None] = [None, *(layout.kinds if len(layout.kinds) > 1 else ())]
    changing = {kind for pair in layout.changes for kind in pair}
    finishing = {
        kind
        for (_, kind), route in layout.routes.items()
        if kind not in changing or any(map(layout.ends_a_stay, route.places(kind)))
    }
    found = {}
    for station in (None, *layout.stations):
        for kind in kinds:
            own = [
                each
                for each in (
                    layout.stations.values() if station is None else [layout.stations[station]]
                )
                if kind is None or kind in each.visits
            ]
            among = layout.kinds.keys() if kind is None else {kind}
            never_ends = station is None and kind is not None and kind not in finishing
            absent = {
                "loss": not any(each.name in layout.losing for each in own),
                "number": station is None and among <= layout.closed and kind not in changing,
                "utilisation": not any(each.most_counted for each in own),
            } | dict.fromkeys(("sojourn", "wait", "throughput"), never_ends)
            for measure in MEASURES if own else ():
                if not absent.get(measure):
                    found[Scope(station, kind).name(measure)] = measure, Scope(station, kind)
    return found
