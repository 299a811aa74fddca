"""The normal quantile of many uniforms, several times faster than SciPy's.

These are the rational functions of Wichura (1988), Algorithm AS 241, in loops without branches,
which run on vector instructions. Only the far tails, one draw in 10¹¹, go to SciPy.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from desgrad._compiling import compiled

_CENTRE = (
    (2509.0809287301226727, 5226.4952788528545610),
    (33430.575583588128105, 28729.085735721942674),
    (67265.770927008700853, 39307.895800092710610),
    (45921.953931549871457, 21213.794301586595867),
    (13731.693765509461125, 5394.1960214247511077),
    (1971.5909503065514427, 687.18700749205790830),
    (133.14166789178437745, 42.313330701600911252),
    (3.3871328727963666080, 1.0),
)
_TAIL = (
    (7.74545014278341407640e-4, 1.05075007164441684324e-9),
    (2.27238449892691845833e-2, 5.47593808499534494600e-4),
    (0.241780725177450611770, 1.51986665636164571966e-2),
    (1.27045825245236838258, 0.148103976427480074590),
    (3.64784832476320460504, 0.689767334985100004550),
    (5.76949722146069140550, 1.67638483018380384940),
    (4.63033784615654529590, 2.05319162663775882187),
    (1.42343711074968357734, 1.0),
)
_VECTORISED = {"error_model": "numpy", "fastmath": {"contract"}}


@compiled(inline="always", **_VECTORISED)
def _rational(coefficients: tuple[tuple[float, float], ...], x: float) -> float:
    above = below = 0.0
    for power in range(8):
        above, below = above * x + coefficients[power][0], below * x + coefficients[power][1]
    return above / below


@compiled(**_VECTORISED)
def _centre(uniforms: np.ndarray, out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Also gives where the tails are, and their probabilities."""
    for at in range(len(uniforms)):
        offset = uniforms[at] - 0.5
        out[at] = offset * _rational(_CENTRE, 0.180625 - offset * offset)
    tails, count = np.empty(len(uniforms) + 1, np.uint32), np.uint64(0)
    for at in range(len(uniforms)):
        tails[count] = at
        count += np.uint64(abs(uniforms[at] - 0.5) > 0.425)
    chances = np.empty(count)
    for at in range(len(chances)):
        chances[at] = min(uniforms[tails[at]], 1 - uniforms[tails[at]])
    return tails[:count], chances


@compiled(**_VECTORISED)
def _tails(
    uniforms: np.ndarray, tails: np.ndarray, logarithms: np.ndarray, out: np.ndarray
) -> bool:
    """Says whether any is too far out for this formula."""
    is_far = False
    for at in range(len(tails)):
        is_far |= logarithms[at] < -25
        logarithms[at] = _rational(_TAIL, np.sqrt(-logarithms[at]) - 1.6)
    for at in range(len(tails)):
        out[tails[at]] = np.copysign(logarithms[at], uniforms[tails[at]] - 0.5)
    return is_far


def normal_quantiles(uniforms: np.ndarray, out: np.ndarray) -> None:
    tails, chances = _centre(uniforms, out)
    if _tails(uniforms, tails, np.log(chances, out=chances), out):
        out[tails] = ndtri(uniforms[tails])
