"""Which audit a run gets: a network's structure, replays, or none."""

import copy
from functools import cache, partial

from desgrad._choosing.audit.audit import ReplayAudit
from desgrad._engines.findings import Finding
from desgrad._engines.structure import Finder
from desgrad._engines.study import Study
from desgrad._estimators.estimator import estimators_for, lanes_for, replays_draws
from desgrad._estimators.nominal import Audit, Case, Nominal
from desgrad._simulation.recording import Recording
from desgrad._tags.rows import PATHWISE


class StructureAudit(Audit):
    def __init__(self, finder: Finder, study: Study) -> None:
        self._find, self._names = cache(partial(finder, study.model, study.plan)), study.model.names

    def finding(self, lane: int, case: Case) -> Finding | None:
        return self._find(lane, case.output, self._names[case.parameter])

    def verdict(self, lane: int, case: Case) -> str:
        return "by the network's structure, this output does not jump" * (lane == PATHWISE)


def structure_audit(study: Study) -> Audit | None:
    finder = study.structure.finder
    return finder and StructureAudit(finder, study)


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
