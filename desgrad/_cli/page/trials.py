"""Runs with the strongest drivers moved by a tenth.

A gradient alone would mislead there. In a queue at load 0.8, it says that 10% quicker service
halves the sojourn, which in truth falls by 36%.
"""

import contextlib
import sys
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from desgrad._analysis.run import Run
from desgrad._cli.drivers import drivers_of
from desgrad._cli.modelfile import ModelFile
from desgrad._cli.page.subject import BASELINE, Comparison
from desgrad._cli.report import Reported, statistic_of
from desgrad._engines.structure import structure_of
from desgrad._errors import DesgradError
from desgrad._experiments.scenarios import Contrast, scenarios

_STEP = 0.1
_MOST_TRIALS = 3  # with the baseline, about as much work again as the run with its gradients
_PLAIN_METHODS = ("auto", "ipa", "lr", "fd")  # the others are for what plain runs hardly meet


def tried(
    file: ModelFile, experiment: dict[str, Any], run: Run, reported: Sequence[Reported]
) -> Comparison:
    """Nothing, if the run cannot be repeated at the same size or the model refuses the moves."""
    is_repeatable = run.status == "complete" and not experiment.keys() & {"keep", "precision"}
    is_plain = experiment["method"] in _PLAIN_METHODS and not structure_of(file.model).own_methods
    if not (is_repeatable and is_plain and experiment["check"] and (factors := _factors(reported))):
        return Comparison()
    trials = {name: (f"{name} {x - 1:+.0%}", x) for name, x in factors.items()}
    changes = {label: {name: run.params[name] * x} for name, (label, x) in trials.items()}
    given: dict[str, Any] = experiment | {"seed": run.seed, "method": "none"}
    try:
        with contextlib.redirect_stdout(sys.stderr):
            study = scenarios(file.model, {BASELINE: {}} | changes, file.params, **given)
    except Exception as error:  # the user did not ask for these values, so the report goes on
        print(f"desgrad: note: the report tries no changes, because: {error}", file=sys.stderr)
        return Comparison()
    contrasts: list[Contrast | None] = []
    for output, kind, at, estimate in reported:
        try:
            contrast = Contrast(study, output, statistic_of(kind, at, estimate.confidence))
            contrasts.append(contrast if contrast.base == BASELINE else None)
        except DesgradError:
            contrasts.append(None)
    return Comparison(changes, contrasts, trials)


def _factors(reported: Sequence[Reported]) -> dict[str, float]:
    """Each parameter moves so as to lower the first output that it drives, which in a queue is
    away from overload."""
    ranks = [
        [
            (x.parameter, x.elasticity[0])
            for x in drivers_of(own.estimate, _MOST_TRIALS)
            if x.is_clear and x.elasticity
        ]
        for own in reported
    ]
    chosen = dict.fromkeys(x[0] for rank in zip_longest(*ranks) for x in rank if x)
    slopes = {name: slope for own in reversed(ranks) for name, slope in own}
    return {x: 1 - _STEP if slopes[x] > 0 else 1 + _STEP for x in list(chosen)[:_MOST_TRIALS]}
