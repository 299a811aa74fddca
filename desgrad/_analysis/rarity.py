"""Estimates whose noise comes from a few events. They understate it when they meet too few."""

import math

import numpy as np

from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.sample import standardised

_USUAL_KURTOSIS = 9  # of a product of two normals, as an output times its score often is
_REACH = 3  # standard errors; the events differ in size, so this is more than an interval's two
_MANY_SUMS = 40  # events; with more, the skew of such units shows in the sample
_ROUNDING = 1e-7  # of an estimate
_JUMPS_UNMET = 2  # Agresti and Coull (1998) add as many to a count


def deciding_units(errors: np.ndarray) -> float:
    """About how many units the noise comes from."""
    squares = standardised(errors)[0] ** 2
    return float(squares.sum() ** 2 / (squares**2).sum()) if squares.any() else 0.0


def is_exact(value: float, errors: np.ndarray) -> bool:
    """Whether its only noise is rounding. An estimate of zero may just have met no event."""
    return bool(np.abs(errors).sum() < _ROUNDING * abs(value))


def unmet_noise(
    errors: np.ndarray, one_jump: float, most_events: float, is_a_sum: bool = False
) -> float:
    """What to add in quadrature to a standard error. `one_jump` is the effect of a known jump,
    which counts even if the estimate met none.

    A unit that `is_a_sum` of many terms should be normal.
    """
    noise, units = math.sqrt(_JUMPS_UNMET) * one_jump, deciding_units(errors)
    rarity = 1 / units - (3 if is_a_sum else _USUAL_KURTOSIS) / len(errors) if units else 0.0
    if rarity <= 1 / min(most_events, _MANY_SUMS if is_a_sum else np.inf):
        return noise
    # A count of k can come from a mean as high as k + z (z / 2 + √(k + z² / 4)) (Wilson 1927).
    count = 1 / rarity
    reach = _REACH / 2 + math.sqrt(count + _REACH**2 / 4)
    return max(noise, float(rough_stderr(errors)) * math.sqrt(reach**2 / count - 1))
