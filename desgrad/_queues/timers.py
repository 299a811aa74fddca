"""The pending events of a network on SimPy. Unlike a plain timeout, each can be cancelled."""

import heapq
from collections.abc import Callable
from typing import Any

from desgrad._simulation.environment import Environment, pending


class Timers:
    """Each owner has at most one. `around` runs an action, with whatever goes with every event."""

    def __init__(self, env: Environment, around: Callable[[Callable[[], None]], None]) -> None:
        self._env, self._around = env, around
        self.running: dict[Any, tuple[Any, Any]] = {}  # by owner: the timeout, and when it is due
        self._cancelled: set[Any] = set()  # SimPy still has them in its schedule

    def set(self, owner: Any, delay: Any, action: Callable[[Any], None]) -> None:
        def act() -> None:
            del self.running[owner]
            action(owner)

        def ring(timeout: Any) -> None:
            if timeout in self._cancelled:
                self._cancelled.remove(timeout)
            else:
                self._around(act)

        self.cancel(owner)
        timeout: Any = self._env.timeout(delay)
        timeout.callbacks.append(ring)
        self.running[owner] = timeout, self._env.now + delay

    def cancel(self, owner: Any) -> None:
        if owner in self.running:
            self._cancelled.add(self.running.pop(owner)[0])

    def forget_the_cancelled(self) -> None:
        """They would otherwise keep the clock going, and hold back a regeneration's score."""
        if self._cancelled:
            schedule = pending(self._env)
            schedule[:] = [entry for entry in schedule if entry[3] not in self._cancelled]
            heapq.heapify(schedule)
            self._cancelled.clear()
