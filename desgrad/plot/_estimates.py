"""Pictures of estimates, outputs and searches that have already been made."""

import numpy as np

from desgrad._analysis.estimate import Curve, Estimate, tangent_of
from desgrad._analysis.output import Output, evidence_of, plain_mean, quiet_estimate
from desgrad._analysis.sample import Sample, even_edges
from desgrad._analysis.statistic import FOR_VALUES
from desgrad._errors import InputError, unknown_name
from desgrad._optimising.optimum import Optimum
from desgrad._vectors import flattened
from desgrad.plot._style import (
    DARK,
    LIGHT,
    LINES,
    MIDDLE,
    PALE,
    Axes,
    legend_below,
    literal,
    prepared,
)

_MOST_BARS = 40
_CUT_OFF = 0.01  # at each end of a histogram, where a long tail would squeeze the rest
_FEWEST_IN_A_SHARE = 5  # observations in a replication
_DOTTED = {**LINES[0], "linewidth": 0.7}


def tornado(
    estimate: Estimate, *, elasticities: bool = False, top: int = 15, ax: Axes = None
) -> Axes:
    """The `top` largest gradients, with their intervals.

    Gradients are in the units of their parameters. To compare unlike parameters, such as a time
    and a probability, give `elasticities=True`, which ranks by the percent change for one percent.
    """
    table = estimate.elasticities() if elasticities else estimate.ranked()
    column, title = table.columns[0], tangent_of(estimate).title
    table = table.dropna().sort_values(column, key=abs, kind="stable").tail(top)
    if table.empty:
        raise InputError(f"The {title} has no gradient to plot.")
    unit = "% change for 1% in" if elasticities else "change per unit of"
    label = f"{column}: {unit} the parameter, with {100 * estimate.confidence:g}% interval"
    ax = prepared(ax, title, label, "parameter", (6.4, 1.6 + 0.28 * len(table)))
    rows, values = np.arange(len(table)), table[column].to_numpy()
    ax.barh(rows, values, 0.65, color=np.where(values > 0, MIDDLE, LIGHT))
    reach = np.array([values - table["low"], table["high"] - values]).clip(0)
    reach[np.isinf(reach)] = np.nan
    ax.errorbar(values, rows, xerr=reach, fmt="none", color="black", capsize=3)
    ax.set_yticks(rows, [literal(name, 30) for name in table.index])
    ax.axvline(0, color="black", linewidth=0.8)
    return ax


def distribution(output: Output, *, ax: Axes = None) -> Axes:
    """A histogram of the observations, with their mean, median and 0.9 quantile.

    A level is weighted by how long it was held. An output that is only a share or a rate, such as
    a loss or a throughput, shows how its mean varies between replications, if it has them.
    """
    evidence = evidence_of(output, FOR_VALUES)
    sample, values, subject = evidence.sample, output.values, "observations"
    weights = sample.weights if len(sample) == len(values) else None
    is_a_rate = sample.timeline is not None and sample.timeline.is_a_rate
    is_a_share = len(values) >= _FEWEST_IN_A_SHARE * evidence.size and np.isin(values, (0, 1)).all()
    if sample.independent and (is_a_rate or (is_a_share and weights is None)):
        values, weights, subject = _means(sample)[sample.shares > 0], None, "replications"
    elif is_a_rate:
        raise InputError(f"{output.name!r} is a rate over one long run, so it has no distribution.")
    whole = Sample(values, np.array([0, len(values)]), weights=weights)
    low, high = whole.quantile(_CUT_OFF), whole.quantile(1 - _CUT_OFF)
    low, high = (
        max(values.min(), low - (high - low) / 5),
        min(values.max(), high + (high - low) / 5),
    )
    low, high = (low, high) if low < high else (values.min(), values.max())
    bars = _bars(values[(low <= values) & (values <= high)])
    shares = np.histogram(values, bars, weights=weights)[0] / whole.total_weight
    title = f"distribution of {output.name}" + " between replications" * (subject == "replications")
    beyond = f"; {1 - shares.sum():.1%} lie beyond the bars" * bool(shares.sum() < 1 - 5e-4)
    ax = prepared(
        ax, title, output.name + beyond, f"% of {subject if weights is None else 'the time'}"
    )
    ax.bar(
        bars[:-1],
        100 * shares,
        np.diff(bars),
        align="edge",
        color=MIDDLE,
        edgecolor="w",
        linewidth=0.5,
    )
    marks = {"mean": np.average(values, weights=weights), "median": whole.quantile(0.5)}
    marks["0.9 quantile"] = whole.quantile(0.9)
    for (name, at), line in zip(marks.items(), ("-", "--", ":"), strict=True):
        ax.axvline(at, color="black", linestyle=line, linewidth=1.2, label=f"{name} {at:.3g}")
    return legend_below(ax)


