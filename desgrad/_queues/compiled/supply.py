"""Draws for the compiled code, made in bulk from the streams that SimPy would use."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from desgrad._queues.parts import BatchSize, Law, Params, Quantity
from desgrad._random import bulk
from desgrad._random.discrete import GEOMETRIC
from desgrad._random.forms import COMPLEX_STEP, Form, form_for
from desgrad._random.tabulated import tabulated
from desgrad._tags.rows import PATHWISE

Column = tuple[int, str]  # a lane and a parameter
Fields = Sequence[np.ndarray]
_SLOW_TO_INVERT = ("gamma", "erlang", "pert", "lognormal")
_POISSON_REACH = 12  # standard deviations, and as many counts again; no uniform goes further


@dataclass
class Supply:
    """One stream. `make` turns uniforms into the draws, then their slopes, then their scores."""

    name: str
    make: Callable[[np.ndarray], Fields] = lambda uniforms: [uniforms]
    slopes: list[Column] = field(default_factory=list)
    scores: list[Column] = field(default_factory=list)
    is_fixed: bool = False  # every draw is the same
    missing_scores: frozenset[str] = frozenset()


def times(law: Law, params: Params, lanes: Sequence[int]) -> Supply:
    keys = [(key, name) for key, name in enumerate(law.quantities) if isinstance(name, str)]
    by_slope = [lane for lane in lanes if lane == PATHWISE or not law.is_continuous]
    by_score = [lane for lane in lanes if lane not in by_slope]
    wanted = [(key, 0) for _ in by_slope for key, _ in keys]
    wanted += [(key, 1) for _ in by_score for key, _ in keys]
    plain, missing = _maker(law.form, tuple(law.numbers(params)), tuple(wanted))
    data = np.array(law.data)

    def from_data(uniforms: np.ndarray) -> Fields:
        factors = data[(uniforms * len(data)).astype(int)]
        return [each * factors for each in plain(uniforms)]

    return Supply(
        law.key,
        from_data if law.data else plain,
        [(lane, name) for lane in by_slope for _, name in keys],
        [(lane, name) for lane in by_score for _, name in keys],
        not (law.is_continuous or law.data),
        missing,
    )


@functools.lru_cache(maxsize=512)
def _maker(
    form: Form, numbers: tuple[float, ...], wanted: tuple[tuple[int, int], ...]
) -> tuple[Callable[[np.ndarray], Fields], frozenset[str]]:
    """Each of `wanted` is a key, with 0 for its slope or 1 for its score."""
    uncut = replace(form, name="") if form.name == "normal" else form

    def make(uniforms: np.ndarray) -> Fields:
        drawn = uncut.quantiles(uniforms, *numbers)
        pairs = {key: uncut.sensitivities(key, drawn, *numbers) for key in dict(wanted)}
        if uncut is not form:  # a time that is cut off at zero keeps its score
            pairs = {key: (slope * (drawn > 0), score) for key, (slope, score) in pairs.items()}
            drawn = np.maximum(drawn, 0.0)
        return [drawn, *(pairs[key][which] for key, which in wanted)]

    def scaled(uniforms: np.ndarray) -> Fields:
        """The commonest law, with no more arithmetic than it needs."""
        (mean,), negative = form.arguments(*numbers), np.log1p(-uniforms)
        slope = form.jacobian(0, *numbers)[0] if wanted else 0.0
        tags = ((negative + 1) * (-slope / mean) if x else negative * -slope for _, x in wanted)
        return [negative * -mean, *tags]

    if form.name == "exponential":
        return scaled, frozenset()
    missing = set()
    for key in (key for key, is_score in wanted if is_score and form.family):
        assert form.family is not None
        arguments = form.arguments(*numbers)
        middle = form.family.quantile(0.5, *arguments)
        for position in np.flatnonzero(form.jacobian(key, *numbers)).tolist():
            if np.isnan(form.family.sensitivities[position](middle, *arguments)[1]):
                missing.add(form.family.label(position))
    return tabulated(make) if form.name in _SLOW_TO_INVERT else make, frozenset(missing)


def exponentials(name: str, mean: float = 1.0, lanes: Sequence[int] = ()) -> Supply:
    return times(Law(name, form_for("exponential", ["mean"]), ("mean",)), {"mean": mean}, lanes)


def pooled_gaps(
    mean_at: Callable, quantities: Sequence[Quantity], params: Params, lanes: Sequence[int]
) -> Supply:
    """Exponential gaps, whose mean is a function of several parameters."""
    plain = exponentials("arrivals", mean_at(params), lanes)
    factors = derivatives(mean_at, quantities, params)

    def make(uniforms: np.ndarray) -> Fields:
        drawn, *tags = plain.make(uniforms)
        return [drawn, *(tag * factor for tag in tags for factor in factors.values())]

    slopes, scores = (
        [(lane, n) for lane, _ in own for n in factors] for own in (plain.slopes, plain.scores)
    )
    return Supply(plain.name, make, slopes, scores)


def sizes(batch: BatchSize, params: Params, lanes: Sequence[int]) -> Supply:
    """A count has a score in either lane."""
    mean, listed = batch.mean(params), np.array(batch.sizes or (1,), float)
    if batch.sizes or mean == 1:
        return Supply(batch.key, lambda u: [listed[(u * len(listed)).astype(int)]])
    scores = [(lane, name) for lane in lanes for name in batch.quantities if isinstance(name, str)]

    def make(uniforms: np.ndarray) -> Fields:
        if batch.distribution == "geometric":
            drawn, variance = bulk.quantiles(GEOMETRIC, uniforms, 1 / mean), mean * (mean - 1)
        else:
            counts = np.arange(mean + _POISSON_REACH * (np.sqrt(mean) + 2))
            drawn, variance = (
                1 + np.searchsorted(special.pdtr(counts, mean - 1), uniforms),
                mean - 1,
            )
        return [drawn, *[(drawn - mean) / variance] * len(scores)]

    return Supply(batch.key, make, scores=scores)


def derivatives(
    function: Callable, quantities: Sequence[Quantity], params: Params
) -> dict[str, np.ndarray]:
    """In each of the quantities that is a parameter."""
    names = dict.fromkeys(each for each in quantities if isinstance(each, str))
    moved = {name: function({**params, name: params[name] + 1j * COMPLEX_STEP}) for name in names}
    return {name: np.imag(each) / COMPLEX_STEP for name, each in moved.items()}
