"""The step of a finite difference, taken from how each output responds to the parameter."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from desgrad._analysis.difference import OUTER
from desgrad._analysis.kernel import Support
from desgrad._analysis.linear import average
from desgrad._analysis.statistic import MEAN
from desgrad._analysis.stencils import Fit, Measure, Replay, Stencil
from desgrad._errors import WorkerDied, allowing_failure

PILOT_SHARE = 1 / 20  # of the run, for choosing a step
START_SHARE = 1 / 8  # of the run, for its outer replays; they then give the bias to half an error
_FIRST_STEP, _LARGEST_STEP = 0.08, 0.2  # of the parameter; the outer runs keep it recognisable
# Each scale is this much finer than the last. It is no whole number, so that a timetable which
# fits into one step does not fit into the next.
_FINER, _MOST_SCALES = 4.3, 8
_ROUGH = 0.1  # of the steepest slope; a curve with more bias than this has features within the step
_CERTAIN, _LIKELY = 4, 2  # standard errors, to leave a scale and to measure a bias
_MOST_BIAS = 1.5  # standard errors; the interval carries this much, and more is worth another run
_NEGLIGIBLE_BIAS = 1e-4  # of the slope, for an output with no noise to compare it with
_MOST_REFINEMENTS = 2  # of a step that is merely too wide for its curvature
_CLEAR_SLOPE = 5  # standard errors; only then does a pilot show the scale of a parameter at zero
_FAR = 4  # a step this many times larger or smaller is beyond what the pilot saw
_LEAST_NOISE = 0.004  # of the slope, or one noiseless output would leave the others a tiny step
_MOST_ELASTICITY = 5  # a greater one comes from an offset more often than from congestion
_SMOOTH_STEP = 0.1  # of the parameter, where a wider one would be no quieter
FEWEST_UNITS = 5  # in a pilot, for its variance to mean anything
_QUIETER = 1.15  # times, at the outer step; jumps alone make it 1.6 or more
_SHARED_WITHIN = 8  # outputs whose steps differ by less than this share their runs
FEW_EVENTS, _WIDER = 12, 3  # a difference that rests on fewer is tried at so many times the step
_MANY_EVENTS = 200  # they give a slope to about a tenth
_STRAIGHT = 0.2  # of the slope; a step beyond the parameter's own size may bend no more than this
_UNITS_AN_EVENT, _UNITS_A_CHANGE = 50, 10  # or the events are few only because the replications are
_FINEST_RIPPLE = 0.005  # of the parameter; finer teeth fall out of step between replications
_FINEST_IN_A_TOTAL = 0.04  # its spread is small, and the teeth of its many terms are out of step
_TAKEN_BACK = 2  # times the slope; paths that drift so much faster are saw-toothed


class CannotMove(Exception):
    """The model fails on both sides of a parameter's value."""


@dataclass
class Sizing:
    """The fit that an output ends with, and one at another scale that gives another slope."""

    fit: Fit
    other: Fit | None = None
    is_in_doubt: bool = False  # its runs do not lie on a smooth curve
    needs_a_warning: bool = False


