"""The keys under which both engines note a network's state in a snapshot."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

from desgrad._queues.parts import BREAKDOWNS, SHIFTS, Law, Layout, Place, Schedule
from desgrad._simulation.snapshots import AGE, KINDS, PLAIN_DELAY, TAGGED_DELAY

UNSEEN = -1  # in place of a key


class FactKeys(NamedTuple):
    of_clocks: list[list[int]]  # of the time left, by shift, or up and then under repair
    # Of the age and the time left, for a customer on a server and then for one in line.
    of_customers: dict[Place, list[tuple[int, int]]]


def fact_keys(layout: Layout) -> FactKeys:
    """Classes that share a line share their keys, since each key makes a fit slower."""
    numbers = itertools.count(step=KINDS)

    def of_delay(laws: Iterable[object]) -> int:
        quantities = (x for law in laws if isinstance(law, Law) for x in law.quantities)
        is_tagged = any(isinstance(each, str) for each in quantities)
        return next(numbers) + (TAGGED_DELAY if is_tagged else PLAIN_DELAY)

    keys = FactKeys([], {})
    for role, subject, timing in layout.clocks:
        if isinstance(timing, Schedule) and timing.period == math.inf:  # the clock tells the shift
            keys.of_clocks.append([UNSEEN if role == SHIFTS else of_delay(())] * len(timing.values))
        elif isinstance(timing, Schedule):
            keys.of_clocks.append([of_delay(()) for _ in timing.values])
        elif role == BREAKDOWNS:
            keys.of_clocks.append([of_delay([law]) for law in subject.breakdowns])
        else:
            pooled = [source.timing for source in layout.sources]
            keys.of_clocks.append([of_delay([timing] if timing else pooled)])
    for name, station in layout.stations.items():
        for rank in layout.ranks(station):
            own = {k: x for k, x in station.visits.items() if station.rank(layout.kinds[k]) == rank}
            laws = zip(*((visit.service, visit.patience) for visit in own.values()), strict=True)
            pairs = [(next(numbers) + AGE, of_delay(each)) for each in laws]
            keys.of_customers.update({(name, kind): pairs for kind in own})
    return keys
