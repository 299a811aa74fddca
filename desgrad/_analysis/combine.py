"""`dg.combine`."""

from collections.abc import Callable

from desgrad._analysis.estimate import Estimate, announced, combined
from desgrad._errors import InputError, fraction


def combine(
    function: Callable[..., float],
    *estimates: Estimate,
    confidence: float = 0.95,
    name: str = "combined estimate",
) -> Estimate:
    """`function(*values)` with its gradient and intervals, allowing for shared randomness.

    >>> dg.combine(lambda cost, served: cost / served, run["cost"].mean(), run["served"].mean())
    """
    confidence = fraction("confidence", confidence)
    if not estimates or not all(isinstance(each, Estimate) for each in estimates):
        raise InputError("combine() takes a function and then estimates, such as run['x'].mean().")
    return announced(combined(function, estimates, confidence, name))
