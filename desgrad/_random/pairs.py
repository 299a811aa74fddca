"""Two normal draws from one uniform, by the transform of Box and Muller (1958).

That halves the work of the generator, and needs no quantile. The uniform's first 32 bits give the
radius, which reaches 6.8, and its other 21 the angle.
"""

import math
from collections.abc import Callable, Iterator

from scipy.special import cython_special as special

RADIUS_BITS, ANGLE_BITS = 32, 21


def in_pairs(uniform: Callable[[], float]) -> Callable[[], float]:
    """Uniforms whose normal quantiles are those pairs, so that a stream can draw as usual."""

    def uniforms() -> Iterator[float]:
        while True:
            high, low = divmod(int(uniform() * 2**53), 2**ANGLE_BITS)
            radius = math.sqrt(-2 * math.log((high + 0.5) / 2**RADIUS_BITS))
            angle = math.tau * ((low + 0.5) / 2**ANGLE_BITS - 0.5)
            yield special.ndtr(radius * math.cos(angle))
            yield special.ndtr(radius * math.sin(angle))

    return uniforms().__next__
