"""Pictures of scenarios, sweeps and times of day."""

from numbers import Real

import numpy as np

from desgrad._analysis.estimate import Axis, Curve, axis_of, labels_of, title_of
from desgrad._analysis.output import Output
from desgrad._errors import InputError, unknown_name
from desgrad._experiments.scenarios import Contrast, Scenarios, Statistic
from desgrad._experiments.sweep import main_outputs
from desgrad.plot._style import DARK, PALE, Axes, legend_below, literal, prepared

_TANGENT = 0.35  # of the way to the nearest point


def scenarios(
    study: Scenarios,
    output: str | None = None,
    statistic: Statistic = Output.mean,
    *,
    ax: Axes = None,
) -> Axes:
    """Each scenario's estimate, with its own interval and that of its difference from the first."""
    if not isinstance(study, Scenarios):
        raise InputError("Give the result of dg.scenarios().")
    return contrast_of_scenarios(Contrast(study, output or main_outputs(study)[0], statistic), ax)


def contrast_of_scenarios(contrast: Contrast, ax: Axes = None) -> Axes:
    base, size = contrast.estimates[contrast.base].value, (6.4, 1.9 + 0.5 * len(contrast.names))
    ax = prepared(ax, f"{contrast.title} by scenario", contrast.title, "", size)
    table, rows = contrast.to_frame(), np.arange(len(contrast.names))
    level = f"{100 * contrast.confidence:g}% interval"
    ax.hlines(rows, table["low"], table["high"], color=PALE, linewidth=11, label=level)
    ends = (base + table[f"difference_{end}"] for end in ("low", "high"))
    ax.hlines(rows, *ends, color="black", label=literal(f"{level} of the difference", 40))
    ax.plot(table["estimate"], rows, "o", color=DARK)
    ax.axvline(base, color="black", linestyle="--", linewidth=0.8, label=literal(contrast.base, 20))
    labels = []
    for name, difference in table["difference"].items():
        note = (
            "no estimate"
            if name in contrast.absent
            else ""
            if name == contrast.base
            else f"{difference:+.3g}"
        )
        labels.append(literal(str(name), 30) + f"\n{note}" * bool(note))
    ax.set_yticks(rows, labels)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    return legend_below(ax)


def sweep(curve: Curve, *, ax: Axes = None) -> Axes:
    """A response curve, with each point's interval, and its gradient as a tangent."""
    axis = _axis(curve, False, "dg.sweep(...)['wait'].mean()")
    x = curve.value.index.to_numpy()
    if not all(isinstance(each, Real) for each in x):
        x = np.arange(len(curve))
    ax = prepared(ax, f"{title_of(curve)} against {axis.name}", axis.name, "estimate")
    y, low, high = _columns(curve, "value")
    order = np.argsort(x)
    ax.plot(x[order], y[order], color=PALE, linewidth=2.5, zorder=1)
    label = f"estimate, {100 * curve[0].confidence:g}% interval"
    ax.errorbar(
        x, y, [y - low, high - y], fmt="o", color=DARK, capsize=3, markersize=4, label=label
    )
    if axis.name in curve.gradient:
        reach = _TANGENT * (np.diff(x[order]).min() if len(x) > 1 else abs(x[0]) / 10 or 1)
        steps = np.array([[-reach], [reach]])
        lines = ax.plot(
            x + steps, y + steps * curve.gradient[axis.name].to_numpy(), color="#c77700"
        )
        lines[0].set_label("tangent")
    if np.isnan(y).any():
        for at, point in enumerate(x[np.isnan(y)]):
            ax.axvline(
                point, color="black", linestyle=":", label="overloaded, or no estimate" * (not at)
            )
    if x.dtype.kind == "i" and len(x) <= 15:
        ax.set_xticks(x, [literal(each, 15) for each in labels_of(curve)])
    return legend_below(ax)


def by_time(curve: Curve, parameter: str | None = None, *, ax: Axes = None) -> Axes:
    """A statistic in each period, or its gradient in `parameter`."""
    axis = _axis(curve, True, "run['wait'].by_time(every=60).mean()")
    if parameter is not None and parameter not in curve.gradient:
        raise unknown_name("parameter", parameter, list(curve.gradient))
    title, row = title_of(curve), "value" if parameter is None else f"d/d {parameter}"
    heading = title if parameter is None else f"sensitivity of {title}"
    ax = prepared(ax, f"{heading}, by time", "time", "estimate" if parameter is None else row)
    edges, (y, low, high) = [curve.value.index[0], *(axis.ends or ())], _columns(curve, row)
    band = f"{100 * curve[0].confidence:g}% interval in each period"
    ax.fill_between(
        np.repeat(edges, 2)[1:-1], low.repeat(2), high.repeat(2), color=PALE, lw=0, label=band
    )
    ax.stairs(y, edges, baseline=None, color=DARK, linewidth=1.5, label="estimate")
    return legend_below(ax)


def _axis(curve: Curve, is_of_time: bool, example: str) -> Axis:
    axis = axis_of(curve) if isinstance(curve, Curve) else None
    if axis is None or (axis.ends is not None) is not is_of_time:
        raise InputError(f"Give a curve such as {example}.")
    return axis


def _columns(curve: Curve, row: str) -> np.ndarray:
    table = curve.to_frame().xs(row, level="quantity")[["estimate", "low", "high"]].to_numpy(float)
    return np.where(np.isfinite(table), table, np.nan).T
