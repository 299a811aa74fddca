"""From evidence and a statistic to an estimate."""

import math
from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd

from desgrad._analysis.assess import Basis
from desgrad._analysis.estimate import Estimate
from desgrad._analysis.evidence import Evidence
from desgrad._analysis.sample import Sample
from desgrad._analysis.statistic import Statistic
from desgrad._errors import InputError, fraction, whole_number

Batches = Literal["auto", "sqrt"] | int
_TEXT = np.dtype(object)  # given `object`, pandas would swap the warning filters of all threads


def estimate_from(
    output: str,
    evidence: Evidence,
    statistic: Statistic,
    confidence: float = 0.95,
    batches: Batches = "auto",
    params: Mapping[str, float] | None = None,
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
        evidence.has_end_effect,
        evidence.hides_skew,
    )
    linear = evidence.linear(statistic).columns(0, 1 + len(evidence.parameters))
    shown = len(linear.estimates) - 1
    names = pd.Index(evidence.parameters[:shown], dtype=_TEXT, name="parameter")
    linear.warnings = [*evidence.warnings, *linear.warnings]
    unexplained = np.isnan(linear.estimates).any() and not linear.warnings
    if unexplained or np.isinf(linear.estimates).any():
        linear.warnings.append(
            "Some observations have an infinite or undefined derivative, as sqrt has at zero."
        )
    title, limits = statistic.title(output), statistic.limits
    method = pd.Series(evidence.methods[:shown], names, dtype=_TEXT, name="method")
    reason = pd.Series(evidence.reasons[:shown], names, dtype=_TEXT, name="reason")
    estimate = Estimate(title, linear, basis, confidence, method, reason, params or {}, limits)
    if evidence.never_varies:
        estimate.warnings.append(
            f"All {evidence.size_unit} give the same value, so the interval has no width. If a "
            "rare event could change it, run for longer."
            # A count or a share of nothing or everything is no sign of a repeated seed.
            + " If it comes from code that seeds its own generator, remove that seed."
            * (sample.independent and estimate.value not in (0, 1))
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
