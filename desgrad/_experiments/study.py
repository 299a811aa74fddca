"""One experiment's settings, as engines and estimators receive them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from desgrad._experiments.workers import Jobs, Result, Task, spread
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan

PARTIAL = (
    "This result is partial: the run was interrupted, and the estimates rest on what had been "
    "done by then."
)


@dataclass
class Study:
    model: Model
    plan: Plan
    method: str = "auto"
    check: bool = True
    warmup: int | None = None
    jobs: Jobs = 1
    keeps_partial: bool = True  # or else Ctrl-C goes to whatever this study is a step of
    interrupted: bool = False

    @property
    def warnings(self) -> tuple[str, ...]:
        return (PARTIAL,) if self.interrupted else ()

    def map(
        self, work: Callable[[Task], Result], tasks: Sequence[Task], first_pass: bool = False
    ) -> list[Result]:
        """Do the tasks on the study's workers, with progress, and give the results in order.

        Ctrl-C in a `first_pass` gives the leading tasks that had finished, and marks the study.
        """
        label = "simulating" if first_pass else "replaying"
        results = spread(work, tasks, self.jobs, label, first_pass and self.keeps_partial)
        self.interrupted |= len(results) < len(tasks)
        return results
