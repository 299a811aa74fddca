"""The results in sentences."""

import math
from collections.abc import Iterator, Sequence

from desgrad._analysis.estimate import Estimate, combined, tangent_of
from desgrad._analysis.slopes import NO_EFFECT
from desgrad._analysis.tables import roughly
from desgrad._cli.drivers import Driver, Interval, drivers_of
from desgrad._cli.page.subject import Comparison
from desgrad._cli.parts import PartTable
from desgrad._cli.report import Reported
from desgrad._experiments.scenarios import Contrast

_PHRASES = {
    "mean": "the mean {output}",
    "at_most": "the chance that {output} is at most {at:g}",
    "above": "the chance that {output} is above {at:g}",
    "service_level": "the share of all customers who are served with {output} at most {at:g}",
    "quantile": "the {at:g} quantile of {output}",
    "cvar": "the mean of {output} beyond its {at:g} quantile",
    "density": "the density of {output} at {at:g}",
}
_ROUNDING = 1e-9  # of a standard error; it is all that is left between two identical runs
_SHARES = ("at_most", "above", "service_level")
_EXTREMES = {  # by kind of part: the measure, how its extreme is found, and what that is called
    "station": ("utilisation", max, "The busiest station is {}, with a utilisation of {}."),
    "firm": ("survival", min, "The firm most at risk is {}, whose chance of survival is {}."),
}


def phrase_for(reported: Reported) -> str:
    return _PHRASES[reported.kind].format(output=reported.output, at=reported.at)


def findings_of(
    reported: Reported, contrast: Contrast | None, comparison: Comparison, most_drivers: int
) -> list[str]:
    """The first sentence gives the value, and the others say what changes it."""
    estimate, phrase = reported.estimate, phrase_for(reported)
    opening = phrase[0].upper() + phrase[1:]
    if tangent_of(estimate).basis.has_trend or math.isnan(estimate.value):
        cause = "has no steady state" if tangent_of(estimate).basis.has_trend else "is undefined"
        return [f"{opening} {cause} in this run. The warnings say why."]
    is_share = reported.kind in _SHARES
    sentences = [f"{opening} is {with_interval(_interval(estimate), is_share)}."]
    # No sentence is about a parameter that has no effect, such as a price on a wait.
    warnings = [*estimate.warnings, *(text for _, text in (contrast.doubts if contrast else ()))]
    doubts = [text for text in warnings if not text.startswith(NO_EFFECT.before)]
    if contrast and not comparison.trials:
        sentences += [
            _of_a_scenario(name, reported, contrast)
            for name in contrast.names
            if name != contrast.base
        ]
    drivers = drivers_of(estimate, most_drivers)
    for driver in (each for each in drivers if each.is_clear):
        sentences.append(
            _of_a_trial(driver, reported, contrast, comparison) or _of_a_slope(driver, reported)
        )
    if drivers and not any(each.is_clear for each in drivers):
        sentences.append("The run cannot tell the effect of its strongest inputs from noise.")
    return sentences + ["These figures are in doubt; see the warnings."] * bool(doubts)


def findings_by_part(tables: Sequence[PartTable]) -> Iterator[str]:
    for table in (x for x in tables if x.kind in _EXTREMES and 1 < x.count == len(x.rows)):
        measure, extreme, sentence = _EXTREMES[table.kind]
        if own := {part: x for part, row in table.rows.items() if (x := row.get(measure))}:
            part = extreme(own, key=lambda name: own[name].value)
            if not own[part].warnings:
                yield sentence.format(f"“{part}”", with_interval(_interval(own[part]), True))


def change_in(reported: Reported, contrast: Contrast, scenario: str) -> str:
    """From the baseline, for a table."""
    if scenario not in contrast.differences:
        return ""
    difference = _difference(contrast, scenario)
    if reported.kind in _SHARES:
        return _in_points(difference, True).replace("percentage ", "")
    relative = _relative_change(contrast, scenario)
    return with_interval(relative or difference, as_percent=bool(relative), signed=True)


def _difference(contrast: Contrast, scenario: str) -> Interval:
    difference = _interval(contrast.differences[scenario])
    is_rounding = max(map(abs, difference)) < _ROUNDING * contrast.estimates[contrast.base].stderr
    return (0.0, 0.0, 0.0) if is_rounding else difference


