"""Evidence whose derivatives were summed by unit as the run went, so as to bound its memory."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.linear import Linear
from desgrad._analysis.statistic import FOR_MEAN, Statistic

_CELLS_AT_ONCE = 8_000_000


@dataclass(frozen=True)
class SummarisedEvidence(Evidence):
    """`sample` may have an entry for each group of observations. `values` gives them singly."""

    values: np.ndarray = field(kw_only=True)
    sparse_slopes: Any = None  # a SciPy array in place of the sample's, read some columns at a time
    unseen: float = 0.0  # the standard error of a gradient whose every derivative was zero
    rounding: float = 0.0  # the relative error that the way of computing leaves in a gradient
    is_certain: bool = False  # no rare event can change it

    @property
    def observations(self) -> np.ndarray:
        return self.values

    @cached_property
    def never_varies(self) -> bool:
        return not self.is_certain and bool(np.ptp(self.values) == 0)

    def linear(self, statistic: Statistic) -> Linear:
        linear = super().linear(statistic)
        linear.bias[1:] += self.rounding * np.abs(np.nan_to_num(linear.estimates[1:]))
        if self.unseen:
            is_blank = ~linear.errors[:, 1:].any(axis=0) & (linear.estimates[1:] == 0)
            linear.bias[1:][is_blank] = self.unseen
        if statistic.purpose == FOR_MEAN:
            linear.deviation = float(np.std(self.values))
        return linear

    def _from_sample(self, statistic: Statistic) -> Linear:
        if self.sparse_slopes is None:
            return statistic(self.sample)
        sample, step, parts = self.sample, max(1, _CELLS_AT_ONCE // len(self.sample)), []
        for start in range(0, max(1, sample.parameters), step):
            slopes = self.sparse_slopes[:, start : start + step].toarray()
            parts.append(statistic(replace(sample, parameters=slopes.shape[1], slopes=slopes)))
        return Linear.side_by_side(parts)
