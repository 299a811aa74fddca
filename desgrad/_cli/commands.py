"""What each command does. Each returns its exit status."""

from __future__ import annotations

import contextlib
import sys
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from desgrad._analysis.output import Output
from desgrad._analysis.rounding import aligned
from desgrad._cli import datafile, modelfile
from desgrad._cli import demo as study
from desgrad._cli.report import emit, estimates_frame, requested
from desgrad._errors import InputError, fraction
from desgrad._experiments.check import check as check_model
from desgrad._experiments.compare import compare as compare_methods
from desgrad._experiments.diagnosis import suitable_plan
from desgrad._experiments.studies import replicate, steady_state
from desgrad._simulation.model import Model


def demo(options: Namespace) -> int:
    result = steady_state(
        study.queue, study.PARAMS, observations=options.observations, seed=options.seed
    )
    mean, chance = result["sojourn"].mean(), result["sojourn"].probability(at_most=study.THRESHOLD)
    table = estimates_frame(
        [("sojourn", "mean", None, mean), ("sojourn", "at_most", study.THRESHOLD, chance)]
    )
    table["theory"] = study.theory(**study.PARAMS)
    exact = iter(table["theory"])
    rows = [["", "estimate", "stderr", "95% interval", "theory"]]
    for estimate in (mean, chance):
        for label, *cells, _ in estimate._cells()[1:]:
            title = estimate._title if label == "value" else f"  {label}"
            rows.append([title, *cells, f"{next(exact):.5g}"])
    heading = f"M/M/1 queue, {_settings(study.PARAMS, result.seed)}"
    notes = [*mean._notes(), *(note for note in chance._notes() if note.startswith("Warning"))]
    text = "\n".join([heading, "", *aligned(rows, right=(1, 2, 3, 4)), "", *dict.fromkeys(notes)])
    emit(options, text, table, params=result.params, seed=result.seed)
    return 0


def run(options: Namespace) -> int:
    _check_statistics(options)
    with _model_prints_aside(options):
        file, size = _load(options)
        if size.keys() <= {"until"} and not file.experiment:
            plan = suitable_plan(Model(file.model, file.params), None, None, size.get("until"), 0)
            size |= (
                {"observations": plan.observations}
                if plan.steady
                else {"replications": len(plan.replications)}
            )
        shared = {"seed": options.seed, "method": options.method, "check": not options.no_check}
        if "replications" in size:
            if size.keys() & {"observations", "precision"} or options.warmup is not None:
                raise InputError(
                    "--observations, --precision and --warmup are for one long run, and cannot go "
                    "with replications."
                )
            result = replicate(file.model, file.params, **size, **shared, jobs=options.jobs)
        else:
            warmup: Any = "auto" if options.warmup is None else options.warmup
            result = steady_state(file.model, file.params, **size, **shared, warmup=warmup)
    heading = f"{options.model}: {_settings(result.params, result.seed)}"
    heading += "" if result.status == "complete" else f", {result.status}"
    outputs = [result[name] for name in options.output or result]
    _report(options, heading, outputs, params=result.params, seed=result.seed, status=result.status)
    return 0


def analyze(options: Namespace) -> int:
    _check_statistics(options)
    output, notes = datafile.load(options)
    for note in notes:
        print(f"desgrad: {note}", file=sys.stderr)
    _report(options, None, [output])
    return 0


def check(options: Namespace) -> int:
    with _model_prints_aside(options):
        file, size = _load(options)
        size.pop("precision", None)
        result = check_model(file.model, file.params, **size, seed=options.seed)
    text = f"{options.model}: {_settings(file.params, result.seed)}\n\n{result}"
    facts = {"seed": result.seed, "ok": result.ok, "warnings": result.warnings}
    emit(options, text, result.to_frame().reset_index(), **facts)
    return 0 if result.ok else 1


def compare(options: Namespace) -> int:
    with _model_prints_aside(options):
        file, size = _load(options)
        size.pop("precision", None)
        result = compare_methods(
            file.model, file.params, **size, seed=options.seed, output=options.output
        )
    text = f"{options.model}: {_settings(file.params, result.seed)}\n\n{result}"
    emit(options, text, result.to_frame().reset_index(), seed=result.seed)
    return 0


def _load(options: Namespace) -> tuple[modelfile.ModelFile, dict[str, Any]]:
    """The model, and the experiment's size: the file's, as far as the flags leave it standing."""
    file = modelfile.load(options.model, options.set)
    flags = {key: getattr(options, key, None) for key in modelfile.SIZES}
    flags = {key: value for key, value in flags.items() if value is not None}
    replicated = "replications" in flags or (
        "replications" in file.experiment and not flags.keys() & {"observations", "precision"}
    )
    if replicated and "replications" in file.experiment:
        return file, file.experiment | flags
    return file, flags or file.experiment


def _check_statistics(options: Namespace) -> None:
    """Before the run rather than after it."""
    for name in ("quantile", "cvar"):
        for level in getattr(options, name):
            fraction(f"--{name}", level)
    fraction("--confidence", options.confidence)


def _model_prints_aside(options: Namespace) -> contextlib.AbstractContextManager[Any]:
    return contextlib.redirect_stdout(sys.stderr if options.json or options.csv else sys.stdout)


def _settings(params: dict[str, float], seed: int) -> str:
    return ", ".join([*(f"{name} = {value:g}" for name, value in params.items()), f"seed {seed}"])


def _report(
    options: Namespace, heading: str | None, outputs: Iterable[Output], **facts: Any
) -> None:
    estimates = [(output.name, *each) for output in outputs for each in requested(output, options)]
    text = "\n\n".join(filter(None, [heading, *(str(each[-1]) for each in estimates)]))
    emit(options, text, estimates_frame(estimates), **facts)
