"""The start of the run, watched line by line and replayed with tiny steps."""

from collections import defaultdict
from collections.abc import Collection
from functools import partial

import numpy as np

from desgrad._analysis.statistic import FOR_MEAN
from desgrad._choosing.audit.jumps import Gauges, sizes_of_jumps
from desgrad._choosing.audit.losses import where_lost
from desgrad._choosing.audit.paths import Part, Path, Trace
from desgrad._choosing.audit.replay import Line, ReplayFailed
from desgrad._choosing.audit.watch import (
    ARGUMENT,
    BRANCH,
    DELAY,
    OBSERVATION,
    ROUND,
    ROUNDING,
    SAMPLER,
    Entry,
    Watcher,
)
from desgrad._engines.findings import Fault, Finding, Findings
from desgrad._engines.structure import DescribedModel
from desgrad._estimators.nominal import Nominal
from desgrad._simulation.sites import Site, calls, describe

# Shares of the parameters. A jump can fall within the first by chance, but hardly within a tie's.
_STEPS, _TIE = (1e-6, 1e-8), 1e-10
_ROUNDING = 2e-10  # relative to the size of a series, allowing for differences of clock times
_JUMP = 1e4  # more steps than any derivative would explain
_LEAST_KINK = 0.02  # of the slope; a smaller one is left to the replays of the whole run
_DISTINCT = 8  # values at one line, which show that they are random

_UNREPEATED = Finding(Fault.NOT_REPEATABLE, "the model does not repeat under one seed")
_KINK = Finding(Fault.NOT_DIFFERENTIABLE, "it has a kink at this very value")
_STEP = Finding(Fault.NOT_DIFFERENTIABLE, "it jumps at this very value")
LOST_ADVICE = (
    "A tag is dropped there or before: math.*, float(), round(), NumPy float arrays, pandas and "
    "samplers other than env.stream() can all do that. Use dg.exp, dg.log, sum() and streams."
)
ADOPTED_ADVICE = "docs/porting.md lists what keeps the derivatives of an adopted model."


