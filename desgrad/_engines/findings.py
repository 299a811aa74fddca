"""What replays, or a network's structure, can find wrong with an estimator."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

from desgrad._analysis.statistic import FOR_MEAN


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
    mean_is_safe: bool = False  # only the distribution jumps, as when customers change places
    is_small: bool = False  # a wider interval allows for it
    may_ripple: bool = False  # the mean itself, so that a finite difference shows only its trend
    shift: float = 0.0  # of the mean, by one such jump
    locate: Callable[[], str] | None = None  # says where; it takes further replays

    def spoils(self, purpose: str) -> bool:
        return not (self.is_small or (self.mean_is_safe and purpose == FOR_MEAN))


Findings = dict[str, Finding]  # by output; one that is absent is continuous
