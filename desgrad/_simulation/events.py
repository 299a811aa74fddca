"""`event.derivative`, `event.score` and the event trace."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

import simpy

from desgrad._errors import InputError
from desgrad._random.distribution import why_unscored
from desgrad._tags.rows import LIKELIHOOD, PATHWISE, Row
from desgrad._tags.tape import Tape

if TYPE_CHECKING:
    import pandas as pd


def no_score_error(parameter: str, labels: Collection[str]) -> InputError:
    return InputError(
        f"There is no score for {parameter!r}: {why_unscored(labels)}. Use method='auto', which "
        "falls back on an estimator that applies."
    )


class Scores(dict[str, float]):
    """Scores by parameter name. Asking for one that does not exist is an error."""

    def __init__(self, tape: Tape, score: Row) -> None:
        super().__init__(tape.by_name(score, LIKELIHOOD))
        self._tape = tape

    def __getitem__(self, name: str) -> float:
        score = super().__getitem__(name)
        if math.isnan(score):
            raise no_score_error(name, self._tape.missing_scores)
        return score

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (list(self.items()),)


class _EventTag:
    """An attribute computed on demand. It has no setter, so a model's own attribute wins."""

    def __init__(self, name: str, read: Callable[[Tape, float, Row], dict[str, float]]) -> None:
        self.name, self.read = name, read

    def __get__(self, event: Any, owner: type) -> Any:
        if event is None:
            return self
        if not hasattr(event, "_desgrad_tags"):
            raise AttributeError(f"{event} has no {self.name} until a dg.Environment processes it")
        return self.read(*event._desgrad_tags)


def install_tags() -> None:
    """Resources make events of SimPy's own classes, so the tags must go on their common base."""
    tags = {
        "derivative": lambda tape, time, score: tape.by_name(tape.row(time), PATHWISE),
        "score": lambda tape, time, score: Scores(tape, score),
    }
    for name, read in tags.items():
        setattr(simpy.Event, name, _EventTag(name, read))


def waiting_processes(event: simpy.Event) -> list[simpy.Process]:
    owners = (getattr(callback, "__self__", None) for callback in event.callbacks or ())
    found: list[simpy.Process] = []
    for owner in owners:
        if isinstance(owner, simpy.Process):
            found.append(owner)
        elif isinstance(owner, simpy.events.Interruption):
            found.append(owner.process)
        elif isinstance(owner, simpy.events.Condition) and owner is not event:
            found += waiting_processes(owner)
    return found


class Trace:
    """One row for each processed event."""

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self.rows: list[tuple[Any, str, str, Any]] = []

    def add(self, event: Any) -> None:
        resumed = ", ".join(process.name for process in waiting_processes(event))
        _, time, score = event._desgrad_tags
        self.rows.append((time, type(event).__name__, resumed, score))

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        times, kinds, resumed, scores = zip(*self.rows, strict=True) if self.rows else [()] * 4
        columns: dict[str, Any] = {
            "time": [time.real for time in times],
            "event": kinds,
            "resumes": resumed,
        }
        for label, (tags,) in [
            ("derivative", self.tape.tables(list(map(self.tape.row, times)), [PATHWISE])),
            ("score", self.tape.tables(scores, [LIKELIHOOD])),
        ]:
            columns |= {f"{label}[{name}]": tags[:, i] for name, i in self.tape.columns.items()}
        return pd.DataFrame(columns)
