"""Weak derivatives: replay with one draw replaced by each side of its triple (Fu 2008, §2).

For each parameter one draw of the replication is picked, in proportion to its constant, so the
cost is two replays a parameter however many draws it feeds.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from desgrad._analysis.output import Output
from desgrad._experiments.study import Study
from desgrad._experiments.unbiased.common import (
    Nominal,
    haunted,
    require_replications,
    spare_uniforms,
)
from desgrad._experiments.unbiased.probe import Change, Probe
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan, Recording
from desgrad._tags.sweep import LIKELIHOOD
from desgrad._tags.tape import Node

_REASON = "two replays with one draw replaced"


@dataclass
class _Block:
    replays: list[tuple[Recording, dict[int, np.ndarray]]] = field(default_factory=list)
    without_triple: dict[str, str] = field(default_factory=dict)


def outputs(study: Study) -> Mapping[str, Output]:
    require_replications(study, "The weak derivative")
    nominal = Nominal(study)
    blocks, result = nominal.in_blocks(_replayed), {}
    for name, tags in nominal.tags.items():
        findings = nominal.findings(LIKELIHOOD, name) if study.check else {}
        objections = {parameter: found.reason for parameter, found in findings.items()}
        for block in blocks:
            objections |= block.without_triple
        # The likelihood lane holds the draws still, which leaves a parameter's direct effect.
        lengths = tags.steps.weight_slopes.get(LIKELIHOOD)
        direct = replace(nominal.sample(name, LIKELIHOOD), mass_slopes=lengths)
        phantoms = [nominal.phantoms(name, *each) for block in blocks for each in block.replays]
        evidence = haunted(nominal.evidence(name, direct, _REASON, objections), phantoms)
        result[name] = Output._from_evidence(name, evidence, evidence)
    return result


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
                block.without_triple[model.names[j]] = why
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
