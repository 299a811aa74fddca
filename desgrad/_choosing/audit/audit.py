"""Which outputs and parameters an estimator is valid for, judged by replays of the run itself."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np
from numpy.random import default_rng

from desgrad._analysis.statistic import FOR_DISTRIBUTION, FOR_MEAN
from desgrad._choosing.audit.blame import MOST_GROUPS, Blame, Verdict, parts_of
from desgrad._choosing.audit.close_look import CloseLook
from desgrad._choosing.audit.jumps import Jump
from desgrad._choosing.audit.location import finding_of, shift_of
from desgrad._choosing.audit.paths import Part
from desgrad._choosing.audit.replay import ReplayFailed
from desgrad._choosing.audit.residuals import Target
from desgrad._choosing.audit.unused import unused
from desgrad._choosing.audit.weighing import Group, Weighing
from desgrad._engines.findings import Fault, Finding, Findings
from desgrad._estimators.nominal import Audit, Case, Nominal
from desgrad._process_state import quietly
from desgrad._simulation.recording import Recording
from desgrad._tags.rows import PATHWISE

# Watching takes several times as long as running. Work is events, draws and observations.
_WATCHED, _LEAST_WATCHED_WORK, _MOST_WATCHED_WORK = 1 / 100, 600, 50_000
_OF_A_COMMON_JUMP = 0.1  # the jump that was proven is about the largest of very many
_SHARED = Finding(Fault.UNRESOLVED, "some of the parameters make it jump or lose a derivative")
_UNEXPLAINED = Finding(Fault.UNRESOLVED, "replays differ by more than the derivatives explain")


class ReplayAudit(Audit):
    """A close look at the start of the run comes first, and then `Blame` weighs all of it."""

    is_a_sample, proves_ties = True, False

    def __init__(self, nominal: Nominal, seeks_jumps: bool, is_thrifty: bool) -> None:
        self._nominal, self._seeks_jumps, self._is_thrifty = nominal, seeks_jumps, is_thrifty
        self._weighing = cache(partial(Weighing, nominal))
        self._examined: set[tuple[int, str, int]] = set()
        self._findings: dict[tuple[int, Case], Finding] = {}
        self._allowances: dict[tuple[int, Case], float] = {}
        self._groups_left = 0
        self.warnings: list[str] = []

    def covers(self, longer: Recording) -> bool:
        return longer.observations == self._nominal.recording.observations

    def examine(self, lane: int, cases: Collection[Case]) -> None:
        pairs = dict.fromkeys(x[:2] for x in cases if (lane, *x[:2]) not in self._examined)
        if not pairs:
            return
        outputs, group = (list(dict.fromkeys(each)) for each in zip(*pairs, strict=True))
        self._groups_left = MOST_GROUPS
        with quietly():
            found = self._told_apart(lane, group, self._close_look(lane, group, outputs))
            by_open_outputs = defaultdict(list)
            for j in group:
                self._note(lane, [j], found[j])
                by_open_outputs[tuple(name for name in outputs if name not in found[j])].append(j)
            for names, own in by_open_outputs.items() if self._seeks_jumps else ():
                if wanted := [name for name in names if any((name, j) in pairs for j in own)]:
                    self._weigh(lane, own, wanted, cases)
        self._examined |= {(lane, *pair) for pair in pairs}

    def finding(self, lane: int, case: Case) -> Finding | None:
        of_mean, of_shape = (
            self._findings.get((lane, case._replace(purpose=purpose)))
            for purpose in (FOR_MEAN, FOR_DISTRIBUTION)
        )
        if of_shape and not of_mean:
            # Customers change places. A probability may feel that more than the gauge does.
            return replace(of_shape, mean_is_safe=True, is_small=False)
        if of_shape and of_mean and of_mean.is_small and case.purpose != FOR_MEAN:
            return of_shape
        return of_mean

    def unexplained(self, lane: int, case: Case) -> float:
        both = case._replace(purpose=FOR_MEAN), case
        return max((self._allowances.get((lane, each), 0.0) for each in both), key=abs)

    def verdict(self, lane: int, case: Case) -> str:
        if case.parameter in self.unused:
            return "unused: the model never used it in this run"
        how = "replays of the run" if lane == PATHWISE else "replays with the draws held"
        if self._nominal.study.workers.interruption:
            return f"{how} were cut short, so a rare jump may have been missed"
        if (found := self.finding(lane, case)) and not found.mean_is_safe:
            return f"{how} found only small jumps, and the interval allows for them"
        return f"{how} in several directions found no jump and no lost derivative"

    @cached_property
    def unused(self) -> Collection[int]:  # type: ignore[override]
        nominal = self._nominal
        with quietly():
            return (
                () if nominal.study.workers.interruption else unused(nominal, nominal.without_tags)
            )

    def _note(self, lane: int, group: Group, findings: Findings) -> None:
        for name, finding in findings.items():
            for j in group:
                locate = partial(_located, self._weighing(lane), j, name) if finding.shift else None
                self._findings[lane, Case(name, j, FOR_MEAN)] = replace(finding, locate=locate)

    def _look_at(self, lane: int, group: Group, part: Part) -> CloseLook:
        weighing, scales = self._weighing(lane), self._nominal.model.scales
        sizes = np.zeros(len(scales))
        sizes[group] = default_rng(group).permutation(np.geomspace(1, 0.35, len(group)))
        direction = np.sign(weighing.directions(group)[0]) * sizes * scales
        return CloseLook(self._nominal, weighing.line(direction), part, weighing.gauges)

    def _close_look(self, lane: int, group: Group, outputs: Collection[str]) -> Findings:
        whole = self._weighing(lane).whole
        work = min(max(_WATCHED * whole.work, _LEAST_WATCHED_WORK), _MOST_WATCHED_WORK)
        try:
            look = self._look_at(lane, group, whole.start(work / whole.work))
            self.warnings += [x for x in look.seeded_by_hand() if x not in self.warnings]
            return look.findings(outputs, self._seeks_jumps)
        except ReplayFailed as error:
            return _failing(outputs, error)

    def _told_apart(self, lane: int, group: Group, findings: Findings) -> dict[int, Findings]:
        is_general = all(each.fault is Fault.NOT_REPEATABLE for each in findings.values())
        if not findings or len(group) == 1 or is_general:
            return dict.fromkeys(group, findings)
        if self._groups_left <= 0:
            ties = {name: x for name, x in findings.items() if x.fault is Fault.NOT_DIFFERENTIABLE}
            return dict.fromkeys(group, dict.fromkeys(findings, _SHARED) | ties)
        result: dict[int, Findings] = {}
        self._groups_left -= len(parts := parts_of(group))
        for part in parts:
            result |= self._told_apart(lane, part, self._close_look(lane, part, findings))
        return result

    def _weigh(self, lane: int, group: Group, outputs: list[str], cases: Collection[Case]) -> None:
        weighing = self._weighing(lane)
        # If only the distribution needs LR, the mean has passed a replay of the whole run, and
        # what a mean can hide is never rare.
        is_for_means = any(x.purpose == FOR_MEAN and x.output in outputs for x in cases)
        is_second = lane != PATHWISE and self._nominal.study.method == "auto"
        blame = Blame(weighing, is_second and not is_for_means, self._is_thrifty)
        try:
            blame.settle(group, outputs)
        except ReplayFailed as error:
            return self._note(lane, group, _failing(outputs, error))
        for (target, j), verdict in blame.verdicts.items():
            key, gauge = (lane, Case(target.output, j, target.purpose)), weighing.gauges[target]
            if verdict.is_fault or verdict.jump:
                self._findings[key] = self._finding(lane, j, target, verdict)
            if verdict.amount and not verdict.is_fault and gauge.stderrs[0]:
                self._allowances[key] = verdict.amount / gauge.stderrs[0]

    def _finding(self, lane: int, j: int, target: Target, verdict: Verdict) -> Finding:
        gauges = self._weighing(lane).gauges
        # Enough of it stays to widen an estimate that a few replications decide.
        share = _OF_A_COMMON_JUMP if verdict.is_common else 1
        shift = share * shift_of(verdict.jump, target, gauges)
        if verdict.is_fault and verdict.is_shared and target.purpose == FOR_MEAN:
            return replace(_SHARED, shift=shift)
        if (jump := verdict.jump) is None:
            return _UNEXPLAINED
        if jump.is_spread_out and (lost := self._lost_in(lane, j, jump, target.output)):
            return lost
        return replace(finding_of(jump, target, gauges), is_small=not verdict.is_fault, shift=shift)

    def _lost_in(self, lane: int, j: int, jump: Jump, output: str) -> Finding | None:
        try:
            look = self._look_at(lane, [j], jump.part)
            return look.lost_tags([output]).get(output) or look.any_rounding()
        except ReplayFailed:
            return None


@quietly()
def _located(weighing: Weighing, j: int, output: str) -> str:
    """One jump of an output that was not searched, since it can do nothing but jump."""
    target = Target(output, FOR_MEAN)
    doubt = weighing.screened([j], [output], "stream").get(target)
    found = doubt and doubt.jump and finding_of(doubt.jump, target, weighing.gauges)
    return found.locate() if found and found.locate else ""


def _failing(outputs: Collection[str], error: Exception) -> Findings:
    reason = f"the model fails in a replay with moved parameters ({error})"
    return dict.fromkeys(outputs, Finding(Fault.UNRESOLVED, reason))
