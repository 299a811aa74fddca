"""A log of a replay, step by step and with source lines, to show where two replays part."""

from __future__ import annotations

import dis
import functools
import linecache
import operator
import os
import sys
import sysconfig
from collections.abc import Callable, Sequence
from types import CodeType, FrameType
from typing import Any, NamedTuple

import numpy as np

from desgrad._errors import PACKAGE_FOLDER
from desgrad._random.distribution import Distribution
from desgrad._simulation.environment import Environment
from desgrad._simulation.runner import Runner
from desgrad._tags.number import Tagged
from desgrad._tags.tape import CONSTANT

DELAY, EVENT, OBSERVATION = "delay", "event", "observation"
ARGUMENT, BRANCH, ROUNDING = "argument", "branch", "rounding"

_LIBRARIES = {"simpy", "numpy", "pandas", "scipy"}
_STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep
_MACHINERY = tuple(PACKAGE_FOLDER + name for name in ("_simulation", "_random", "_checking"))
_COMPARE_OP = dis.opmap["COMPARE_OP"]

Site = tuple[CodeType, int] | None  # a function and an offset into its bytecode


@functools.cache
def _is_users_file(path: str) -> bool:
    if path.startswith(PACKAGE_FOLDER):
        return path.endswith("demo.py")
    _, found, rest = path.rpartition("-packages" + os.sep)
    if found:
        return rest.split(os.sep)[0] not in _LIBRARIES
    return not path.startswith((_STANDARD_LIBRARY, "<frozen"))


def is_users(code: CodeType) -> bool:
    return _is_users_file(code.co_filename)


def _site(frame: FrameType | None) -> Site:
    while frame is not None:
        code = frame.f_code
        if _is_users_file(code.co_filename):
            return code, frame.f_lasti
        if code is Runner.run.__code__:  # above this is whoever called the experiment
            break
        frame = frame.f_back
    return None


def describe(site: Site) -> str:
    """`file:line (source)`."""
    if site is None:
        return "a line outside the model"
    code, offset = site
    line = next(line for start, end, line in code.co_lines() if start <= offset < end)
    source = linecache.getline(code.co_filename, line or 0).strip()
    path = code.co_filename
    if path.startswith(os.getcwd() + os.sep):
        path = os.path.relpath(path)
    return f"{path}:{line}" + (f" (`{source}`)" if source else "")


def is_plain_comparison(site: Site) -> bool:
    """True for `a < b` as written, False for a comparison inside min(), max() or sorted()."""
    return site is not None and site[0].co_code[site[1]] == _COMPARE_OP


class Entry(NamedTuple):
    kind: str
    label: Any  # an output's name, an argument's name, or the outcome of a branch or rounding
    site: Site
    value: float  # for a branch, the difference between its two sides
    time: float
    row: int
    other_row: int


class Watcher:
    def __init__(self, runner: Runner) -> None:
        self.runner, self.tape = runner, runner.tape
        self.entries: list[tuple[Any, ...]] = []
        self.slopes = np.zeros(0)
        self._env: Environment | None = None
        self.tape.number_type._watcher = self
        add = runner.recorder.add

        def observe(name: str, value: Any, now: Any, clock: Any) -> None:
            if hasattr(value, "real"):
                self.log(OBSERVATION, name, _site(sys._getframe(1)) or self._returning(), value)
            add(name, value, now, clock)

        runner.recorder.add = observe  # type: ignore[method-assign]

    def _returning(self) -> Site:
        """The model's last `return`, for results that it returned rather than observed."""
        function = self.runner.model.function
        code = getattr(getattr(function, "func", function), "__code__", None)
        if code is None:
            return None
        returns = [x.offset for x in dis.get_instructions(code) if x.opname == "RETURN_VALUE"]
        return (code, returns[-1]) if returns else None

    def attach(self, env: Environment) -> None:
        self._env = env
        schedule = env.schedule

        def fired(event: Any) -> None:
            self.log(EVENT, None, event._site, 0.0)

        def watched(event: Any, priority: Any = 1, delay: Any = 0) -> None:
            if delay.real or isinstance(delay, Tagged):
                event._site = _site(sys._getframe(1))
                event.callbacks.insert(0, fired)
                self.log(DELAY, None, event._site, delay)
            schedule(event, priority, delay)

        env.schedule = watched  # type: ignore[method-assign]

    def arguments(self, family: Distribution, arguments: Sequence[Any]) -> None:
        site = _site(sys._getframe(1))
        for position, argument in enumerate(arguments):
            self.log(ARGUMENT, family.label(position), site, argument)

    def log(self, kind: str, label: Any, site: Site, value: Any, other: Any = 0.0) -> None:
        tagged = self.tape.number_type
        self.entries.append(
            (
                kind,
                label,
                site,
                float(value.real) - other.real,
                0.0 if self._env is None else self._env._now.real,
                value._row if type(value) is tagged else CONSTANT,
                other._row if type(other) is tagged else CONSTANT,
            )
        )

    def finish(self, lane: int) -> None:
        self.tape.number_type._watcher = None
        own, other = (self.tape.slopes([e[i] for e in self.entries], [lane])[0] for i in (5, 6))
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


def _comparison(name: str) -> Callable[[Any, Any], Any]:
    compare = getattr(float, name)

    def method(self: Any, other: Any) -> Any:
        outcome = compare(self, other)
        frame = sys._getframe(1)
        if (
            not frame.f_code.co_filename.startswith(_MACHINERY)
            and outcome is not NotImplemented
            and self._watcher is not None
        ):
            self._watcher.log(BRANCH, outcome, _site(frame), self, other)
        return outcome

    return method


def _rounding(function: Callable[..., Any]) -> Callable[..., Any]:
    def method(self: Any, *arguments: Any) -> Any:
        result = function(self.real, *(getattr(each, "real", each) for each in arguments))
        if self._watcher is not None:
            self._watcher.log(ROUNDING, result, _site(sys._getframe(1)), self)
        return result

    return method


class Watched(Tagged):
    """A tagged number that reports its comparisons and roundings."""

    __slots__ = ()
    __hash__ = float.__hash__
    _watcher: Watcher | None = None


for _name in ("__lt__", "__le__", "__gt__", "__ge__"):
    setattr(Watched, _name, _comparison(_name))
for _name in ("__round__", "__int__", "__floor__", "__ceil__", "__trunc__"):
    setattr(Watched, _name, _rounding(getattr(float, _name)))
setattr(Watched, "__floordiv__", _rounding(operator.floordiv))  # noqa: B010
