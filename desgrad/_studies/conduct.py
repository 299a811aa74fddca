"""A study as one run, on whichever engine it has."""

from dataclasses import replace
from functools import partial

from desgrad._analysis.evidence import NO_GRADIENT
from desgrad._analysis.statistic import FOR_MEAN, FOR_VALUES
from desgrad._analysis.store import Found, Store
from desgrad._choosing.audits import audited, structure_audit
from desgrad._choosing.estimation import estimated
from desgrad._engines.monitor import require_room
from desgrad._engines.study import Study
from desgrad._errors import InputError
from desgrad._estimators.estimator import estimators_for, lanes_for
from desgrad._estimators.nominal import Case
from desgrad._tags.rows import PATHWISE


def conduct(study: Study) -> Store:
    plan, lanes = study.plan, lanes_for(study.method)
    if not plan.has_two_limits:
        require_room(8 * (3 * (plan.observations or 0) + len(plan.replications)))
    method = "auto" if study.method == NO_GRADIENT else study.method
    if own := study.engine.own_evidence(study.model, plan, method, study.workers):
        return own if method == study.method else Store(own.names, partial(_values_in, own))
    if study.engine.records_on_request:
        return by_output(study)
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


def by_output(study: Study) -> Store:
    return Store(study.structure.outputs, partial(_one_output, study))


def _one_output(whole: Study, name: str, purpose: str) -> Found:
    if purpose == FOR_VALUES and name == whole.structure.outputs[0]:
        return None  # its mean is nearly always wanted, and one run then serves for both
    study = replace(whole, plan=replace(whole.plan, outputs=[name]), purposes=[purpose])
    recording = study.nominal(_lanes_needed(study, name, purpose))
    whole.plan = replace(study.plan, outputs=())
    if name not in recording.records:
        raise InputError(f"{name!r} was never observed in this run. Run for longer.")
    recording.require_complete()
    if name not in (nominal := audited(study, recording)).outputs:
        raise InputError(f"{name!r} has too few observations to analyse. Run for longer.")
    if purpose == FOR_VALUES:
        return nominal.evidence(name, [], [])
    return estimated(nominal).found(name, purpose)


def _lanes_needed(study: Study, output: str, purpose: str) -> tuple[int, ...]:
    """The pathwise lane alone, if the model's structure vouches for it."""
    if purpose == FOR_VALUES:
        return ()
    if study.method == "auto" and (audit := structure_audit(study)):
        cases = [Case(output, j, purpose) for j in range(len(study.model.names))]
        if not any((x := audit.finding(PATHWISE, case)) and x.spoils(purpose) for case in cases):
            return (PATHWISE,)
    return lanes_for(study.method)
