"""Independent runs of one experiment, averaged, each reduced to a few sums."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.linear import Linear
from desgrad._analysis.sample import UNITS, Sample, even_edges
from desgrad._analysis.statistic import FOR_MEAN, Statistic
from desgrad._errors import InputError

_MOST_BIAS_FROM_STARTS = 0.5  # standard errors; the allowance is too rough to carry more
NOT_KEPT = (
    "This run kept only summaries: the means, and the probabilities at the thresholds in keep=. "
    "Add the threshold there, or run without keep=."
)


def _not_kept(*asked: object) -> NoReturn:
    raise InputError(NOT_KEPT)


@dataclass(frozen=True, kw_only=True)
class Summary(Evidence):
    """What one run says, without its observations: the mean, or P(L <= y) at each threshold."""

    thresholds: list[float]
    linears: list[Linear]
    kept_memory: float
    is_constant: bool
    has_hidden_skew: bool = False

    observations = property(_not_kept)
    quantile = _not_kept
    memory = property(lambda self: self.kept_memory)
    never_varies = property(lambda self: self.is_constant)
    hides_skew = property(lambda self: self.has_hidden_skew)

    def linear(self, statistic: Statistic) -> Linear:
        is_mean = statistic.purpose == FOR_MEAN
        return self.linears[0] if is_mean else statistic.of_cdf(self) or _not_kept()

    def at(self, y: float) -> tuple[Linear, Any]:
        """No density is kept."""
        if y not in self.thresholds:
            _not_kept()
        return copy.copy(self.linears[self.thresholds.index(y)]), None


def summary_of(evidence: Evidence, statistics: Sequence[Statistic], runs: int) -> Summary:
    """One of this many runs, in so few units that all of them together have the usual number."""
    sample, left = evidence.sample, len(evidence.sample.shares) - evidence.first_unit
    starts = evidence.first_unit + even_edges(left, min(left, max(1, UNITS // runs)))[:-1]
    linears = [evidence.linear(each) for each in statistics]
    return evidence.recast(
        Summary,
        sample=_weights_alone(
            np.add.reduceat(sample.shares, starts) * sample.total_weight, [sample]
        ),
        differences={},
        further=None,
        thresholds=[each.at for each in statistics if each.purpose != FOR_MEAN],
        linears=[replace(x, errors=np.add.reduceat(x.errors, starts), bound=None) for x in linears],
        kept_memory=1.0 if sample.independent else evidence.memory / (left / len(starts)),
        is_constant=evidence.never_varies,
        has_hidden_skew=evidence.hides_skew,
    )


def narrowed(statistic: Statistic, one_run: Evidence, runs: int) -> Statistic:
    """With the kernel's bandwidth for all the runs, since averaging leaves its bias as it is."""
    bandwidths = one_run.linear(statistic).bandwidths
    if np.isnan(bandwidths).all():
        return statistic
    return replace(statistic, widest=float(np.nanmin(bandwidths)) * runs ** (-1 / 6))


@dataclass(frozen=True)
class PooledEvidence(Evidence):
    runs: Sequence[Evidence] = ()

    first_unit = 0

    @property
    def observations(self) -> np.ndarray:
        return np.concatenate([each.observations for each in self.runs])

    @property
    def hides_skew(self) -> bool:
        return any(each.hides_skew for each in self.runs)

    @cached_property
    def never_varies(self) -> bool:
        return all(each.never_varies for each in self.runs)

    @cached_property
    def memory(self) -> float:
        memories = [summary_of(each, (), len(self.runs)).memory for each in self.runs]
        return max(1.0, float(np.mean(memories)))

    def in_units(self, count: int) -> Evidence:
        raise InputError("The batches of several runs cannot be chosen. Leave batches out.")

    def linear(self, statistic: Statistic) -> Linear:
        statistic = narrowed(statistic, self.runs[0], len(self.runs))
        summaries = [summary_of(each, [statistic], len(self.runs)) for each in self.runs]
        linears, samples = [x.linears[0] for x in summaries], [x.sample for x in summaries]
        weights = np.array([sample.total_weight for sample in samples]) / self.sample.total_weight
        estimates = weights @ np.array([each.estimates for each in linears])
        errors = [
            weight * (each.errors + np.outer(sample.shares, each.estimates - estimates))
            for weight, each, sample in zip(weights, linears, samples, strict=True)
        ]
        # A run's own estimate of its bias is mostly noise, which averages out as the rest does.
        bias = np.sqrt(weights**2 @ np.array([each.bias for each in linears]) ** 2)
        # What replays leave unexplained does not, if it has one sign in all the runs.
        shared = weights @ np.array(
            [x.allowed(y)[0] for x, y in zip(summaries, linears, strict=True)]
        )
        bias = np.hypot(bias, shared)
        pooled = Linear(estimates, np.concatenate(errors), bias, linears[0].bandwidths)
        pooled.deviation = float(weights @ [each.deviation for each in linears])
        pooled.visits = sum(each.visits for each in linears)
        pooled.warnings = [*dict.fromkeys(text for each in linears for text in each.warnings)][:3]
        if not self.sample.independent and len(linears) > 1:
            self._allow_for_the_starts(pooled)
        return pooled

    def _allow_for_the_starts(self, pooled: Linear) -> None:
        """All runs share a bias of about half a deviation ÷ the effective size of one."""
        stderr = rough_stderr(pooled.errors)
        if pooled.deviation > 0 and math.isfinite(stderr[0]):
            ratio = 0.5 * len(self.runs) * stderr[0] / pooled.deviation
            pooled.bias = np.hypot(pooled.bias, ratio * stderr)
            if ratio > _MOST_BIAS_FROM_STARTS:
                pooled.warnings.append(
                    f"{len(self.runs):,} runs of this length keep a bias from their starts, for "
                    "which the intervals are widened only roughly. Use fewer and longer runs."
                )


def pooled(runs: Sequence[Evidence]) -> PooledEvidence:
    samples = [summary_of(each, (), len(runs)).sample for each in runs]
    methods = zip(*(each.methods for each in runs), strict=True)
    return PooledEvidence(
        _weights_alone(np.concatenate([each.weights for each in samples]), samples),
        runs[0].parameters,
        ["/".join(dict.fromkeys(own)) for own in methods],
        runs[0].reasons,
        has_trend=2 * sum(each.has_trend for each in runs) >= len(runs),
        warnings=(*dict.fromkeys(text for each in runs for text in each.warnings),)[:4],
        size=sum(each.size for each in runs),
        size_unit=runs[0].size_unit,
        runs=runs,
    )


def _weights_alone(weights: np.ndarray, of: Sequence[Sample]) -> Sample:
    edges, independent = np.arange(len(weights) + 1), of[0].independent
    warmup, cycles = sum(each.warmup for each in of), sum(each.cycles for each in of)
    return Sample(
        0 * weights, edges, weights=weights, independent=independent, warmup=warmup, cycles=cycles
    )
