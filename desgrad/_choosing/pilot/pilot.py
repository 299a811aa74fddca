"""Which outputs and parameters an estimator is valid for, judged on a separate pilot."""

import contextlib
import functools
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from desgrad._choosing.pilot import location
from desgrad._choosing.pilot.jumps import COUNT, MEAN, SHAPE, Comparer, Jump, search
from desgrad._choosing.pilot.lost_tags import check_tags
from desgrad._choosing.pilot.replay import COUPLINGS, Line, Path
from desgrad._choosing.pilot.watch import BRANCH, DELAY, ROUNDING
from desgrad._engines.findings import Fault, Finding, Findings
from desgrad._estimators.nominal import Audit, Case
from desgrad._process_state import quietly
from desgrad._simulation.model import Model
from desgrad._simulation.recording import FIRST_OF_PILOTS, MOST_PILOT_WORK, Recording, pilot_plan
from desgrad._simulation.sites import Site, describe, is_plain_comparison
from desgrad._tags.sweep import PATHWISE

_SHARE_OF_RUN = 1 / 128  # so that its fifteen or so replays add about a tenth to the run
_OUTGROWN = 16  # times the run that it was sized for, which may hold far rarer events
_REACH = 0.05
_MOST_GROUPS = 48


class Pilot(Audit):
    """Probes all parameters at once along random directions, and splits them only on a fault."""

    verdict, is_a_sample = "replays found no jump and no lost derivative", True

    def __init__(
        self, model: Model, recording: Recording, discrete: Collection[str], seek_jumps: bool = True
    ) -> None:
        self.model, self.recording, self.discrete = model, recording, discrete
        self.seek_jumps = seek_jumps
        self.plan = pilot_plan(recording, _SHARE_OF_RUN)
        self.warnings: list[str] = []
        self._generator = np.random.default_rng([recording.plan.seed, FIRST_OF_PILOTS])
        self._unseen: str | None = None
        self._is_sized = False
        self._groups_left = 0
        self._findings: dict[tuple[int, str, int], Finding | None] = {}

    def covers(self, longer: Recording) -> bool:
        return longer.work <= _OUTGROWN * self.recording.work

    def examine(self, lane: int, cases: Collection[Case]) -> None:
        pairs = [case[:2] for case in cases if (lane, *case[:2]) not in self._findings]
        if pairs:
            outputs, group = (list(dict.fromkeys(each)) for each in zip(*pairs, strict=True))
            self._groups_left = _MOST_GROUPS
            with quietly():
                found = self._attribute(lane, group, self._examine(lane, group, outputs))
            self._findings |= {(lane, name, j): found[j].get(name) for name, j in pairs}

    def finding(self, lane: int, case: Case) -> Finding | None:
        return self._findings.get((lane, case.output, case.parameter))

    def _attribute(self, lane: int, group: list[int], findings: Findings) -> dict[int, Findings]:
        everywhere = (Fault.NOT_REPEATABLE,)
        is_general = self._unseen or any(each.fault in everywhere for each in findings.values())
        if not findings or len(group) == 1 or is_general:
            return dict.fromkeys(group, findings)
        if self._groups_left <= 0:
            reason = "some of many parameters make it jump or lose a derivative"
            return dict.fromkeys(group, dict.fromkeys(findings, Finding(Fault.UNRESOLVED, reason)))
        parts = np.array_split(group, len(group) if len(group) <= 4 else 2)
        self._groups_left -= len(parts)
        result: dict[int, Findings] = {}
        for part in (each.tolist() for each in parts):
            shared = self._inherited(part, findings)
            rest = [name for name in findings if name not in shared]
            own = self._examine(lane, part, rest) if rest else {}
            result |= self._attribute(lane, part, shared | own)
        return result

    def _inherited(self, group: list[int], findings: Findings) -> Findings:
        """The jumps that this group of parameters moves too, which a new search might miss."""
        inherited: Findings = {}
        for jump in {id(each.jump): each.jump for each in findings.values() if each.jump}.values():
            assert jump is not None
            origin = jump.line.origin + (jump.low + jump.high) / 2 * jump.line.direction
            line = replace(jump.line, origin=origin, direction=self._direction(group))
            reach = 20 * (jump.high - jump.low)
            with contextlib.suppress(Exception):  # outside the domain: a new search decides
                ends = [line.replay(t, jump.plan) for t in (-reach, reach)]
                names = [name for name, each in findings.items() if each.jump is jump]
                for name in Comparer(ends[0], names).jumps(ends[0], ends[1], 2 * reach):
                    inherited[name] = findings[name]
        return inherited

    def _direction(self, group: list[int]) -> np.ndarray:
        # Unequal sizes: scaling every time in a model alike would change no order of events.
        sizes = self._generator.permutation(np.geomspace(1, 0.35, len(group)))
        direction = np.zeros(len(self.model.names))
        direction[group] = sizes * self._generator.choice([-1, 1], len(group))
        return direction * self.model.scales

    def _line(self, lane: int, group: list[int]) -> Line:
        return Line(self.model, lane, self.model.values, self._direction(group))

    def _examine(self, lane: int, group: list[int], outputs: Collection[str]) -> Findings:
        line = self._line(lane, group)
        try:
            nominal = self._nominal(line)
            findings = check_tags(line, self.plan, nominal, outputs)
            rest = [name for name in outputs if name not in findings]
            if rest and self.seek_jumps:
                findings |= self._doubts(nominal, rest) | self._jumps(line, group, nominal, rest)
        except Exception as error:  # the run itself succeeded, so it stands
            reason = f"the model fails in a replay with moved parameters ({error})"
            return dict.fromkeys(outputs, Finding(Fault.UNRESOLVED, reason))
        return findings

    def _nominal(self, line: Line) -> Path:
        """The watched replay. The first one lengthens the pilot until it resembles the run."""
        while True:
            nominal = line.replay(0.0, self.plan, watch=True)
            if self._is_sized:
                return nominal
            self._unseen = self._missed_by(nominal)
            share = 4 * nominal.recording.work / self.recording.work
            if self._unseen is None or share > 1:
                self._is_sized = True
                self._warn_if_seeded_by_hand(nominal)
                return nominal
            longer = pilot_plan(self.recording, share, 5 * MOST_PILOT_WORK)
            self._is_sized, self.plan = longer == self.plan, longer

    def _missed_by(self, nominal: Path) -> str | None:
        run, pilot = self.recording, nominal.recording
        for name in run.draws:
            if name not in pilot.draws:
                return f"stream {name!r}"
        for name in run.records:
            if name not in pilot.records:
                return f"output {name!r}"
        if nominal.overdue < run.start_time + 0.9 * (run.end_time - run.start_time):
            return f"an event due at time {nominal.overdue:g}"
        return None

    def _warn_if_seeded_by_hand(self, nominal: Path) -> None:
        """Delays that look random but recur in every replication make intervals too narrow."""
        assert nominal.watcher is not None
        count = len(self.plan.replications)
        delays: dict[Site, list[float]] = defaultdict(list)
        for kind, _, site, value, *_ in nominal.watcher.entries if count > 1 else ():
            if kind == DELAY and value != round(value, 9):
                delays[site].append(value)
        for site, values in delays.items():
            if len(set(values[:8])) == 8 and values.count(values[7]) == count:
                self.warnings.append(
                    f"The delays at {describe(site)} are the same in every replication, so the "
                    "intervals leave their randomness out. If the model seeds a generator itself, "
                    "remove that seed or draw from env.stream()."
                )

    def _doubts(self, nominal: Path, outputs: list[str]) -> Findings:
        """Jumps that the model's structure allows, though the pilot may not have met one."""
        assert nominal.watcher is not None
        if self._unseen:
            reason = f"the pilot never reached {self._unseen}"
            return dict.fromkeys(outputs, Finding(Fault.UNRESOLVED, reason))
        steers = False
        margins: dict[Site, list[tuple[bool, float, float]]] = defaultdict(list)
        for entry, slope in zip(
            nominal.watcher.entries, nominal.watcher.slopes.tolist(), strict=True
        ):
            kind, outcome, site, margin = entry[:4]
            steers = steers or (slope != 0 and kind in (DELAY, BRANCH, ROUNDING))
            if kind == BRANCH and slope and is_plain_comparison(site):
                margins[site].append((outcome, margin, slope))
        for site, seen in margins.items():
            if _is_rare_branch(seen):
                reason = f"a parameter drives a branch that is rarely taken, at {describe(site)}"
                return dict.fromkeys(outputs, Finding(Fault.UNRESOLVED, reason))
        reason = "it takes only separate values, so it can change only by jumping"
        doubtful = [name for name in outputs if steers and name in self.discrete]
        return dict.fromkeys(doubtful, Finding(Fault.UNRESOLVED, reason))

    def _jumps(self, line: Line, group: list[int], nominal: Path, outputs: list[str]) -> Findings:
        comparer = Comparer(nominal, outputs)
        lines = [line] if len(group) == 1 else [line, self._line(line.lane, group)]
        wanted = {name: [COUNT, MEAN, SHAPE] for name in outputs}
        found, suspected = self._search(lines, comparer, wanted)
        # Events that swap places on a shared stream also swap their draws, which biases nothing.
        for coupling in COUPLINGS[1:] if line.lane == PATHWISE and self.recording.events else ():
            again = {
                name: wanted[name]
                for name in (*suspected, *found)
                if name not in self.discrete and found.get(name, (MEAN,))[0] == MEAN
            }
            if again and nominal.recording.draws:
                others = [replace(each, coupling=coupling, held_draws={}) for each in lines]
                still, still_suspected = self._search(others, comparer, again)
                for name in again.keys() - still_suspected:
                    if name not in still or still[name][0] == SHAPE:
                        suspected.discard(name)
                        found.pop(name, None)
                        found |= {name: still[name]} if name in still else {}

        reason = "replays differ by more than the derivatives explain"
        findings = dict.fromkeys(suspected, Finding(Fault.UNRESOLVED, reason))
        rounds = nominal.watcher and any(entry[0] == ROUNDING for entry in nominal.watcher.entries)
        for name, (feature, jump) in found.items():
            if feature != SHAPE or name not in suspected:
                findings[name] = _jump_finding(jump, comparer, name, feature, bool(rounds))
        return findings

    def _search(
        self, lines: list[Line], comparer: Comparer, wanted: dict[str, list[int]]
    ) -> tuple[dict[str, tuple[int, Jump]], set[str]]:
        grid = _REACH * (np.linspace(-1, 1, 4) if len(lines) > 1 else np.linspace(-1.6, 1.6, 6))
        found: dict[str, tuple[int, Jump]] = {}
        suspected: set[str] = set()
        for line in lines:
            open_features = {
                name: features if name not in found else [COUNT, MEAN]
                for name, features in wanted.items()
                if name not in found or found[name][0] == SHAPE
            }
            if open_features:
                more, doubtful = _within_domain(line, grid, comparer, open_features)
                found, suspected = found | more, suspected | doubtful
        return found, suspected


