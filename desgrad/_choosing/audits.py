"""Which audit a run gets: a network's structure, replays, or none."""

import copy
from collections.abc import Collection
from functools import cache, partial

from desgrad._analysis.evidence import NO_GRADIENT
from desgrad._choosing.audit.audit import ReplayAudit
from desgrad._engines.findings import Fault, Finding
from desgrad._engines.structure import Finder
from desgrad._engines.study import Study
from desgrad._estimators.estimator import estimators_for, lanes_for, replays_draws
from desgrad._estimators.nominal import Audit, Case, Nominal
from desgrad._simulation.recording import Recording
from desgrad._tags.rows import PATHWISE

_TIED = Finding(
    Fault.NOT_DIFFERENTIABLE, "it would part two events that fall at the same time", may_ripple=True
)


class StructureAudit(Audit):
    def __init__(self, finder: Finder, study: Study, tied: Collection[str]) -> None:
        self._find, self._names = cache(partial(finder, study.model, study.plan)), study.model.names
        self._tied, self.proves_ties = tied, not tied

    def finding(self, lane: int, case: Case) -> Finding | None:
        name = self._names[case.parameter]
        return _TIED if name in self._tied else self._find(lane, case.output, name)

    def verdict(self, lane: int, case: Case) -> str:
        return "by the network's structure, this output does not jump" * (lane == PATHWISE)


def structure_audit(study: Study) -> Audit | None:
    """Where events can tie, the structure is enough only if the engine can tell whether any do."""
    structure = study.structure
    if structure.finder is None:
        return None
    may_tie = structure.may_tie and study.method != NO_GRADIENT
    tied = study.engine.ties(study.model, study.plan) if may_tie else ()
    return None if tied is None else StructureAudit(structure.finder, study, tied)


def audited(
    study: Study, recording: Recording, earlier: Audit | None = None, is_thorough: bool = False
) -> Nominal:
    """`earlier` is an audit of the same run, which still serves if that has gone no further.
    A thorough one proves each fault, even where another estimator would cost less than that."""
    nominal, method = Nominal(study, recording), study.method
    if not replays_draws(method) and (audit := structure_audit(study)):
        nominal.audit = audit
    elif earlier is not None and earlier.covers(recording):
        nominal.audit = earlier
    elif study.check or any(kind.always_audits for kind in estimators_for(method)):
        # A copy, since a circle of references would keep the recording until it is collected.
        is_thrifty = method == "auto" and not is_thorough
        nominal.audit = ReplayAudit(copy.copy(nominal), bool(lanes_for(method)), is_thrifty)
    return nominal
