"""Independent runs of one experiment, averaged, each reduced to a few sums."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.linear import Linear
from desgrad._analysis.sample import UNITS, Sample, even_edges
from desgrad._analysis.statistics import Statistic
from desgrad._errors import InputError


@dataclass(frozen=True)
class Part:
    """What one run says, without its observations. `heading.sample` has one entry a unit."""

    heading: Evidence
    memory: float
    never_varies: bool


def part_of(evidence: Evidence, runs: int) -> Part:
    sample, starts = evidence.sample, _starts(evidence, runs)
    weights = np.add.reduceat(sample.shares, starts) * sample.total_weight
    stub = Sample(
        0 * weights, np.arange(len(weights) + 1), 0, None, None, weights, sample.independent
    )
    heading = Evidence(
        replace(stub, warmup=sample.warmup, cycles=sample.cycles),
        evidence.parameters,
        evidence.methods,
        evidence.reasons,
        has_trend=evidence.has_trend,
        warnings=evidence.warnings,
        size=evidence.size,
        size_unit=evidence.size_unit,
    )
    merged = (len(sample.shares) - evidence.first_unit) / len(starts)
    return Part(
        heading, 1.0 if sample.independent else evidence.memory / merged, evidence.never_varies
    )


def reduced(evidence: Evidence, statistic: Statistic, runs: int) -> Linear:
    linear = evidence.linear(statistic)
    return replace(
        linear, errors=np.add.reduceat(linear.errors, _starts(evidence, runs)), bound=None
    )


def narrowed(statistic: Statistic, in_one_run: Linear, runs: int) -> Statistic:
    """With the kernel's bandwidth for all the runs, since averaging leaves its bias as it is."""
    if statistic.bandwidth is not None or np.isnan(in_one_run.bandwidths).all():
        return statistic
    return replace(statistic, widest=float(np.nanmin(in_one_run.bandwidths)) * runs ** (-1 / 6))


def _starts(evidence: Evidence, runs: int) -> np.ndarray:
    left = len(evidence.sample.shares) - evidence.first_unit
    return evidence.first_unit + even_edges(left, min(left, max(1, UNITS // runs)))[:-1]


@dataclass(frozen=True)
class PooledEvidence(Evidence):
    parts: Sequence[Part] = ()
    linears: Callable[[Statistic], Sequence[Linear]] = lambda statistic: ()
    values: Callable[[], np.ndarray] = lambda: np.empty(0)

    @property
    def observations(self) -> np.ndarray:
        return self.values()

    @cached_property
    def never_varies(self) -> bool:
        return all(part.never_varies for part in self.parts)

    @cached_property
    def first_unit(self) -> int:
        return 0

    @cached_property
    def memory(self) -> float:
        return max(1.0, float(np.mean([part.memory for part in self.parts])))

    def in_units(self, count: int) -> Evidence:
        raise InputError("The batches of several runs cannot be chosen. Leave batches out.")

    def linear(self, statistic: Statistic) -> Linear:
        linears, samples = self.linears(statistic), [part.heading.sample for part in self.parts]
        weights = np.array([sample.total_weight for sample in samples]) / self.sample.total_weight
        estimates = weights @ np.array([each.estimates for each in linears])
        errors = [
            weight * (each.errors + np.outer(sample.shares, each.estimates - estimates))
            for weight, each, sample in zip(weights, linears, samples, strict=True)
        ]
        # A run's own estimate of its bias is mostly noise, which averages out as the rest does.
        bias = np.sqrt(weights**2 @ np.array([each.bias for each in linears]) ** 2)
        pooled = Linear(estimates, np.concatenate(errors), bias, linears[0].bandwidths)
        pooled.deviation = float(weights @ [each.deviation for each in linears])
        pooled.visits = sum(each.visits for each in linears)
        pooled.warnings = list(dict.fromkeys(text for each in linears for text in each.warnings))[
            :3
        ]
        if statistic.kind in ("at_most", "above"):
            pooled.bound = lambda p: min(max(p, 0.0), 1.0)
        if not self.sample.independent and len(linears) > 1:
            self._allow_for_the_starts(pooled)
        return pooled

    def _allow_for_the_starts(self, pooled: Linear) -> None:
        """All runs share a bias of about half a deviation ÷ the effective size of one."""
        stderr = rough_stderr(pooled.errors)
        if pooled.deviation > 0 and math.isfinite(stderr[0]):
            ratio = 0.5 * len(self.parts) * stderr[0] / pooled.deviation
            pooled.bias = np.hypot(pooled.bias, ratio * stderr)
            if ratio > 0.5:
                pooled.warnings.append(
                    f"{len(self.parts):,} runs of this length keep a bias from their starts, for "
                    "which the intervals are widened only roughly. Use fewer and longer runs."
                )


def pool(
    parts: Sequence[Part],
    linears: Callable[[Statistic], Sequence[Linear]],
    values: Callable[[], np.ndarray],
    warnings: tuple[str, ...],
) -> PooledEvidence:
    headings = [part.heading for part in parts]
    weights = np.concatenate([each.sample.weights for each in headings])
    sample = replace(
        headings[0].sample,
        values=0 * weights,
        edges=np.arange(len(weights) + 1),
        weights=weights,
        warmup=sum(each.sample.warmup for each in headings),
        cycles=sum(each.sample.cycles for each in headings),
    )
    return PooledEvidence(
        sample,
        headings[0].parameters,
        [
            "/".join(dict.fromkeys(own))
            for own in zip(*(each.methods for each in headings), strict=True)
        ],
        headings[0].reasons,
        has_trend=2 * sum(each.has_trend for each in headings) >= len(headings),
        warnings=(
            *list(dict.fromkeys(text for each in headings for text in each.warnings))[:4],
            *warnings,
        ),
        size=sum(each.size for each in headings),
        size_unit=headings[0].size_unit,
        parts=parts,
        linears=linears,
        values=values,
    )
