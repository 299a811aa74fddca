"""A finite difference as it is kept: runs at moved parameters, which serve any statistic."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from desgrad._analysis.blending import Part, controlled
from desgrad._analysis.intervals import beyond_noise, rough_stderr
from desgrad._analysis.linear import Linear
from desgrad._analysis.sample import Sample
from desgrad._analysis.statistic import Mean

# How many steps out the runs that measure a bias lie. That magnifies it, so they can be short.
OUTER = 2.5
_TO_CORRECT = 1.5  # standard errors; one congested replication in an outer run gives about 1
_OF_A_POLE = 0.5  # of its bias; the exponential has two thirds, and a parabola none
_OF_ANY_SHAPE = 0.15  # of a bias; a kink within the step follows no series


@dataclass(frozen=True)
class Difference:
    """A derivative as Σ weight × statistic over runs at moved parameters.

    `check_weights` give a bound on its bias. With `bend_weights`, which give half of the change in
    slope over a step, they give the bias itself, and that is taken off.
    """

    samples: list[Sample]
    weights: np.ndarray
    check_weights: np.ndarray
    check_samples: list[Sample] | None = None  # if they are not the same
    bend_weights: np.ndarray | None = None
    replications: int = 0  # if they are fewer than the run's
    has_rival: bool = False  # the run's own tags are valid too
    control: np.ndarray | None = None  # for the mean: IPA's errors, on all the replications

    def apply(self, statistic: Callable[[Sample], Linear]) -> Part:
        of_slope = [statistic(each) for each in self.samples]
        of_check = [statistic(x) for x in self.check_samples] if self.check_samples else of_slope
        slope, check = _sum(of_slope, self.weights), _sum(of_check, self.check_weights)
        if self.bend_weights is None:
            slope = slope._replace(
                bias=float(beyond_noise(check.value, rough_stderr(check.errors)))
            )
        else:
            bend = _sum(of_check, self.bend_weights)
            slope = _corrected(slope, check, bend, self.samples[0].independent)
        if count := self.replications:
            if self.control is not None and isinstance(statistic, Mean):
                slope = controlled(slope, _left_out(self.control, count))[0]
            slope = slope._replace(errors=_as_for_t(slope.errors, count))
        return slope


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


def _corrected(slope: Part, check: Part, bend: Part, is_paired: bool) -> Part:
    """Less the part of the check that is more likely bias than noise. The check comes from the
    first replications, or from a short run on other numbers."""
    errors = _as_for_t(check.errors, len(check.errors))
    noise = float(rough_stderr(errors))
    plain = float(beyond_noise(check.value, _TO_CORRECT * noise))
    # A curve that bends has a bias of about this size, which the check may be too noisy to prove.
    curved = float(beyond_noise(bend.value, rough_stderr(bend.errors)))
    expected = min(_OF_A_POLE * curved**2 / (abs(slope.value) or np.inf), abs(check.value) + noise)
    if not (size := max(plain, expected)):
        return slope
    trust = size**2 / (size**2 + noise**2)
    share = trust / (1 + _overshoot(trust * check.value, slope.value))
    left = [left_by_correction(trust * check.value, slope.value), (1 - trust) * size]
    value = slope.value - share * check.value
    if not is_paired:
        return Part(value, slope.errors, math.hypot(*left, share * noise))
    errors = np.pad(share * errors, (0, len(slope.errors) - len(errors)))
    return Part(value, slope.errors - errors, math.hypot(*left))


def _sum(linears: Sequence[Linear], weights: np.ndarray) -> Part:
    values = np.array([linear.value for linear in linears])
    errors = np.column_stack([linear.errors[:, 0] for linear in linears])
    values, errors = values - values[0], errors - errors[:, :1]  # the weights sum to zero
    return Part(float(values @ weights), errors @ weights)


def _left_out(errors: np.ndarray, count: int) -> Part:
    """An estimate from all the units, less the same from the first few."""
    first = errors[:count] * len(errors) / count
    return Part(-first.sum(), errors - np.pad(first - first.mean(), (0, len(errors) - count)))
