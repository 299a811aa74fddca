"""What IPA and LR share: each reads its gradient from one lane of the recorded tags."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from desgrad._analysis.cautions import Caution
from desgrad._analysis.evidence import Evidence, Further
from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.linear import Linear
from desgrad._analysis.sample import Sample
from desgrad._analysis.statistic import FOR_MEAN
from desgrad._estimators.estimator import Choice, Estimator
from desgrad._estimators.nominal import Case
from desgrad._random.distribution import why_unscored

_NOISY = 2  # standard errors of allowance for jumps; with less, further runs cannot pay


class LaneEstimator(Estimator):
    def examine(self, cases: Sequence[Case]) -> None:
        self.nominal.audit.examine(self.lanes[0], cases)

    def objection(self, case: Case) -> str | None:
        (lane,), recorded = self.lanes, self.nominal.outputs[case.output]
        if not recorded.has_score(lane)[case.parameter]:
            return why_unscored(self.nominal.recording.missing_scores)
        finding = self.nominal.audit.finding(lane, case)
        if finding is not None and finding.spoils(case.purpose):
            return finding.reason
        if recorded.scores_are_sparse(lane)[case.parameter]:
            return "its draws are too few, or act too slowly, for a score in a run this long"
        return None

    def passed(self, case: Case) -> Choice:
        audit, (lane,) = self.nominal.audit, self.lanes
        verdict = audit.verdict(lane, case)
        if self.nominal.laps > 1:
            verdict += f"; {len(self.nominal.fullest.plan.replications):,} replications"
        return Choice(self.name, verdict, unexplained=audit.unexplained(lane, case))

    def when_forced(self, case: Case, objection: str) -> Choice:
        warning = Caution(
            f"The {self.name.upper()} gradient in ",
            f" may be wrong: {objection}. Use method='auto', or dg.check() for the details.",
        )
        return Choice(self.name, "as requested", [warning])

    def mean(self, output: str) -> Linear:
        return self.nominal.fullest.outputs[output].mean(self.lanes[0]).folded(self.nominal.laps)

    def welcomes_help(self, case: Case) -> bool:
        if self.nominal.outputs[case.output].is_scored(self.lanes[0], case.parameter):
            return True
        allowed = self.nominal.audit.unexplained(self.lanes[0], case._replace(purpose=FOR_MEAN))
        allowed *= self.nominal.outputs[case.output].stderr if allowed else 0.0
        return bool(allowed) and abs(allowed) > _NOISY * rough_stderr(
            self.mean(case.output).errors[:, 1 + case.parameter]
        )

    def estimate(self, evidence: Evidence, output: str, purpose: str) -> Evidence:
        nominal, chosen = self.nominal, np.array([each == self.name for each in evidence.methods])
        if not chosen.any():
            return evidence
        own = nominal.outputs[output].quiet_sample(self.lanes[0])
        evidence = replace(evidence, sample=_with_tags_of(own, evidence.sample, chosen))
        if nominal.laps == 1:
            return evidence
        recorded = nominal.fullest.outputs[output]
        before = evidence.further or Further(recorded.base, [])
        sample = _with_tags_of(recorded.quiet_sample(self.lanes[0]), before.sample, chosen)
        sample = replace(sample, timeline=None)  # further replications serve only the whole run
        parameters = before.parameters + np.flatnonzero(chosen).tolist()
        return replace(evidence, further=Further(sample, parameters))


def _with_tags_of(own: Sample, sample: Sample, chosen: np.ndarray) -> Sample:
    """In the chosen parameters."""

    def added(before: np.ndarray | None, tags: np.ndarray | None) -> np.ndarray | None:
        tags = tags if tags is None or chosen.all() else np.where(chosen, tags, 0.0)
        if tags is None or not tags.any():
            return before
        return tags if before is None else before + tags

    if own.score_columns is not None and (own.score_columns[chosen] >= 0).any():
        before = -1 if sample.score_columns is None else sample.score_columns
        columns = np.where(chosen, own.score_columns, before)
        sample = replace(sample, slices=own.slices, score_columns=columns)
    slopes, mass = added(sample.slopes, own.slopes), added(sample.mass_slopes, own.mass_slopes)
    if (timeline := sample.timeline) and own.timeline:
        ends, starts = (
            added(getattr(timeline, x), getattr(own.timeline, x))
            for x in ("end_slopes", "start_slopes")
        )
        timeline = replace(timeline, end_slopes=ends, start_slopes=starts)
    return replace(sample, slopes=slopes, mass_slopes=mass, timeline=timeline)
