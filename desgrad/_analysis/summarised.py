"""Evidence whose derivatives were summed by unit as the run went, so as to bound its memory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.linear import Linear
from desgrad._analysis.statistics import Statistic


@dataclass(frozen=True)
class SummarisedEvidence(Evidence):
    """`sample` has an entry for each group of observations, which `values` gives one by one."""

    values: Callable[[], np.ndarray] = lambda: np.empty(0)

    @property
    def observations(self) -> np.ndarray:
        return self.values()

    @cached_property
    def never_varies(self) -> bool:
        return bool(np.ptp(self.values()) == 0)

    def linear(self, statistic: Statistic) -> Linear:
        linear = super().linear(statistic)
        if statistic.kind == "mean":
            linear.deviation = float(np.std(self.values()))
        return linear
