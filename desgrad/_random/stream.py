"""A named random stream, with the methods of `numpy.random.Generator`."""

import math
import numbers
from collections.abc import Callable, MutableSequence, Sequence
from typing import Any

import numpy as np

from desgrad._core.twins import compiled_twin
from desgrad._errors import InputError
from desgrad._random import continuous, copulas, discrete
from desgrad._random.distribution import Distribution, count_error
from desgrad._tags.node import Node, new_node
from desgrad._tags.rows import CONSTANT
from desgrad._tags.tape import Tape

Size = int | tuple[int, ...] | None

_FROM_THE_RANDOM_MODULE = {
    "expovariate": "exponential(1 / rate)",
    "gauss": "normal(loc, scale)",
    "normalvariate": "normal(loc, scale)",
    "lognormvariate": "lognormal(mu, sigma)",
    "gammavariate": "gamma(shape, scale)",
    "betavariate": "beta(a, b)",
    "weibullvariate": "weibull(shape, scale=scale)",
    "paretovariate": "classical_pareto(a, 1)",
    "randint": "integers(low, high + 1)",
    "randrange": "integers(low, high)",
    "choices": "choice(a, p=probabilities)",
    "sample": "choice(a, size, replace=False)",
}


class _NoSuchSampler(InputError, AttributeError):
    pass


