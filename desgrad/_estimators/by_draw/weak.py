"""Weak derivatives: replay with one draw replaced by each side of its triple (Fu 2008, §2).

For each parameter one draw of the replication is picked, in proportion to its constant, so the
cost is two replays a parameter however many draws it feeds.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from desgrad._analysis.evidence import Evidence
from desgrad._estimators.by_draw.base import ByDraw, Weighted, spare_uniforms
from desgrad._estimators.by_draw.probe import Change, Probe
from desgrad._estimators.nominal import Case
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan
from desgrad._tags.node import Node
from desgrad._tags.rows import LIKELIHOOD


@dataclass
class _Block:
    replays: list[Weighted] = field(default_factory=list)
    without_triple: dict[int, str] = field(default_factory=dict)


class WeakDerivative(ByDraw):
    name, needs_replications = "wd", True

    def objection(self, case: Case) -> str | None:
        finding, j = self.finding(LIKELIHOOD, case), case.parameter
        whys = [each.without_triple[j] for each in self._blocks if j in each.without_triple]
        if whys:
            return whys[-1]
        return None if finding is None else finding.reason

    def estimate(self, evidence: Evidence, output: str, purpose: str) -> Evidence:
        # The likelihood lane holds the draws still, which leaves a parameter's direct effect.
        recorded = self.nominal.outputs[output]
        lengths = recorded.steps.weight_slopes.get(LIKELIHOOD)
        direct = replace(recorded.sample(LIKELIHOOD), mass_slopes=lengths)
        evidence = self.explained(evidence, direct, "two replays with one draw replaced")
        return self.with_replays(evidence, output, (x for own in self._blocks for x in own.replays))

    @cached_property
    def _blocks(self) -> list[_Block]:
        return self.nominal.in_blocks(_replayed)


def _replayed(model: Model, plan: Plan) -> _Block:
    block, count = _Block(), len(model.names)

    def pick(probe: Probe) -> dict[int, tuple[Any, ...]]:
        spare = spare_uniforms(plan, probe.replication)
        fed = [
            (draw, position)
            for draw in probe.log
            for position, argument in enumerate(draw.arguments)
            if isinstance(argument, Node)
        ]
        slopes = probe.slopes([draw.arguments[position] for draw, position in fed], LIKELIHOOD)
        sides, uniform = [], spare()
        for row, (draw, position) in zip(slopes, fed, strict=True):
            triple = draw.family.triples.get(list(draw.family.arguments)[position])
            for j in np.flatnonzero(row).tolist() if triple is None else ():
                why = f"{draw.family.label(position)} has no weak derivative here"
                block.without_triple[j] = why
            constant, *pair = triple(uniform, draw.x, *draw.values) if triple else (0.0, 0.0, 0.0)
            row *= constant
            sides.append([Change(draw.key, x) for x in pair])
        picked, running = {}, np.cumsum(np.abs(slopes), axis=0)
        for j in np.flatnonzero(slopes.any(axis=0)).tolist():
            at = int(np.searchsorted(running[:, j], spare() * running[-1, j]))
            picked[j] = (running[-1, j] * np.sign(slopes[at, j]), *sides[at])
        return picked

    found = Probe(model, plan, [LIKELIHOOD], pick).found
    for j, unit in enumerate(np.eye(count)):
        own = {replication: picked[j] for replication, picked in found.items() if j in picked}
        for side, sign in ((1, 1), (2, -1)) if own else ():
            changes = {replication: each[side] for replication, each in own.items()}
            weights = {replication: sign * each[0] * unit for replication, each in own.items()}
            block.replays.append((Probe(model, plan, (), changes=changes).recording, weights))
    return block
