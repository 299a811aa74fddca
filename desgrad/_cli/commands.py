"""What each command does. Each returns its exit status."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from desgrad._analysis.estimate import cells_of, notes_of, tangent_of
from desgrad._analysis.run import Run, overall_outputs, together
from desgrad._analysis.tables import aligned
from desgrad._cli import datafile, search
from desgrad._cli import demo as study
from desgrad._cli.loading import (
    check_statistics,
    check_targets,
    heading_of,
    loaded,
    loaded_for_statistics,
    refuse_warmup_time,
    sized,
    times_of,
)
from desgrad._cli.modelfile import ModelFile
from desgrad._cli.page import page
from desgrad._cli.page.subject import Comparison, Subject
from desgrad._cli.page.trials import tried
from desgrad._cli.report import Reported, emit, estimates_frame, requested
from desgrad._cli.studies import show_curves
from desgrad._cli.summary import in_full, summary
from desgrad._engines.structure import DescribedModel
from desgrad._errors import InputError, WorkerDied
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
        [
            Reported("sojourn", "mean", None, mean),
            Reported("sojourn", "at_most", study.THRESHOLD, chance),
        ]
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
    death = None
    with loaded_for_statistics(options) as (file, size):
        given = _arguments(file, size, options)
        experiment: Any = replicate if "replications" in given else steady_state
        try:
            result = experiment(file.model, file.params, **given)
        except WorkerDied as error:
            if error.run is None:
                raise
            result, death = error.run, WorkerDied(str(error))
    try:
        _show(result, options, file, given)
    finally:  # afterwards, so that the file holds whatever was worked out
        if options.save:
            result.save(options.save)
    if death:
        raise death
    return 130 if result.status == "partial" else 0


def _arguments(file: ModelFile, size: dict[str, Any], options: Namespace) -> dict[str, Any]:
    """For `replicate` if they include `replications`, and otherwise for `steady_state`."""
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
    elif "observations" in given or options.warmup is not None or options.runs:
        raise InputError(
            "--observations, --runs and --warmup are for one long run, and cannot go with "
            "replications. Those take --warmup-time."
        )
    return given


def _show(
    result: Run,
    options: Namespace,
    file: ModelFile | None = None,
    experiment: dict[str, Any] | None = None,
) -> None:
    source, model = (options.model, file.model) if file else (options.file, None)
    heading = [f"{source}: {heading_of(result.params, result.seed, model)}"]
    heading[0] += "" if result.status == "complete" else f", {result.status}"
    if isinstance(model, DescribedModel):
        heading.append(f"{repr(model).strip('<>')}; {result.engine} engine")
    overall = overall_outputs(result)
    has_parts = len(overall) < len(result) and not options.output
    names = options.output or (list(result) if options.all_outputs else overall)
    facts = {name: getattr(result, name) for name in ("params", "seed", "status", "engine")}
    if options.by_time:
        times = times_of(options)
        show_curves(
            options,
            lambda x: result[x].by_time(**times),
            names,
            "\n".join(heading),
            has_parts,
            **facts,
        )
        if not options.report:
            return
    reported = [
        each
        for name in together(result, names)
        for each in requested(result[name], options, name, has_parts)
    ]
    if not options.by_time:
        network = result if has_parts and not options.all_outputs else None
        _print(options, reported, heading, network, **facts)
    if options.report:
        trials = tried(file, experiment, result, reported) if file and experiment else Comparison()
        page.write(options, Subject(source, reported, result, model, trials))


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
        _show(result, options)
        return 0
    if any(getattr(options, flag) for flag in _FOR_RUNS):
        raise InputError("--by-time and --service-level are for a saved run. Leave them out.")
    outputs = datafile.load(options)
    reported = [each for name in outputs for each in requested(outputs[name], options, name)]
    _print(options, reported)
    if options.report:
        page.write(options, Subject(options.file, reported, outputs))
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


def _print(
    options: Namespace,
    reported: list[Reported],
    heading: Sequence[str] = (),
    network: Run | None = None,
    **facts: Any,
) -> None:
    if options.json or options.csv:
        text = ""
    elif options.full or options.all_outputs:
        text = in_full(heading, reported, network, every_gradient=options.full)
    else:
        text = summary(heading, reported, network)
    emit(options, text, estimates_frame(reported), **facts)
