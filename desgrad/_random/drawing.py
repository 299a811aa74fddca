"""How a stream makes one draw or an array of them, and what it leaves to NumPy."""

import copy
import functools
import itertools
import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.random import default_rng

from desgrad._core.twins import compiled_twin
from desgrad._errors import InputError
from desgrad._random import continuous
from desgrad._random.distribution import NONE, REUSED, Distribution, Unscored
from desgrad._random.uniforms import generator_from, stream_key
from desgrad._tags.arrays import objects, tagged_array, tags_in, untagged
from desgrad._tags.node import Node, new_node, tape_of
from desgrad._tags.rows import CONSTANT
from desgrad._tags.tape import Tape

Size = int | tuple[int, ...] | None

UNUSED_BITS = np.random.Philox(0)  # NumPy's base class must have some
if TYPE_CHECKING:
    _Generator: Any = object  # its overloads would say nothing true of ours
else:
    _Generator = np.random.Generator


class _OfNumPy(NamedTuple):
    method: str

    def label(self, position: int) -> str:
        return Unscored(f"{self.method}() has no derivative and no score")


def leave_to_differences(sampler: str, arguments: Any) -> None:
    """Neither IPA nor LR is then used for the parameters that reach these arguments."""
    for each in tags_in(arguments):
        tape = tape_of(each)
        tape.record_draw(tape.row(each), NONE, NONE, CONSTANT, _OfNumPy(sampler), 0)


class Drawing(_Generator):
    """It derives from NumPy's generator since SciPy and pandas take nothing else."""

    _has_numpys_types = False  # a choice among a list is otherwise the item itself

    def __init__(
        self, name: str, uniform: Callable[[], float], tape: Tape, exact_probabilities: bool
    ) -> None:
        super().__init__(UNUSED_BITS)
        self.name = name
        self._uniform = uniform
        self._tape = tape
        self._exact_probabilities = exact_probabilities

    @functools.cached_property
    def bit_generator(self) -> np.random.BitGenerator:
        """For code that wants raw bits. It is seeded from the stream."""
        return np.random.Philox(int(self._uniform() * 2**53))

    def __copy__(self) -> Any:
        return self  # as NumPy's shares its state

    def __deepcopy__(self, memo: object) -> Any:
        """Both go on with the same numbers."""
        ours, theirs = itertools.tee(iter(self._uniform, None))
        self._uniform = ours.__next__
        return self._on(self._reusing(theirs))

    def _on(self, uniform: Callable[[], float]) -> Any:
        """A stream like this one, on other uniforms."""
        twin: Any = type(self).__new__(type(self))
        _Generator.__init__(twin, UNUSED_BITS)
        vars(twin).update(vars(self), _uniform=uniform)
        return twin

    def _reusing(self, uniforms: Iterator[float]) -> Callable[[], float]:
        def uniform() -> float:
            self._tape.missing_scores.add(REUSED)
            return next(uniforms)

        return uniform

    def __reduce__(self) -> tuple[Any, ...]:
        """Away from its run it is an ordinary generator."""
        return default_rng, (stream_key(0, self.name),)

    def _by_numpy(self, method: str, *arguments: Any, **options: Any) -> Any:
        """It takes one uniform too."""
        leave_to_differences(method, (arguments, options))
        sampler = getattr(generator_from(self._uniform()), method)
        return sampler(*untagged(arguments), **untagged(options))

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
        kind = int if family.discrete else float
        if size is not None and all(isinstance(each, float | int) for each in arguments):
            return array_of(functools.partial(self._draw, family, None, *arguments), size, kind)
        if size is not None or any(np.ndim(argument) for argument in arguments):
            grids = list(map(objects, arguments))
            shape = (
                np.broadcast_shapes(*(g.shape for g in grids)) if size is None else shape_of(size)
            )
            each = zip(*(np.broadcast_to(grid, shape).flat for grid in grids), strict=True)
            return array_of(lambda: self._draw(family, None, *next(each)), shape, kind)
        if any(isinstance(each, np.ndarray | np.generic) for each in arguments):
            singles = [x.item() if isinstance(x, np.ndarray | np.generic) else x for x in arguments]
            if usable_values(family, None, singles) is not None:
                return self._draw(family, None, *singles)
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
        if (
            family in (continuous.GAMMA, continuous.WEIBULL)
            and type(first) in (int, float)
            and first == 0 <= last.real
        ):
            return 0.0 * self._uniform()  # a shape of zero is allowed too
        if last.real != 0:
            return None
        if family in continuous.BY_LOCATION_AND_SCALE:
            return first + last * self._draw(family, None, 0.0, 1.0)
        if family is continuous.LOGNORMAL:
            return np.exp(first + last * self._draw(continuous.NORMAL, None, 0.0, 1.0))
        if family in (continuous.EXPONENTIAL, continuous.GAMMA):
            return last * self._draw(family, None, *arguments[:-1], 1.0)
        return None

    def __repr__(self) -> str:
        return f"<Stream {self.name!r}>"


class Seed:
    """Any number of generators that each go through one stream from its start."""

    def __init__(self, stream: Drawing) -> None:
        (self._start,) = itertools.tee(iter(stream._uniform, None), 1)
        self._stream, self._users = stream, set[int]()
        self._made = itertools.count()

    def generator(self) -> Any:
        uniforms, number = copy.copy(self._start), next(self._made)

        def first() -> float:
            self._users.add(number)
            if len(self._users) > 1:
                generator._tape.missing_scores.add(REUSED)
            if generator._uniform is first:
                generator._uniform = uniforms.__next__
            return next(uniforms)

        generator = self._stream._on(first)
        generator._has_numpys_types = True
        return generator


def usable_values(family: Distribution, size: Size, arguments: Sequence[Any]) -> list[float] | None:
    """The arguments without their tags, if they ask for one ordinary draw."""
    try:
        values = [argument.real for argument in arguments]
        is_exact = isinstance(sum(values), (float, int))  # float32 would spread
        return values if size is None and is_exact and family.valid(*values) else None
    except (AttributeError, TypeError, ValueError):
        return None


def draw_from(stream: Drawing, family: Distribution, arguments: Sequence[Any]) -> Any:
    return stream._draw(family, None, *arguments)


def with_uniforms(stream: Drawing, change: Callable[[Any], Callable[[], float]]) -> Any:
    """A stream like this one, on uniforms that are made from its own."""
    return stream._on(change(stream._uniform))


def shape_of(size: Any) -> tuple[int, ...]:
    shape = tuple(size) if isinstance(size, tuple | list) or np.ndim(size) else (size,)
    if not all(isinstance(length, int | np.integer) and length >= 0 for length in shape):
        raise InputError(
            f"size must be a whole number or a tuple of them, but it is {size!r}. If this is "
            "another argument, name it: weibull(a, scale=...), choice(a, p=...)."
        )
    return shape


def array_of(draw: Callable[[], Any], size: Any, if_empty: Any = float) -> np.ndarray:
    shape = shape_of(size)
    draws = [draw() for _ in range(math.prod(shape))]
    if not tags_in(draws):
        array = np.array(draws, None if draws else if_empty)
    elif all(isinstance(each, numbers.Real | np.ndarray) for each in draws):
        array = tagged_array(draws)
    else:
        array = np.array(draws, object)
    return array.reshape(shape + array.shape[1:])