@dataclass
class StepSearch:
    """By output, `drifts` are pathwise derivatives, and `shifts` what one jump does to the mean."""

    value: float
    pilot: Replay  # it should remember its runs
    outputs: Collection[str]
    times_longer: float  # the run than the pilot
    is_tie: bool | None = False  # None has the pilot look for a jump at the value itself
    drifts: Mapping[str, Measure] = field(default_factory=dict)
    shifts: Mapping[str, float] = field(default_factory=dict)
    totals: Collection[str] = ()  # outputs that each sum up a long replication

    def __post_init__(self) -> None:
        self._coarse: dict[str, Fit] = {}  # the widest fit that was given up as rough
        self._stairs: dict[str, Fit] = {}  # a flat fit within one stair of a fine staircase
        self._tried: dict[str, Fit] = {}  # the pilot's first
        self._finer: dict[str, Fit] = {}  # the pilot's, where the first was rough
        self._refinements: Counter[str] = Counter()
        self._calm = np.inf

    def forecast(self) -> dict[str, Measure]:
        """The pilot's slopes, with about the errors that the whole run would have at its steps."""
        usual, by_output = self._stencils
        found = {}
        for name, fit in (self._tried | self._finer).items():
            ratio = abs(by_output.get(name, usual).step / fit.stencil.step)
            if fit.stencil.central and ratio**2 > OUTER:
                slope, ratio = fit.wide_slope, ratio / OUTER
            else:
                slope = fit.slope
            found[name] = Measure(slope.value, slope.errors / np.sqrt(ratio * self.times_longer))
        return found

    def sizings(self, replay: Replay, start: Replay | None = None) -> dict[str, Sizing]:
        """`start` replays only the start of the run."""
        self._replay, self._start = replay, start
        usual, by_output = self._stencils
        left = sorted(self.outputs, key=lambda name: -abs(by_output.get(name, usual).step))
        found: dict[str, Sizing] = {}
        while left:
            widest = abs(by_output.get(left[0], usual).step)
            own = {name: by_output.get(name, usual) for name in left}
            names = [name for name in left if abs(own[name].step) * _SHARED_WITHIN > widest]
            found |= self._in_the_run(own[names[-1]], names)
            left = left[len(names) :]
        return found

    @cached_property
    def _stencils(self) -> tuple[Stencil, dict[str, Stencil]]:
        """The stencil for most outputs, and those of any that have finer features."""
        candidates = (
            replace(each, is_tie=self.is_tie is not False) for each in _candidates(self.value)
        )
        stencil, fits = _first_that_runs(candidates, self.pilot)
        self._calm = _calm_step(fits.values())
        fits = {name: fit for name, fit in fits.items() if name in self.outputs}
        if self.is_tie is None and not any(fit.steps_at_the_value for fit in fits.values()):
            stencil = replace(stencil, is_tie=False)
            fits = {name: replace(fit, stencil=stencil) for name, fit in fits.items()}
        if stencil.central and not stencil.is_tie and (side := _only_live_side(fits.values())):
            one_sided = Stencil(self.value, side * stencil.step, False)
            stencil, fits = _first_that_runs([one_sided], self.pilot, fits)
        self._tried, self._finer = fits, (finer := self._smooth_scales(fits))
        usual = self._balanced(stencil, {x: fit for x, fit in fits.items() if x not in finer})
        return usual, dict.fromkeys(self._stairs, stencil) | {
            name: fit.stencil.scaled(np.clip(self._best_factor(fit), 1 / _FAR, 1.0))
            for name, fit in finer.items()
        }

    def _smooth_scales(self, first: dict[str, Fit]) -> dict[str, Fit]:
        """For outputs that are rough at the first step, the widest that agrees with a finer one."""
        fits = first
        finer: dict[str, Fit] = {}
        for _ in range(_MOST_SCALES):
            if not fits:
                break
            stencil = next(iter(fits.values())).stencil.scaled(1 / _FINER)
            below = _unless_it_fails(stencil.slopes, self.pilot, fits)
            rough = [x for x, fit in below.items() if _is_rough(fits[x], first[x], fit)]
            finer |= (fits := _unless_it_fails(stencil.run, self.pilot, rough))
        self._stairs |= {x: finer.pop(x) for x in list(finer) if _is_a_stair(finer[x], first[x])}
        self._coarse |= {name: first[name] for name in finer}
        return finer

    def _balanced(self, stencil: Stencil, fits: dict[str, Fit]) -> Stencil:
        """The step that balances bias and variance in the whole run."""
        value, largest = self.value, _largest_step(self.value)
        for _ in range(4):
            factor = min(map(self._best_factor, fits.values()), default=1.0)
            wanted = stencil.scaled(min(max(factor, 0.05), 8, largest / abs(stencil.step)))
            # Zero gives no hint of scale, so look again from the new step.
            if value or wanted.step == stencil.step or 1 / _FAR < factor <= 1:
                return wanted
            if not (fits := _unless_it_fails(wanted.run, self.pilot, fits)):
                break
            stencil = wanted
            if factor < _FAR:
                break
        return stencil

    def _best_factor(self, fit: Fit) -> float:
        """Minimise variance / factor + bias², for a mean and a probability."""
        stencil, middle, wanted = fit.stencil, fit.starts[0].quantile(0.5), [fit]
        if Support(fit.starts[0]).atom_at(middle) is None:
            wanted.append(replace(fit, statistic=lambda x: average(x, (x.values <= middle) * 1.0)))
        order = 2 if stencil.central else 1
        factors = [np.inf]
        for each in wanted:
            slope, stderr = abs(each.wide_slope.value), each.wide_slope.stderr
            noise = max(stderr / np.sqrt(self.times_longer), _LEAST_NOISE * slope)
            bias = max(each.check.beyond(_LIKELY) - abs(each.tie.value), 0.0)
            if stencil.value:
                bias = max(bias, _likely_bias(each, order))
            elif slope > _CLEAR_SLOPE * stderr:
                bias = max(bias, stderr / np.sqrt(self.times_longer))
            if bias > 1e-9 * slope:
                factor = ((noise / bias) ** 2 / (2 * order)) ** (1 / (2 * order + 1))
                if stencil.central and stencil.value and not stencil.is_tie:  # it is corrected
                    factor = max(factor, (noise * slope / 2) ** (1 / 4) / np.sqrt(OUTER * bias))
                factors.append(factor)
        if stencil.value and stencil.central:
            factors.append(_widest_worthwhile(fit) / _FIRST_STEP)
        return min(factors)

    def _in_the_run(self, stencil: Stencil, names: Collection[str]) -> dict[str, Sizing]:
        """The whole run shows features and curvature that the pilot could not."""
        stencil = self._tried_on_the_start(stencil, names)
        attempts = [stencil.scaled(4.0**-k) for k in range(3)]
        stencil, first = _first_that_runs(attempts, self._replay, names, self._start)
        found, fits = dict(first), first
        for tries in range(_MOST_SCALES):
            factors = {x: self._shrinking(x, fit, first[x], tries) for x, fit in fits.items()}
            if not (too_wide := [name for name in fits if factors[name] < 1]):
                break
            stencil = stencil.scaled(min(factors.values()))
            found |= (fits := self._in_full(stencil, too_wide))
        found |= self._widened({name: fit for name, fit in first.items() if found[name] is fit})
        return {name: self._sizing(name, fit, first[name]) for name, fit in found.items()}

    def _tried_on_the_start(self, stencil: Stencil, names: Collection[str]) -> Stencil:
        """A step that is wider than the pilot's may overload the model, which is cheap to learn."""
        for _ in range(_MOST_REFINEMENTS):
            is_wider = self.value and abs(stencil.step) > _FIRST_STEP * abs(self.value)
            if not (self._start and is_wider and stencil.central and not stencil.is_tie):
                break
            fits = _unless_it_fails(stencil.run, self._start, names).values()
            if fits and not any(_is_biased(fit, np.sqrt(START_SHARE)) for fit in fits):
                break
            stencil = stencil.scaled(0.6)
        return stencil

    def _sizing(self, name: str, fit: Fit, first: Fit) -> Sizing:
        if _is_a_stair(fit, first):
            return Sizing(first, fit, is_in_doubt=True, needs_a_warning=True)
        if name in self._stairs:
            return Sizing(fit, self._stairs[name], is_in_doubt=True, needs_a_warning=True)
        coarse, is_unsettled = self._coarse.get(name), _is_rough(fit, first) or fit.is_flat()
        if coarse is None and _is_biased(first) and fit.bias(_LIKELY) > first.bias(_LIKELY):
            fit = first  # a finer step made it worse, so it was no curvature
        if coarse is None and name in self._tried and self._contradicts(self._tried[name], fit):
            return Sizing(fit, self._tried[name], is_in_doubt=True, needs_a_warning=True)
        return Sizing(fit, coarse, _is_biased(fit), coarse is not None and is_unsettled)

    def _contradicts(self, in_pilot: Fit, fit: Fit) -> bool:
        """Runs can lie on a line by chance, as on a staircase that has no noise."""
        wider = max(abs(fit.stencil.step / in_pilot.stencil.step), 1)
        least = fit.slope.stderr * np.sqrt(1 + wider * self.times_longer)
        gap = Measure(in_pilot.slope.value - fit.slope.value, in_pilot.slope.errors)
        biases = sum(abs(each.check.value) + abs(each.tie.value) for each in (in_pilot, fit))
        return (
            not in_pilot.is_flat()
            and gap.beyond(_CERTAIN, least) > biases + _ROUGH / 3 * fit.steepest
        )

    def _shrinking(self, name: str, fit: Fit, first: Fit, tries: int) -> float:
        if name in self._stairs:
            return 1.0
        if _is_rough(fit, first):
            self._coarse.setdefault(name, fit)
            return 1 / _FINER
        if not tries and name in self.drifts:
            finest = _FINEST_IN_A_TOTAL if name in self.totals else _FINEST_RIPPLE
            factor = _within_a_tooth(fit, self.drifts[name], finest)
            if factor < 1 / 2:
                return factor
        if self._refinements[name] == _MOST_REFINEMENTS or not _is_biased(fit):
            return 1.0
        self._refinements[name] += 1
        return 1 / 3

    def _widened(self, fits: dict[str, Fit]) -> dict[str, Fit]:
        """A rare event may change only a few times within the step, or not at all."""
        all_flat = all(fit.is_flat() for fit in fits.values())
        sparse = {
            x: fit
            for x, fit in fits.items()
            if x not in self._coarse and (all_flat or self._is_sparse(x, fit))
        }
        if not sparse:
            return {}
        stencil = next(iter(sparse.values())).stencil
        found = {
            name: fit
            for name, fit in self._outward(stencil, sparse).items()
            if fit.deciding_units > 2 * FEW_EVENTS
            and abs(fit.check.value) < _STRAIGHT * abs(fit.slope.value)
            and not _disagree(fit, sparse[name], 0.0)
        }
        keeps_its_sign = 0.9 * abs(self.value or np.inf) / OUTER
        room = min(_keeps_below_one(self.value), keeps_its_sign, _WIDER * self._calm)
        room /= abs(stencil.step)
        left = sparse.keys() - found.keys() if room > 2 else ()
        wider = self._in_full(stencil.scaled(min(_WIDER, room)), sorted(left))
        return found | {
            name: fit
            for name, fit in wider.items()
            if not fit.bias(_LIKELY) and not _disagree(fit, sparse[name], 0.0)
        }

    def _outward(self, stencil: Stencil, names: Collection[str]) -> dict[str, Fit]:
        """One-sided and away from zero, by as much as it takes to meet many events.

        That suits a small probability, or a parameter that is tiny beside the model's own scale.
        """
        stencil = Stencil(self.value, np.copysign(stencil.step, self.value), False)
        best, calm = None, self._calm
        for _ in range(_MOST_SCALES if self.value else 0):
            stencil = stencil.scaled(_FINER)
            every = (
                _unless_it_fails(stencil.run, self.pilot, None) if abs(stencil.step) < calm else {}
            )
            if not (fits := {name: every[name] for name in names if name in every}):
                break
            calm = _calm_step(every.values())
            if (events := max(fit.deciding_units for fit in fits.values())) > FEW_EVENTS / 3:
                if all(fit.check.beyond(_LIKELY) for fit in fits.values()):
                    break
                best = stencil
                if events * self.times_longer > _MANY_EVENTS:
                    break
        return self._in_full(best, names) if best else {}

    def _in_full(self, stencil: Stencil, names: Collection[str]) -> dict[str, Fit]:
        """Once an output has proved awkward, all of its runs are whole."""
        return _unless_it_fails(stencil.run, self._replay, names)

    def _is_sparse(self, name: str, fit: Fit) -> bool:
        one_jump = self.shifts.get(name, 0.0) / (2 * abs(fit.stencil.step))
        most = min(FEW_EVENTS, len(fit.slope.errors) / _UNITS_AN_EVENT)
        if 0 < fit.changed_units < min(2 * FEW_EVENTS, len(fit.slope.errors) / _UNITS_A_CHANGE):
            return True
        return fit.slope.stderr < one_jump * np.sqrt(most) or 0 < fit.deciding_units < most