class Stream:
    """Random draws whose arguments may be tagged. Get one from `env.stream(name)`.

    A continuous draw with a tagged argument is itself tagged. A discrete draw is a plain int.
    Each draw uses exactly one uniform, so a replay with other parameters stays in step.
    """

    def __init__(
        self, name: str, uniform: Callable[[], float], tape: Tape, exact_probabilities: bool
    ) -> None:
        self.name = name
        self._uniform = uniform
        self._tape = tape
        self._exact_probabilities = exact_probabilities

    def random(self, size: Size = None) -> Any:
        """Uniform on (0, 1)."""
        return self._uniform() if size is None else _array(self._uniform, size)

    @compiled_twin
    def exponential(self, scale: Any = 1.0, size: Size = None) -> Any:
        """Exponential with mean `scale`."""
        return self._draw(continuous.EXPONENTIAL, size, scale)

    def standard_exponential(self, size: Size = None) -> Any:
        """Exponential with mean 1."""
        return self.exponential(1.0, size)

    def normal(self, loc: float = 0.0, scale: float = 1.0, size: Size = None) -> Any:
        """Normal with mean `loc` and standard deviation `scale`."""
        return self._draw(continuous.NORMAL, size, loc, scale)

    def standard_normal(self, size: Size = None) -> Any:
        """Normal with mean 0 and standard deviation 1."""
        return self.normal(0.0, 1.0, size)

    def uniform(self, low: float = 0.0, high: float = 1.0, size: Size = None) -> Any:
        """Uniform from `low` to `high`. Neither has a score."""
        return self._draw(continuous.UNIFORM, size, low, high)

    def lognormal(self, mean: float = 0.0, sigma: float = 1.0, size: Size = None) -> Any:
        """Lognormal whose logarithm has this mean and standard deviation."""
        return self._draw(continuous.LOGNORMAL, size, mean, sigma)

    def lognormal_moments(self, mean: float, sd: float, size: Size = None) -> Any:
        """Lognormal that itself has this mean and standard deviation."""
        return self._draw(continuous.LOGNORMAL_MOMENTS, size, mean, sd)

    def gamma(self, shape: float, scale: float = 1.0, size: Size = None) -> Any:
        """Gamma with mean `shape * scale`."""
        return self._draw(continuous.GAMMA, size, shape, scale)

    def erlang(self, k: int, scale: float = 1.0, size: Size = None) -> Any:
        """The sum of `k` exponential phases, each with mean `scale`."""
        return self._draw(continuous.ERLANG, size, k, scale)

    def weibull(self, a: float, size: Size = None, *, scale: float = 1.0) -> Any:
        """Weibull with shape `a`."""
        return self._draw(continuous.WEIBULL, size, a, scale)

    def pareto(self, a: float, size: Size = None) -> Any:
        """Pareto II (Lomax) with shape `a`, which starts at zero, as in NumPy."""
        return self._draw(continuous.LOMAX, size, a)

    def classical_pareto(self, a: float, minimum: float, size: Size = None) -> Any:
        """Pareto with P(X > x) = (minimum / x) ** a. `minimum` has no score."""
        return self._draw(continuous.CLASSICAL_PARETO, size, a, minimum)

    def beta(self, a: float, b: float, size: Size = None) -> Any:
        """Beta on (0, 1)."""
        return self._draw(continuous.BETA, size, a, b)

    def triangular(self, left: float, mode: float, right: float, size: Size = None) -> Any:
        """Triangular. Only `mode` has a score."""
        return self._draw(continuous.TRIANGULAR, size, left, mode, right)

    def pert(self, low: float, mode: float, high: float, size: Size = None) -> Any:
        """Beta-PERT, with mean (low + 4 mode + high) / 6. Only `mode` has a score."""
        return self._draw(continuous.PERT, size, low, mode, high)

    def bernoulli(self, p: float, size: Size = None) -> Any:
        """1 with probability `p`, else 0. Unlike `random() < p`, it has a score."""
        return self._draw(discrete.BERNOULLI, size, p)

    def geometric(self, p: float, size: Size = None) -> Any:
        """The number of trials up to and including the first success."""
        return self._draw(discrete.GEOMETRIC, size, p)

    def binomial(self, n: int, p: float, size: Size = None) -> Any:
        """The number of successes in `n` trials."""
        return self._draw(discrete.BINOMIAL, size, n, p)

    def negative_binomial(self, n: float, p: float, size: Size = None) -> Any:
        """The number of failures before success number `n`."""
        return self._draw(discrete.NEGATIVE_BINOMIAL, size, n, p)

    def poisson(self, lam: float = 1.0, size: Size = None) -> Any:
        """Poisson with mean `lam`."""
        return self._draw(discrete.POISSON, size, lam)

    def integers(
        self, low: int, high: int | None = None, size: Size = None, *, endpoint: bool = False
    ) -> Any:
        """A whole number from `low` up to but excluding `high`, or from 0 below `low`."""
        if high is None:
            low, high = 0, low
        if isinstance(low, Node) or isinstance(high, Node):
            raise count_error("A bound of integers()")
        choices = high - low + endpoint
        if not choices >= 1:
            raise InputError(f"integers() needs low < high, but got low={low}, high={high}.")
        if size is not None:
            return _array(lambda: self.integers(low, high, endpoint=endpoint), size)
        return int(low) + int(self._uniform() * choices)

    def choice(
        self, a: Any, size: Size = None, replace: bool = True, p: Sequence[float] | None = None
    ) -> Any:
        """One of the items `a` (or of `range(a)`). Both the items and `p` may be tagged."""
        items = range(a) if isinstance(a, numbers.Integral) else _indexable(a)
        if len(items) == 0:
            raise InputError("There is nothing to choose from: pass at least one item.")
        if p is not None and len(p) != len(items):
            raise InputError(f"choice() got {len(items)} items but {len(p)} probabilities.")
        if size is None:
            if p is None:
                return items[int(self._uniform() * len(items))]
            if not self._exact_probabilities:
                total = sum(p)
                p = [share / total for share in p]
            return items[self._draw(discrete.categorical(len(items)), None, *p)]
        if replace:
            return _array(lambda: self.choice(items, p=p), size)
        left, weights = list(range(len(items))), None if p is None else list(p)

        def take() -> Any:
            total = len(left) if weights is None else sum(weights[i] for i in left)
            if not total:
                raise InputError(f"choice() cannot take {size} items without replacement.")
            shares = None if weights is None else [weights[i] / total for i in left]
            return items[left.pop(self.choice(len(left), p=shares))]

        return _array(take, size)

    def clayton(self, theta: float, n: int) -> list[Any]:
        """`n` uniforms with the Clayton copula. The larger `theta`, the more they fall together."""
        frailty = self.gamma(1 / theta, theta) if theta > 0 else 0.0
        return [self._draw(copulas.CLAYTON, None, frailty, theta) for _ in range(n)]

    def ali_mikhail_haq(self, theta: float, n: int) -> list[Any]:
        """`n` uniforms with the Ali-Mikhail-Haq copula, for `theta` from 0 up to 1."""
        frailty = self.geometric(1 - theta) if 0 <= theta < 1 else 0
        return [self._draw(copulas.ALI_MIKHAIL_HAQ, None, frailty, theta) for _ in range(n)]

    def empirical(self, samples: Sequence[float], size: Size = None) -> Any:
        """One of the measured `samples`, each equally likely. Multiply by a parameter to scale."""
        return self.choice(_indexable(samples), size)

    def shuffle(self, x: MutableSequence[Any]) -> None:
        """Put `x` in random order, in place."""
        x[:] = self._shuffled(x.copy() if isinstance(x, np.ndarray) else x)

    def permutation(self, x: Any) -> np.ndarray:
        """A copy of `x` (or of `range(x)`) in random order."""
        items = self._shuffled(range(x) if isinstance(x, numbers.Integral) else _indexable(x))
        return _array(iter(items).__next__, len(items))

    def _shuffled(self, items: Sequence[Any]) -> list[Any]:
        return sorted(items, key=lambda _: self._uniform())

    @compiled_twin
    def _draw(self, family: Distribution, size: Size, *arguments: Any) -> Any:
        values = usable_values(family, size, arguments)
        if values is None:
            return self._draw_unusual(family, size, arguments)
        return self._tagged(family.quantile(self._uniform(), *values), family, arguments, values)

    def _tagged(
        self, x: Any, family: Distribution, arguments: Sequence[Any], values: list[float]
    ) -> Any:
        """Score the draw `x`, and give it its derivatives."""
        tape, row, is_tagged = self._tape, CONSTANT, False
        for position, argument in enumerate(arguments):
            if isinstance(argument, Node):
                slope, score = family.sensitivities[position](x, *values)
                row = tape.record_draw(tape.row(argument), slope, score, row, family, position)
                is_tagged = not family.discrete
        return new_node(tape, x, row) if is_tagged else x

    def _draw_unusual(self, family: Distribution, size: Size, arguments: Sequence[Any]) -> Any:
        """Arrays of draws, distributions with no spread, and errors."""
        if size is not None or any(np.ndim(argument) for argument in arguments):
            grids = [np.array(argument, object) for argument in arguments]
            shape = np.broadcast_shapes(*(g.shape for g in grids)) if size is None else _shape(size)
            each = zip(*(np.broadcast_to(grid, shape).flat for grid in grids), strict=True)
            return _array(lambda: self._draw(family, None, *next(each)), shape)
        if all(isinstance(argument, numbers.Real) for argument in arguments):
            constant = self._without_spread(family, arguments)
            if constant is not None:
                return constant
        given = ", ".join(f"{k}={v!r}" for k, v in zip(family.arguments, arguments, strict=True))
        raise InputError(
            f"{family.name}() on stream {self.name!r} needs {family.requirement}, but got {given}. "
            "Correct the parameter or the expression that gives it."
        )

    def _without_spread(self, family: Distribution, arguments: Sequence[Any]) -> Any:
        """NumPy allows a scale of zero. The draw is then linear in it, and has no score."""
        first, last = arguments[0], arguments[-1]
        if not math.isfinite(first):
            return None
        if family is continuous.UNIFORM and first.real == last.real:
            return first + (last - first) * self._uniform()
        if last.real != 0:
            return None
        if family is continuous.NORMAL:
            return first + last * self.standard_normal()
        if family is continuous.LOGNORMAL:
            return np.exp(first + last * self.standard_normal())
        if family in (continuous.EXPONENTIAL, continuous.GAMMA):
            return last * self._draw(family, None, *arguments[:-1], 1.0)
        return None

    def __repr__(self) -> str:
        return f"<Stream {self.name!r}>"


