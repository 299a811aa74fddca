"""The result of a search."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from desgrad._analysis.estimate import Estimate, value_cells
from desgrad._analysis.tables import aligned, wrapped
from desgrad._vectors import flattened


@dataclass(repr=False, eq=False)
class Optimum:
    """What `minimize` or `maximize` found. It is not built directly.

    Attributes:
        params: the best values of the parameters in `start`, with each vector whole.
        status: "converged", "not converged" or "infeasible".
        objective, constraints: estimates at `params`, on random numbers that the search did not
            use. What does not depend on the run is a plain number. Constraints are by name.
        history: a row for each simulation run. `size` is its share of the size asked for.
        seed: the seed that repeats the search.
        warnings: a list of reasons to doubt it, which is empty when all is well.
    """

    params: dict[str, Any]
    status: str
    objective: Estimate | float
    constraints: dict[str, Estimate | float]
    history: pd.DataFrame
    seed: int
    warnings: list[str]
    _limits: list[str] = field(default_factory=list)

    @property
    def converged(self) -> bool:
        """Whether `status` is "converged"."""
        return self.status == "converged"

    def to_frame(self) -> pd.DataFrame:
        """Give a table with a row for each parameter, the objective and each constraint.

        The columns are `estimate`, `stderr`, `low` and `high`. What is exact has a `stderr` of 0.
        """
        found = [
            *flattened(self.params).items(),
            ("objective", self.objective),
            *self.constraints.items(),
        ]
        rows = [
            (x.value, x.stderr, *x.ci) if isinstance(x, Estimate) else (x, 0.0, x, x)
            for _, x in found
        ]
        index = pd.Index([name for name, _ in found], name="quantity")
        return pd.DataFrame(rows, index, ["estimate", "stderr", "low", "high"])

    def __str__(self) -> str:
        rows = [["", "estimate", "95% interval", ""]]
        rows += [[name, f"{x:.5g}", "", ""] for name, x in flattened(self.params).items()]
        found = [("objective", self.objective), *self.constraints.items()]
        for (name, x), limit in zip(found, ["", *self._limits], strict=True):
            cells = value_cells(x) if isinstance(x, Estimate) else [f"{x:.5g}", ""]
            rows.append([name, *cells, limit])
        heading = f"{self.status} after {len(self.history)} runs, seed {self.seed}"
        notes = wrapped([], self.warnings)
        return "\n".join([heading, *("  " + line for line in aligned(rows, right=(1, 2))), *notes])

    __repr__ = __str__
