"""Paths of a flow-of-funds network in compiled code, on the draws that SimPy would make."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from desgrad._compiling import compiled
from desgrad._random import bulk
from desgrad._random.continuous import LOGNORMAL_MOMENTS, mu_and_sigma
from desgrad._random.fast_normals import normal_quantiles
from desgrad._random.philox import four_uniforms, position

_LANES = 128  # paths that are simulated together


@dataclass(frozen=True)
class Paths:
    """A network at given parameters. The outside is the last node."""

    ends: np.ndarray  # payer and payee, by edge
    keys: np.ndarray
    logs: np.ndarray  # the mean and deviation of each flow's logarithm
    score_terms: np.ndarray  # a and b in the score a z + b (z² - 1) of a standard normal z
    assets: np.ndarray
    periods: int

    def simulate(self, paths: range) -> tuple[np.ndarray, np.ndarray]:
        """By path: the share of firms that survive and then which do; and each edge's score."""
        blocks = [self._block(paths[at : at + _LANES]) for at in range(0, len(paths), _LANES)]
        alive, scores = (np.concatenate([block[k].T for block in blocks]) for k in (0, 1))
        return np.column_stack([alive[:, :-1].mean(axis=1), alive[:, :-1]]), scores

    def values(self, output: int, paths: range) -> np.ndarray:
        return self.simulate(paths)[0][:, output].copy()

    def _block(self, paths: range) -> tuple[np.ndarray, np.ndarray]:
        """The path is the last axis of every array, so that each loop runs on vectors."""
        assets = np.repeat(np.append(self.assets, np.inf)[:, None], len(paths), axis=1)
        alive, scores = np.ones(assets.shape), np.zeros((len(self.ends), len(paths)))
        amounts, normals = np.empty((2, len(self.ends), 4, len(paths)))
        for period in range(0, self.periods, 4):  # the generator gives four draws at a time
            _draw(self.keys, paths.start, period, amounts)
            normal_quantiles(amounts.ravel(), normals.ravel())
            _logarithms(self.logs, normals, amounts)
            np.exp(amounts, out=amounts)
            steps = min(4, self.periods - period)
            _transfer(self.ends, self.score_terms, normals, amounts, steps, assets, alive, scores)
        return alive, scores


def flow_laws(
    means: np.ndarray, deviations: np.ndarray, deviation_slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`Paths.logs` and `Paths.score_terms`. The score at z = 1 is a, and at z = 0 it is -b."""
    logs = np.array([mu_and_sigma(*pair) for pair in zip(means, deviations, strict=True)])

    def score(z: float) -> np.ndarray:
        flows = np.exp(logs[:, 0] + z * logs[:, 1])
        by_mean, by_deviation = (
            bulk.sensitivities(LOGNORMAL_MOMENTS, position, flows, means, deviations)[1]
            for position in (0, 1)
        )
        return by_mean + by_deviation * deviation_slopes

    return logs, np.column_stack([score(1.0), -score(0.0)])


@compiled()
def _draw(keys: np.ndarray, first: int, period: int, out: np.ndarray) -> None:
    counter, block = position(period)
    for edge in range(len(keys)):
        key0, key1 = keys[edge]
        a, b, c, d = out[edge, 0], out[edge, 1], out[edge, 2], out[edge, 3]
        for path in range(len(a)):
            a[path], b[path], c[path], d[path] = four_uniforms(
                key0, key1, first + path, counter, block
            )


@compiled()
def _logarithms(logs: np.ndarray, normals: np.ndarray, out: np.ndarray) -> None:
    for edge in range(len(logs)):
        centre, spread = logs[edge]
        own, result = normals[edge].ravel(), out[edge].ravel()
        for at in range(len(own)):
            result[at] = centre + spread * own[at]


@compiled()
def _transfer(
    ends: np.ndarray,
    score_terms: np.ndarray,
    normals: np.ndarray,
    amounts: np.ndarray,
    steps: int,
    assets: np.ndarray,
    alive: np.ndarray,
    scores: np.ndarray,
) -> None:
    count = assets.shape[1]
    for step in range(steps):
        for edge in range(len(ends)):
            payer, payee = ends[edge, 0], ends[edge, 1]
            a, b = score_terms[edge, 0], score_terms[edge, 1]
            for path in range(count):
                live, z = alive[payer, path] * alive[payee, path], normals[edge, step, path]
                amounts[edge, step, path] *= live
                scores[edge, path] += live * (a * z + b * (z * z - 1))
            for path in range(count):
                assets[payer, path] -= amounts[edge, step, path]
            for path in range(count):
                assets[payee, path] += amounts[edge, step, path]
        for firm in range(len(assets)):
            for path in range(count):
                alive[firm, path] *= assets[firm, path] >= 0
