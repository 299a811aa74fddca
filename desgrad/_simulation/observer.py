"""The one hook through which a replay's draws, comparisons and delays are seen or changed."""

import contextlib
import operator
import sys
from collections.abc import Callable, Collection, Sequence
from types import FrameType
from typing import Any

from desgrad._random.distribution import Distribution
from desgrad._random.drawing import Size, usable_values
from desgrad._random.stream import Stream
from desgrad._simulation.context import Context
from desgrad._simulation.environment import Environment
from desgrad._tags.number import Tagged

# What an observer can ask to see. Each kind of draw includes those before it.
DISCRETE_DRAWS, DISTRIBUTIONS, UNIFORMS, COMPARISONS, EVENTS = range(5)

Uniform = Callable[[], float]


class Observer:
    """A runner calls these in turn. Each kind in `sees` has a cost, so the default is none."""

    sees: Collection[int] = ()
    wants_terms = False  # a mean that the model returns is then observed as the terms that made it
    context: Context  # the runner's, once it has been made

    def parameters(self, values: dict[str, float]) -> dict[str, Any]:
        """What the model is given."""
        if not self.context.recorder.lanes:
            return values
        self.context.tape.add_columns(list(values))
        return {name: self.context.tape.parameter(name, value) for name, value in values.items()}

    def begin(self) -> bool:
        """Whether to run the replication that is due."""
        return True

    def end(self) -> None: ...

    def attach(self, env: Environment) -> None: ...

    def stream(self, name: str) -> Stream | None:
        """None for an ordinary one."""
        return ObservedStream(name, self) if self.sees else None

    def global_draws(self) -> contextlib.AbstractContextManager[None]:
        """The run is made within this, which may divert `random` and `numpy.random`."""
        return contextlib.nullcontext()

    def uniforms(self, stream: str) -> Uniform:
        return self.context.uniforms(stream)

    def draw(
        self, stream: str, family: Distribution, arguments: Sequence[Any], uniform: Uniform
    ) -> Any:
        """The value of a draw, before it is tagged."""
        return family.quantile(uniform(), *[each.real for each in arguments])

    def drawn(self, x: Any) -> Any:
        """The tagged draw, as the model is to have it."""
        return x

    def compared(self, ours: Any, other: Any, is_less: bool, holds: bool, at: FrameType) -> None:
        """`ours` is tagged. `is_less` is true of < and <=, and false of > and >=."""

    def rounded(self, number: Any, result: Any, at: FrameType) -> None: ...

    def converted(self, number: Any, at: FrameType) -> None:
        """To a plain float, as NumPy does with a sampler's arguments."""

    def delayed(self, event: Any, delay: Any, at: FrameType) -> None: ...

    def observed(self, output: str, value: Any, at: FrameType) -> None: ...

    def hinted(self, output: str, hint: Any) -> None:
        """Just before an observation that names its final draw, or is forced."""


def number_base(observer: Observer) -> type[Tagged]:
    return _Observed if COMPARISONS in observer.sees else Tagged


def connect(observer: Observer, context: Context) -> None:
    observer.context, add = context, context.recorder.add
    if COMPARISONS in observer.sees:  # only then, or a number that is kept would keep the whole run
        context.tape.observer = observer

    def observe(name: str, value: Any, now: Any, clock: Any, stamp: Any) -> None:
        observer.observed(name, value, sys._getframe(1))
        add(name, value, now, clock, stamp)

    if EVENTS in observer.sees:
        context.recorder.add = observe  # type: ignore[method-assign]


def attach(observer: Observer, env: Environment) -> None:
    schedule = env.schedule

    def observed(event: Any, priority: Any = 1, delay: Any = 0) -> None:
        if delay.real or isinstance(delay, Tagged):
            observer.delayed(event, delay, sys._getframe(1))
        schedule(event, priority, delay)

    if EVENTS in observer.sees:
        env.schedule = observed  # type: ignore[method-assign]
    observer.attach(env)


class ObservedStream(Stream):
    def __init__(self, name: str, observer: Observer) -> None:
        context, sees = observer.context, observer.sees
        super().__init__(name, observer.uniforms(name), context.tape, not context.is_replay)
        self._observer = observer
        self._shows_uniforms = UNIFORMS in sees
        self._shows_continuous = UNIFORMS in sees or DISTRIBUTIONS in sees

    def random(self, size: Size = None, dtype: Any = float, out: Any = None) -> Any:
        if self._shows_uniforms and dtype is float and out is None:
            return self.uniform(0.0, 1.0, size)
        return super().random(size, dtype, out)

    def _draw(self, family: Distribution, size: Size, *arguments: Any) -> Any:
        if not (family.discrete or self._shows_continuous):
            return super()._draw(family, size, *arguments)
        observer, values = self._observer, usable_values(family, size, arguments)
        if values is None:
            return observer.drawn(self._draw_unusual(family, size, arguments))
        x = observer.draw(self.name, family, arguments, self._uniform)
        return observer.drawn(self._tagged(x, family, arguments, values))


class _Observed(Tagged):
    __slots__ = ()

    def __float__(self) -> float:
        self._tape.observer.converted(self, sys._getframe(1))
        return self.real


def _comparison(name: str) -> Callable[[Any, Any], Any]:
    compare, is_less = getattr(float, name), name in ("__lt__", "__le__")

    def method(self: _Observed, other: Any) -> Any:
        if (holds := compare(self, other)) is not NotImplemented:
            self._tape.observer.compared(self, other, is_less, holds, sys._getframe(1))
        return holds

    return method


def _rounding(function: Callable[..., Any]) -> Callable[..., Any]:
    def method(self: _Observed, *arguments: Any) -> Any:
        result = function(self.real, *(getattr(each, "real", each) for each in arguments))
        self._tape.observer.rounded(self, result, sys._getframe(1))
        return result

    return method


for _name in ("__lt__", "__le__", "__gt__", "__ge__"):
    setattr(_Observed, _name, _comparison(_name))
for _name in ("__round__", "__int__", "__floor__", "__ceil__", "__trunc__", "__floordiv__"):
    _function = operator.floordiv if _name == "__floordiv__" else getattr(float, _name)
    setattr(_Observed, _name, _rounding(_function))
