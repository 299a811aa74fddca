"""The commands that compare several runs or periods. Each returns its exit status."""

import math
import re
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from desgrad._analysis.estimate import Curve, axis_of
from desgrad._analysis.outputs import Outputs
from desgrad._analysis.run import Run
from desgrad._cli import modelfile
from desgrad._cli.loading import (
    heading_of,
    loaded_for_statistics,
    refuse_warmup_time,
    sized,
    writing,
)
from desgrad._cli.page import page
from desgrad._cli.page.subject import BASELINE, Comparison, Subject
from desgrad._cli.report import Reported, emit, estimates_frame, statistic_of, statistics_for
from desgrad._engines.structure import bound
from desgrad._errors import InputError
from desgrad._experiments import scenarios as comparing
from desgrad._experiments import sweep as sweeping

_MOST_POINTS = 1000


def scenarios(options: Namespace) -> int:
    variants: dict[str, Any] = {}
    for label, changes in map(_variant, options.scenario):
        if label in variants:
            raise InputError(f"Two scenarios are called {label!r}. Give each a label of its own.")
        variants[label] = changes
    if all(variants.values()) and BASELINE not in variants:
        variants = {BASELINE: {}} | variants
    options.method = options.method or "none"  # the table has no gradients
    study, heading, model = _study(
        options, lambda file, given: comparing.scenarios(file.model, variants, file.params, **given)
    )
    texts, frames, compared = [heading], [], []
    for name in _outputs(options, study):
        for kind, at in statistics_for(options, name, _is_one_of_many(options, study)):
            contrast = comparing.Contrast(study, name, statistic_of(kind, at, options.confidence))
            texts.append(
                contrast.text(None if options.best is None else options.best == "greatest")
            )
            frame = contrast.to_frame().reset_index()
            for end, maximize in ("least", False), ("greatest", True):
                frame[f"may_be_{end}"] = frame["scenario"].isin(
                    contrast.ranking(maximize).contenders
                )
            labels = {"output": name, "statistic": kind, "at": math.nan if at is None else at}
            frames.append(
                frame.assign(**labels, warnings=" ".join(contrast.warnings))[
                    [*labels, *frame, "warnings"]
                ]
            )
            compared.append((Reported(name, kind, at, contrast.estimates[contrast.base]), contrast))
    emit(options, "\n\n".join(texts), pd.concat(frames, ignore_index=True), seed=study.seed)
    reported, contrasts = zip(*compared, strict=True)
    name, kind, at, _ = [each for each in reported if each.output == reported[0].output][-1]
    _draw(options, "scenarios", study, name, statistic_of(kind, at, options.confidence))
    if options.report:
        base = next(iter(study.values()))
        page.write(
            options, Subject(options.model, reported, base, model, Comparison(variants, contrasts))
        )
    return 0 if len(frames[0]) == len(variants) else 130


def sweep(options: Namespace) -> int:
    name, points = _points(options.over)
    result, heading, _ = _study(
        options, lambda file, given: sweeping.sweep(file.model, name, points, file.params, **given)
    )
    names, is_many = _outputs(options, result.runs), _is_one_of_many(options, result.runs)
    show_curves(options, result.__getitem__, names, heading, is_many, seed=result.seed)
    return 0 if len(result[names[0]]) == len(points) else 130


def show_curves(
    options: Namespace,
    outputs: Callable[[str], Outputs],
    names: Sequence[str],
    heading: str,
    is_many: bool,
    **facts: Any,
) -> None:
    curves: list[tuple[str, str, Any, Curve]] = []
    for name in names:
        own = outputs(name)
        curves += [
            (name, kind, at, statistic_of(kind, at, options.confidence)(own))
            for kind, at in statistics_for(options, name, is_many)
        ]
    text = "\n\n".join([heading, *(str(each[-1]) for each in curves)])
    emit(
        options,
        text,
        pd.concat([x for each in curves for x in _frames(*each)], ignore_index=True),
        **facts,
    )
    curve = [each[-1] for each in curves if each[0] == names[0]][-1]
    _draw(options, "sweep" if options.command == "sweep" else "by_time", curve)


def _frames(name: str, kind: str, at: Any, curve: Curve) -> Iterator[pd.DataFrame]:
    axis = axis_of(curve)
    for place, (point, estimate) in enumerate(zip(curve.value.index, curve, strict=True)):
        where = {"from": point, "to": axis.ends[place]} if axis and axis.ends else {"point": point}
        frame = estimates_frame([Reported(name, kind, at, estimate)])
        yield frame.assign(**where)[[*where, *frame]]


def _study(options: Namespace, make: Callable[..., Any]) -> tuple[Any, str, Any]:
    """The result, its heading and the model."""
    with loaded_for_statistics(options) as (file, size):
        refuse_warmup_time(given := sized(file, size))
        given |= {"seed": options.seed, "method": options.method, "warmup": options.warmup}
        result = make(file, given | {"jobs": options.jobs if "replications" in given else None})
    heading = heading_of(bound(file.model, file.params).params, result.seed, file.model)
    return result, f"{options.model}: {heading}", file.model


def _outputs(options: Namespace, runs: Mapping[Any, Run]) -> list[str]:
    every = list(next(iter(runs.values())))
    return options.output or (every if options.all_outputs else sweeping.main_outputs(runs))


def _is_one_of_many(options: Namespace, runs: Mapping[Any, Run]) -> bool:
    return not options.output and len(sweeping.main_outputs(runs)) < len(next(iter(runs.values())))


def _variant(text: str) -> tuple[str, dict[str, Any]]:
    first = re.search(r"[^\s:,=]+\s*=", text)
    label, changes = (text[: first.start()], text[first.start() :]) if first else (text, "")
    if not first and not text.strip().endswith(":"):
        raise InputError(
            f"--scenario takes a text such as 'one more: servers=4', but got {text!r}."
        )
    assignments = re.split(r"[\s,]+(?=[^\s,=]+\s*=)", changes.strip()) if changes else []
    return label.strip().rstrip(":").strip() or changes.strip(), dict(
        map(modelfile.parsed, assignments)
    )


def _points(text: str) -> tuple[str, list[Any]]:
    name, _, values = (part.strip() for part in text.partition("="))
    is_range = ":" in values
    points = [
        modelfile.parsed(f"x={each}")[1]
        for each in values.split(":" if is_range else ",")
        if each.strip()
    ]
    if is_range and 2 <= len(points) <= 3 and all(isinstance(x, int | float) for x in points):
        low, high, step = [*points, 1][:3]
        if step > 0 and 0 <= (high - low) / step < _MOST_POINTS:
            return name, np.round(
                low + step * np.arange(int((high - low) / step + 1e-9) + 1), 12
            ).tolist()
    if is_range or not (name and points):
        raise InputError(
            "--over takes a text such as rate=1,2,4, or rate=1:4:0.5 with at most "
            f"{_MOST_POINTS:,} points, but got {text!r}."
        )
    return name, points


def _draw(options: Namespace, kind: str, *arguments: Any) -> None:
    if options.plot:
        from matplotlib.figure import Figure

        from desgrad import plot

        figure = Figure((6.4, 4), layout="constrained")
        getattr(plot, kind)(*arguments, ax=figure.subplots())
        with writing(options.plot):
            figure.savefig(options.plot, dpi=150)
