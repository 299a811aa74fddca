"""Evidence whose derivatives were summed by unit as the run went, so as to bound its memory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.linear import Linear
from desgrad._analysis.sample import Sample
from desgrad._analysis.statistics import Statistic

_CELLS_AT_ONCE = 8_000_000


@dataclass(frozen=True)
class SummarisedEvidence(Evidence):
    """`sample` may have an entry for each group of observations. `values` gives them singly."""

    values: Callable[[], np.ndarray] = lambda: np.empty(0)
    sparse_slopes: Any = None  # a SciPy array in place of the sample's, read some columns at a time
    unseen: float = 0.0  # the standard error of a gradient whose every derivative was zero
    rounding: float = 0.0  # the relative error that the way of computing leaves in a gradient
    is_certain: bool = False  # nothing is random, so no rare event can change it

    @property
    def observations(self) -> np.ndarray:
        return self.values()

    @cached_property
    def never_varies(self) -> bool:
        return not self.is_certain and bool(np.ptp(self.values()) == 0)

    def linear(self, statistic: Statistic) -> Linear:
        if self.sparse_slopes is None:
            linear = super().linear(statistic)
        else:
            linear = Evidence.linear(self, cast(Statistic, partial(self._in_columns, statistic)))
        linear.bias[1:] += self.rounding * np.abs(np.nan_to_num(linear.estimates[1:]))
        if self.unseen:
            linear.bias[1:][~linear.errors[:, 1:].any(axis=0) & (linear.estimates[1:] == 0)] = (
                self.unseen
            )
        if statistic.kind == "mean":
            linear.deviation = float(np.std(self.values()))
        return linear

    def _in_columns(self, statistic: Statistic, sample: Sample) -> Linear:
        step = max(1, _CELLS_AT_ONCE // len(sample))
        parts = []
        for start in range(0, max(1, sample.parameters), step):
            slopes = self.sparse_slopes[:, start : start + step].toarray()
            parts.append(statistic(replace(sample, parameters=slopes.shape[1], slopes=slopes)))
        return Linear.side_by_side(parts)
