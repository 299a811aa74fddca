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
    """Estimate a smooth function of several estimates, with its gradient and intervals.

    It uses the delta method, and allows for the random numbers that the estimates share.

    Args:
        function: takes the value of each estimate, in order, and gives a number.
        estimates: those of one run, or of runs with the same parameters and size.
        confidence: the level of the intervals, between 0 and 1.
        name: what to call the result when it is printed.

    >>> dg.combine(lambda cost, served: cost / served, run["cost"].mean(), run["served"].mean())
    """
    confidence = fraction("confidence", confidence)
    if not estimates or not all(isinstance(each, Estimate) for each in estimates):
        raise InputError("combine() takes a function and then estimates, such as run['x'].mean().")
    return announced(combined(function, estimates, confidence, name))
