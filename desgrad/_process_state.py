"""The changes to process-wide state that experiments need, each safe among threads."""

import contextlib
import copy
import functools
import os
import random
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from types import SimpleNamespace
from typing import Any

_NOT_DRAWS = {"seed", "get_state", "set_state"}
_IS_MUTED = ContextVar("desgrad_muted", default=False)
_kept = SimpleNamespace()


def _new_locks() -> None:
    _kept.generators, _kept.changes = threading.RLock(), threading.RLock()


_new_locks()
if hasattr(os, "register_at_fork"):  # the thread that held a lock does not exist in the child
    os.register_at_fork(after_in_child=_new_locks)


@contextlib.contextmanager
def holding(variable: ContextVar, value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextlib.contextmanager
def ignoring(category: type[Warning] = Warning, pattern: str = "") -> Iterator[None]:
    """Ignore warnings in this thread. `catch_warnings` would swap the filters of all threads."""
    thread, filters = threading.get_ident(), warnings.filters

    def match(text: str) -> bool:
        return threading.get_ident() == thread and bool(re.match(pattern, text))

    entry = "ignore", SimpleNamespace(match=match, pattern=pattern), category, None, 0
    assert isinstance(filters, list)
    filters.insert(0, entry)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):  # someone has reset the filters
            filters.remove(entry)


class _SharedChange(contextlib.ContextDecorator):
    """Made by the first thread that needs it, and undone by the last. `make` gives the undoing."""

    def __init__(self, make: Callable[[], Callable[[], None]]) -> None:
        self._make, self._users = make, 0

    def __enter__(self) -> None:
        with _kept.changes:
            self._users += 1
            if self._users == 1:
                self._undo = self._make()

    def __exit__(self, *error: object) -> None:
        with _kept.changes:
            self._users -= 1
            if not self._users:
                self._undo()


@_SharedChange
def _other_threads_diverted() -> Callable[[], None]:
    """They go on with `random`'s sequence in a copy. Dask's own threads draw from it often."""
    shared, ours = random.seed.__self__, threading.get_ident()  # type: ignore[attr-defined]
    if threading.active_count() == 1:
        return lambda: None
    theirs, sources = copy.copy(shared), {x: getattr(random, x) for x in ("random", "getrandbits")}

    def draw(name: str, *bits: int) -> Any:
        return (sources[name] if threading.get_ident() == ours else getattr(theirs, name))(*bits)

    for name in sources:  # every other function draws through these two
        vars(shared)[name] = vars(random)[name] = functools.partial(draw, name)

    def undo() -> None:
        shared.setstate(theirs.getstate())
        for name in sources:
            vars(random)[name] = sources[name]
            del vars(shared)[name]

    return undo


@contextlib.contextmanager
def global_generators() -> Iterator[None]:
    """Have `random` and `numpy.random` to this thread alone, and put them back afterwards."""
    import numpy as np

    with _kept.generators, _other_threads_diverted:
        python_state, numpy_state = random.getstate(), np.random.get_state(legacy=False)
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)


@contextlib.contextmanager
def diverted(
    uniform: Callable[[], float] | None, random_state: Callable[[], Any] | None
) -> Iterator[None]:
    """Within `global_generators`, give this thread other sources for `random` and `numpy.random`.

    A function of `numpy.random` that was imported by name still draws from the global one.
    """
    import numpy as np

    ours, hidden = threading.get_ident(), random.seed.__self__  # type: ignore[attr-defined]

    def for_us(new: Callable[..., Any], old: Callable[..., Any]) -> Callable[..., Any]:
        if threading.active_count() == 1:
            return new
        return lambda *x, **options: (new if threading.get_ident() == ours else old)(*x, **options)

    def bits(count: int) -> int:
        return sum(int(random.random() * 2**32) << at for at in range(0, count, 32)) % 2**count

    def method(name: str, *arguments: Any, **options: Any) -> Any:
        return getattr(random_state and random_state(), name)(*arguments, **options)

    with contextlib.ExitStack() as changes:
        if uniform:
            sources = {
                "random": for_us(uniform, hidden.random),
                "getrandbits": for_us(bits, hidden.getrandbits),
            }
            changes.enter_context(replaced(vars(hidden), sources))
            # `gauss` makes two at a time, and would hand the second to another caller.
            changes.enter_context(replaced(vars(random), sources | {"gauss": hidden.normalvariate}))
        if random_state:
            names = set(dir(np.random.RandomState)) & set(np.random.__all__) - _NOT_DRAWS
            draws = {x: for_us(functools.partial(method, x), vars(np.random)[x]) for x in names}
            changes.enter_context(replaced(vars(np.random), draws))
        yield


@contextlib.contextmanager
def replaced(names: dict[str, Any], replacements: dict[str, Any]) -> Iterator[None]:
    before = {name: names[name] for name in replacements if name in names}
    try:
        names.update(replacements)
        yield
    finally:
        names.update(before)
        for name in replacements.keys() - before.keys():
            names.pop(name, None)


@contextlib.contextmanager
def replaced_members(kind: type, replacements: dict[str, Any]) -> Iterator[None]:
    before = {name: vars(kind)[name] for name in replacements if name in vars(kind)}
    try:
        for name, member in replacements.items():
            setattr(kind, name, member)
        yield
    finally:
        for name in replacements.keys() & vars(kind).keys():
            setattr(kind, name, before[name]) if name in before else delattr(kind, name)


def no_other_run() -> contextlib.AbstractContextManager[Any]:
    """SimPy runs on other threads wait for the end of this block."""
    return _kept.generators


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@_SharedChange
def one_blas_thread() -> Callable[[], None]:
    """For many small products. Further threads would only spin, and change how sums round."""
    return _thread_pools().limit(limits=1, user_api="blas").restore_original_limits


class _MutedInReplays:
    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        return len(text) if _IS_MUTED.get() else self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@_SharedChange
def _stdout_wrapped() -> Callable[[], None]:
    original = sys.stdout
    # It is kept, as print() on another thread may go on using it without holding a reference.
    sys.stdout = _kept.stdout = ours = None if original is None else _MutedInReplays(original)
    return lambda: setattr(sys, "stdout", original if sys.stdout is ours else sys.stdout)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """For replays: a model that prints or warns has already done so in the run itself."""
    with holding(_IS_MUTED, True), _stdout_wrapped, ignoring():
        yield
