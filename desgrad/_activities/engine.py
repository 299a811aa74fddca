"""The compiled engine's outputs: the completion time, and each activity's criticality."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from desgrad._activities.description import JUMP, TIED, Activity
from desgrad._activities.schedule import always_critical
from desgrad._activities.simulator import Simulator
from desgrad._analysis.evidence import NO_GRADIENT, Evidence
from desgrad._analysis.sample import Sample, from_totals
from desgrad._analysis.summarised import SummarisedEvidence
from desgrad._engines.arrays import SummedRun, packed, pieces

_LONGEST_PATH = "by one backward pass along the critical path"
_CONDITIONED = f"not IPA, as {JUMP}; conditioned on the other durations"
_ALL_FIXED = "Every duration is fixed. For a spread, give a cv or three-point estimates."


@dataclass
class ActivityRun(SummedRun):
    """`names` follow the order of work."""

    ordered: Sequence[Activity]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._slopes, tied = self.first_pass(partial(_sums, self.simulator))
        self.kinks = [self.parameters[j] for j in np.flatnonzero(tied.any(axis=0))]

    @cached_property
    def _always_critical(self) -> np.ndarray:
        return always_critical(self.ordered)

    def evidence(self, sample: Sample, column: int, method: str, reason: str) -> SummarisedEvidence:
        evidence = super().evidence(sample, column, method, reason)
        if self.simulator.is_random():
            is_certain = column and evidence.values.all() and self._always_critical[column - 1]
            return replace(evidence, is_certain=bool(is_certain))
        return replace(evidence, is_certain=True, warnings=() if column else (_ALL_FIXED,))

    def for_mean(self, column: int) -> Evidence:
        if column and not self.simulator.has_threshold(column - 1):
            return self._without_gradient(column)
        slopes = self._slopes
        if column:
            slopes = np.array(self.over_units(partial(_criticality, self.simulator, column - 1)))
        totals = np.add.reduceat(self.values(column), self.edges[:-1])
        sample = from_totals(np.diff(self.edges) * 1.0, totals, slopes, None, True)
        if column:
            return self._minding_ties(self.evidence(sample, column, "spa", _CONDITIONED))
        evidence = self._minding_ties(self.evidence(sample, 0, "ipa", _LONGEST_PATH))
        # An activity that was never critical may be so in 3 of n projects: two standard errors.
        return replace(evidence, unseen=1.5 / self.edges[-1] * self.simulator.is_random())

    def for_distribution(self, column: int) -> Evidence:
        if column:
            return self._without_gradient(column, "take the mean of this 0/1 output")
        slopes = sparse.vstack(self.over_units(partial(_by_replication, self.simulator)), "csc")
        evidence = self.evidence(self.plain(0, len(self.parameters)), 0, "ipa", _LONGEST_PATH)
        return self._minding_ties(replace(evidence, sparse_slopes=slopes))

    def _without_gradient(self, column: int, remedy: str = "use method='fd'") -> Evidence:
        evidence = self.evidence(
            self.plain(column, len(self.parameters)), column, NO_GRADIENT, JUMP
        )
        return evidence.warned(f"This has no gradient here: {remedy}.")

    def _minding_ties(self, evidence: SummarisedEvidence) -> SummarisedEvidence:
        if not self.kinks:
            return evidence
        tied = frozenset(self.kinks)
        warning = (
            f"There is no gradient in {', '.join(map(repr, self.kinks[:5]))}"
            f"{' and others' * (len(tied) > 5)}: {TIED}. Give the durations a distribution."
        )
        pairs = list(zip(self.parameters, evidence.methods, evidence.reasons, strict=True))
        return replace(
            evidence,
            methods=[NO_GRADIENT if name in tied else method for name, method, _ in pairs],
            reasons=[TIED if name in tied else reason for name, _, reason in pairs],
            warnings=(*evidence.warnings, warning),
        )


def _sums(simulator: Simulator, unit: range) -> tuple[np.ndarray, ...]:
    """The outputs, the sum of the completion time's slopes, and the parameters at a tie."""
    completions, flags = [], []
    slopes, tied = np.zeros(simulator.width), np.zeros(simulator.width, bool)
    for piece in pieces(unit, simulator.size):
        durations = simulator.draw(piece)
        ends = simulator.ends(durations)
        rows, columns, weights, ties = critical = simulator.critical(durations, ends)
        completions.append(ends[:, -1].copy())
        flags.append(packed(simulator.flags(len(piece), critical)))
        slopes += _column_sums(simulator.slopes(durations, rows, columns, weights))
        if ties.any():
            moved = simulator.slopes(durations, rows[ties], columns[ties], np.ones(ties.sum()))
            tied[moved.col[moved.data != 0]] = True
    return np.concatenate(completions), np.concatenate(flags), slopes, tied


def _column_sums(slopes: sparse.coo_array) -> np.ndarray:
    return np.bincount(slopes.col, slopes.data, slopes.shape[1])


def _by_replication(simulator: Simulator, unit: range) -> sparse.coo_array:
    drawn = map(simulator.draw, pieces(unit, simulator.size))
    return sparse.vstack(
        [simulator.slopes(x, *simulator.critical(x, simulator.ends(x))[:3]) for x in drawn]
    )


def _criticality(simulator: Simulator, column: int, unit: range) -> np.ndarray:
    slopes = (simulator.criticality_slopes(column, each) for each in pieces(unit, simulator.size))
    return np.sum([_column_sums(each) for each in slopes], axis=0)
