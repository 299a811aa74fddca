"""Making a study's result, which holds nothing but data."""

from dataclasses import replace

from desgrad._analysis.run import Run
from desgrad._analysis.store import Store
from desgrad._engines.study import Study
from desgrad._errors import WorkerDied, warn
from desgrad._studies.rerun import Rerun, checksum

PARTIAL = (
    "This result is partial: the run was interrupted, and the estimates rest on what had been "
    "done by then."
)
_LEFT_OUT = " If it was the model that ended the worker, the paths on which it does are left out."


def finished(study: Study, store: Store, status: str = "complete", runs: int | None = None) -> Run:
    model, workers = study.model, study.workers
    # Errors and Ctrl-C should come while the experiment is under way, so this runs one output.
    paths = checksum(store) if store.source else None
    interruption, workers.interruption, workers.keeps_partial = workers.interruption, None, False
    warnings: tuple[str, ...] = ()
    if interruption:
        warning = PARTIAL + _LEFT_OUT if isinstance(interruption, WorkerDied) else PARTIAL
        status, warnings = "partial", (warning,)
        store.warn(warning)
    if store.source:
        settings = study.plan, study.method, study.warmup, runs, workers.tasks_done
        rerun = Rerun(
            model.function, model.params, *settings, warnings, paths, replace(store, known={})
        )
        names = [name for name in store.names if name not in store.too_few]
        known = {name: own for name, own in store.known.items() if name not in store.too_few}
        store = replace(store, names=names, source=rerun, known=known)
    is_network = bool(study.structure.outputs)
    run = Run(store, model.params, study.plan.seed, status, study.engine.name, is_network)
    if isinstance(interruption, WorkerDied):
        interruption.run = run
        interruption.add_note("What was finished is in this error's `run`, as a partial result.")
        raise interruption
    for warning in warnings:
        warn(warning)
    return run
