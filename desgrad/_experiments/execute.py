"""Carrying out a plan: in this process or on several, with progress on a terminal."""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from desgrad._errors import ModelError
from desgrad._simulation.events import no_score_error
from desgrad._simulation.model import Model
from desgrad._simulation.recorder import Record
from desgrad._simulation.runner import Plan, Recording, Runner, never_observes_error

_PROGRESS_DELAY = 0.5  # seconds


def execute(
    model: Model,
    plan: Plan,
    lanes: Sequence[int],
    values: np.ndarray | None = None,
    jobs: int = 1,
    label: str | None = None,
    at_target: Callable[[Recording], float | None] | None = None,
) -> Recording:
    """Run a plan. One lane alone is a forced method, so a missing score is then an error."""
    total = (plan.observations or plan.until) if plan.steady else len(plan.replications)
    with _progress(label, None if at_target else total) as report:
        if jobs == 1 or plan.steady:
            return _run(model, plan, lanes, values, report, at_target)
        import joblib

        count = len(plan.replications)
        size = math.ceil(count / (4 * joblib.effective_n_jobs(jobs)))
        shares = [plan.replications[start : start + size] for start in range(0, count, size)]
        parts = []
        for part in joblib.Parallel(jobs, return_as="generator")(
            joblib.delayed(_run)(model, replace(plan, replications=share), lanes, values)
            for share in shares
        ):
            parts.append(part)
            if report:
                report(min(count, size * len(parts)))
        return Recording.join(plan, parts)


def _run(
    model: Model,
    plan: Plan,
    lanes: Sequence[int],
    values: np.ndarray | None,
    report: Callable[[float], None] | None = None,
    at_target: Callable[[Recording], float | None] | None = None,
) -> Recording:
    runner = Runner(model, plan, lanes, values)
    runner.report = report

    def require_scores(chunk: Record) -> None:
        for scores in chunk.scores.values():
            for column in np.flatnonzero(np.isnan(scores).any(axis=0)):
                raise no_score_error(list(runner.tape.columns)[column], runner.tape.missing_scores)

    if len(lanes) == 1:
        runner.recorder.at_chunk = require_scores
    if at_target is not None:
        runner.recorder.at_target = lambda: at_target(runner.recording())
    return runner.run()


def require_complete(recording: Recording) -> None:
    plan = recording.plan
    if not recording.records:
        raise never_observes_error()
    if not plan.steady:
        return
    if recording.ran_dry and (plan.until is not None or plan.observations is not None):
        raise ModelError(
            f"The model stopped early, with {recording.observations:,} observations, and nothing "
            "left to happen. A steady-state model must go on for ever: look for a missing `while "
            "True` or a deadlock. For a model that ends, use replicate()."
        )
    if recording.events > 1000 and recording.end_time == recording.start_time:
        raise ModelError(
            f"The clock never advanced in {recording.events:,} events: a zero-delay loop. Make "
            "each pass of the loop wait for a positive delay."
        )


@contextlib.contextmanager
def _progress(label: str | None, total: float | None) -> Iterator[Callable[[float], None] | None]:
    if label is None or sys.stderr is None or not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    with tqdm(
        desc=label, total=total, unit="", unit_scale=True, leave=False, delay=_PROGRESS_DELAY
    ) as bar:

        def report(done: float) -> None:
            bar.update(done - bar.n)

        yield report
