"""The normal quantile of many uniforms, several times faster than SciPy's.

The centre is the rational function of Wichura (1988), Algorithm AS 241, which has no branch and
so runs on vector instructions. The tails, 15% of draws, go to SciPy.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from desgrad._compiling import compiled

_NUMERATOR = (
    2509.0809287301226727,
    33430.575583588128105,
    67265.770927008700853,
    45921.953931549871457,
    13731.693765509461125,
    1971.5909503065514427,
    133.14166789178437745,
    3.3871328727963666080,
)
_DENOMINATOR = (
    5226.4952788528545610,
    28729.085735721942674,
    39307.895800092710610,
    21213.794301586595867,
    5394.1960214247511077,
    687.18700749205790830,
    42.313330701600911252,
    1.0,
)


@compiled(error_model="numpy")
def _centre(uniforms: np.ndarray, out: np.ndarray) -> np.ndarray:
    for at in range(len(uniforms)):
        offset = uniforms[at] - 0.5
        argument = 0.180625 - offset * offset
        above = below = 0.0
        for power in range(8):
            above = above * argument + _NUMERATOR[power]
            below = below * argument + _DENOMINATOR[power]
        out[at] = offset * above / below
    tails, count = np.empty(len(uniforms) + 1, np.int64), 0
    for at in range(len(uniforms)):
        tails[count] = at
        count += abs(uniforms[at] - 0.5) > 0.425
    return tails[:count]


def normal_quantiles(uniforms: np.ndarray) -> np.ndarray:
    out = np.empty(len(uniforms))
    tails = _centre(uniforms, out)
    out[tails] = ndtri(uniforms[tails])
    return out
