"""How much of a series to delete, and whether the rest has a steady state."""

from dataclasses import replace
from typing import Any

import numpy as np

from desgrad._analysis.sample import Sample, even_edges, standardised, unit_sums
from desgrad._errors import InputError, whole_number

_GROUPS = 2000  # enough to place a cut, whatever the length of the run
_TREND_BATCHES = 16  # so few that each outlasts the memory of most queues
_FEWEST_TO_CUT = 20  # observations; fewer cannot tell a start from noise
_FEWEST_CYCLES = 30  # fewer are too few for a variance, and a warm-up serves better
# The factor by which deleting more must cut the squared error. An early cut is likelier to be real.
_EARLY_PART, _EARLY_GAIN, _LATE_GAIN = 20, 3, 20
_LEAST_SHIFT = 0.1  # standard errors; a start that shifts the mean less is not worth its deletion
# t statistics of the slope. Correlated batches of a stable queue often pass 3, and seldom 7.
_SUGGESTS_A_TREND, _PROVES_A_TREND = 3, 7


def checked_warmup(warmup: Any) -> int | None:
    """The number of observations to delete, or None for the automatic rule."""
    if isinstance(warmup, str):
        if warmup != "auto":
            raise InputError(f"warmup must be 'auto' or a number, but it is {warmup!r}.")
        return None
    return whole_number("warmup", warmup or 0, 0)


def enough_cycles(starts: np.ndarray, length: int) -> bool:
    """Many, and none that takes up half of the run."""
    longest = np.diff(starts, prepend=0, append=length).max()
    return len(starts) >= _FEWEST_CYCLES and longest < length / 2


def settled(sample: Sample, warmup: int | None, starts: np.ndarray | None) -> tuple[Sample, bool]:
    """Delete the warm-up, and say whether a trend remains. `starts` index regenerative cycles."""
    if warmup is not None and warmup > len(sample) - 2:
        raise InputError(
            f"A warm-up of {warmup:,} leaves fewer than two of the {len(sample):,} observations. "
            "Delete fewer, or use warmup='auto'."
        )
    if starts is not None and warmup is not None:
        starts = starts[starts >= warmup]
    if starts is not None and enough_cycles(starts - (warmup or 0), len(sample) - (warmup or 0)):
        # Whole cycles need no warm-up beyond the first mark, and no unit splits a cycle.
        cut, bounds = int(starts[0]) if warmup is None else warmup, np.append(starts, len(sample))
        edges = bounds[np.searchsorted(bounds, sample.edges)]
        edges[edges == starts[0]] = cut
        sample = replace(sample, edges=edges, cycles=len(starts))
    else:
        cut = _automatic_cut(sample) if warmup is None else warmup
    return sample.after(cut), _has_trend(sample, cut)


def _automatic_cut(sample: Sample) -> int:
    """The largest cut that the values or any derivative series asks for, in linear time."""
    if len(sample) < _FEWEST_TO_CUT:
        return 0
    groups = sample.in_units(min(len(sample) // 5, _GROUPS))
    filled = groups.shares > 0
    series = [sample.values[:, None], *([] if sample.slopes is None else [sample.slopes])]
    sums = np.hstack([groups.sums(sample.weighted(each)) for each in series])
    means, _ = standardised(sums[filled] / groups.shares[filled, None])
    cuts = [_cut(column) for column in means.T if np.isfinite(column).all()]
    return int(groups.edges[:-1][filled][max(cuts, default=0)])


def _cut(means: np.ndarray) -> int:
    """White's (1997) marginal standard error rule on group means, with guards.

    The rule deletes the prefix that leaves the least variance / length. Only the first half is
    searched, since a short tail can have a small variance by chance.
    """
    count = len(means)
    if count < 5 or np.ptp(means) < 1e-12:
        return 0
    deviations = means - means[count // 2 :].mean()
    lengths = np.arange(count, 0, -1)
    totals, squares = (np.cumsum(x[::-1])[::-1] for x in (deviations, deviations**2))
    errors = (np.maximum(squares - totals**2 / lengths, 0) / lengths**2)[: count // 2 + 1]
    best = int(np.argmax(errors <= errors.min() + 1e-14 * errors[0]))
    settled = min(best, _first_return(deviations - deviations[best:].mean()))
    # The plain rule also deletes an ordinary excursion that happens to come early, which biases
    # the mean and narrows the interval. Go past the first return only for a clear overshoot.
    needed_gain = _EARLY_GAIN if best < count // _EARLY_PART else _LATE_GAIN
    cut = best if errors[settled] > needed_gain * errors[best] > 0 else settled
    return cut if cut and _matters(deviations - deviations[cut:].mean(), cut) else 0


def _matters(deviations: np.ndarray, cut: int) -> bool:
    """Whether the start is out of range, or shifts the mean noticeably."""
    deleted, kept = deviations[:cut], deviations[cut:]
    noise = np.linalg.norm(unit_sums(kept, even_edges(len(kept), _TREND_BATCHES)))
    return np.abs(deleted).max() > np.abs(kept).max() or abs(deleted.sum()) > _LEAST_SHIFT * noise


def _first_return(deviations: np.ndarray) -> int:
    """When the mean of the latest third of the series first changes sign. It never looks ahead.

    The first group is left out, so that an outlier there cannot hide a transient of the other sign.
    """
    running = np.cumsum(deviations[1:])
    ends = np.arange(2, len(running))
    recent = running[ends] - running[2 * ends // 3 - 1]
    returned = np.flatnonzero(recent * running[2] <= 0)
    return int(ends[returned[0]]) + 2 if len(returned) else len(deviations)


def _has_trend(whole: Sample, cut: int) -> bool:
    """Whether batch means keep rising or falling, by the t statistic of their slope."""
    kept = _slope_statistic(whole.after(cut))
    if abs(kept) > _PROVES_A_TREND:
        return True
    # A cut in the middle of a trend halves the evidence for it.
    is_suspect = cut > len(whole) / 4 and abs(kept) > _SUGGESTS_A_TREND
    return is_suspect and np.sign(kept) * _slope_statistic(whole) > _PROVES_A_TREND


def _slope_statistic(sample: Sample) -> float:
    if len(sample) < _TREND_BATCHES:
        return 0.0
    batches = sample.in_units(_TREND_BATCHES)
    if not batches.shares.all():
        return 0.0
    means, _ = standardised(batches.sums(sample.weighted(sample.values)) / batches.shares)
    if np.ptp(means) < 1e-12:
        return 0.0
    correlation = np.corrcoef(np.arange(_TREND_BATCHES), means)[0, 1]
    return float(correlation * np.sqrt((_TREND_BATCHES - 2) / max(1 - correlation**2, 1e-12)))
