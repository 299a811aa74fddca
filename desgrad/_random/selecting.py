"""The draws that pick among items or whole numbers, or put them in order."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from desgrad._errors import InputError
from desgrad._random import discrete
from desgrad._random.distribution import count_error
from desgrad._random.drawing import Drawing, Size, array_of, shape_of
from desgrad._tags.arrays import tags_in

_MOST_CHOICES = 2**48  # for the 53 bits of one uniform to make all about equally likely


class Selecting(Drawing):
    def integers(
        self,
        low: Any,
        high: Any = None,
        size: Size = None,
        dtype: Any = int,
        *,
        endpoint: bool = False,
    ) -> Any:
        """A whole number from `low` up to but excluding `high`, each equally likely.

        Without `high`, it is from 0 up to but excluding `low`. With `endpoint=True` the upper bound
        is included. The bounds cannot be parameters.
        """
        if high is None:
            low, high = 0, low
        if type(low) is not int or type(high) is not int:
            if tags_in([low, high]):
                raise count_error("A bound of integers()")
            if np.ndim(low) or np.ndim(high):
                return self._by_numpy("integers", low, high, size, dtype, endpoint)
            low, high = np.asarray(low).item(), np.asarray(high).item()
        choices = high - low + endpoint
        if not choices >= 1:
            raise InputError(f"integers() needs low < high, but got low={low}, high={high}.")
        if size is not None:
            draws = array_of(lambda: self.integers(low, high, None, dtype, endpoint=endpoint), size)
            return draws.astype(dtype)
        if choices > _MOST_CHOICES:
            words = (
                int(self._uniform() * 2**32) for _ in range(2 + int(choices).bit_length() // 32)
            )
            place = sum(word << 32 * at for at, word in enumerate(words)) % int(choices)
        else:
            place = int(self._uniform() * choices)
        is_plain = dtype is int and (not self._has_numpys_types or choices > _MOST_CHOICES)
        return int(low) + place if is_plain else np.dtype(dtype).type(int(low) + place)

    def choice(
        self,
        a: Any,
        size: Size = None,
        replace: bool = True,
        p: Sequence[float] | None = None,
        axis: int = 0,
        shuffle: bool = True,
    ) -> Any:
        """One of the items `a`, or of `range(a)` if that is a whole number.

        `p` gives their probabilities, which are otherwise equal. Both the items and `p` may be
        tagged. With `replace=False` no item is drawn twice. An array's items lie along `axis`.
        `shuffle` has no effect, since the draws are always in random order.
        """
        if axis:
            return np.take(a, self.choice(np.shape(a)[axis], size, replace, p), axis)
        items = range(a) if isinstance(a, numbers.Integral) else indexable(a)
        if self._has_numpys_types and isinstance(items, list | tuple) and not tags_in(items):
            items = np.asarray(items)
        if size is not None and 0 in shape_of(size):
            return np.zeros(size, int if isinstance(items, range) else np.asarray(items).dtype)
        if len(items) == 0:
            raise InputError("There is nothing to choose from: pass at least one item.")
        if p is not None:
            p = self._probabilities(p, len(items))
        if size is None:
            if p is None:
                return items[int(self._uniform() * len(items))]
            return items[self._draw(discrete.categorical(len(items)), None, *p)]
        if replace:
            return array_of(lambda: self.choice(items, p=p), size)
        left, weights = list(range(len(items))), p
        if p is not None and not (family := discrete.categorical(len(p))).valid(*p):
            self._draw(family, None, *p)  # for its error

        def take() -> Any:
            total = len(left) if weights is None else sum(weights[i] for i in left)
            if not total:
                raise InputError(f"choice() cannot take {size} items without replacement.")
            shares = None if weights is None else [weights[i] / total for i in left]
            return items[left.pop(self.choice(len(left), p=shares))]

        return array_of(take, size)

    def _probabilities(self, p: Any, count: int) -> Sequence[Any]:
        if len(p) != count:
            raise InputError(f"choice() got {count} items but {len(p)} probabilities.")
        is_rough = getattr(p, "dtype", None) in (np.float32, np.float16)
        p = p.tolist() if hasattr(p, "tolist") else p
        if not self._exact_probabilities or (is_rough and abs(sum(p) - 1) < 1e-3):
            total = sum(p)
            return [share / total for share in p]
        return p

    def empirical(self, samples: Sequence[float], size: Size = None) -> Any:
        """One of the measured `samples`, each equally likely. Multiply by a parameter to scale."""
        return self.choice(indexable(samples), size)

    def shuffle(self, x: Any, axis: int = 0) -> None:
        """Put `x` in random order, in place. An array is reordered along `axis`."""
        if isinstance(x, np.ndarray):
            x[...] = self.permutation(x, axis)
        else:
            for place, item in enumerate(self._shuffled(x)):
                x[place] = item

    def permutation(self, x: Any, axis: int = 0) -> np.ndarray:
        """A copy of `x` in random order along `axis`. A whole number stands for `range(x)`."""
        if axis or (isinstance(x, np.ndarray) and x.ndim):
            return np.take(x, self.permutation(np.shape(x)[axis]), axis)
        items = self._shuffled(range(x) if isinstance(x, numbers.Integral) else indexable(x))
        return array_of(iter(items).__next__, len(items), int)

    def permuted(self, x: Any, *, axis: int | None = None, out: Any = None) -> np.ndarray:
        """A copy of `x` with each slice along `axis` in a random order of its own.

        Without `axis`, all the entries are reordered together.
        """
        x = x if isinstance(x, np.ndarray) else array_of(iter(x).__next__, len(x))
        places = self._by_numpy("permuted", np.arange(x.size).reshape(x.shape), axis=axis)
        return stored(np.take(x, places), out)

    def _shuffled(self, items: Sequence[Any]) -> list[Any]:
        return sorted(items, key=lambda _: self._uniform())


def stored(draws: Any, out: Any) -> Any:
    if out is not None:
        out[...] = draws
    return draws if out is None else out


def indexable(items: Any) -> Any:
    """A pandas Series would be indexed by label, and a set not at all."""
    if isinstance(items, list | tuple | range | np.ndarray):
        return items
    return items.to_numpy() if hasattr(items, "to_numpy") else list(items)
