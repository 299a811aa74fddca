"""Observations that are each a + b × one draw, given all else (Fu and Hu 1997)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from desgrad._random import bulk, continuous, copulas
from desgrad._random.distribution import Distribution

_DEFINED = [*vars(continuous).values(), *vars(copulas).values()]
_FAMILIES = {each.name: each for each in _DEFINED if isinstance(each, Distribution)}


@dataclass
class Lines:
    """By observation: a, b and their slopes, and the draw's arguments with theirs."""

    family: str
    a: np.ndarray
    b: np.ndarray
    a_slopes: np.ndarray
    b_slopes: np.ndarray
    arguments: np.ndarray
    argument_slopes: np.ndarray  # by observation, argument and parameter

    def after(self, cut: int) -> Lines:
        family, *arrays = vars(self).values()
        return Lines(family, *(array[cut:] for array in arrays))

    def at(self, y: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each observation's P(L <= y), its slopes, and its density."""
        family, moves, arguments = _FAMILIES[self.family], self.b != 0, self.arguments.T
        x = np.divide(y - self.a, self.b, out=np.zeros(len(self.a)), where=moves)
        below = bulk.on_arrays(family.cdf, x, *arguments)
        chances = np.where(moves, np.where(self.b > 0, below, 1 - below), self.a <= y)
        densities = np.where(moves, bulk.on_arrays(family.pdf, x, *arguments), 0.0)
        near = np.flatnonzero(densities > 0)
        densities[near] /= np.abs(self.b[near])
        slopes = np.zeros(self.a_slopes.shape)
        own = draw_slopes(family, x[near], self.arguments[near], self.argument_slopes[near])
        slopes[near] = (
            self.a_slopes[near] + x[near, None] * self.b_slopes[near] + self.b[near, None] * own
        )
        return chances, -densities[:, None] * slopes, densities


def draw_slopes(
    family: Distribution, x: np.ndarray, arguments: np.ndarray, argument_slopes: np.ndarray
) -> np.ndarray:
    """The pathwise derivatives that draws would have at x."""
    total = np.zeros((len(x), argument_slopes.shape[2]))
    for position in np.flatnonzero(argument_slopes.any(axis=(0, 2))).tolist():
        by_argument = bulk.sensitivities(family, position, x, *arguments.T)[0]
        total += by_argument[:, None] * argument_slopes[:, position]
    return total
