"""The choice of estimator for each case."""

from collections.abc import Sequence
from typing import cast

from desgrad._analysis.cautions import Caution
from desgrad._analysis.slopes import NO_EFFECT
from desgrad._choosing.audit.close_look import ADOPTED_ADVICE, LOST_ADVICE
from desgrad._choosing.spending import Spending
from desgrad._engines.findings import Fault
from desgrad._engines.structure import DescribedModel
from desgrad._estimators.differences import Differences
from desgrad._estimators.estimator import Choice, Estimator
from desgrad._estimators.nominal import Case, Nominal
from desgrad._estimators.score import Score
from desgrad._process_state import quietly
from desgrad._tags.rows import PATHWISE

_SLOWER = "A slower estimator gives the gradient in "
_UNUSED = Caution(
    "The model never used ",
    " in this run, so the gradient there is zero. Look for a misspelt name, or a constant that "
    "stands in for an unused parameter.",
)
_NOT_REPEATABLE = Caution(
    "The model does not repeat under one seed, so its gradients in ",
    " come from noisy differences. Draw from env.stream(), and keep no state between runs: a list "
    "of results that is never emptied also makes every interval too narrow.",
)


def forced(estimators: Sequence[Estimator], cases: Sequence[Case]) -> dict[Case, Choice]:
    (estimator,) = estimators
    estimator.examine(cases)
    choices, fallback = {}, estimator.nominal.study.fallback
    for case in cases:
        if why := estimator.objection(case):
            choices[case] = estimator.when_forced(case, why)
        else:
            choices[case] = _passed(estimator, case, fallback or "as requested")
        if fallback:
            choices[case].warnings.append(Caution(_SLOWER, f", because {fallback}."))
    return choices


def automatic(estimators: Sequence[Estimator], cases: Sequence[Case]) -> dict[Case, Choice]:
    """The first that is valid, unless it has a drawback and the next is valid too. Further runs
    then go wherever the measured variance × cost says that they pay."""
    by_name = {each.name: each for each in estimators}
    differences, left = cast(Differences, by_name[Differences.name]), cases
    for each in estimators:
        if isinstance(each, Score):
            each.is_outbid = _is_outbid(each, estimators[0], differences, cases, left)
        # Only the first one's faults are worth the replays when it will not be chosen.
        each.examine([case for case in left if each is estimators[0] or not each.drawback(case)])
        left = [case for case in left if each.drawback(case) or each.objection(case)]
    choices = {case: _first_valid(estimators, case) for case in cases}

    def spending() -> Spending:
        serving = {case: (by_name.get(x.method, differences), x) for case, x in choices.items()}
        return Spending(differences, serving)

    with differences.nominal.study.workers.interruptible(), quietly():
        if (laps := spending().laps()) > 1:
            differences.nominal.run_further(laps)
            choices = {case: _first_valid(estimators, case) for case in cases}
        differences.shares = (last := spending()).shares()
        for case in last.open_cases:
            if case.parameter in differences.shares:
                differences.rivals[case] = by_name[choices[case].method]
                choices[case].helper = differences.name
    return choices


def _is_outbid(
    score: Score,
    first: Estimator,
    differences: Differences,
    cases: Sequence[Case],
    left: Sequence[Case],
) -> bool:
    """Whether differences would do better even if LR were valid, which spares its audit."""
    if not left or not score.nominal.audit.is_a_sample:
        return False
    serving: dict[Case, Estimator] = dict.fromkeys(cases, first)
    for case in left:
        serving[case] = differences if score.drawback(case) or score.objection(case) else score
    with score.nominal.study.workers.interruptible(), quietly():
        spending = Spending(differences, {case: (x, x.passed(case)) for case, x in serving.items()})
        return spending.can_do_without_lr()
    return False


def _first_valid(estimators: Sequence[Estimator], case: Case) -> Choice:
    against = {}
    for each, after in zip(estimators, [*estimators[1:], None], strict=True):
        why, drawback = each.objection(case), each.drawback(case)
        if why is None and not (drawback and after and not after.objection(case)):
            break
        against[each] = why or drawback or ""
    else:
        return each.when_forced(case, against[each])
    if not against:
        return _passed(each, case, "")
    (first, why), *others = against.items()
    if others and set(against.values()) == {why}:
        reason = f"neither {' nor '.join(x.name.upper() for x in against)}, as {why}"
    else:
        whys = [(first, why), *((x, x.in_brief(case, text)) for x, text in others)]
        reason = "; ".join(f"not {x.name.upper()}, as {text}" for x, text in whys)
    choice = _passed(each, case, reason)
    choice.warnings += _about_the_model(each.nominal, case)
    return choice


def _passed(estimator: Estimator, case: Case, reason: str) -> Choice:
    nominal, choice = estimator.nominal, estimator.passed(case)
    was_replayed = nominal.audit.is_a_sample and choice.reason
    if reason:
        choice.reason = f"{reason}; {choice.reason}" if was_replayed else reason
    if case.parameter in nominal.audit.unused:
        choice.warnings.append(_UNUSED)
    elif was_replayed and case.parameter in nominal.without_tags:
        choice.warnings.append(NO_EFFECT)
    return choice


def _about_the_model(nominal: Nominal, case: Case) -> list[Caution]:
    finding = nominal.audit.finding(PATHWISE, case)
    if finding is not None and finding.fault is Fault.LOST:
        is_adopted = isinstance(nominal.model.function, DescribedModel)
        because = f", because {finding.reason}. {ADOPTED_ADVICE if is_adopted else LOST_ADVICE}"
        return [Caution(_SLOWER, because)]
    return [_NOT_REPEATABLE] if finding and finding.fault is Fault.NOT_REPEATABLE else []
