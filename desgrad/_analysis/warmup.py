"""How much of a series to delete, and whether the rest has a steady state."""

from __future__ import annotations

import numpy as np

from desgrad._analysis.sample import Sample, even_edges, standardised, unit_sums

_GROUPS = 2000
_TREND_BATCHES = 16


def automatic_cut(sample: Sample) -> int:
    """The largest cut that the values or any derivative series asks for, in linear time."""
    if len(sample) < 20:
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
    needed_gain = 3 if best < count // 20 else 20
    cut = best if errors[settled] > needed_gain * errors[best] > 0 else settled
    return cut if cut and _matters(deviations - deviations[cut:].mean(), cut) else 0


def _matters(deviations: np.ndarray, cut: int) -> bool:
    """Whether the start is out of range, or shifts the mean by a tenth of a standard error."""
    deleted, kept = deviations[:cut], deviations[cut:]
    noise = np.linalg.norm(unit_sums(kept, even_edges(len(kept), _TREND_BATCHES)))
    return bool(np.abs(deleted).max() > np.abs(kept).max() or abs(deleted.sum()) > noise / 10)


def _first_return(deviations: np.ndarray) -> int:
    """When the mean of the latest third of the series first changes sign. It never looks ahead.

    The first group is left out, so that an outlier there cannot hide a transient of the other sign.
    """
    running = np.cumsum(deviations[1:])
    ends = np.arange(2, len(running))
    recent = running[ends] - running[2 * ends // 3 - 1]
    returned = np.flatnonzero(recent * running[2] <= 0)
    return int(ends[returned[0]]) + 2 if len(returned) else len(deviations)


def has_trend(whole: Sample, cut: int) -> bool:
    """Whether batch means keep rising or falling, by the t statistic of their slope."""
    kept = _slope_statistic(whole.after(cut))
    if abs(kept) > 7:
        return True
    # A cut in the middle of a trend halves the evidence for it.
    return cut > len(whole) / 4 and abs(kept) > 3 and np.sign(kept) * _slope_statistic(whole) > 7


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
