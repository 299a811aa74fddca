"""Finding the draw that ends each observation, and the line a + b × draw that it then lies on."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from desgrad._analysis.lines import Lines, draw_slopes
from desgrad._errors import ModelError
from desgrad._estimators.by_draw.one_draw import (
    NO_CANDIDATE,
    Unsuitable,
    candidates,
    is_single,
    section,
)
from desgrad._estimators.by_draw.probe import Change, Draw, Key, Probe
from desgrad._estimators.nominal import Nominal
from desgrad._process_state import quietly
from desgrad._random.distribution import Distribution
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan
from desgrad._simulation.truncated import Forced
from desgrad._tags.rows import PATHWISE

_PILOT = 60
_NOT_ALL_NAMED = "only some of its observations name a final draw"
_MIXED = "the final draws are not all of one family"


def lines_of(nominal: Nominal, output: str) -> tuple[Lines, str]:
    """The lines, and the name of the stream that the draws come from."""
    model, short = nominal.model, nominal.short_plan(_PILOT)
    with quietly():
        hinted = Probe(model, short, (), partial(_hinted, output)).found
        draws = [draw for own in hinted.values() for draw in own]
        if is_single(nominal, output):
            key = None if draws else _best_key(nominal, output)
            work = partial(_by_replay, output, key)
        elif draws:
            work = partial(_by_addition, output, _sign(nominal, output, hinted))
        else:
            raise Unsuitable("name the draw that ends it, as in observe(..., final_draw=service)")
        if not draws:
            made = Probe(nominal.model, nominal.short_plan(5), (), lambda probe: probe.log).found
            draws = [draw for own in made.values() for draw in own if draw.key == key]
    blocks = nominal.in_blocks(work)
    if {block.family for block in blocks} != {draws[0].family.name}:
        raise Unsuitable(_MIXED)
    arrays = zip(*(list(vars(block).values())[1:] for block in blocks), strict=True)
    lines = Lines(blocks[0].family, *map(np.concatenate, arrays))
    if len(lines.a) != len(nominal.outputs[output].steps.values):
        raise Unsuitable(_NOT_ALL_NAMED)
    return lines.after(nominal.outputs[output].base.warmup), draws[0].key[0]


def _hinted(output: str, probe: Probe) -> list[Draw]:
    hints = [hint for hint in probe.hints.get(output, ()) if not isinstance(hint, Forced)]
    made = {draw.x: draw for draw in probe.log if not draw.family.discrete}
    try:
        return [made[hint.real] for hint in hints]
    except (KeyError, AttributeError):
        raise Unsuitable("final_draw must be the very number that a stream gave") from None


def _best_key(nominal: Nominal, output: str) -> Key:
    """Of the draws that will do, the one that spreads the observation most."""
    spreads, why = {}, NO_CANDIDATE
    model, short = nominal.model, nominal.short_plan(_PILOT)
    for key in candidates(nominal):
        try:
            lines = _by_replay(output, key, model, short)
            low, high = (section(model, short, output, key, u)[0] for u in (0.25, 0.75))
            if lines.b.any():
                spreads[key] = np.abs(high.values - low.values).mean()
        except ModelError as error:
            why = str(error)
    if not spreads:
        raise Unsuitable(why)
    return max(spreads, key=lambda key: spreads[key])


def _by_replay(output: str, key: Key | None, model: Model, plan: Plan) -> Lines:
    """Two replays fix each line, and the run itself must lie on it."""
    keys: Any = key
    if key is None:
        hinted = Probe(model, plan, (), partial(_hinted, output)).found
        if any(len(own) != 1 for own in hinted.values()):
            raise Unsuitable(_NOT_ALL_NAMED)
        keys = {replication: own[0].key for replication, own in hinted.items()}

    def law(probe: Probe, draw: Draw | None) -> tuple[Draw, np.ndarray] | None:
        if key is None and [x.key for x in _hinted(output, probe)] != [keys[probe.replication]]:
            raise Unsuitable("which draw is final depends on that draw's own value")
        return None if draw is None else (draw, probe.slopes(draw.arguments, PATHWISE))

    (own, laws), (low, _), (high, _) = (
        section(model, plan, output, keys, u, law) for u in (None, 1e-4, 1 - 1e-4)
    )
    known = next((each for each in laws if each is not None), None)
    if known is None:
        raise Unsuitable("the draw is seldom made")
    laws = [each or known for each in laws]
    family, arguments, argument_slopes = _laws(
        [draw for draw, _ in laws], [each for _, each in laws]
    )
    x, x_low, x_high = (
        np.where(np.isnan(own.x), at, each.x) for at, each in enumerate((own, low, high))
    )
    b = (high.values - low.values) / (x_high - x_low)
    size = np.abs(high.values) + np.abs(low.values)
    if (np.abs(low.values + b * (x - x_low) - own.values) > 1e-9 * size).any():
        raise Unsuitable("the observation is not a constant plus a multiple of the draw")
    if own.slopes[b == 0].any():
        raise Unsuitable("the observation does not always depend on the draw")
    held = [
        each.slopes
        - b[:, None]
        * np.where(b[:, None] != 0, draw_slopes(family, at, arguments, argument_slopes), 0)
        for each, at in ((low, x_low), (high, x_high))
    ]
    b_slopes = (held[1] - held[0]) / (x_high - x_low)[:, None]
    a, a_slopes = own.values - b * x, held[0] - x_low[:, None] * b_slopes
    return Lines(family.name, a, b, a_slopes, b_slopes, arguments, argument_slopes)


def _sign(nominal: Nominal, output: str, hinted: dict[int, list[Draw]]) -> float:
    """Whether the final draw is added or subtracted, from replays that change one at a time."""

    def observed(replication: int, change: Change, key: Key) -> float:
        plan = replace(
            nominal.short_plan(20 * _PILOT), replications=range(replication, replication + 1)
        )
        probe = Probe(nominal.model, plan, (), partial(_hinted, output), {replication: change})
        keys = [draw.key for draw in probe.found[replication]]
        if key not in keys:
            raise Unsuitable("whether it is observed depends on its final draw")
        return float(probe.recording.records[output].values[keys.index(key)])

    pairs = [(replication, draw) for replication, own in hinted.items() for draw in own[::-1]]
    lasts = [(replication, own[-1]) for replication, own in hinted.items() if own]
    ratios = []
    for replication, draw in [*lasts[:6], *pairs[:: 1 + len(pairs) // 10]]:
        x = draw.family.quantile(0.99 if draw.uniform < 0.9 else 0.05, *draw.values)
        before, after = (observed(replication, Change(draw.key, at), draw.key) for at in (None, x))
        ratios.append((after - before) / (x - draw.x))
    sign = float(np.sign(ratios[0]))
    if not sign or not np.allclose(ratios, sign, atol=1e-6):
        raise Unsuitable(
            "with many observations to a run, each must be the rest plus or minus its final draw "
            "(put any factor in the draw's own scale)"
        )
    return sign


def _by_addition(output: str, sign: float, model: Model, plan: Plan) -> Lines:
    def collect(probe: Probe) -> tuple[list[Draw], np.ndarray]:
        draws = _hinted(output, probe)
        return draws, probe.slopes([each for draw in draws for each in draw.arguments], PATHWISE)

    probe, count = Probe(model, plan, [PATHWISE], collect), len(model.names)
    record = probe.recording.records[output]
    draws = [draw for own, _ in probe.found.values() for draw in own]
    if len(draws) != len(record):
        raise Unsuitable(_NOT_ALL_NAMED)
    family, arguments, argument_slopes = _laws(draws, [each for _, each in probe.found.values()])
    x = np.array([draw.x for draw in draws])
    slopes = record.slopes.get(PATHWISE, np.zeros((len(x), count)))
    a_slopes = slopes - sign * draw_slopes(family, x, arguments, argument_slopes)
    b = np.full(len(x), sign)
    return Lines(
        family.name, record.values - b * x, b, a_slopes, 0 * a_slopes, arguments, argument_slopes
    )


def _laws(
    draws: Sequence[Draw], slopes: Sequence[np.ndarray]
) -> tuple[Distribution, np.ndarray, np.ndarray]:
    if len({id(draw.family) for draw in draws}) != 1:
        raise Unsuitable(_MIXED)
    arguments, stacked = np.array([draw.values for draw in draws], float), np.concatenate(slopes)
    return draws[0].family, arguments, stacked.reshape(*arguments.shape, stacked.shape[1])
