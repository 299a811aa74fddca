"""One output of a simulation, and the estimates that can be asked of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from desgrad._analysis.arrays import evidence_from_arrays
from desgrad._analysis.assess import Basis
from desgrad._analysis.estimate import Curve, Estimate
from desgrad._analysis.evidence import Evidence
from desgrad._analysis.sample import Sample
from desgrad._analysis.sensitivity import numbers_by_name
from desgrad._analysis.statistics import MEAN, Statistic
from desgrad._errors import (
    InputError,
    finite_number,
    fraction,
    positive_number,
    warn,
    whole_number,
)

Batches = Literal["auto", "sqrt"] | int
Points = Sequence[float] | np.ndarray | pd.Series

Lazy = Evidence | Callable[[], Evidence]


class Output:
    """A series of observations with their derivatives, from desgrad or any other simulator.

    Args:
        values: the observations, in the order in which they were made.
        derivatives: their pathwise derivatives: a DataFrame or dict, one column a parameter.
        warmup: "auto", or how many observations to delete from the start.
        independent: True if each value is a replication of its own. "auto" then deletes none.
        durations: how long each value was held, for an average over time.
        cycles: a label for each observation that changes wherever a regenerative cycle starts.
        name: what to call it in printed results.
        params: the parameter values that were simulated, for elasticities and what-ifs.

    Every statistic takes `confidence`, and `batches`: "auto", or else "sqrt" or a number for that
    many plain batches with no corrections. Given several thresholds, it returns a `Curve`.
    """

    _params: Mapping[str, float] = {}  # where the gradients are taken, if that is known

    def __init__(
        self,
        values: Any,
        derivatives: Any = None,
        *,
        warmup: Literal["auto"] | int = "auto",
        independent: bool = False,
        durations: Any = None,
        cycles: Any = None,
        name: str | None = None,
        params: Mapping[str, float] | None = None,
    ) -> None:
        self._params = {} if params is None else numbers_by_name("params", params)
        label = getattr(values, "name", None) if name is None else name
        self.name = "output" if label is None else str(label)
        evidence = evidence_from_arrays(values, derivatives, warmup, independent, durations, cycles)
        self._evidence: dict[str, Lazy] = {"mean": evidence}

    @classmethod
    def _from_evidence(
        cls, name: str, for_mean: Lazy, for_distribution: Lazy, plain: Lazy | None = None
    ) -> Output:
        """An estimator can be valid for the mean alone, when customers only swap their fates.

        Evidence that takes a replay is given as a function. `plain` is a quicker one for values.
        """
        output = cls.__new__(cls)
        output.name = name
        output._evidence = {"mean": for_mean, "distribution": for_distribution}
        if plain is not None:
            output._evidence["values"] = plain
        return output

    def _evidence_for(self, purpose: str) -> Evidence:
        purpose = purpose if purpose in self._evidence else "mean"
        found = self._evidence[purpose]
        if callable(found):
            self._evidence[purpose] = found = found()
        return found

    @property
    def _for_mean(self) -> Evidence:
        return self._evidence_for("mean")

    def _plain_mean(self, confidence: float) -> Estimate:
        evidence = self._evidence_for("values")
        if evidence.parameters:
            sample = evidence.sample.without_gradients()
            evidence = replace(evidence, sample=sample, parameters=[])
        return estimate_from(f"mean of {self.name}", evidence, MEAN, confidence)

    @property
    def values(self) -> np.ndarray:
        """The observations that remain after the warm-up."""
        view = self._evidence_for("values").observations.view()
        view.flags.writeable = False
        return view

    @property
    def warmup(self) -> int:
        """How many observations were deleted from the start."""
        return self._evidence_for("values").sample.warmup

    def mean(self, confidence: float = 0.95, *, batches: Batches = "auto") -> Estimate:
        """The mean; for a level, over time."""
        return self._estimate(f"mean of {self.name}", MEAN, confidence, batches)

    @overload
    def probability(
        self,
        at_most: float | None = None,
        above: float | None = None,
        confidence: float = 0.95,
        *,
        bandwidth: float | None = None,
        batches: Batches = "auto",
    ) -> Estimate: ...
    @overload
    def probability(
        self,
        at_most: Points | None = None,
        above: Points | None = None,
        confidence: float = 0.95,
        *,
        bandwidth: float | None = None,
        batches: Batches = "auto",
    ) -> Curve: ...
    def probability(
        self,
        at_most: Any = None,
        above: Any = None,
        confidence: float = 0.95,
        *,
        bandwidth: float | None = None,
        batches: Batches = "auto",
    ) -> Any:
        """P(output <= at_most) or P(output > above).

        `bandwidth` selects Hong and Liu's flat window of that half-width, for teaching. Its
        interval makes no allowance for smoothing bias.
        """
        if (at_most is None) == (above is None):
            raise InputError("Give one threshold: probability(at_most=...) or (above=...).")
        half_width = None if bandwidth is None else positive_number("bandwidth", bandwidth)
        is_above = at_most is None
        return self._at_each(
            above if is_above else at_most,
            lambda y: finite_number("The threshold", y),
            lambda y: f"P({self.name} {'>' if is_above else '<='} {y:g})",
            lambda y: Statistic("above" if is_above else "at_most", y, half_width),
            confidence,
            batches,
        )

    @overload
    def quantile(
        self, p: float, confidence: float = 0.95, *, batches: Batches = "auto"
    ) -> Estimate: ...
    @overload
    def quantile(
        self, p: Points, confidence: float = 0.95, *, batches: Batches = "auto"
    ) -> Curve: ...
    def quantile(self, p: Any, confidence: float = 0.95, *, batches: Batches = "auto") -> Any:
        """The value that the output stays at or below with probability `p`."""
        return self._at_level("quantile", "quantile", p, confidence, batches)

    @overload
    def cvar(
        self, p: float, confidence: float = 0.95, *, batches: Batches = "auto"
    ) -> Estimate: ...
    @overload
    def cvar(self, p: Points, confidence: float = 0.95, *, batches: Batches = "auto") -> Curve: ...
    def cvar(self, p: Any, confidence: float = 0.95, *, batches: Batches = "auto") -> Any:
        """The mean of the largest `1 - p` of the output: its conditional value at risk."""
        return self._at_level("CVaR", "cvar", p, confidence, batches)

    @overload
    def density(
        self,
        at: float,
        confidence: float = 0.95,
        *,
        bandwidth: float | None = None,
        batches: Batches = "auto",
    ) -> Estimate: ...
    @overload
    def density(
        self,
        at: Points,
        confidence: float = 0.95,
        *,
        bandwidth: float | None = None,
        batches: Batches = "auto",
    ) -> Curve: ...
    def density(
        self,
        at: Any,
        confidence: float = 0.95,
        *,
        bandwidth: float | None = None,
        batches: Batches = "auto",
    ) -> Any:
        """The probability density. It comes without a gradient."""
        half_width = None if bandwidth is None else positive_number("bandwidth", bandwidth)
        return self._at_each(
            at,
            lambda y: finite_number("at", y),
            lambda y: f"density of {self.name} at {y:g}",
            lambda y: Statistic("density", y, half_width),
            confidence,
            batches,
        )

    def _at_level(
        self,
        label: str,
        kind: Literal["quantile", "cvar"],
        levels: Any,
        confidence: float,
        batches: Batches,
    ) -> Estimate | Curve:
        return self._at_each(
            levels,
            lambda p: fraction("p", p),
            lambda p: f"{p:g} {label} of {self.name}",
            lambda p: Statistic(kind, p),
            confidence,
            batches,
        )

    def _at_each(
        self,
        points: Any,
        checked: Callable[[Any], float],
        title: Callable[[float], str],
        statistic: Callable[[float], Statistic],
        confidence: float,
        batches: Batches,
    ) -> Estimate | Curve:
        def at(x: float) -> Estimate:
            return self._estimate(title(x), statistic(x), confidence, batches)

        if np.ndim(points) == 0:
            return at(checked(points))
        numbers = [checked(point) for point in points]
        if not numbers:
            raise InputError("The list of thresholds is empty. Give at least one.")
        return Curve(numbers, [at(number) for number in numbers])

    def _estimate(
        self, title: str, statistic: Statistic, confidence: float, batches: Batches
    ) -> Estimate:
        evidence = self._evidence_for("mean" if statistic is MEAN else "distribution")
        estimate = estimate_from(title, evidence, statistic, confidence, batches)
        estimate._params = dict(self._params)
        for warning in estimate.warnings:  # a program that reads only `.gradient` must see them
            warn(f"{title}: {warning}")
        return estimate

    def __repr__(self) -> str:
        evidence = self._evidence_for("values")
        return f"<Output {self.name!r}: {evidence.size:,} {evidence.size_unit}>"


def estimate_from(
    title: str,
    evidence: Evidence,
    statistic: Statistic,
    confidence: float = 0.95,
    batches: Batches = "auto",
) -> Estimate:
    confidence = fraction("confidence", confidence)
    sample = evidence.sample
    memory = 1.0 if sample.independent else evidence.memory
    if batches != "auto":
        count = _batch_count(batches, sample)
        memory *= count / (len(sample.shares) - evidence.first_unit)
        evidence = evidence.in_units(count)
    basis = Basis(
        sample.independent,
        batches != "auto",
        evidence.first_unit,
        memory,
        evidence.has_trend,
        evidence.size,
        evidence.size_unit,
        sample.warmup,
        sample.cycles,
        int(np.count_nonzero(sample.shares)),
    )
    linear = evidence.linear(statistic)
    shown = len(linear.estimates) - 1
    names = pd.Index(evidence.parameters[:shown], dtype=object, name="parameter")
    linear = replace(linear, warnings=[*evidence.warnings, *linear.warnings])
    unexplained = np.isnan(linear.estimates).any() and not linear.warnings
    if unexplained or np.isinf(linear.estimates).any():
        linear.warnings.append(
            "Some observations have an infinite or undefined derivative, as sqrt has at zero."
        )
    method = pd.Series(evidence.methods[:shown], names, dtype=object, name="method")
    reason = pd.Series(evidence.reasons[:shown], names, dtype=object, name="reason")
    estimate = Estimate(title, linear, basis, confidence, method, reason)
    estimate._is_probability = statistic.kind in ("at_most", "above")
    if evidence.never_varies:
        estimate.warnings.append(
            f"All {evidence.size_unit} give the same value, so the interval has no width. If a "
            "rare event could change it, run for longer; if the model seeds its own generator, "
            "draw from env.stream() instead."
        )
    return estimate


def _batch_count(batches: Batches, sample: Sample) -> int:
    if sample.independent:
        raise InputError("Independent replications need no batches. Leave batches out.")
    if isinstance(batches, str) and batches != "sqrt":
        raise InputError(f"batches must be 'auto', 'sqrt' or a number, but it is {batches!r}.")
    count = math.isqrt(len(sample)) if batches == "sqrt" else whole_number("batches", batches, 2)
    if not 2 <= count <= len(sample):
        raise InputError(f"{len(sample)} observations cannot fill {max(count, 2)} batches.")
    return count
