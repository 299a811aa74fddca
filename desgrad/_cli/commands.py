"""What each command does. Each returns its exit status."""

import contextlib
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from desgrad._analysis.estimate import cells_of, notes_of, tangent_of
from desgrad._analysis.run import Run, overall_outputs
from desgrad._analysis.tables import aligned
from desgrad._cli import datafile, modelfile, page, search
from desgrad._cli import demo as study
from desgrad._cli.networkfile import SAVED_AS
from desgrad._cli.report import by_part, emit, estimates_frame, requested
from desgrad._engines.structure import DescribedModel, bound, structure_of
from desgrad._errors import InputError, WorkerDied, fraction, unknown_name
from desgrad._experiments.check import check as check_model
from desgrad._experiments.compare import compare as compare_methods
from desgrad._experiments.experiments import replicate, steady_state
from desgrad._experiments.plans import suitable_plan
from desgrad._loading.load import is_stored_result, load
from desgrad._vectors import flattened

# In a network, --quantile and the like pass these over unless --output names them.
_MEANS_ONLY = ("loss", "number", "utilisation", "throughput", "criticality")
_INPUTS = (".py", ".toml", ".csv", ".xlsx")
_FOR_TABLES = ("value", "derivative", "durations", "independent", "warmup", *SAVED_AS)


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
        for label, *cells, _ in cells_of(estimate)[1:]:
            title = tangent_of(estimate).title if label == "value" else f"  {label}"
            rows.append([title, *cells, f"{next(exact):.5g}"])
    heading = f"M/M/1 queue, {_settings(study.PARAMS, result.seed)}"
    notes = [*notes_of(mean), *(note for note in notes_of(chance) if note.startswith("Warning"))]
    text = "\n".join([heading, "", *aligned(rows, right=(1, 2, 3, 4)), "", *dict.fromkeys(notes)])
    emit(options, text, table, params=result.params, seed=result.seed)
    return 0


def run(options: Namespace) -> int:
    _check_statistics(options)
    _check_targets(options)
    death = None
    with _loaded(options) as (file, size):
        for flag, default in file.defaults.items():
            setattr(options, flag, getattr(options, flag) or default)
        _check_statistics(options)
        try:
            result = _experiment(file, size, options)
        except WorkerDied as error:
            if error.run is None:
                raise
            result, death = error.run, WorkerDied(str(error))
    try:
        _show(result, options.model, options, file.model)
    finally:  # afterwards, so that the file holds whatever was worked out
        if options.save:
            result.save(options.save)
    if death:
        raise death
    return 130 if result.status == "partial" else 0


def _experiment(file: modelfile.ModelFile, size: dict[str, Any], options: Namespace) -> Run:
    for name in options.output or ():
        if name not in (known := structure_of(file.model).outputs or [name]):
            raise unknown_name("output", name, known)
    given = _sized(file, size) | {key: getattr(options, key) for key in ("seed", "engine", "jobs")}
    given |= {"check": not options.no_check, "method": options.method or "auto"}
    if options.summaries:
        if not options.output or options.quantile or options.cvar or options.density:
            raise InputError("--summaries needs --output, and allows only --at-most and --above.")
        given["keep"] = dict.fromkeys(options.output, options.at_most + options.above)
    if "replications" not in given:
        # One long run has no use for more processes, and takes the flag without complaint.
        given |= {"runs": options.runs} if options.runs or options.summaries else {"jobs": 1}
        given["warmup"] = "auto" if options.warmup is None else options.warmup
        return steady_state(file.model, file.params, **given)
    if given.keys() & {"observations", "precision"} or options.warmup is not None or options.runs:
        raise InputError(
            "--observations, --precision, --runs and --warmup are for one long run, and cannot go "
            "with replications."
        )
    return replicate(file.model, file.params, **given)


def _show(result: Run, source: str, options: Namespace, model: Any = None) -> None:
    heading = f"{source}: {_settings(result.params, result.seed)}"
    heading += "" if result.status == "complete" else f", {result.status}"
    if isinstance(model, DescribedModel):
        heading += f"\n{repr(model).strip('<>')}; {result.engine} engine"
    overall = overall_outputs(result)
    has_parts = len(overall) < len(result) and not options.output
    estimates = [
        (name, *each)
        for name in options.output or (result if options.all_outputs else overall)
        for each in requested(
            result[name], options, has_parts and name.partition("[")[0] in _MEANS_ONLY
        )
    ]
    is_brief = has_parts and not (options.all_outputs or options.json or options.csv)
    others = by_part(result, options.confidence) if is_brief else ""
    facts = {name: getattr(result, name) for name in ("params", "seed", "status", "engine")}
    _report(options, estimates, heading, others, **facts)
    if options.report:
        parts = others.rpartition("\n")[0]
        page.write(options.report, source, facts, estimates, result, model, parts)


