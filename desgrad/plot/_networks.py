"""Networks, shaded by what matters in them."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from desgrad._activities.description import Activity
from desgrad._activities.network import ActivityNetwork, activities_of
from desgrad._analysis.estimate import Estimate, tangent_of
from desgrad._analysis.run import Run
from desgrad._funds.network import OUTSIDE, FundsNetwork, flows_of
from desgrad.plot._style import DARK, Axes, legend_below, literal, prepared

_MOST_LABELLED = 40


def activities(network: ActivityNetwork, run: Run, *, ax: Axes = None) -> Axes:
    """The plan from left to right, each activity shaded by how often it is critical."""
    ordered = activities_of(network)
    places = _layers(ordered)
    depth = 1 + max(x for x, _ in places.values())
    ax = prepared(
        ax, "how often each activity is on the critical path", size=(min(3 + 1.1 * depth, 15), 4.8)
    )
    from matplotlib import cm, colors

    shades = cm.ScalarMappable(colors.Normalize(0, 1), "Blues")
    index = {each.name: run[f"criticality[{each.name}]"].values.mean() for each in ordered}
    links = [(name, each.name) for each in ordered for name in each.predecessors]
    if len(ordered) > _MOST_LABELLED:
        from matplotlib.collections import LineCollection

        segments = [(places[a], places[b]) for a, b in links]
        ax.add_collection(LineCollection(segments, colors="0.85", linewidths=0.3))
        spots, shares = np.array([places[n] for n in index]), np.array([*index.values()])
        ax.scatter(*spots.T, 25, shades.to_rgba(shares), edgecolors="0.3", linewidths=0.4, zorder=3)
    else:
        margins = {}
        for name, share in index.items():
            label = "\n".join([*textwrap.wrap(literal(name, 22), 10), f"{share:.0%}"])
            _box(ax, places[name], label, shades.to_rgba(share), "w" if share > 0.65 else "k")
            margins[name] = 8 + 2.1 * max(map(len, label.split("\n")))  # points to its edge
        for a, b in links:
            bend = 0.5 / (places[b][0] - places[a][0]) if _is_in_the_way(places, a, b) else 0.0
            _arrow(
                ax, places[a], places[b], bend, 2, color="0.35", linewidth=0.8, shrinkB=margins[b]
            )
    ax.set(xlim=(-0.6, depth - 0.4), ylim=(-0.55, 0.55))
    ax.set_axis_off()
    ax.figure.colorbar(shades, ax=ax, label="criticality index", shrink=0.7, fraction=0.04)
    return ax


def _layers(ordered: Sequence[Activity]) -> dict[str, tuple[int, float]]:
    """Each activity is one column after its last predecessor, and near their average height."""
    depth: dict[str, int] = {}
    columns = defaultdict(list)
    for each in ordered:
        depth[each.name] = 1 + max((depth[name] for name in each.predecessors), default=-1)
        columns[depth[each.name]].append(each)
    places: dict[str, tuple[int, float]] = {}
    for x in sorted(columns):
        heights = {
            a.name: np.mean([places[n][1] for n in a.predecessors] or [0]) for a in columns[x]
        }
        for rank, name in enumerate(sorted(heights, key=lambda name: heights[name])):
            places[name] = x, (rank + 0.5) / len(heights) - 0.5
    return places


def _is_in_the_way(places: dict[str, tuple[int, float]], start: str, end: str) -> bool:
    (x0, y0), (x1, y1) = places[start], places[end]
    return any(
        x0 < x < x1 and abs(y - y0 - (y1 - y0) * (x - x0) / (x1 - x0)) < 0.09
        for x, y in places.values()
    )


def funds(network: FundsNetwork, estimate: Estimate, *, top: int = 20, ax: Axes = None) -> Axes:
    """The firms on a circle, and the flows that matter most, as thick as their gradients."""
    ranked = estimate.ranked(top)
    shown = ranked[ranked["low"] * ranked["high"] > 0]["gradient"]
    title = f"{tangent_of(estimate).title}: the {len(shown)} flows with the largest clear effect"
    ax = prepared(ax, title, size=(6.4, 6.8))
    firms = network.firms
    if len(firms) > _MOST_LABELLED:
        involved = {firm for name in shown.index for firm in flows_of(network)[name][:2]}
        firms = [firm for firm in firms if firm in involved]
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(firms)) / max(len(firms), 1)
    places = dict(zip(firms, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    for firm, place in places.items():
        _box(ax, place, literal(firm, 12), "white", "k")
    largest = shown.abs().max() if len(shown) else 1.0
    styles: dict[bool, Any] = {
        True: {"color": DARK, "linestyle": "-"},
        False: {"color": "#d98200", "linestyle": (0, (2, 1))},
    }
    for name, (payer, payee, _) in flows_of(network).items():
        if name not in shown and not {payer, payee} <= places.keys():
            continue
        start, end = (
            1.33 * places[b] if a == OUTSIDE else places[a]
            for a, b in ((payer, payee), (payee, payer))
        )
        turn = np.sign(start[0] * end[1] - start[1] * end[0])
        bend = 0.4 if OUTSIDE in (payer, payee) else 0.2 * turn
        style: dict[str, Any] = {"color": "0.88", "linewidth": 0.5, "zorder": 1}
        if name in shown:
            style = {**styles[shown[name] > 0], "linewidth": 0.5 + 3 * abs(shown[name]) / largest}
        gaps = 10 * (payer != OUTSIDE), (7 + 2 * min(len(payee), 12)) * (payee != OUTSIDE)
        _arrow(ax, start, end, -bend, shrinkA=gaps[0], shrinkB=gaps[1], **style)
    ax.plot([], [], **styles[True], linewidth=3.5, label=f"gradient +{largest:.2g}")
    ax.plot([], [], **styles[False], linewidth=3.5, label=f"gradient -{largest:.2g}")
    ax.plot([], [], color="0.8", linewidth=0.7, label="other flows")
    ax.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), aspect="equal")
    ax.set_axis_off()
    note = "An arrow beyond the circle is a flow from or to the outside."
    return legend_below(ax, title=note, title_fontsize=9)


def _box(ax: Axes, place: Any, text: str, fill: Any, ink: str) -> None:
    box = {"boxstyle": "round", "facecolor": fill, "edgecolor": "0.3"}
    ax.text(*place, text, ha="center", va="center", fontsize=8, bbox=box, color=ink, zorder=3)


def _arrow(ax: Axes, start: Any, end: Any, bend: float, zorder: int = 2, **style: Any) -> None:
    style |= {"arrowstyle": "-|>", "connectionstyle": f"arc3,rad={bend}"}
    ax.annotate("", end, start, arrowprops=style, zorder=zorder)