def _widest_worthwhile(fit: Fit) -> float:
    """Noise from jumps falls as the step grows. That of a smooth path does not."""
    if fit.is_flat([-1, 1]):
        return np.inf
    if len(fit.slope.errors) < FEWEST_UNITS:
        return np.sqrt(_SMOOTH_STEP * _LARGEST_STEP)
    return np.inf if fit.slope.stderr > _QUIETER * fit.wide_slope.stderr else _SMOOTH_STEP


def glimpse(value: float, pilot: Replay, times_longer: float) -> dict[str, Measure]:
    """A forecast at a usual step, from two runs of the pilot that a search would need anyway."""
    fits = _unless_it_fails(next(_candidates(value)).scaled(OUTER).slopes, pilot, None)
    return {
        x: Measure(fit.slope.value, fit.slope.errors / np.sqrt(times_longer))
        for x, fit in fits.items()
    }


def _likely_bias(fit: Fit, order: int) -> float:
    """A pilot rarely resolves the bias. So take that of a power law, of one with the output's own
    elasticity, or of a pole with the curvature that the runs show, as a queue has at overload."""
    stencil, slope, bend = fit.stencil, abs(fit.wide_slope.value), fit.bend.beyond(_LIKELY)
    size = np.average(np.abs(fit.starts[0].values), weights=fit.starts[0].weights)
    elasticity = abs(slope * stencil.value) / size if size and fit.statistic is MEAN else 0.0
    sharpness = max(1, min(elasticity, _MOST_ELASTICITY) ** 2 / 4)
    of_a_pole = bend * min(bend / slope, 1 / 2) / OUTER**2 if slope else 0.0
    return max(sharpness * slope * abs(stencil.step / stencil.value) ** order, of_a_pole)


