"""From an audited run to the evidence for all its outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from desgrad._analysis.cautions import merged
from desgrad._analysis.evidence import Evidence
from desgrad._analysis.statistic import FOR_DISTRIBUTION
from desgrad._analysis.store import Store
from desgrad._choosing.choice import automatic, forced
from desgrad._errors import InputError
from desgrad._estimators.differences import INTERRUPTED
from desgrad._estimators.estimator import Choice, Estimator, estimators_for, no_gradient
from desgrad._estimators.nominal import Case, Nominal
from desgrad._estimators.recorded import NO_DISTRIBUTION


def estimated(nominal: Nominal) -> Store:
    study, cases = nominal.study, nominal.cases()
    if not nominal.outputs:
        raise InputError(
            f"The run's {nominal.recording.observations:,} observations are too few to analyse. "
            "Run for longer, or use a shorter warm-up."
        )
    estimators = [kind(nominal) for kind in estimators_for(study.method)]
    missing = {name for name, is_text in nominal.recording.skipped if not is_text}
    too_few = (nominal.recording.records.keys() | missing) - nominal.outputs.keys()
    store = Store(list(nominal.outputs), too_few=too_few)
    with study.workers.interruptible():
        choices = (automatic if study.method == "auto" else forced)(estimators, cases)
        for each in estimators:
            each.prepare(
                {case: x for case, x in choices.items() if each.name in (x.method, x.helper)}
            )
        store = replace(store, source=partial(_evidence, nominal, estimators, choices)).completed()
    if not store.known:
        choices = {case: no_gradient(INTERRUPTED) for case in cases}
        store = replace(store, source=partial(_evidence, nominal, (), choices)).completed()
    if len(store.names) == 1:  # then a refusal leaves nothing to return
        store.keep(next(iter(store.names)), study.purposes[0])
    return store


def _evidence(
    nominal: Nominal,
    estimators: Sequence[Estimator],
    choices: Mapping[Case, Choice],
    output: str,
    purpose: str,
) -> Evidence | None:
    purposes, columns = nominal.study.purposes, range(len(nominal.parameters))
    if purpose == FOR_DISTRIBUTION and output in nominal.recording.rates:
        raise InputError(NO_DISTRIBUTION)
    if purpose not in purposes:
        return None
    first, own = ([choices[Case(output, j, x)] for j in columns] for x in (purposes[0], purpose))
    if purpose != purposes[0] and own == first and not any(each.smooths for each in estimators):
        return None
    evidence = nominal.evidence(output, [x.method for x in own], [x.reason for x in own])
    named = dict(zip(nominal.parameters, own, strict=True))
    if allowances := {
        name: (x.unexplained, x.unmet) for name, x in named.items() if x.unexplained or x.unmet
    }:
        evidence = replace(evidence, allowances=allowances)
    evidence = evidence.warned(*merged({name: each.warnings for name, each in named.items()}))
    for estimator in estimators:
        evidence = estimator.estimate(evidence, output, purpose)
    return evidence
