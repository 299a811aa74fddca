"""The choice of estimator for each output and parameter."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from desgrad._analysis import statistics
from desgrad._analysis.intervals import rough_stderr
from desgrad._checking.findings import Fault, Finding
from desgrad._checking.pilot import Pilot
from desgrad._checking.tags import LOST_ADVICE
from desgrad._errors import unknown_name
from desgrad._estimators.samples import OutputTags
from desgrad._experiments.structure import Structure
from desgrad._simulation.recording import Recording
from desgrad._tags.sweep import LANES, LIKELIHOOD, PATHWISE

LANE_OF = {"ipa": PATHWISE, "lr": LIKELIHOOD}
METHODS = ("auto", "ipa", "lr", "wd", "spa", "is", "glr", "fd")
NO_GRADIENT = "none"

_MOST_DRAWS_FOR_LR = 1500  # a replication; beyond this, differences are far less noisy
_MOST_TO_CROSS_CHECK = 16
_TOO_SPARSE = "its draws are too few, or act too slowly, for a score in a run this long"


@dataclass
class Choice:
    method: str
    reason: str
    warnings: list[str] = field(default_factory=list)


Choices = dict[tuple[str, int], tuple[Choice, Choice]]  # for the mean and for the distribution


def lanes_for(method: str) -> tuple[int, ...]:
    """The tags that a run must record."""
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    return LANES if method == "auto" else (LANE_OF[method],) if method in LANE_OF else ()


class Selector:
    """Chooses among estimators. Without a pilot, it trusts the pathwise derivatives."""

    def __init__(self, names: list[str], pilot: Pilot | Structure | None) -> None:
        self.names, self.pilot = names, pilot
        self._findings: dict[tuple[int, str, int], Finding | None] = {}

    def finding(self, lane: int, output: str, parameter: int) -> Finding | None:
        return self._findings.get((lane, output, parameter))

    def examine(self, lane: int, pairs: list[tuple[str, int]]) -> None:
        pairs = [pair for pair in pairs if (lane, *pair) not in self._findings]
        if pairs and self.pilot is not None:
            outputs, parameters = (list(dict.fromkeys(each)) for each in zip(*pairs, strict=True))
            found = self.pilot.examine(lane, parameters, outputs)
            for output, parameter in pairs:
                self._findings[lane, output, parameter] = found[parameter].get(output)

    def choose(self, method: str, outputs: dict[str, OutputTags], recording: Recording) -> Choices:
        pairs = [(name, j) for name in outputs for j in range(len(self.names))]
        if method != "auto":
            self.examine(LANE_OF.get(method, PATHWISE), pairs)
            return {
                (name, j): (
                    self._forced(method, outputs[name], j, for_mean=True),
                    self._forced(method, outputs[name], j, for_mean=False),
                )
                for name, j in pairs
            }
        self.examine(PATHWISE, pairs)
        doubts = {name: self._doubts_from_run(tags) for name, tags in outputs.items()}
        self.examine(
            LIKELIHOOD,
            [
                (name, j)
                for name, j in pairs
                if (j in doubts[name] or self.objection(PATHWISE, outputs[name], j, False))
                and outputs[name].has_score(LIKELIHOOD)[j]
            ],
        )
        return {
            (name, j): (
                self._automatic(outputs[name], j, doubts[name].get(j), recording, for_mean=True),
                self._automatic(outputs[name], j, doubts[name].get(j), recording, for_mean=False),
            )
            for name, j in pairs
        }

    def objection(self, lane: int, tags: OutputTags, parameter: int, for_mean: bool) -> str | None:
        """Why a lane must not be used, if there is a reason."""
        if not tags.has_score(lane)[parameter]:
            arguments = " or ".join(sorted(tags.recording.missing_scores))
            return f"{arguments} has no score, since it moves the support"
        finding = self.finding(lane, tags.name, parameter)
        if finding is not None and not (for_mean and finding.mean_is_safe):
            return finding.reason
        return _TOO_SPARSE if tags.scores_are_sparse(lane)[parameter] else None

    def _forced(self, method: str, tags: OutputTags, j: int, for_mean: bool) -> Choice:
        finding = self.finding(LANE_OF.get(method, PATHWISE), tags.name, j)
        choice = Choice(method, "as requested")
        if method == "fd":
            if finding is not None and finding.fault is Fault.NOT_DIFFERENTIABLE:
                return self._undefined(j, finding)
        elif objection := self.objection(LANE_OF[method], tags, j, for_mean):
            choice.warnings.append(
                f"The {method.upper()} gradient in {self.names[j]!r} may be wrong: {objection}. "
                "Use method='auto', or dg.check() for the details."
            )
        return choice

    def _automatic(
        self, tags: OutputTags, j: int, doubt: str | None, recording: Recording, for_mean: bool
    ) -> Choice:
        finding = self.finding(PATHWISE, tags.name, j)
        if finding is not None and finding.fault is Fault.NOT_DIFFERENTIABLE:
            return self._undefined(j, finding)
        against_ipa = self.objection(PATHWISE, tags, j, for_mean)
        if against_ipa is None and (doubt is None or self.objection(LIKELIHOOD, tags, j, for_mean)):
            checked = "replays found no jump and no lost derivative"
            if isinstance(self.pilot, Structure):
                checked = "by the network's structure, this output does not jump"
            return Choice("ipa", checked if self.pilot else "not checked")
        against_ipa = against_ipa or doubt
        against_lr = self.objection(LIKELIHOOD, tags, j, for_mean)
        draws = recording.draws.total() / len(recording.plan.replications)
        most: float = _MOST_DRAWS_FOR_LR
        if isinstance(self.pilot, Structure):
            most = self.pilot.model._most_draws_for_lr
        if against_lr is None and not recording.plan.steady and draws > most:
            against_lr = "the score of so long a replication is too noisy"
        if against_lr is None:
            choice = Choice("lr", f"not IPA, as {against_ipa}")
        elif against_lr == against_ipa:
            choice = Choice("fd", f"neither IPA nor LR, as {against_ipa}")
        else:
            direct = self.finding(LIKELIHOOD, tags.name, j)
            if direct is not None and direct.fault is Fault.JUMPS:
                against_lr = "the parameter also acts outside the streams' distributions"
            choice = Choice("fd", f"not IPA, as {against_ipa}; not LR, as {against_lr}")
        if finding is not None and finding.fault is Fault.LOST:
            choice.warnings.append(
                f"A slower estimator gives the gradient, because {finding.reason}. {LOST_ADVICE}"
            )
        elif finding is not None and finding.fault is Fault.NOT_REPEATABLE:
            choice.warnings.append(
                "The model does not repeat under one seed, so its gradients come from noisy "
                "differences. Draw from env.stream(), and keep no state between runs."
            )
        return choice

    def _undefined(self, j: int, finding: Finding) -> Choice:
        warning = (
            f"There is no gradient in {self.names[j]!r}: {finding.reason}. Take it out of params "
            "and compare runs at different values, or move it off the tie."
        )
        return Choice(NO_GRADIENT, finding.reason, [warning])

    def _doubts_from_run(self, tags: OutputTags) -> dict[int, str]:
        """What the whole run says against IPA. The bars are too high for this to bias a result."""
        count = len(self.names)
        if (
            not isinstance(self.pilot, Pilot)
            or count > _MOST_TO_CROSS_CHECK
            or LIKELIHOOD not in tags.steps.scores
        ):
            return {}
        if np.count_nonzero(tags.base.shares) < 100:
            return {}
        with np.errstate(invalid="ignore", over="ignore"):
            ipa, lr = (statistics.mean(tags.sample(np.full(count, lane))) for lane in LANES)
            apart = np.abs(ipa.estimates - lr.estimates) - 1e-9 * np.abs(ipa.estimates)
            disagree = apart > 6 * rough_stderr(ipa.errors - lr.errors)
            noisier = rough_stderr(ipa.errors) > 4 * rough_stderr(lr.errors)
        return {
            j: "it disagrees with LR over the whole run" if disagree[j + 1] else "it is far noisier"
            for j in range(count)
            if disagree[j + 1] or noisier[j + 1]
        }
