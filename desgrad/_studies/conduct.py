"""A study as one run, on whichever engine it has."""

from functools import partial

from desgrad._analysis.evidence import NO_GRADIENT
from desgrad._analysis.statistic import FOR_MEAN, FOR_VALUES
from desgrad._analysis.store import Found, Store
from desgrad._choosing.audits import audited
from desgrad._choosing.estimation import estimated
from desgrad._engines.monitor import require_room
from desgrad._engines.study import Study
from desgrad._errors import InputError
from desgrad._estimators.estimator import estimators_for, lanes_for
from desgrad._studies.on_request import on_request


def conduct(study: Study) -> Store:
    plan, lanes = study.plan, lanes_for(study.method)
    if not plan.has_two_limits:
        require_room(8 * (3 * (plan.observations or 0) + len(plan.replications)))
    method = "auto" if study.method == NO_GRADIENT else study.method
    if own := study.engine.own_evidence(study.model, plan, method, study.workers):
        return own if method == study.method else Store(own.names, partial(_values_in, own))
    if study.engine.records_on_request:
        return on_request(study)
    if plan.steady and any(kind.needs_replications for kind in estimators_for(study.method)):
        raise InputError(
            f"method={study.method!r} replays replications, and a steady-state run has none. Use "
            "replicate(), with one regenerative cycle to a replication for a long-run mean."
        )
    recording = study.nominal(lanes)
    recording.require_complete()
    return estimated(audited(study, recording))


def _values_in(store: Store, name: str, purpose: str) -> Found:
    return store.keep(name, FOR_VALUES).without_gradients() if purpose == FOR_MEAN else None