def _is_rough(fit: Fit, first: Fit, finer: Fit | None = None) -> bool:
    # Where the slope is zero the steepest shrinks with the step, so the first one sets a floor.
    allowed = _ROUGH * max(fit.steepest, first.steepest / 100)
    return fit.roughness(_CERTAIN) > allowed or bool(finer and _disagree(fit, finer, allowed))


def _within_a_tooth(fit: Fit, drift: Measure, finest: float) -> float:
    """Where jumps take back what a path gains, as in a stock that is refilled, the path is a saw.

    The mean may then ripple, by less than the noise can show. So the step must not span a tooth,
    which is about the move that takes a path across the output's spread.
    """
    slope, stencil = fit.slope, fit.stencil
    gain = drift - slope
    if not gain.beyond(_CERTAIN) or abs(gain.value) < _TAKEN_BACK * abs(slope.value):
        return 1.0
    step = fit.spread / abs(gain.value) / 2
    return step / abs(stencil.step) if step > finest * abs(stencil.value) else 1.0


def _calm_step(fits: Iterable[Fit]) -> float:
    """Two of these move no output by more than its spread, so they do not overload the model."""
    changes = ((fit.spread, fit.slope.beyond(_LIKELY)) for fit in fits)
    return min((spread / slope / 2 for spread, slope in changes if slope), default=np.inf)


