"""Finite differences with common random numbers, and the choice of their step."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from desgrad._analysis.evidence import Difference
from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.kernel import Support
from desgrad._analysis.linear import Linear, average
from desgrad._analysis.sample import Sample
from desgrad._analysis.statistic import MEAN
from desgrad._errors import WorkerDied

Samples = dict[str, Sample]
Replay = Callable[[float], Samples]  # every output, with one parameter at the given value

# Offsets in steps, the weights used, and those of the next lower order, which measure the bias.
_CENTRAL = ((-2, -1, 1, 2), (1 / 12, -2 / 3, 2 / 3, -1 / 12), (0, -1 / 2, 1 / 2, 0))
_ONE_SIDED = ((0, 1, 2), (-3 / 2, 2, -1 / 2), (-1, 1, 0))
_FIRST_STEP, _LARGEST_STEP = 0.05, 0.125  # of the parameter; two such steps keep it recognisable
PILOT_SHARE = 1 / 16  # of the run, for choosing a step; it adds a few percent to the replays
_MOST_BIAS = 3  # standard errors; the interval carries this much, and more is worth another run
_NEGLIGIBLE_BIAS = 1e-4  # of the slope, for an output with no noise to compare it with
_CLEAR_SLOPE = 5  # standard errors; only then does a pilot show the scale of a parameter at zero
_FAR = 4  # a step this many times larger or smaller is beyond what the pilot saw
_LEAST_NOISE = 0.02  # of the slope, or one noiseless output would leave the others a tiny step


class CannotMove(Exception):
    """The model fails on both sides of a parameter's value."""


@dataclass(frozen=True)
class Stencil:
    value: float
    step: float  # negative for a one-sided stencil that looks down
    central: bool

    def run(self, replay: Replay) -> dict[str, Difference]:
        offsets, weights, rougher = map(np.array, _CENTRAL if self.central else _ONE_SIDED)
        runs = [replay(self.value + self.step * offset) for offset in offsets.tolist()]
        return {
            name: Difference(
                [run[name] for run in runs], weights / self.step, (weights - rougher) / self.step
            )
            for name in runs[0]
            if all(name in run for run in runs)
        }

    def scaled(self, factor: float) -> Stencil:
        return replace(self, step=self.step * factor)

    def describe(self) -> str:
        return f"{'central' if self.central else 'one-sided'} step {abs(self.step):.3g}"


def _chosen(value: float, pilot: Replay, times_longer: float) -> Stencil:
    """The step that balances bias and variance in a run `times_longer` than the pilot."""
    stencil, differences = _first_that_runs(_candidates(value), pilot)
    if stencil.central and (side := _only_live_side(differences)):
        stencil, differences = _first_that_runs([Stencil(value, side * stencil.step, False)], pilot)
    largest = _largest_step(value)
    for _ in range(4):
        factors = [_best_factor(each, stencil, times_longer) for each in differences.values()]
        factor = min(factors, default=1.0)
        wanted = stencil.scaled(min(max(factor, 0.05), 8, largest / abs(stencil.step)))
        # Zero gives no hint of scale, so look again from the new step.
        if wanted.step == stencil.step or (1 / _FAR < factor <= 1) or (factor < 1 and value):
            return wanted
        try:
            stencil, differences = wanted, wanted.run(pilot)
        except Exception:  # the wider step left the parameter's domain
            return stencil
        if value or factor < _FAR:
            break
    return stencil


def differences_at(
    value: float, pilot: Replay, replay: Replay, times_longer: float
) -> tuple[Stencil, dict[str, Difference]]:
    """Choose a stencil, and shrink it if the full run shows curvature that the pilot missed."""
    stencil = _chosen(value, pilot, times_longer)
    stencil, differences = _first_that_runs([stencil.scaled(4.0**-k) for k in range(3)], replay)
    for _ in range(2):
        measures = [_measure(each, MEAN) for each in differences.values()]
        slopes, stderrs, biases = np.reshape(measures, (-1, 3)).T
        if not (biases > _MOST_BIAS * stderrs + _NEGLIGIBLE_BIAS * np.abs(slopes)).any():
            break
        stencil = stencil.scaled(1 / 3)
        differences = stencil.run(replay)
    return stencil, differences


def _largest_step(value: float) -> float:
    """Keep the sign, and keep what may be a probability below 1."""
    if value == 0:
        return np.inf
    return min(_LARGEST_STEP * abs(value), (1 - value) / 2.5 if 0 < value < 1 else np.inf)


def _candidates(value: float) -> Iterator[Stencil]:
    step = min(_FIRST_STEP * (abs(value) or 1.0), _largest_step(value))
    # Zero is usually the edge of a domain, and a model need not raise beyond it.
    for shrink in (1, 4, 16) if value else ():
        yield Stencil(value, step / shrink, True)
    for shrink in (1, 10, 100, 1000):
        yield Stencil(value, step / shrink, False)
        yield Stencil(value, -step / shrink, False)


def _first_that_runs(
    stencils: Iterator[Stencil] | list[Stencil], replay: Replay
) -> tuple[Stencil, dict[str, Difference]]:
    failure = None
    for stencil in stencils:
        try:
            return stencil, stencil.run(replay)
        except WorkerDied:
            raise
        except Exception as error:  # any failure marks the edge of the domain
            failure = error
    raise CannotMove(f"{type(failure).__name__}: {failure}")


def _only_live_side(differences: dict[str, Difference]) -> int:
    """-1 or 1 if the parameter acts on that side only, as p = 1 does in `random() < p`."""

    def is_flat(first: int) -> bool:
        pairs = [each.samples[first : first + 2] for each in differences.values()]
        return all(
            np.array_equal(a.values, b.values) and np.array_equal(a.weights, b.weights)  # type: ignore[arg-type]
            for a, b in pairs
        )

    return int(is_flat(0)) - int(is_flat(2))


def _measure(
    difference: Difference, statistic: Callable[[Sample], Linear]
) -> tuple[float, float, float]:
    """The derivative, its standard error, and the part of its bias that stands out from noise."""
    slope, errors, check, noise = difference.apply(statistic)
    return slope, float(rough_stderr(errors)), max(abs(check) - 2 * noise, 0.0)


def _best_factor(difference: Difference, stencil: Stencil, times_longer: float) -> float:
    """Minimise variance / factor + (bias × factor ** order)², for the mean and a probability."""
    middle = difference.samples[0].quantile(0.5)
    wanted: list[Callable[[Sample], Linear]] = [MEAN]
    if Support(difference.samples[0]).atom_at(middle) is None:
        wanted.append(lambda each: average(each, (each.values <= middle) * 1.0))
    order = 2 if stencil.central else 1
    factors = [np.inf]
    for statistic in wanted:
        slope, stderr, bias = _measure(difference, statistic)
        if stencil.value:  # a pilot rarely resolves the bias, so assume that of a power law
            bias = max(bias, 2 * abs(slope) * abs(stencil.step / stencil.value) ** order)
        elif abs(slope) > _CLEAR_SLOPE * stderr:
            bias = max(bias, stderr / np.sqrt(times_longer))
        if bias > 1e-9 * abs(slope):
            noise = max(stderr / np.sqrt(times_longer), _LEAST_NOISE * abs(slope))
            balance = (noise / bias) ** 2 / (2 * order)
            factors.append(balance ** (1 / (2 * order + 1)))
    return min(factors)
