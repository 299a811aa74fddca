"""Draws for the compiled event loop, made in bulk from the streams that SimPy would use."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from desgrad._queues.kernel import Draws
from desgrad._queues.parts import Law, Params, Quantity
from desgrad._random.forms import form_for
from desgrad._random.philox import uniform_rows
from desgrad._tags.rows import PATHWISE

Column = tuple[int, str]  # a lane and a parameter
_STEP = 1e-100  # for complex-step derivatives


@dataclass
class Supply:
    """One stream. `make` turns uniforms into the draws, then their slopes, then their scores."""

    name: str
    slopes: list[Column]
    scores: list[Column]
    make: Callable[[np.ndarray], list[np.ndarray]]
    missing_scores: frozenset[str] = frozenset()


def times(law: Law, params: Params, lanes: Sequence[int]) -> Supply:
    numbers, form = law.numbers(params), law.form
    keys = [(key, name) for key, name in enumerate(law.quantities) if isinstance(name, str)]
    by_slope = [lane for lane in lanes if lane == PATHWISE or not law.is_continuous]
    by_score = [lane for lane in lanes if lane not in by_slope]

    def make(uniforms: np.ndarray) -> list[np.ndarray]:
        drawn = form.quantiles(uniforms, *numbers)
        pairs = [form.sensitivities(key, drawn, *numbers) for key, _ in keys if lanes]
        factor = np.array(law.data)[(uniforms * len(law.data)).astype(int)] if law.data else None
        scaled = [drawn, *(slope for _ in by_slope for slope, _ in pairs)]
        scaled = scaled if factor is None else [each * factor for each in scaled]
        return scaled + [score for _ in by_score for _, score in pairs]

    supply = Supply(
        law.key,
        [(lane, name) for lane in by_slope for _, name in keys],
        [(lane, name) for lane in by_score for _, name in keys],
        make,
    )
    if by_score and np.isnan(make(np.array([0.5]))[1 + len(supply.slopes) :]).any():
        supply.missing_scores = frozenset([law.key])
    return supply


def pooled_gaps(
    mean_at: Callable, names: Sequence[str], params: Params, lanes: Sequence[int]
) -> Supply:
    """Exponential gaps, whose mean is a function of several parameters."""
    law = Law("arrivals", form_for("exponential", ["mean"]), ("mean",))
    plain = times(law, {"mean": mean_at(params)}, lanes)
    factors = [_derivative(mean_at, params, name) for name in names]

    def make(uniforms: np.ndarray) -> list[np.ndarray]:
        drawn, *tags = plain.make(uniforms)
        return [drawn, *(tag * factor for tag in tags for factor in factors)]

    slopes, scores = (
        [(lane, n) for lane, _ in own for n in names] for own in (plain.slopes, plain.scores)
    )
    return Supply(plain.name, slopes, scores, make)


def choices(
    name: str,
    outcomes: Sequence[int],
    shares_at: Callable[[Params], list],
    quantities: Sequence[Quantity],
    params: Params,
    lanes: Sequence[int],
) -> Supply:
    """A choice has a score in either lane."""
    shares = np.array(shares_at(params))
    names = parameters_among(quantities) if shares.min() > 0 else []
    scores = [_derivative(shares_at, params, each) / shares for each in names]
    bounds, labels = np.cumsum(shares)[:-1], np.array(outcomes, float)

    def make(uniforms: np.ndarray) -> list[np.ndarray]:
        picked = np.searchsorted(bounds, uniforms, side="right")
        return [labels[picked], *(score[picked] for _ in lanes for score in scores)]

    return Supply(name, [], [(lane, each) for lane in lanes for each in names], make)


def parameters_among(quantities: Sequence[Quantity]) -> list[str]:
    return list(dict.fromkeys(each for each in quantities if isinstance(each, str)))


def _derivative(function: Callable, params: Params, name: str) -> np.ndarray:
    return np.imag(function({**params, name: params[name] + 1j * _STEP})) / _STEP


class Supplies:
    """The buffers of every stream, for a block of replications."""

    def __init__(self, streams: Sequence[Supply], params: Params, seed: int) -> None:
        self._streams, self._seed = streams, seed
        order = {name: j for j, name in enumerate(params)}
        self.slopes, self.scores = (
            sorted(columns, key=lambda column: (column[0], order[column[1]]))
            for columns in (
                {each for own in streams for each in own.slopes},
                {each for own in streams for each in own.scores},
            )
        )
        self.missing_scores = {label for own in streams for label in own.missing_scores}
        self._fields = np.array([1 + len(own.slopes) + len(own.scores) for own in streams])
        self.cells = len(streams) * int(self._fields.max())  # for each position in a buffer
        self._columns = np.zeros((len(streams), self._fields.max()), np.int64)
        slope_at = {column: 1 + at for at, column in enumerate(self.slopes)}
        score_at = {column: at for at, column in enumerate(self.scores)}
        for row, own in zip(self._columns, streams, strict=True):
            found = [0, *map(slope_at.get, own.slopes), *map(score_at.get, own.scores)]
            row[: len(found)] = found

    def fill(self, replications: range, length: int) -> Draws:
        self._replications, count = replications, len(self._streams)
        self.draws = Draws(
            np.empty((count, self._fields.max(), len(replications), length)),
            np.zeros(count, np.int64),
            np.array([len(own.slopes) for own in self._streams]),
            self._fields,
            self._columns,
        )
        self.passed = np.zeros(count, np.int64)  # draws made before those in the buffer
        for stream in range(count):
            self._make(stream, slice(None))
        return self.draws

    def refill(self, row: int) -> None:
        used = self.draws.used
        for stream in np.flatnonzero(used > self.draws.buffer.shape[3] - 4).tolist():
            self.passed[stream] += used[stream]
            used[stream] = 0
            self._make(stream, slice(row, row + 1))

    def _make(self, stream: int, rows: slice) -> None:
        own, buffer = self._streams[stream], self.draws.buffer[stream]
        start = int(self.passed[stream])
        uniforms = uniform_rows(
            self._seed, own.name, self._replications[rows], buffer.shape[2], start
        )
        for field, array in enumerate(own.make(uniforms)):
            buffer[field, rows] = array
