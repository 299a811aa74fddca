"""What each command does. Each returns its exit status."""

from __future__ import annotations

import contextlib
import sys
from argparse import Namespace
from typing import Any

from desgrad._analysis.estimate import Estimate
from desgrad._analysis.rounding import aligned
from desgrad._cli import datafile, modelfile, page, search
from desgrad._cli import demo as study
from desgrad._cli.report import by_part, emit, estimates_frame, requested
from desgrad._errors import InputError, fraction, unknown_name
from desgrad._experiments.check import check as check_model
from desgrad._experiments.compare import compare as compare_methods
from desgrad._experiments.described import DescribedModel
from desgrad._experiments.diagnosis import suitable_plan
from desgrad._experiments.studies import replicate, steady_state
from desgrad._simulation.model import Model

# In a network, --quantile and the like pass these over unless --output names them.
_MEANS_ONLY = ("loss", "number", "utilisation", "throughput", "criticality")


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
        for flag, default in file.defaults.items():
            setattr(options, flag, getattr(options, flag) or default)
        _check_statistics(options)
        for name in options.output or ():
            if name not in (known := getattr(file.model, "_outputs", [name])):
                raise unknown_name("output", name, known)
        size = _sized(file, size)
        shared = {"seed": options.seed, "check": not options.no_check, "engine": options.engine}
        shared |= {"method": options.method or "auto", "jobs": options.jobs}
        if options.summaries:
            if not options.output or options.quantile or options.cvar or options.density:
                raise InputError(
                    "--summaries needs --output, and allows only --at-most and --above."
                )
            shared["keep"] = dict.fromkeys(options.output, options.at_most + options.above)
        if "replications" in size:
            if (
                size.keys() & {"observations", "precision"}
                or options.warmup is not None
                or options.runs
            ):
                raise InputError(
                    "--observations, --precision, --runs and --warmup are for one long run, and "
                    "cannot go with replications."
                )
            result = replicate(file.model, file.params, **size, **shared)
        else:
            # One long run has no use for more processes, and takes the flag without complaint.
            shared |= {"runs": options.runs} if options.runs or options.summaries else {"jobs": 1}
            warmup: Any = "auto" if options.warmup is None else options.warmup
            result = steady_state(file.model, file.params, **size, **shared, warmup=warmup)
    heading = f"{options.model}: {_settings(result.params, result.seed)}"
    heading += "" if result.status == "complete" else f", {result.status}"
    is_network = isinstance(file.model, DescribedModel)
    if is_network:
        heading += f"\n{repr(file.model).strip('<>')}; {result.engine} engine"
    every = options.all_outputs or not is_network
    estimates = [
        (name, *each)
        for name in options.output or (result if every else result._shown)
        for each in requested(
            result[name],
            options,
            bool(options.output) or not is_network or name.partition("[")[0] not in _MEANS_ONLY,
        )
    ]
    others = (
        None
        if every
        or len(result) == len(result._shown)
        or options.output
        or options.json
        or options.csv
        else by_part(result, options.confidence)
    )
    facts = {"params": result.params, "seed": result.seed, "status": result.status}
    _report(options, heading, estimates, others, **facts, engine=result.engine)
    if options.report:
        facts["engine"], parts = result.engine, others and others.rpartition("\n")[0]
        page.write(options.report, options.model, facts, estimates, result, file.model, parts)
    return 130 if result.status == "partial" else 0


def analyze(options: Namespace) -> int:
    _check_statistics(options)
    output, notes = datafile.load(options)
    for note in notes:
        print(f"desgrad: {note}", file=sys.stderr)
    estimates = [(output.name, *each) for each in requested(output, options)]
    _report(options, None, estimates)
    if options.report:
        page.write(options.report, options.file, {}, estimates, {output.name: output})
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


def optimize(options: Namespace) -> int:
    with _model_prints_aside(options):
        file, size = _load(options)
        size.pop("precision", None)
        result = search.run(file, _sized(file, size), options)
    facts = {"seed": result.seed, "status": result.status, "params": result.params}
    emit(
        options,
        f"{options.model}: {result}",
        result.to_frame().reset_index(),
        **facts,
        warnings=result.warnings,
    )
    return 0 if result.converged else 1


def _sized(file: modelfile.ModelFile, size: dict[str, Any]) -> dict[str, Any]:
    """A usual size, if neither the file nor the flags give one."""
    if not size.keys() <= {"until"} or file.experiment:
        return size
    plan = suitable_plan(Model(file.model, file.params), None, None, size.get("until"), 0)
    return size | (
        {"observations": plan.observations}
        if plan.steady
        else {"replications": len(plan.replications)}
    )


def _load(options: Namespace) -> tuple[modelfile.ModelFile, dict[str, Any]]:
    """The model, and the experiment's size: the file's, as far as the flags leave it standing."""
    file = modelfile.load(options)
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
    if options.report:
        page.require_writable(options.report, getattr(options, "model", None) or options.file)


def _model_prints_aside(options: Namespace) -> contextlib.AbstractContextManager[Any]:
    return contextlib.redirect_stdout(sys.stderr if options.json or options.csv else sys.stdout)


def _settings(params: dict[str, float], seed: int) -> str:
    settings = [f"{name} = {value:g}" for name, value in params.items()]
    return ", ".join(
        [*(settings if len(params) <= 12 else [f"{len(params):,} parameters"]), f"seed {seed}"]
    )


def _report(
    options: Namespace,
    heading: str | None,
    estimates: list[tuple[str, str, Any, Estimate]],
    footer: str | None = None,
    **facts: Any,
) -> None:
    text = "\n\n".join(filter(None, [heading, *(str(each[-1]) for each in estimates), footer]))
    emit(options, text, estimates_frame(estimates), **facts)
