"""Kernel estimates of E[a δ(L - y)]: the density for a = 1, and -dP(L <= y)/dθ for a = dL/dθ.

The identity is Theorem 1 of Hong and Liu (2010), "Pathwise estimation of probability sensitivities
through terminating or steady-state simulations". It needs L to be continuous in θ.
"""

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy.sparse import csr_array

from desgrad._analysis.intervals import beyond_noise, rough_stderr
from desgrad._analysis.linear import Linear, ratio
from desgrad._analysis.sample import Sample, standardised

_NODES, _NODE_WEIGHTS = legendre.leggauss(8)
_FEWEST_IN_WINDOW = 30  # for their sum to be roughly normal
_RUNG, _RUNGS = 2**-0.5, 14  # each rung halves the bias, and together they span a factor of 90
_STEPS_OF_A_GRID = 4  # in the narrowest window, or it would see the rounding and not the density
_GAPS_TO_AN_ATOM = 10  # between observations; a longer empty stretch is a true hole
_SIGNIFICANT = 3.0  # standard errors; dozens of fits are compared, and 2 would often pass by chance
_FEWEST_IN_AN_ATOM, _MOST_ATOMS = 5, 1000  # a value that is repeated less often does no harm
_FEWEST_ON_A_GRID = 10  # so many atoms in a file are the steps of its rounding
_OVERHANG = 1 / 20  # of a flat window; beyond the data, it loses about half that share


