"""The tape: the parameters that a run's numbers are differentiated in, and its score so far."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from desgrad._core.twins import compiled_twin
from desgrad._tags.node import Node, new_node
from desgrad._tags.rows import CONSTANT, LANES, LIKELIHOOD, PATHWISE, Row, combined, fill, row_of


@compiled_twin
class TapeHead:
    """The part that every draw and operation needs."""

    number_type: type[Node]
    score: Row  # of the draws since it was last reset
    log: list[Node] | None  # set to keep every number that is made


class Tape(TapeHead):
    """What the tagged numbers of one environment or experiment share."""

    def __init__(self, number_type: type[Node]) -> None:
        self.number_type = number_type
        self.columns: dict[str, int] = {}
        self.score, self.log = CONSTANT, None
        self.by_value: dict[float, Node] = {}  # the log, once it has been read
        self.terms: dict[float, Any] | None = None  # set to keep those of each mean, by its value
        self.missing_scores: set[str] = set()  # the arguments that were tagged and have no score
        self.observer: Any = None  # for a type of number that reports what is done with it

    def record(self, value: float, row: Row, slope: float) -> Any:
        """A new number whose derivatives are `slope` × `row`."""
        return new_node(self, value, combined(row, slope, CONSTANT, 0.0))

    def record_draw(
        self, argument: Row, slope: float, score: float, earlier: Row, family: Any, position: int
    ) -> Row:
        """The row of a draw's dependence on one argument, plus `earlier` from the others.

        `slope` is dX/d(argument) and `score` is d log f/d(argument), NaN where there is none.
        """
        is_discrete = slope != slope
        if score != score:
            self.missing_scores.add(family.label(position))
        scored = LANES if is_discrete else (LIKELIHOOD,)
        self.score = combined(argument, score, self.score, 1.0, scored)
        return earlier if is_discrete else combined(argument, slope, earlier, 1.0, (PATHWISE,))

    def seed(self, value: float, names: Sequence[str], slopes: np.ndarray) -> Any:
        """A new number with the given derivatives: `slopes[lane, i]` belongs to `names[i]`."""
        self.add_columns(names)
        columns = [self.columns[name] for name in names]
        lanes = (dict(zip(columns, each, strict=True)) for each in slopes.tolist())
        return new_node(self, value, row_of(*lanes))

    def parameter(self, name: str, value: float) -> Any:
        return self.seed(value, [name], np.ones((2, 1)))

    def add_columns(self, names: Sequence[str]) -> None:
        for name in names:
            self.columns.setdefault(name, len(self.columns))

    def row(self, number: Any) -> Row:
        """The row of any number. One from another tape is copied in, by parameter name."""
        if not isinstance(number, Node):
            return CONSTANT
        if (other := number._tape) is self:
            return number._row
        return self.seed(number.real, list(other.columns), other.all_slopes(number))._row

    def tables(self, rows: Sequence[Row], lanes: Sequence[int]) -> list[np.ndarray]:
        """For each lane, these derivatives or scores, with a column for each parameter."""
        tables = [np.zeros((len(rows), len(self.columns))) for _ in lanes]
        for table, lane in zip(tables, lanes, strict=True):
            fill(table, rows, lane)
        return tables

    def by_name(self, row: Row, lane: int) -> dict[str, float]:
        """One lane of a row, by parameter."""
        (table,) = self.tables([row], [lane])
        return dict(zip(self.columns, table[0].tolist(), strict=True))

    def all_slopes(self, number: Node) -> np.ndarray:
        return np.concatenate(self.tables([number._row], LANES))
