"""A network's outputs: each measure overall, by station, by class, and by both."""

import math
from typing import NamedTuple

from desgrad._queues.parts import Layout

MEASURES = ("sojourn", "wait", "loss", "number", "utilisation", "throughput")


class Scope(NamedTuple):
    station: str | None = None
    kind: str | None = None

    def name(self, measure: str) -> str:
        within = ",".join(part for part in self if part)
        return f"{measure}[{within}]" if within else measure


def outputs_of(layout: Layout) -> dict[str, tuple[str, Scope]]:
    kinds: list[str | None] = [None, *(layout.kinds if len(layout.kinds) > 1 else ())]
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
            among = layout.kinds.values() if kind is None else [layout.kinds[kind]]
            absent = {
                "loss": not any(each.name in layout.losing for each in own),
                "number": station is None and all(k.home for k in among),
                "utilisation": all(each.servers == math.inf for each in own),
            }
            for measure in MEASURES if own else ():
                if not absent.get(measure):
                    found[Scope(station, kind).name(measure)] = measure, Scope(station, kind)
    return found
