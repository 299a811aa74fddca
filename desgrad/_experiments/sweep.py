"""`dg.sweep`: a model's response to one parameter or setting."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

from desgrad._analysis.estimate import Axis
from desgrad._analysis.outputs import Outputs
from desgrad._analysis.run import Run, overall_outputs
from desgrad._engines.structure import DescribedModel, setting_of
from desgrad._errors import DesgradWarning, InputError, unknown_name
from desgrad._experiments.variants import run_each
from desgrad._process_state import ignoring
from desgrad._random.uniforms import resolve_seed


class Sweep(Mapping[str, Outputs]):
    """The result of `dg.sweep`, by output. It is not built directly.

    Attributes:
        runs: the run at each point, apart from any that were refused as overloaded.
        seed: the seed that repeats it.
    """

    def __init__(self, name: str, found: dict[Any, Run | str], seed: int) -> None:
        self._name, self._found, self.seed = name, found, seed
        self.runs = {point: run for point, run in found.items() if isinstance(run, Run)}
        self._outputs = dict.fromkeys(output for run in self.runs.values() for output in run)

    def __getitem__(self, output: str) -> Outputs:
        if output not in self._outputs:
            raise unknown_name("output", output, self._outputs)
        each = [output_in(run, output) for run in self._found.values()]
        return Outputs(list(self._found), each, Axis(self._name, output))

    def __iter__(self) -> Iterator[str]:
        return iter(self._outputs)

    def __len__(self) -> int:
        return len(self._outputs)

    def to_frame(self) -> pd.DataFrame:
        """Give a table of the means and their gradients, by output, point and quantity.

        A network gives its overall outputs.
        """
        frames = {name: self[name].mean().to_frame() for name in main_outputs(self.runs)}
        return pd.concat(frames, names=["output"]).rename_axis(index={"at": self._name})

    def __str__(self) -> str:
        with ignoring(DesgradWarning):
            return "\n\n".join(str(self[name].mean()) for name in main_outputs(self.runs))

    def __repr__(self) -> str:
        return f"<Sweep of {self._name!r} over {len(self._found)} points; seed={self.seed}>"


def output_in(run: Run | str, output: str) -> Any:
    """Or else the reason why there is none."""
    return run if isinstance(run, str) else run.get(output, f"{output!r} was not observed.")


def main_outputs(runs: Mapping[Any, Run]) -> list[str]:
    return list(dict.fromkeys(name for run in runs.values() for name in overall_outputs(run)))


def sweep(
    model: Callable[..., Any],
    name: str,
    values: Iterable[Any],
    params: Mapping[str, Any] | None = None,
    *,
    seed: int | None = None,
    gradients: bool = True,
    **experiment: Any,
) -> Sweep:
    """Run a model at each of these values of one parameter or setting, on common random numbers.

    The result maps the names of the outputs to their values at all the points, and any statistic
    of those is a `Curve`. A point that is overloaded has NaN and a warning.

    Args:
        model: as in `replicate`.
        name: a parameter, which is in `params` or is the model's own, or else a setting, as in
            `scenarios`. An argument of a function becomes a parameter if its default, or any of
            the values, is a float.
        values: the numbers or texts to run at, each once.
        params: the values of the other parameters.
        seed: the seed that all the points share. If None, one is chosen at random.
        gradients: False skips the gradients, which is several times quicker.
        experiment: the arguments of `replicate`, if they include `replications`, or else those of
            `steady_state`.

    >>> dg.sweep(model, "service_mean", [6, 7, 8], params, observations=100_000)["sojourn"].mean()
    """
    if not isinstance(name, str) or isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError("sweep() takes a name and a list, as in sweep(model, 'rate', [1, 2, 3]).")
    points = [each.item() if hasattr(each, "item") else each for each in values]
    are_plain = all(isinstance(each, float | int | str) for each in points)
    if not are_plain or len(set(points)) < len(points):
        raise InputError(
            f"The values of {name!r} must be numbers or texts, each once, but are {points}."
        )
    is_new = (
        name not in (params or ()) and "[" not in name and not isinstance(model, DescribedModel)
    )
    if is_new and points and any(isinstance(x, float) for x in (*points, setting_of(model, name))):
        params = {**(params or {}), name: points[0]}  # as a parameter, it gets a gradient
    variants, seed = {point: {name: point} for point in points}, resolve_seed(seed)
    return Sweep(name, run_each(model, variants, params, seed, gradients, experiment), seed)
