"""Which estimators a network's structure allows.

IPA needs event times that move continuously with a parameter. That is so for one class in FIFO
order, with draws that belong to stations and routes that ignore the state: two events
that swap then lead to the same state. In another order they do so too, but for who is who, which
leaves the means alone.
"""

import math
from collections import Counter, defaultdict
from functools import cached_property
from typing import Any

from desgrad._engines.findings import Fault, Finding
from desgrad._queues.outputs import Scope
from desgrad._queues.parts import (
    BREAKDOWNS,
    EXIT,
    Balking,
    BatchSize,
    Law,
    Layout,
    Params,
    Part,
    Route,
    Schedule,
    value,
)


class Smoothness:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._stations = list(layout.stations.values())
        self._routes = [part for part in layout.parts() if isinstance(part, Route)]
        self._uses: dict[object, list[Part]] = defaultdict(list)
        for part in layout.parts():
            for quantity in set(part.quantities):
                self._uses[quantity].append(part)

    @cached_property
    def may_tie(self) -> bool:
        """Whether two clocks that are not continuous can ring together, which makes kinks."""
        return len({part.key for part in self._layout.parts() if _is_exact(part)}) > 1

    @cached_property
    def moves_a_tie(self) -> bool:
        for name in (each for each in self._uses if isinstance(each, str)):
            for part in self._uses[name]:
                is_time = not isinstance(part, Schedule) or name in (*part.starts, part.period)
                if self.may_tie and is_time and _is_exact(part):
                    return True
        return False

    def against_ipa(self, measure: str, scope: Scope, name: str, steady: bool) -> Finding | None:
        timings = [source.timing for source in self._layout.sources]
        reason = self._jump
        if any(isinstance(part, Route | Balking) for part in self._uses[name]):
            reason = "a probability moves an outcome by jumps"
        elif any(isinstance(part, BatchSize) for part in self._uses[name]):
            reason = "the size of a batch changes by jumps"
        elif reason is None and len(timings) > 1 and set(timings) & set(self._uses[name]):
            reason = "one stream of arrivals slides ever further past the others"
        elif reason is None and not steady and measure not in ("number", "utilisation"):
            reason = "customers cross the end of the replication"
        if reason is not None:
            may_ripple = name in self._tempos and (self.may_tie or not steady)
            return Finding(Fault.JUMPS, reason, may_ripple=may_ripple)
        if measure in ("sojourn", "wait") and self._overtaking(scope):
            return Finding(Fault.JUMPS, "customers who overtake change places", mean_is_safe=True)
        return None

    def against_lr(self, name: str, params: Params) -> Finding | None:
        """Given that IPA fails."""
        for part in self._uses[name]:
            if isinstance(part, Law):
                direct = not part.is_continuous
            elif isinstance(part, Schedule):
                direct = name in (*part.starts, part.period) or params[name] == 0
            elif isinstance(part, Route):
                direct = min(part.probabilities(params)) <= 0
            else:
                direct = value(name, params) in (0, 1)
            if direct:
                return Finding(Fault.JUMPS, f"it has no score in {part.key}")
        return None

    @cached_property
    def _tempos(self) -> set[object]:
        """The quantities that say how often something recurs with no randomness."""
        found: set[object] = set()
        for role, subject, timing in self._layout.clocks:
            laws: Any = subject.breakdowns if role == BREAKDOWNS else [timing]
            if isinstance(timing, Schedule):
                found.add(timing.period)
            elif timing and not any(law.is_continuous or law.data for law in laws):
                found.update(quantity for law in laws for quantity in law.quantities)
        return found

    @cached_property
    def _blocking(self) -> list[str]:
        return [each.name for each in self._stations if each.blocks and each.capacity < math.inf]

    @cached_property
    def _feeders(self) -> Counter[str]:
        return Counter(target for route in self._routes for target in route.targets)

    @cached_property
    def _jump(self) -> str | None:
        if len(self._layout.kinds) > 1:
            return "customers of different classes change places"
        if self._layout.losing:
            return "losing a customer is a jump"
        if any(route.shortest_queue for route in self._routes):
            return "the choice of the shortest queue is a jump"
        if self._layout.has_schedules:
            return "customers cross from one shift to another"
        if self._layout.has_breakdowns:
            return "a breakdown puts work off by a jump"
        if any(each.batch[1] > 1 for each in self._stations):
            return "customers cross from one batch to another"
        branches = any(route.is_random for route in self._routes)
        if self._blocking and (branches or max(self._feeders[n] for n in self._blocking) > 1):
            return "the order of blocked customers changes by jumps"
        return None

    def _overtaking(self, scope: Scope) -> bool:
        own = [each for each in self._stations if scope.station in (None, each.name)]
        if any(each.discipline != "fifo" for each in own):
            return True
        if scope.station is not None:
            return bool(self._blocking) and self._layout.stations[scope.station].servers != 1
        if any(route.is_random for route in self._routes):
            return True
        return any(
            self._feeders[each.name] > 1 or (each.servers != 1 and visit.route.targets != (EXIT,))
            for each in self._stations
            for visit in each.visits.values()
        )


def _is_exact(part: Part) -> bool:
    return isinstance(part, Schedule) or (isinstance(part, Law) and not part.is_continuous)
