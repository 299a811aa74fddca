"""Networks, shaded by what matters in them."""

import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from desgrad._activities.network import ActivityNetwork, activities_of
from desgrad._analysis.estimate import Estimate, tangent_of
from desgrad._analysis.run import Run
from desgrad._funds.network import OUTSIDE, FundsNetwork, flows_of
from desgrad.plot._style import DARK, Axes, legend_below, literal, prepared

Places = dict[str, tuple[int, float]]  # a column, and a height between -0.5 and 0.5
_MOST_LABELLED = 40
_STUB = 0.065  # the length of an arrow from or to the outside


def activities(network: ActivityNetwork, run: Run, *, ax: Axes = None) -> Axes:
    """The plan from left to right, each activity shaded by how often it is critical."""
    ordered = activities_of(network)
    places = _layers({each.name: each.predecessors for each in ordered})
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


def _layers(before: Mapping[str, Sequence[str]]) -> Places:
    """Each node is one column after the last of those `before` it, and near its neighbours' height.

    The nodes are given in an order in which each comes after those.
    """
    depth: dict[str, int] = {}
    columns, after = defaultdict(list), defaultdict(list)
    for name, others in before.items():
        depth[name] = 1 + max((depth[each] for each in others), default=-1)
        columns[depth[name]].append(name)
        for each in others:
            after[each].append(name)
    places: Places = dict.fromkeys(before, (0, 0.0))
    # The sweeps back and forth undo most crossings (Sugiyama, Tagawa and Toda 1981).
    for neighbours, is_back in [(before, False), (after, True)] * 2 + [(before, False)]:
        for x in sorted(columns, reverse=is_back):
            heights = {a: np.mean([places[b][1] for b in neighbours[a] or [a]]) for a in columns[x]}
            for rank, name in enumerate(sorted(heights, key=heights.__getitem__)):
                places[name] = x, (rank + 0.5) / len(heights) - 0.5
    return places


def _is_in_the_way(places: Places, start: str, end: str) -> bool:
    (x0, y0), (x1, y1) = places[start], places[end]
    return any(
        x0 < x < x1 and abs(y - y0 - (y1 - y0) * (x - x0) / (x1 - x0)) < 0.09
        for x, y in places.values()
    )


def funds(network: FundsNetwork, estimate: Estimate, *, top: int = 20, ax: Axes = None) -> Axes:
    """The firms from left to right as the money flows, and the flows that matter most.

    Of the `top` largest gradients, those that are clear of zero are drawn as thick arrows.
    """
    ranked, flows = estimate.ranked(top), flows_of(network)
    shown = ranked[ranked["low"] * ranked["high"] > 0]["gradient"]
    firms = set(network.firms)
    if len(firms) > _MOST_LABELLED:
        firms &= {firm for name in shown.index for firm in flows[name][:2]}
    inner = {own[:2]: network.parameters[x] for x, own in flows.items() if firms >= {*own[:2]}}
    places = _layers(_downstream([x for x in network.firms if x in firms], inner))
    depth = 1 + max((x for x, _ in places.values()), default=0)
    title = f"{tangent_of(estimate).title}: the {len(shown)} flows with the largest clear effect"
    ax = prepared(ax, title, size=(min(4 + 1.1 * depth, 15), 6.5))
    for firm, place in places.items():
        _box(ax, place, literal(firm, 12), "white", "k")
    largest = shown.abs().max() if len(shown) else 1.0
    styles: dict[bool, Any] = {
        True: {"color": DARK, "linestyle": "-"},
        False: {"color": "#d98200", "linestyle": (0, (2, 1))},
    }
    for name, (payer, payee, _) in flows.items():
        if not {payer, payee} - {OUTSIDE} <= firms:
            continue
        style: dict[str, Any] = {"color": "0.8", "linewidth": 0.6, "zorder": 1}
        if name in shown:
            style = {**styles[shown[name] > 0], "linewidth": 0.5 + 3 * abs(shown[name]) / largest}
        bend, gaps = 0.0, {"shrinkA": 10, "shrinkB": 7 + 2 * min(len(payee), 12)}
        if payer == OUTSIDE:
            end = places[payee]
            start, gaps = (end[0], end[1] + _STUB), {"shrinkA": 0, "shrinkB": 9}
        elif payee == OUTSIDE:
            start = places[payer]
            end, gaps["shrinkB"] = (start[0], start[1] - _STUB), 0
        else:
            start, end = places[payer], places[payee]
            if start[0] > end[0] or _is_in_the_way(places, payer, payee):
                bend = 0.4 / (1 + abs(end[0] - start[0]))
        _arrow(ax, start, end, bend, **gaps, **style)
    ax.plot([], [], **styles[True], linewidth=3.5, label=f"gradient +{largest:.2g}")
    ax.plot([], [], **styles[False], linewidth=3.5, label=f"gradient -{largest:.2g}")
    ax.plot([], [], color="0.8", linewidth=0.7, label="other flows")
    ax.set(xlim=(-0.4, depth - 0.6), ylim=(-0.55, 0.55))
    ax.set_axis_off()
    note = (
        "Money from the outside comes in from above a firm, and money to the outside leaves below."
    )
    return legend_below(ax, title=note, title_fontsize=9)


def _downstream(firms: list[str], flows: Mapping[Any, float]) -> dict[str, list[str]]:
    """Who pays each firm from upstream, in the order of the firms' trophic levels.

    Those levels put each payee as nearly as can be one step after its payer, also where money goes
    round in circles (MacKay, Johnson and Sansom 2020).
    """
    number = {firm: at for at, firm in enumerate(firms)}
    amounts = np.zeros((len(firms), len(firms)))
    for (payer, payee), amount in flows.items():
        amounts[number[payer], number[payee]] = amount
    both = amounts + amounts.T
    levels = np.linalg.lstsq(np.diag(both.sum(0)) - both, amounts.sum(0) - amounts.sum(1))[0]
    before: dict[str, list[str]] = {}
    for firm in (firms[at] for at in np.argsort(levels.round(9), kind="stable")):
        before[firm] = [payer for payer in before if (payer, firm) in flows]
    return before


def _box(ax: Axes, place: Any, text: str, fill: Any, ink: str) -> None:
    box = {"boxstyle": "round", "facecolor": fill, "edgecolor": "0.3"}
    ax.text(*place, text, ha="center", va="center", fontsize=8, bbox=box, color=ink, zorder=3)


def _arrow(ax: Axes, start: Any, end: Any, bend: float, zorder: int = 2, **style: Any) -> None:
    style |= {"arrowstyle": "-|>", "connectionstyle": f"arc3,rad={bend}"}
    ax.annotate("", end, start, arrowprops=style, zorder=zorder)
