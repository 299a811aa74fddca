"""A study in independent pieces: several long runs, or pieces of which only summaries are kept."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.linear import Linear
from desgrad._analysis.output import Output
from desgrad._analysis.pooled import Part, narrowed, part_of, pool, reduced
from desgrad._analysis.statistics import MEAN, Statistic
from desgrad._errors import InputError, finite_number
from desgrad._experiments.conduct import conduct, finished
from desgrad._experiments.described import DescribedModel
from desgrad._experiments.progress import silenced
from desgrad._experiments.run import LazyOutputs, Run
from desgrad._experiments.study import Study
from desgrad._simulation.recording import Plan

Keep = str | Sequence[str] | Mapping[str, Any]
Wanted = Mapping[tuple[str, str], Sequence[Statistic]]  # by output and purpose

_CELLS_IN_A_RUN = 6_000_000  # observations × (2 + parameters)
_REPLICATIONS_IN_A_PIECE = 20_000


def in_runs(study: Study, engine: str, runs: int) -> Run:
    """Every observation is kept, so any statistic can be asked for afterwards."""
    used, plans = _engine(study, engine), _plans(study, runs)
    work = partial(_evidence, _serial(study), engine)
    first = None if used == "simpy" else getattr(study.model.function, "_counted", None)
    fetched = study.map(partial(work, first and [(first, "mean")]), plans, first_pass=True)
    plans = plans[: len(fetched)]

    def pooled(name: str, purpose: str) -> Evidence:
        key = name, purpose
        own = fetched if key in fetched[0] else study.map(partial(work, [key]), plans)
        each = [run[key] for run in own if key in run]

        def linears(statistic: Statistic) -> list[Linear]:
            statistic = narrowed(statistic, each[0].linear(statistic), len(each))
            return [reduced(evidence, statistic, len(each)) for evidence in each]

        def values() -> np.ndarray:
            return np.concatenate([evidence.observations for evidence in each])

        return pool([part_of(one, len(each)) for one in each], linears, values, study.warnings)

    def output(name: str) -> Output:
        return Output._from_evidence(
            name, partial(pooled, name, "mean"), partial(pooled, name, "distribution")
        )

    names = (
        [name for name, _ in fetched[0]]
        if first is None
        else getattr(study.model.function, "_outputs", ())
    )
    return finished(study, LazyOutputs(list(dict.fromkeys(names)), output), engine=used)


def in_summaries(study: Study, engine: str, keep: Keep, runs: int | None) -> Run:
    used, wanted = _engine(study, engine), _wanted(keep)
    if study.plan.steady and runs is None:
        if study.plan.observations is None:
            raise InputError("With keep=, give observations=, or else until= and runs=.")
        cells = study.plan.observations * (2 + len(study.model.names))
        runs = math.ceil(cells / _CELLS_IN_A_RUN)
        plans = _plans(study, runs)
    else:
        plans = _plans(
            study, runs or math.ceil(len(study.plan.replications) / _REPLICATIONS_IN_A_PIECE)
        )
    work = partial(_summary, _serial(study), engine, len(plans))
    # The first piece sets the bandwidths for all.
    wanted, head = work(wanted, plans[0], sets_bandwidths=True)
    try:
        pieces = [head, *(each for _, each in study.map(partial(work, wanted), plans[1:], True))]
    except KeyboardInterrupt:
        pieces, study.interrupted = [head], True

    def pooled(key: tuple[str, str]) -> Evidence:
        def linears(statistic: Statistic) -> list[Linear]:
            if statistic.kind == "above":
                return [_complement(each) for each in linears(replace(statistic, kind="at_most"))]
            for at, kept in enumerate(wanted.get(key, ())):
                if statistic is MEAN or (kept.kind, kept.at) == (statistic.kind, statistic.at):
                    return [piece[key][1][at] for piece in pieces]
            raise _not_kept()

        if key not in wanted:
            raise _not_kept()
        return pool([piece[key][0] for piece in pieces], linears, _no_values, study.warnings)

    outputs = {
        name: Output._from_evidence(
            name, pooled((name, "mean")), partial(pooled, (name, "distribution"))
        )
        for name, _ in wanted
    }
    return finished(study, outputs, engine=used)


def _complement(probability: Linear) -> Linear:
    estimates = -probability.estimates
    estimates[0] += 1
    return replace(probability, estimates=estimates, errors=-probability.errors)


def _not_kept() -> InputError:
    return InputError(
        "This run kept only summaries: the means, and the probabilities at the thresholds in "
        "keep=. Add the threshold there, or run without keep=."
    )


def _no_values() -> np.ndarray:
    raise _not_kept()


def _wanted(keep: Keep) -> Wanted:
    if not isinstance(keep, Mapping):
        keep = dict.fromkeys([keep] if isinstance(keep, str) else keep, ())
    if not keep:
        raise InputError('keep must name an output, as in keep={"sojourn": [2.0]}.')
    wanted: dict[tuple[str, str], list[Statistic]] = {}
    for name, given in keep.items():
        thresholds = [finite_number("A threshold in keep", y) for y in np.ravel(given).tolist()]
        wanted[name, "mean"] = [MEAN]
        if thresholds:
            wanted[name, "distribution"] = [Statistic("at_most", y) for y in thresholds]
    return wanted


def _engine(study: Study, engine: str) -> str:
    if study.method not in ("auto", "ipa", "lr", "fd"):
        raise InputError(f"method={study.method!r} cannot go with runs= or keep=. Use 'auto'.")
    model = study.model.function
    if not isinstance(model, DescribedModel):
        return "simpy"
    model._refuse(study)
    return "simpy" if engine == "simpy" or model._obstacle(study) else "compiled"


def _plans(study: Study, count: int) -> list[Plan]:
    """`observations` are shared out among the runs, and `until` ends each."""
    plan = study.plan

    def shares(total: int) -> list[tuple[int, int]]:
        return [(total * k // count, total * (k + 1) // count) for k in range(count)]

    if not plan.steady:
        return [
            replace(plan, replications=plan.replications[a:b])
            for a, b in shares(len(plan.replications))
        ]
    if plan.observations is not None and plan.observations < (2 + (study.warmup or 0)) * count:
        raise InputError(f"{plan.observations:,} observations are too few for {count:,} runs.")
    return [
        replace(plan, replications=range(k, k + 1), observations=b - a or None)
        for k, (a, b) in enumerate(shares(plan.observations or 0))
    ]


def _serial(study: Study) -> Study:
    return replace(study, jobs=1, keeps_partial=False)


def _evidence(
    study: Study, engine: str, keys: Sequence[tuple[str, str]] | None, plan: Plan
) -> dict[tuple[str, str], Evidence]:
    with silenced():
        run = conduct(replace(study, model=copy.copy(study.model), plan=plan), engine)
        every = [(name, "mean") for name in run]
        every += [(name, "distribution") for name in run if name not in study.model.rates]
        return {
            (name, purpose): run[name]._evidence_for(purpose) for name, purpose in keys or every
        }


def _summary(
    study: Study, engine: str, count: int, wanted: Wanted, plan: Plan, sets_bandwidths: bool = False
) -> tuple[Wanted, dict[tuple[str, str], tuple[Part, list[Linear]]]]:
    found = _evidence(study, engine, list(wanted), plan)
    if sets_bandwidths:
        wanted = {
            key: [narrowed(s, found[key].linear(s), count) for s in wanted[key]] for key in wanted
        }
    return wanted, {
        key: (part_of(evidence, count), [reduced(evidence, each, count) for each in wanted[key]])
        for key, evidence in found.items()
    }
