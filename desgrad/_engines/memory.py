"""Refusing a run that cannot fit in memory, before much time goes into it."""

from __future__ import annotations

import contextlib
import functools
import math
import os
from pathlib import Path

from desgrad._errors import InputError

_COPIES = 2  # the analysis needs at least as much again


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
