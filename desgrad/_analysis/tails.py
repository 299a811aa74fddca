"""Whether a tail is too heavy for an interval on the mean, which needs a finite variance."""

import numpy as np

_FEWEST_IN_TAIL = 15
_LIGHT_ENOUGH = 1.8  # the variance is infinite up to an index of 2, but intervals fail gradually
_MOST_SPACING = 6  # times the usual; a wider one parts a cluster, such as fines, from the rest
# In a heavy tail the largest few make up much of the variance, however long the run. In a rare
# event's they soon do not.
_LARGEST, _THEIR_SHARE = 5, 0.3
_MOST_TO_SORT = 20_000


def heavy_tail(values: np.ndarray) -> str | None:
    """A warning if P(|X| > x) falls about as x ** -index, with a small index."""
    thinned = np.sort(values[:: 1 + len(values) // _MOST_TO_SORT])  # a partition is slow on ties
    places = np.array([0.1, 0.5, 0.9]) * (len(thinned) - 1)
    low, middle, high = np.interp(places, np.arange(len(thinned)), thinned)
    index = _index(values - low if values.max() - middle > middle - values.min() else high - values)
    if index > _LIGHT_ENOUGH:
        return None
    return (
        f"The output has a heavy tail (its index is about {index:.1f}), so its variance may be "
        "infinite and the intervals on its mean are likely to be too narrow. A longer run helps "
        "little: use a quantile or a probability instead."
    )


def _index(distances: np.ndarray) -> float:
    """Hill's (1975) estimate, plus its standard error. It overwrites the distances."""
    # The body of a distribution says nothing of its tail, so a long run uses less than a tenth.
    length = int(np.count_nonzero(distances > 0))
    count = min(length // 10, 100 + length // 50, 500)
    if count < _FEWEST_IN_TAIL:
        return np.inf
    top = _largest(distances, count + 1)
    distances -= distances.mean()
    distances /= top[0]
    squares = np.einsum("i,i", distances, distances)
    is_dominated = ((top[:_LARGEST] / top[0]) ** 2).sum() > _THEIR_SHARE * squares
    if not is_dominated or 2 * len(np.unique(top)) < count:  # or else a few amounts recur
        return np.inf
    # In a power tail these are independent exponentials, with a mean of 1 / index.
    spacings = np.arange(1, count + 1) * -np.diff(np.log(top))
    usual = spacings[spacings <= _MOST_SPACING * np.quantile(spacings, 1 - 1 / np.e)]
    return (1 + 1 / np.sqrt(count)) / usual.mean() if usual.any() else np.inf


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    """In falling order. None of them is below the last of as many from a part of the values."""
    least = np.sort(values[:: 1 + len(values) // _MOST_TO_SORT])[-count]
    above = np.sort(values[values > least])[::-1][:count]
    return np.append(above, np.full(count - len(above), least))
