"""Random numbers of its own for each place in a model that draws, to keep two replays in step.

Where one generator serves everything, a single extra draw hands every later number to another use.
Any way of sharing out independent uniforms leaves the model's law as it is.
"""

import random
import sys
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from types import FrameType
from typing import Any, cast

import numpy as np

from desgrad._core.twins import compiled_twin
from desgrad._process_state import diverted
from desgrad._random.stream import Stream
from desgrad._random.uniforms import global_seed, sequence, stream_key
from desgrad._simulation.census import origin_of
from desgrad._simulation.environment import Environment
from desgrad._simulation.observer import Observer, Uniform
from desgrad._simulation.sites import is_users_file

RANDOM, NUMPY = "the random module", "numpy.random"  # they stand among the names of streams
_MOST_VISITS = 16  # of one customer to one line; later ones share a sequence
_FACTOR, _MASK = 1_000_003, 2**61 - 1


@compiled_twin
def calling_lines(is_users: Callable[[str], bool]) -> int:
    """A number for the chain of the user's lines that has led here, the same in any process."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and not is_users(frame.f_code.co_filename):
        frame = frame.f_back
    number = 0
    while frame is not None and is_users(frame.f_code.co_filename):
        # The place within the line would change as the interpreter specialises its calls.
        number = (number * _FACTOR + frame.f_lineno) & _MASK
        frame = frame.f_back
    return number


@compiled_twin
class ByCaller:
    """Holds something for each caller, which `make` gives when it is first needed.

    A caller is a chain of lines. Given `env`, it also tells apart the processes of time zero with
    their descendants, and a customer's successive visits to one line.
    """

    def __init__(self, make: Callable[[int], Any], is_users: Callable[[str], bool]) -> None:
        self._make, self._is_users = make, is_users
        self.env: Environment | None = None
        self.made: dict[int, Any] = {}

    def own(self) -> Any:
        who = calling_lines(self._is_users)
        if process := cast(Any, self.env and self.env._active_proc):
            (born, founder), visit = origin_of(process), 0
            if born:
                visits = process._desgrad_visits = getattr(process, "_desgrad_visits", None) or {}
                visit = visits[who] = min(visits.get(who, 0) + 1, _MOST_VISITS)
            who = ((who * _FACTOR + founder) * _FACTOR + visit) & _MASK
        if who not in self.made:
            self.made[who] = self._make(who)
        return self.made[who]

    def uniform(self) -> float:
        """If what it holds are sequences."""
        return self.own()()


@dataclass(frozen=True)
class Sharing:
    """The generators whose numbers are shared out by caller."""

    generators: Collection[str] | None = None  # None for all of them
    by_process: bool = False


class SharedOut(Observer):
    def __init__(self, sharing: Sharing) -> None:
        self._sharing, self._env = sharing, cast(Environment | None, None)
        self._by_caller: dict[str, ByCaller] = {}  # by generator
        self._numpy: dict[int, np.random.RandomState] = {}  # they are slow to make, so are reused
        self.callers: dict[str, set[int]] = defaultdict(set)

    def _shared_out(self, name: str) -> ByCaller | None:
        if self._sharing.generators is not None and name not in self._sharing.generators:
            return None
        if name not in self._by_caller:
            make = self._random_state if name == NUMPY else partial(self._sequence, name)
            self._by_caller[name] = ByCaller(make, is_users_file)
            self._by_caller[name].env = self._env
        return self._by_caller[name]

    def global_draws(self) -> AbstractContextManager[None]:
        of_random, of_numpy = self._shared_out(RANDOM), self._shared_out(NUMPY)
        return diverted(
            of_random.uniform if of_random else None, of_numpy.own if of_numpy else None
        )

    def begin(self) -> bool:
        self._env = None
        for each in self._by_caller.values():
            each.made, each.env = {}, None
        return True

    def attach(self, env: Environment) -> None:
        self._env = env if self._sharing.by_process else None
        for each in self._by_caller.values():
            each.env = self._env

    def stream(self, name: str) -> Stream | None:
        own, context = self._shared_out(name), self.context
        return Stream(name, own.uniform, context.tape, not context.is_replay) if own else None

    def _key(self, name: str, who: int) -> tuple[int, int]:
        self.callers[name].add(who)
        first, second = stream_key(self.context.seed, name)
        return first ^ who, second

    def _sequence(self, name: str, who: int) -> Uniform:
        return sequence(self._key(name, who), self.context.replication, name, self.context.draws)

    def _random_state(self, who: int) -> np.random.RandomState:
        if who not in self._numpy:
            self._numpy[who] = np.random.RandomState(np.random.Philox(0))
        state = self._numpy[who].get_state(legacy=False)
        state["state"] = {
            "counter": (0, 0, self.context.replication, 0),
            "key": self._key(NUMPY, who),
        }
        self._numpy[who].set_state(state | {"buffer_pos": 4, "has_uint32": 0, "has_gauss": 0})
        return self._numpy[who]


class CallerCensus(SharedOut):
    """Finds the generators that several callers draw from."""

    def __init__(self) -> None:
        super().__init__(Sharing(None, by_process=True))
        self._tampered: set[str] = set()

    def end(self) -> None:
        """A global generator that has moved was seeded by the model, or reached in another way."""
        seed = global_seed(self.context.seed, self.context.replication)
        if RANDOM in self.callers and random.getstate() != random.Random(seed).getstate():
            self._tampered.add(RANDOM)
        if NUMPY in self.callers:
            ours, fresh = (
                x.get_state(legacy=False) for x in (np.random, np.random.RandomState(seed))
            )
            if not all(
                np.array_equal(x, fresh["state"].get(key)) for key, x in ours["state"].items()
            ):
                self._tampered.add(NUMPY)

    def shared(self) -> frozenset[str]:
        return frozenset(x for x, own in self.callers.items() if len(own) > 1) - self._tampered
