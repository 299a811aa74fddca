"""The statistics that the flags ask for, and their printing as text, JSON or CSV."""

import argparse
import json
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from operator import methodcaller
from typing import Any, NamedTuple

import pandas as pd

from desgrad._analysis.estimate import Estimate, tangent_of
from desgrad._analysis.output import Output
from desgrad._cli.remedies import in_flags
from desgrad._files.writing import discard_output, write_csv

_STATISTICS = ("at_most", "above", "quantile", "cvar", "density", "service_level")
# In a network, --quantile and the like pass these over unless --output names them.
_MEANS_ONLY = ("loss", "number", "utilisation", "throughput", "criticality")


def statistics_for(
    options: argparse.Namespace, name: str, is_one_of_many: bool
) -> Iterator[tuple[str, Any]]:
    """The mean and each statistic asked for, with its argument."""
    is_mean_only = name.partition("[")[0] in _MEANS_ONLY
    yield "mean", None
    for kind in _STATISTICS:
        if not (is_mean_only and (is_one_of_many or kind == "service_level")):
            yield from ((kind, at) for at in getattr(options, kind))


def statistic_of(kind: str, at: Any, confidence: float) -> Callable[[Any], Any]:
    if kind in ("at_most", "above"):
        return methodcaller("probability", **{kind: at}, confidence=confidence)
    return methodcaller(kind, *[at] * (kind != "mean"), confidence=confidence)


class Reported(NamedTuple):
    """One statistic of one output, such as "at_most" at 2 of the wait."""

    output: str
    kind: str
    at: Any
    estimate: Estimate

    @property
    def title(self) -> str:
        return tangent_of(self.estimate).title

    @property
    def short_title(self) -> str:
        return self.output if self.kind == "mean" else self.title


def requested(
    output: Output, options: argparse.Namespace, name: str, is_one_of_many: bool = False
) -> Iterator[Reported]:
    for kind, at in statistics_for(options, name, is_one_of_many):
        yield Reported(name, kind, at, statistic_of(kind, at, options.confidence)(output))


def estimates_frame(estimates: Sequence[Reported]) -> pd.DataFrame:
    """A row for each value and each derivative."""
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
    try:
        _print(options, text, table, facts)
        sys.stdout.flush()  # the answer shows while a report is still being made
    except BrokenPipeError:  # the files that were asked for are still to be written
        discard_output()


def _print(
    options: argparse.Namespace, text: str, table: pd.DataFrame, facts: dict[str, Any]
) -> None:
    rows = table.to_dict("records")
    if options.json:
        results = [{key: _plain(cell) for key, cell in row.items()} for row in rows]
        print(json.dumps({**facts, "results": results}, indent=2, allow_nan=False))
    elif options.csv:
        seed = [facts["seed"]] if "seed" in facts else []
        header = [*table.columns, *["seed"] * len(seed)]
        write_csv(sys.stdout, header, ([*row.values(), *seed] for row in rows))
    else:
        print(in_flags(text))


def _plain(cell: Any) -> Any:
    """JSON has no NaN or infinity."""
    return None if cell == "" or (isinstance(cell, float) and not math.isfinite(cell)) else cell
