"""Smoothing the jump at a comparison, such as the reorder point of an inventory (Fu 2008, §2.3).

Given all else, a comparison turns when a recent draw passes a threshold. The jump term is the
density there, times the speed of the threshold, times the difference between replays on its two
sides. One comparison of each replication is picked, so the cost does not grow with their number.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from desgrad._estimators.by_draw.base import Weighted, spare_uniforms
from desgrad._estimators.by_draw.probe import Change, Draw, Place, Probe
from desgrad._estimators.entries import Steps
from desgrad._estimators.nominal import Nominal
from desgrad._process_state import quietly
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan
from desgrad._tags.rows import PATHWISE

_LOOK_BACK = 4  # draws
_PILOT, _PILOT_STEP = 400, 0.02  # some replications then cross a jump, and most turn nothing else


class _Picked(NamedTuple):
    site: Place
    occurrence: int
    gap: float
    draws: list[Draw]  # the latest first
    among: int


@dataclass
class Jumps:
    replays: list[Weighted] = field(default_factory=list)
    unresolved: set[Place] = field(default_factory=set)
    outcomes: dict[Place, set[bool]] = field(default_factory=lambda: defaultdict(set))
    movers: dict[Place, set[int]] = field(default_factory=lambda: defaultdict(set))


def jumps_in(model: Model, plan: Plan) -> Jumps:
    jumps = Jumps()

    def pick(probe: Probe) -> _Picked | None:
        written = [each for each in probe.comparisons if each.is_written]
        slopes = probe.slopes([each.gap for each in written], PATHWISE)
        moving = [each for each, row in zip(written, slopes, strict=True) if row.any()]
        for each, row in zip(written, slopes, strict=True):
            jumps.outcomes[each.site].add(each.gap.real > 0)
            jumps.movers[each.site].update(np.flatnonzero(row).tolist())
        if not moving:
            return None
        chosen = moving[int(spare_uniforms(plan, probe.replication)() * len(moving))]
        recent = [draw for draw in probe.log[: chosen.draws_before] if not draw.family.discrete]
        draws = recent[::-1][:_LOOK_BACK]
        return _Picked(chosen.site, chosen.occurrence, chosen.gap.real, draws, len(moving))

    picked = {k: each for k, each in Probe(model, plan, [PATHWISE], pick).found.items() if each}

    def same_again(probe: Probe) -> tuple[float, np.ndarray] | None:
        for each in probe.comparisons:
            if each[:2] == picked[probe.replication][:2]:
                return each.gap.real, probe.slopes([each.gap], PATHWISE)[0]
        return None

    def replay(changes: dict[int, Change]) -> Probe:
        return Probe(model, plan, [PATHWISE], same_again, changes)

    lines: dict[int, tuple[Draw, float]] = {}
    waiting = set(picked)
    for lag in range(_LOOK_BACK):
        draws = {k: picked[k].draws[lag] for k in waiting if lag < len(picked[k].draws)}
        moved = {k: d.family.quantile((d.uniform + 0.5) % 1, *d.values) for k, d in draws.items()}
        for k, found in replay({k: Change(draws[k].key, moved[k]) for k in draws}).found.items():
            if found is None:
                jumps.unresolved.add(picked[k].site)
            elif found[0] != picked[k].gap:
                lines[k] = draws[k], (found[0] - picked[k].gap) / (moved[k] - draws[k].x)
        waiting -= lines.keys()
    jumps.unresolved |= {picked[k].site for k in waiting}

    turns = {k: draw.x - picked[k].gap / rise for k, (draw, rise) in lines.items()}
    densities = {k: draw.family.pdf(turns[k], *draw.values) for k, (draw, _) in lines.items()}
    for side in 1, -1:
        changes = {}
        for k, (draw, rise) in lines.items():
            x = turns[k] + side * np.sign(rise) * 1e-8 * (abs(turns[k]) + abs(turns[k] - draw.x))
            if densities[k] > 0 and draw.family.pdf(x, *draw.values) > 0:
                changes[k] = Change(draw.key, float(x))
        probe, weights = replay(changes), {}
        for k, found in probe.found.items():
            draw, rise = lines[k]
            size = abs(picked[k].gap) + abs(rise * turns[k])
            if found is None or not 0 < side * found[0] <= 1e-6 * size:
                jumps.unresolved.add(picked[k].site)
            else:
                weights[k] = side * picked[k].among * densities[k] / abs(rise) * found[1]
        jumps.replays.append((probe.recording, weights))
    return jumps


def objections(
    nominal: Nominal, blocks: Sequence[Jumps], output: str, suspects: Sequence[int]
) -> dict[int, str]:
    """By parameter, why the jump terms are not all that IPA misses."""
    found = {}
    for site in sorted(set().union(*(block.unresolved for block in blocks))):
        if len(set().union(*(block.outcomes[site] for block in blocks))) > 1:
            for j in set().union(*(block.movers[site] for block in blocks)):
                found[j] = (
                    f"the comparison at {site[0]}:{site[1]} is not always made, or is not linear "
                    f"in one of the last {_LOOK_BACK} draws"
                )
    for j in suspects:
        if j not in found and _jumps_elsewhere(nominal, output, j):
            found[j] = "the output also jumps where no written comparison turns"
    return found


def _jumps_elsewhere(nominal: Nominal, output: str, j: int) -> bool:
    """Whether replications whose comparisons all go the same way still jump, over a small step."""

    def branches(probe: Probe) -> Any:
        turns = [(each.site, each.gap.real > 0) for each in probe.comparisons if each.is_written]
        return turns, [draw.x for draw in probe.log if draw.family.discrete]

    plan, step = nominal.short_plan(_PILOT), _PILOT_STEP * nominal.model.scales[j]
    ends = []
    for change in 0.0, step:
        moved = nominal.model.with_value(j, nominal.model.values[j] + change)
        with quietly():
            probe = Probe(moved, plan, [PATHWISE], branches)
        if output not in probe.recording.records:
            return True
        steps = Steps.of(probe.recording.record(output), steady=False)
        weights = np.ones(len(steps.values)) if steps.weights is None else steps.weights
        slopes, lengths = (
            np.abs(tags[PATHWISE][:, j]) if PATHWISE in tags else 0.0
            for tags in (steps.slopes, steps.weight_slopes)
        )
        totals = weights, weights * steps.values
        terms = *totals, 0 * weights + lengths, weights * slopes + lengths * np.abs(steps.values)
        units, count = steps.units - plan.replications.start, len(plan.replications)
        ends.append((probe.found.values(), np.array([np.bincount(units, t, count) for t in terms])))
    (before, low), (after, high) = ends
    alike = np.array([a == b for a, b in zip(before, after, strict=True)])
    allowed = 2 * step * (low[2:] + high[2:]) + 1e-9 * np.abs(low[:2])
    return bool((np.abs(high[:2] - low[:2]) > allowed)[:, alike].any())
