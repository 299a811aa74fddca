"""A finite difference as it is kept: runs at moved parameters, which serve any statistic."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from desgrad._analysis.blending import Part, controlled
from desgrad._analysis.intervals import beyond_noise, rough_stderr
from desgrad._analysis.linear import Linear
from desgrad._analysis.sample import Sample
from desgrad._analysis.statistic import Mean

# In steps. The runs that measure a bias lie so far out that they magnify it, and so can be short.
OUTER = 2.5
_TO_CORRECT = 1.5  # standard errors; one congested replication in an outer run gives about 1
_OF_ANY_SHAPE = 0.15  # of a bias; a kink within the step follows no series


@dataclass(frozen=True)
class Difference:
    """A derivative as Σ weight × statistic over runs at moved parameters.

    `check_weights` give a bound on its bias or, if it `is_corrected`, the bias itself.
    """

    samples: list[Sample]
    weights: np.ndarray
    check_weights: np.ndarray
    check_samples: list[Sample] | None = None  # if they are not the same
    is_corrected: bool = False
    replications: int = 0  # if they are fewer than the run's
    has_rival: bool = False  # the run's own tags are valid too
    control: np.ndarray | None = None  # for the mean: IPA's errors, on all the replications

    def apply(self, statistic: Callable[[Sample], Linear]) -> Part:
        slope = _weighted_sum(statistic, self.samples, self.weights)
        check = _weighted_sum(statistic, self.check_samples or self.samples, self.check_weights)
        if self.is_corrected:
            check = check._replace(errors=_as_for_t(check.errors, len(check.errors)))
        noise = rough_stderr(check.errors) * (_TO_CORRECT if self.is_corrected else 1)
        bias = float(beyond_noise(check.value, noise))
        if self.is_corrected and bias:
            # Only the part of it that is not noise, and less what the outer runs add by bending.
            share = (bias / check.value) ** 2 / (1 + _overshoot(check.value, slope.value))
            left = left_by_correction(np.copysign(bias, check.value), slope.value)
            slope = _corrected(slope, check, share, self.samples[0].independent)
            bias = float(np.hypot(slope.bias, left))
        if count := self.replications:
            if self.control is not None and isinstance(statistic, Mean):
                slope = controlled(slope, _left_out(self.control, count))[0]
            slope = slope._replace(errors=_as_for_t(slope.errors, count))
        return slope._replace(bias=bias)


def _as_for_t(errors: np.ndarray, count: int) -> np.ndarray:
    """With the variance of Student's t on so few units, for an interval that is taken over more."""
    return errors * np.sqrt(count / max(count - 3, 1))


def _overshoot(bias: float, slope: float) -> float:
    """How far the measure of a bias exceeds the bias, as a share of it. That is nothing for a
    cubic, and twice this near a pole, as for a queue near overload."""
    return max(OUTER**2 / 2 * bias / (slope or np.inf), -1 / 2)


def left_by_correction(bias: float, slope: float) -> float:
    overshoot = _overshoot(bias, slope)
    return abs(bias) * float(np.hypot(_OF_ANY_SHAPE, min(abs(overshoot) / (1 + overshoot), 1.0)))


def _corrected(slope: Part, bias: Part, share: float, is_paired: bool) -> Part:
    """Less this share of the bias, which was measured on the first replications or a short run."""
    value, errors = slope.value - share * bias.value, share * bias.errors
    if not is_paired:
        return Part(value, slope.errors, float(rough_stderr(errors)))
    return Part(value, slope.errors - np.pad(errors, (0, len(slope.errors) - len(errors))))


def _weighted_sum(
    statistic: Callable[[Sample], Linear], samples: Sequence[Sample], weights: np.ndarray
) -> Part:
    linears = [statistic(sample) for sample in samples]
    values = np.array([linear.value for linear in linears])
    errors = np.column_stack([linear.errors[:, 0] for linear in linears])
    values, errors = values - values[0], errors - errors[:, :1]  # the weights sum to zero
    return Part(float(values @ weights), errors @ weights)


def _left_out(errors: np.ndarray, count: int) -> Part:
    """An estimate from all the units, less the same from the first few."""
    first = errors[:count] * len(errors) / count
    return Part(-first.sum(), errors - np.pad(first - first.mean(), (0, len(errors) - count)))
