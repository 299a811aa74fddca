"""A log of a replay, step by step and with source lines, to show where two replays part."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from functools import cached_property
from types import FrameType
from typing import Any, NamedTuple

import numpy as np
import simpy

from desgrad._errors import PACKAGE_FOLDER
from desgrad._random.distribution import Distribution
from desgrad._simulation.environment import Environment
from desgrad._simulation.observer import Observer
from desgrad._simulation.returned import code_of, last_return
from desgrad._simulation.sites import Site, calls, is_users, site_of
from desgrad._tags.rows import Row

DELAY, EVENT, OBSERVATION = "delay", "event", "observation"
ARGUMENT, BRANCH, ROUNDING, SAMPLER = "argument", "branch", "rounding", "sampler"

ROUND = frozenset({"round"})
_SAMPLERS = frozenset({*dir(np.random.Generator), *dir(np.random.RandomState), "rvs"})

_MACHINERY = (
    *(PACKAGE_FOLDER + name for name in ("_simulation", "_random", "_choosing")),
    simpy.core.__file__,
    simpy.events.__file__,
)


class Entry(NamedTuple):
    kind: str
    label: Any  # an output's name, an argument's name, or the outcome of a branch or rounding
    site: Site
    value: float  # for a branch, the difference between its two sides
    time: float
    row: Row
    other_row: Row


class Watcher(Observer):
    _env: Environment | None  # set by the observer that this is mixed into

    def __init__(self, function: Callable[..., Any]) -> None:
        self.entries: list[tuple[Any, ...]] = []
        self.slopes = np.zeros(0)
        self._function, self._is_finished = function, False

    @cached_property
    def returning(self) -> Site:
        """The model's last `return`, for results that it returned rather than observed."""
        offset = (code := code_of(self._function)) and last_return(code)
        return (code, offset) if code and offset else None

    def observed(self, output: str, value: Any, at: FrameType) -> None:
        if hasattr(value, "real"):
            self.log(OBSERVATION, output, site_of(at) or self.returning, value)

    def delayed(self, event: Any, delay: Any, at: FrameType) -> None:
        site = site_of(at)
        event.callbacks.insert(0, lambda event: self.log(EVENT, None, site, 0.0))
        self.log(DELAY, None, site, delay)

    def compared(self, ours: Any, other: Any, is_less: bool, holds: bool, at: FrameType) -> None:
        if not at.f_code.co_filename.startswith(_MACHINERY):
            self.log(BRANCH, holds, site_of(at), ours, other)

    def rounded(self, number: Any, result: Any, at: FrameType) -> None:
        self.log(ROUNDING, result, site_of(at), number)

    def converted(self, number: Any, at: FrameType) -> None:
        frame: FrameType | None = at
        # Our own frames end the search, since a stream's samplers have these names too.
        while frame is not None and not frame.f_code.co_filename.startswith(PACKAGE_FOLDER):
            if is_users(frame.f_code) and calls(site := (frame.f_code, frame.f_lasti), _SAMPLERS):
                return self.log(SAMPLER, None, site, number)
            frame = frame.f_back

    def arguments(self, family: Distribution, arguments: Sequence[Any]) -> None:
        site = site_of(sys._getframe(1))
        for position, argument in enumerate(arguments):
            self.log(ARGUMENT, family.label(position), site, argument)

    def log(self, kind: str, label: Any, site: Site, value: Any, other: Any = 0.0) -> None:
        if self._is_finished:  # a process that is being collected
            return
        tape = self.context.tape
        self.entries.append(
            (
                kind,
                label,
                site,
                float(value.real) - other.real,
                0.0 if self._env is None else self._env.now.real,
                tape.row(value),
                tape.row(other),
            )
        )

    def finish(self, lane: int) -> None:
        self._is_finished, tape = True, self.context.tape
        own, other = (tape.tables([e[i] for e in self.entries], [lane])[0] for i in (5, 6))
        with np.errstate(invalid="ignore"):
            self.slopes = np.nan_to_num(own[:, 0] - other[:, 0], posinf=0.0, neginf=0.0)

    def __getitem__(self, index: int) -> Entry:
        return Entry(*self.entries[index])

    def shared_length(self, other: Watcher) -> int:
        """How many entries pass before the two replays do different things."""
        for index, (ours, theirs) in enumerate(zip(self.entries, other.entries, strict=False)):
            if ours[:3] != theirs[:3]:
                return index
        return min(len(self.entries), len(other.entries))
