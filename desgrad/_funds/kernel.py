"""Paths of a flow-of-funds network in compiled code, on the draws that SimPy would make."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from desgrad._compiling import compiled
from desgrad._errors import InputError
from desgrad._random import bulk
from desgrad._random.continuous import LOGNORMAL_MOMENTS, mu_and_sigma
from desgrad._random.elementary import LARGEST_EXPONENT, VECTORISED, cosine_and_sine, exp, log
from desgrad._random.pairs import ANGLE_BITS, RADIUS_BITS
from desgrad._random.philox import four_uniforms, position

_TAU = math.tau
_FURTHEST = 9  # standard deviations; no normal draw goes beyond
_MOST_PATHS, _VECTOR = 192, 8  # that are simulated together, and a number that divides them
_CELLS_IN_A_BLOCK = 500_000  # paths × edges


@dataclass(frozen=True)
class Paths:
    """A network at given parameters. The outside is the last node."""

    ends: np.ndarray  # payer and payee, by edge
    keys: np.ndarray
    logs: np.ndarray  # the mean and deviation of each flow's logarithm
    score_terms: np.ndarray  # a and b in the score a z + b (z² - 1) of a standard normal z
    assets: np.ndarray
    periods: int
    in_pairs: bool
    _latest: list[Any] = field(default_factory=lambda: [(None, None)], repr=False)

    def simulate(self, paths: range) -> tuple[np.ndarray, np.ndarray]:
        """By path: the share of firms that survive and then which do; and each edge's score."""
        size = _VECTOR * int(
            np.clip(_CELLS_IN_A_BLOCK / len(self.ends), _VECTOR, _MOST_PATHS) / _VECTOR
        )
        blocks = [
            [
                each[:, max(paths.start - at, 0) : paths.stop - at].T
                for each in self._block(at, size)
            ]
            for at in range(paths.start - paths.start % size, paths.stop, size)
        ]
        alive, scores = (np.concatenate(each) for each in zip(*blocks, strict=True))
        return np.column_stack([alive[:, :-1].mean(axis=1), alive[:, :-1]]), scores

    def values(self, output: int, paths: range) -> np.ndarray:
        return self.simulate(paths)[0][:, output].copy()

    def _block(self, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The latest is kept, since the next paths that are asked for often start within it."""
        if (latest := self._latest[0])[0] != first:
            latest = self._latest[0] = first, self._simulated(first, count)
        return latest[1]

    def _simulated(self, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The path is the last axis of every array, so that each loop runs on vectors."""
        assets = np.repeat(np.append(self.assets, np.inf)[:, None], count, axis=1)
        paid, alive = np.zeros(assets.shape), np.ones(assets.shape)
        scores = np.zeros((len(self.ends), count))
        normals = np.empty((len(self.ends), 8 if self.in_pairs else 4, count))
        for turn, period in enumerate(range(0, self.periods, normals.shape[1])):
            _draw(self.keys, first, 4 * turn, normals)
            if not self.in_pairs:
                ndtri(normals, out=normals)
            steps = min(normals.shape[1], self.periods - period)
            _transfer(
                self.ends, self.logs, self.score_terms, normals, steps, assets, paid, alive, scores
            )
        return alive, scores


def flow_laws(
    means: np.ndarray, deviations: np.ndarray, deviation_slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`Paths.logs` and `Paths.score_terms`. The score at z = 1 is a, and at z = 0 it is -b."""
    logs = np.array([mu_and_sigma(*pair) for pair in zip(means, deviations, strict=True)])
    if (np.abs(logs[:, 0]) + _FURTHEST * logs[:, 1]).max() > LARGEST_EXPONENT:
        raise InputError("A flow is too large or too small for arithmetic. Use another unit.")

    def score(z: float) -> np.ndarray:
        flows = np.exp(logs[:, 0] + z * logs[:, 1])
        by_mean, by_deviation = (
            bulk.sensitivities(LOGNORMAL_MOMENTS, position, flows, means, deviations)[1]
            for position in (0, 1)
        )
        return by_mean + by_deviation * deviation_slopes

    return logs, np.column_stack([score(1.0), -score(0.0)])


@compiled()
def _draw(keys: np.ndarray, first: int, place: int, out: np.ndarray) -> None:
    """By edge, period and path: four uniforms from each stream, or the eight normals from them."""
    counter, block = position(place)
    uniforms = np.empty((4, out.shape[2]))
    a, b, c, d = uniforms[0], uniforms[1], uniforms[2], uniforms[3]
    for edge in range(len(keys)):
        key0, key1 = keys[edge]
        for path in range(len(a)):
            drawn = four_uniforms(key0, key1, first + path, counter, block)
            a[path], b[path], c[path], d[path] = drawn
        for at in range(4):
            if out.shape[1] == 4:
                out[edge, at] = uniforms[at]
            else:
                _pairs(uniforms[at], out[edge, 2 * at], out[edge, 2 * at + 1])


@compiled(**VECTORISED)
def _pairs(uniforms: np.ndarray, firsts: np.ndarray, seconds: np.ndarray) -> None:
    """As `pairs.in_pairs` makes them."""
    for at in range(len(uniforms)):
        high = np.floor(uniforms[at] * (1 << RADIUS_BITS))
        low = uniforms[at] * (1 << RADIUS_BITS) - high
        radius = np.sqrt(-2 * log((high + 0.5) / (1 << RADIUS_BITS)))
        cosine, sine = cosine_and_sine(_TAU * (low + 0.5 / (1 << ANGLE_BITS) - 0.5))
        firsts[at], seconds[at] = radius * cosine, radius * sine


@compiled(**VECTORISED)
def _transfer(
    ends: np.ndarray,
    logs: np.ndarray,
    score_terms: np.ndarray,
    normals: np.ndarray,
    steps: int,
    received: np.ndarray,
    paid: np.ndarray,
    alive: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Receipts, which start from the assets, are kept apart from payments so as to share a loop."""
    for step in range(steps):
        for edge in range(len(ends)):
            payer, payee = ends[edge, 0], ends[edge, 1]
            centre, spread = logs[edge, 0], logs[edge, 1]
            a, b = score_terms[edge, 0], score_terms[edge, 1]
            for path in range(alive.shape[1]):
                live, z = alive[payer, path] * alive[payee, path], normals[edge, step, path]
                amount = live * exp(centre + spread * z)
                paid[payer, path] += amount
                received[payee, path] += amount
                scores[edge, path] += live * ((b * z + a) * z - b)
        for firm in range(len(alive)):
            for path in range(alive.shape[1]):
                alive[firm, path] *= received[firm, path] >= paid[firm, path]