def _is_a_stair(fine: Fit, wide: Fit) -> bool:
    """Stairs so small that they make a smooth slope, which is then the answer of use."""
    return fine.is_flat() and not wide.is_flat() and not _is_rough(wide, wide)


def _is_biased(fit: Fit, share_of_noise: float = 1.0) -> bool:
    allowed = _MOST_BIAS * share_of_noise * fit.slope.stderr
    return fit.bias(_LIKELY) > allowed + _NEGLIGIBLE_BIAS * abs(fit.slope.value)


def _disagree(wide: Fit, narrow: Fit, allowed: float) -> bool:
    gap = wide.slope - narrow.slope
    # A narrow step that happens to cross few jumps also understates its own noise.
    least = wide.slope.stderr * np.sqrt(abs(wide.stencil.step / narrow.stencil.step))
    return gap.beyond(_CERTAIN, least) > allowed + abs(narrow.tie.value)


def _largest_step(value: float) -> float:
    return min(_LARGEST_STEP * abs(value or np.inf), _keeps_below_one(value))


def _keeps_below_one(value: float) -> float:
    """The largest step whose outer runs do so, for what may be a probability."""
    return (1 - value) / (OUTER + 1 / 2) if 0 < value < 1 else np.inf


def _candidates(value: float) -> Iterator[Stencil]:
    step = min(_FIRST_STEP * (abs(value) or 1.0), _largest_step(value))
    # Zero is usually the edge of a domain, and a model need not raise beyond it.
    for shrink in (1, 4, 16) if value else ():
        yield Stencil(value, step / shrink, True)
    for shrink in (1, 10, 100, 1000):
        yield Stencil(value, step / shrink, False)
        yield Stencil(value, -step / shrink, False)


def _first_that_runs(
    stencils: Iterable[Stencil],
    replay: Replay,
    outputs: Collection[str] | None = None,
    start: Replay | None = None,
) -> tuple[Stencil, dict[str, Fit]]:
    failure = None
    for stencil in stencils:
        try:
            return stencil, stencil.run(replay, outputs, start)
        except WorkerDied:
            raise
        except Exception as error:  # any failure marks the edge of the domain
            failure = error
    raise CannotMove(f"{type(failure).__name__}: {failure}")


def _unless_it_fails(
    run: Callable[..., dict[str, Fit]], replay: Replay, outputs: Collection[str] | None
) -> dict[str, Fit]:
    if outputs is None or outputs:
        with allowing_failure():
            return run(replay, outputs)
    return {}


def _only_live_side(fits: Collection[Fit]) -> int:
    """-1 or 1 if the parameter acts on that side only, as p = 1 does in `random() < p`."""
    below, above = (all(fit.is_flat([0, at, OUTER * at]) for fit in fits) for at in (-1, 1))
    return int(below) - int(above)
