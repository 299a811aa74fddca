"""Functions of a uniform that are slow to evaluate, such as a gamma quantile, from a table.

They are smooth in the uniform's logit, so short polynomials give them to about 13 digits.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import expit

from desgrad._compiling import compiled

Function = Callable[[np.ndarray], Sequence[np.ndarray]]

_REACH, _PIECES, _TERMS = 10.0, 64, 9  # of the logit; one uniform in 11,000 lies beyond
_NODES = chebyshev.chebpts1(_TERMS)
_TO_POWERS = np.linalg.inv(np.vander(_NODES))
_TO_LAST_TERM = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1))[-1]
# Of a piece's largest value. The error is far less than the last term. Slopes in a shape come from
# differences, and have only some nine digits to begin with.
_LAST_TERM, _LAST_TERM_OF_OTHERS = 1e-11, 1e-8


def tabulated(function: Function) -> Function:
    """The same function. It is still called for the far tails, and where it is not smooth."""
    logits = (np.arange(_PIECES)[:, None] + (_NODES + 1) / 2) * (2 * _REACH / _PIECES) - _REACH
    values = np.array(function(expit(logits)))  # by field, piece and node
    sizes, last_terms = np.abs(values).max(axis=2), np.abs(values @ _TO_LAST_TERM)
    is_rough = last_terms[0] > _LAST_TERM * sizes[0]
    usual = np.maximum(sizes[1:], sizes[1:, _PIECES // 2, None])
    is_rough |= (last_terms[1:] > _LAST_TERM_OF_OTHERS * usual).any(axis=0)
    powers = values @ _TO_POWERS.T

    def looked_up(uniforms: np.ndarray) -> Sequence[np.ndarray]:
        flat = uniforms.ravel()
        out, logits = np.empty((len(powers), len(flat))), flat / (1 - flat)
        if len(left := _evaluate(powers, is_rough, np.log(logits, out=logits), out)):
            out[:, left] = function(flat[left])
        return list(out.reshape(-1, *uniforms.shape))

    return looked_up


@compiled(error_model="numpy", fastmath={"contract"})
def _evaluate(
    powers: np.ndarray, is_rough: np.ndarray, logits: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """Gives the places that it has left out."""
    left = []
    for at in range(len(logits)):
        place = (logits[at] + _REACH) * (_PIECES / 2 / _REACH)
        if not 0 <= place < _PIECES or is_rough[int(place)]:
            left.append(at)
            continue
        piece = np.uint32(place)
        x = 2 * (place - piece) - 1
        for field in range(len(powers)):
            total = 0.0
            for term in range(_TERMS):
                total = total * x + powers[field, piece, term]
            out[field, at] = total
    return np.array(left)
