"""One output of a simulation, and the estimates that can be asked of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack, overload

import numpy as np
import pandas as pd

from desgrad._analysis.arrays import evidence_from_arrays
from desgrad._analysis.estimate import Curve, Estimate
from desgrad._analysis.estimating import Batches, estimate_from
from desgrad._analysis.evidence import Evidence
from desgrad._analysis.probabilities import Density, Probability
from desgrad._analysis.quantiles import CVaR, Quantile
from desgrad._analysis.statistic import FOR_MEAN, FOR_VALUES, MEAN, STATISTICS, Statistic
from desgrad._analysis.store import Found, unless_refused
from desgrad._errors import DesgradWarning, InputError, warn
from desgrad._process_state import ignoring
from desgrad._vectors import numbers_for

Points = Sequence[float] | np.ndarray | pd.Series
ByPurpose = dict[str, Found | Callable[[], Found]]  # a function if it takes a replay


class _Options(TypedDict, total=False):
    bandwidth: float | None
    batches: Batches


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
        self._params = {} if params is None else numbers_for("params", params)
        label = getattr(values, "name", None) if name is None else name
        self.name = "output" if label is None else str(label)
        evidence = evidence_from_arrays(values, derivatives, warmup, independent, durations, cycles)
        self._evidence: ByPurpose = {FOR_MEAN: evidence}

    @property
    def values(self) -> np.ndarray:
        """The observations that remain after the warm-up."""
        view = evidence_of(self, FOR_VALUES).observations.view()
        view.flags.writeable = False
        return view

    @property
    def warmup(self) -> int:
        """How many observations were deleted from the start."""
        return evidence_of(self, FOR_VALUES).sample.warmup

    def mean(self, confidence: float = 0.95, *, batches: Batches = "auto") -> Estimate:
        """The mean; for a level, over time."""
        return self._estimate(MEAN, confidence, batches)

    @overload
    def probability(
        self,
        at_most: float | None = None,
        above: float | None = None,
        confidence: float = 0.95,
        **options: Unpack[_Options],
    ) -> Estimate: ...
    @overload
    def probability(
        self,
        at_most: Points | None = None,
        above: Points | None = None,
        confidence: float = 0.95,
        **options: Unpack[_Options],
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
        points, is_above = (above, True) if at_most is None else (at_most, False)
        return self._at_each(Probability, points, confidence, batches, bandwidth, is_above)

    @overload
    def quantile(
        self, p: float, confidence: float = ..., *, batches: Batches = ...
    ) -> Estimate: ...
    @overload
    def quantile(self, p: Points, confidence: float = ..., *, batches: Batches = ...) -> Curve: ...
    def quantile(self, p: Any, confidence: float = 0.95, *, batches: Batches = "auto") -> Any:
        """The value that the output stays at or below with probability `p`."""
        return self._at_each(Quantile, p, confidence, batches)

    @overload
    def cvar(self, p: float, confidence: float = ..., *, batches: Batches = ...) -> Estimate: ...
    @overload
    def cvar(self, p: Points, confidence: float = ..., *, batches: Batches = ...) -> Curve: ...
    def cvar(self, p: Any, confidence: float = 0.95, *, batches: Batches = "auto") -> Any:
        """The mean of the largest `1 - p` of the output: its conditional value at risk."""
        return self._at_each(CVaR, p, confidence, batches)

    @overload
    def density(
        self, at: float, confidence: float = 0.95, **options: Unpack[_Options]
    ) -> Estimate: ...
    @overload
    def density(
        self, at: Points, confidence: float = 0.95, **options: Unpack[_Options]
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
        return self._at_each(Density, at, confidence, batches, bandwidth)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Callable[..., Estimate | Curve]:
            """A registered statistic that has no method of its own."""
            if name not in STATISTICS:
                return object.__getattribute__(self, name)
            return partial(self._at_each, STATISTICS[name])

    def _at_each(
        self,
        kind: type[Statistic],
        at: Any = None,
        confidence: float = 0.95,
        batches: Batches = "auto",
        *more: Any,
    ) -> Estimate | Curve:
        if np.ndim(at) == 0:
            return self._estimate(kind(kind.checked(at), *more), confidence, batches)
        if not (points := [kind.checked(each) for each in at]):
            raise InputError("The list of thresholds is empty. Give at least one.")
        return Curve(points, [self._estimate(kind(x, *more), confidence, batches) for x in points])

    def _estimate(self, statistic: Statistic, confidence: float, batches: Batches) -> Estimate:
        evidence = evidence_of(self, statistic.purpose)
        estimate = estimate_from(self.name, evidence, statistic, confidence, batches, self._params)
        for warning in estimate.warnings:  # a program that reads only `.gradient` must see them
            warn(f"{statistic.title(self.name)}: {warning}")
        return estimate

    def __repr__(self) -> str:
        evidence = evidence_of(self, FOR_VALUES)
        return f"<Output {self.name!r}: {evidence.size:,} {evidence.size_unit}>"


def output_from(name: str, evidence: ByPurpose, params: Mapping[str, float]) -> Output:
    """What takes a replay is put into `evidence` when it is first needed."""
    output = Output.__new__(Output)
    output.name, output._evidence, output._params = name, evidence, params
    return output


def evidence_of(output: Output, purpose: str = FOR_MEAN) -> Evidence:
    found = output._evidence.get(purpose)
    if callable(found):
        found = output._evidence[purpose] = found()
    return unless_refused(found) or evidence_of(output)


def evidence_at_hand(output: Output) -> dict[str, Found]:
    return {purpose: each for purpose, each in output._evidence.items() if not callable(each)}


def plain_mean(output: Output, confidence: float = 0.95) -> Estimate:
    """With no gradient, which spares a network its replays, and no warning issued."""
    evidence = evidence_of(output, FOR_VALUES)
    if evidence.parameters:
        sample = evidence.sample
        # Scores by slice improve the value too, which must be the one that `mean` gives.
        sample = sample.without_gradients() if sample.slices is None else sample
        evidence = replace(evidence, sample=sample, parameters=[], further=None)
    return estimate_from(output.name, evidence, MEAN, confidence)


def quiet_estimate(
    output: Output, statistic: Callable[[Output], Estimate] = Output.mean
) -> Estimate:
    with ignoring(DesgradWarning):
        return statistic(output)
