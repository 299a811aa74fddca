"""The result of an experiment."""

from __future__ import annotations

import html
from collections.abc import Callable, Collection, Iterator, Mapping

import pandas as pd

from desgrad._analysis.estimate import Estimate
from desgrad._analysis.output import Output
from desgrad._errors import DesgradWarning, InputError, unknown_name
from desgrad._process_state import ignoring


class LazyOutputs(Mapping[str, Output]):
    """Outputs that are made when asked for. Only the latest few are kept, to bound memory."""

    _KEPT = 4

    def __init__(self, names: Collection[str], make: Callable[[str], Output]) -> None:
        self._names, self._make = dict.fromkeys(names), make
        self._kept: dict[str, Output] = {}

    def __getitem__(self, name: str) -> Output:
        if name not in self._names:
            raise unknown_name("output", name, self._names)
        self._kept[name] = self._kept.pop(name) if name in self._kept else self._make(name)
        if len(self._kept) > self._KEPT:
            del self._kept[next(iter(self._kept))]
        return self._kept[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class Run(Mapping[str, Output]):
    """The outputs of `replicate` or `steady_state`, by name. It is not built directly.

    Attributes:
        params: the parameter values.
        seed: the seed that repeats the run; chosen at random if none was given.
        status: "complete"; "partial" after Ctrl-C; or with `precision=`, "precision reached",
            "budget exhausted" or "no steady state".
        engine: "simpy" or "compiled", whichever ran.
    """

    def __init__(
        self,
        outputs: Mapping[str, Output],
        too_few: Collection[str],
        params: dict[str, float],
        seed: int,
        status: str,
        engine: str = "simpy",
        is_network: bool = False,
    ) -> None:
        self._outputs, self._too_few = outputs, too_few
        self.params, self.seed, self.status = params, seed, status
        self.engine = engine
        # A network has an output for each of its parts, too many to print.
        self._shown = [name for name in outputs if not (is_network and "[" in name)]

    def __getitem__(self, name: str) -> Output:
        if name in self._too_few:
            raise InputError(
                f"{name!r} has too few observations to analyse, or is a level on a clock that "
                "never moves. Run for longer, or use a shorter warm-up."
            )
        if name not in self._outputs:
            raise unknown_name("output", name, self._outputs)
        output = self._outputs[name]
        output._params = self.params
        return output

    def __contains__(self, name: object) -> bool:
        return name in self._outputs

    def __iter__(self) -> Iterator[str]:
        return iter(self._outputs)

    def __len__(self) -> int:
        return len(self._outputs)

    def to_frame(self) -> pd.DataFrame:
        """The mean of every output with its gradient, indexed by output and quantity."""
        frames = {name: output.mean().to_frame() for name, output in self.items()}
        return pd.concat(frames, names=["output"])

    def summary(self, confidence: float = 0.95) -> pd.DataFrame:
        """The mean of every output with its interval and warnings, but no gradient."""
        means = {name: output._plain_mean(confidence) for name, output in self.items()}
        rows = [(m.value, m.stderr, *m.ci, " ".join(m.warnings)) for m in means.values()]
        columns = ["mean", "stderr", "low", "high", "warnings"]
        return pd.DataFrame(rows, pd.Index(list(means), name="output"), columns)

    def _means(self) -> list[Estimate]:
        with ignoring(DesgradWarning):  # they are printed with the estimates
            return [self[name].mean() for name in self._shown]

    def _others(self) -> list[str]:
        others = [name for name in self if name not in self._shown]
        examples = ", ".join(others[:3])
        return [f"There are {len(others):,} more outputs, such as {examples}."] if others else []

    def __str__(self) -> str:
        return "\n\n".join([*map(str, self._means()), *self._others()])

    def _repr_html_(self) -> str:
        tables = "".join(estimate._repr_html_() for estimate in self._means())
        return tables + "".join(f"<p>{html.escape(note)}</p>" for note in self._others())

    def __repr__(self) -> str:
        return f"<Run of {', '.join(map(repr, self._shown))}; seed={self.seed}, {self.status}>"
