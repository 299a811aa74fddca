"""One output of a simulation, and the estimates that can be asked of it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack, overload

import numpy as np
import pandas as pd

from desgrad._analysis.arrays import evidence_from_arrays
from desgrad._analysis.estimate import Axis, Curve, Estimate, announced
from desgrad._analysis.estimating import Batches, estimate_from
from desgrad._analysis.evidence import Evidence
from desgrad._analysis.offered import note_the_lost, per_customer_offered
from desgrad._analysis.outputs import Outputs
from desgrad._analysis.periods import (
    EmptyPeriod,
    Period,
    checked_period,
    periods_of,
    timeline_in,
    within,
)
from desgrad._analysis.probabilities import Density, Probability
from desgrad._analysis.quantiles import CVaR, Quantile
from desgrad._analysis.statistic import (
    BY_TIME,
    FOR_DISTRIBUTION,
    FOR_MEAN,
    FOR_VALUES,
    MEAN,
    PURPOSES,
    STATISTICS,
    Statistic,
)
from desgrad._analysis.store import Found, Refusal, unless_refused
from desgrad._analysis.timeline import Timeline
from desgrad._errors import DesgradWarning, InputError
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
        replications: a label for each observation, if several runs are stacked. The intervals
            then come from how the runs differ. A number for `warmup` is deleted from each run,
            and "auto" deletes none.

    A `Run` holds one for each name that its model observed. Each statistic gives an `Estimate`, or
    a `Curve` if it is given several thresholds. With `batches="auto"` its intervals allow for
    correlation and skew. Plain batches have no such corrections.
    """

    _params: Mapping[str, float] = {}  # where the gradients are taken, if that is known
    _is_a_wait = False  # or a sojourn, in a queueing network
    _loss: "Output | None" = None  # of the same customers, if any can be lost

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
        replications: Any = None,
    ) -> None:
        self._params = {} if params is None else numbers_for("params", params)
        label = getattr(values, "name", None) if name is None else name
        self.name = "output" if label is None else str(label)
        evidence = evidence_from_arrays(
            values, derivatives, warmup, independent, durations, cycles, replications
        )
        self._evidence: ByPurpose = {FOR_MEAN: evidence}

    @property
    def values(self) -> np.ndarray:
        """The observations that remain after the warm-up, as a read-only array."""
        view = evidence_of(self, FOR_VALUES).observations.view()
        view.flags.writeable = False
        return view

    @property
    def warmup(self) -> int:
        """How many observations were deleted from the start."""
        return evidence_of(self, FOR_VALUES).sample.warmup

    def mean(self, confidence: float = 0.95, *, batches: Batches = "auto") -> Estimate:
        """Estimate the mean, which for a level is the average over time.

        Args:
            confidence: the level of the intervals, between 0 and 1.
            batches: "auto", or "sqrt" or a number for that many plain batches of one long run.
        """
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
        """Estimate the probability that the output is at most a threshold, or is above one.

        Args:
            at_most: the threshold y in `P(output <= y)`, or a list of them for a `Curve`.
            above: in place of `at_most`, the threshold or thresholds in `P(output > y)`.
            confidence: the level of the intervals, between 0 and 1.
            bandwidth: smooth a pathwise gradient with Hong and Liu's flat window of this
                half-width, for teaching. Its interval makes no allowance for smoothing bias.
            batches: "auto", or "sqrt" or a number for that many plain batches of one long run.
        """
        if (at_most is None) == (above is None):
            raise InputError("Give one threshold: probability(at_most=...) or (above=...).")
        points, is_above = (above, True) if at_most is None else (at_most, False)
        found = self._at_each(Probability, points, confidence, batches, bandwidth, is_above)
        if self._loss is not None:
            note_the_lost(found, np.ravel(points).tolist(), is_above, plain_mean(self._loss).value)
        return found

    def service_level(self, limit: Any, confidence: float = 0.95) -> Any:
        """Estimate the share of all the customers offered who are served within a limit.

        It is for the waits and sojourns of a `QueueNetwork`. Those who are lost count as missed,
        whereas `probability` leaves them out.

        Args:
            limit: the longest wait or sojourn that counts, or a list of them for a `Curve`.
            confidence: the level of the intervals, between 0 and 1.
        """
        if not self._is_a_wait:
            raise InputError(
                "service_level() is for the waits and sojourns of a queueing network. In your own "
                "model, observe 1 or 0 for every customer, the lost included, and take its mean."
            )
        if np.ndim(limit):
            return Curve(list(limit), [self.service_level(x, confidence) for x in limit])
        served = quiet_estimate(self, lambda x: x.probability(limit, confidence=confidence))
        lost = None if self._loss is None else quiet_estimate(self._loss)
        return announced(per_customer_offered(served, lost, f"{self.name} <= {limit:g}"))

    def between(self, start: float, end: float, period: float | None = None) -> "Output":
        """Give the part of this output that falls between two times, as an `Output`.

        Args:
            start: the first time that counts.
            end: the time up to which it counts, itself left out.
            period: the length of a day or a week, to take that part of each. One long run needs it.
        """
        return self._within(checked_period(start, end, period))

    def by_time(
        self,
        every: float | None = None,
        period: float | None = None,
        *,
        edges: Points | None = None,
    ) -> "Outputs":
        """Split this output into periods of time.

        The result is a sequence with an `Output` for each period. It has their statistics too, and
        each of those gives a `Curve`. A network's customers count in the period in which they
        arrived.

        Args:
            every: the length of each period.
            period: the length of a day or a week, to fold them together. One long run needs it.
            edges: in place of `every`, the times that bound periods of any lengths.

        >>> run["wait"].by_time(every=60).mean()
        """
        periods = periods_of(timeline_of(self), every, period, edges)
        outputs: list[Output | str] = []
        for each in periods:
            try:
                outputs.append(self._within(each))
            except EmptyPeriod:
                outputs.append(f"Nothing was observed {each}.")
        ends = [each.end for each in periods]
        return Outputs([each.start for each in periods], outputs, Axis("time", self.name, ends))

    def _with_times(self, purpose: str) -> Evidence:
        if (
            evidence_of(self, FOR_VALUES).sample.timeline is None
            and purpose + BY_TIME in self._evidence
        ):
            return evidence_of(self, purpose + BY_TIME)
        found = _found(self, purpose)
        return found if isinstance(found, Evidence) else evidence_of(self)

    def _within(self, period: Period) -> "Output":
        # Two customers who change places leave the whole mean alone, but not that of a period.
        evidence: ByPurpose = {FOR_MEAN: within(self._with_times(FOR_DISTRIBUTION), period)}
        if isinstance(refusal := self._evidence.get(FOR_DISTRIBUTION), Refusal):
            evidence[FOR_DISTRIBUTION] = refusal
        output = output_from(f"{self.name} {period}", evidence, self._params)
        output._is_a_wait, output._loss = self._is_a_wait, self._loss and self._loss._within(period)
        return output

    @overload
    def quantile(
        self, p: float, confidence: float = ..., *, batches: Batches = ...
    ) -> Estimate: ...
    @overload
    def quantile(self, p: Points, confidence: float = ..., *, batches: Batches = ...) -> Curve: ...
    def quantile(self, p: Any, confidence: float = 0.95, *, batches: Batches = "auto") -> Any:
        """Estimate the value that the output stays at or below with probability `p`.

        Args:
            p: a probability between 0 and 1, or a list of them for a `Curve`.
            confidence: the level of the intervals, between 0 and 1.
            batches: "auto", or "sqrt" or a number for that many plain batches of one long run.
        """
        return self._at_each(Quantile, p, confidence, batches)

    @overload
    def cvar(self, p: float, confidence: float = ..., *, batches: Batches = ...) -> Estimate: ...
    @overload
    def cvar(self, p: Points, confidence: float = ..., *, batches: Batches = ...) -> Curve: ...
    def cvar(self, p: Any, confidence: float = 0.95, *, batches: Batches = "auto") -> Any:
        """Estimate the conditional value at risk: the mean of the largest `1 - p` of the output.

        Args:
            p: a probability between 0 and 1, or a list of them for a `Curve`.
            confidence: the level of the intervals, between 0 and 1.
            batches: "auto", or "sqrt" or a number for that many plain batches of one long run.
        """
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
        """Estimate the probability density. It comes without a gradient.

        Args:
            at: a value of the output, or a list of them for a `Curve`.
            confidence: the level of the intervals, between 0 and 1.
            bandwidth: smooth with a flat window of this half-width, as in `probability`.
            batches: "auto", or "sqrt" or a number for that many plain batches of one long run.
        """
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
        return announced(
            estimate_from(self.name, evidence, statistic, confidence, batches, self._params)
        )

    def __repr__(self) -> str:
        evidence = evidence_of(self, FOR_VALUES)
        return f"<Output {self.name!r}: {evidence.size:,} {evidence.size_unit}>"


