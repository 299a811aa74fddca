"""From a linearised statistic to intervals, and the warnings that must go with them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from desgrad._analysis.intervals import HIDDEN_SKEW, Spread, dependent_spread, independent_spread
from desgrad._analysis.linear import Linear

_FEWEST_STRETCHES = 75  # nearly independent ones; a run with fewer underestimates its own memory
_MOST_SKEW, _MOST_BATCH_SKEW = 0.6, 1.1  # of an estimate; one term cannot correct t for more
_MOST_PLAIN_MEMORY = 0.2  # of a plain batch; a longer memory correlates it with its neighbours
_VISITS_A_DEGREE, _LEAST_FREEDOM = 4, 3  # visits vary so much in length that each tells little
_ROUNDING = 1e-11  # relative; noise this small has a skew and a memory too, which mean nothing


@dataclass(frozen=True)
class Basis:
    """The facts about a run that its intervals depend on."""

    independent: bool
    plain_batches: bool
    first_unit: int
    memory: float
    has_trend: bool
    size: int
    size_unit: str
    warmup: int
    cycles: int
    filled_units: int
    has_end_effect: bool = False
    hides_skew: bool = False  # its gradients owe much to the rare congested replications


@dataclass(frozen=True)
class Assessment:
    stderr: np.ndarray
    low: np.ndarray
    high: np.ndarray
    batches: int
    warnings: list[str]
    too_short: bool


def assess(
    linear: Linear,
    basis: Basis,
    confidence: float,
    labels: list[str],
    limits: tuple[float, float] = (-np.inf, np.inf),
) -> Assessment:
    usable = np.isfinite(linear.estimates) & np.isfinite(linear.errors).all(axis=0)
    errors = np.where(usable, linear.errors, 0.0)[basis.first_unit :]
    if basis.filled_units < 2:
        lack = f"An interval needs at least two {basis.size_unit} of this output, and there is one."
        return _unbounded(len(labels), lack)
    if basis.has_trend:
        return _unbounded(
            len(labels),
            "There is no steady state: the output keeps drifting to the end of the run. The "
            "system may be overloaded; if it is not, it needs a far longer run to settle.",
        )
    if basis.independent or basis.plain_batches:
        spread = independent_spread(errors, not basis.plain_batches, basis.hides_skew)
    else:
        spread = dependent_spread(errors, basis.memory)
        # A few long visits to a tail make up most of its variance, however many batches there are.
        freedom = np.clip(linear.visits / _VISITS_A_DEGREE, _LEAST_FREEDOM, spread.freedom)
        spread = replace(spread, freedom=freedom)
    varies = spread.stderr > _ROUNDING * np.abs(np.where(usable, linear.estimates, 0.0))

    stderr = np.where(usable, np.hypot(spread.stderr, linear.bias), np.nan)
    below, above = spread.reach(confidence)
    low, high = linear.estimates - below * stderr, linear.estimates + above * stderr
    if linear.bound is not None:
        low[0], high[0] = linear.bound(low[0]), linear.bound(high[0])
    low[0], high[0] = np.clip([low[0], high[0]], *limits)

    if basis.has_end_effect:  # it is all that is left of a gradient of zero, however long the run
        varies &= np.maximum(spread.stderr, np.abs(linear.estimates) / 2) > linear.bias
    shortfall = _shortfall(spread, varies, basis, labels)
    return Assessment(stderr, low, high, int(spread.batches[0]), shortfall, bool(shortfall))


def _unbounded(columns: int, warning: str) -> Assessment:
    stderr, low, high = (np.full(columns, x) for x in (np.inf, -np.inf, np.inf))
    return Assessment(stderr, low, high, 0, [warning], too_short=True)


def _shortfall(spread: Spread, varies: np.ndarray, basis: Basis, labels: list[str]) -> list[str]:
    def advice(chosen: np.ndarray, factor: float) -> tuple[str, str]:
        names = [label for label, flagged in zip(labels, chosen, strict=True) if flagged]
        listing = ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")
        wanted = basis.size * factor
        rough = round(wanted, 1 - int(math.log10(wanted)))
        return listing, f"Use about {rough:,.0f} {basis.size_unit}"

    if basis.plain_batches:
        if basis.memory <= _MOST_PLAIN_MEMORY or not varies.any():
            return []
        return [
            "These batches are too short for the correlation in the output, so the intervals are "
            "too narrow. Use fewer batches, or batches='auto'."
        ]
    short = varies & (spread.stretches < _FEWEST_STRETCHES)
    if short.any():
        # A short run underestimates its own memory, so ask for a good deal more than the least.
        listing, remedy = advice(short, 5 * _FEWEST_STRETCHES / spread.stretches[short].min())
        return [
            f"The run is too short for reliable intervals ({listing}): it holds only about "
            f"{spread.stretches[short].min():.0f} independent stretches. {remedy}."
        ]
    most_skew = np.full(len(varies), _MOST_SKEW if basis.independent else _MOST_BATCH_SKEW)
    most_skew[1:] *= HIDDEN_SKEW if basis.independent and basis.hides_skew else 1
    lopsided = varies & (np.abs(spread.skew) > most_skew)
    if lopsided.any():
        listing, remedy = advice(lopsided, (np.abs(spread.skew[lopsided]).max() / 0.2) ** 2)
        return [
            f"The run is too short for reliable intervals ({listing}): a few extreme "
            f"observations decide the result. {remedy}."
        ]
    return []
