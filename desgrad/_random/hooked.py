"""A stream without shortcuts, for subclasses that must see every draw."""

from typing import Any

from desgrad._random import continuous
from desgrad._random.distribution import Distribution
from desgrad._random.stream import Size, Stream


class HookedStream(Stream):
    """Every draw from a distribution goes through `_draw`."""

    def random(self, size: Size = None) -> Any:
        return self._draw(continuous.UNIFORM, size, 0.0, 1.0)

    def exponential(self, scale: Any = 1.0, size: Size = None) -> Any:
        return self._draw(continuous.EXPONENTIAL, size, scale)

    def _draw_pair(self, family: Distribution, size: Size, first: Any, second: Any) -> Any:
        return self._draw(family, size, first, second)
