"""Running on until the intervals are narrow enough."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from desgrad._analysis.estimate import tangent_of
from desgrad._analysis.estimating import estimate_from
from desgrad._analysis.run import Run, is_of_a_part
from desgrad._analysis.statistic import MEAN
from desgrad._analysis.store import Store
from desgrad._choosing.audits import audited
from desgrad._choosing.estimation import estimated
from desgrad._engines.engine import SimPy
from desgrad._engines.study import Study
from desgrad._errors import InputError, finite_number, fraction, unknown_name, warn
from desgrad._estimators.estimator import lanes_for, replays_draws
from desgrad._estimators.nominal import Audit, Nominal
from desgrad._simulation.recording import Recording
from desgrad._studies.conduct import conduct
from desgrad._studies.on_request import on_request
from desgrad._studies.rerun import checksum
from desgrad._studies.result import finished

_FIRST_LOOK = 4000  # observations; hardly any queue gives a reliable interval with fewer
_DEFAULT_BUDGET = 5_000_000  # observations, which take SimPy about a minute
_PATIENCE = 200_000  # observations before believing a trend, a constant or a missing output
_FIRST_REPLICATIONS = 50  # a variance from fewer is so often low that the rule would stop on luck
_PATIENCE_IN_REPLICATIONS, _LEAST_STEP = 1000, 1.2
_PASSES = 2  # in a row, since a calm stretch gives a low mean and a narrow interval together
_LEAST_GROWTH, _MOST_GROWTH = 1.5, 4  # few, large steps: each look may stop on a lucky interval


@dataclass(frozen=True)
class Precision:
    """A stopping rule, for the `precision` of `replicate` or `steady_state`.

    A plain number there stands for `Precision(number)`.

    The run stops when no mean is flagged as too short, and each interval's half-width is at most
    `relative` times its estimate or at most `absolute`, which is what ends a run near zero.

    Args:
        relative: the half-width as a share of the estimate, such as 0.05. It may be 0 if
            `absolute` is given.
        absolute: a half-width that is small enough whatever the estimate.
        on: whose intervals count: those of the means' "values", their "gradients" or "both".
        outputs: the names of the outputs that count. If None, all of them do, except that a
            `QueueNetwork` is judged by "sojourn" alone.
        confidence: the level of the intervals, between 0 and 1.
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


def rule_for(precision: float | Precision) -> Precision:
    return precision if isinstance(precision, Precision) else Precision(precision)


@dataclass(frozen=True)
class _Shortfall:
    factor: float  # how many times longer the run must be; at most 1 when it is done
    laggard: str
    has_trend: bool


def run_to_precision(study: Study, rule: Precision) -> Run:
    if replays_draws(study.method):
        raise InputError(f"method={study.method!r} takes observations=, not precision=.")
    plan, wanted = study.plan, _wanted(study, rule)
    if study.engine.records_on_request:
        wanted = wanted or list(study.structure.outputs)
        for name in wanted:
            on_request(study).require(name)
    budget = plan.observations or (_DEFAULT_BUDGET if plan.until is None else math.inf)
    audit: Audit | None = None
    passes = 0

    def analysed(recording: Recording, with_gradients: bool) -> Store:
        nonlocal audit
        recording.require_complete()
        if with_gradients:
            audit = (nominal := audited(study, recording, audit)).audit
            return estimated(nominal)
        return _of_values(study, recording)

    def next_target(recording: Recording) -> float | None:
        nonlocal passes
        if (done := recording.observations) >= budget:
            return None
        store = analysed(recording, rule.on != "values")
        if done < _PATIENCE and not set(wanted or recording.records) <= set(store.names):
            return min(_MOST_GROWTH * done, budget)
        lack = _shortfall(rule, store, wanted)
        passes = passes + 1 if lack.factor <= 1 else 0
        is_hopeless = study.workers.interruption or (lack.has_trend and done >= _PATIENCE)
        if passes == _PASSES or is_hopeless:
            return None
        return min(int(done * min(max(1.2 * lack.factor, _LEAST_GROWTH), _MOST_GROWTH)), budget)

    first = int(min(_FIRST_LOOK + (study.warmup or 0), budget))
    study.plan = replace(plan, observations=first, outputs=wanted)
    recording = study.nominal(lanes_for(study.method), next_target)
    store, status = analysed(recording, with_gradients=True), "partial"
    if not study.workers.interruption:
        lack = _shortfall(
            rule, analysed(recording, False) if rule.on == "values" else store, wanted
        )
        status = _verdict(lack, f"{recording.observations:,} observations", store)
    if study.engine.records_on_request:
        study.plan = replace(study.plan, outputs=())
        store = replace(on_request(study, recording), known=store.known)
    return finished(study, store, status)


