"""Spreading tasks over this process, local processes (joblib) or a Dask cluster."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

from desgrad._errors import InputError, whole_number
from desgrad._experiments.progress import progress
from desgrad._process_state import ignoring

Task = TypeVar("Task")
Result = TypeVar("Result")
Jobs = Any  # a number of processes, -1 for one a core, or a distributed.Client


def checked_jobs(jobs: Jobs) -> Jobs:
    if hasattr(jobs, "submit") and hasattr(jobs, "nthreads"):
        if not jobs.nthreads():
            raise InputError("The Dask client has no workers. Start some, or wait_for_workers(1).")
        return jobs
    return -1 if jobs == -1 else whole_number("jobs", jobs, 1)


def worker_count(jobs: Jobs) -> int:
    if not isinstance(jobs, int):
        return max(1, sum(jobs.nthreads().values()))
    if jobs > 0:
        return jobs
    import joblib

    return int(joblib.effective_n_jobs(jobs))


def spread(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    jobs: Jobs,
    label: str | None = None,
    keep_partial: bool = False,
) -> list[Result]:
    """The tasks' results in order. With `keep_partial`, Ctrl-C gives the leading ones."""
    results: list[Result] = []
    with progress(label, len(tasks)) as report:
        try:
            with contextlib.closing(in_order(work, tasks, jobs)) as each:
                for result in each:
                    results.append(result)
                    if report:
                        report(len(results))
        except KeyboardInterrupt:
            if not (keep_partial and results):
                raise
    return results


def in_order(
    work: Callable[[Task], Result], tasks: Sequence[Task], jobs: Jobs
) -> Generator[Result, None, None]:
    if not isinstance(jobs, int):
        yield from _on_cluster(work, tasks, jobs)
    elif jobs == 1 or len(tasks) == 1:
        yield from map(work, tasks)
    else:
        import joblib

        # Arrays are copied, since compiled code is specialised to writable ones.
        pool = joblib.Parallel(jobs, return_as="generator", max_nbytes=None)
        with ignoring(UserWarning, ".*(not used|cancelled)"):
            yield from pool(joblib.delayed(work)(task) for task in tasks)


def _on_cluster(
    work: Callable[[Task], Result], tasks: Sequence[Task], client: Any
) -> Generator[Result, None, None]:
    futures = [client.submit(work, task, pure=False) for task in tasks][::-1]
    try:
        while futures:
            yield futures.pop().result()
    finally:
        client.cancel(futures)
