"""A replay with a tiny step, to see whether the tags predict it."""

from collections.abc import Collection

import numpy as np

from desgrad._choosing.pilot.replay import Line, Path
from desgrad._choosing.pilot.watch import ARGUMENT, DELAY, OBSERVATION, Watcher
from desgrad._engines.findings import Fault, Finding, Findings
from desgrad._simulation.recording import Plan
from desgrad._simulation.sites import describe

# A jump can fall within the first step by chance. One within the last lies at the value itself.
_STEPS = (1e-6, 1e-8, 1e-11)
_ROUNDING = 2e-10  # relative to the size of a series, allowing for differences of clock times
_JUMP = 1e4  # more steps than any derivative would explain

LOST_ADVICE = (
    "A tag is dropped there or before: math.*, float(), round(), NumPy float arrays, pandas and "
    "samplers other than env.stream() all do that. Use dg.exp, dg.log, sum() and streams instead."
)


def check_tags(line: Line, plan: Plan, nominal: Path, outputs: Collection[str]) -> Findings:
    """Outputs that move otherwise than their tags say, or jump at the parameter's very value."""
    jumping = set(outputs)
    findings: Findings = {}
    for size in _STEPS:
        step, moved = _moved(line, plan, size)
        misses = {name: _miss(nominal, moved, name, step) for name in jumping}
        jumping = {name for name, miss in misses.items() if miss > _JUMP * size}
        wrong = {name for name, miss in misses.items() if miss > _ROUNDING} - jumping
        if (jumping or wrong) and size == _STEPS[0] and not _repeats(line, plan, nominal):
            reason = "the model does not repeat under one seed"
            return dict.fromkeys(outputs, Finding(Fault.NOT_REPEATABLE, reason))
        assert nominal.watcher is not None and moved.watcher is not None
        if size == _STEPS[0] and nominal.watcher.shared_length(moved.watcher) < len(
            nominal.watcher.entries
        ):
            jumping, wrong = jumping | wrong, set()  # a kink fell within the step, so look closer
        if size > 10 * _ROUNDING:
            findings = _lost(nominal, moved, step, wrong, outputs) | findings
        if not jumping:
            break
    # A comparison that ties at the value goes one way only, so look at the other side too.
    if not jumping and _has_ties(nominal):
        step, moved = _moved(line, plan, -_STEPS[-1])
        jumping = {name for name in outputs if _miss(nominal, moved, name, step) > 1e-7}
    reason = "it jumps at this very value, as it would for a whole number such as a capacity"
    return findings | dict.fromkeys(jumping, Finding(Fault.NOT_DIFFERENTIABLE, reason))


def _moved(line: Line, plan: Plan, step: float) -> tuple[float, Path]:
    try:
        return step, line.replay(step, plan, watch=True)
    except Exception:  # the parameter is at the edge of its domain
        return -step, line.replay(-step, plan, watch=True)


def _repeats(line: Line, plan: Plan, nominal: Path) -> bool:
    first, again = nominal.recording.records, line.replay(0.0, plan).recording.records
    return first.keys() == again.keys() and all(
        np.array_equal(first[name].values, again[name].values)
        and np.array_equal(first[name].times, again[name].times)
        for name in first
    )


def _has_ties(nominal: Path) -> bool:
    watcher = nominal.watcher
    assert watcher is not None
    times = [entry[3] + entry[4] for entry in watcher.entries if entry[0] == DELAY]
    margins = np.array([entry[3] for entry in watcher.entries])
    same_instant = nominal.recording.plan.steady and len(set(times)) < len(times)
    return bool(same_instant or ((margins == np.round(margins)) & (watcher.slopes != 0)).any())


def _miss(nominal: Path, moved: Path, name: str, step: float) -> float:
    """The largest relative error of the tags' prediction, whatever the order of observations."""
    ours, theirs = nominal.steps(name), moved.steps(name)
    if ours is None or theirs is None or len(ours.values) != len(theirs.values):
        return 0.0 if ours is theirs else np.inf
    pairs = [(ours.values, ours.slopes, theirs.values)]
    if ours.weights is not None and theirs.weights is not None:
        pairs.append((ours.weights, ours.weight_slopes, theirs.weights))
    worst = 0.0
    for before, tags, after in pairs:
        if len(before):
            shift = step * nominal.column(tags, len(before))
            errors = np.abs(np.sort(before + shift) - np.sort(after)).max()
            size = max(np.abs(before).max(), np.abs(after).max()) or 1.0
            worst = max(worst, (errors - 1e-3 * np.abs(shift).max()) / size)
    return worst


def _lost(
    nominal: Path, moved: Path, step: float, wrong: set[str], outputs: Collection[str]
) -> Findings:
    """A wrong delay or argument spoils every output. A wrong observation spoils its own."""
    assert nominal.watcher is not None and moved.watcher is not None
    findings: Findings = {}
    for index in disagreements(nominal.watcher, moved.watcher, step):
        entry = nominal.watcher[index]
        spoiled = [entry.label] if entry.kind == OBSERVATION else outputs
        for name in spoiled:
            if name in outputs and name not in findings:
                what = entry.label if entry.kind == ARGUMENT else f"the {entry.kind}"
                reason = f"the derivative is lost by {what} at {describe(entry.site)}"
                findings[name] = Finding(Fault.LOST, reason)
        if len(findings) == len(outputs):
            break
    reason = "its derivatives disagree with a replay, so a tag is lost or two events tie"
    return dict.fromkeys(wrong, Finding(Fault.LOST, reason)) | findings


def disagreements(ours: Watcher, theirs: Watcher, step: float) -> list[int]:
    """The entries that moved otherwise than their tags say, while both replays did the same."""
    length = ours.shared_length(theirs)
    if not length:
        return []
    kinds, _, _, before, times, *_ = zip(*ours.entries[:length], strict=True)
    values, after = np.array(before), np.array([entry[3] for entry in theirs.entries[:length]])
    checked = np.array([kind in (DELAY, OBSERVATION, ARGUMENT) for kind in kinds])
    checked &= np.isfinite(values)
    values, after = np.where(checked, values, 0.0), np.where(checked, after, 0.0)
    shift = np.where(checked, step * ours.slopes[:length], 0.0)
    excess = np.abs(after - values - shift) - 1e-3 * np.abs(shift) - 1e-13 * np.abs(times)
    suspects = np.flatnonzero(excess > _ROUNDING * np.abs(values)).tolist()
    # Rounding error is relative to what is usual at a line, not to a value that is near zero.
    usual: dict[object, float] = {}
    for entry, size in zip(ours.entries, np.abs(values).tolist() if suspects else (), strict=False):
        usual[entry[:3]] = max(usual.get(entry[:3], 0.0), size)
    found = []
    for index in suspects:
        size = usual[ours.entries[index][:3]]
        if excess[index] > _JUMP * abs(step) * size:
            break  # a jump, after which the replays are no longer comparable
        if excess[index] > _ROUNDING * size:
            found.append(index)
    return found
