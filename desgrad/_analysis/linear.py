"""An estimate with its error written as a sum over units, from which every interval follows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from desgrad._analysis.intervals import memory
from desgrad._analysis.sample import Sample, even_edges, standardised
from desgrad._analysis.windows import Scored, scored

_BY_COLUMN = ("estimates", "errors", "bias", "bandwidths")
_MOST_FOR_A_DEVIATION = 200_000  # observations


@dataclass
class Linear:
    """Column 0 is a statistic and the others are its gradient.

    To first order, `estimates - truth` is the sum of the rows of `errors`, one row a unit, plus a
    systematic part about as large as `bias`.
    """

    estimates: np.ndarray
    errors: np.ndarray
    bias: np.ndarray
    bandwidths: np.ndarray
    deviation: float = np.nan  # the standard error that one observation would have
    visits: float = np.inf  # how many independent visits to a tail the statistic rests on
    bound: Callable[[float], float] | None = None  # improves an end of the value's interval
    warnings: list[str] = field(default_factory=list)
    control: np.ndarray | None = None  # by unit: it has mean zero, and explains the value's error

    @staticmethod
    def zeros(sample: Sample, columns: int = 0) -> Linear:
        columns = columns or 1 + sample.parameters
        errors = np.zeros((len(sample.shares), columns))
        return Linear(np.zeros(columns), errors, np.zeros(columns), np.full(columns, np.nan))

    @staticmethod
    def side_by_side(parts: Sequence[Linear]) -> Linear:
        """One statistic, from its gradients in consecutive groups of parameters."""

        def joined(field: str) -> np.ndarray:
            arrays = [getattr(part, field)[..., bool(at) :] for at, part in enumerate(parts)]
            return np.concatenate(arrays, axis=-1)

        warnings = list(dict.fromkeys(text for part in parts for text in part.warnings))
        columns: dict[str, Any] = {name: joined(name) for name in _BY_COLUMN}
        return replace(parts[0], warnings=warnings, **columns)

    def columns(self, start: int, stop: int | None = None) -> Linear:
        return replace(self, **{name: getattr(self, name)[..., start:stop] for name in _BY_COLUMN})

    def folded(self, laps: int) -> Linear:
        """With the units of each later lap added to those of the first."""
        return replace(self, errors=self.errors.reshape(laps, -1, self.errors.shape[1]).sum(axis=0))

    @property
    def value(self) -> float:
        return float(self.estimates[0])


def ratio(sample: Sample, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit sums per unit of weight, and each unit's part of the error."""
    sums = sums / sample.total_weight
    estimates = sums.sum(axis=0)
    return estimates, sums - np.multiply.outer(sample.shares, estimates)


def average(sample: Sample, outcomes: np.ndarray, slopes: np.ndarray | None = None) -> Linear:
    """The weighted mean of `outcomes`, and its gradient.

    The gradient is the mean of `slope + (outcome - mean) × score`. Taking the mean as a baseline
    is what differentiating the ratio E[sum] / E[count] gives, and it also cuts the variance.
    """
    linear = Linear.zeros(sample)
    first = float(outcomes[0])  # so that a constant has no error at all, not rounding noise
    centred = outcomes - first
    offset, linear.errors[:, 0] = ratio(sample, sample.sums(sample.weighted(centred)))
    linear.estimates[0] = first + offset
    centred -= offset
    every = 1 + len(sample) // _MOST_FOR_A_DEVIATION
    thinned, scale = standardised(centred[::every])
    weights = None if sample.weights is None else sample.weights[::every]
    linear.deviation = float(scale * np.sqrt(np.average(thinned**2, weights=weights)))

    sums = np.zeros((len(sample.shares), sample.parameters))
    if slopes is not None:
        sums += sample.sums(sample.weighted(slopes))
    if sample.mass_slopes is not None:
        sums += sample.sums(centred[:, None] * sample.mass_slopes)
    linear.estimates[1:], linear.errors[:, 1:] = ratio(sample, sums)
    if sample.mass_slopes is not None:
        drift = sample.mass_slopes.sum(axis=0) / sample.total_weight
        linear.errors[:, 1:] -= np.outer(linear.errors[:, 0], drift)
    if sample.slices is not None and centred.any():
        _add_quiet_scores(linear, sample, scored(sample, centred))
    return linear


def memory_in_units(sample: Sample, count: int) -> float:
    """The autocorrelation time of the values, once they are in so many units of equal length."""
    evenly = replace(sample.without_gradients(), edges=even_edges(len(sample), count))
    return float(memory(average(evenly, sample.values).errors)[0])


def _add_quiet_scores(linear: Linear, sample: Sample, found: Scored) -> None:
    assert sample.score_columns is not None
    own, weight = np.flatnonzero(sample.score_columns >= 0), sample.total_weight
    columns = sample.score_columns[own]
    estimates, errors = ratio(sample, found.sums[:, columns])
    errors += (found.fit_errors - np.outer(linear.errors[:, 0], found.drift))[:, columns] / weight
    linear.estimates[1 + own] += estimates
    linear.errors[:, 1 + own] += errors
    linear.bias[1 + own] = found.bias[columns] / weight
    linear.control = found.control / weight