def output_from(name: str, evidence: ByPurpose, params: Mapping[str, float]) -> Output:
    """What takes a replay is put into `evidence` when it is first needed."""
    output = Output.__new__(Output)
    output.name, output._evidence, output._params = name, evidence, params
    return output


def as_a_wait(output: Output, loss: Output | None) -> None:
    output._is_a_wait, output._loss = True, loss


def evidence_of(output: Output, purpose: str = FOR_MEAN) -> Evidence:
    return unless_refused(_found(output, purpose)) or evidence_of(output)


def _found(output: Output, purpose: str) -> Found:
    found = output._evidence.get(purpose)
    if callable(found):
        found = output._evidence[purpose] = found()
    return found


def timeline_of(output: Output) -> Timeline:
    return timeline_in(output._with_times(FOR_MEAN))


def evidence_at_hand(output: Output) -> dict[str, Found]:
    return {x: each for x, each in output._evidence.items() if x in PURPOSES and not callable(each)}


def values_of(output: Output) -> Output:
    """The same with no gradients, which makes its statistics quicker and spares their warnings."""

    def plain(purpose: str) -> Found:
        found = output._evidence.get(purpose)
        if purpose == FOR_DISTRIBUTION and isinstance(found, Refusal):
            return found
        is_timed = purpose.endswith(BY_TIME)
        return evidence_of(output, purpose if is_timed else FOR_VALUES).without_gradients()

    own = output_from(output.name, {x: partial(plain, x) for x in output._evidence}, output._params)
    own._is_a_wait, own._loss = output._is_a_wait, output._loss and values_of(output._loss)
    return own


def plain_mean(output: Output, confidence: float = 0.95) -> Estimate:
    """With no gradient, which spares a network its replays, and no warning issued."""
    evidence = evidence_of(output, FOR_VALUES).without_gradients()
    return estimate_from(output.name, evidence, MEAN, confidence)


def quiet_estimate(
    output: Output, statistic: Callable[[Output], Estimate] = Output.mean
) -> Estimate:
    with ignoring(DesgradWarning):
        return statistic(output)
