"""What each slice of a run adds to the expected total of an output, and how much of that its own
draws explain. See Henderson and Glynn (2002), "Approximating martingales for variance reduction in
Markov process simulation".

Every fit is used only on a part of the run that it was not made from, so it biases nothing.
"""

from dataclasses import dataclass

import numpy as np

from desgrad._analysis.slices import Slices

_DECAY = 0.6  # λ of TD(λ), a slice; less trusts the state too much, and more is noisy
_MEMORIES = (0.3, 0.85)  # of the output's own past, which tells of a state that cannot be seen
_SLICES_A_FEATURE = 25
_TIMES, _COARSE_TIMES = 13, 6  # knots of the progress through a replication
_MOST_CONTROLS = 64  # columns of scores
_RIDGE = 1e-4


@dataclass
class ValueFunction:
    """The expected sum of an output's centred entries from each slice on, fitted by LSTD(λ)."""

    slices: Slices
    features: np.ndarray
    traces: np.ndarray  # the features, summed over the past with a decay
    equations: np.ndarray
    values: np.ndarray

    @staticmethod
    def fitted(slices: Slices, features: np.ndarray, rewards: np.ndarray) -> "ValueFunction":
        falls = slices.ahead(-slices.changes(features), _DECAY)
        values, equations = _cross_fitted(slices, features, falls, slices.ahead(rewards, _DECAY))
        return ValueFunction(slices, features, falls, equations, values)

    def influence(self, weights: np.ndarray, surprises: np.ndarray) -> np.ndarray:
        """By slice, the error that the fit's own noise gives to each column of Σ weight × value."""
        effects = np.linalg.solve(self.equations.T, self.features.T @ weights)
        return (self.features @ effects) * self.slices.ahead(surprises, _DECAY)[:, None]


@dataclass
class Surprises:
    """A slice's surprise is its reward plus the change in the value function."""

    whole: np.ndarray
    explained: np.ndarray  # by the slice's scores, so it has mean zero whatever came before
    function: ValueFunction | None  # None if it did not help


def surprises_of(slices: Slices, rewards: np.ndarray) -> Surprises:
    past = [slices.behind(rewards, decay) for decay in _MEMORIES]
    room = len(slices) // _SLICES_A_FEATURE
    states = _standardised(np.column_stack([*past, slices.states[:, :room]]))
    times, coarse = _times(slices, _TIMES), _times(slices, _COARSE_TIMES)
    function = ValueFunction.fitted(slices, np.hstack([states, times]), rewards)
    # One number for how good the state is, whose products allow for curvature and for the clock.
    outlook = _standardised((states @ _state_weights(states, function.values, times))[:, None])
    if outlook.size:
        scales = coarse if coarse.size else np.ones((len(slices), 1))
        products = np.hstack(
            [outlook * scales[:, 1:], outlook**2 * scales, outlook * states[:, :EXTRA]]
        )
        features = np.hstack([states, times, products if times.size else _standardised(products)])
        function = ValueFunction.fitted(slices, features, rewards)
    whole = rewards + slices.changes(function.values)
    return Surprises(whole, _explained(slices, whole, outlook, coarse, states), function)


EXTRA = 0
SECOND = 0


def _state_weights(states: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    features = np.hstack([states, times])[:: 1 + len(states) // 5000]
    sampled = values[:: 1 + len(states) // 5000]
    return np.linalg.solve(_ridged(features.T @ features), features.T @ sampled)[: states.shape[1]]


def _explained(
    slices: Slices, surprises: np.ndarray, outlook: np.ndarray, times: np.ndarray, states
) -> np.ndarray:
    scores, bounded = slices.scores[:, :_MOST_CONTROLS], np.tanh(outlook / 1.5)
    controls = np.hstack([scores, *(scores * x[:, None] for x in (*bounded.T, *bounded.T**2))])
    explained, _ = _cross_fitted(slices, controls, controls, surprises)
    if SECOND:
        controls = np.hstack(
            [controls, explained[:, None] * np.hstack([np.tanh(states[:, :SECOND]), times[:, 1:]])]
        )
        explained, _ = _cross_fitted(slices, controls, controls, surprises)
    is_useful = np.var(surprises - explained) < np.var(surprises)
    return explained if is_useful else np.zeros(len(slices))


def _cross_fitted(
    slices: Slices, features: np.ndarray, terms: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`features @ w`, where features' (terms @ w - targets) = 0 on the other folds; and the
    matrix of those equations over the whole run."""
    matrices = [features[fold].T @ terms[fold] for fold in slices.folds]
    sides = [features[fold].T @ targets[fold] for fold in slices.folds]
    matrix, side, fitted = np.sum(matrices, axis=0), np.sum(sides, axis=0), np.empty(len(slices))
    for fold, own_matrix, own_side in zip(slices.folds, matrices, sides, strict=True):
        weights = np.linalg.solve(_ridged(matrix - own_matrix), side - own_side)
        fitted[fold] = features[fold] @ weights
    return fitted, _ridged(matrix)


def _ridged(matrix: np.ndarray) -> np.ndarray:
    diagonal = np.abs(np.diag(matrix))
    return matrix + np.diag(_RIDGE * diagonal + 1e-9 * (diagonal.max(initial=0.0) or 1.0))


def _noise(slices: Slices, surprises: np.ndarray) -> float:
    """Over a few slices together, as a window will take them."""
    return float(np.square(slices.ahead(surprises, 0.85)).sum())


def _standardised(x: np.ndarray) -> np.ndarray:
    x = x - x.mean(axis=0)
    sizes = np.sqrt(np.einsum("ij,ij->j", x, x) / len(x))
    return x[:, sizes > 1e-12] / sizes[sizes > 1e-12]


def _times(slices: Slices, knots: int) -> np.ndarray:
    """Tent functions, closer together towards the end, where the state matters less and less."""
    if slices.progress is None:
        return np.zeros((len(slices), 0))
    place = (slices.progress + 1 - np.sqrt(1 - slices.progress)) / 2 * (knots - 1)
    return np.maximum(1 - np.abs(place[:, None] - np.arange(knots)), 0.0)
