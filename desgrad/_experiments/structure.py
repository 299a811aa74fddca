"""A described model's own knowledge of its jumps, standing in for the pilot's replays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from desgrad._checking.findings import Finding
from desgrad._experiments.described import DescribedModel
from desgrad._experiments.study import Study


@dataclass
class Structure:
    """With `for_mean` set, it answers for the mean alone, or for the distribution alone."""

    model: DescribedModel
    study: Study
    for_mean: bool | None = None
    warnings: Sequence[str] = ()

    def finding(self, lane: int, output: str, parameter: int) -> Finding | None:
        found = self.model._finding(self.study, lane, output, self.study.model.names[parameter])
        if found is None or not found.mean_is_safe or self.for_mean is None:
            return found
        return None if self.for_mean else replace(found, mean_is_safe=False)

    def examine(
        self, lane: int, parameters: Sequence[int], outputs: Sequence[str]
    ) -> dict[int, dict[str, Finding]]:
        return {
            j: {name: found for name in outputs if (found := self.finding(lane, name, j))}
            for j in parameters
        }
