"""Where a statistic jumps or bends between two runs at moved parameters.

That takes an atom, which is a value that many observations share, or a hole with none.
"""

import numpy as np

from desgrad._analysis.kernel import Support
from desgrad._analysis.sample import Sample

_BESIDE_A_HOLE = 20  # gaps; by chance, one is wider than so many on both sides once in 3**20
_ROUNDING = 1e-9  # of the range, as differences of clock times leave it within an atom


def changes_atom(one: Sample, other: Sample, p: float) -> bool:
    """Whether the p quantile reaches or leaves an atom. It may stay on one that moves."""
    q, y, ours, theirs = one.quantile(p), other.quantile(p), Support(one), Support(other)
    on_atoms = ours.atom_at(q) is not None, theirs.atom_at(y) is not None
    is_same = ours.atom_at(y) is None and ours.atoms_up_to(q) == theirs.atoms_up_to(y)
    return abs(y - q) > 2 * ours.tolerance and any(on_atoms) and not (all(on_atoms) and is_same)


def hole_crossed(one: Sample, other: Sample, p: float) -> float:
    """The width of a hole that the p quantile crosses, or else 0."""
    low, high = sorted((one, other), key=lambda each: each.quantile(p))
    before, after = (_holes_below(each, each.quantile(p)) for each in (low, high))
    # A hole far below may show in one run alone, but then the quantile does not move by it.
    if len(after) > len(before) and high.quantile(p) - low.quantile(p) > after[-1] / 2:
        return float(after[-1])
    return 0.0


def _holes_below(sample: Sample, y: float) -> np.ndarray:
    values, few = sample.sorted_values, _BESIDE_A_HOLE
    spans = values[few:] - values[: max(len(values) - few, 0)]
    count = max(min(int(np.searchsorted(values, y)), len(spans) - 1) - few, 0)
    gaps = np.diff(values[few : few + count + 1])
    widest = np.maximum(spans[:count], spans[few + 1 : few + 1 + count])
    return gaps[gaps > widest + _ROUNDING * (values[-1] - values[0])]


def atom_passes(one: Sample, other: Sample, y: float, between: Sample) -> bool:
    """Whether an atom beside y has gone, and a new one has come on the other side.

    Counts that merely shift are told from that by the values of the run `between` the two.
    """
    ours, theirs = Support(one), Support(other)
    before, after = ours.atoms_up_to(y), theirs.atoms_up_to(y)
    old, new = (before - 1, after) if after < before else (before, after - 1)
    return (
        before != after
        and _is_lacking(ours, old, other)
        and _is_lacking(theirs, new, one)
        and (_is_lacking(ours, old, between) or _is_lacking(theirs, new, between))
    )


def _is_lacking(support: Support, index: int, other: Sample) -> bool:
    """Whether there is such an atom, and no observation of the other run equals it."""
    if index >= len(support.atoms):
        return False
    ends = support.atoms[index] + np.array([-2, 2]) * support.tolerance
    return not np.ptp(np.searchsorted(other.sorted_values, ends))
