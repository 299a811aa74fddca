"""Proof of a jump. Halving an interval shrinks a kink's residual, and leaves a jump's as it is."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from desgrad._choosing.audit.couplings import Coupling
from desgrad._choosing.audit.paths import Part, Path, Trace
from desgrad._choosing.audit.replay import Line, ReplayFailed
from desgrad._choosing.audit.residuals import ROUNDING, Gauge, Residuals, Target
from desgrad._engines.structure import DescribedModel

Gauges = Mapping[Target, Gauge]
_FEWEST_HALVINGS, _MOST_HALVINGS = 8, 30  # a ramp that is narrower than 1/256 counts as a jump
SPARE_CELLS = 3  # of a long run, to be replayed beyond a suspect so that its median is whole
_CLEAR = 10  # times what kinks could explain
_KEPT, _FADED = 0.8, 0.1  # of the residual: a jump keeps it in one halving, and a kink's fades
_GONE = 1e-3  # where replays cost little, a small jump is sought at the kink itself
_HALVED = 0.01  # a lost derivative's residual halves with the interval, to within this
_TIMES_HALVED = 3  # in a row, which a few equal jumps would hardly do
_NEARBY, _MOST_NEARBY = 4, 24  # places; entries also change places within an interval
_CELL = 16  # entries; the median of so many ignores those that only change places
_NARROW, _BY_KINKS = 1 / 200, 0.003  # of a step; and of the entries, across a wider interval
_AROUND = 2000  # widths of its interval; a parameter with less sway over a jump does not cross it


@dataclass(frozen=True)
class Jump:
    """Something jumps between `low` and `high` on a line, or changes with no derivative."""

    line: Line
    part: Part
    low: float
    high: float
    sizes: Mapping[Target, float] = field(default_factory=dict)  # of the totals that jump
    changes_count: frozenset[str] = frozenset()
    is_spread_out: bool = False  # evenly over the line, as by a lost tag or by many small stairs
    at_an_edge: frozenset[str] = frozenset()  # an entry comes or goes, and the others stay

    @property
    def width(self) -> float:
        return self.high - self.low

    def point(self, t: float) -> np.ndarray:
        return self.line.origin + t * self.line.direction

    def narrowed(self, width: float, target: Target, gauge: Gauge) -> Jump:
        jump, line = self, self.line
        ends = line.replay(self.low, self.part), line.replay(self.high, self.part)
        while jump.width > width:
            jump, ends, _ = _halved(jump, ends, target, gauge)
        return jump

    def is_moved_by(self, direction: np.ndarray, gauges: Gauges) -> Sequence[Target]:
        line = replace(self.line, origin=self.point(self.low + self.width / 2), direction=direction)
        reach = min(_AROUND * self.width, 1.0)
        return self._across(line, -reach, reach, gauges)

    def survives(self, coupling: Coupling, gauges: Gauges) -> Sequence[Target]:
        """The totals that still jump when each draw stays with its line or its process."""
        start = self.point(self.low)
        model = self.line.model.at(start)
        line = replace(self.line, model=model, origin=start, coupling=coupling, transcripts=[])
        with contextlib.suppress(ReplayFailed):
            if not line.recouples(self.part):
                return list(self.sizes)
        return self._across(line, 0.0, self.width, gauges)

    def _across(self, line: Line, low: float, high: float, gauges: Gauges) -> list[Target]:
        """Those of its totals that also jump between two points of another line."""
        try:
            ends = line.replay(low, self.part), line.replay(high, self.part)
        except ReplayFailed:  # outside the model's domain, so nothing clears it
            return list(self.sizes)
        own = {target: gauges[target] for target in self.sizes}
        return list(sizes_of_jumps(*ends, high - low, self.part, own, 1))


def sizes_of_jumps(
    low: Path, high: Path, width: float, part: Part, gauges: Gauges, clear: float = _CLEAR
) -> dict[Target, float]:
    """Across an interval so narrow that kinks explain little."""
    sizes = {}
    for target, gauge in gauges.items():
        found = gauge.residuals(low[target.output], high[target.output], width, part)
        if (jumped := found.ratios > clear).any():
            sizes[target] = float(np.abs(found.cells[jumped]).max())
    return sizes


def proven(
    suspect: Jump, ends: tuple[Path, Path], target: Target, gauges: Gauges, is_cheap: bool
) -> Jump | None:
    """A narrow interval that holds a jump, or None once the residual turns out to be a kink's."""
    first = size = 0.0
    times_halved, jump, wide = 0, suspect, suspect
    only_at_edges = {x.output for x in gauges if not (gauges[x].is_level or jump.part.plan.steady)}
    for halvings in range(1, _MOST_HALVINGS + 1):
        jump, ends, found = _halved(jump, ends, target, gauges[target])
        before, size, ratio = size, np.abs(found.cells).max(), found.ratios.max()
        first = first or size
        wide = jump if halvings <= 2 else wide
        if halvings > 1:
            only_at_edges = {
                x for x in only_at_edges if entries_match(ends[0][x], ends[1][x], jump.width)
            }
        if jump.part.plan.steady:  # what comes after the earliest suspect need not be replayed
            is_suspect = (found.ratios > 1) & (np.abs(found.cells) > size / 2)
            cells = np.argmax(is_suspect) + SPARE_CELLS if is_suspect.any() else len(is_suspect)
            jump = replace(jump, part=jump.part.start(cells / len(is_suspect)))
        if ratio < 1 and size <= (_GONE if is_cheap else _FADED) * first + ROUNDING:
            return None
        is_half = ratio > _CLEAR and abs(size - before / 2) < _HALVED * size
        times_halved = times_halved + 1 if is_half else 0
        is_lost = times_halved == _TIMES_HALVED
        if is_lost or (halvings >= _FEWEST_HALVINGS and ratio > _CLEAR and size > _KEPT * before):
            sizes = sizes_of_jumps(*ends, jump.width, jump.part, gauges)
            scale = suspect.width / jump.width if is_lost else 1.0
            counts = (name for name, _ in sizes if len(ends[0][name]) != len(ends[1][name]))
            means = {x for x, _ in sizes if len(ends[0][x]) == 1 and not is_lost}
            return replace(
                jump,
                sizes={each: scale * x for each, x in sizes.items()},
                changes_count=frozenset(() if jump.part.plan.steady else counts),
                is_spread_out=is_lost,
                at_an_edge=frozenset(only_at_edges | _means_at_an_edge(means, jump, wide)),
            )
    return None


