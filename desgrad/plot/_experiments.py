"""Pictures that run a model themselves, for teaching."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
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
    params: Mapping[str, float] | None,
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
    records = []
    for change in 0.0, step:
        at = given.at(given.values + change * (np.array(given.names) == parameter))
        found = Study(at, plan).record(()).records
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
    where = "post" if nominal.is_level else "mid"
    ax = prepared(
        ax,
        f"{output} on the same random numbers",
        "time" if nominal.is_level else "observation",
        output,
    )
    value = given.params[parameter]
    ax.step(x, low, where=where, color=DARK, label=literal(f"{parameter} = {value:g}"))
    ax.step(
        x,
        high,
        where=where,
        color="black",
        linestyle="--",
        linewidth=0.9,
        label=literal(f"{parameter} = {value + step:g}"),
    )
    ax.fill_between(
        x, low, high, step=where, color=LIGHT, alpha=0.6, linewidth=0, label="perturbation"
    )
    legend_below(ax)
    return ax


def convergence(
    model: Callable[..., Any],
    params: Mapping[str, float] | None,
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
    varied = _varied(experiment)
    ax = prepared(
        ax, f"gradient of the mean of {output}, with 95% intervals", varied, f"d/d {parameter}"
    )
    for at, (label, table) in enumerate(
        _by_method(model, params, output, parameter, methods, experiment)
    ):
        x = np.array(experiment[varied]) * 1.06 ** (at - (len(methods) - 1) / 2)  # side by side
        reach = [table[0] - table[2], table[3] - table[0]]
        ax.errorbar(
            x, table[0], reach, **LINES[at % len(LINES)], capsize=3, linewidth=1, label=label
        )
    if exact is not None:
        ax.axhline(exact, color="black", linewidth=0.8, label="exact")
    ax.set_xscale("log")
    legend_below(ax)
    return ax


def variance(
    model: Callable[..., Any],
    params: Mapping[str, float] | None,
    output: str,
    parameter: str,
    *,
    methods: Sequence[str] = ("ipa", "lr", "fd"),
    ax: Axes = None,
    **experiment: Any,
) -> Axes:
    """Each estimator's variance against the length of the run. The arguments are as above."""
    varied = _varied(experiment)
    ax = prepared(ax, f"gradient of the mean of {output}", varied, f"variance of d/d {parameter}")
    for at, (label, table) in enumerate(
        _by_method(model, params, output, parameter, methods, experiment)
    ):
        ax.loglog(experiment[varied], table[1] ** 2, **LINES[at % len(LINES)], label=label)
    legend_below(ax)
    return ax


def _varied(experiment: Mapping[str, Any]) -> str:
    lists = [name for name in _SIZES if np.ndim(experiment.get(name, 0))]
    if len(lists) != 1:
        raise InputError("Give a list for exactly one of observations, replications and until.")
    return lists[0]


def _by_method(
    model: Callable[..., Any],
    params: Mapping[str, float] | None,
    output: str,
    parameter: str,
    methods: Sequence[str],
    experiment: Mapping[str, Any],
) -> Iterator[tuple[str, np.ndarray]]:
    """A label, and rows of the estimates, their standard errors and their intervals' ends."""
    if parameter not in (names := bound(model, params).names):
        raise unknown_name("parameter", parameter, names)
    varied = _varied(experiment)
    run: Any = replicate if "replications" in experiment else steady_state
    for method in methods:
        runs = (
            run(model, params, method=method, **{**experiment, varied: n})
            for n in experiment[varied]
        )
        estimates = [quiet_estimate(each[output]) for each in runs]
        doubted = any("may be wrong" in text for each in estimates for text in each.warnings)
        rows = [each.to_frame().loc[f"d/d {parameter}"].iloc[:4] for each in estimates]
        yield method + " (not valid here)" * doubted, np.array(rows, float).T