def usable_values(family: Distribution, size: Size, arguments: Sequence[Any]) -> list[float] | None:
    """The arguments without their tags, if they ask for one ordinary draw."""
    try:
        values = [argument.real for argument in arguments]
        return values if size is None and family.valid(*values) else None
    except (AttributeError, TypeError, ValueError):
        return None


def draw_from(stream: Stream, family: Distribution, arguments: Sequence[Any]) -> Any:
    return stream._draw(family, None, *arguments)


def _refuse(name: str, remedy: str) -> property:
    def explain(self: Stream) -> None:
        raise _NoSuchSampler(f"Streams use NumPy's names: write {remedy} in place of {name}().")

    return property(explain)


for _name, _remedy in _FROM_THE_RANDOM_MODULE.items():
    setattr(Stream, _name, _refuse(_name, _remedy))


def _indexable(items: Any) -> Any:
    """A pandas Series would be indexed by label, and a set not at all."""
    if isinstance(items, list | tuple | range | np.ndarray):
        return items
    return items.to_numpy() if hasattr(items, "to_numpy") else list(items)


def _shape(size: Any) -> tuple[int, ...]:
    shape = tuple(size) if isinstance(size, tuple | list) else (size,)
    if not all(isinstance(length, int | np.integer) and length >= 0 for length in shape):
        raise InputError(
            f"size must be a whole number or a tuple of them, but it is {size!r}. If this is "
            "another argument, name it: weibull(a, scale=...), choice(a, p=...)."
        )
    return shape


def _array(draw: Callable[[], Any], size: Any) -> np.ndarray:
    """An array of draws. Tagged ones stay objects, since a float array would drop their tags."""
    shape = _shape(size)
    draws = [draw() for _ in range(math.prod(shape))]
    array = np.array(draws, object if any(isinstance(x, Node) for x in draws) else None)
    return array.reshape(shape + array.shape[1:])
