"""GLR on an ordinary model: g is its output, as a function of one draw's uniform.

The tags give the first derivatives exactly, and so v = -(dg/dθ) / (dg/du). Two replays a small
step apart give dv/du, and two more at the ends of the unit interval give the surface terms.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.phantoms import (
    EDGE,
    NEAR_EDGE,
    Phantoms,
    diverges,
    unbalanced,
    with_phantoms,
)
from desgrad._analysis.sample import Sample
from desgrad._analysis.unbiased import BlendedEvidence
from desgrad._errors import ModelError
from desgrad._estimators.by_draw.base import ByDraw
from desgrad._estimators.by_draw.one_draw import (
    NO_CANDIDATE,
    Section,
    Unsuitable,
    candidates,
    is_single,
    section,
)
from desgrad._estimators.by_draw.probe import Key
from desgrad._estimators.nominal import Nominal
from desgrad._process_state import quietly
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan
from desgrad._tags.rows import LIKELIHOOD, PATHWISE

_PILOT, _MOST_BLENDED, _STEP = 50, 2, 1e-4
_BY_SCORES = "g is the draws themselves, so the weight is their score"
_NOT_ONCE = "it is not observed exactly once in each replication"


class GeneralisedLikelihoodRatio(ByDraw):
    name, always_audits, needs_replications = "glr", True, True

    def estimate(self, evidence: Evidence, output: str, purpose: str) -> Evidence:
        recorded, findings = self.nominal.outputs[output], self.findings(PATHWISE, output)
        if not findings and is_single(self.nominal, output):
            try:
                alternatives, reason = _along_draws(self.nominal, output)
                evidence = self.explained(evidence, recorded.sample(PATHWISE), reason)
                return evidence.recast(BlendedEvidence, alternatives=alternatives, shifts=True)
            except Unsuitable as error:
                why = str(error)
        elif recorded.has_score(LIKELIHOOD).all() and not self.findings(LIKELIHOOD, output):
            return self.explained(evidence, recorded.sample(LIKELIHOOD), _BY_SCORES)
        else:
            why = findings[min(findings)].reason if findings else _NOT_ONCE
        raise ModelError(
            f"GLR does not apply to {output!r}: {why}. Observe the smooth quantity and ask for its "
            "probability(), or write g and phi for dg.GLR, or use method='auto'."
        )


def _along_draws(nominal: Nominal, output: str) -> tuple[list[Sample], str]:
    spreads, why = {}, NO_CANDIDATE
    with quietly():
        for key in candidates(nominal):
            try:
                weights = _weights(output, key, nominal.model, nominal.short_plan(_PILOT))
                spreads[key] = sum(np.abs(each[:, -1]).mean() for each in weights[::2])
            except Unsuitable as error:
                why = str(error)
    base, alternatives, used = nominal.outputs[output].sample(PATHWISE), [], []
    for key in sorted(spreads, key=lambda key: spreads[key])[:_MOST_BLENDED]:
        try:
            blocks = nominal.in_blocks(partial(_weights, output, key))
            alternatives.append(_signed(base, *map(np.concatenate, zip(*blocks, strict=True))))
            used.append(repr(key[0]))
        except Unsuitable as error:
            why = str(error)
    if not alternatives:
        raise Unsuitable(why)
    return alternatives, f"along a draw of {' and of '.join(used)}"


def _signed(base: Sample, interior: np.ndarray, *faces: np.ndarray) -> Sample:
    if unbalanced(interior + faces[1] + faces[3]):
        raise Unsuitable("its derivatives jump as the draw moves")
    if base.mass_slopes is not None:  # the scores of discrete draws
        interior[:, :-1] += base.mass_slopes
    sample = replace(base, parameters=base.parameters + 1, slopes=None, mass_slopes=interior)
    units = np.arange(len(base))
    return with_phantoms(sample, [Phantoms(units, *faces[:2]), Phantoms(units, *faces[2:])])


def _weights(output: str, key: Key, model: Model, plan: Plan) -> tuple[np.ndarray, ...]:
    """The interior weights, and then the outcomes and the weights on each of the two faces."""
    own, _ = section(model, plan, output, key)

    def at(uniforms: np.ndarray | float, count: int | None = None) -> tuple[Section, np.ndarray]:
        short = replace(plan, replications=plan.replications[:count])
        moved, _ = section(model, short, output, key, uniforms)
        if not (moved.steepness * own.steepness[:count] > 0).all():
            raise Unsuitable(
                "the Jacobian is singular: the output does not always move with a draw"
            )
        straight = np.allclose(moved.steepness, own.steepness[:count], rtol=1e-9, atol=0)
        if moved.branches != own.branches[:count] and not straight:
            raise Unsuitable("the output has a kink in each draw")
        lowered = np.column_stack([-moved.slopes, np.ones(len(moved.values))])
        return moved, lowered * (moved.densities / moved.steepness)[:, None]

    if np.isnan(own.x).any():
        raise Unsuitable("no draw is made in every replication")
    step = _STEP * np.minimum(own.uniforms, 1 - own.uniforms)
    (up, v_up), (down, v_down) = at(own.uniforms + step), at(own.uniforms - step)
    foreseen = own.steepness * (up.x - down.x)
    if not np.allclose(up.values - down.values, foreseen, 1e-3, 1e-12 * np.abs(own.values).max()):
        raise Unsuitable("a function such as math.exp drops the derivative in the draw")
    (low, v_low), (high, v_high) = at(EDGE), at(1 - EDGE)
    for v, near in (v_low, NEAR_EDGE), (v_high, 1 - NEAR_EDGE):
        if diverges(v[:_PILOT], at(near, _PILOT)[1]):
            raise Unsuitable("a surface term diverges")
    return (v_up - v_down) / (2 * step[:, None]), low.values, v_low, high.values, -v_high
