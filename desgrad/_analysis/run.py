"""The result of an experiment."""

import html
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from desgrad import _archive
from desgrad._analysis.estimate import Estimate
from desgrad._analysis.output import (
    ByPurpose,
    Output,
    as_a_wait,
    evidence_at_hand,
    output_from,
    plain_mean,
    quiet_estimate,
)
from desgrad._analysis.statistic import BY_TIME, PURPOSES
from desgrad._analysis.store import Store
from desgrad._vectors import Parameters

_SOURCED = [*PURPOSES, *(each + BY_TIME for each in PURPOSES)]
_MOST_KEPT = 4  # outputs that a replay can give again; all of a network's may not fit in memory


class Run(Mapping[str, Output]):
    """The outputs of `replicate` or `steady_state`, by name. It is not built directly.

    It is a mapping, so `run["wait"]` gives an `Output`. A network works out each of its outputs
    when that is first asked for.

    Attributes:
        params: the parameter values, with a vector's entries under names such as "times[0]".
        seed: the seed that repeats the run; chosen at random if none was given.
        status: "complete"; "partial" after Ctrl-C or a worker's death; or with `precision=`,
            "precision reached", "budget exhausted" or "no steady state".
        engine: "simpy" or "compiled", whichever ran.
    """

    def __init__(
        self,
        store: Store,
        params: dict[str, float],
        seed: int,
        status: str,
        engine: str,
        is_network: bool,
    ) -> None:
        self._store, self._is_network = replace(store, names=dict.fromkeys(store.names)), is_network
        self._latest: dict[str, Output] = {}
        self.params, self.seed, self.status, self.engine = Parameters(params), seed, status, engine

    def __getitem__(self, name: str) -> Output:
        store, latest = self._store, self._latest
        store.require(name)
        if name not in latest:
            evidence: ByPurpose = {}
            if store.source is not None:
                evidence = {each: partial(store.source, name, each) for each in _SOURCED}
            latest[name] = output_from(name, evidence | store.known.get(name, {}), self.params)
            measure, bracket, scope = name.partition("[")
            if self._is_network and measure in ("wait", "sojourn"):
                loss = f"loss{bracket}{scope}"
                as_a_wait(latest[name], self[loss] if loss in store.names else None)
        latest[name] = latest.pop(name)  # the last in line to be dropped
        while store.source is not None and len(latest) > _MOST_KEPT:
            del latest[next(iter(latest))]
        return latest[name]

    def __contains__(self, name: object) -> bool:
        return name in self._store.names

    def __iter__(self) -> Iterator[str]:
        return together(self, list(self._store.names))

    def __len__(self) -> int:
        return len(self._store.names)

    def to_frame(self) -> pd.DataFrame:
        """Give a table of every output's mean and gradient, indexed by output and quantity."""
        frames = {name: output.mean().to_frame() for name, output in self.items()}
        return pd.concat(frames, names=["output"])

    def summary(self, confidence: float = 0.95) -> pd.DataFrame:
        """Give a table of every output's mean, with no gradients.

        The columns are `mean`, `stderr`, `low`, `high` and `warnings`.

        Args:
            confidence: the level of the intervals, between 0 and 1.
        """
        means = {name: plain_mean(output, confidence) for name, output in self.items()}
        rows = [(m.value, m.stderr, *m.ci, " ".join(m.warnings)) for m in means.values()]
        columns = ["mean", "stderr", "low", "high", "warnings"]
        return pd.DataFrame(rows, pd.Index(list(means), name="output"), columns)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the run to a file, which `dg.load` opens without the model.

        Args:
            path: the file, usually ending in `.desgrad`. One that exists is replaced, but only
                once the new one is whole.
        """
        at_hand = {name: evidence_at_hand(output) for name, output in self._latest.items()}
        store = replace(self._store, known=self._store.known | at_hand)
        source: Any = store.source
        recipe = source and source.recipe(store)
        about = {name: getattr(self, name) for name in ("seed", "status", "engine", "params")}
        about |= {"is_network": self._is_network, "too_few": sorted(store.too_few)}
        known = (store if recipe else store.completed()).known
        _archive.write(path, about | {"outputs": list(self), "evidence": known, "recipe": recipe})

    def _means(self) -> list[Estimate]:
        return [quiet_estimate(self[name]) for name in together(self, overall_outputs(self))]

    def _others(self) -> list[str]:
        others = [name for name in self._store.names if self._is_network and is_of_a_part(name)]
        examples = ", ".join(others[:3])
        return [f"There are {len(others):,} more outputs, such as {examples}."] if others else []

    def __str__(self) -> str:
        return "\n\n".join([*map(str, self._means()), *self._others()])

    def _repr_html_(self) -> str:
        tables = "".join(estimate._repr_html_() for estimate in self._means())
        return tables + "".join(f"<p>{html.escape(note)}</p>" for note in self._others())

    def __repr__(self) -> str:
        names = ", ".join(map(repr, overall_outputs(self)))
        return f"<Run of {names}; seed={self.seed}, {self.status}>"


def together(run: Run, names: Sequence[str]) -> Iterator[str]:
    """The names, for a loop that asks for each. A network's outputs then share their passes."""
    run._store.expect([name for name in names if name in run])
    try:
        yield from names
    finally:
        run._store.expect(())


def overall_outputs(run: Run) -> list[str]:
    """A network also has outputs for each of its parts, too many to print."""
    return [name for name in run._store.names if not (run._is_network and is_of_a_part(name))]


def is_of_a_part(output: str) -> bool:
    return "[" in output
