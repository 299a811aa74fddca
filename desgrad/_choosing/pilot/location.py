"""Where one jump is: what happened differently on its two sides, when, and at which line."""

from desgrad._choosing.pilot.jumps import Comparer, Jump, Suspect, narrow
from desgrad._choosing.pilot.watch import BRANCH, EVENT, ROUNDING, Entry, Watcher
from desgrad._simulation.sites import describe


def parting(
    jump: Jump, comparer: Comparer, output: str, feature: int
) -> tuple[Entry | None, Entry | None]:
    """The first entries that differ, once the interval is too narrow to hold anything else."""
    jump = narrow(jump, comparer, Suspect(output, feature, 0, 0.0, 0.0), 1e-11) or jump
    low, high = (jump.line.replay(t, jump.plan, watch=True).watcher for t in (jump.low, jump.high))
    assert low is not None and high is not None
    index = low.shared_length(high)
    for earlier, (ours, theirs) in enumerate(zip(low.entries[:index], high.entries, strict=False)):
        if ours[0] != BRANCH and abs(ours[3] - theirs[3]) > 1e-6 * abs(ours[3]) + 1e-8 * ours[4]:
            index = earlier
            break
    return _entry(low, index), _entry(high, index)


def _entry(watcher: Watcher, index: int) -> Entry | None:
    return watcher[index] if index < len(watcher.entries) else None


def describe_jump(jump: Jump, one: Entry | None, other: Entry | None) -> str:
    line = jump.line
    point = line.origin + jump.low * line.direction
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