def analyze(options: Namespace) -> int:
    _check_statistics(options)
    _check_targets(options)
    is_stored = is_stored_result(options.file)
    for flag in _FOR_TABLES if is_stored else ("output", "all_outputs"):
        if getattr(options, flag) is not None and getattr(options, flag) is not False:
            kind = "a table" if is_stored else "a saved run"
            raise InputError(f"--{flag.replace('_', '-')} is for {kind}. Leave it out.")
    if is_stored:
        if not isinstance(result := load(options.file), Run):
            raise InputError(f"{options.file} holds no run. Open it in Python, with dg.load().")
        _show(result, options.file, options)
        return 0
    output, notes = datafile.load(options)
    for note in notes:
        print(f"desgrad: {note}", file=sys.stderr)
    estimates = [(output.name, *each) for each in requested(output, options)]
    _report(options, estimates)
    if options.report:
        page.write(options.report, options.file, {}, estimates, {output.name: output})
    return 0


def check(options: Namespace) -> int:
    with _loaded(options) as (file, size):
        result = check_model(file.model, file.params, **size, seed=options.seed)
    text = f"{options.model}: {_settings(file.params, result.seed)}\n\n{result}"
    _emit(options, text, result, ok=result.ok, warnings=result.warnings)
    return 0 if result.ok else 1


def compare(options: Namespace) -> int:
    with _loaded(options) as (file, size):
        size |= {"seed": options.seed, "output": options.output}
        result = compare_methods(file.model, file.params, **size)
    _emit(options, f"{options.model}: {_settings(file.params, result.seed)}\n\n{result}", result)
    return 0


def optimize(options: Namespace) -> int:
    with _loaded(options) as (file, size):
        result = search.run(file, _sized(file, size), options)
    facts = {"status": result.status, "params": result.params, "warnings": result.warnings}
    _emit(options, f"{options.model}: {result}", result, **facts)
    return 0 if result.converged else 1


def _emit(options: Namespace, text: str, result: Any, **facts: Any) -> None:
    emit(options, text, result.to_frame().reset_index(), seed=result.seed, **facts)


def _sized(file: modelfile.ModelFile, size: dict[str, Any]) -> dict[str, Any]:
    """A usual size, if neither the file nor the flags give one."""
    if not size.keys() <= {"until"} or file.experiment:
        return size
    plan = suitable_plan(bound(file.model, file.params), None, None, size.get("until"), 0)
    if plan.steady:
        return size | {"observations": plan.observations}
    return size | {"replications": len(plan.replications)}


@contextlib.contextmanager
def _loaded(options: Namespace) -> Iterator[tuple[modelfile.ModelFile, dict[str, Any]]]:
    """The model, and the file's size as far as the flags leave it. The model's prints go aside."""
    with contextlib.redirect_stdout(sys.stderr if options.json or options.csv else sys.stdout):
        file = modelfile.load(options)
        size = {k: x for k in modelfile.SIZES if (x := getattr(options, k, None)) is not None}
        is_steady = "replications" not in size and size.keys() & {"observations", "precision"}
        if not size or ("replications" in file.experiment and not is_steady):
            size = file.experiment | size
        yield file, {k: x for k, x in size.items() if k != "precision" or options.command == "run"}


def _check_statistics(options: Namespace) -> None:
    """Before the run rather than after it."""
    for name in ("quantile", "cvar"):
        for level in getattr(options, name):
            fraction(f"--{name}", level)
    fraction("--confidence", options.confidence)


def _check_targets(options: Namespace) -> None:
    """The files to be written, before the run rather than after it."""
    source = Path(getattr(options, "model", None) or options.file).resolve()
    if options.report and Path(options.report).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report takes the name of an .html file, but got {options.report!r}.")
    for target in map(Path, filter(None, [options.report, getattr(options, "save", None)])):
        if target.resolve() == source or target.suffix.lower() in _INPUTS:
            raise InputError(
                f"Writing {target} could replace a model or a table. Use another name."
            )
        if target.is_dir() or not os.access(target if target.exists() else target.parent, os.W_OK):
            raise InputError(f"Cannot write {target}. Check that its folder exists and is yours.")


def _settings(params: dict[str, float], seed: int) -> str:
    params = flattened(params)
    settings = [f"{name} = {value:g}" for name, value in params.items()]
    return ", ".join(
        [*(settings if len(params) <= 12 else [f"{len(params):,} parameters"]), f"seed {seed}"]
    )


def _report(
    options: Namespace, estimates: list, heading: str = "", footer: str = "", **facts: Any
) -> None:
    text = "\n\n".join(filter(None, [heading, *(str(each[-1]) for each in estimates), footer]))
    emit(options, text, estimates_frame(estimates), **facts)
