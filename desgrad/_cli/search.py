"""The flags of `desgrad optimize`, as an objective, bounds and constraints."""

import re
from argparse import Namespace
from collections.abc import Mapping
from itertools import pairwise
from operator import methodcaller
from typing import Any

import numpy as np

from desgrad._cli.loading import refuse_warmup_time, times_of
from desgrad._cli.modelfile import ModelFile
from desgrad._engines.structure import bound, setting_of
from desgrad._errors import InputError, unknown_name
from desgrad._optimising.expressions import Constraint
from desgrad._optimising.minimize import maximize, minimize
from desgrad._optimising.optimum import Optimum
from desgrad._vectors import entries_of

_MOST_PERIODS = 200
_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"


def run(file: ModelFile, size: dict[str, Any], options: Namespace) -> Optimum:
    params = (model := bound(file.model, file.params)).params
    bounds: dict[str, Any] = {}
    start, integers = {}, []
    for text in options.bounds:
        given, *ends = _parts(rf"(.+)={_NUMBER}[:,]{_NUMBER}", text, "--bounds", "rate=1:5")
        low, high = map(float, ends)
        present = {name: params[name] for name in entries_of(given, params)}
        if (
            not present
            and type(setting := setting_of(file.model, given)) is not int
            and given not in options.integer
        ):
            raise unknown_name(
                "parameter or whole number", given, [*params, *getattr(file.model, "settings", ())]
            )
        is_whole = given in options.integer or not present
        integers += [given] * is_whole
        for name, value in (present or {given: setting}).items():
            bounds[name] = low, high
            start[name] = value if value is not None and low <= value <= high else (low + high) / 2
            start[name] = round(start[name]) if is_whole else start[name]
    for name in (each for each in options.integer if each not in integers):
        raise InputError(f"--integer {name} needs --bounds {name}=LOW:HIGH as well.")
    refuse_warmup_time(size)
    prices = [_parts(rf"(.+)={_NUMBER}", text, "--cost", "rate=4") for text in options.cost]
    if not (prices or options.objective):
        raise InputError("Say what to minimise, with --objective OUTPUT or --cost NAME=PRICE.")

    def objective(run: Any, p: Mapping[str, float]) -> float:
        own = run[options.objective].mean() if options.objective else 0.0
        return own + sum(
            float(price) * (p[n] if n in params or n in integers else run[n].mean())
            for n, price in prices
        )

    solve: Any = maximize if options.maximize else minimize
    return solve(
        file.model,
        start,
        objective=objective,
        bounds=bounds,
        constraints=[
            _constraint(text, each) for text in options.constraint for each in _periods(options)
        ],
        integers=integers,
        jobs=options.jobs if "replications" in size else 1,
        params=model.arguments(params),
        seed=options.seed,
        solver=options.solver,
        method=file.defaults.get("method", "auto"),
        **size,
    )


def _periods(options: Namespace) -> list[tuple[float, float, float | None] | None]:
    if not options.by_time:
        return [None]
    times = times_of(options)
    if "every" in times:
        if not (
            (end := options.period or options.until) and 0 < times["every"] > end / _MOST_PERIODS
        ):
            raise InputError(
                "Here --by-time takes edges, such as 0,120,360, or a length with --period or "
                "--until."
            )
        times["edges"] = [*np.arange(0, end, times["every"]).tolist(), end]
    return [(*pair, options.period) for pair in pairwise(times["edges"])]


def _constraint(text: str, period: tuple[float, float, float | None] | None) -> Constraint:
    example = "'P(wait > 2) <= 0.1', 'SL(wait <= 2) >= 0.8' or 'wait <= 3'"
    subject, sign, limit = _parts(rf"(.+?)(<=|>=){_NUMBER}", text, "--constraint", example)
    side: Any = {"at_most" if sign == "<=" else "at_least": float(limit)}
    output, statistic = subject, methodcaller("mean")
    if subject.startswith("P("):
        output, tail, y = _parts(rf"P\((.+?)(<=|>){_NUMBER}\)", subject, "--constraint", example)
        statistic = methodcaller("probability", **{"above" if tail == ">" else "at_most": float(y)})
    elif subject.startswith("SL("):
        output, y = _parts(rf"SL\((.+?)<={_NUMBER}\)", subject, "--constraint", example)
        statistic = methodcaller("service_level", float(y))
    if period is None:
        return Constraint(lambda run, p: statistic(run[output]), name=subject, **side)
    name = f"{subject} from {period[0]:g} to {period[1]:g}"
    return Constraint(lambda run, p: statistic(run[output].between(*period)), name=name, **side)


def _parts(pattern: str, text: str, flag: str, example: str) -> list[str]:
    if not (match := re.fullmatch(pattern, text.strip())):
        raise InputError(f"{flag} takes a text such as {example}, but got {text!r}.")
    return [part.strip() for part in match.groups()]
