"""Whether a tail is too heavy for an interval on the mean, which needs a finite variance."""

import numpy as np

_FEWEST_IN_TAIL, _MOST_IN_TAIL = 20, 500
_TAIL = 1 / 25  # of the observations; the body of a distribution says nothing of its tail
_LIGHT_ENOUGH = 1.8  # the variance is infinite up to an index of 2, but intervals fail gradually
_CERTAIN = 1.5  # standard errors of the index, so that a lognormal's tail passes
_MOST_SPACING = (
    6  # times the mean spacing; a wider one parts a cluster, such as fines, from the rest
)
_MOST_FOR_A_MEDIAN = 100_000


def heavy_tail(values: np.ndarray) -> str | None:
    """A warning if P(|X| > x) falls about as x ** -index, with a small index (Hill 1975)."""
    middle = np.median(values[:: 1 + len(values) // _MOST_FOR_A_MEDIAN])
    distances = np.abs(values - middle)
    count = min(int(_TAIL * np.count_nonzero(distances)), _MOST_IN_TAIL)
    if count < _FEWEST_IN_TAIL:
        return None
    top = np.sort(np.partition(distances, -count - 1)[-count - 1 :])[::-1]
    if 2 * len(np.unique(top)) < count:  # a few amounts that recur
        return None
    # In a power tail these are independent exponentials, with a mean of 1 / index.
    spacings = np.arange(1, count + 1) * -np.diff(np.log(top))
    usual = spacings[spacings <= _MOST_SPACING * np.quantile(spacings, 1 - 1 / np.e)]
    if not usual.any():
        return None
    index = 1 / usual.mean()
    if index * (1 + _CERTAIN / np.sqrt(count)) > _LIGHT_ENOUGH:
        return None
    return (
        f"The output has a heavy tail (its index is about {index:.1f}), so its variance may be "
        "infinite and the intervals on its mean are likely to be too narrow. A longer run helps "
        "little: use a quantile or a probability instead."
    )
