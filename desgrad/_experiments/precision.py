"""Running on until the intervals are narrow enough."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from desgrad._analysis import statistics
from desgrad._analysis.output import Output, estimate_from
from desgrad._errors import InputError, finite_number, fraction, unknown_name

FIRST_LOOK = 4000
DEFAULT_BUDGET = 5_000_000
PATIENCE = 200_000  # observations before believing a trend, a constant or a missing output


@dataclass(frozen=True)
class Precision:
    """A stopping rule for `steady_state`. A plain number stands for `Precision(number)`.

    The run stops when no mean is flagged as too short, and each interval's half-width is at most
    `relative` times its estimate or at most `absolute`, which is what ends a run near zero.

    Args:
        on: "values", "gradients" or "both".
        outputs: the names of the outputs that count; all of them if None.
    """

    relative: float
    absolute: float = 0.0
    on: Literal["values", "gradients", "both"] = "values"
    outputs: Sequence[str] | None = None
    confidence: float = 0.95

    def __post_init__(self) -> None:
        if finite_number("absolute", self.absolute) < 0:
            raise InputError(f"absolute must not be negative, but it is {self.absolute!r}.")
        if self.relative != 0 or not self.absolute:
            fraction("precision", self.relative)
        fraction("confidence", self.confidence)
        if self.on not in ("values", "gradients", "both"):
            raise unknown_name("target for precision", self.on, ("values", "gradients", "both"))


@dataclass(frozen=True)
class Progress:
    factor: float  # how many times longer the run must be; at most 1 when it is done
    laggard: str
    has_trend: bool


def wanted_outputs(precision: Precision, observed: Iterable[str]) -> list[str]:
    names = precision.outputs
    return [names] if isinstance(names, str) else list(names or observed)


def progress_towards(precision: Precision, outputs: Mapping[str, Output]) -> Progress:
    worst = Progress(0.0, "", False)
    for name in wanted_outputs(precision, outputs):
        if name not in outputs:
            raise unknown_name("output", name, outputs)
        evidence = outputs[name]._for_mean
        estimate = estimate_from(name, evidence, statistics.MEAN, precision.confidence)
        table = estimate.to_frame()
        table = table.iloc[
            {"values": slice(1), "gradients": slice(1, None)}.get(precision.on, slice(None))
        ]
        table = table.dropna(subset="estimate")
        half_widths = ((table["high"] - table["low"]) / 2).to_numpy()
        allowed = np.maximum(precision.relative * table["estimate"].abs(), precision.absolute)
        factors = [
            (width / most) ** 2 if most else math.inf if width else 0.0
            for width, most in zip(half_widths.tolist(), allowed.tolist(), strict=True)
        ]
        may_be_rare = evidence.never_varies and evidence.size < PATIENCE
        factor = max([*factors, 2.0 if estimate._assessment.too_short or may_be_rare else 0.0])
        if factor > worst.factor:
            row = table.index[int(np.argmax(factors))] if factors else "value"
            worst = Progress(factor, f"{name!r} ({row})", evidence.has_trend)
    return worst


def next_look(observations: int, factor: float) -> int:
    """Few, large steps: every look is a chance to stop on a lucky, narrow interval."""
    return int(observations * min(max(1.2 * factor, 1.5), 4))
