"""The likelihood ratio: the output times the score of the draws, plus any direct effect."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from desgrad._analysis.evidence import Evidence, Further
from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.linear import Linear
from desgrad._engines.findings import Fault
from desgrad._errors import WorkerDied
from desgrad._estimators.estimator import Choice
from desgrad._estimators.lane import LaneEstimator
from desgrad._estimators.nominal import Case, Nominal
from desgrad._simulation.recording import Recording
from desgrad._tags.rows import LANES, LIKELIHOOD

_FEW_REPLICATIONS, _MANY_DRAWS = 10, 1500  # too few to measure its noise by, or to fit anything to


class Score(LaneEstimator):
    name, lanes, preference = "lr", (LIKELIHOOD,), 2

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal)
        self.is_outbid = False  # by finite differences, in variance × cost
        self.laps, self._all = 1, nominal  # the run with any further replications

    def examine(self, cases: Sequence[Case]) -> None:
        outputs = self.nominal.outputs
        super().examine([x for x in cases if outputs[x.output].has_score(LIKELIHOOD)[x.parameter]])

    def objection(self, case: Case) -> str | None:
        return self.nominal.audit.tie(case) or super().objection(case)

    def drawback(self, case: Case) -> str | None:
        if case.parameter in self.nominal.without_scores:
            return "it reaches no stream"
        if self.is_outbid:
            return "it is noisier than finite differences, for what they cost"
        count, draws = len(self.nominal.plan.replications), self.nominal.recording.draws.total()
        if (
            not self.nominal.plan.steady
            and count <= _FEW_REPLICATIONS
            and draws > _MANY_DRAWS * count
        ):
            return "the score of so few and so long replications is too noisy"
        # A jump that the run holds adds at least its own size to the noise of an elasticity.
        if (shift := self.nominal.audit.shift(case)) > 0:
            errors = (
                self.nominal.outputs[case.output].mean(LIKELIHOOD).errors[:, 1 + case.parameter]
            )
            stderr = rough_stderr(np.nan_to_num(errors, posinf=0.0, neginf=0.0))
            if shift > stderr * self.nominal.model.scales[case.parameter]:
                return "the run itself holds too few of the jumps"
        return None

    def passed(self, case: Case) -> Choice:
        choice = super().passed(case)
        if shift := self.nominal.audit.shift(case):
            recorded = self._all.outputs[case.output]
            one_jump = shift / self.laps * recorded.usual_score(LIKELIHOOD, case.parameter)
            errors = np.nan_to_num(
                recorded.mean(LIKELIHOOD).errors[:, 1 + case.parameter], posinf=0, neginf=0
            )
            is_a_sum = (
                recorded.quiet_sample(LIKELIHOOD).slices is not None
                and not self.nominal.plan.steady
            )
            choice.unmet = self.nominal.unmet(case, errors, one_jump, is_a_sum=is_a_sum)
        if self.laps > 1:
            choice.reason += f"; {len(self._all.plan.replications):,} replications"
        return choice

    def run_further(self, laps: int) -> None:
        """Have so many times the run's replications. An error in one leaves the run's own."""
        nominal, count = self.nominal, len(self.nominal.plan.replications)
        parts = [nominal.recording]
        for lap in range(1, laps):
            study = replace(nominal.study, plan=nominal.plan.in_lap(lap))
            try:
                parts.append(
                    study.record(LANES, "scoring").renumbered(
                        nominal.plan.replications.start + lap * count
                    )
                )
            except WorkerDied:
                raise
            except Exception:
                return
        further = Nominal(nominal.study, Recording.join(nominal.plan, parts))
        if all(
            x.has_score(LIKELIHOOD).tolist() == further.outputs[name].has_score(LIKELIHOOD).tolist()
            for name, x in nominal.outputs.items()
        ):
            self.laps, self._all = laps, further

    def mean(self, output: str) -> Linear:
        return self._all.outputs[output].mean(LIKELIHOOD).folded(self.laps)

    def estimate(self, evidence: Evidence, output: str, purpose: str) -> Evidence:
        evidence = super().estimate(evidence, output, purpose)
        own = [j for j, method in enumerate(evidence.methods) if method == self.name]
        if self.laps == 1 or not own:
            return evidence
        return replace(
            evidence, further=Further(self._all.outputs[output].quiet_sample(LIKELIHOOD), own)
        )

    def in_brief(self, case: Case, objection: str) -> str:
        finding = self.nominal.audit.finding(LIKELIHOOD, case)
        if finding is not None and finding.fault is Fault.JUMPS:
            return "the parameter also acts outside the streams' distributions"
        return objection
