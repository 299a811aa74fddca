"""The line at which a result that a model returns became a plain float."""

import os
import sys
from collections.abc import Callable, Mapping
from itertools import islice
from types import FrameType
from typing import Any

import numpy as np
import pandas as pd

from desgrad._simulation.sites import Site, describe, is_users
from desgrad._tags.node import Node

_PANDAS = os.path.dirname(pd.__file__)
_MOST_ENTRIES, _DEPTH = 200, 3  # of an argument, in which tags are sought


class _Tracer:
    """Watches what passes between the model's own code and libraries."""

    def __init__(self, value: float) -> None:
        self._value = value
        self.into_pandas: Site = None  # where tags first went in
        self.source: Site = None  # where the plain value first came out
        self.is_from_pandas = False

    def __call__(self, frame: FrameType, event: str, result: Any) -> None:
        caller = frame.f_back
        if self.source or caller is None or event not in ("call", "return"):
            return
        is_own = is_users(frame.f_code)
        if not (is_own or is_users(caller.f_code)):
            return
        is_pandas = frame.f_code.co_filename.startswith(_PANDAS)
        if event == "return" and self._is_in(result):
            where = frame if is_own else caller
            self.source = where.f_code, where.f_lasti
            self.is_from_pandas = is_pandas or frame.f_globals["__name__"].endswith("ing.patches")
        is_first = event == "call" and is_pandas and not self.into_pandas
        if is_first and _has_tags(list(frame.f_locals.values()), _DEPTH):
            self.into_pandas = caller.f_code, caller.f_lasti

    def _is_in(self, result: Any) -> bool:
        if isinstance(result, float):
            return not isinstance(result, Node) and result == self._value
        if isinstance(result, Mapping | pd.DataFrame):
            return any(self._is_in(each) for _, each in result.items())
        if isinstance(result, pd.Series | np.ndarray) and result.ndim == 1:
            result = result.tolist()
        return isinstance(result, list | tuple) and any(map(self._is_in, result))


def _has_tags(x: Any, depth: int) -> bool:
    if depth and isinstance(x, dict | list | tuple):
        entries = islice(x.values() if isinstance(x, dict) else x, _MOST_ENTRIES)
        return any(_has_tags(each, depth - 1) for each in entries)
    return isinstance(x, Node)


def where_lost(replay: Callable[[], object], value: float, is_adopted: bool) -> str | None:
    """As words that follow "lost by". An adopted model's tags outlive their entry into pandas."""
    if sys.getprofile() is not None:  # a profiler could not be put back
        return None
    sys.setprofile(tracer := _Tracer(value))
    try:
        replay()
    finally:
        sys.setprofile(None)
    if tracer.source is None:
        return None
    source = describe(tracer.source)
    if tracer.into_pandas and not is_adopted and describe(tracer.into_pandas) != source:
        return f"pandas at {describe(tracer.into_pandas)}, on its way to {source}"
    return f"{'pandas' if tracer.is_from_pandas else 'the result'} at {source}"
