"""What each slice of a run adds to the expected total of an output, and how much of that its own
draws explain. See Henderson and Glynn (2002), "Approximating martingales for variance reduction in
Markov process simulation".

Every fit is used only on a part of the run that it was not made from.
"""

from dataclasses import dataclass

import numpy as np

from desgrad._analysis.slices import Slices

_DECAY = 0.85  # λ of TD(λ), a slice; less trusts the state too much, and more is noisy
_MEMORIES = (0.3, 0.85)  # of the output's own past, which tells of a state that cannot be seen
_SLICES_A_FEATURE = 25
_TIMES, _COARSE_TIMES = 13, 6  # knots of the progress through a replication
_MOST_CONTROLS, _MOST_MODIFIERS = 64, 40  # columns of scores, and of states
_ROWS_FOR_THE_OUTLOOK = 5000
_RIDGE, _LEAST_ELSEWHERE = 1e-4, 0.05


@dataclass
class ValueFunction:
    """The expected sum of an output's centred entries from each slice on, fitted by LSTD(λ)."""

    slices: Slices
    features: np.ndarray
    falls: np.ndarray  # of the features, from each slice on
    values: np.ndarray
    equations: np.ndarray

    @staticmethod
    def fitted(
        slices: Slices,
        rewards: np.ndarray,
        features: np.ndarray,
        base: "ValueFunction | None" = None,
    ) -> "ValueFunction":
        """With these features, and those of any `base`."""
        falls = slices.ahead(slices.falls(features), _DECAY)
        if base is not None:
            features, falls = _beside(base.features, features), _beside(base.falls, falls)
        fit = _cross_fitted(slices, features, falls, slices.ahead(rewards, _DECAY))
        return ValueFunction(slices, features, falls, *fit)

    def influence(self, weights: np.ndarray, surprises: np.ndarray) -> np.ndarray:
        """By slice, the error that the fit's own noise gives to each column of Σ weight × value."""
        effects = np.linalg.solve(self.equations.T, self.features.T @ weights)
        return (self.features @ effects) * self.slices.ahead(surprises, _DECAY)[:, None]


@dataclass
class Surprises:
    """A slice's surprise is its reward plus the change in the value function."""

    whole: np.ndarray
    explained: np.ndarray  # by the slice's scores, so it has mean zero whatever came before
    function: ValueFunction
    outlook: np.ndarray  # the part of the value that comes from the state, standardised


def surprises_of(slices: Slices, rewards: np.ndarray) -> Surprises:
    past = [slices.behind(rewards, decay) for decay in _MEMORIES]
    room = len(slices) // _SLICES_A_FEATURE
    states = _standardised(_beside(*past, slices.states[:, :room]))
    function = ValueFunction.fitted(slices, rewards, _beside(states, _times(slices, _TIMES)))
    times = _times(slices, _COARSE_TIMES)
    # One number for how good the state is. Its products allow for curvature and for the clock.
    outlook = _standardised(states @ _weights_in(function)[: states.shape[1], None])
    if outlook.size:
        bent = np.hypot(1, outlook)  # a square would run away beyond the states that it has seen
        more = [outlook * times[:, 1:], bent * times] if times.size else [_standardised(bent)]
        function = ValueFunction.fitted(slices, rewards, _beside(*more), function)
    whole = rewards - slices.falls(function.values)
    modifiers = _beside(times[:, 1:], np.clip(states[:, :_MOST_MODIFIERS], -1.5, 1.5))
    explained = _explained(slices, whole, np.arcsinh(outlook), modifiers)
    return Surprises(whole, explained, function, outlook.sum(axis=1))


def _weights_in(function: ValueFunction) -> np.ndarray:
    """The one set of weights that is nearest to those of all the folds."""
    rows = slice(None, None, 1 + len(function.values) // _ROWS_FOR_THE_OUTLOOK)
    features = function.features[rows]
    return np.linalg.solve(_ridged(features.T @ features), features.T @ function.values[rows])


def _explained(
    slices: Slices, surprises: np.ndarray, outlook: np.ndarray, modifiers: np.ndarray
) -> np.ndarray:
    """A regression on the scores times functions of the state."""
    scores = slices.scores[:, :_MOST_CONTROLS]
    controls = _beside(scores, *(scores * x[:, None] for x in (*outlook.T, *outlook.T**2)))
    first, _ = _cross_fitted(slices, controls, controls, surprises)
    controls = first[:, None] * _beside(np.ones(len(slices)), modifiers)
    second, _ = _cross_fitted(slices, controls, controls, surprises)
    return min(np.zeros(len(slices)), first, second, key=lambda each: np.var(surprises - each))


def _cross_fitted(
    slices: Slices, features: np.ndarray, terms: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`features @ w`, where features' (terms @ w - targets) = 0 on the other folds; and the
    matrix of those equations over the whole run."""
    matrices = [features[fold].T @ terms[fold] for fold in slices.folds]
    sides = [features[fold].T @ targets[fold] for fold in slices.folds]
    matrix, side, fitted = np.sum(matrices, axis=0), np.sum(sides, axis=0), np.empty(len(slices))
    for fold, own_matrix, own_side in zip(slices.folds, matrices, sides, strict=True):
        rest = matrix - own_matrix
        # A feature that hardly varies outside this fold could get any weight.
        is_unknown = np.abs(np.diag(rest)) < _LEAST_ELSEWHERE * np.abs(np.diag(matrix))
        rest += np.diag(is_unknown * np.abs(np.diag(matrix)))
        weights = np.linalg.solve(_ridged(rest), side - own_side)
        fitted[fold] = features[fold] @ weights
    return fitted, _ridged(matrix)


def _ridged(matrix: np.ndarray) -> np.ndarray:
    diagonal = np.abs(np.diag(matrix))
    return matrix + np.diag(_RIDGE * diagonal + 1e-9 * (diagonal.max(initial=0.0) or 1.0))


def _standardised(x: np.ndarray) -> np.ndarray:
    """Without the columns that are constant."""
    centred = x - (means := x.mean(axis=0))
    sizes = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(x))
    varies = sizes > 1e-6 * np.abs(means)
    centred /= np.where(varies, sizes, 1.0)
    return centred if varies.all() else centred.T[varies].T


def _beside(*parts: np.ndarray) -> np.ndarray:
    """As one table that is stored by column, which makes all that is done to it quicker."""
    return np.vstack([part.T for part in parts], dtype=float).T


def _times(slices: Slices, knots: int) -> np.ndarray:
    """Tent functions, closer together towards the end, where the state matters less and less."""
    if slices.progress is None:
        return np.zeros((len(slices), 0))
    place = (slices.progress + 1 - np.sqrt(1 - slices.progress)) / 2 * (knots - 1)
    return np.maximum(1 - np.abs(place[:, None] - np.arange(knots)), 0.0)
