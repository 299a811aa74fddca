"""The search for jumps: steps in an output that no derivative explains.

Between two replays, a total should change by about the mean of its two derivatives times the
step. What is left over is a kink or a jump, and bisection tells them apart: a kink's share
shrinks with the interval, and a jump's does not.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from desgrad._analysis.sample import unit_sums
from desgrad._choosing.pilot.replay import Line, Path
from desgrad._estimators.recorded import Steps, replication_edges
from desgrad._simulation.recording import Plan

COUNT, MEAN, SHAPE = 0, 1, 2  # totals of 1, of the values, and of a convex function of them
_BLOCKS, _PARTS = 12, 4
_NARROW = 1e-6
_CLEAR = 5.0  # a residual this many times what kinks could explain
_MOST_DESCENTS = 6
_NOTHING = Steps(np.zeros(0), np.zeros(0), np.zeros(0), None, {}, {}, {})


@dataclass(frozen=True)
class Jump:
    """Something jumps between `low` and `high` on a line, within the part `plan` of the pilot."""

    line: Line
    plan: Plan
    low: float
    high: float


@dataclass(frozen=True)
class Suspect:
    output: str
    feature: int
    cell: int  # a replication, or a block of a steady-state run
    residual: float
    ratio: float  # to what kinks could explain


class Comparer:
    """Measures residuals on a scale fixed by one nominal path."""

    def __init__(self, nominal: Path, outputs: Collection[str]) -> None:
        self.plan = nominal.recording.plan
        self.scales: dict[str, tuple[float, float, int]] = {}
        for name in outputs:
            steps = nominal.steps(name)
            values = np.zeros(1) if steps is None or steps.is_empty() else steps.values
            centre = float(values.mean())
            spread = float(np.abs(values - centre).mean()) or abs(centre) or 1.0
            self.scales[name] = centre, spread, max(4, len(values) // (_BLOCKS * _PARTS))

    def _totals(self, path: Path, name: str) -> np.ndarray:
        """Each entry's contribution and derivative, shaped (entry, 2, feature)."""
        steps = path.steps(name) or _NOTHING
        centre, spread, _ = self.scales[name]
        count = len(steps.values)
        z, slope = (steps.values - centre) / spread, path.column(steps.slopes, count) / spread
        bent = np.hypot(1, z)
        features = np.column_stack([np.ones(count), z, bent])
        slopes = np.column_stack([np.zeros(count), slope, slope * z / bent])
        if steps.weights is not None:
            weights = steps.weights[:, None]
            slopes = weights * slopes + path.column(steps.weight_slopes, count)[:, None] * features
            features = weights * features
        totals = np.stack([features, slopes], axis=1)
        plan = path.recording.plan
        return (
            totals
            if plan.steady
            else unit_sums(totals, replication_edges(steps, plan.replications))
        )

    def residuals(
        self, low: Path, high: Path, width: float, name: str
    ) -> tuple[np.ndarray, np.ndarray]:
        """By cell and feature: what the derivatives do not explain, and what kinks could."""
        a, b = self._totals(low, name), self._totals(high, name)
        unmatched = abs(len(a) - len(b))
        a, b = a[: len(b)], b[: len(a)]
        residuals = b[:, 0] - a[:, 0] - width * (a[:, 1] + b[:, 1]) / 2
        bends, sizes = width * (b[:, 1] - a[:, 1]), np.abs(a[:, 0]) + np.abs(b[:, 0])
        drifts = width * (np.abs(a[:, 1]) + np.abs(b[:, 1]))
        if not self.plan.steady:
            return np.abs(residuals), np.abs(bends) + 1e-3 * drifts + 1e-9 * (sizes + sizes[:, :1])
        part = self.scales[name][2]
        blocks = len(a) // (part * _PARTS)
        if not blocks:  # a rare output, such as a record of each loss
            stuck = np.abs(residuals.sum(axis=0, keepdims=True)) + (unmatched > 1)
            return stuck, np.abs(bends).sum(axis=0, keepdims=True) + 1e-3 * drifts.sum() + 1e-9

        def changes(x: np.ndarray, size: int) -> np.ndarray:
            # Medians of running totals ignore observations that only changed places.
            running = np.cumsum(x[: blocks * part * _PARTS], axis=0).reshape(-1, size, 3)
            return np.abs(np.diff(np.median(running, axis=1), axis=0, prepend=0.0))

        slack = changes(bends, part) + changes(1e-3 * drifts + 1e-9 * (sizes + sizes[:, :1]), part)
        slack = slack.reshape(blocks, _PARTS, 3).sum(axis=1)
        slack[1:] = slack[1:] + slack[:-1]
        return changes(residuals, part * _PARTS), slack

    def suspect(
        self, low: Path, high: Path, width: float, name: str, features: list[int]
    ) -> Suspect:
        """The earliest clear residual, since it is the cheapest to replay, or else the largest."""
        residuals, slack = (x[:, features] for x in self.residuals(low, high, width, name))
        ratios = residuals / np.where(slack > 0, slack, 1e-9)
        flat = np.argmax(ratios > _CLEAR) if ratios.max() > _CLEAR else np.argmax(ratios)
        cell, column = map(int, np.unravel_index(flat, ratios.shape))
        return Suspect(name, features[column], cell, residuals[cell, column], ratios[cell, column])

    def jumps(self, low: Path, high: Path, width: float) -> dict[str, int]:
        """Across a narrow interval: each output that jumps, with the first feature that does."""
        found = {}
        for name in self.scales:
            residuals, slack = self.residuals(low, high, width, name)
            jumped = (residuals > _CLEAR * slack + 1e-12).any(axis=0)
            if jumped.any():
                found[name] = int(np.argmax(jumped))
        return found

    def part_holding(self, cell: int) -> Plan:
        plan = self.plan
        if not plan.steady:
            return replace(plan, replications=plan.replications[cell : cell + 1])
        if plan.observations is None or cell + 2 >= _BLOCKS:
            return plan
        return replace(plan, observations=max(plan.observations * (cell + 2) // _BLOCKS, 64))


def search(
    line: Line, grid: np.ndarray, comparer: Comparer, wanted: dict[str, list[int]]
) -> tuple[dict[str, tuple[int, Jump]], set[str]]:
    """Outputs with a proven jump in a `wanted` feature, and those left under suspicion."""
    plan = comparer.plan
    paths = [line.replay(t, plan) for t in grid.tolist()]
    intervals = list(zip(pairwise(grid.tolist()), pairwise(paths), strict=True))
    wanted = dict(wanted)
    found: dict[str, tuple[int, Jump]] = {}
    tried: set[tuple[int, str, int]] = set()
    for descents in range(_MOST_DESCENTS + 1):
        suspects = [
            (suspect, index)
            for index, ((low, high), ends) in enumerate(intervals)
            for name, features in wanted.items()
            if (index, name, len(features)) not in tried
            and (suspect := comparer.suspect(*ends, high - low, name, features)).ratio > 0.5
        ]
        if not suspects:
            break
        suspect, index = max(suspects, key=lambda x: (min(x[0].ratio, _CLEAR), -x[0].cell))
        if descents == _MOST_DESCENTS or (descents >= 2 and suspect.ratio < 2):
            return found, {each.output for each, _ in suspects if each.ratio > _CLEAR}
        tried.add((index, suspect.output, len(wanted[suspect.output])))
        (low, high), _ = intervals[index]
        jump = Jump(line, comparer.part_holding(suspect.cell), low, high)
        if (narrowed := narrow(jump, comparer, suspect, _NARROW)) is None:
            continue
        for name, feature in jumps_across(narrowed, comparer).items():
            if feature in wanted.get(name, ()):
                found[name] = feature, narrowed
                wanted[name] = [each for each in wanted[name] if each < feature == SHAPE]
                if not wanted[name]:
                    del wanted[name]
    return found, set()


def jumps_across(jump: Jump, comparer: Comparer) -> dict[str, int]:
    plan = comparer.plan if jump.plan.steady else jump.plan
    low, high = (jump.line.replay(t, plan) for t in (jump.low, jump.high))
    return comparer.jumps(low, high, jump.high - jump.low)


def narrow(jump: Jump, comparer: Comparer, suspect: Suspect, width: float) -> Jump | None:
    """Bisect down to `width`, or give None once the residual turns out to be a kink."""
    line, plan, low, high = jump.line, jump.plan, jump.low, jump.high
    left, right = line.replay(low, plan), line.replay(high, plan)
    while high - low > width:
        half = (high - low) / 2
        middle = line.replay(low + half, plan)
        lower, upper = (
            comparer.suspect(a, b, half, suspect.output, [suspect.feature])
            for a, b in ((left, middle), (middle, right))
        )
        if lower.ratio >= upper.ratio:
            best, high, right = lower, low + half, middle
        else:
            best, low, left = upper, low + half, middle
        if best.ratio < 1 and (best.residual < 0.7 * suspect.residual or best.ratio < 0.1):
            return None
        suspect = best
    return Jump(line, plan, low, high) if suspect.ratio > _CLEAR else None
