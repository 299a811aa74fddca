"""Random vectors, each made of single draws, from which they get their derivatives and scores."""

from collections.abc import Callable
from typing import Any

import numpy as np

from desgrad._errors import InputError
from desgrad._tags.arrays import float_array, objects

Draw = Callable[..., Any]
_ROUNDING = 1e-12


def normal(draw: Draw, mean: Any, cov: Any, tolerance: float) -> Callable[[], np.ndarray]:
    """Each coordinate is drawn given those before it."""
    means, matrix = objects(mean), objects(cov)
    if means.ndim != 1 or matrix.shape != 2 * means.shape:
        raise InputError(
            "multivariate_normal() needs n means and a covariance matrix of n by n, but their "
            f"shapes are {means.shape} and {matrix.shape}."
        )
    floats = matrix.astype(float)
    slack = tolerance * (1 + np.abs(floats).max())
    if not (np.abs(floats - floats.T).max() <= slack and np.linalg.eigvalsh(floats)[0] >= -slack):
        raise InputError("multivariate_normal() needs a symmetric, positive semi-definite cov.")
    factor = _cholesky(matrix.tolist())

    def vector() -> np.ndarray:
        found: list[Any] = []
        standard: list[Any] = []
        for centre, row in zip(means, factor, strict=True):
            centre = centre + sum(x * z for x, z in zip(row, standard, strict=False))
            found.append(draw(centre, row[-1]))
            standard.append((found[-1] - centre) / row[-1] if row[-1] else 0.0)
        return float_array(found)

    return vector


def _cholesky(matrix: list[list[Any]]) -> list[list[Any]]:
    """The rows of the lower factor, in arithmetic that keeps tags."""
    factor: list[list[Any]] = []
    for at, entries in enumerate(matrix):
        row: list[Any] = []
        for entry, earlier in zip(entries, factor, strict=False):
            left = entry - sum(x * y for x, y in zip(row, earlier, strict=False))
            row.append(left / earlier[-1] if earlier[-1] else 0.0)
        left = entries[at] - sum(x * x for x in row)
        factor.append([*row, left**0.5 if left.real > _ROUNDING * entries[at].real else 0.0])
    return factor


def multinomial(binomial: Draw, trials: int, chances: list[Any]) -> Callable[[], np.ndarray]:
    plain = [each.real for each in chances]
    if not (plain and min(plain) >= 0 and sum(plain[:-1]) <= 1 + _ROUNDING):
        raise InputError(f"multinomial() needs probabilities that sum to 1, but got {chances}.")

    def vector() -> np.ndarray:
        counts, trials_left, chance_left = [], trials, 1.0
        for chance in chances[:-1]:
            share = chance / chance_left if chance_left.real > 0 else 1.0
            counts.append(binomial(trials_left, share if share.real <= 1 else 1.0))
            trials_left, chance_left = trials_left - counts[-1], chance_left - chance
        return np.array([*counts, trials_left], int)

    return vector


def dirichlet(gamma: Draw, alpha: list[Any]) -> Callable[[], np.ndarray]:
    def vector() -> np.ndarray:
        parts = [gamma(each) for each in alpha]
        total = sum(parts)
        return float_array([each / total for each in parts])

    return vector