def _means_at_an_edge(outputs: set[str], narrow: Jump, wide: Jump) -> set[str]:
    """A mean that the model works out itself is judged by its terms, where they can be seen."""
    for jump, match in ((narrow, entries_match), (wide, _totals_match)):
        if not (outputs and isinstance(jump.line.model.function, DescribedModel)):
            return set()
        low, high = (jump.line.in_terms(t, jump.part) for t in (jump.low, jump.high))
        outputs = {x for x in outputs if len(low[x]) > 1 and match(low[x], high[x], jump.width)}
    return outputs


def _totals_match(low: Trace, high: Trace, width: float) -> bool:
    """Entries that only change places disturb the running total briefly, and a jump for good."""
    if entries_match(low, high, width):
        return True
    reach = _NEARBY + abs(len(high) - len(low))
    places = np.arange(reach, min(len(low), len(high)) - reach)
    if (cells := len(places) // _CELL) < 2:
        return False
    theirs = places + np.arange(-reach, reach + 1)[:, None]  # entries may come or go at the start
    left = high.values[theirs] - low.values[places]
    left -= width * (high.slopes[theirs] + low.slopes[places]) / 2
    best = np.argmin(np.abs(left).mean(axis=1))
    bends = width * np.abs(high.slopes[theirs[best]] - low.slopes[places])
    running = np.cumsum(left[best])[: cells * _CELL].reshape(cells, -1)
    slack = np.convolve(bends[: cells * _CELL].reshape(cells, -1).sum(axis=1), [1, 1], "valid")
    slack += width * np.abs(low.slopes).mean()
    return bool((np.abs(np.diff(np.median(running, axis=1))) <= slack).all())


def entries_match(one: Trace, other: Trace, width: float) -> bool:
    """As at the end of a horizon: each entry of the shorter has its like nearby in the longer."""
    short, long = sorted((one, other), key=len)
    if not len(short) or (reach := _NEARBY + len(long) - len(short)) > _MOST_NEARBY:
        return True
    offsets = np.arange(-reach, reach + 1)
    nearby = np.clip(np.arange(len(short))[:, None] + offsets, 0, len(long) - 1)
    # Between two slopes there is a kink, which leaves at most half of their difference.
    ours, theirs = width * short.slopes[:, None], width * long.slopes[nearby]
    change = (long.values[nearby] - short.values[:, None]) * (1 if short is one else -1)
    gaps, slack = np.abs(change - (ours + theirs) / 2), np.abs(ours - theirs)
    slack += width * np.abs(short.slopes).mean() + ROUNDING * np.abs(short.values).max()
    is_alone = ~(gaps <= slack).any(axis=1)
    # Entries can come at one end as they go at the other, and two kinks can hide each other.
    edge = min(reach, len(short) // 8)
    return bool(
        is_alone[edge : len(short) - edge].sum() <= _BY_KINKS * len(short) * (width > _NARROW)
    )


def _halved(
    jump: Jump, ends: tuple[Path, Path], target: Target, gauge: Gauge
) -> tuple[Jump, tuple[Path, Path], Residuals]:
    """The half with the more suspect residual."""
    middle = jump.low + jump.width / 2
    path, name = jump.line.replay(middle, jump.part), target.output
    halves = [
        (half, (a, b), gauge.residuals(a[name], b[name], half.width, jump.part))
        for half, a, b in (
            (replace(jump, high=middle), ends[0], path),
            (replace(jump, low=middle), path, ends[1]),
        )
    ]
    return max(halves, key=lambda half: _suspicion(half[2]))


def _suspicion(found: Residuals) -> tuple[float, float]:
    sizes = np.abs(found.cells)
    return max((sizes - found.slack).max(), 0.0), sizes.max()
