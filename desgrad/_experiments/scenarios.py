"""`dg.scenarios`: named variants of a model, compared on common random numbers."""

from __future__ import annotations

import html
import math
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from desgrad._analysis.estimate import Estimate, combined, tangent_of, value_cells
from desgrad._analysis.output import Output, quiet_estimate, values_of
from desgrad._analysis.run import Run
from desgrad._analysis.tables import aligned, wrapped
from desgrad._errors import InputError, fraction, unknown_name, warn
from desgrad._experiments.sweep import main_outputs, output_in
from desgrad._experiments.variants import run_each
from desgrad._random.uniforms import resolve_seed

Statistic = Callable[[Output], Estimate]
_COLUMNS = ["estimate", "stderr", "low", "high"]


@dataclass(repr=False)
class Ranking:
    """The result of `Scenarios.best`. It is not built directly.

    Attributes:
        best: the scenario with the best estimate.
        contenders: it and those that cannot be told from the best, in order. The truly best is
            among them with the confidence that was asked for.
        warnings: reasons to doubt the estimates, each with the scenarios that it concerns.
    """

    best: str
    contenders: list[str]
    warnings: list[str]
    _text: str

    def __repr__(self) -> str:
        return self._text


class Contrast:
    """One statistic of one output in each scenario, beside its difference from the first."""

    def __init__(self, study: Scenarios, output: str, statistic: Statistic) -> None:
        if not any(output in run for run in study.values()):
            raise unknown_name("output", output, next(iter(study.values())))
        self.estimates: dict[str, Estimate] = {}
        self.absent: dict[str, str] = {}  # with the reasons
        self.names = list(study._found)
        for name, run in study._found.items():
            if isinstance(own := output_in(run, output), str):
                self.absent[name] = own
            elif tangent_of(estimate := quiet_estimate(values_of(own), statistic)).basis.has_trend:
                self.absent[name] = estimate.warnings[0]
            else:
                self.estimates[name] = estimate
        if not self.estimates:
            raise InputError(f"No scenario has an estimate of {output!r}. {self.absent[name]}")
        self.base, first = next(iter(self.estimates.items()))
        self.title, self.confidence = tangent_of(first).title, first.confidence
        self.differences = {
            x: self._less(x, self.base, self.confidence) for x in self.estimates if x != self.base
        }
        pairs = [
            *self.absent.items(),
            *((x, text) for x, each in self.estimates.items() for text in each.warnings),
        ]
        pairs += [(x, text) for x, each in self.differences.items() for text in each.warnings]
        self.doubts, texts = pairs, dict.fromkeys(text for _, text in pairs)
        self.warnings = [
            f"{', '.join(dict.fromkeys(x for x, own in pairs if own == text))}: {text}"
            for text in texts
        ]

    def _less(self, one: str, other: str, confidence: float) -> Estimate:
        pair = self.estimates[one], self.estimates[other]
        return combined(operator.sub, pair, confidence, f"{one} less {other}")

    def ranking(self, maximize: bool, confidence: float | None = None) -> Ranking:
        """A scenario stays unless another beats it, in a paired test at a level that is divided
        among its rivals (the screening of Nelson, Swann, Goldsman and Song, 2001)."""
        confidence = fraction("confidence", confidence or self.confidence)
        order = sorted(
            self.estimates, key=lambda name: self.estimates[name].value, reverse=maximize
        )
        level = 1 - (1 - confidence) / max(len(order) - 1, 1)

        def is_beaten(name: str, rival: str) -> bool:
            low, high = self._less(name, rival, level).ci
            return high < 0 if maximize else low > 0

        best, *rivals = kept = [
            x for at, x in enumerate(order) if not any(is_beaten(x, y) for y in order[:at])
        ]
        text = f"{best!r} has the {'greatest' if maximize else 'least'} {self.title}"
        text += f", but {', '.join(map(repr, rivals))} cannot be told from it" if rivals else ""
        text += f" ({100 * confidence:g}% confidence, over all {len(order)} scenarios)."
        return Ranking(best, kept, self.warnings, text)

    def to_frame(self) -> pd.DataFrame:
        def numbers(each: Estimate | None) -> list[float]:
            return [each.value, each.stderr, *each.ci] if each else [math.nan] * len(_COLUMNS)

        rows = [
            numbers(self.estimates.get(x)) + numbers(self.differences.get(x)) for x in self.names
        ]
        columns = [*_COLUMNS, "difference", *(f"difference_{each}" for each in _COLUMNS[1:])]
        return pd.DataFrame(rows, pd.Index(self.names, name="scenario"), columns)

    def text(self, maximize: bool | None) -> str:
        """With both ends of the ranking, if it is not known which is the good one."""
        interval = f"{100 * self.confidence:g}% interval"
        rows = [["", "estimate", interval, f"less {self.base}", interval]]
        for name in self.names:
            both = self.estimates.get(name), self.differences.get(name)
            own, difference = (value_cells(each) if each else ["", ""] for each in both)
            if name in self.absent:
                own[0] = "no steady state" if "no steady state" in self.absent[name] else "none"
            rows.append([name, *own, *difference])
        ends = [False, True] if maximize is None else [maximize]
        notes = [repr(self.ranking(each)) for each in ends if len(self.estimates) > 1]
        lines = ["  " + line for line in aligned(rows, right=(1, 2, 3, 4))]
        return "\n".join([self.title, *lines, *wrapped(notes, self.warnings)])


