"""Standard errors and confidence intervals from each unit's share of an estimate's error."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from desgrad._analysis.sample import even_edges, standardised, unit_sums

FEWEST_BATCHES, MOST_BATCHES = 8, 64  # fewer make t wide, and more hardly narrow it
_MEMORIES_A_BATCH = 24  # so that neighbouring batches are nearly independent
HIDDEN_SKEW = 1.5  # a few batches show only part of the skew
_PLAIN_BELOW_SKEW = 0.3  # less than this is mostly chance, and Student's t holds as it is


@dataclass(frozen=True)
class Spread:
    """The sampling distribution of several estimates, an entry each."""

    stderr: np.ndarray
    freedom: np.ndarray
    skew: np.ndarray
    batches: np.ndarray
    stretches: np.ndarray  # how many nearly independent stretches the run holds

    def reach(self, confidence: float) -> tuple[np.ndarray, np.ndarray]:
        """How many standard errors an interval reaches below and above its estimate.

        The skew term is the first of the Cornish-Fisher expansion of t (Johnson 1978). It only
        ever lengthens a side, because a run that missed the rare large values also hides its skew.
        """
        t = stdtrit(self.freedom, (1 + confidence) / 2)
        shift = self.skew * (2 * t * t + 1) / 6
        return t + np.maximum(-shift, 0), t + np.maximum(shift, 0)


def independent_spread(
    errors: np.ndarray, allow_for_skew: bool = True, hides_skew: bool = False
) -> Spread:
    """Student's t over independent units. `hides_skew` applies to the gradient's columns."""
    count, columns = errors.shape
    x, scale = standardised(errors - errors.mean(axis=0))
    squares = (x * x).sum(axis=0)
    skew = (x * x * x).sum(axis=0) / np.where(squares > 0, squares, 1.0) ** 1.5
    shown = np.where(allow_for_skew & (np.abs(skew) > _PLAIN_BELOW_SKEW), skew, 0.0)
    if hides_skew:
        shown[1:] = HIDDEN_SKEW * skew[1:]
    return Spread(
        stderr=scale * np.sqrt(squares * count / (count - 1)),
        freedom=np.full(columns, count - 1.0),
        skew=shown,
        batches=np.full(columns, count),
        stretches=np.full(columns, np.inf),
    )


def dependent_spread(errors: np.ndarray, least_memory: float = 1.0) -> Spread:
    """Overlapping batch means (Meketon and Schmeiser 1984), with batches sized by the memory."""
    count = len(errors)
    x, scale = standardised(errors - errors.mean(axis=0))
    own_memory = memory(x)
    memories = np.maximum(own_memory, least_memory)
    batches = np.clip(count / (_MEMORIES_A_BATCH * memories), FEWEST_BATCHES, MOST_BATCHES)
    sizes = np.maximum(np.round(count / batches), 1).astype(int)
    running = np.vstack([np.zeros(x.shape[1]), np.cumsum(x, axis=0)])
    variance, skew = np.zeros((2, x.shape[1]))
    for size in np.unique(sizes):
        chosen = sizes == size
        sums = running[size:, chosen] - running[:-size, chosen]
        second, third = (sums**2).mean(axis=0), (sums**3).mean(axis=0)
        variance[chosen] = second * count * count / (size * (count - size))
        skew[chosen] = third / np.where(second > 0, second, 1.0) ** 1.5 * np.sqrt(size / count)
    # Correlation across batch boundaries hides about this share of the variance.
    leftover = np.minimum((own_memory - 1 / own_memory) / sizes, 0.75)
    return Spread(
        stderr=scale * np.sqrt(variance / (1 - leftover)),
        freedom=np.minimum(count / sizes - 1, count - 1.0),
        skew=HIDDEN_SKEW * skew,
        batches=np.round(count / sizes).astype(int),
        stretches=count / memories,
    )


def rough_stderr(errors: np.ndarray) -> np.ndarray:
    """Plain batch means: enough to judge whether a difference is significant."""
    batches, scale = standardised(
        unit_sums(errors, even_edges(len(errors), min(len(errors), MOST_BATCHES)))
    )
    return scale * np.sqrt((batches**2).sum(axis=0))


def beyond_noise(difference: Any, noise: Any) -> np.ndarray:
    """The size of a bias, from a noisy measurement of it: √(difference² - noise²), or zero."""
    size = np.abs(difference)
    return np.sqrt(np.maximum(size - noise, 0)) * np.sqrt(size + noise)


def autocorrelations(x: np.ndarray) -> np.ndarray:
    """By lag and column."""
    count = len(x)
    x, _ = standardised(x - x.mean(axis=0))
    padded = 1 << (2 * count - 1).bit_length()  # other lengths can be many times slower
    power = np.abs(np.fft.rfft(x, padded, axis=0)) ** 2
    covariances = np.fft.irfft(power, axis=0)[:count]
    return covariances / np.where(covariances[0] > 0, covariances[0], 1.0)


def memory(x: np.ndarray) -> np.ndarray:
    """Integrated autocorrelation times, by Geyer's (1992) initial monotone sequence."""
    correlations = autocorrelations(x)[: len(x) - len(x) % 2]
    pairs = np.minimum.accumulate(correlations[0::2] + correlations[1::2], axis=0)
    return np.maximum(2 * np.maximum(pairs, 0).sum(axis=0) - 1, 1.0)
