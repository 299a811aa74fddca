"""What every estimator offers."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from desgrad._analysis.cautions import Caution
from desgrad._analysis.evidence import NO_GRADIENT, Evidence
from desgrad._analysis.linear import Linear
from desgrad._errors import unknown_name
from desgrad._estimators import ESTIMATORS
from desgrad._estimators.nominal import Case, Nominal


@dataclass
class Choice:
    """The estimator that a case gets."""

    method: str
    reason: str
    warnings: list[Caution] = field(default_factory=list)
    unexplained: float = 0.0  # these two are its entry in `Evidence.allowances`
    unmet: float = 0.0
    helper: str = ""  # another estimator, which it is combined with


def no_gradient(why: str, remedy: str = "", of: str = "") -> Choice:
    warning = Caution(f"There is no {of}gradient in ", f": {why}. {remedy}".rstrip())
    return Choice(NO_GRADIENT, why, [warning])


class Estimator(ABC):
    """One is made for each nominal run. Its methods are called in the order given here."""

    name: ClassVar[str]
    lanes: ClassVar[tuple[int, ...]] = ()  # the tags that the run must record
    preference: ClassVar[float | None] = None  # "auto" tries the lowest first, and skips None
    replays_draws: ClassVar[bool] = False  # so it needs one whole run on SimPy, and its audit
    always_audits: ClassVar[bool] = False  # even with check=False, to learn what to do
    smooths: ClassVar[bool] = False  # it has other evidence for the distribution than for the mean
    needs_replications: ClassVar[bool] = False
    is_compared: ClassVar[bool] = True

    def __init__(self, nominal: Nominal) -> None:
        self.nominal = nominal

    def examine(self, cases: Sequence[Case]) -> None:  # noqa: B027
        """Have the audit look at the cases that may come to it, all together."""

    def objection(self, case: Case) -> str | None:
        """Why it is not valid, as a clause that follows "as"."""
        return None

    def passed(self, case: Case) -> Choice:
        """Where there is no objection. Its reason is what was checked."""
        return Choice(self.name, "")

    def drawback(self, case: Case) -> str | None:
        """Why "auto" should prefer the next estimator, if that one is valid."""
        return None

    def in_brief(self, case: Case, objection: str) -> str:
        """The objection, to follow another estimator's."""
        return objection

    def when_forced(self, case: Case, objection: str) -> Choice:
        """What comes of asking for it in spite of an objection."""
        return no_gradient(objection, "Use method='auto'.", f"{self.name.upper()} ")

    def mean(self, output: str) -> Linear | None:
        """With its gradient in every parameter, if that takes no further runs."""
        return None

    def welcomes_help(self, case: Case) -> bool:
        """Whether it may be so noisy that further runs would pay."""
        return False

    def prepare(self, chosen: Mapping[Case, Choice]) -> None:  # noqa: B027
        """Make any further runs that its cases share. The choices may learn how that went."""

    @abstractmethod
    def estimate(self, evidence: Evidence, output: str, purpose: str) -> Evidence:
        """Add the gradients in the parameters for which `evidence.methods` names it."""


def estimators_for(method: str) -> list[type[Estimator]]:
    """The one named, or those that "auto" tries, in its order."""
    if method == "auto":
        ranked = [(kind.preference, kind) for name in ESTIMATORS for kind in estimators_for(name)]
        ranks = {kind: rank for rank, kind in ranked if rank is not None}
        return sorted(ranks, key=ranks.__getitem__)
    if method not in list(ESTIMATORS):
        raise unknown_name("method", method, ["auto", *ESTIMATORS])
    kind = ESTIMATORS[method]
    return [pkgutil.resolve_name(kind) if isinstance(kind, str) else kind]


def lanes_for(method: str) -> tuple[int, ...]:
    return tuple(sorted({lane for kind in estimators_for(method) for lane in kind.lanes}))


def replays_draws(method: str) -> bool:
    return any(kind.replays_draws for kind in estimators_for(method))
