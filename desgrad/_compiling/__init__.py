"""Numba's settings. Import this only on a path that is about to use it."""

from collections.abc import Callable
from typing import Any

import numba

from desgrad._compiling.cache import keep_on_disk


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached where some folder is writable."""
    return lambda function: keep_on_disk(numba.njit(**options)(function))
