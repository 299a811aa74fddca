"""Where one jump is: what happened differently on its two sides, when, and at which line."""

from functools import cache

from desgrad._analysis.statistic import FOR_MEAN
from desgrad._choosing.audit.jumps import Gauges, Jump
from desgrad._choosing.audit.residuals import Gauge, Target
from desgrad._choosing.audit.watch import BRANCH, EVENT, ROUNDING, Entry, Watcher
from desgrad._engines.findings import Fault, Finding
from desgrad._process_state import quietly
from desgrad._simulation.sites import describe

_NARROW = 1e-10  # of a step; no other event falls within it
Parting = tuple[Jump, Entry | None, Entry | None]


def finding_of(jump: Jump, target: Target, gauges: Gauges) -> Finding:
    gauge = gauges[target]
    if target.purpose != FOR_MEAN:
        reason = "observations jump when a parameter moves, though their sum does not"
    elif target.output in jump.changes_count:
        reason = "the number of observations jumps when a parameter moves"
    else:
        reason = "it jumps when a parameter moves"
    return Finding(
        Fault.JUMPS,
        reason,
        shift=shift_of(jump, target, gauges),
        locate=cache(lambda: _described(*_parting(jump, target, gauge))),
    )


def shift_of(jump: Jump | None, target: Target, gauges: Gauges) -> float:
    """How far it shifts the output's mean."""
    if jump is None or jump.is_spread_out:
        return 0.0
    return jump.sizes[target] * gauges[target].spread / gauges[target].weight


@quietly()
def _parting(jump: Jump, target: Target, gauge: Gauge) -> Parting:
    """The first entries that differ, once the interval is too narrow to hold anything else."""
    jump = jump.narrowed(_NARROW, target, gauge)
    low, high = (jump.line.watched(t, jump.part)[1] for t in (jump.low, jump.high))
    index = low.shared_length(high)
    for earlier, (ours, theirs) in enumerate(zip(low.entries[:index], high.entries, strict=False)):
        if ours[0] != BRANCH and abs(ours[3] - theirs[3]) > 1e-6 * abs(ours[3]) + 1e-8 * ours[4]:
            index = earlier
            break
    return jump, _entry(low, index), _entry(high, index)


def _entry(watcher: Watcher, index: int) -> Entry | None:
    return watcher[index] if index < len(watcher.entries) else None


def _described(jump: Jump, one: Entry | None, other: Entry | None) -> str:
    line, point = jump.line, jump.point(jump.low)
    moved = [
        f"{name} = {value:.6g}"
        for name, value, nominal in zip(line.model.names, point, line.model.values, strict=True)
        if value != nominal
    ]
    one, other = (one, other) if one is not None else (other, one)
    if one is None:
        return "The replays part outside the model's events and comparisons."
    opening = f"With {', '.join(moved[:4])}{', ...' * (len(moved) > 4)}, at time {one.time:.6g}, "
    if other is None or (one.kind == EVENT and other.time < one.time - 1e-6 * abs(one.time)):
        return opening + f"the {_noun(one)} at {describe(one.site)} crosses the end of the run."
    if one.kind == other.kind == EVENT:
        events = [
            "the end of the run" if each.site is None else f"the timeout at {describe(each.site)}"
            for each in (one, other)
        ]
        return opening + f"{events[0]} and {events[1]} change order."
    if one.site == other.site and one.kind == other.kind:
        if one.kind == BRANCH:
            return opening + f"the branch at {describe(one.site)} flips."
        before, after = (x.label if x.kind == ROUNDING else x.value for x in (one, other))
        return (
            opening
            + f"the {_noun(one)} at {describe(one.site)} jumps from {before:g} to {after:g}."
        )
    return opening + (
        f"one replay reaches the {_noun(one)} at {describe(one.site)} and the other the "
        f"{_noun(other)} at {describe(other.site)}."
    )


def _noun(entry: Entry) -> str:
    return "timeout" if entry.kind == EVENT else entry.kind
