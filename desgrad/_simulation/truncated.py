"""Sequential truncated sampling, with its likelihood ratio (Hong and Liu 2010, §5.2)."""

import math
from functools import partial
from typing import Any, NamedTuple

from desgrad._errors import InputError, finite_number
from desgrad._random.distribution import Distribution
from desgrad._random.drawing import Size
from desgrad._random.selecting import stored
from desgrad._random.stream import Stream
from desgrad._simulation.environment import Environment, state_of
from desgrad._tags.node import Node

_HALF_WIDTH = 1e-7  # relative; the bias is of the order of its square
_TINY_CHANCE, _NARROW = 1e-5, 1e-4  # a window this rare and narrow drowns in the cdf's rounding


class Forced(NamedTuple):
    at: float
    density: float
    value: Any


class TruncatedSampler:
    """Draws a side path that is forced to end at a threshold, for `method="is"`.

    Make one for each observation. Restrict each draw to the values from which the window from
    `low` to `high` can still be reached, and then report the result with `observe`.

    Args:
        env: the model's environment.
        at: the threshold, at which the probability or the density will be asked for.

    Attributes:
        low, high: the ends of a very narrow window around `at`.
        likelihood_ratio: the product of the probabilities of the restrictions so far.
    """

    def __init__(self, env: Environment, at: float = 0.0) -> None:
        self._env, self._at = env, finite_number("at", at).real
        half = _HALF_WIDTH * (abs(self._at) or 1.0)
        self.low, self.high = self._at - half, self._at + half
        self.likelihood_ratio = 1.0

    def between(self, low: float = -math.inf, high: float = math.inf) -> Stream:
        """A stream whose draws are restricted to lie from `low` to `high`.

        An example is `sampler.between(2, 5).normal()`. Only continuous distributions can be
        restricted. Each draw multiplies `likelihood_ratio` by the probability of the range.
        """
        return _TruncatedStream(self, self._env, low.real, high.real)

    def observe(self, name: str, value: float, *, forced: float) -> None:
        """Observe `value` under `name` as usual. `forced` is that quantity on the side path."""
        width = self.high - self.low
        inside = abs(forced.real - self._at) <= 0.51 * width
        state_of(self._env).context.hint(
            name, Forced(self._at, inside * self.likelihood_ratio / width, forced)
        )
        self._env.observe(name, value)


class _TruncatedStream(Stream):
    """A draw keeps the derivative that it would have unrestricted, and has no score."""

    def __init__(
        self, sampler: TruncatedSampler, env: Environment, low: float, high: float
    ) -> None:
        source = env.stream("truncated sampler")
        super().__init__(source.name, partial(Stream.random, source), state_of(env).tape, True)
        self._sampler, self._low, self._high = sampler, low, high

    def random(self, size: Size = None, dtype: Any = float, out: Any = None) -> Any:
        return stored(self.uniform(0.0, 1.0, size if out is None else out.shape), out)

    def _draw(self, family: Distribution, size: Any, *arguments: Any) -> Any:
        if family.discrete:
            raise InputError(
                f"{family.name}() is discrete, and cannot be restricted. Use env.stream()."
            )
        values = [argument.real for argument in arguments]
        if size is not None or not family.valid(*values):
            return self._draw_unusual(family, size, arguments)
        low, high, uniform = self._low, self._high, self._uniform()
        below = 0.0 if low == -math.inf else family.cdf(low, *values)
        chance = max((1.0 if high == math.inf else family.cdf(high, *values)) - below, 0.0)
        if chance < _TINY_CHANCE and 0 < high - low < _NARROW * _spread(family, values):
            x = low + uniform * (high - low)
            chance = family.pdf(x, *values) * (high - low)
        else:
            x = family.quantile(min(max(below + uniform * chance, 1e-300), 1 - 2**-53), *values)
        self._sampler.likelihood_ratio *= chance
        drawn = x
        for position, argument in enumerate(arguments):
            if isinstance(argument, Node) and chance:
                slope = family.sensitivities[position](x, *values)[0]
                drawn = drawn + slope * (argument - argument.real)
        return drawn


def _spread(family: Distribution, values: list[float]) -> float:
    return family.quantile(0.75, *values) - family.quantile(0.25, *values)
