"""Paths of a flow-of-funds network in compiled code, on the draws that SimPy would make."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from desgrad._compiling import compiled
from desgrad._random import bulk
from desgrad._random.continuous import LOGNORMAL_MOMENTS, _mu_and_sigma
from desgrad._random.fast_normals import normal_quantiles
from desgrad._random.philox import four_uniforms

_CELLS_IN_CACHE = 4096  # paths × edges simulated together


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
        """By path: the share of firms that survive and then which do, and the score of each edge's mean."""
        alive = np.ones((len(paths), len(self.assets) + 1), np.bool_)
        scores = np.zeros((len(paths), len(self.ends)))
        step = max(1, _CELLS_IN_CACHE // len(self.ends))
        for start in range(0, len(paths), step):
            self._advance(paths[start], alive[start : start + step], scores[start : start + step])
        return np.column_stack([alive[:, :-1].mean(axis=1), alive[:, :-1]]), scores

    def values(self, output: int, paths: range) -> np.ndarray:
        return self.simulate(paths)[0][:, output].copy()

    def _advance(self, first: int, alive: np.ndarray, scores: np.ndarray) -> None:
        count, edges = scores.shape
        assets = np.tile(np.append(self.assets, np.inf), (count, 1))
        live = np.tile(np.arange(edges, dtype=np.uint32), (count, 1))
        lengths, uniforms = np.full(count, edges), np.empty(4 * count * edges)
        for period in range(0, self.periods, 4):  # the generator gives four draws at a time
            used = _draw(self.keys, self.ends, first, period, alive, live, lengths, uniforms)
            normals = normal_quantiles(uniforms[:used])
            amounts = _logarithms(self.logs, live, lengths, normals, uniforms)
            np.exp(amounts, out=amounts)
            periods = min(4, self.periods - period)
            state = (assets, alive, scores)
            _transfer(self.ends, self.score_terms, live, lengths, normals, amounts, periods, state)


def flow_laws(
    means: np.ndarray, deviations: np.ndarray, deviation_slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`Paths.logs` and `Paths.score_terms`. The score at z = 1 is a, and at z = 0 it is -b."""
    logs = np.array([_mu_and_sigma(*pair) for pair in zip(means, deviations, strict=True)])

    def score(z: float) -> np.ndarray:
        flows = np.exp(logs[:, 0] + z * logs[:, 1])
        by_mean, by_deviation = (
            bulk.sensitivities(LOGNORMAL_MOMENTS, position, flows, means, deviations)[1]
            for position in (0, 1)
        )
        return by_mean + by_deviation * deviation_slopes

    return logs, np.column_stack([score(1.0), -score(0.0)])


@compiled()
def _draw(
    keys: np.ndarray,
    ends: np.ndarray,
    first: int,
    period: int,
    alive: np.ndarray,
    live: np.ndarray,
    lengths: np.ndarray,
    uniforms: np.ndarray,
) -> int:
    """Drop the edges of failed firms from each path's list, and draw for the rest."""
    used = 0
    for path in range(len(live)):
        kept = 0
        for position in range(lengths[path]):
            edge = live[path, position]
            live[path, kept] = edge
            kept += alive[path, ends[edge, 0]] & alive[path, ends[edge, 1]]
        lengths[path] = kept
        for position in range(kept):
            edge = live[path, position]
            drawn = four_uniforms(keys[edge, 0], keys[edge, 1], first + path, period)
            for step in range(4):
                uniforms[np.uint64(used + step)] = drawn[step]
            used += 4
    return used


@compiled()
def _logarithms(
    logs: np.ndarray, live: np.ndarray, lengths: np.ndarray, normals: np.ndarray, out: np.ndarray
) -> np.ndarray:
    used = 0
    for path in range(len(live)):
        for position in range(lengths[path]):
            centre, spread = logs[live[path, position], 0], logs[live[path, position], 1]
            for step in range(4):
                at = np.uint64(used + step)  # unsigned, so that no check for wrapping is made
                out[at] = centre + spread * normals[at]
            used += 4
    return out[:used]


@compiled()
def _transfer(
    ends: np.ndarray,
    score_terms: np.ndarray,
    live: np.ndarray,
    lengths: np.ndarray,
    normals: np.ndarray,
    amounts: np.ndarray,
    periods: int,
    state: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    used = 0
    for path in range(len(live)):
        assets, alive, scores = state[0][path], state[1][path], state[2][path]
        for step in range(periods):
            for position in range(lengths[path]):
                edge, at = live[path, position], np.uint64(used + 4 * position + step)
                payer, payee = ends[edge, 0], ends[edge, 1]
                if alive[payer] & alive[payee]:
                    assets[payer] -= amounts[at]
                    assets[payee] += amounts[at]
                    z = normals[at]
                    scores[edge] += score_terms[edge, 0] * z + score_terms[edge, 1] * (z * z - 1)
            for firm in range(len(assets)):
                alive[firm] &= assets[firm] >= 0
        used += 4 * lengths[path]
