"""What a finite difference gives for one output, and what must be said of it."""

from dataclasses import dataclass, field

from desgrad._analysis.cautions import Caution
from desgrad._analysis.difference import OUTER, Difference
from desgrad._analysis.stencils import Fit
from desgrad._analysis.steps import Sizing

_SMALL_STEP = 0.05  # a jump is small if the slope makes as much of this share of the parameter
_PLAIN_KINK = 0.05  # of the steeper slope; a smaller one needs only a note
_CERTAIN = 3  # standard errors
# Of a jump at the value, by `Stencil.central`.
_SHARE_IN_A_SLOPE = {True: 1 / 2, False: 1 + 1 / OUTER}
NO_EFFECT = Caution(
    "No observation of this run changes with ",
    ", so the gradient there is zero. If a rare event could change that, run for longer.",
)
_LARGE_STEP = "it jumps at this very value, as it would for a whole number such as a capacity"
STEP_REMEDY = "Take it out of params and compare runs at different values, or move it off the tie."


@dataclass
class Slope:
    difference: Difference | None  # None if there is no gradient
    note: str
    fit: Fit | None = None
    kink: str = ""  # both slopes, if they plainly differ
    warnings: list[Caution] = field(default_factory=list)
    is_plain: bool = False  # there is no tie, no doubt and no other scale


def slope_of(sizing: Sizing) -> Slope:
    fit, other, stencil = sizing.fit, sizing.other, sizing.fit.stencil
    if _is_a_large_step(fit):
        return Slope(None, _LARGE_STEP)
    difference = fit.difference(stencil.is_tie or sizing.is_in_doubt)
    slope = Slope(difference, stencil.describe(), fit)
    slope.is_plain = not (stencil.is_tie or sizing.is_in_doubt or sizing.needs_a_warning)
    if stencil.is_tie:
        _note_the_tie(fit, slope)
    if other is not None:
        scales = ", but ".join(
            f"{x.slope.value:.3g} at a step of {abs(x.stencil.step):.3g}" for x in (fit, other)
        )
        slope.note += f"; the slope depends on the scale: it is {scales}"
        if sizing.needs_a_warning:
            remedy = "To see the effect of a real change, compare runs at different values."
            slope.warnings.append(
                Caution("The slope in ", f" depends on the scale: it is {scales}. {remedy}")
            )
    elif fit.is_flat() and fit.spread:  # a constant output has a warning of its own
        slope.warnings.append(NO_EFFECT)
    return slope


def _is_a_large_step(fit: Fit) -> bool:
    stencil, tie = fit.stencil, fit.tie
    beside = fit.slope.value - _SHARE_IN_A_SLOPE[stencil.central] * tie.value
    reach = _SMALL_STEP * abs(stencil.value or stencil.step)
    return (
        fit.steps_at_the_value
        and tie.beyond(_CERTAIN) > 0
        and abs(tie.value * stencil.step) > reach * abs(beside)
    )


def _note_the_tie(fit: Fit, slope: Slope) -> None:
    jump = fit.tie.value * abs(fit.stencil.step)
    if fit.steps_at_the_value:
        slope.note += f"; the mean also steps by {jump:.2g} at this very value"
    if fit.stencil.central and fit.kink.beyond(_CERTAIN) > 2 * abs(fit.tie.value):
        noise = 1e-9 * fit.steepest
        below, above = (x * (abs(x) > noise) + 0.0 for x in fit.sides)
        sides = f"the slope of the mean is {below:.3g} below it and {above:.3g} above it"
        slope.note += f"; a kink: {sides}"
        if abs(above - below) > _PLAIN_KINK * max(abs(above), abs(below)):
            slope.kink = sides
            said = f", where two things tie: {sides}. The gradient given is their average."
            slope.warnings.append(Caution("There is a kink at the value of ", said))
