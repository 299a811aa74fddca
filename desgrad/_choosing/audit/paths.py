"""Parts of a run, and what a replay of one leaves."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from desgrad._estimators.entries import Steps
from desgrad._simulation.recording import Plan, Recording

_FEWEST_OBSERVATIONS = 30  # in the start of a long run, or it may end before anything interacts


@dataclass(frozen=True)
class Part:
    """The start of a long run, or some of the replications."""

    plan: Plan
    units: Sequence[int]  # the replications of the plan that belong to it, in order
    work: float  # about what it took in the run

    @staticmethod
    def whole(recording: Recording) -> Part:
        plan = recording.plan
        if plan.steady and (plan.observations or plan.until is None):
            plan = replace(plan, observations=recording.observations)
        return Part(plan, plan.replications, recording.work)

    def start(self, share: float) -> Part:
        plan = self.plan
        if share >= 1:
            return self
        if not plan.steady:
            return self.only(self.units[: math.ceil(share * len(self.units))])
        if plan.observations is None:
            assert plan.until is not None
            return Part(replace(plan, until=plan.until * share), self.units, self.work * share)
        count = min(max(int(share * plan.observations), _FEWEST_OBSERVATIONS), plan.observations)
        work = self.work * count / plan.observations
        return Part(replace(plan, observations=count), self.units, work)

    def only(self, units: Sequence[int]) -> Part:
        plan = replace(self.plan, replications=range(units[0], units[-1] + 1))
        return Part(plan, units, self.work * len(units) / len(self.units))


@dataclass(frozen=True)
class Trace:
    """The entries of one output, with their derivatives along one direction."""

    values: np.ndarray
    slopes: np.ndarray
    weights: np.ndarray  # the lengths of a level's steps, and otherwise ones
    weight_slopes: np.ndarray
    units: np.ndarray

    @staticmethod
    def of(steps: Steps, lane: int, direction: np.ndarray) -> Trace:
        def along(tags: dict[int, np.ndarray]) -> np.ndarray:
            if lane not in tags:
                return np.broadcast_to(0.0, count)
            moved = np.flatnonzero(direction)
            columns = tags[lane] if len(moved) == tags[lane].shape[1] else tags[lane][:, moved]
            with np.errstate(invalid="ignore"):
                return np.nan_to_num(columns @ direction[moved], copy=False, posinf=0, neginf=0)

        count = len(steps.values)
        weights = np.broadcast_to(1.0, count) if steps.weights is None else steps.weights
        return Trace(
            steps.values, along(steps.slopes), weights, along(steps.weight_slopes), steps.units
        )

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, entries: slice | np.ndarray) -> Trace:
        return Trace(*(column[entries] for column in vars(self).values()))

    def edges(self, part: Part) -> np.ndarray:
        """Where each of the part's replications starts, and the last ends."""
        return np.append(np.searchsorted(self.units, part.units), len(self))

    def within(self, part: Part) -> Trace:
        """Two traces of a long run are cut to one length when they are compared."""
        if part.plan.steady:
            return self
        span = part.plan.replications
        between = self[slice(*np.searchsorted(self.units, [span.start, span.stop]))]
        return (
            between if len(span) == len(part.units) else between[np.isin(between.units, part.units)]
        )


NOTHING = Trace(*[np.zeros(0)] * 5)


class Path(dict[str, Trace]):
    """By output. One that was never observed has no entries."""

    def __missing__(self, name: str) -> Trace:
        return NOTHING

    @staticmethod
    def of(
        recording: Recording, lane: int, direction: np.ndarray, outputs: Iterable[str] | None = None
    ) -> Path:
        path = Path()
        for name in recording.records if outputs is None else outputs:
            record = recording.record(name)
            # Steps of no length stay, so that the entries of two paths line up.
            steps = Steps.of(record, recording.plan.steady, keep_empty=True)
            if recording.plan.steady and steps.weights is not None and len(steps.weights):
                # The first step goes back to the start, so that the lengths add up to the time.
                steps.weights[0] = record.times[1] - recording.start_time
                for each, slopes in steps.weight_slopes.items():
                    slopes[0] = record.time_slopes[each][1]
            path[name] = Trace.of(steps, lane, direction)
        return path

    @staticmethod
    def join(paths: Sequence[Path]) -> Path:
        joined = Path()
        for name in {name: None for path in paths for name in path}:
            pieces = [vars(path[name]).values() for path in paths]
            joined[name] = Trace(*map(np.concatenate, zip(*pieces, strict=True)))
        return joined

    def within(self, part: Part) -> Path:
        return Path({name: trace.within(part) for name, trace in self.items()})
