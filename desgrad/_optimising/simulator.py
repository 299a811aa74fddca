"""The experiment that a search repeats, at its full size or a share of it."""

import math
from collections.abc import Callable
from typing import Any

from desgrad._analysis.run import Run
from desgrad._errors import InputError, whole_number
from desgrad._experiments.experiments import replicate, steady_state

_FEWEST = {"replications": 500, "observations": 5000}  # in a shortened run


class Simulator:
    def __init__(
        self,
        model: Callable[..., Any],
        replications: int | None,
        observations: int | None,
        **options: Any,
    ) -> None:
        if (replications is None) == (observations is None):
            raise InputError("Give replications= for a model that ends, or else observations=.")
        self._model, self._options = model, options
        self._unit = "observations" if replications is None else "replications"
        self._size = whole_number(
            self._unit, observations if replications is None else replications, 2
        )
        self.least_share = min(1.0, _FEWEST[self._unit] / self._size)

    def __call__(self, params: dict[str, float], seed: int, share: float) -> Run:
        experiment: Any = replicate if self._unit == "replications" else steady_state
        size = {self._unit: math.ceil(share * self._size)}
        return experiment(self._model, params, seed=seed, **size, **self._options)
