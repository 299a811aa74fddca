"""exp, log, cos and sin to about ten digits, with no branch and no call.

A compiled loop that uses them runs on vector instructions, which the C library's would prevent.
"""

import math
from typing import Any

import numpy as np

from desgrad._compiling import compiled

LARGEST_EXPONENT = 700
VECTORISED: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}

# Taylor's coefficients, from the highest power down.
_EXP = tuple(1 / math.factorial(k) for k in range(9, -1, -1))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(5, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(5, -1, -1))
_ARTANH = tuple(1 / (2 * k + 1) for k in range(5, -1, -1))
_LOG_TWO, _MANTISSA, _BIAS = math.log(2), 52, 1023
_ROUNDER = 1.5 * 2.0**_MANTISSA  # adding it leaves the nearest whole number in the last bits
_ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))


@compiled(forceinline=True, **VECTORISED)
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """With an even number of terms. Odd and even powers go side by side, which halves the delay."""
    odd, even, square = coefficients[0], coefficients[1], x * x
    for at in range(2, len(coefficients), 2):
        odd, even = odd * square + coefficients[at], even * square + coefficients[at + 1]
    return odd * x + even


@compiled(forceinline=True, **VECTORISED)
def exp(x: float) -> float:
    """For x within `LARGEST_EXPONENT` of zero."""
    rounded = x * (1 / _LOG_TWO) + _ROUNDER
    power = np.int64((np.float64(rounded).view(np.int64) + _BIAS) << _MANTISSA).view(np.float64)
    return _polynomial(_EXP, x - (rounded - _ROUNDER) * _LOG_TWO) * power


@compiled(forceinline=True, **VECTORISED)
def log(x: float) -> float:
    """Of a positive number."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - _ROOT_HALF) >> _MANTISSA
    near_one = np.int64(bits - (twos << _MANTISSA)).view(np.float64)
    ratio = (near_one - 1) / (near_one + 1)
    return np.int32(twos) * _LOG_TWO + 2 * ratio * _polynomial(_ARTANH, ratio * ratio)


@compiled(forceinline=True, **VECTORISED)
def cosine_and_sine(angle: float) -> tuple[float, float]:
    """Of an angle from -π to π, by doubling a quarter of it twice."""
    quarter = angle / 4
    cosine = _polynomial(_COSINE, quarter * quarter)
    sine = quarter * _polynomial(_SINE, quarter * quarter)
    cosine, sine = 1 - 2 * sine * sine, 2 * sine * cosine
    return 1 - 2 * sine * sine, 2 * sine * cosine