class CloseLook:
    """The line's direction is of the size of the parameters themselves."""

    def __init__(self, nominal: Nominal, line: Line, part: Part, gauges: Gauges) -> None:
        self._nominal, self._line, self._part, self._gauges = nominal, line, part, gauges
        self._path, self._watcher = line.watched(0.0, part)

    def findings(self, outputs: Collection[str], seeks_jumps: bool) -> Findings:
        findings = {name: _UNREPEATED for name in outputs if not self._repeats([name])}
        if len(findings) == len(outputs):
            return findings
        findings |= self._ties([name for name in outputs if name not in findings])
        rest = [name for name in outputs if name not in findings]
        if seeks_jumps:
            findings |= self._discrete(rest) | self._samplers(rest) | self._roundings(rest)
            findings |= self.lost_tags(rest)
        return findings

    def seeded_by_hand(self) -> list[str]:
        """Delays that look random but recur in every replication make intervals too narrow."""
        count = len(self._part.units)
        delays: dict[Site, list[float]] = defaultdict(list)
        for kind, _, site, value, *_ in self._watcher.entries if count > 1 else ():
            if kind == DELAY and value != round(value, 9):
                delays[site].append(value)
        return [
            f"The delays at {describe(site)} are the same in every replication, so the intervals "
            "leave their randomness out. If the model seeds a generator itself, remove that seed "
            "or draw from env.stream()."
            for site, values in delays.items()
            if len(set(values[:_DISTINCT])) == _DISTINCT
            and values.count(values[_DISTINCT - 1]) == count
        ]

    def any_rounding(self) -> Finding | None:
        return next((_lost_by("the rounding", site) for site in self._rounded()), None)

    def _rounded(self) -> dict[Site, set[float]]:
        """What round() made of tagged numbers."""
        results = defaultdict(set)
        for entry in map(self._watcher.__getitem__, self._driven(ROUNDING)):
            if calls(entry.site, ROUND):
                results[entry.site].add(entry.label)
        return results

    def _roundings(self, outputs: Collection[str]) -> Findings:
        """Those whose results are used as they are. To the tiny steps they look constant."""
        findings: Findings = {}
        used = defaultdict(set)
        for kind, label, site, value, *_ in (
            self._watcher.entries if (made := self._rounded()) else ()
        ):
            if kind in (DELAY, OBSERVATION):
                used[label if kind == OBSERVATION else None, site].add(value)
        for site, results in made.items():
            for (output, _), values in used.items():
                if len(values) >= _DISTINCT and values <= results:
                    spoiled = [name for name in outputs if output in (None, name)]
                    findings |= dict.fromkeys(spoiled, _lost_by("the rounding", site))
        return findings

    def _repeats(self, outputs: Collection[str]) -> bool:
        line = self._line
        run = Path.of(self._nominal.recording, line.lane, line.direction, outputs)
        pairs = (self._alike(run[name].within(self._part), self._path[name]) for name in outputs)
        return all(
            len(a) == len(b)
            and np.allclose(a.values, b.values)
            and np.allclose(a.weights, b.weights)
            for a, b in pairs
        )

    def _alike(self, ours: Trace, theirs: Trace) -> tuple[Trace, Trace]:
        """Where a long run is stopped is no part of the model."""
        common = slice(max(min(len(ours), len(theirs)) - 1, 0))
        return (ours[common], theirs[common]) if self._part.plan.steady else (ours, theirs)

    def _ties(self, outputs: Collection[str]) -> Findings:
        """Outputs with a step or a kink at the parameters' very values."""
        sides = []
        for step in (-_TIE, _TIE):
            try:
                sides.append(self._line.replay(step, self._part))
            except ReplayFailed:  # a parameter is at the edge of its domain
                sides.append(self._path)
        gauges = {x: g for x, g in self._gauges.items() if x.output in outputs}
        low, high = sides
        findings = {}
        least = _LEAST_KINK / np.count_nonzero(self._line.direction)
        for (name, purpose), gauge in gauges.items():
            found = purpose == FOR_MEAN and gauge.residuals(low[name], high[name], _TIE, self._part)
            if found and found.bend > least:
                findings[name] = _KINK
        for name, purpose in sizes_of_jumps(low, high, 2 * _TIE, self._part, gauges):
            if purpose == FOR_MEAN:
                findings[name] = _STEP
        return findings

    def _driven(self, *kinds: str) -> list[int]:
        entries = self._watcher.entries
        return [
            at for at in np.flatnonzero(self._watcher.slopes).tolist() if entries[at][0] in kinds
        ]

    def _discrete(self, outputs: Collection[str]) -> Findings:
        recorded = [x for name in outputs if (x := self._nominal.outputs[name]).is_discrete]
        reason = "it takes only separate values, so it can change only by jumping"
        findings = {}
        for each in recorded if recorded and self._driven(DELAY, BRANCH, ROUNDING) else ():
            gaps = np.diff(np.unique(each.steps.values))
            shift = gaps.min() / len(each.steps.values) if len(gaps) else 0.0
            findings[each.name] = Finding(Fault.UNRESOLVED, reason, shift=shift)
        return findings

    def _samplers(self, outputs: Collection[str]) -> Findings:
        """These need not wait for a draw to change, which a rare outcome may never do."""
        for at in self._driven(SAMPLER):
            return dict.fromkeys(outputs, _lost_by("the sampler", self._watcher[at].site))
        return {}

    def lost_tags(self, outputs: Collection[str]) -> Findings:
        """Outputs that move otherwise than their tags say."""
        findings: Findings = {}
        left = set(outputs)
        if self._is_plainly_right(left):
            return findings
        for size in _STEPS:
            if not left:
                break
            step, moved, watcher = self._moved(size)
            misses = {x: _miss(*self._alike(self._path[x], moved[x]), step) for x in left}
            left = {name for name, miss in misses.items() if miss > _JUMP * size}
            wrong = {name for name, miss in misses.items() if miss > _ROUNDING} - left
            if self._watcher.shared_length(watcher) < len(self._watcher.entries):
                left, wrong = left | wrong, set()  # a kink fell within the step, so look closer
            findings = self._lost(watcher, step, wrong, outputs) | findings
        return findings

    def _is_plainly_right(self, outputs: Collection[str]) -> bool:
        """It saves watching a replay, unless a lost tag could leave the outputs as they are."""
        has_arguments = any(entry[0] == ARGUMENT for entry in self._watcher.entries)
        if has_arguments or any(self._nominal.outputs[name].is_discrete for name in outputs):
            return False
        try:
            moved = self._line.replay(step := _STEPS[0], self._part)
        except ReplayFailed:
            return False
        return all(_miss(*self._alike(self._path[x], moved[x]), step) <= _ROUNDING for x in outputs)

    def _moved(self, step: float) -> tuple[float, Path, Watcher]:
        try:
            return step, *self._line.watched(step, self._part)
        except ReplayFailed:  # a parameter is at the edge of its domain
            return -step, *self._line.watched(-step, self._part)

    def _in_a_result(self, entry: Entry) -> Finding | None:
        """The model's own `return` may be only that of a wrapper."""
        if entry.kind != OBSERVATION or entry.site != self._watcher.returning:
            return None
        is_adopted = isinstance(self._line.model.function, DescribedModel)
        where = where_lost(partial(self._line.replay, 0.0, self._part), entry.value, is_adopted)
        return Finding(Fault.LOST, f"the derivative is lost by {where}") if where else None

    def _lost(
        self, moved: Watcher, step: float, wrong: set[str], outputs: Collection[str]
    ) -> Findings:
        """A wrong delay or argument spoils every output. A wrong observation spoils its own."""
        findings: Findings = {}
        for index in _disagreements(self._watcher, moved, step):
            entry = self._watcher[index]
            spoiled = [entry.label] if entry.kind == OBSERVATION else outputs
            for name in spoiled:
                if name in outputs and name not in findings:
                    what = entry.label if entry.kind == ARGUMENT else f"the {entry.kind}"
                    findings[name] = self._in_a_result(entry) or _lost_by(what, entry.site)
            if len(findings) == len(outputs):
                break
        reason = "its derivatives disagree with a replay, so a tag is lost or two events tie"
        return dict.fromkeys(wrong, Finding(Fault.LOST, reason)) | findings


