"""What each command does. Each returns its exit status."""

from argparse import Namespace
from typing import Any

from desgrad._analysis.estimate import cells_of, notes_of, tangent_of
from desgrad._analysis.run import Run, overall_outputs, together
from desgrad._analysis.tables import aligned
from desgrad._cli import datafile, modelfile, page, search
from desgrad._cli import demo as study
from desgrad._cli.loading import (
    check_statistics,
    check_targets,
    heading_of,
    loaded,
    refuse_warmup_time,
    sized,
    times_of,
)
from desgrad._cli.report import by_part, emit, estimates_frame, requested
from desgrad._cli.studies import show_curves
from desgrad._engines.structure import DescribedModel, structure_of
from desgrad._errors import InputError, WorkerDied, unknown_name
from desgrad._experiments.check import check as check_model
from desgrad._experiments.compare import compare as compare_methods
from desgrad._experiments.experiments import replicate, steady_state
from desgrad._loading.load import is_stored_result, load

_FOR_RUNS = ("by_time", "service_level")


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
    heading = f"M/M/1 queue, {heading_of(study.PARAMS, result.seed)}"
    notes = [*notes_of(mean), *(note for note in notes_of(chance) if note.startswith("Warning"))]
    text = "\n".join([heading, "", *aligned(rows, right=(1, 2, 3, 4)), "", *dict.fromkeys(notes)])
    emit(options, text, table, params=result.params, seed=result.seed)
    return 0


def run(options: Namespace) -> int:
    check_statistics(options)
    check_targets(options)
    death = None
    with loaded(options) as (file, size):
        for flag, default in file.defaults.items():
            setattr(options, flag, getattr(options, flag) or default)
        check_statistics(options)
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
    given = sized(file, size) | {key: getattr(options, key) for key in ("seed", "engine", "jobs")}
    given |= {"check": not options.no_check, "method": options.method or "auto"}
    if options.summaries:
        if (
            not options.output
            or options.quantile
            or options.cvar
            or options.density
            or options.by_time
            or options.service_level
        ):
            raise InputError("--summaries needs --output, and allows only --at-most and --above.")
        given["keep"] = dict.fromkeys(options.output, options.at_most + options.above)
    if "replications" not in given:
        refuse_warmup_time(given)
        # One long run has no use for more processes, and takes the flag without complaint.
        given |= {"runs": options.runs} if options.runs or options.summaries else {"jobs": 1}
        given["warmup"] = "auto" if options.warmup is None else options.warmup
        return steady_state(file.model, file.params, **given)
    if "observations" in given or options.warmup is not None or options.runs:
        raise InputError(
            "--observations, --runs and --warmup are for one long run, and cannot go with "
            "replications. Those take --warmup-time."
        )
    return replicate(file.model, file.params, **given)


def _show(result: Run, source: str, options: Namespace, model: Any = None) -> None:
    heading = f"{source}: {heading_of(result.params, result.seed)}"
    heading += "" if result.status == "complete" else f", {result.status}"
    if isinstance(model, DescribedModel):
        heading += f"\n{repr(model).strip('<>')}; {result.engine} engine"
    overall = overall_outputs(result)
    has_parts = len(overall) < len(result) and not options.output
    names = options.output or (list(result) if options.all_outputs else overall)
    facts = {name: getattr(result, name) for name in ("params", "seed", "status", "engine")}
    if options.by_time:
        times = times_of(options)
        return show_curves(
            options, lambda name: result[name].by_time(**times), names, heading, has_parts, **facts
        )
    estimates = [
        (name, *each)
        for name in together(result, names)
        for each in requested(result[name], options, name, has_parts)
    ]
    is_brief = has_parts and not (options.all_outputs or options.json or options.csv)
    others = by_part(result, options.confidence) if is_brief else ""
    _report(options, estimates, heading, others, **facts)
    if options.report:
        parts = others.rpartition("\n")[0]
        page.write(options.report, source, facts, estimates, result, model, parts)


def analyze(options: Namespace) -> int:
    check_statistics(options)
    check_targets(options)
    is_stored = is_stored_result(options.file)
    for flag in datafile.FLAGS if is_stored else ("output", "all_outputs"):
        if getattr(options, flag) is not None and getattr(options, flag) is not False:
            kind = "a table" if is_stored else "a saved run"
            raise InputError(f"--{flag.replace('_', '-')} is for {kind}. Leave it out.")
    if is_stored:
        if not isinstance(result := load(options.file), Run):
            raise InputError(f"{options.file} holds no run. Open it in Python, with dg.load().")
        _show(result, options.file, options)
        return 0
    if any(getattr(options, flag) for flag in _FOR_RUNS):
        raise InputError("--by-time and --service-level are for a saved run. Leave them out.")
    outputs = datafile.load(options)
    estimates = [
        (name, *each) for name in outputs for each in requested(outputs[name], options, name)
    ]
    _report(options, estimates)
    if options.report:
        page.write(options.report, options.file, {}, estimates, outputs)
    return 0


def check(options: Namespace) -> int:
    with loaded(options) as (file, size):
        result = check_model(file.model, file.params, **size, seed=options.seed)
    text = f"{options.model}: {heading_of(file.params, result.seed)}\n\n{result}"
    _emit(options, text, result, ok=result.ok, warnings=result.warnings)
    return 0 if result.ok else 1


def compare(options: Namespace) -> int:
    with loaded(options) as (file, size):
        size |= {"seed": options.seed, "output": options.output}
        result = compare_methods(file.model, file.params, **size)
    _emit(options, f"{options.model}: {heading_of(file.params, result.seed)}\n\n{result}", result)
    return 0


def optimize(options: Namespace) -> int:
    with loaded(options) as (file, size):
        result = search.run(file, sized(file, size), options)
    facts = {"status": result.status, "params": result.params, "warnings": result.warnings}
    _emit(options, f"{options.model}: {result}", result, **facts)
    return 0 if result.converged else 1


def _emit(options: Namespace, text: str, result: Any, **facts: Any) -> None:
    emit(options, text, result.to_frame().reset_index(), seed=result.seed, **facts)


def _report(
    options: Namespace, estimates: list, heading: str = "", footer: str = "", **facts: Any
) -> None:
    text = "\n\n".join(filter(None, [heading, *(str(each[-1]) for each in estimates), footer]))
    emit(options, text, estimates_frame(estimates), **facts)
