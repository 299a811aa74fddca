"""What a report is about."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from desgrad._analysis.output import Output
from desgrad._cli.report import Reported
from desgrad._experiments.scenarios import Contrast

BASELINE = "now"  # the scenario with no changes


@dataclass(frozen=True)
class Comparison:
    """Runs of the model with some inputs changed, and one with none, on common random numbers."""

    changes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # by scenario
    contrasts: Sequence[Contrast | None] = ()  # one for each reported statistic
    # If the report chose the scenarios: by parameter, its scenario and the factor that it took.
    trials: Mapping[str, tuple[str, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Subject:
    source: str
    reported: Sequence[Reported]
    outputs: Mapping[str, Output]  # a Run, unless they come from a log
    model: Any = None
    comparison: Comparison = field(default_factory=Comparison)

    def with_contrasts(self) -> list[tuple[Reported, Contrast | None]]:
        contrasts = self.comparison.contrasts or [None] * len(self.reported)
        return list(zip(self.reported, contrasts, strict=True))
