"""The changes to SimPy, `random`, NumPy, SciPy and pandas, which last for one run.

Each acts only within a call of an adopted model, so other threads see nothing of them.
"""

import contextlib
import functools
import random
import sys
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np
import simpy

from desgrad._adopting.generators import LEGACY_METHODS, Generators, PythonRandom
from desgrad._adopting.scipy_samplers import rvs
from desgrad._adopting.tables import FOLLOWERS
from desgrad._process_state import replaced, replaced_members
from desgrad._simulation.environment import Environment

IN_USE: ContextVar[Generators | None] = ContextVar("desgrad_adopted", default=None)
_THREADS = (
    "The model starts threads, in which its seeds are not mixed with the replication. If they draw "
    "random numbers, every interval is too narrow. Adopt a function that runs on one thread."
)
_OF_RANDOM = [name for name in random.__all__ if hasattr(PythonRandom, name)]
_OF_NUMPY = [name for name in LEGACY_METHODS if name in np.random.__all__]


@contextlib.contextmanager
def patched(follows_tags: bool) -> Iterator[None]:
    of_random = {name: _drawing("python", name, getattr(random, name)) for name in _OF_RANDOM}
    of_numpy = {name: _drawing("legacy", name, getattr(np.random, name)) for name in _OF_NUMPY}
    of_numpy["default_rng"] = _ours(Generators.default_rng, np.random.default_rng)
    with contextlib.ExitStack() as changes:
        enter = changes.enter_context
        enter(replaced(vars(random), of_random | {"Random": _RANDOM}))
        enter(replaced(vars(np.random), of_numpy | _CLASSES_OF_NUMPY))
        if source := vars(np.random.bit_generator).get("randbits"):  # of every unseeded sequence
            enter(
                replaced(
                    vars(np.random.bit_generator), {"randbits": _ours(Generators.entropy, source)}
                )
            )
        enter(
            replaced_members(
                simpy.Environment, {"__init__": _converting(simpy.Environment.__init__)}
            )
        )
        enter(replaced_members(threading.Thread, {"start": _starting(threading.Thread.start)}))
        if stats := sys.modules.get("scipy.stats"):
            generic = stats.rv_continuous.__base__
            enter(replaced_members(generic, {"rvs": _sampling(generic.rvs)}))
        for kind, followers in FOLLOWERS.items() if follows_tags else ():
            methods = {name: _following(x, getattr(kind, name)) for name, x in followers.items()}
            enter(replaced_members(kind, methods))
        yield


def _original(function: Any) -> Any:
    """An audit that starts within a run finds the patches of that run."""
    return getattr(function, "desgrad_replaces", function)


def _replacing(real: Any, function: Any) -> Any:
    function.desgrad_replaces, function.__name__ = real, getattr(real, "__name__", "")
    return function


def _drawing(owner: str, name: str, real: Callable[..., Any]) -> Callable[..., Any]:
    def draw(*arguments: Any, **options: Any) -> Any:
        if (generators := IN_USE.get()) is None:
            return real(*arguments, **options)
        return getattr(getattr(generators, owner), name)(*arguments, **options)

    return _replacing(real, draw)


def _ours(method: Callable[..., Any], real: Callable[..., Any]) -> Callable[..., Any]:
    def function(*arguments: Any, **options: Any) -> Any:
        if (generators := IN_USE.get()) is None:
            return real(*arguments, **options)
        return method(generators, *arguments, **options)

    return _replacing(real, function)


def _sampling(real: Callable[..., Any]) -> Callable[..., Any]:
    real = _original(real)
    return _ours(lambda generators, *given, **named: rvs(generators, real, *given, **named), real)


def _following(follower: Callable[..., Any], real: Callable[..., Any]) -> Callable[..., Any]:
    real = _original(real)

    def method(*arguments: Any, **options: Any) -> Any:
        generators = IN_USE.get()
        if generators is None or generators.context.tape.log is None:
            return real(*arguments, **options)
        return follower(generators.context.tape, real, *arguments, **options)

    return _replacing(real, method)


def _starting(real: Callable[..., None]) -> Callable[..., None]:
    def start(thread: threading.Thread) -> None:
        if (generators := IN_USE.get()) and not thread.daemon:  # as that of a progress bar is
            generators.context.warnings[_THREADS] = None
        real(thread)

    return _replacing(real, start)


def _standing_in(real: type, method: Callable[..., Any]) -> type:
    """A class that makes our generators, and that counts the real ones among its instances."""
    make = _ours(method, real)

    class Maker(type):
        def __call__(cls, *arguments: Any, **options: Any) -> Any:
            return (make if cls is ours else super().__call__)(*arguments, **options)

        def __instancecheck__(cls, thing: Any) -> bool:
            return isinstance(thing, real) if cls is ours else super().__instancecheck__(thing)

    ours = Maker(real.__name__, (real,), {})
    return ours


_RANDOM = _standing_in(random.Random, Generators.random)
_CLASSES_OF_NUMPY: dict[str, Any] = {
    "Generator": _standing_in(np.random.Generator, Generators.generator),
    "RandomState": _standing_in(np.random.RandomState, Generators.random_state),
}


def _converting(real: Callable[..., None]) -> Callable[..., None]:
    """However the class was imported or derived from, each environment passes through this."""

    def initialise(env: Any, initial_time: float = 0) -> None:
        if IN_USE.get() is None or isinstance(env, Environment):
            return real(env, initial_time)
        env.__class__ = _mixed(env.__class__)
        Environment.__init__(env, initial_time)

    return _replacing(real, initialise)


@functools.lru_cache(maxsize=64)
def _mixed(kind: type) -> type:
    if kind is simpy.Environment:
        return Environment
    return type(kind.__name__, (kind, Environment), {"__module__": kind.__module__})
