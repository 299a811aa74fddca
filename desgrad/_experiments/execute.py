"""Carrying out a plan: in this process or on several, with progress on a terminal."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from desgrad._errors import ModelError
from desgrad._experiments.memory import Forecast
from desgrad._experiments.progress import progress
from desgrad._experiments.workers import Jobs, spread, worker_count
from desgrad._simulation.events import no_score_error
from desgrad._simulation.model import Model
from desgrad._simulation.recorder import Record
from desgrad._simulation.recording import Plan, Recording
from desgrad._simulation.runner import Runner, never_observes_error

_MOST_IN_A_SHARE = 5000  # replications, so that progress shows and Ctrl-C loses little

Report = Callable[..., None]  # is told how much is done, and of any record that is stored
AtTarget = Callable[[Recording], float | None]


def execute(
    model: Model,
    plan: Plan,
    lanes: Sequence[int],
    values: np.ndarray | None = None,
    jobs: Jobs = 1,
    label: str | None = None,
    at_target: AtTarget | None = None,
    keep_partial: bool = False,
) -> Recording:
    """Run a plan. One lane alone is a forced method, so a missing score is then an error."""
    if jobs != 1 and not plan.steady:
        count = len(plan.replications)
        size = min(math.ceil(count / (8 * worker_count(jobs))), _MOST_IN_A_SHARE)
        shares = [plan.replications[start : start + size] for start in range(0, count, size)]
        work = partial(_share, model, plan, lanes, values)
        parts = spread(work, shares, jobs, label, keep_partial)
        return _joined(plan, parts, interrupted=len(parts) < len(shares))
    total = (plan.observations or plan.until) if plan.steady else len(plan.replications)
    forecast = Forecast(None if at_target or plan.has_two_limits else total)
    with progress(label, None if at_target else total) as show:

        def report(done: float, stored: Record | None = None) -> None:
            if stored is not None:
                forecast.add(stored)
            forecast.check(done)
            if show and done:
                show(done)

        if model.engine is None:
            return _on_simpy(model, plan, lanes, values, report, at_target, keep_partial)
        recording = _on_engine(model, plan, lanes, values, report, keep_partial)
        while at_target and not recording.interrupted and (target := at_target(recording)):
            if recording.observations < (plan.observations or 0):  # it has reached `until`
                break
            plan = replace(plan, observations=int(target))
            recording = _on_engine(model, plan, lanes, values, report, keep_partial)
        return recording


def _share(
    model: Model, plan: Plan, lanes: Sequence[int], values: np.ndarray | None, share: range
) -> Recording:
    return execute(model, replace(plan, replications=share), lanes, values)


def _joined(plan: Plan, parts: Sequence[Recording], interrupted: bool) -> Recording:
    done = range(plan.replications.start, parts[-1].plan.replications.stop)
    return replace(Recording.join(replace(plan, replications=done), parts), interrupted=interrupted)


def _on_engine(
    model: Model,
    plan: Plan,
    lanes: Sequence[int],
    values: np.ndarray | None,
    report: Report,
    keep_partial: bool,
) -> Recording:
    assert model.engine is not None
    parts, done = [], 0.0
    try:
        for part in model.engine.chunks(
            plan, lanes, model.values if values is None else values, model.recorded
        ):
            parts.append(replace(part, rates=model.rates))
            if not plan.steady:
                done += len(part.plan.replications)
            else:
                done = done + part.observations if plan.observations else part.end_time
            for record in part.records.values():
                report(done, record)
    except KeyboardInterrupt:
        if not (keep_partial and parts):
            raise
        return _joined(plan, parts, interrupted=True)
    return _joined(plan, parts, interrupted=False)


def _on_simpy(
    model: Model,
    plan: Plan,
    lanes: Sequence[int],
    values: np.ndarray | None,
    report: Report,
    at_target: AtTarget | None,
    keep_partial: bool,
) -> Recording:
    runner = Runner(model if values is None else model.at(values), plan, lanes)
    runner.report, runner.keeps_partial = report, keep_partial

    def at_chunk(chunk: Record) -> None:
        report(0, chunk)
        for scores in chunk.scores.values() if len(lanes) == 1 else ():
            for column in np.flatnonzero(np.isnan(scores).any(axis=0)):
                raise no_score_error(list(runner.tape.columns)[column], runner.tape.missing_scores)

    runner.recorder.at_chunk = at_chunk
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
