"""GLR up to a stopping time (Peng et al. 2020, §4.2).

Each step has its own input, so the Jacobian is diagonal. A step's surface terms need the rest of
the path again. They are taken for the steps up to a random horizon H, and divided by the chance
P(H >= step) = min(1, horizon / step), which adds no bias (Rhee and Glynn 2015).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from desgrad._errors import ModelError
from desgrad._glr.field import Field

_MOST_STEPS = 100_000  # minutes of work, after which the rule is taken never to stop

Uniforms = Callable[[str, int, int], np.ndarray]  # a stream, a start and a count; a row a draw


@dataclass(frozen=True)
class Recursion:
    g: Callable[..., Any]
    advance: Callable[..., tuple[Any, Any]]
    start: Any
    given: int
    is_normal: bool
    horizon: float

    def _increment(self, step: int, u: np.ndarray, /, **params: Any) -> Any:
        return self.g(u[0], step, u[1:], **params)

    def run(
        self, uniforms: Uniforms, params: Mapping[str, float], with_weights: bool = True
    ) -> tuple[tuple[np.ndarray, ...], np.ndarray, np.ndarray]:
        """The arguments of φ, the owner of each path, and its weights.

        The replications' own paths come first, and then those that branch off on a face.
        """
        given = uniforms("given", 0, self.given)
        horizons = self.horizon / uniforms("horizon", 0, 1)[0]
        count = len(horizons)
        start = np.asarray(self.start, float)
        states = np.repeat(start[..., None], count, axis=-1)
        owners, steps = np.arange(count), np.zeros(count, int)
        weights, running = np.zeros((count, len(params))), np.arange(count)
        for step in range(1, _MOST_STEPS):
            drawn = uniforms("inputs", step - 1, 1)[0]
            drawn = ndtri(drawn) if self.is_normal else drawn
            inputs = np.vstack([drawn, given])[:, owners[running]]
            field = Field(partial(self._increment, step), params, (0,), [self.is_normal])
            own = running < count
            if with_weights and own.any():
                weights[running[own]] += field.interior(inputs[:, own])
            branching = own & (horizons[owners[running]] >= step)
            parents = running[branching]
            for moved, flux in (
                field.faces(inputs[:, branching]) if with_weights and len(parents) else ()
            ):
                running = np.append(running, len(owners) + np.arange(len(parents)))
                inputs, owners = np.hstack([inputs, moved]), np.append(owners, parents)
                states = np.concatenate([states, states[..., parents]], axis=-1)
                weights = np.vstack([weights, flux * max(1.0, step / self.horizon)])
                steps = np.append(steps, steps[parents])
            states[..., running], stops = self.advance(
                states[..., running], field.values(inputs)[0]
            )
            steps[running] = step
            if not len(running := running[~np.asarray(stops, bool)]):
                return (states, steps, given[:, owners]), owners, weights
        raise ModelError(
            f"A path has not stopped in {_MOST_STEPS:,} steps. Check the rule in advance()."
        )
