"""Customers who are still waiting when a run ends, and so are missing from its observations."""

import functools
from collections.abc import Callable
from typing import Any

import simpy

_MOST_QUEUES = 10_000  # a model that makes a resource for each customer must not fill the memory


class Census:
    """One environment's. A customer is a process that starts after time zero."""

    __slots__ = ("arrived", "queues")

    def __init__(self) -> None:
        self.arrived = 0
        self.queues: list[Callable[[], int]] = []  # each gives its present length

    def waiting(self) -> int:
        return sum(length() for length in self.queues)


def count_queues(census_of: Callable[[Any], Census | None]) -> None:
    """Have each resource make its queue known, since an environment keeps no list of them."""
    construct = simpy.Resource.__init__

    @functools.wraps(construct)
    def counted(resource: simpy.Resource, env: Any, *more: Any, **options: Any) -> None:
        construct(resource, env, *more, **options)
        if (census := census_of(env)) is not None and len(census.queues) < _MOST_QUEUES:
            census.queues.append(resource.put_queue.__len__)

    simpy.Resource.__init__ = counted  # type: ignore[method-assign, assignment]
