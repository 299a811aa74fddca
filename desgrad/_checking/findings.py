"""What a pilot can find wrong with an estimator."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from desgrad._checking.jumps import Jump


class Fault(Enum):
    LOST = "derivative lost"
    JUMPS = "jumps"
    UNRESOLVED = "jumps unresolved"
    NOT_REPEATABLE = "not repeatable"
    NOT_DIFFERENTIABLE = "not differentiable"


@dataclass(frozen=True)
class Finding:
    fault: Fault
    reason: str  # one line
    mean_is_safe: bool = False  # only the distribution jumps, as when customers swap fates
    jump: Jump | None = None
    story: Callable[[], str] | None = None  # takes further replays, so it is told on request


Findings = dict[str, Finding]  # by output; one that is absent is continuous
