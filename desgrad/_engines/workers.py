"""Spreading tasks over this process, local processes (joblib) or a Dask cluster."""

import contextlib
import weakref
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any, TypeVar

from desgrad._engines.monitor import progress
from desgrad._errors import InputError, WorkerDied, whole_number
from desgrad._process_state import ignoring

Task = TypeVar("Task")
Result = TypeVar("Result")
Jobs = Any  # a number of processes, -1 for one a core, or a distributed.Client

_DIED = (
    "A worker process died before it finished. It may have run out of memory or been killed, or "
    "the model may have crashed it. Use fewer jobs, or jobs=1 to see the model's own failure."
)


class Workers:
    """Those of one experiment. A Dask client is used while it is open, and is not kept alive."""

    def __init__(self, jobs: Jobs = 1, keeps_partial: bool = False) -> None:
        self._client, self._processes = None, 1
        if not (hasattr(jobs, "submit") and hasattr(jobs, "nthreads")):
            self._processes = -1 if jobs == -1 else whole_number("jobs", jobs, 1)
        elif jobs.nthreads():
            self._client = weakref.ref(jobs)
        else:
            raise InputError("The Dask client has no workers. Start some, or wait_for_workers(1).")
        self.keeps_partial = keeps_partial  # or else an interruption goes to the caller
        self.interruption: KeyboardInterrupt | WorkerDied | None = None
        self.tasks_done: int | None = None  # in the first pass, to which any later one keeps

    @property
    def client(self) -> Any:
        client = self._client and self._client()
        return client if getattr(client, "status", "running") == "running" else None

    @property
    def is_serial(self) -> bool:
        return self._processes == 1 and self.client is None

    @property
    def count(self) -> int:
        import joblib

        if self.client is None:
            return int(joblib.effective_n_jobs(self._processes))
        return max(1, sum(self.client.nthreads().values()))

    @contextlib.contextmanager
    def interruptible(self, has_results: Callable[[], Any] = lambda: True) -> Iterator[None]:
        """Note Ctrl-C or a worker's death, and carry on after the block with what there is."""
        try:
            yield
        except (KeyboardInterrupt, WorkerDied) as error:
            if not (self.keeps_partial and has_results()):
                raise
            self.interruption = self.interruption or error

    def require_uninterrupted(self) -> None:
        if self.interruption is not None:
            raise self.interruption

    def first_pass(self, work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
        results = self.map(work, tasks[: self.tasks_done], "simulating", keeps_partial=True)
        self.tasks_done = len(results)
        return results

    def map(
        self,
        work: Callable[[Task], Result],
        tasks: Sequence[Task],
        label: str = "replaying",
        keeps_partial: bool = False,
    ) -> list[Result]:
        """The results in order. With `keeps_partial`, an interruption gives the leading ones."""
        self.require_uninterrupted()
        results: list[Result] = []
        with (
            self.interruptible(lambda: keeps_partial and results),
            progress(label, len(tasks)) as report,
            contextlib.closing(self._in_order(work, tasks)) as each,
        ):
            for result in each:
                results.append(result)
                if report:
                    report(len(results))
        return results

    def _in_order(self, work: Callable[[Any], Any], tasks: Sequence[Any]) -> Generator:
        if self.client is not None:
            return _on_cluster(work, tasks, self.client)
        if self._processes == 1 or len(tasks) == 1:
            return (work(task) for task in tasks)
        return _on_processes(work, tasks, self._processes)


def _on_processes(work: Callable[[Any], Any], tasks: Sequence[Any], count: int) -> Generator:
    import joblib

    def finishing(numbers: Sequence[int]) -> Iterator[tuple[int, Any]]:
        # Arrays are copied, since compiled code is specialised to writable ones.
        pool = joblib.Parallel(
            count, return_as="generator_unordered", max_nbytes=None, batch_size=1
        )
        return pool(joblib.delayed(_numbered)(work, at, tasks[at]) for at in numbers)

    done, due = {}, 0
    with ignoring(UserWarning, ".*(not used|cancelled)"):  # stopping early is meant
        try:
            for at, done[at] in finishing(range(len(tasks))):  # noqa: B007
                while due in done:
                    yield done.pop(due)
                    due += 1
        except BrokenExecutor:
            # One death ends the whole pool. Fill the gaps that this left, one task at a time.
            with contextlib.suppress(BrokenExecutor):
                for at in range(due, max(done, default=-1) + 1):
                    yield done[at] if at in done else dict(finishing([at]))[at]
            raise WorkerDied(_DIED) from None


def _numbered(work: Callable[[Any], Any], number: int, task: Any) -> tuple[int, Any]:
    return number, work(task)


def _on_cluster(work: Callable[[Any], Any], tasks: Sequence[Any], client: Any) -> Generator:
    from distributed import KilledWorker

    futures = [client.submit(work, task, pure=False) for task in tasks][::-1]
    try:
        while futures:
            yield futures.pop().result()
    except (KilledWorker, CancelledError):
        raise WorkerDied(_DIED) from None
    finally:
        client.cancel(futures)
