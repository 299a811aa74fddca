"""Which parameters a fault belongs to."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from desgrad._analysis.statistic import FOR_MEAN
from desgrad._choosing.audit.couplings import OTHER_COUPLINGS, Coupling
from desgrad._choosing.audit.doubts import NEGLIGIBLE, TOLERABLE, Doubt, Doubts
from desgrad._choosing.audit.jumps import Jump
from desgrad._choosing.audit.paths import Part
from desgrad._choosing.audit.residuals import Target
from desgrad._choosing.audit.weighing import Group, Weighing, is_at_fault
from desgrad._tags.rows import PATHWISE

MOST_GROUPS = 48  # after so many, telling parameters apart costs more than it can save
_THRIFTY_GROUPS = 1  # where jumps are common
_MOST_IN_A_ROW = 4  # parameters at fault; the stronger ones will be so too
_EARLY = 1 / 8  # of a long run; draws that can swap do so sooner
_PINNED = 2**-14  # of a step, so that a weak parameter crosses it too; a long run cannot afford it
_FEW = 6  # parameters, which are quicker to try one by one than by halves
_JUMPS_UNSEEN = 2  # a replay that meets no jump may well have expected this many


@dataclass(frozen=True)
class Verdict:
    """On one gradient."""

    amount: float = 0.0
    jump: Jump | None = None
    is_fault: bool = False
    is_shared: bool = False  # with other parameters, which were not told apart
    is_common: bool = False  # this parameter moves so many jumps that one more means nothing

    def gravity(self) -> tuple[bool, bool, float]:
        return self.is_fault, self.jump is not None, abs(self.amount)


def parts_of(group: Group) -> list[list[int]]:
    return [x.tolist() for x in np.array_split(group, len(group) if len(group) <= _FEW else 2)]


@dataclass
class Blame:
    """All parameters move at once, and are told apart only if that finds a fault."""

    weighing: Weighing
    is_brief: bool = False  # the start of the run will do
    is_thrifty: bool = False  # where jumps are common, giving the lane up is cheaper than proof
    verdicts: dict[tuple[Target, int], Verdict] = field(default_factory=dict)
    groups_left: int = MOST_GROUPS

    def settle(self, group: Group, outputs: Collection[str], coupling: Coupling = "stream") -> None:
        self.groups_left -= 1
        weigh = self.weighing.screened if self.is_brief else self.weighing.weighed
        doubts = weigh(group, outputs, coupling)
        faults = {x: doubts[Target(x, FOR_MEAN)] for x in outputs if is_at_fault(doubts, x)}
        self._record(group, [name for name in outputs if name not in faults], doubts)
        if coupling == "stream":
            for other, names in self._swaps_of_draws(faults):
                self.settle(group, names, other)
        if len(group) == 1 or self.groups_left <= 0:
            self._record(group, faults, doubts)
        elif faults:
            if self.is_thrifty:
                known = _pinned(faults) if self.weighing.has_a_short_screen else {}
                self._sift(group, known | self._common(group, outputs, coupling, faults), coupling)
            if left := [j for own in self._by_open_outputs(group, faults).values() for j in own]:
                self._cast_doubt(sorted(left), faults)
            self._separate(group, faults, coupling)

    def _by_open_outputs(self, group: Group, outputs: Collection[str]) -> dict[tuple, list[int]]:
        """Parameters, by the outputs that have not been found at fault in them, if any."""
        found = defaultdict(list)
        for j in group:
            verdicts = {x: self.verdicts.get((Target(x, FOR_MEAN), j), Verdict()) for x in outputs}
            found[tuple(name for name in outputs if not verdicts[name].is_fault)].append(j)
        found.pop((), None)
        return found

    def _common(
        self, group: Group, outputs: Collection[str], coupling: Coupling, among: Collection[str]
    ) -> dict[str, Jump]:
        """The jumps that the start of the run proves, and that are not negligible."""
        screened, gauges = self.weighing.screened(group, outputs, coupling), self.weighing.gauges
        weighty = {
            target.output: doubt
            for target, doubt in screened.items()
            if target.purpose == FOR_MEAN and target.output in among
            if (np.abs(doubt.amounts) > NEGLIGIBLE * gauges[target].stderrs[1:]).any()
        }
        return _pinned(weighty)

    def _sift(self, group: Group, jumps: Mapping[str, Jump], coupling: Coupling) -> None:
        """Fault each parameter that a very short replay does not clear, with no proof of its own.
        The rest are then tested once, together."""
        if not jumps:
            return
        self.groups_left = min(self.groups_left, _THRIFTY_GROUPS)
        by_score_alone, in_a_row = self.weighing.by_score_alone(group), 0
        for j in self.weighing.weakest_first([j for j in group if j not in by_score_alone]):
            is_given_up = in_a_row >= _MOST_IN_A_ROW
            suspect = list(jumps) if is_given_up else self.weighing.glanced(j, jumps, coupling)
            in_a_row = in_a_row + 1 if len(suspect) == len(jumps) else 0
            self._give_up([j], {name: jumps[name] for name in suspect}, is_given_up, True)
        for names, own in self._by_open_outputs(group, jumps).items():
            # LR is the same estimator for those that act by a score alone, and its audit is due.
            if set(own) <= set(by_score_alone):
                self._give_up(own, {name: jumps[name] for name in names}, is_shared=True)
            else:
                self._give_up(own, self._common(own, names, coupling, names), len(own) > 1)

    def _give_up(
        self, group: Group, jumps: Mapping[str, Jump], is_shared: bool, is_common: bool = False
    ) -> None:
        for j, name in itertools.product(group, jumps):
            verdict = Verdict(0.0, jumps[name], True, is_shared, is_common)
            self._add(Target(name, FOR_MEAN), j, verdict)

    def _record(self, group: Group, outputs: Collection[str], doubts: Doubts) -> None:
        for target, doubt in doubts.items():
            for j in group if target.output in outputs else ():
                verdict = Verdict(doubt.amounts[j], doubt.jump, doubt.is_fault, len(group) > 1)
                self._add(target, j, verdict)

    def _add(self, target: Target, j: int, verdict: Verdict) -> None:
        """The graver verdict stands."""
        earlier = self.verdicts.get((target, j), verdict)
        self.verdicts[target, j] = max(earlier, verdict, key=Verdict.gravity)

    def _swaps_of_draws(self, faults: dict[str, Doubt]) -> Iterator[tuple[Coupling, list[str]]]:
        """Takes out of `faults` those whose jump vanishes when draws stay with whoever made them.

        Two events that change order on a shared stream also swap their draws, which biases nothing.
        """
        recording = self.weighing.nominal.recording
        if self.weighing.lane != PATHWISE or not (recording.events and recording.draws):
            return
        for coupling in OTHER_COUPLINGS:
            cleared = []
            for jump, names in _by_jump(faults):
                if not jump.is_spread_out and _is_common(jump, self.weighing.whole):
                    still = jump.survives(coupling, self.weighing.gauges)
                    cleared += [name for name in names if Target(name, FOR_MEAN) not in still]
            for name in cleared:
                del faults[name]
            if cleared:
                yield coupling, cleared

    def _cast_doubt(self, group: Group, faults: Mapping[str, Doubt]) -> None:
        """A parameter that moves a proven jump is not cleared by a replay that meets none."""
        gauges = self.weighing.gauges
        steps = np.abs(sum(self.weighing.directions([j])[0] for j in group))
        for jump, names in _by_jump(faults):
            amounts, ratios = {}, {}
            for target in (Target(name, FOR_MEAN) for name in names):
                unseen = _JUMPS_UNSEEN * jump.sizes[target] / gauges[target].weight
                with np.errstate(divide="ignore"):
                    amounts[target] = unseen / steps
                    ratios[target] = amounts[target] / gauges[target].stderrs[1:]
            exposed = [j for j in group if any(each[j] > NEGLIGIBLE for each in ratios.values())]
            if exposed and not (jump.part.plan.steady or jump.is_spread_out):
                jump = jump.narrowed(_PINNED, target, gauges[target])
            for j, moved in self._movers(jump, exposed):
                for x in amounts.keys() & moved:
                    self._add(x, j, Verdict(amounts[x][j], jump, ratios[x][j] > TOLERABLE))

    def _movers(self, jump: Jump, group: Group) -> Iterator[tuple[int, Collection[Target]]]:
        for part in parts_of(group) if group else ():
            direction = np.zeros(len(jump.line.direction))
            direction[part] = jump.line.direction[part]
            if moved := jump.is_moved_by(direction, self.weighing.gauges):
                yield from [(part[0], moved)] if len(part) == 1 else self._movers(jump, part)

    def _separate(self, group: Group, outputs: Collection[str], coupling: Coupling) -> None:
        for names, own in self._by_open_outputs(group, outputs).items():
            for part in self._sorted(own, names, coupling) if own == group else [own]:
                self.settle(part, names, coupling)

    def _sorted(
        self, group: Group, outputs: Collection[str], coupling: Coupling
    ) -> list[list[int]]:
        """Those that the start of the run shows nothing against can share one replay of it all."""
        clear: list[int] = []
        suspect: list[list[int]] = []
        parts = parts_of(group)
        while parts:
            part = parts.pop(0)
            doubts = self.weighing.screened(part, outputs, coupling)
            if not any(x.jump or x.is_fault for t, x in doubts.items() if t.purpose == FOR_MEAN):
                clear += part
            elif len(part) == 1 or self.groups_left <= len(parts) + len(suspect):
                suspect.append(part)
            else:
                parts += parts_of(part)
        if not suspect:
            return parts_of(group)
        return [*suspect, sorted(clear)] if clear else suspect


def _pinned(doubts: Mapping[str, Doubt]) -> dict[str, Jump]:
    """Their jumps, apart from any that look like a lost tag, whose line is worth finding."""
    return {name: x.jump for name, x in doubts.items() if x.jump and not x.jump.is_spread_out}


def _is_common(jump: Jump, whole: Part) -> bool:
    """As far as is known: in a long run it came early."""
    return not whole.plan.steady or jump.part.work <= whole.start(_EARLY).work


def _by_jump(faults: Mapping[str, Doubt]) -> list[tuple[Jump, list[str]]]:
    jumps = {id(each.jump): each.jump for each in faults.values() if each.jump}
    return [(x, [name for name in faults if faults[name].jump is x]) for x in jumps.values()]
