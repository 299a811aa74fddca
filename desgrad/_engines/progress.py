"""A progress bar, on a terminal or in a notebook, for work that turns out to take a while."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar

_DELAY = 0.5  # seconds
_IS_SILENT = ContextVar("desgrad_silent", default=False)

Report = Callable[[float], None]


@contextlib.contextmanager
def progress(label: str | None, total: float | None) -> Iterator[Report | None]:
    """Gives a function to tell how much is done, or None if nobody is watching."""
    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    if label is None or not watched or _IS_SILENT.get():
        yield None
        return
    from tqdm import tqdm

    with tqdm(desc=label, total=total, unit="", unit_scale=True, leave=False, delay=_DELAY) as bar:

        def report(done: float) -> None:
            bar.update(done - bar.n)

        yield report


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """For the steps of a larger piece of work, which has its own bar."""
    token = _IS_SILENT.set(True)
    try:
        yield
    finally:
        _IS_SILENT.reset(token)