def _bars(values: np.ndarray) -> np.ndarray:
    """The edges. Values that lie on a grid get a bar each, or else some bars would hold more."""
    distinct = np.unique(values)
    low, high = distinct[[0, -1]]
    count = int(np.clip(2 * len(values) ** (1 / 3), 5, _MOST_BARS))
    if len(distinct) == 1:
        return low + np.array([-0.5, 0.5]) * (abs(low) / 10 or 1)
    step = np.diff(distinct).min()
    places = (distinct - low) / max(step, 1e-6 * (high - low))
    if np.allclose(np.round(places), places, rtol=0, atol=1e-6):
        step = (high - low) / np.round(places[-1])
        width = step * np.ceil((high - low) / step / _MOST_BARS)
        return low - step / 2 + width * np.arange((high - low + step / 2) // width + 2)
    return np.linspace(low, high, count + 1)


def warmup(output: Output, *, ax: Axes = None) -> Axes:
    """The start of a long run in local averages, and where the warm-up was cut."""
    sample, cut = evidence_of(output, FOR_VALUES).sample, output.warmup
    if sample.independent or len(sample) != len(output.values):
        raise InputError(f"{output.name!r} is not from one long run, so it has no warm-up to plot.")
    shown = max(4 * cut, len(sample) // 5, 100)
    before = sample.deleted or (np.zeros(0), np.zeros(0))
    values = np.append(before[0], sample.values[:shown])
    weights = None if sample.weights is None else np.append(before[1], sample.weights[:shown])  # type: ignore[arg-type]
    title = f"warm-up of {output.name}: {cut:,} observations deleted"
    ax = prepared(ax, title, "observation", output.name)
    edges = even_edges(len(values), min(len(values), 100))
    averages = _means(Sample(values, edges, weights=weights))
    ax.stairs(averages, edges, baseline=None, color=DARK, label="local average")
    ax.axvspan(
        0, cut, facecolor=PALE, edgecolor="grey", hatch="//", linewidth=0, zorder=0, label="deleted"
    )
    mean = plain_mean(output).value
    ax.axhline(mean, color="black", linestyle="--", linewidth=1, label="mean of the rest")
    ax.locator_params(axis="x", nbins=6)
    return legend_below(ax)


def batches(output: Output, *, ax: Axes = None) -> Axes:
    """The batch means. They should scatter about the line, with no trend and no long runs."""
    estimate, evidence = quiet_estimate(output), evidence_of(output)
    if evidence.sample.independent:
        raise InputError(
            f"{output.name!r} comes from independent replications, and has no batches."
        )
    sample = Sample(output.values, np.zeros(1, int), weights=evidence.sample.weights)
    if len(evidence.sample) != len(sample):
        raise InputError("Batches can be plotted for one long run only. Leave out runs=.")
    means = _means(sample.in_units(min(estimate.batches or 30, len(sample))))
    centred = np.nan_to_num(means - np.nanmean(means))
    lag = centred[1:] @ centred[:-1] / (centred @ centred or 1.0)
    title = f"{len(means)} batch means of {output.name}; correlation of neighbours {lag:.2f}"
    ax = prepared(ax, title, "batch", output.name)
    ax.plot(range(1, len(means) + 1), means, **_DOTTED, markersize=4, label="batch mean")
    ax.axhline(estimate.value, color="black", linestyle="--", linewidth=1, label="mean")
    ax.locator_params(axis="x", integer=True)
    if np.isfinite(estimate.ci).all():
        ax.axhspan(*estimate.ci, color=PALE, zorder=0, label="95% interval of the mean")
    return legend_below(ax)


def _means(sample: Sample) -> np.ndarray:
    totals, weights = (
        sample.sums(sample.weighted(x)) for x in (sample.values, np.ones(len(sample)))
    )
    return totals / np.where(weights > 0, weights, np.nan)


def thresholds(curve: Curve, parameter: str | None = None, *, ax: Axes = None) -> Axes:
    """A probability, density or quantile over its points, or its gradient in `parameter`."""
    if not isinstance(curve, Curve):
        raise InputError("Give a curve, such as output.probability(at_most=[1, 2, 3]).")
    if parameter is not None and parameter not in curve[0].gradient:
        raise unknown_name("parameter", parameter, list(curve[0].gradient.index))
    points = curve.value.index.to_numpy()
    at, named = f"{points[0]:g}", tangent_of(curve[0]).title
    title = "y" + named[len(at) :] if named.startswith(at) else "y".join(named.rsplit(at, 1))
    row = "value" if parameter is None else f"d/d {parameter}"
    table = curve.to_frame().xs(row, level="quantity")
    middle, low, high = table[["estimate", "low", "high"]].to_numpy(float).T
    heading, axis = (title, title) if parameter is None else (f"sensitivity of {title}", row)
    ax = prepared(ax, heading, "y", axis)
    band = f"{100 * curve[0].confidence:g}% interval at each point"
    ax.fill_between(points, low, high, color=PALE, label=band)
    ax.plot(points, middle, color=DARK, label="estimate")
    return legend_below(ax)


def search(optimum: Optimum, *parameters: str, ax: Axes = None) -> Axes:
    """The objective from run to run, or with two parameters named, the path in their plane."""
    for name in (each for each in parameters if each not in flattened(optimum.params)):
        raise unknown_name("parameter", name, flattened(optimum.params))
    if len(parameters) not in (0, 2):
        raise InputError("Name two parameters for a path, or none for the objective.")
    table = optimum.history.dropna(subset="objective").reset_index()
    x, y = parameters or ("run", "objective")
    ax = prepared(ax, f"the search: {optimum.status} after {len(optimum.history)} runs", x, y)
    ax.plot(table[x], table[y], **_DOTTED, markersize=3, label="runs")
    start, end = table[[x, y]].to_numpy()[[0, -1]]
    ax.plot(*start, "s", color="white", markeredgecolor="black", label="start")
    ax.plot(*end, "*", color=LIGHT, markeredgecolor="black", markersize=14, label="result")
    if not parameters:
        ax.locator_params(axis="x", integer=True)
    return legend_below(ax)