def _lost_by(what: str, site: Site) -> Finding:
    return Finding(Fault.LOST, f"the derivative is lost by {what} at {describe(site)}")


def _miss(ours: Trace, theirs: Trace, step: float) -> float:
    """The largest relative error of the tags' prediction, whatever the order of observations."""
    if len(ours) != len(theirs):
        return np.inf
    if not len(ours):
        return 0.0
    worst = 0.0
    for before, slopes, after in (
        (ours.values, ours.slopes, theirs.values),
        (ours.weights, ours.weight_slopes, theirs.weights),
    ):
        shift = step * slopes
        errors = np.abs(np.sort(before + shift) - np.sort(after)).max()
        size = max(np.abs(before).max(), np.abs(after).max()) or 1.0
        worst = max(worst, (errors - 1e-3 * np.abs(shift).max()) / size)
    return worst


def _disagreements(ours: Watcher, theirs: Watcher, step: float) -> list[int]:
    """The entries that moved otherwise than their tags say, while both replays did the same."""
    length = ours.shared_length(theirs)
    if not length:
        return []
    kinds, _, _, before, times, *_ = zip(*ours.entries[:length], strict=True)
    values, after = np.array(before), np.array([entry[3] for entry in theirs.entries[:length]])
    checked = np.array([kind in (DELAY, OBSERVATION, ARGUMENT) for kind in kinds])
    checked &= np.isfinite(values)
    values, after = np.where(checked, values, 0.0), np.where(checked, after, 0.0)
    shift = np.where(checked, step * ours.slopes[:length], 0.0)
    excess = np.abs(after - values - shift) - 1e-3 * np.abs(shift) - 1e-13 * np.abs(times)
    suspects = np.flatnonzero(excess > _ROUNDING * np.abs(values)).tolist()
    # Rounding error is relative to what is usual at a line, not to a value that is near zero.
    usual: dict[object, float] = {}
    for entry, size in zip(ours.entries, np.abs(values).tolist() if suspects else (), strict=False):
        usual[entry[:3]] = max(usual.get(entry[:3], 0.0), size)
    found = []
    for index in suspects:
        size = usual[ours.entries[index][:3]]
        if excess[index] > _JUMP * abs(step) * size:
            break  # a jump, after which the replays are no longer comparable
        if excess[index] > _ROUNDING * size:
            found.append(index)
    return found
