"""Watching a run: a progress bar if it takes a while, and an error if it cannot fit in memory."""

import contextlib
import functools
import math
import os
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from desgrad._errors import InputError, is_watched
from desgrad._process_state import holding
from desgrad._simulation.record import Record
from desgrad._simulation.recording import Recording

_COPIES = 2  # the analysis needs at least as much again
_DELAY = 0.5  # seconds
_IS_SILENT = ContextVar("desgrad_silent", default=False)
_ENOUGH_TO_FORECAST = 20_000_000  # bytes; the start of a run says little of its size

NextTarget = Callable[[Recording], float | None]  # the observations to go on to, or None to stop


@dataclass
class Monitor:
    """Is told how a run is going. It refuses one that will not fit in memory."""

    total: float | None = None
    show: Callable[[float], object] | None = None
    next_target: NextTarget | None = None
    keeps_partial: bool = False  # whether Ctrl-C gives what there is so far
    size: int = 0

    def report(self, done: float, stored: Record | None = None) -> None:
        if stored is not None:
            tags = (stored.slopes, stored.scores, stored.time_slopes, stored.stamp_slopes)
            self.size += 3 * stored.values.nbytes + sum(x.nbytes for t in tags for x in t.values())
        if self.total and done and self.size > _ENOUGH_TO_FORECAST:
            require_room(self.size * max(1.0, self.total / done))
        if self.show and done:
            self.show(done)


@contextlib.contextmanager
def progress(label: str | None, total: float | None) -> Iterator[Callable[[float], object] | None]:
    """Gives a function to tell how much is done, or None if nobody is watching."""
    if label is None or not is_watched() or _IS_SILENT.get():
        yield None
        return
    from tqdm import tqdm

    with tqdm(desc=label, total=total, unit="", unit_scale=True, leave=False, delay=_DELAY) as bar:
        yield lambda done: bar.update(done - bar.n)


# For the steps of a larger piece of work, which has its own bar.
silenced = functools.partial(holding, _IS_SILENT, True)


@functools.cache
def available() -> float:
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(ValueError, OSError):  # a container's own limit
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def require_room(size: float) -> None:
    if _COPIES * size > available():
        raise InputError(
            f"This run would need at least {_COPIES * size / 1e9:,.0f} GB of memory, and there are "
            f"{available() / 1e9:,.0f}. Keep only summaries, as in keep={{'sojourn': [2.0]}} for "
            "that output's mean and its probabilities at 2 (--summaries), or run for less."
        )
