"""What the plots share."""

import importlib.util
from typing import Any

from desgrad._errors import InputError

Axes = Any  # matplotlib's, which is optional
DARK, MIDDLE, LIGHT, PALE = "#1f4e79", "#7fa6cc", "#e8a33d", "#d5e1ee"
LINES = [
    {"color": DARK, "marker": "o", "linestyle": "-"},
    {"color": "#c77700", "marker": "s", "linestyle": "--"},
    {"color": "#555555", "marker": "^", "linestyle": ":"},
    {"color": "#2e8b57", "marker": "D", "linestyle": "-."},
]


def is_available() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def prepared(
    ax: Axes | None, title: str, x: str = "", y: str = "", size: tuple[float, float] = (6.4, 4)
) -> Axes:
    if ax is None:
        if not is_available():
            raise InputError("Plots need matplotlib. Install it with: pip install matplotlib")
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.set_title(literal(title), loc="left", fontsize=11, wrap=True)
    ax.set(xlabel=literal(x), ylabel=literal(y))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend_below(ax: Axes, **options: Any) -> Axes:
    """Outside the axes, where it cannot hide any data."""
    from matplotlib.transforms import offset_copy

    below = offset_copy(ax.transAxes, ax.figure, y=-32 if ax.axison else 0, units="points")
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    ax.legend(**place, ncols=4, frameon=False, fontsize=9, **options)
    return ax


def literal(name: str, longest: int = 90) -> str:
    """A user's name, which matplotlib must not read as a formula."""
    return (name if len(name) <= longest else name[: longest - 1] + "…").replace("$", r"\$")
