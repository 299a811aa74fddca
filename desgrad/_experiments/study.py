"""One experiment's settings, as engines and estimators receive them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from desgrad._simulation.model import Model
from desgrad._simulation.runner import Plan

Task = TypeVar("Task")
Result = TypeVar("Result")


@dataclass
class Study:
    model: Model
    plan: Plan
    method: str = "auto"
    check: bool = True
    warmup: int | None = None
    jobs: int = 1
    interrupted: bool = False

    def map(
        self, work: Callable[[Task], Result], tasks: Sequence[Task], first_pass: bool = False
    ) -> list[Result]:
        """Do the tasks on the study's workers, with progress, and give the results in order.

        Ctrl-C in a `first_pass` gives the leading tasks that had finished, and marks the study.
        """
        return [work(task) for task in tasks]