class Scenarios(Mapping[str, Run]):
    """The result of `dg.scenarios`: a run for each name. It is not built directly.

    Estimates of two scenarios can be subtracted or divided, and are then paired. A scenario that
    was refused as overloaded is in the tables alone. `seed` repeats the study.
    """

    def __init__(self, found: dict[str, Run | str], seed: int) -> None:
        self._found, self.seed = found, seed
        self._runs = {name: run for name, run in found.items() if isinstance(run, Run)}

    def __getitem__(self, name: str) -> Run:
        if name not in self._found:
            raise unknown_name("scenario", name, self._found)
        if isinstance(run := self._found[name], str):
            raise InputError(f"The scenario {name!r} has no run. {run}")
        return run

    def __contains__(self, name: object) -> bool:
        return name in self._runs

    def __iter__(self) -> Iterator[str]:
        return iter(self._runs)

    def __len__(self) -> int:
        return len(self._runs)

    def to_frame(
        self, output: str | None = None, statistic: Statistic = Output.mean
    ) -> pd.DataFrame:
        """Give a table of each scenario's estimate, and its paired difference from the first.

        Args:
            output: the name of one output to keep to. If None, a network gives its overall
                outputs, and any other model all of them.
            statistic: a function that replaces the mean, as in `lambda wait: wait.quantile(0.9)`.
        """
        frames = {}
        for name in [output] if output else main_outputs(self):
            frames[name] = (contrast := Contrast(self, name, statistic)).to_frame()
            _announce(contrast)
        return pd.concat(frames, names=["output"])

    def best(
        self,
        output: str,
        statistic: Statistic = Output.mean,
        *,
        maximize: bool = False,
        confidence: float = 0.95,
    ) -> Ranking:
        """Find the scenario in which an output is least, and those that cannot be told from it.

        Args:
            output: the output's name.
            statistic: a function that replaces the mean, as in `to_frame`.
            maximize: True to find the greatest instead.
            confidence: the probability that the truly best is among the `contenders`.
        """
        _announce(contrast := Contrast(self, output, statistic))
        return contrast.ranking(maximize, confidence)

    def __str__(self) -> str:
        return "\n\n".join(Contrast(self, x, Output.mean).text(None) for x in main_outputs(self))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"

    def __repr__(self) -> str:
        return f"<Scenarios {', '.join(map(repr, self._found))}; seed={self.seed}>"


def _announce(contrast: Contrast) -> None:
    for warning in contrast.warnings:
        warn(f"{contrast.title}, {warning}")


def scenarios(
    model: Callable[..., Any],
    variants: Mapping[str, Mapping[str, Any]],
    params: Mapping[str, Any] | None = None,
    *,
    seed: int | None = None,
    gradients: bool = True,
    **experiment: Any,
) -> Scenarios:
    """Run named variants of a model on common random numbers, to compare them.

    The result maps each name to its `Run`. Its `to_frame()` gives the paired differences from the
    first scenario, and its `best(output)` ranks them.

    Args:
        model: as in `replicate`.
        variants: for each scenario's name, a dict of what it changes. A key that is no parameter
            is a setting: another argument of a function, an entry of a queue's `[settings]`, or a
            constant of an adopted model.
        params: the parameters' values, where a scenario does not change them.
        seed: the seed that all the scenarios share. If None, one is chosen at random.
        gradients: False skips the gradients, which is several times quicker.
        experiment: the arguments of `replicate`, if they include `replications`, or else those of
            `steady_state`.

    >>> study = dg.scenarios(model, {"now": {}, "one more": {"servers": 4}}, replications=200)
    >>> study["one more"]["wait"].mean() - study["now"]["wait"].mean()
    """
    if not isinstance(variants, Mapping) or not all(
        isinstance(x, Mapping) for x in variants.values()
    ):
        raise InputError(
            "Give each scenario a name and a dict of changes: {'now': {}, 'more': {'servers': 4}}."
        )
    if experiment.get("precision") is not None:
        raise InputError("Scenarios are paired, so all must be of one size. Leave precision out.")
    seed, named = resolve_seed(seed), {str(name): changes for name, changes in variants.items()}
    return Scenarios(run_each(model, named, params, seed, gradients, experiment), seed)
