"""What the derivatives do not explain, between two paths.

A total should change by about the mean of its two derivatives times the step. What is left over
is the residual. It comes from jumps, lost derivatives and kinks, and a kink's is at most half of
the change in the derivative.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.linear import average
from desgrad._analysis.sample import even_edges, unit_sums
from desgrad._analysis.statistic import FOR_MEAN
from desgrad._choosing.audit.paths import Part, Trace
from desgrad._estimators.recorded import RecordedOutput

_CELL = 32  # entries of a long run; the median of so many ignores those that only change places
_FEWEST_CELLS = 8
_WINDOWS = 24  # of a long run, over each of which changes of place average out
ROUNDING = 1e-9  # of a total, allowing for differences of clock times
_SMOOTH_BEND = 1e-3  # of a total's change, for curves that bend both ways


class Target(NamedTuple):
    output: str
    purpose: str


@dataclass
class Residuals:
    """A cell is a replication, or a few entries of a long run."""

    cells: np.ndarray
    slack: np.ndarray  # by cell, twice what a kink could explain
    total: float  # beyond what smooth curvature could explain
    noise: float  # the standard error of that
    curvature: float  # what was taken off it
    bend: float  # the change in the total's derivative, as a share of the entries' derivatives
    weight: float  # of the entries that were compared

    @property
    def leaves_anything(self) -> bool:
        return bool(self.weight and (self.total or self.noise))

    @cached_property
    def ratios(self) -> np.ndarray:
        """Above 1, a cell is suspect. Two kinks can hide each other, so a usual one is allowed."""
        return np.abs(self.cells) / (self.slack + self.slack.mean())


class Gauge:
    """Measures residuals of one output, in standard deviations of its entries.

    For the mean, the total is that of the values. For the distribution, it is that of a convex
    function of them, which jumps when entries do even if their sum does not.
    """

    def __init__(self, recorded: RecordedOutput, purpose: str, lane: int) -> None:
        self._recorded, self._is_bent, self._lane = recorded, purpose != FOR_MEAN, lane
        values, weights = recorded.steps.values, recorded.steps.weights
        self.is_level = weights is not None
        self._mean = float(np.average(values, weights=weights))
        deviation = float(np.average(np.abs(values - self._mean), weights=weights))
        self.spread = deviation if deviation > ROUNDING * abs(self._mean) else abs(self._mean) or 1
        self.weight = float(len(values) if weights is None else weights.sum())
        self._centre = float(np.average(self._function(values)[0], weights=weights))
        self._cell = int(np.clip(len(values) // _FEWEST_CELLS, 1, _CELL))

    def _function(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With its derivative."""
        z = (values - self._mean) / self.spread
        if not self._is_bent:
            return z, np.broadcast_to(1 / self.spread, z.shape)
        bent = np.sqrt(1 + z * z)
        return bent, z / (bent * self.spread)

    @cached_property
    def _in_the_run(self) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(invalid="ignore", over="ignore"):
            if self._is_bent:
                sample = self._recorded.sample(self._lane)
                outcomes, factors = self._function(sample.values)
                slopes = None if sample.slopes is None else sample.slopes * factors[:, None]
                linear = average(sample, outcomes, slopes)
            else:
                mean = self._recorded.mean(self._lane)
                linear = replace(
                    mean, estimates=mean.estimates / self.spread, errors=mean.errors / self.spread
                )
            stderrs = np.nan_to_num(rough_stderr(linear.errors), nan=np.inf, posinf=np.inf)
        estimates = np.nan_to_num(linear.estimates, posinf=0.0, neginf=0.0)
        return estimates, np.where(stderrs > ROUNDING * np.abs(estimates), stderrs, 0.0)

    @property
    def gradient(self) -> np.ndarray:
        return self._in_the_run[0][1:]

    @property
    def stderrs(self) -> np.ndarray:
        """Those of the run's own estimates: the value, and then each gradient."""
        return self._in_the_run[1]

    def residuals(
        self, low: Trace, high: Trace, width: float, part: Part, is_typical: bool = False
    ) -> Residuals:
        """`is_typical` says that the part is a fair sample of the run, and so has its own mean."""
        centre = self._centre
        count = min(len(low), len(high)) if part.plan.steady else None
        if is_typical and low.weights[:count].any() and high.weights[:count].any():
            # About this, the change in a total is the change in the mean, times the weight.
            means = (
                np.average(self._function(x.values[:count])[0], weights=x.weights[:count])
                for x in (low, high)
            )
            centre = sum(means) / 2
        before, after = (self._terms(trace, centre, width) for trace in (low, high))
        if not part.plan.steady:
            before, after = (
                unit_sums(x.T, trace.edges(part)).T for x, trace in ((before, low), (after, high))
            )
            return self._between(before, after, _of_replications)
        common = max(min(len(low), len(high)) - 1, 0)  # the last step is cut short
        found = self._between(before[:, :common], after[:, :common], self._of_a_long_run)
        if self.is_level and found.noise:
            other = self._between(*_by_time(before, after, low, high, width), self._of_a_long_run)
            if other.weight and np.abs(other.cells).mean() < np.abs(found.cells).mean() / 2:
                return other
        return found

    def _terms(self, trace: Trace, centre: float, width: float) -> np.ndarray:
        """Four rows: each entry's weight, its part of the total, how far its derivative says that
        this moves, and what rounding may add."""
        y, factors = self._function(trace.values)
        terms = np.empty((4, len(trace)))
        terms[0], terms[1] = trace.weights, trace.weights * (y - centre)
        terms[2] = width * (
            trace.weights * factors * trace.slopes + trace.weight_slopes * (y - centre)
        )
        terms[3] = ROUNDING * trace.weights * (np.abs(trace.values) / self.spread + 1)
        terms[3] += _SMOOTH_BEND * np.abs(terms[2])
        return terms

    def _between(self, before: np.ndarray, after: np.ndarray, summarise: Callable) -> Residuals:
        slopes, sizes = (before[2], after[2]), before[3] + after[3]
        left, bends = after[1] - before[1] - (slopes[0] + slopes[1]) / 2, slopes[1] - slopes[0]
        cells, slack, total, noise = summarise(left, bends, sizes)
        # A curve whose slope changes by a share s leaves up to about s² / 6 of its change. The
        # convex function has a curve of its own, which its total slope does not show.
        bend, usual = abs(bends.sum()), sum(abs(each.sum()) for each in slopes) / 2
        curvature = bend * (1 / 4 if self._is_bent else min(bend / (usual or 1), 1) / 6)
        total = np.sign(total) * max(abs(total) - curvature - np.sum(sizes), 0.0)
        noise = noise if (np.abs(left) > sizes).any() else 0.0
        share = bend / max(np.abs(each).sum() for each in slopes) if bend else 0.0
        return Residuals(
            cells, slack + ROUNDING, total, noise, curvature, share, float(before[0].sum())
        )

    def _of_a_long_run(self, left: np.ndarray, bends: np.ndarray, sizes: np.ndarray) -> tuple:
        """Entries that change places disturb the running total briefly, and a jump for good."""
        size = min(self._cell, len(left))
        if size < min(self._cell, _FEWEST_CELLS):  # too few to tell a change of place from a jump
            return np.zeros(1), np.zeros(1), 0.0, 0.0
        count = len(left) // size

        def by_cell(running: np.ndarray) -> np.ndarray:
            table = np.sort(running[: count * size].reshape(count, size), axis=1)
            return np.diff(table[:, size // 2], prepend=0.0)

        running = np.cumsum(left)
        slack = np.abs(by_cell(np.cumsum(bends))) + by_cell(np.cumsum(sizes))
        slack[1:] = slack[1:] + slack[:-1]
        edges = even_edges(len(left), min(_WINDOWS, count))
        changes = np.diff(unit_sums(running, edges) / np.diff(edges), prepend=0.0)
        return by_cell(running), slack, changes.sum(), _stderr_of_sum(changes)


def _by_time(
    before: np.ndarray, after: np.ndarray, low: Trace, high: Trace, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """A level that is set only when it changes loses steps as busy periods merge, so its entries
    do not line up. The times that their derivatives give for halfway between the paths still do."""
    ours, theirs = (
        np.maximum.accumulate(np.cumsum(x.weights + side * width * x.weight_slopes / 2))[:-1]
        for x, side in ((low, 1), (high, -1))
    )
    ours = ours[ours <= theirs[-1]]
    running = [np.interp(ours, theirs, np.cumsum(row[:-1])) for row in after]
    return before[:, : len(ours)], np.diff(running, prepend=0.0)


def _of_replications(left: np.ndarray, bends: np.ndarray, sizes: np.ndarray) -> tuple:
    return left, np.abs(bends) + sizes, left.sum(), _stderr_of_sum(left)


def _stderr_of_sum(terms: np.ndarray) -> float:
    return float(np.sqrt(len(terms)) * terms.std(ddof=1)) if len(terms) > 1 else abs(terms.sum())
