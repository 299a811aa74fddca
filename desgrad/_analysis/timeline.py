"""When each entry of a sample happened."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Timeline:
    """An observation has only an end. A step of a level lasts from its start to its end."""

    ends: np.ndarray
    starts: np.ndarray | None = None
    end_slopes: np.ndarray | None = None  # by parameter, in the lane that serves it
    start_slopes: np.ndarray | None = None
    has_slopes: bool = True  # or else they were not kept
    is_a_rate: bool = False  # a step's value is what was counted at its end, over its length
    span: Sequence[float] = (-math.inf, math.inf)  # outside which nothing is recorded

    def part(self, rows: Any) -> Timeline:
        arrays: dict[str, Any] = {
            k: x[rows] for k, x in vars(self).items() if isinstance(x, np.ndarray)
        }
        return replace(self, **arrays)

    def without_slopes(self) -> Timeline:
        return replace(self, end_slopes=None, start_slopes=None)

    @staticmethod
    def join(parts: Sequence[Timeline]) -> Timeline:
        starts = [each.starts for each in parts if each.starts is not None]
        return replace(
            parts[0].without_slopes(),
            ends=np.concatenate([each.ends for each in parts]),
            starts=np.concatenate(starts) if starts else None,
        )
