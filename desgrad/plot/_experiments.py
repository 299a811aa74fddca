"""Pictures that run a model themselves, for teaching."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from desgrad._analysis.output import quiet_estimate
from desgrad._engines.structure import bound
from desgrad._engines.study import Study
from desgrad._errors import InputError, unknown_name
from desgrad._experiments.experiments import replicate, steady_state
from desgrad._experiments.plans import replication_plan
from desgrad.plot._style import DARK, LIGHT, LINES, Axes, legend_below, literal, prepared

_SIZES = ("observations", "replications", "until")


def paths(
    model: Callable[..., Any],
    params: Mapping[str, Any] | None,
    output: str,
    parameter: str,
    *,
    step: float,
    until: float,
    seed: int | None = None,
    ax: Axes = None,
) -> Axes:
    """One sample path, and the path on the same random numbers with `parameter` moved by `step`."""
    given, plan = bound(model, params), replication_plan(1, until, seed)
    if parameter not in given.names:
        raise unknown_name("parameter", parameter, given.names)
    records, values = [], given.params[parameter] + np.array([0.0, step])
    for value in values:
        found = (
            Study(given.with_value(given.names.index(parameter), value), plan).record(()).records
        )
        if output not in found:
            raise unknown_name("output", output, found)
        records.append(found[output])
    nominal, moved = records
    if nominal.is_level:
        x = np.union1d(nominal.times, moved.times)
        low, high = (
            each.values[np.searchsorted(each.times, x, side="right") - 1] for each in records
        )
    else:
        x = np.arange(1, min(len(nominal), len(moved)) + 1)
        low, high = (each.values[: len(x)] for each in records)
    where, axis = ("post", "time") if nominal.is_level else ("mid", "observation")
    ax = prepared(ax, f"{output} on the same random numbers", axis, output)
    first, second = (literal(f"{parameter} = {each:g}") for each in values)
    ax.step(x, low, where=where, color=DARK, label=first)
    ax.step(x, high, "k--", where=where, linewidth=0.9, label=second)
    ax.fill_between(x, low, high, step=where, color=LIGHT, alpha=0.6, lw=0, label="perturbation")
    return legend_below(ax)


def convergence(
    model: Callable[..., Any],
    params: Mapping[str, Any] | None,
    output: str,
    parameter: str,
    *,
    methods: Sequence[str] = ("ipa", "lr", "fd"),
    exact: float | None = None,
    ax: Axes = None,
    **experiment: Any,
) -> Axes:
    """Each estimator's gradient of the mean, with its interval, against the length of the run.

    `experiment` holds the arguments of `steady_state` or `replicate`. One of `observations`,
    `replications` and `until` is a list of lengths.
    """
    varied, tables = _by_method(model, params, output, parameter, methods, experiment)
    title = f"gradient of the mean of {output}, with 95% intervals"
    ax = prepared(ax, title, varied, f"d/d {parameter}")
    for at, (label, table, line) in enumerate(tables):
        x = np.array(experiment[varied]) * 1.06 ** (at - (len(methods) - 1) / 2)  # side by side
        reach = [table[0] - table[2], table[3] - table[0]]
        ax.errorbar(x, table[0], reach, **line, capsize=3, linewidth=1, label=label)
    if exact is not None:
        ax.axhline(exact, color="black", linewidth=0.8, label="exact")
    ax.set_xscale("log")
    return legend_below(ax)


def variance(
    model: Callable[..., Any],
    params: Mapping[str, Any] | None,
    output: str,
    parameter: str,
    *,
    methods: Sequence[str] = ("ipa", "lr", "fd"),
    ax: Axes = None,
    **experiment: Any,
) -> Axes:
    """Each estimator's variance against the length of the run. The arguments are as above."""
    varied, tables = _by_method(model, params, output, parameter, methods, experiment)
    ax = prepared(ax, f"gradient of the mean of {output}", varied, f"variance of d/d {parameter}")
    for label, table, line in tables:
        ax.loglog(experiment[varied], table[1] ** 2, **line, label=label)
    return legend_below(ax)


def _by_method(
    model: Callable[..., Any],
    params: Mapping[str, Any] | None,
    output: str,
    parameter: str,
    methods: Sequence[str],
    experiment: Mapping[str, Any],
) -> tuple[str, list[tuple[str, np.ndarray, dict]]]:
    """The size that varies, and by method a label, the columns of its results, and a style."""
    lists = [name for name in _SIZES if np.ndim(experiment.get(name, 0))]
    if len(lists) != 1:
        raise InputError("Give a list for exactly one of observations, replications and until.")
    if parameter not in (names := bound(model, params).names):
        raise unknown_name("parameter", parameter, names)
    run: Any = replicate if "replications" in experiment else steady_state
    sizes, tables = [{**experiment, lists[0]: n} for n in experiment[lists[0]]], []
    for method, line in zip(methods, itertools.cycle(LINES)):
        estimates = [quiet_estimate(run(model, params, method=method, **x)[output]) for x in sizes]
        doubted = any("may be wrong" in text for each in estimates for text in each.warnings)
        rows = [each.to_frame().loc[f"d/d {parameter}"].iloc[:4] for each in estimates]
        tables.append((method + " (not valid here)" * doubted, np.array(rows, float).T, line))
    return lists[0], tables
