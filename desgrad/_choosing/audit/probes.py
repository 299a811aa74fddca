"""Replays with the parameters well moved, and how much doubt each leaves on the gradients."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from desgrad._analysis.statistic import FOR_MEAN
from desgrad._choosing.audit.directions import alternatives
from desgrad._choosing.audit.jumps import SPARE_CELLS, Gauges, Jump, proven
from desgrad._choosing.audit.paths import Part, Path
from desgrad._choosing.audit.replay import Line, ReplayFailed
from desgrad._choosing.audit.residuals import Residuals, Target
from desgrad._engines.monitor import progress
from desgrad._estimators.nominal import Nominal
from desgrad._process_state import quietly

# What a residual leaves unexplained, in standard errors of the gradient that it may belong to.
NEGLIGIBLE = 0.3  # it would widen the interval by 4%
TOLERABLE = 3.5  # beyond it, another estimator gives a narrower interval than a widened one
_TOLERABLE_BIAS = 1.5  # the same for a plain bias, which another estimator would not have
# The same, in standard errors along the whole direction. Kinks alone seldom pass the first.
_USUAL_FOR_KINKS, _MOST_FOR_KINKS = 0.5, 1.5
_SYSTEMATIC = 4  # standard errors of the residual itself; chance passes it once in 15,000
_MOST_FAILED_SEARCHES = 2  # the outputs that are left are less suspect than these two
_SHARP = 10  # times what kinks could explain, which is worth replaying a long run to prove
_TRIFLING = 1 / 200  # of the run; a search of so little can go to full depth
_CHEAP = 1 / 32  # of a long run; a search within its start costs little
_LEAST_SHARE, _ROUNDING = 0.1, 1e-9  # of a step, for a gradient with no noise; of the spread
_SHARES_A_WORKER = 4


@dataclass
class Doubt:
    """What the replays could not rule out in the gradients of one output."""

    amounts: np.ndarray  # by parameter, in the gauge's units, signed as the residual suggests
    jump: Jump | None = None
    is_fault: bool = False


@dataclass
class _Excess:
    """A residual beside the noise of the gradients that it may belong to."""

    found: Residuals
    amounts: np.ndarray  # as in `Doubt`
    worst: float  # in standard errors of one gradient, if that is the cause of it all
    overall: float  # in standard errors along the whole direction
    is_plain: bool  # it is a bias, and no mere noise

    @property
    def is_tolerable(self) -> bool:
        return self.worst <= (_TOLERABLE_BIAS if self.is_plain else TOLERABLE)

    @property
    def may_be_kinks(self) -> bool:
        return not self.is_plain and self.overall <= _MOST_FOR_KINKS


@dataclass
class Probe:
    """A replay of a part of the run at the end of a line, beside the run itself."""

    line: Line
    part: Part
    ends: tuple[Path, Path]
    gauges: Gauges
    run_work: float

    @staticmethod
    def made(nominal: Nominal, line: Line, part: Part, gauges: Gauges, is_long: bool) -> Probe:
        *attempts, last = alternatives(line.direction, line.origin)
        for direction in attempts:
            try:
                return _made(nominal, replace(line, direction=direction), part, gauges, is_long)
            except ReplayFailed:
                continue
        return _made(nominal, replace(line, direction=last), part, gauges, is_long)

    def doubts(
        self, known: Mapping[Target, Jump], credit: float, is_first: bool
    ) -> dict[Target, Doubt]:
        """From the whole residual of a near step. `credit` discounts that of a small part."""
        excesses = {
            target: self._excess(target, found, credit)
            for target, found in self._near.items()
            if found.weight and (found.total or found.noise)
        }
        jumps, worth_a_search = dict(known), {}
        for target, excess in excesses.items():
            found, seen = excess.found, known.get(target)
            # Among many kinks a jump need not stand out, which the first search is to test.
            may_hide = target.purpose == FOR_MEAN and (is_first or not excess.may_be_kinks)
            is_suspect = found.ratios.max() > 1 or (may_hide and excess.worst > NEGLIGIBLE)
            if excess.is_tolerable and (seen := seen or self._change_of_count(target, found)):
                jumps[target] = seen
            elif is_suspect and not _accounts_for(seen, target, found):
                worth_a_search[target] = found
        jumps |= self._search(worth_a_search, all_matter=False)
        doubts = {}
        for target, excess in excesses.items():
            if jump := jumps.get(target):
                doubts[target] = Doubt(
                    excess.amounts, jump, jump.is_lost_tag or not excess.is_tolerable
                )
            elif excess.worst > NEGLIGIBLE and excess.may_be_kinks:
                doubts[target] = Doubt(self._from_kinks(target, excess))
            elif excess.worst > NEGLIGIBLE:
                doubts[target] = Doubt(excess.amounts, None, not excess.is_tolerable)
        return doubts

    def _excess(self, target: Target, found: Residuals, credit: float) -> _Excess:
        """As if the whole run were as noisy as this part, and had any bias that is plain in it."""
        size = (
            credit
            * math.hypot(found.total, found.noise)
            / math.sqrt(found.weight * self.gauges[target].weight)
        )
        is_plain = credit > 1 / 2 and abs(found.total) > _SYSTEMATIC * found.noise
        if is_plain:
            size = max(size, (abs(found.total) - 2 * found.noise) / found.weight)
        amounts = self._shared_out(size, found.total)
        overall = float(_over(size, self._stderr_along(target)))
        return _Excess(found, amounts, self._worst(target, amounts), overall, is_plain)

    def far_doubts(self) -> dict[Target, Doubt]:
        """After a far step only a proven jump counts, once for each cell that may hold its like."""
        found = self._residuals(is_typical=False)

        def amounts(target: Target, size: float) -> np.ndarray:
            like = np.abs(found[target].cells) > size / 2
            count = int(np.count_nonzero(like & (found[target].ratios > 1))) or 1
            return self._shared_out(size * math.sqrt(count**2 + count) / self.gauges[target].weight)

        suspects = {
            target: x
            for target, x in found.items()
            if (largest := np.abs(x.cells[x.ratios > 1]).max(initial=0))
            and self._worst(target, amounts(target, largest)) > NEGLIGIBLE
        }
        doubts = {}
        for target, jump in self._search(suspects, True).items():
            own = amounts(target, jump.sizes[target])
            doubts[target] = Doubt(own, jump, self._worst(target, own) > TOLERABLE)
        return doubts

    def straight_share(self) -> float:
        """The share of this step at which curvature could hide no more than the noise does."""
        ratios = [
            _over(self._stderr_along(target) * found.weight, found.curvature)
            for target, found in self._near.items()
            if target.purpose == FOR_MEAN and found.curvature > _ROUNDING * found.weight
        ]
        return float(np.clip(np.sqrt(min(ratios, default=1.0)), _LEAST_SHARE, 1.0))

    @cached_property
    def _near(self) -> dict[Target, Residuals]:
        return self._residuals(is_typical=True)

    def _residuals(self, is_typical: bool) -> dict[Target, Residuals]:
        low, high = self.ends
        return {
            x: gauge.residuals(low[x.output], high[x.output], 1.0, self.part, is_typical)
            for x, gauge in self.gauges.items()
        }

    def _change_of_count(self, target: Target, found: Residuals) -> Jump | None:
        """A replication that gains or loses an observation needs no further proof."""
        low, high = (path[target.output] for path in self.ends)
        if self.part.plan.steady or self.gauges[target].is_level:
            return None
        before, after = (np.diff(x.edges(self.part)) for x in (low, high))
        at = int(np.argmax(sizes := np.abs(found.cells) * (before != after) * (found.ratios > 1)))
        part, name = self.part.only(self.part.units[at : at + 1]), frozenset([target.output])
        return Jump(self.line, part, 0.0, 1.0, {target: sizes[at]}, name) if sizes[at] else None

    def _shared_out(self, size: float, sign: float = 1.0) -> np.ndarray:
        """Any one parameter may be the cause of it all."""
        moves = self.line.direction
        return np.divide(math.copysign(size, sign), moves, np.zeros(len(moves)), where=moves != 0)

    def _worst(self, target: Target, amounts: np.ndarray) -> float:
        return float(_over(np.abs(amounts), self.gauges[target].stderrs[1:]).max())

    def _stderr_along(self, target: Target) -> float:
        moves = self.line.direction
        return float(np.linalg.norm((moves * self.gauges[target].stderrs[1:])[moves != 0]))

    def _from_kinks(self, target: Target, excess: _Excess) -> np.ndarray:
        """Kinks bias nothing, but their noise can hide what does. An interval that has no width
        would need an exact replay as its proof."""
        stderrs, amounts, overall = self.gauges[target].stderrs[1:], excess.amounts, excess.overall
        in_proportion = np.sign(amounts) * overall * np.nan_to_num(stderrs, posinf=0.0)
        return np.where(stderrs == 0, amounts, in_proportion * (overall > _USUAL_FOR_KINKS))

    def _search(self, found: dict[Target, Residuals], all_matter: bool) -> dict[Target, Jump]:
        jumps: dict[Target, Jump] = {}
        failures = 0
        for target in sorted(found, key=lambda target: -found[target].ratios.max()):
            if target in jumps or failures == _MOST_FAILED_SEARCHES:
                continue
            part = self._most_suspect(target, found[target], all_matter)
            low, high = (each.within(part) for each in self.ends)
            jump, is_cheap = None, part.work < _TRIFLING * self.run_work
            with contextlib.suppress(ReplayFailed):  # the model fails on the way
                jump = proven(
                    Jump(self.line, part, 0.0, 1.0), (low, high), target, self.gauges, is_cheap
                )
            failures += jump is None
            jumps = dict.fromkeys(jump.sizes if jump else (), jump) | jumps  # type: ignore[assignment]
        return jumps

    def _most_suspect(self, target: Target, found: Residuals, matters: bool) -> Part:
        sizes, gauge = np.abs(found.cells), self.gauges[target]
        suspect = sizes * (found.ratios > 1)
        if not self.part.plan.steady:
            at = int(np.argmax(suspect if suspect.any() else sizes))
            return self.part.only(self.part.units[at : at + 1])
        # A late cell takes nearly the whole run to replay, so there must be good reason.
        matters |= float(np.linalg.norm(suspect)) > NEGLIGIBLE * gauge.weight * self._stderr_along(
            target
        )
        if not (matters and suspect.any()):
            suspect = suspect * (found.ratios > _SHARP)
        if suspect.any():
            at = int(np.argmax(suspect >= suspect.max() / _SHARP**0.5))
        else:
            early = slice(1 + int(_CHEAP * len(sizes) * gauge.weight / found.weight))
            at = int(np.lexsort((sizes[early], found.ratios[early] > 1))[-1])
        return self.part.start((at + SPARE_CELLS) / len(sizes))


def _accounts_for(jump: Jump | None, target: Target, found: Residuals) -> bool:
    """Whether a jump that is pinned down already can stand for those of this residual."""
    largest = np.abs(found.cells[found.ratios > _SHARP]).max(initial=0)
    return jump is not None and jump.width < 1 and largest < _SHARP * jump.sizes[target]


def _over(size: float | np.ndarray, stderr: float | np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(np.divide(size, stderr), nan=0.0, posinf=np.inf)


def _made(nominal: Nominal, line: Line, part: Part, gauges: Gauges, is_long: bool) -> Probe:
    workers, plan = nominal.study.workers, part.plan
    if is_long and not plan.steady and not workers.is_serial:
        pieces = list(_pieces(part, _SHARES_A_WORKER * workers.count))
        task = partial(_replayed, replace(line, transcripts=[]))
        moved = Path.join(workers.map(task, pieces, "auditing"))
    else:
        total = (plan.observations or plan.until) if plan.steady else len(plan.replications)
        with progress("auditing" if is_long else None, total) as show:
            moved = line.replay(1.0, part, show)
    outputs: Sequence[str] = list({target.output: None for target in gauges})
    run = Path.of(nominal.recording, line.lane, line.direction, outputs).within(part)
    return Probe(line, part, (run, moved), gauges, nominal.recording.work)


def _pieces(part: Part, count: int) -> Iterator[Part]:
    size = math.ceil(len(part.units) / count)
    return (part.only(part.units[at : at + size]) for at in range(0, len(part.units), size))


@quietly()
def _replayed(line: Line, part: Part) -> Path:
    return replace(line, transcripts=[]).replay(1.0, part)
