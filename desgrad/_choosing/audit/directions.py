"""How far a replay moves each parameter, and which part of the run it looks at most closely."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from desgrad._choosing.audit.paths import Part
from desgrad._estimators.recorded import RecordedOutput

# A step moves the entries of the most sensitive output by about this much of their spread. More
# would make kinks as noisy as jumps, and less would cross few jumps.
_RESPONSE = 0.45
_LONG = 50_000  # entries; beyond so many the step shrinks, or curvature would outgrow the noise
# Shares of the parameter. A mean of many customers has so little spread that it needs the first.
_LEAST_STEP, _MOST_STEP = 0.02, 0.4
# Unequal sizes, since scaling every time in a model alike would change no order of events.
_SMALLEST_SIZE = 0.6
_FAR = 2.0  # times the parameter, which makes or removes about half of any event that it drives
_TINY, _FARTHEST = 10, 1000  # times the parameter: the step that its response asks for, and a limit
_MOST_ENTRIES = 4000  # that the size of a step is judged from
_MOST_EXTREMES = 12  # replications; with so many, a far step is sure to undo an event in one
_RARE, _GAP, _LONE_GAP, _FEW = 200, 1.4, 3.0, 3  # see _rare_events


def step_sizes(outputs: Collection[RecordedOutput], lane: int, scales: np.ndarray) -> np.ndarray:
    """For each parameter, if it moved alone. One with no derivative gets the largest step."""
    response = np.zeros(len(scales))
    for steps in (each.steps for each in outputs):
        every = slice(None, None, 1 + len(steps.values) // _MOST_ENTRIES)
        length = max(len(steps.values) / _LONG, 1) ** 0.25
        usual_length = 1.0 if steps.weights is None else steps.weights.mean()
        for tags, unit in ((steps.slopes, steps.values.std()), (steps.weight_slopes, usual_length)):
            if lane in tags:
                slopes = np.nan_to_num(tags[lane][every, : len(scales)], posinf=0, neginf=0)
                with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                    response = np.fmax(response, length * np.sqrt((slopes**2).mean(axis=0)) / unit)
    with np.errstate(divide="ignore"):
        return _RESPONSE / response


def near_directions(
    sizes: np.ndarray, values: np.ndarray, group: Sequence[int], generator: np.random.Generator
) -> list[np.ndarray]:
    """Two that differ in half of their signs. The first moves half of the group each way."""
    scales = np.where(values != 0, np.abs(values), 1.0)[group]
    # Parameters with no derivative make no noise, so they need not give way to the others.
    sharing = np.where(np.isinf(sizes[group]), 1, np.sqrt(np.isfinite(sizes[group]).sum()))
    steps = np.maximum(
        np.minimum(sizes[group], _MOST_STEP * scales) / sharing, _LEAST_STEP * scales
    )
    return [
        within_domain(values, group, steps * shares) for shares in _patterns(len(group), generator)
    ]


def far_directions(
    values: np.ndarray, group: Sequence[int], generator: np.random.Generator
) -> list[np.ndarray]:
    """Pairs of opposite ones."""
    own, patterns = values[group], _patterns(len(group), generator)[: len(group)]
    return [
        within_domain(values, group, np.where(own != 0, own * (_FAR**shares - 1), shares))
        for pattern in patterns
        for shares in (pattern, -pattern)
    ]


def outward_direction(sizes: np.ndarray, values: np.ndarray, group: Sequence[int]) -> np.ndarray:
    """For parameters so small beside the outputs' spread that a share of them is no move."""
    own, direction = values[group], np.zeros(len(values))
    is_tiny = np.isfinite(sizes[group]) & (sizes[group] > _TINY * np.abs(own))
    moves = np.minimum(sizes[group] / max(is_tiny.sum(), 1), _FARTHEST * np.abs(own))
    direction[group] = np.where(is_tiny, moves * np.sign(own), 0.0)
    return direction


def _patterns(count: int, generator: np.random.Generator) -> list[np.ndarray]:
    order, place = generator.permutation(count), np.arange(count)
    sizes = np.geomspace(1, _SMALLEST_SIZE, count) * generator.uniform(0.9, 1.0, count)
    signs = generator.choice([-1, 1]) * (-1) ** place
    turned = np.where((place + 1) % 4 < 2, -1, 1)
    return [(signs * sizes)[order], (signs * turned * sizes[::-1])[order]]


def within_domain(values: np.ndarray, group: Sequence[int], moves: np.ndarray) -> np.ndarray:
    """Zero is usually the edge of a domain, and what is below 1 may be a probability."""
    own, direction = values[group], np.zeros(len(values))
    moves = np.where(own == 0, np.abs(moves), moves)
    passes_one = (own > 0) & (own < 1) & (own + moves >= 1)
    direction[group] = np.where(passes_one, -moves * own / (own + moves), moves)
    return direction


def alternatives(direction: np.ndarray, values: np.ndarray) -> Iterator[np.ndarray]:
    """The direction, and others to try in turn if the model fails along it."""
    inward = np.where(values == 0, direction, -np.abs(direction) * np.sign(values))
    for shrink in (1, 4, 16, 256):
        yield from (direction / shrink, -direction / shrink, inward / shrink)


def where_to_look(outputs: Collection[RecordedOutput], whole: Part, share: float) -> Part | None:
    """The part of the run that holds its rarest events, if it has any. Otherwise it is the most
    extreme replications, as many as fit into this share of the run."""
    rare = [(each.steps, _rare_events(each)) for each in outputs]
    if whole.plan.steady:
        ends = [(at[:_MOST_EXTREMES][-1] + 1) / len(x.values) for x, at in rare if len(at)]
        return whole.start(1.2 * max(ends)) if ends else None
    units = {int(u) for steps, at in rare for u in np.unique(steps.units[at])[:_MOST_EXTREMES]}
    room = min(int(share * len(whole.units)), _MOST_EXTREMES * len(outputs))
    ranks = np.min([_ranks(each) for each in outputs], axis=0)
    units.update(whole.units[at] for at in np.argsort(ranks, kind="stable")[:room])
    return whole.only(sorted(units)) if units else None


def _ranks(recorded: RecordedOutput) -> np.ndarray:
    """Of the replications, with the highest and the lowest total first."""
    sample = recorded.base
    ranks = np.argsort(np.argsort(sample.sums(sample.deviations), kind="stable"))
    return np.minimum(ranks, len(ranks) - 1 - ranks)


def _rare_events(recorded: RecordedOutput) -> np.ndarray:
    """The few entries that stand apart from the rest, by their values or by a sudden change.

    Apart means `_GAP` times as far out as the next, and two deviations beyond it. An ordinary tail
    often has such a gap among its first few, so those need `_LONE_GAP`. If there are more than
    `_RARE`, a near step crosses some.
    """
    values = recorded.steps.values
    series = [values - np.median(values[:: 1 + len(values) // _MOST_ENTRIES])]
    if recorded.recording.plan.steady:
        series.append(np.diff(values, prepend=values[0]))
    count = min(_RARE, len(values) // 10)
    for distances in map(np.abs, series) if count else ():
        top = np.argpartition(-distances, count)[: count + 1]
        top = top[np.argsort(-distances[top])]
        needed = np.where(np.arange(count) < _FEW, _LONE_GAP, _GAP)
        far, near = distances[top[:-1]], distances[top[1:]]
        if len(gaps := np.flatnonzero((far > needed * near) & (far > near + 2 * values.std()))):
            return np.sort(top[: gaps[-1] + 1])
    return np.zeros(0, int)
