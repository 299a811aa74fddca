"""The choice of estimator for each case."""

from collections.abc import Sequence

from desgrad._choosing.pilot.lost_tags import LOST_ADVICE
from desgrad._engines.findings import Fault
from desgrad._estimators.estimator import Choice, Estimator
from desgrad._estimators.nominal import Case
from desgrad._tags.sweep import PATHWISE


def forced(estimators: Sequence[Estimator], cases: Sequence[Case]) -> dict[Case, Choice]:
    (estimator,) = estimators
    estimator.examine(cases)
    whys = {case: estimator.objection(case) for case in cases}
    return {
        case: estimator.when_forced(case, why) if why else Choice(estimator.name, "as requested")
        for case, why in whys.items()
    }


def automatic(estimators: Sequence[Estimator], cases: Sequence[Case]) -> dict[Case, Choice]:
    """The first that is valid, unless it has a drawback and the next is valid too."""
    left = cases
    for each in estimators:
        each.examine(left)
        left = [case for case in left if each.objection(case) or each.drawback(case)]
    return {case: _first_valid(estimators, case) for case in cases}


def _first_valid(estimators: Sequence[Estimator], case: Case) -> Choice:
    audit, against = estimators[0].nominal.audit, {}
    if kink := audit.kink(case):
        return estimators[-1].when_forced(case, kink)
    for each, after in zip(estimators, [*estimators[1:], None], strict=True):
        why, drawback = each.objection(case), each.drawback(case)
        if why is None and not (drawback and after and not after.objection(case)):
            break
        against[each] = why or drawback or ""
    else:
        return each.when_forced(case, against[each])
    if not against:
        return Choice(each.name, audit.verdict)
    (first, why), *others = against.items()
    if others and set(against.values()) == {why}:
        reason = f"neither {' nor '.join(x.name.upper() for x in against)}, as {why}"
    else:
        whys = [(first, why), *((x, x.in_brief(case, text)) for x, text in others)]
        reason = "; ".join(f"not {x.name.upper()}, as {text}" for x, text in whys)
    choice, finding = Choice(each.name, reason), audit.finding(PATHWISE, case)
    if finding is not None and finding.fault is Fault.LOST:
        choice.warnings.append(
            f"A slower estimator gives the gradient, because {finding.reason}. {LOST_ADVICE}"
        )
    elif finding is not None and finding.fault is Fault.NOT_REPEATABLE:
        choice.warnings.append(
            "The model does not repeat under one seed, so its gradients come from noisy "
            "differences. Draw from env.stream(), and keep no state between runs."
        )
    return choice
