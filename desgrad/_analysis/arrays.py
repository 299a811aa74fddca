"""Arrays from another simulator, checked and made into evidence."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.sample import UNITS, Sample
from desgrad._analysis.warmup import checked_warmup, settled
from desgrad._errors import InputError

_FEWEST_RISES, _RISES_A_FALL = 10, 9  # durations rise as often as they fall, and stamps seldom fall
_RISING = (
    "The durations keep rising, as time stamps do. If they are stamps, this is not the average "
    "over time: give the differences between them, or use --times on the command line."
)
_CLEARLY, _LEAST_CORRELATION = 4, 0.05  # standard errors; and less hardly narrows an interval
_MOST_RANKED, _FEWEST_A_SIDE = 20_000, 15


def evidence_from_arrays(
    values: Any,
    derivatives: Any,
    warmup: Any,
    independent: bool,
    durations: Any,
    cycles: Any,
    replications: Any,
) -> Evidence:
    series = _numbers("values", values)
    count = len(series)
    if count < 2:
        raise InputError(f"An interval needs at least two observations, but there are {count}.")
    names, slopes = _derivatives(derivatives, count)
    weights = None if durations is None else _numbers("durations", durations, count)
    if weights is not None and (weights.min() < 0 or not weights.any()):
        raise InputError("durations must not be negative, and must not all be zero.")
    cut = checked_warmup(warmup)
    sample = Sample(series, np.array([0, count]), len(names), slopes, None, weights)
    sample = replace(sample, may_be_rounded=True, independent=independent)
    doubts = [_RISING] * (weights is not None and _look_like_stamps(weights))
    if cycles is not None and (independent or replications is not None):
        raise InputError("Pass either cycles, or independent=True or replications, not both.")
    if replications is not None:
        sample, trend = _by_replication(sample, replications, cut or 0), False
        count, independent = len(sample.edges) - 1, True
    elif independent:
        sample, _ = settled(sample, cut or 0, None)
        sample, trend = replace(sample, edges=np.arange(len(sample) + 1)), False
        doubts += _against_independence(sample.values)
    else:
        starts = None
        if cycles is not None:
            labels = np.asarray(cycles)
            _check_length("cycles", len(labels), count)
            starts = 1 + np.flatnonzero(labels[1:] != labels[:-1])
        sample, trend = settled(sample.in_units(min(count, UNITS)), cut, starts)
    unit = "replications" if independent else "observations"
    methods, reasons = ["ipa"] * len(names), [""] * len(names)
    return Evidence(
        sample,
        names,
        methods,
        reasons,
        has_trend=trend,
        warnings=tuple(doubts),
        size=count,
        size_unit=unit,
    )


def _by_replication(sample: Sample, replications: Any, cut: int) -> Sample:
    """A unit for each replication, less its own first `cut` observations."""
    codes, labels = pd.factorize(pd.Series(np.asarray(replications).ravel()))
    _check_length("replications", len(codes), len(sample))
    if codes.min() < 0 or len(labels) < 2:
        raise InputError("replications needs a label for every value, and two or more labels.")
    lengths = np.bincount(codes)
    if lengths.min() <= cut:
        raise InputError(
            f"A warm-up of {cut:,} leaves nothing of the replication "
            f"{labels[int(lengths.argmin())]}, which has {lengths.min():,} observations. "
            "Delete fewer."
        )
    places = np.arange(len(codes)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    arrays = sample.rows(np.argsort(codes, kind="stable")[places >= cut])
    edges = np.append(0, np.cumsum(lengths - cut))
    return replace(sample, **arrays, edges=edges, independent=True, warmup=cut * len(labels))


def _look_like_stamps(durations: np.ndarray) -> bool:
    steps = np.diff(durations)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(rises >= _FEWEST_RISES and rises > _RISES_A_FALL * falls)


def _against_independence(values: np.ndarray) -> list[str]:
    """By the ranks, whose correlation has a standard error of 1 / √n whatever the tails."""
    ranks = pd.Series(values[:_MOST_RANKED]).rank().to_numpy()
    ranks = ranks - ranks.mean()
    if min(np.count_nonzero(ranks > 0), np.count_nonzero(ranks < 0)) < _FEWEST_A_SIDE:
        return []
    correlation = ranks[1:] @ ranks[:-1] / (ranks @ ranks)
    if correlation < max(_CLEARLY / np.sqrt(len(ranks)), _LEAST_CORRELATION):
        return []
    return [
        f"Each value is correlated with the next ({correlation:.2f}), so unless they were sorted "
        "they are not independent replications, and the intervals are too narrow. Analyse them as "
        "one run, or say which replication each belongs to."
    ]


def _derivatives(derivatives: Any, count: int) -> tuple[list[str], np.ndarray | None]:
    if derivatives is None:
        return [], None
    if isinstance(derivatives, pd.Series) and derivatives.name is not None:
        derivatives = derivatives.to_frame()
    if not isinstance(derivatives, pd.DataFrame | Mapping):
        raise InputError(
            "derivatives must be a DataFrame or a dict, so that each column has a parameter's "
            f"name, but it is a {type(derivatives).__name__}. Write {{'theta': column}}."
        )
    names = [str(name) for name in derivatives]
    if len(set(names)) < len(names):
        raise InputError(f"Two derivative columns have the same name, among {names}.")
    slopes = np.empty((count, len(names)), order="F")
    for column, (name, given) in enumerate(derivatives.items()):
        slopes[:, column] = _numbers(f"derivatives[{name!r}]", given, count)
    return names, slopes if names else None


def _numbers(name: str, given: Any, count: int | None = None) -> np.ndarray:
    try:
        # Copy the values, so that a caller who reuses the array does not change the estimates.
        array = np.array(given, float, copy=True if name == "values" else None)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a sequence of numbers: {error}.") from None
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise InputError(f"{name} must be one series of numbers, but its shape is {array.shape}.")
    if count is not None:
        _check_length(name, len(array), count)
    if not np.isfinite(array).all():
        position = int(np.argmin(np.isfinite(array)))
        raise InputError(
            f"{name} holds {array[position]} at position {position}. Correct or remove that "
            "observation: every one must be a finite number."
        )
    return array


def _check_length(name: str, length: int, count: int) -> None:
    if length != count:
        raise InputError(f"{name} has {length:,} entries, but there are {count:,} values.")