class Support:
    """Where a sample has atoms, and how widely the rest of it is spread."""

    def __init__(self, sample: Sample) -> None:
        values = sample.sorted_values
        middle = values[len(values) // 100 : len(values) - len(values) // 100]
        # Differences of clock times repeat a constant only up to rounding.
        self.tolerance = 1e-9 * float(np.ptp(middle) or abs(middle[0]))
        starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > self.tolerance)
        counts = np.diff(starts, append=len(values))
        is_atom = counts >= max(_FEWEST_IN_AN_ATOM, len(values) / _MOST_ATOMS)
        self.grain = 0.0
        if sample.may_be_rounded and is_atom.sum() >= _FEWEST_ON_A_GRID:
            neighbours = np.maximum(np.append(counts[1:], 0), np.append(0, counts[:-1]))
            is_atom &= counts > 3 * neighbours + 10  # a true atom stands well above the grid
            self.grain = float(np.median(np.diff(values[starts])))
        self.atoms = values[starts[is_atom]]
        self.rest = values[np.repeat(~is_atom, counts)] if is_atom.any() else values

    def atom_at(self, y: float) -> float | None:
        near = self.atoms[np.abs(self.atoms - y) <= 2 * self.tolerance]
        return float(near[0]) if len(near) else None

    def atoms_up_to(self, y: float) -> int:
        return int(np.searchsorted(self.atoms, y + 2 * self.tolerance, side="right"))

    def piece(self, y: float) -> tuple[float, float]:
        """The stretch around y that holds no atom or edge. At an atom, it is the one above."""
        margin = 2 * self.tolerance
        index = self.atoms_up_to(y)
        low = self.atoms[index - 1] + margin if index else -np.inf
        high = self.atoms[index] - margin if index < len(self.atoms) else np.inf
        inside = self.rest[np.searchsorted(self.rest, low) : np.searchsorted(self.rest, high)]
        if len(inside) < 2 or inside[0] == inside[-1]:
            return y, y
        # The extreme observations fall short of an edge by about one gap between observations.
        few = min(10, len(inside) - 1)
        below = max((inside[few] - inside[0]) / few, self.grain / 2)
        above = max((inside[-1] - inside[-1 - few]) / few, self.grain / 2)
        reaches_atom = inside[0] - low < _GAPS_TO_AN_ATOM * below + self.grain
        low = low + self.grain / 2 if reaches_atom else inside[0] - below
        return float(low), float(min(high, inside[-1] + above))

    def widest_bandwidth(self, y: float) -> float:
        """About 70% of the best bandwidth for normal data, and more where observations are few."""
        rest = self.rest
        x, size = standardised(rest - rest[len(rest) // 2])
        quartiles = x[3 * len(x) // 4] - x[len(x) // 4]
        spread = size * min(x.std(), quartiles / 1.349 or np.inf)
        at = int(np.searchsorted(rest, y))
        distances = np.sort(np.abs(rest[max(0, at - 100) : at + 100] - y))
        nearest = distances[min(100, (len(distances) - 1) // 2)]
        return float(
            max(2.1 * spread * len(rest) ** (-1 / 9), nearest, _STEPS_OF_A_GRID * self.grain)
        )


class Window:
    """The observations near y, with `terms` as the columns a."""

    def __init__(self, sample: Sample, support: Support, y: float, terms: np.ndarray) -> None:
        self.sample, self.y, self.grain = sample, y, support.grain
        self.low, self.high = support.piece(y)
        reach = 4 * support.tolerance + support.grain / 2
        self.is_empty = self.low == self.high or not self.low - reach <= y <= self.high + reach
        self.widest = 0.0
        if not self.is_empty:
            to_far_end = max(y - self.low, self.high - y)
            self.widest = min(support.widest_bandwidth(y), to_far_end, sample.widest_bandwidth)
        self.terms = terms

    def sums(self, bandwidth: float, degree: int, at: float | None = None) -> np.ndarray:
        inside, kernel = self._kernel(bandwidth, degree, self.y if at is None else at)
        return _weighted_sums(self.sample, inside, kernel, self.terms)

    def _noise(self, bandwidth: float) -> np.ndarray:
        """Ranks bandwidths as their variance does. With a² for |a|, outliers would decide."""
        inside, kernel = self._kernel(bandwidth, 2, self.y)
        return (kernel * self.widest) ** 2 @ np.abs(self.terms[inside])

    def _kernel(self, bandwidth: float, degree: int, y: float) -> tuple[np.ndarray, np.ndarray]:
        """A local polynomial kernel, which stays unbiased where an edge or atom cuts it short."""
        left, right = max(self.low, y - bandwidth), min(self.high, y + bandwidth)
        inside = np.flatnonzero((self.sample.values >= left) & (self.sample.values <= right))
        ends = (left - y) / bandwidth, (right - y) / bandwidth
        nodes = (ends[0] + ends[1]) / 2 + (ends[1] - ends[0]) / 2 * _NODES
        powers = polynomial.polyvander(nodes, degree)
        moments = powers.T * (_NODE_WEIGHTS * (1 - nodes**2) * (ends[1] - ends[0]) / 2) @ powers
        coefficients = np.linalg.pinv(moments, hermitian=True)[0]
        u = (self.sample.values[inside] - y) / bandwidth
        return inside, polynomial.polyval(u, coefficients) * (1 - u * u) / bandwidth

    def count(self, bandwidth: float) -> int:
        ends = max(self.low, self.y - bandwidth), min(self.high, self.y + bandwidth)
        return int(np.ptp(np.searchsorted(self.sample.sorted_values, ends)))

    def smooth(self) -> Linear:
        """A local quadratic at the least noisy bandwidth that shows no bias, column by column.

        Bias shows as a significant difference from a quartic or from narrower windows (Lepski's
        method). Significance is judged on batches, so it allows for dependence.
        """
        columns = self.terms.shape[1]
        result = Linear.zeros(self.sample, columns)
        if self.is_empty:
            return result
        ladder = [self.widest]
        while len(ladder) < _RUNGS and self._is_usable(ladder[-1] * _RUNG):
            ladder.append(ladder[-1] * _RUNG)
        fits: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}

        def fit(rung: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
            if (rung, degree) not in fits:
                fits[rung, degree] = ratio(self.sample, self.sums(ladder[rung], degree))
            return fits[rung, degree]

        least_noise, biased_above = np.full(columns, np.inf), np.zeros(columns, bool)
        improving = np.ones(columns, bool)
        for rung, bandwidth in enumerate(ladder):
            own, quartic = fit(rung, 2), fit(rung, 4)
            rivals = [quartic, *(fit(k, 2) for k in (rung + 2, rung + 5) if k < len(ladder))]
            biased = np.any([_differ(own, rival) for rival in rivals], axis=0)
            # Just below a biased bandwidth the bias is merely too small to see, so skip a rung.
            allowed = (~biased & ~biased_above) | (rung == len(ladder) - 1)
            # Narrower can also be less noisy, where derivatives grow away from y.
            noise = self._noise(bandwidth)
            chosen = improving & allowed & ~(noise >= least_noise)
            result.estimates[chosen], result.errors[:, chosen] = own[0][chosen], own[1][:, chosen]
            result.bias[chosen] = beyond_noise(
                own[0] - quartic[0], rough_stderr(own[1] - quartic[1])
            )[chosen]
            result.bandwidths[chosen], least_noise[chosen] = bandwidth, noise[chosen]
            improving, biased_above = improving & (chosen | np.isinf(least_noise)), biased
            if not improving.any():
                break
        result.warnings += _few_near(self.y, self.count(float(result.bandwidths.min())))
        return result

    def _is_usable(self, bandwidth: float) -> bool:
        is_wide = bandwidth >= _STEPS_OF_A_GRID * self.grain
        return is_wide and self.count(bandwidth) >= 2 * _FEWEST_IN_WINDOW


def plain_window(sample: Sample, y: float, terms: np.ndarray, half_width: float) -> Linear:
    """Hong and Liu's own estimator: a flat window, with no allowance for edges or bias."""
    inside = np.flatnonzero(np.abs(sample.values - y) <= half_width)
    kernel = np.full(len(inside), 0.5 / half_width)
    estimates, errors = ratio(sample, _weighted_sums(sample, inside, kernel, terms))
    warnings = _few_near(y, len(inside))
    lowest, highest = sample.values.min(), sample.values.max()
    if max(lowest - (y - half_width), y + half_width - highest) > _OVERHANG * half_width:
        warnings.append(
            f"The window {y:g} ± {half_width:g} reaches past the observed values, which biases "
            "the estimate. Use a smaller bandwidth, or leave it out."
        )
    bandwidths = np.full(len(estimates), half_width)
    return Linear(estimates, errors, np.zeros(len(estimates)), bandwidths, warnings=warnings)


def _weighted_sums(
    sample: Sample, inside: np.ndarray, kernel: np.ndarray, terms: np.ndarray
) -> np.ndarray:
    if sample.weights is not None:
        kernel = kernel * sample.weights[inside]
    rows = np.searchsorted(inside, sample.edges)
    matrix = csr_array((kernel, np.arange(len(inside)), rows), (len(rows) - 1, len(inside)))
    return matrix @ terms[inside]


def _differ(one: tuple[np.ndarray, np.ndarray], other: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return np.abs(one[0] - other[0]) > _SIGNIFICANT * rough_stderr(one[1] - other[1])


def _few_near(y: float, count: int) -> list[str]:
    if count >= _FEWEST_IN_WINDOW:
        return []
    return [
        f"Only {count} observations lie near {y:g}, too few for a kernel estimate there. "
        f"Use about {max(2, 100 // max(count, 1))} times as many observations."
    ]