def _within_domain(
    line: Line, grid: np.ndarray, comparer: Comparer, wanted: dict[str, list[int]]
) -> tuple[dict[str, tuple[int, Jump]], set[str]]:
    *attempts, last = grid, grid + grid[-1], grid + grid[0], grid / 5, grid / 50
    for attempt in attempts:
        with contextlib.suppress(Exception):
            return search(line, attempt, comparer, wanted)
    return search(line, last, comparer, wanted)


def _is_rare_branch(seen: list[tuple[bool, float, float]]) -> bool:
    """A random comparison that nearly always goes one way, though it could go the other."""
    outcomes, margins, slopes = map(np.array, zip(*seen, strict=True))
    if (
        min(outcomes.sum(), (~outcomes).sum()) >= max(1, len(outcomes) // 50)
        or np.ptp(margins) == 0
    ):
        return False
    if np.ptp(slopes) == 0:  # a parameter against something random: `random() < p`
        return bool(np.abs(margins).min() < 2 * margins.std())
    return bool(np.abs(margins / slopes).min() < 0.4)


def _jump_finding(jump: Jump, comparer: Comparer, name: str, feature: int, rounds: bool) -> Finding:
    @functools.cache
    def parting() -> tuple[location.Entry | None, location.Entry | None]:
        with quietly():
            return location.parting(jump, comparer, name, feature)

    def locate() -> str:
        return location.describe_jump(jump, *parting())

    if rounds and (entry := parting()[0]) is not None and entry.kind == ROUNDING:
        reason = f"the derivative is lost by the rounding at {describe(entry.site)}"
        return Finding(Fault.LOST, reason, jump=jump, locate=locate)
    reason = {
        COUNT: "the number of observations jumps when a parameter moves",
        MEAN: "it jumps when a parameter moves",
        SHAPE: "observations jump when a parameter moves, though their sum does not",
    }[feature]
    return Finding(Fault.JUMPS, reason, feature == SHAPE, jump, locate)
