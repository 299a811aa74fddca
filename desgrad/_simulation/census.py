"""Customers who are still waiting when a run ends, and so are missing from its observations."""

from collections.abc import Callable

_MOST_QUEUES = 10_000  # a model that makes a resource for each customer must not fill the memory


class Census:
    """One environment's. A customer is a process that starts after time zero."""

    __slots__ = ("arrived", "queues")

    def __init__(self) -> None:
        self.arrived = 0
        self.queues: list[Callable[[], int]] = []  # each gives its present length

    def add(self, length: Callable[[], int]) -> None:
        if len(self.queues) < _MOST_QUEUES:
            self.queues.append(length)

    def waiting(self) -> int:
        return sum(length() for length in self.queues)
