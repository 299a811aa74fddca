"""Who is in a model: its resources, where its processes come from, and who is left waiting."""

from collections.abc import Callable
from typing import Any

_MOST_QUEUES = 10_000  # a model that makes a resource for each customer must not fill the memory
_MOST_RESOURCES = 128  # in a snapshot

Origin = tuple[float, int]  # when a process started, and which process of time zero it comes from


class Census:
    """One environment's. A customer is a process that starts after time zero."""

    __slots__ = ("arrived", "founders", "queues", "resources")

    def __init__(self) -> None:
        self.arrived = self.founders = 0
        self.queues: list[Callable[[], int]] = []  # each gives its present length
        self.resources: list[Any] = []

    def add(self, length: Callable[[], int]) -> None:
        if len(self.queues) < _MOST_QUEUES:
            self.queues.append(length)

    def enrol(self, resource: Any) -> None:
        if len(self.resources) < _MOST_RESOURCES:
            self.resources.append(resource)

    def welcome(self, now: float, parent: Any) -> Origin:
        """Count a new process."""
        if not now:
            self.founders += 1
            return 0.0, self.founders
        self.arrived += 1
        return now.real, origin_of(parent)[1]

    def waiting(self) -> int:
        return sum(length() for length in self.queues)


def origin_of(process: Any) -> Origin:
    return getattr(process, "_desgrad_origin", None) or (0.0, 0)
