"""A study in independent pieces: several long runs, or pieces of which only summaries are kept."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.pooled import NOT_KEPT, narrowed, pooled, summary_of
from desgrad._analysis.probabilities import Probability
from desgrad._analysis.statistic import FOR_DISTRIBUTION, FOR_MEAN, FOR_VALUES, MEAN, Statistic
from desgrad._analysis.store import Found, Refusal, Store
from desgrad._engines.monitor import silenced
from desgrad._engines.study import Study
from desgrad._engines.workers import Workers
from desgrad._errors import InputError, finite_number
from desgrad._estimators.estimator import replays_draws
from desgrad._studies.conduct import conduct

Keep = str | Sequence[str] | Mapping[str, Any]
Key = tuple[str, str]  # an output and a purpose
Wanted = Mapping[Key, Sequence[Statistic]]

_CELLS_IN_A_RUN = 6_000_000  # observations × (2 + parameters), which take a few hundred megabytes
_REPLICATIONS_IN_A_PIECE = 20_000


def in_runs(study: Study, runs: int) -> Store:
    """Every observation is kept, so any statistic can be asked for afterwards."""
    pieces = _pieces(study, runs)
    if study.engine.records_on_request:
        return Store(study.structure.outputs, partial(_replayed, study.workers, pieces))
    stores = study.workers.first_pass(_conduct_silently, pieces)

    def source(name: str, purpose: str) -> Found:
        own = [each for each in stores if name in each.names]
        if not any(each.found(name, purpose) for each in own):
            return None
        return pooled([each.keep(name, purpose) for each in own])

    return Store(stores[0].names, source).completed()


def _replayed(workers: Workers, pieces: Sequence[Study], name: str, purpose: str) -> Found:
    if purpose == FOR_VALUES:
        return None
    found = workers.first_pass(partial(_evidence, [(name, purpose)]), pieces)
    return pooled([each[name, purpose] for each in found])


def in_summaries(study: Study, keep: Keep, runs: int | None) -> Store:
    wanted, plan = _wanted(keep), study.plan
    if not plan.steady:
        runs = math.ceil(len(plan.replications) / _REPLICATIONS_IN_A_PIECE)
    elif runs is None:
        if plan.observations is None:
            raise InputError("With keep=, give observations=, or else until= and runs=.")
        runs = math.ceil(plan.observations * (2 + len(study.model.names)) / _CELLS_IN_A_RUN)
    first, *rest = _pieces(study, runs)
    head = _evidence(wanted, first)  # it sets the bandwidths for all
    wanted = {key: [narrowed(each, head[key], runs) for each in wanted[key]] for key in wanted}
    head = {key: summary_of(head[key], wanted[key], runs) for key in wanted}
    others = []
    with study.workers.interruptible():
        others = study.workers.first_pass(partial(_summary, wanted, runs), rest)
    store = Store(dict.fromkeys(name for name, _ in wanted))
    for name, purpose in wanted:
        own = store.known.setdefault(name, {FOR_DISTRIBUTION: Refusal(NOT_KEPT)})
        own[purpose] = pooled([each[name, purpose] for each in (head, *others)])
    return store


def _wanted(keep: Keep) -> Wanted:
    if not isinstance(keep, Mapping):
        keep = dict.fromkeys([keep] if isinstance(keep, str) else keep, ())
    if not keep:
        raise InputError('keep must name an output, as in keep={"sojourn": [2.0]}.')
    wanted: dict[Key, list[Statistic]] = {}
    for name, given in keep.items():
        thresholds = [finite_number("A threshold in keep", y) for y in np.ravel(given).tolist()]
        wanted[name, FOR_MEAN] = [MEAN]
        if thresholds:
            wanted[name, FOR_DISTRIBUTION] = [Probability(y) for y in thresholds]
    return wanted


def _pieces(study: Study, count: int) -> list[Study]:
    """`observations` are shared out among the runs, and `until` ends each."""
    plan = study.plan
    if replays_draws(study.method):
        raise InputError(f"method={study.method!r} cannot go with runs= or keep=. Use 'auto'.")
    if plan.observations is not None and plan.observations < study.fewest_entries * count:
        raise InputError(f"{plan.observations:,} observations are too few for {count:,} runs.")
    total = plan.observations or 0 if plan.steady else len(plan.replications)
    plans = [
        replace(plan, replications=range(k, k + 1), observations=b - a or None)
        if plan.steady
        else replace(plan, replications=plan.replications[a:b])
        for k, (a, b) in enumerate(pairwise(total * k // count for k in range(count + 1)))
    ]
    return [replace(study, plan=each, workers=Workers()) for each in plans]


@silenced()
def _conduct_silently(piece: Study) -> Store:
    return conduct(piece)


@silenced()
def _evidence(keys: Collection[Key], piece: Study) -> dict[Key, Evidence]:
    store = conduct(piece)
    store.expect(list(dict.fromkeys(name for name, _ in keys)))
    return {key: store.keep(*key) for key in keys}


def _summary(wanted: Wanted, runs: int, piece: Study) -> dict[Key, Evidence]:
    return {key: summary_of(x, wanted[key], runs) for key, x in _evidence(wanted, piece).items()}
