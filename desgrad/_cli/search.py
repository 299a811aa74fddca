"""The flags of `desgrad optimize`, as an objective, bounds and constraints."""

import re
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from desgrad._cli.modelfile import ModelFile
from desgrad._engines.structure import bound
from desgrad._errors import InputError, unknown_name
from desgrad._optimising.expressions import Constraint
from desgrad._optimising.minimize import maximize, minimize
from desgrad._optimising.optimum import Optimum
from desgrad._vectors import entries_of

_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"


def run(file: ModelFile, size: Mapping[str, Any], options: Namespace) -> Optimum:
    params = (model := bound(file.model, file.params)).params
    bounds, start = {}, {}
    for text in options.bounds:
        given, *ends = _parts(rf"(.+)={_NUMBER}[:,]{_NUMBER}", text, "--bounds", "rate=1:5")
        if not (names := entries_of(given, params)):
            raise unknown_name("parameter", given, params)
        for name in names:
            low, high = bounds[name] = float(ends[0]), float(ends[1])
            start[name] = params[name] if low <= params[name] <= high else (low + high) / 2
    prices = [_parts(rf"(.+)={_NUMBER}", text, "--cost", "rate=4") for text in options.cost]
    if not (prices or options.objective):
        raise InputError("Say what to minimise, with --objective OUTPUT or --cost NAME=PRICE.")

    def objective(run: Any, p: Mapping[str, float]) -> float:
        own = run[options.objective].mean() if options.objective else 0.0
        return own + sum(
            float(price) * (p[n] if n in params else run[n].mean()) for n, price in prices
        )

    solve: Any = maximize if options.maximize else minimize
    return solve(
        file.model,
        start,
        objective=objective,
        bounds=bounds,
        constraints=[_constraint(text) for text in options.constraint],
        params=model.arguments(params),
        seed=options.seed,
        solver=options.solver,
        method=file.defaults.get("method", "auto"),
        **size,
    )


def _constraint(text: str) -> Constraint:
    example = "'P(wait > 2) <= 0.1' or 'wait <= 3'"
    subject, sign, limit = _parts(rf"(.+?)(<=|>=){_NUMBER}", text, "--constraint", example)
    side: Any = {"at_most" if sign == "<=" else "at_least": float(limit)}
    if not subject.startswith("P("):
        return Constraint(subject, name=subject, **side)
    output, tail, y = _parts(rf"P\((.+?)(<=|>){_NUMBER}\)", subject, "--constraint", example)
    event = {"above" if tail == ">" else "at_most": float(y)}
    return Constraint(lambda run, p: run[output].probability(**event), name=subject, **side)


def _parts(pattern: str, text: str, flag: str, example: str) -> list[str]:
    if not (match := re.fullmatch(pattern, text.strip())):
        raise InputError(f"{flag} takes a text such as {example}, but got {text!r}.")
    return [part.strip() for part in match.groups()]