def _relative_change(contrast: Contrast, scenario: str) -> Interval | None:
    """As a share of the baseline, if that is plainly above zero."""
    base, moved = contrast.estimates[contrast.base], contrast.estimates.get(scenario)
    if moved is None or not base.ci[0] > 0:
        return None
    if not any(_difference(contrast, scenario)):
        return 0.0, 0.0, 0.0
    return _interval(combined(lambda x, y: x / y - 1, [moved, base], base.confidence, scenario))


def with_interval(interval: Interval, as_percent: bool = False, signed: bool = False) -> str:
    """Such as "19% (14% to 24%)", to the first digit of the interval's width."""
    middle, low, high = _scaled(interval, 100 if as_percent else 1)
    # Three digits of a percentage are plenty, unless it is next to 100.
    finest = min(abs(middle), abs(100 - middle)) / 100 if as_percent else 0.0
    cells = roughly(middle, low, high, finest)
    value, left, right = ("+" * (signed and float(x) > 0) + x + "%" * as_percent for x in cells)
    return f"{value} ({left} to {right})" if left != right else value


def _of_a_trial(
    driver: Driver, reported: Reported, contrast: Contrast | None, comparison: Comparison
) -> str | None:
    if contrast is None or driver.parameter not in comparison.trials:
        return None
    scenario, factor = comparison.trials[driver.parameter]
    is_share, change = reported.kind in _SHARES, _relative_change(contrast, scenario)
    if change is None or change[1] <= 0 <= change[2]:
        return None
    verb, size = _direction(_difference(contrast, scenario) if is_share else change)
    level, low, high = _scaled(_interval(reported.estimate), 1 + change[0])
    reach = math.hypot(high - low, level * (change[2] - change[1])) / 2
    then = with_interval((level, level - reach, level + reach), is_share).partition(" ")[0]
    return (
        f"{'Raising' if factor > 1 else 'Cutting'} “{driver.parameter}” by {abs(factor - 1):.0%} "
        f"{verb} {_again(reported)} by about "
        f"{_in_points(size) if is_share else with_interval(size, True)}, to about {then}."
    )


def _again(reported: Reported) -> str:
    phrase = phrase_for(reported)
    return f"that {phrase.split()[1]}" if reported.kind in _SHARES else phrase


def _in_points(change: Interval, signed: bool = False) -> str:
    """A percentage of a percentage would be misread."""
    middle, _, ends = with_interval(change, True, signed).replace("%", "").partition(" ")
    return f"{middle} percentage points {ends}".strip()


def _of_a_slope(driver: Driver, reported: Reported) -> str:
    name, estimate = driver.parameter, reported.estimate
    slope = estimate.gradient[name], *map(float, estimate.gradient_ci.loc[name].to_numpy())
    at, is_share = tangent_of(estimate).params.get(name, 0.0), reported.kind in _SHARES
    step, scale = ("1%", at / 100) if at > 0 else ("unit", 1.0)
    verb, size = _direction(_scaled(slope, scale))
    if is_share:
        amount = _in_points(size)
    elif driver.elasticity and estimate.value > 0 and at > 0:
        amount = with_interval(_direction(_scaled(driver.elasticity, 0.01))[1], True)
    else:
        amount = with_interval(size)
    change = f"each {step} more of “{name}” {verb} {_again(reported)} by about {amount}"
    return f"For small changes, {change}."


def _of_a_scenario(name: str, reported: Reported, contrast: Contrast) -> str:
    if name in contrast.absent:
        return f"The scenario “{name}” gives no estimate. The warnings say why."
    difference, is_share = _difference(contrast, name), reported.kind in _SHARES
    if difference[1] <= 0 <= difference[2]:
        change = (
            _in_points(difference, True) if is_share else with_interval(difference, signed=True)
        )
        return f"The scenario “{name}” makes no clear difference: the change is {change}."
    verb, size = _direction(difference)
    then = with_interval(_interval(contrast.estimates[name]), is_share)
    by = _in_points(size) if is_share else with_interval(size)
    return f"The scenario “{name}” {verb} {_again(reported)} by {by}, to {then}."


def _scaled(interval: Sequence[float], factor: float) -> Interval:
    middle, low, high = (factor * x for x in interval)
    return (middle, low, high) if factor > 0 else (middle, high, low)


def _direction(change: Interval) -> tuple[str, Interval]:
    return ("raises", change) if change[0] > 0 else ("lowers", _scaled(change, -1))


def _interval(estimate: Estimate) -> Interval:
    return estimate.value, *estimate.ci
