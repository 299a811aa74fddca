"""How much doubt a probe leaves on the gradients: none, enough to widen them, or too much."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from desgrad._analysis.statistic import FOR_MEAN
from desgrad._choosing.audit.jumps import Jump, entries_match
from desgrad._choosing.audit.probes import SHARP, Probe
from desgrad._choosing.audit.residuals import ROUNDING, Residuals, Target

# What a residual leaves unexplained, in standard errors of the gradient that it may belong to.
NEGLIGIBLE = 0.3  # it would widen the interval by 4%
TOLERABLE = 3.5  # beyond it, another estimator gives a narrower interval than a widened one
_TOLERABLE_BIAS = 1.5  # the same for a plain bias, which another estimator would not have
# The same, in standard errors along the whole direction. Kinks alone seldom pass the first.
_USUAL_FOR_KINKS, _MOST_FOR_KINKS = 0.5, 1.5
_MOST_OF_A_SLOPE = 0.5  # jumps that may be more of it than this are not small, however noisy it is
_PLAIN = 4  # standard errors of the residual itself; chance passes it once in 15,000
# A residual in a small part of the run is a rough guide, so only some of it is believed.
_CREDIT, _CREDIT_OF_FEW, _FEW_REPLICATIONS = 2 / 3, 1 / 3, 10
_GOOD_ENOUGH = 0.1  # of a gradient; further runs would not pay for an error below it
_MOST_MATCHED = 8  # replications, entry by entry
_LEAST_SHARE = 0.1  # of a step; a gradient with no noise would leave none


@dataclass
class Doubt:
    """What the replays could not rule out in the gradients of one output."""

    amounts: np.ndarray  # by parameter, in the gauge's units, signed as the residual suggests
    jump: Jump | None = None
    is_fault: bool = False


Doubts = dict[Target, Doubt]  # a target that is absent is in no doubt


class _Excess:
    """An unexplained change in a mean, beside the noise of the gradients that it may belong to."""

    def __init__(self, probe: Probe, target: Target, change: float, is_plain: bool = False) -> None:
        moves, self._stderrs = probe.line.direction, probe.gauges[target].stderrs[1:]
        self.is_plain = is_plain  # it is a bias, and no mere noise
        # Any one parameter may be the cause of it all.
        self._per_move = np.divide(1, moves, np.zeros(len(moves)), where=moves != 0)
        self.amounts = change * self._per_move
        self.worst = float(_over(np.abs(self.amounts), self._stderrs).max())
        self.overall = float(_over(abs(change), _stderr_along(probe, target)))
        explained = np.linalg.norm(moves * probe.gauges[target].gradient)
        swamps = self.overall > _USUAL_FOR_KINKS and abs(change) > _MOST_OF_A_SLOPE * explained
        spoiled = _over(np.abs(self.amounts), _bearable(probe, target)).max()
        self.is_tolerable = spoiled <= (_TOLERABLE_BIAS if is_plain else TOLERABLE) and not (
            swamps and target.purpose == FOR_MEAN
        )
        self._output, is_joint = target.output, np.count_nonzero(moves) > 1
        self.may_cancel = is_joint and target.purpose == FOR_MEAN and self.worst > NEGLIGIBLE
        # The convex function bends even where the output does not.
        is_bias = is_plain and target.purpose == FOR_MEAN
        self.may_be_kinks = not is_bias and self.overall <= _MOST_FOR_KINKS

    def doubt(self, jump: Jump | None, hidden: float = 0.0) -> Doubt | None:
        """`hidden` is the change that one jump could make unseen among the kinks."""
        if jump is not None:
            # The biases of several parameters can cancel. The end of a horizon gives mostly noise.
            may_cancel = self.may_cancel and self._output not in jump.at_an_edge
            return Doubt(
                self.amounts, jump, jump.is_spread_out or may_cancel or not self.is_tolerable
            )
        if self.worst <= NEGLIGIBLE:
            return None
        if not self.may_be_kinks:
            return Doubt(self.amounts, None, not self.is_tolerable)
        # Kinks bias nothing, but their noise can hide what does. An interval that has no width
        # would need an exact replay as its proof.
        share = self.overall if self.overall > _USUAL_FOR_KINKS else 0.0
        in_proportion = np.sign(self.amounts) * share * np.nan_to_num(self._stderrs, posinf=0.0)
        return Doubt(np.where(self._stderrs == 0, np.abs(self._per_move) * hidden, in_proportion))


def near_doubts(
    probe: Probe, known: Mapping[Target, Jump], is_whole: bool, is_first: bool
) -> tuple[Doubts, float]:
    """From all of the residual of a near step. The number is the share of that step at which
    curvature could hide no more than the noise does."""
    residuals = probe.residuals(is_typical=True)
    excesses = {
        target: _excess(probe, target, found, is_whole)
        for target, found in residuals.items()
        if found.leaves_anything
    }
    jumps, suspects = dict(known), {}
    for target, excess in excesses.items():
        found, seen = residuals[target], known.get(target)
        # Among many kinks a jump need not stand out, which the first search is to test.
        may_hide = (is_first or not excess.may_be_kinks) and excess.worst > NEGLIGIBLE
        if is_first and target.purpose != FOR_MEAN:  # entries that swap leave the mean a kink
            may_hide = residuals[target._replace(purpose=FOR_MEAN)].noise > 0
        is_suspect = found.ratios.max() > 1 or may_hide
        if excess.may_cancel and not (seen and seen.width < 1):  # its kind must be known
            is_suspect |= bool(seen or probe.change_of_count(target, found))
        elif excess.is_tolerable and (seen := seen or probe.change_of_count(target, found)):
            jumps[target] = seen
            continue
        if is_suspect and not _accounts_for(seen, target, found):
            suspects[target] = found
    jumps |= probe.jumps(suspects, [x for x in suspects if _is_weighty(probe, x, suspects[x])])
    doubts = {}
    for target, excess in excesses.items():
        hidden = 2 * residuals[target].slack.mean() / probe.gauges[target].weight
        if doubt := excess.doubt(jumps.get(target), hidden):
            doubts[target] = doubt
    return doubts, _straight_share(probe, residuals) if is_whole else 1.0


def looks_jumpy(probe: Probe) -> list[str]:
    """The outputs that change in ways that kinks seldom do. It proves nothing."""

    def is_suspect(target: Target, found: Residuals) -> bool:
        if found.ratios.max() > 1 or _excess(probe, target, found, False).worst > _USUAL_FOR_KINKS:
            return True
        if probe.part.plan.steady or probe.gauges[target].is_level:
            return False
        parts = (probe.part.only([unit]) for unit in probe.part.units[:_MOST_MATCHED])
        low, high = (path[target.output] for path in probe.ends)
        return not all(entries_match(low.within(x), high.within(x), 1) for x in parts)

    residuals = probe.residuals(is_typical=True).items()
    return [x.output for x, found in residuals if found.leaves_anything and is_suspect(x, found)]


def far_doubts(probe: Probe) -> Doubts:
    """After a far step only a proven jump counts, once for each cell that may hold its like."""
    residuals = probe.residuals(is_typical=False)

    def excess(target: Target, size: float) -> _Excess:
        count = int((_suspect_cells(residuals[target]) > size / 2).sum()) or 1
        return _Excess(
            probe, target, size * math.sqrt(count**2 + count) / probe.gauges[target].weight
        )

    suspects = {
        target: found
        for target, found in residuals.items()
        if excess(target, _suspect_cells(found).max()).worst > NEGLIGIBLE
    }
    jumps = probe.jumps(suspects, suspects)
    return {
        x: doubt for x, jump in jumps.items() if (doubt := excess(x, jump.sizes[x]).doubt(jump))
    }


def _excess(probe: Probe, target: Target, found: Residuals, is_whole: bool) -> _Excess:
    """As if the whole run were as noisy as this part, and had any bias that is plain in it."""
    is_few = not probe.part.plan.steady and len(probe.part.units) < _FEW_REPLICATIONS
    credit = 1.0 if is_whole else _CREDIT_OF_FEW if is_few else _CREDIT
    weight = math.sqrt(found.weight * probe.gauges[target].weight)
    size = credit * math.hypot(found.total, found.noise) / weight
    is_plain = (is_whole or not is_few) and abs(found.total) > _PLAIN * found.noise
    if is_plain:
        size = max(size, (abs(found.total) - 2 * found.noise) / found.weight)
    return _Excess(probe, target, math.copysign(size, found.total), is_plain)


def _accounts_for(jump: Jump | None, target: Target, found: Residuals) -> bool:
    """Whether a jump that is pinned down already can stand for those of this residual."""
    largest = np.abs(found.cells[found.ratios > SHARP]).max(initial=0)
    return jump is not None and jump.width < 1 and largest < SHARP * jump.sizes[target]


def _suspect_cells(found: Residuals) -> np.ndarray:
    return np.abs(found.cells) * (found.ratios > 1)


def _is_weighty(probe: Probe, target: Target, found: Residuals) -> bool:
    change = float(np.linalg.norm(_suspect_cells(found))) / probe.gauges[target].weight
    return change > NEGLIGIBLE * _stderr_along(probe, target)


def _straight_share(probe: Probe, residuals: Mapping[Target, Residuals]) -> float:
    ratios = [
        _stderr_along(probe, target) * found.weight / found.curvature
        for target, found in residuals.items()
        if target.purpose == FOR_MEAN and found.curvature > ROUNDING * found.weight
    ]
    return float(np.clip(np.sqrt(min(ratios, default=1.0)), _LEAST_SHARE, 1.0))


def _bearable(probe: Probe, target: Target) -> np.ndarray:
    """The standard errors, raised for a gradient that is known far better than its fellows."""
    gauge, scales = probe.gauges[target], probe.line.model.scales
    own = gauge.stderrs[1:]
    usual = np.median((own * scales)[probe.line.direction != 0]) / scales
    return np.maximum(own, np.minimum(usual / 2, _GOOD_ENOUGH * np.abs(gauge.gradient)) * (own > 0))


def _stderr_along(probe: Probe, target: Target) -> float:
    moves, stderrs = probe.line.direction, probe.gauges[target].stderrs[1:]
    return float(np.linalg.norm(moves[moves != 0] * stderrs[moves != 0]))


def _over(size: float | np.ndarray, stderr: float | np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(np.divide(size, stderr), nan=0.0, posinf=np.inf)
