"""The probes that one group of parameters must pass, from the cheapest to the dearest."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.random import default_rng

from desgrad._analysis.statistic import FOR_MEAN
from desgrad._choosing.audit.couplings import Coupling, Transcript
from desgrad._choosing.audit.directions import (
    far_directions,
    near_directions,
    outward_direction,
    step_sizes,
    where_to_look,
    within_domain,
)
from desgrad._choosing.audit.doubts import Doubt, Doubts, far_doubts, looks_jumpy, near_doubts
from desgrad._choosing.audit.paths import Part
from desgrad._choosing.audit.probes import probed
from desgrad._choosing.audit.replay import Line
from desgrad._choosing.audit.residuals import Gauge, Target
from desgrad._estimators.nominal import Nominal
from desgrad._tags.rows import LIKELIHOOD

Group = Sequence[int]  # of parameters

# Shares of the run. With the whole of it once, they keep the audit under twice the run's cost.
_SCREEN, _SECOND_DIRECTION, _EXTREMES = 1 / 16, 1 / 3, 1 / 32
_GLANCE, _LEAST_GLANCED = 1 / 100, 4000  # a share of the run, and an amount of work
_FEWEST_SCREENED = 8  # replications
_MOST_SCREENED = 400_000  # events, draws and observations, which show any jump that is common
_SHORTER = 1 / 5  # of a step whose residual is large with no jump in it, since that is curvature
_MOST_SHORTENINGS = 2
_CURVED = 0.7  # if curvature calls for less than this much of the step, a shorter one is tried too


class Weighing:
    """For one lane."""

    def __init__(self, nominal: Nominal, lane: int) -> None:
        self.nominal, self.lane, self.whole = nominal, lane, Part.whole(nominal.recording)
        self.gauges = {
            Target(name, purpose): Gauge(recorded, purpose, lane)
            for name, recorded in nominal.outputs.items()
            for purpose in {FOR_MEAN: None} | dict.fromkeys(nominal.study.purposes)
            if purpose == FOR_MEAN or name not in nominal.recording.rates
        }
        self._transcripts: list[Transcript] = []
        self._screened: dict[tuple, tuple[Doubts, float]] = {}

    def line(self, direction: np.ndarray, coupling: Coupling = "stream") -> Line:
        model, records = self.nominal.model, self.nominal.recording.records.values()
        has_scores = any(self.lane in record.scores for record in records)
        return Line(
            model, self.lane, model.values, direction, has_scores, coupling, self._transcripts
        )

    def directions(self, group: Group) -> list[np.ndarray]:
        return near_directions(
            self._sizes, self.nominal.model.values, group, self._generator(group)
        )

    def screened(self, group: Group, outputs: Collection[str], coupling: Coupling) -> Doubts:
        """From the start of the run alone, which shows any jump that is common."""
        return self._screen(group, outputs, coupling)[0]

    def glanced(self, j: int, outputs: Collection[str], coupling: Coupling) -> list[str]:
        """The outputs whose means look as if they jump in one parameter, in a very short replay."""
        part = self.whole.start(max(_GLANCE, min(_LEAST_GLANCED / self.whole.work, _SCREEN)))
        gauges = {x: gauge for x, gauge in self._of(outputs).items() if x.purpose == FOR_MEAN}
        line = self.line(self.directions([j])[0] / 4, coupling)
        return looks_jumpy(probed(self.nominal, line, part, gauges, False))

    @property
    def has_a_short_screen(self) -> bool:
        """One that is too short to show a jump, even if most replications have some."""
        return not self.whole.plan.steady and _SCREEN * len(self.whole.units) < _FEWEST_SCREENED

    def weakest_first(self, group: Group) -> list[int]:
        return sorted(group, key=lambda j: -self._sizes[j] / self.nominal.model.scales[j])

    def by_score_alone(self, group: Group) -> list[int]:
        """The parameters for which IPA is LR, since they have a score and no derivative."""
        outputs = self.nominal.outputs.values() if self.lane != LIKELIHOOD else ()
        without_slopes = (j for j in group if np.isinf(self._sizes[j]))
        return [j for j in without_slopes if any(each.is_scored(self.lane, j) for each in outputs)]

    def weighed(self, group: Group, outputs: Collection[str], coupling: Coupling) -> Doubts:
        """An output leaves as soon as its mean is found at fault."""
        screened, shrink = self._screen(group, outputs, coupling)
        doubts, left = dict(screened), list(outputs)
        stages = self._stages(group, left, coupling, shrink, doubts)
        # After Ctrl-C nobody wants to wait for the whole run again, so the start must do.
        with (workers := self.nominal.study.workers).interruptible():
            while not workers.interruption:
                left[:] = [name for name in left if not is_at_fault(doubts, name)]
                if not left or (more := next(stages, None)) is None:
                    break
                for target, doubt in more.items():
                    doubts[target] = _both(doubts[target], doubt) if target in doubts else doubt
        return doubts

    def _screen(
        self, group: Group, outputs: Collection[str], coupling: Coupling
    ) -> tuple[Doubts, float]:
        key = tuple(group), frozenset(outputs), coupling
        if key not in self._screened:
            share = min(_SCREEN, _MOST_SCREENED / self.whole.work)
            self._screened[key] = self._near(
                self.directions(group)[1], coupling, share, outputs, {}
            )
        return self._screened[key]

    def _stages(
        self, group: Group, outputs: list[str], coupling: Coupling, shrink: float, so_far: Doubts
    ) -> Iterator[Doubts]:
        """The caller keeps `outputs` and `so_far` up to date between them."""
        values, (first, second) = self.nominal.model.values, self.directions(group)
        # Jumps may thin out along a step, so they are sized on its other side too.
        backwards = within_domain(values, group, -first[group])
        if has_jumps := _has_jumps(so_far):  # a third of the run may then spare the whole
            yield self._near(shrink * backwards, coupling, _SECOND_DIRECTION, outputs, so_far)[0]
        doubts, straight = self._near(shrink * first, coupling, 1, outputs, so_far)
        yield doubts
        if self.lane == LIKELIHOOD and not so_far and np.isinf(self._sizes[group]).all():
            return  # they act through draws alone: their steps were the largest, and did nothing
        is_due = not has_jumps and (_has_jumps(doubts) or len(group) > 1)
        if is_due or straight < _CURVED:
            second = shrink * straight * (backwards if _has_jumps(doubts) else second)
            yield self._near(second, coupling, _SECOND_DIRECTION, outputs, so_far)[0]
        if (outward := outward_direction(self._sizes, values, group)).any():
            doubts, _ = self._near(outward, coupling, _SCREEN, outputs, so_far)
            yield {target: each for target, each in doubts.items() if each.jump}
        yield from self._far(group, outputs, coupling)

    def _near(
        self,
        direction: np.ndarray,
        coupling: Coupling,
        share: float,
        outputs: Collection[str],
        so_far: Doubts,
    ) -> tuple[Doubts, float]:
        """With the share of the step that the next probe should take."""
        part, is_screen = self.whole.start(share), share <= _SCREEN
        known = {target: each.jump for target, each in so_far.items() if each.jump}
        with_jumps: Doubts = {}
        for shrink in _SHORTER ** np.arange(_MOST_SHORTENINGS + 1):
            line = self.line(shrink * direction, coupling)
            probe = probed(self.nominal, line, part, self._of(outputs), not is_screen)
            doubts, straight = near_doubts(probe, known, share == 1, is_screen)
            doubts |= with_jumps
            with_jumps = {target: each for target, each in doubts.items() if each.jump}
            faults = [each for each in doubts.values() if each.is_fault]
            if not faults or any(each.jump for each in faults):
                break
        return doubts, shrink * straight

    def _far(self, group: Group, outputs: list[str], coupling: Coupling) -> Iterator[Doubts]:
        nominal, is_long = self.nominal, self.whole.plan.steady
        if part := where_to_look([nominal.outputs[x] for x in outputs], self.whole, _EXTREMES):
            directions = far_directions(nominal.model.values, group, self._generator(group))
            for direction in directions[:2] if is_long else directions:
                line = self.line(direction, coupling)
                yield far_doubts(probed(nominal, line, part, self._of(outputs), is_long))

    def _of(self, outputs: Collection[str]) -> dict[Target, Gauge]:
        return {target: gauge for target, gauge in self.gauges.items() if target.output in outputs}

    def _generator(self, group: Group) -> np.random.Generator:
        return default_rng([self.whole.plan.seed, *group])

    @cached_property
    def _sizes(self) -> np.ndarray:
        return step_sizes(self.nominal.outputs.values(), self.lane, self.nominal.model.scales)


def _has_jumps(doubts: Doubts) -> bool:
    return any(each.jump for target, each in doubts.items() if target.purpose == FOR_MEAN)


def is_at_fault(doubts: Doubts, output: str) -> bool:
    return (target := Target(output, FOR_MEAN)) in doubts and doubts[target].is_fault


def _both(one: Doubt, other: Doubt) -> Doubt:
    """A jump that was proven stays proven."""
    amounts = np.where(np.abs(one.amounts) >= np.abs(other.amounts), one.amounts, other.amounts)
    first, second = (other, one) if other.is_fault and not one.is_fault else (one, other)
    return Doubt(amounts, first.jump or (None if first.is_fault else second.jump), first.is_fault)
