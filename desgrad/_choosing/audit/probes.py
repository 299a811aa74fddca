"""A replay with the parameters well moved, beside the run itself, and the search for its jumps."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from desgrad._choosing.audit.directions import alternatives
from desgrad._choosing.audit.jumps import SPARE_CELLS, Gauges, Jump, proven
from desgrad._choosing.audit.paths import Part, Path
from desgrad._choosing.audit.replay import Line, ReplayFailed
from desgrad._choosing.audit.residuals import Residuals, Target
from desgrad._engines.monitor import progress
from desgrad._estimators.nominal import Nominal
from desgrad._process_state import quietly

SHARP = 10  # times what kinks could explain, which is worth replaying a long run to prove
_MOST_FAILED_SEARCHES = 2  # the outputs that are left are less suspect than these two
_TRIFLING = 1 / 200  # of the run; a search of so little can go to full depth
_CHEAP = 1 / 32  # of a long run; a search within its start costs little
_LARGE = 1 / 3  # of the largest suspect; the earliest that is so large is the one to replay
_SHARES_A_WORKER = 4


@dataclass
class Probe:
    line: Line
    part: Part
    ends: tuple[Path, Path]  # the run, and the replay at the end of the line
    gauges: Gauges
    run_work: float

    def residuals(self, is_typical: bool) -> dict[Target, Residuals]:
        low, high = self.ends
        return {
            target: gauge.residuals(
                low[target.output], high[target.output], 1, self.part, is_typical
            )
            for target, gauge in self.gauges.items()
        }

    def change_of_count(self, target: Target, found: Residuals) -> Jump | None:
        """A replication that gains or loses an observation needs no further proof."""
        if self.part.plan.steady or self.gauges[target].is_level:
            return None
        before, after = (np.diff(path[target.output].edges(self.part)) for path in self.ends)
        sizes = np.abs(found.cells) * (before != after) * (found.ratios > 1)
        at = int(np.argmax(sizes))
        if not sizes[at]:
            return None
        part = self.part.only(self.part.units[at : at + 1])
        return Jump(self.line, part, 0.0, 1.0, {target: sizes[at]}, frozenset([target.output]))

    def jumps(
        self, suspects: Mapping[Target, Residuals], weighty: Collection[Target]
    ) -> dict[Target, Jump]:
        """A late cell takes nearly a whole long run to replay, so it must be sharp or `weighty`."""
        jumps: dict[Target, Jump] = {}
        failures = 0
        for target in sorted(suspects, key=lambda target: -suspects[target].ratios.max()):
            if target in jumps or failures == _MOST_FAILED_SEARCHES:
                continue
            part = self._most_suspect(target, suspects[target], target in weighty)
            if jump := self._proven_in(part, target):
                jumps = dict.fromkeys(jump.sizes, jump) | jumps
            else:
                failures += 1
        return jumps

    def _proven_in(self, part: Part, target: Target) -> Jump | None:
        low, high = (path.within(part) for path in self.ends)
        suspect, is_cheap = Jump(self.line, part, 0.0, 1.0), part.work < _TRIFLING * self.run_work
        try:
            return proven(suspect, (low, high), target, self.gauges, is_cheap)
        except ReplayFailed:
            return None

    def _most_suspect(self, target: Target, found: Residuals, is_weighty: bool) -> Part:
        sizes = np.abs(found.cells)
        if not self.part.plan.steady:
            at = int(np.lexsort((sizes, found.ratios > 1))[-1])
            return self.part.only(self.part.units[at : at + 1])
        suspect = sizes * (found.ratios > (1 if is_weighty else SHARP))
        if suspect.any():
            at = int(np.argmax(suspect >= _LARGE * suspect.max()))
        else:
            early = slice(1 + int(_CHEAP * len(sizes) * self.gauges[target].weight / found.weight))
            at = int(np.lexsort((sizes[early], found.ratios[early] > 1))[-1])
        return self.part.start((at + SPARE_CELLS) / len(sizes))


def probed(nominal: Nominal, line: Line, part: Part, gauges: Gauges, is_long: bool) -> Probe:
    """Along this line, or the nearest along which the model runs."""
    *attempts, last = (
        replace(line, direction=x) for x in alternatives(line.direction, line.origin)
    )
    for attempt in attempts:
        with contextlib.suppress(ReplayFailed):
            return _along(nominal, attempt, part, gauges, is_long)
    return _along(nominal, last, part, gauges, is_long)


def _along(nominal: Nominal, line: Line, part: Part, gauges: Gauges, is_long: bool) -> Probe:
    workers, plan = nominal.study.workers, part.plan
    if is_long and not plan.steady and not workers.is_serial:
        pieces = list(_pieces(part, _SHARES_A_WORKER * workers.count))
        task = partial(_replayed, replace(line, transcripts=[]))
        moved = Path.join(workers.map(task, pieces, "auditing"))
    else:
        total = (plan.observations or plan.until) if plan.steady else len(plan.replications)
        with progress("auditing" if is_long else None, total) as show:
            moved = line.replay(1.0, part, show)
    outputs = {target.output: None for target in gauges}
    run = Path.of(nominal.recording, line.lane, line.direction, outputs).within(part)
    return Probe(line, part, (run, moved), gauges, nominal.recording.work)


def _pieces(part: Part, count: int) -> Iterator[Part]:
    size = math.ceil(len(part.units) / count)
    return (part.only(part.units[at : at + size]) for at in range(0, len(part.units), size))


@quietly()
def _replayed(line: Line, part: Part) -> Path:
    return replace(line, transcripts=[]).replay(1.0, part)