def replicate_to_precision(study: Study, rule: Precision) -> Run:
    """Each look adds replications to those before it, except that a fast engine starts again."""
    budget, wanted = study.plan.replications, _wanted(study, rule)
    adds = type(study.engine) is SimPy and not replays_draws(study.method)
    parts: list[Recording] = []
    done, count = 0, min(_FIRST_REPLICATIONS, len(budget))
    while True:
        if adds:
            study.plan = replace(study.plan, replications=budget[done:count])
            with study.workers.interruptible(lambda: parts):
                parts.append(study.nominal(lanes_for(study.method)))
            parts[:] = [Recording.join(replace(study.plan, replications=budget), parts)]
            study.plan = parts[0].plan
            parts[0].require_complete()
            store = (
                _of_values(study, parts[0])
                if rule.on == "values"
                else estimated(audited(study, parts[0]))
            )
        else:
            study.plan = replace(study.plan, replications=budget[:count])
            study.workers.tasks_done = None
            store = conduct(study)
            if study.engine.records_on_request:  # a first pass shows which outputs are too rare
                checksum(store)
        names = wanted or [
            x for x in store.names if not (study.structure.outputs and is_of_a_part(x))
        ]
        lacks_some = not set(names) <= set(store.names) - set(store.too_few)
        is_early = lacks_some and count < min(_PATIENCE_IN_REPLICATIONS, len(budget))
        lack = _Shortfall(_MOST_GROWTH, "", False) if is_early else _shortfall(rule, store, names)
        if lack.factor <= 1 or count == len(budget) or study.workers.interruption:
            break
        growth = min(max(1.1 * lack.factor, _LEAST_STEP), _MOST_GROWTH)
        done, count = count, min(math.ceil(count * growth), len(budget))
    if adds and rule.on == "values":
        store = estimated(audited(study, parts[0]))
    if study.workers.interruption:
        return finished(study, store)
    return finished(study, store, _verdict(lack, f"{count:,} replications", store))


def _wanted(study: Study, rule: Precision) -> list[str]:
    """The outputs that count, or an empty list if neither the rule nor the model names any."""
    named = study.structure.counted if rule.outputs is None else rule.outputs
    return [named] if isinstance(named, str) else list(named or ())


def _of_values(study: Study, recording: Recording) -> Store:
    nominal = Nominal(study, recording)
    return Store(nominal.outputs, lambda name, purpose: nominal.evidence(name, [], []))


def _shortfall(rule: Precision, store: Store, wanted: Sequence[str]) -> _Shortfall:
    worst = _Shortfall(0.0, "", False)
    rows = {"values": slice(1), "gradients": slice(1, None)}.get(rule.on, slice(None))
    for name in wanted or store.names:
        evidence = store.keep(name)
        estimate = estimate_from(name, evidence, MEAN, rule.confidence)
        table = estimate.to_frame().iloc[rows].dropna(subset="estimate")
        half_widths = ((table["high"] - table["low"]) / 2).to_numpy()
        allowed = np.maximum(rule.relative * table["estimate"].abs(), rule.absolute)
        factors = [
            (width / most) ** 2 if most else math.inf if width else 0.0
            for width, most in zip(half_widths.tolist(), allowed.tolist(), strict=True)
        ]
        patience = _PATIENCE_IN_REPLICATIONS if evidence.sample.independent else _PATIENCE
        may_be_rare = evidence.never_varies and evidence.size < patience
        factor = max([*factors, 2.0 * (tangent_of(estimate).spread.too_short or may_be_rare)])
        if factor > worst.factor:
            row = table.index[int(np.argmax(factors))] if factors else "value"
            worst = _Shortfall(factor, f"{name!r} ({row})", evidence.has_trend)
    return worst


def _verdict(lack: _Shortfall, spent: str, store: Store) -> str:
    if lack.factor <= 1:
        return "precision reached"
    if lack.has_trend:
        warn(f"The precision cannot be reached: {lack.laggard} has no steady state.")
        return "no steady state"
    warning = (
        f"The budget ran out after {spent}, before "
        f"{lack.laggard} reached the precision. It needs about {lack.factor:.2g} times as "
        "many; if it is near zero, give dg.Precision an absolute tolerance."
    )
    warn(warning)
    store.warn(warning)
    return "budget exhausted"
