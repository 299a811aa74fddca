"""Tables as text, with numbers printed to the digits that their intervals support."""

import math
import textwrap
from collections.abc import Sequence


def rounded(numbers: Sequence[float], half_width: float) -> list[str]:
    """Each number to the place of the second digit of `half_width`, unless that is rounding."""
    finite = [abs(x) for x in numbers if math.isfinite(x) and x]
    # Nine digits are plenty, but for a small spread about a large offset, such as a time stamp.
    noise = min(1e-9 * max(finite), max(1e-14 * max(finite), 1e-8)) if finite else math.inf
    if not noise < half_width < math.inf:
        most = max(finite, default=0.0)  # beside which a standard error of 1e-17 is none
        return [f"{0.0 if abs(x) < 1e-15 * most else x + 0.0:.6g}" for x in numbers]
    place = _place(half_width)
    top = max(math.floor(math.log10(max(finite))), place)
    if (top >= 9 and place > 0) or top < -5:
        return [f"{x / 10.0**top:z.{top - place}f}e{top:+03d}" for x in numbers]
    return [f"{round(x, -place) + 0.0:.{max(-place, 0)}f}" for x in numbers]


def _place(half_width: float) -> int:
    return math.floor(math.log10(half_width)) - 1


def roughly(value: float, low: float, high: float, finest: float = 0.0) -> list[str]:
    """To about the first digit of the interval's width, or to two digits if it is wide.

    No place is below `finest`. The ends are rounded outwards, which never narrows the interval.
    """
    if not 0 < high - low < math.inf:
        return rounded([value, low, high], high - low)
    step = 10.0 ** _place(size := max(min(4 * (high - low), max(-low, high)), 10 * finest))
    return rounded([value, step * math.floor(low / step), step * math.ceil(high / step)], size)


def interval_cells(value: float, stderr: float, low: float, high: float) -> list[str]:
    *cells, left, right = rounded([value, stderr, low, high], (high - low) / 2)
    return [*cells, f"[{left}, {right}]"]


def plus_minus(value: float, low: float, high: float) -> str:
    """With the longer side of its interval."""
    reach = max(high - value, value - low)
    return "{} ± {}".format(*rounded([value, reach], reach)) if math.isfinite(value) else ""


def aligned(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> list[str]:
    """Rows of cells as lines of text. The columns in `right` are aligned to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.rjust(width) if i in right else cell.ljust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def wrapped(notes: Sequence[str], warnings: Sequence[str] = ()) -> list[str]:
    """The lines that go under a table."""
    return [
        line
        for note in [*notes, *(f"Warning: {warning}" for warning in warnings)]
        for line in textwrap.wrap(
            note, 100, initial_indent="  ", subsequent_indent="    ", break_long_words=False
        )
    ]
