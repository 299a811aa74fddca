"""Results as text for people, and as JSON or CSV for programs."""

import argparse
import json
import math
import sys
from collections.abc import Callable, Iterator
from operator import methodcaller
from typing import Any

import pandas as pd

from desgrad._analysis.estimate import Estimate, cells_of, tangent_of
from desgrad._analysis.output import Output, plain_mean
from desgrad._analysis.run import Run, is_of_a_part, overall_outputs, together
from desgrad._analysis.tables import aligned
from desgrad._errors import InputError
from desgrad._files.writing import write_csv

_STATISTICS = ("at_most", "above", "quantile", "cvar", "density", "service_level")
# In a network, --quantile and the like pass these over unless --output names them.
_MEANS_ONLY = ("loss", "number", "utilisation", "throughput", "criticality")
_MOST_PARTS = 60


def statistics_for(
    options: argparse.Namespace, name: str, is_one_of_many: bool
) -> Iterator[tuple[str, Any, Callable[[Any], Any]]]:
    """The mean and each statistic asked for: its name, its argument, and how to get it."""
    confidence, measure = options.confidence, name.partition("[")[0]
    yield "mean", None, methodcaller("mean", confidence=confidence)
    for kind in () if is_one_of_many and measure in _MEANS_ONLY else _STATISTICS:
        for at in getattr(options, kind):
            if kind in ("at_most", "above"):
                yield kind, at, methodcaller("probability", **{kind: at}, confidence=confidence)
            elif kind != "service_level" or measure not in _MEANS_ONLY:
                yield kind, at, methodcaller(kind, at, confidence=confidence)


def requested(
    output: Output, options: argparse.Namespace, name: str, is_one_of_many: bool = False
) -> Iterator[tuple[str, Any, Estimate]]:
    return (
        (kind, at, of(output)) for kind, at, of in statistics_for(options, name, is_one_of_many)
    )


def by_part(run: Run, confidence: float) -> str:
    """The means of a network's outputs by station, activity or firm."""
    names = [name for name in run if is_of_a_part(name)]
    if len(names) > _MOST_PARTS:
        names = [name for name in names if "," not in name]
    rows, doubtful = [["", "mean", f"{100 * confidence:g}% interval", ""]], False
    for name in together(run, names[:_MOST_PARTS]):
        try:
            mean = plain_mean(run[name], confidence)
        except InputError:
            rows.append([name, "too few", "", ""])
            continue
        _, value, _, interval, _ = cells_of(mean)[1]
        rows.append([name, value, interval, "*" * bool(mean.warnings)])
        doubtful |= bool(mean.warnings)
    notes = ["* has a warning, which --output NAME shows."] * doubtful
    if left := len(run) - len(overall_outputs(run)) - len(rows) + 1:
        notes.append(f"There are {left:,} more outputs.")
    notes.append("--output NAME gives the gradients of one, and --all-outputs those of all.")
    return "\n".join([*aligned(rows, right=(1, 2)), *notes])


def estimates_frame(estimates: list[tuple[str, str, Any, Estimate]]) -> pd.DataFrame:
    """A row for each value and each derivative, from (output, statistic, at, estimate)."""
    frames = []
    for name, kind, at, estimate in estimates:
        frame = estimate.to_frame().reset_index(drop=True)
        if tangent_of(estimate).basis.has_trend:
            frame["estimate"] = math.nan
        labels = {"output": name, "statistic": kind, "at": math.nan if at is None else at}
        keys = pd.DataFrame(labels | {"parameter": ["", *estimate.gradient.index]})
        facts: dict[str, Any] = {
            "confidence": estimate.confidence,
            "warmup": estimate.warmup,
            "batches": estimate.batches,
            "warnings": " ".join(estimate.warnings),
        }
        frames.append(pd.concat([keys, frame], axis=1).assign(**facts))
    return pd.concat(frames, ignore_index=True)


def emit(options: argparse.Namespace, text: str, table: pd.DataFrame, **facts: Any) -> None:
    """Print the text, or the table as CSV, or the facts and the table's rows as JSON."""
    rows = table.to_dict("records")
    if options.json:
        results = [{key: _plain(cell) for key, cell in row.items()} for row in rows]
        print(json.dumps({**facts, "results": results}, indent=2, allow_nan=False))
    elif options.csv:
        seed = [facts["seed"]] if "seed" in facts else []
        header = [*table.columns, *["seed"] * len(seed)]
        write_csv(sys.stdout, header, ([*row.values(), *seed] for row in rows))
    else:
        print(text)


def _plain(cell: Any) -> Any:
    """JSON has no NaN or infinity."""
    return None if cell == "" or (isinstance(cell, float) and not math.isfinite(cell)) else cell
