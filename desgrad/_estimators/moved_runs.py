"""Untagged runs with a parameter moved, on the random numbers that keep them best in step."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from desgrad._analysis.allocation import MOST_LAPS
from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.sample import Sample
from desgrad._analysis.statistic import MEAN
from desgrad._analysis.stencils import Replay, Samples
from desgrad._analysis.steps import PILOT_SHARE, START_SHARE
from desgrad._engines.engine import SimPy
from desgrad._engines.study import Study
from desgrad._errors import ModelError, WorkerDied
from desgrad._estimators.nominal import Nominal
from desgrad._simulation.callers import CallerCensus, Sharing
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan, Recording, short_plan
from desgrad._simulation.runner import Runner

_LEAST_PILOT_WORK, _MOST_PILOT_WORK = 4_000, 200_000  # events, draws and observations
_MOST_TIMES_THE_WORK = 10  # of the pilot; a step that takes more is too wide to be tried further
_FEWEST_FOR_A_VARIANCE = 6  # replications
_TRIAL_STEP = 0.05  # of all the parameters together
_HAIR, _UNEQUAL = 1e-11, (1, -0.83, -0.61, 0.92, 0.74, -0.97, 0.67)  # or ties would stay ties
_PLAINLY_LESS = 0.8  # of the noise; short of that, the run's own random numbers serve


class MovedRuns:
    def __init__(self, nominal: Nominal) -> None:
        self._nominal, self._model, recording = nominal, nominal.model, nominal.recording
        self._plan = nominal.plan
        counts = recording.counted or not all(each.is_level for each in recording.records.values())
        if self._plan.steady and (counts or self._plan.until is None):
            # Equal counts keep each customer on the same random numbers to the end of the run.
            self._plan = replace(self._plan, observations=recording.observations, until=None)
        size = recording, PILOT_SHARE, _LEAST_PILOT_WORK, _MOST_PILOT_WORK
        self._pilot_plan = short_plan(*size)  # for the shape of a response
        self._trial_plan = short_plan(
            *size, _FEWEST_FOR_A_VARIANCE
        )  # for its noise; often the same
        self._pilots: dict[tuple[int, int, float], Samples] = {}
        self._short = cache(self._short_run)
        self._centre = cache(self._at_the_value)

    def pilot(self, j: int, is_for_noise: bool = False) -> tuple[Replay, float]:
        """With how many times longer the run is. It has random numbers of its own, so nothing that
        is chosen by it can bias the estimate."""
        plan = self._trial_plan if is_for_noise else self._pilot_plan

        def replay(value: float) -> Samples:
            if (key := (j, len(plan.replications), value)) not in self._pilots:
                self._pilots[key] = self._in_short(plan, self.sharing, self._moved(j, value))
            return self._pilots[key]

        if plan.steady:
            return replay, self._nominal.recording.observations / (plan.observations or 1)
        return replay, len(self._plan.replications) / len(plan.replications)

    def whole(self, j: int, count: int, outputs: Collection[str]) -> tuple[Replay, Replay | None]:
        """With this many replications, and a replay of only its start if that is much shorter."""
        label, own = f"moving {self._model.names[j]}", len(self._plan.replications)
        first = min(max(int(START_SHARE * count), _FEWEST_FOR_A_VARIANCE), own)
        if self._plan.steady:
            is_short = (
                2 * (self._start_plan.observations or 0) < self._nominal.recording.observations
            )
        else:
            is_short = 2 * first < count
        first *= is_short and not self._plan.steady

        @cache
        def head(value: float) -> Recording:
            model = self._moved(j, value)
            return self._centre(first) if model is self._model else self._run(model, range(first))

        def replay(value: float) -> Samples:
            model, laps = self._moved(j, value), []
            for done in range(0, count, own):
                wanted = range(min(count - done, own))
                if model is self._model:
                    laps.append(self._centre(len(wanted), done // own))
                elif done or not first:
                    laps.append(self._run(model, wanted, done // own, label))
                else:
                    parts = [head(value), self._run(model, wanted[first:], 0, label)]
                    laps.append(Recording.join(self._part(wanted), parts))
            return _merged([self._samples(each, outputs, own) for each in laps])

        @cache
        def start(value: float) -> Samples:
            if self._plan.steady:
                return self._in_short(self._start_plan, self.sharing, self._moved(j, value))
            return self._samples(head(value), outputs, first)

        return replay, start if is_short else None

    @cached_property
    def _start_plan(self) -> Plan:
        return short_plan(self._nominal.recording, START_SHARE, _LEAST_PILOT_WORK, math.inf)

    @cached_property
    def sharing(self) -> Sharing | None:
        """Whichever keeps a pair of pilots closest together. A network's streams need none."""
        found, least = None, math.inf
        try:
            shared = () if self._nominal.study.structure.outputs else self._shared_generators()
            for each in (None, Sharing(shared), Sharing(shared, by_process=True)) if shared else ():
                if (noise := self._noise_with(each)) < _PLAINLY_LESS * least:
                    found, least = each, noise
        except WorkerDied:
            raise
        except Exception:  # the edge of a parameter's domain
            return None
        return found

    @cached_property
    def may_tie(self) -> bool:
        """Whether the pilot jumps when all the parameters move a hair's breadth, either way."""
        model, plan = self._model, self._pilot_plan
        moves = _HAIR * np.resize(_UNEQUAL, len(model.values)) * model.scales
        try:
            low, high = (
                self._in_short(plan, self.sharing, model.at(model.values + x))
                for x in (-moves, moves)
            )
        except WorkerDied:
            raise
        except Exception:
            return True
        pairs = [(MEAN(low[name]), MEAN(high[name])) for name in low.keys() & high.keys()]
        return any(
            abs(a.value - b.value) > 1000 * _HAIR * (a.deviation + abs(a.value)) for a, b in pairs
        )

    def _shared_generators(self) -> frozenset[str]:
        plan, census = self._trial_plan, CallerCensus()
        if plan.steady:
            plan = replace(plan, observations=math.ceil((plan.observations or 0) / 4))
        plan = replace(
            plan, replications=plan.replications[: math.ceil(len(plan.replications) / 6)]
        )
        Runner(self._model, plan, (), census).run()
        return census.shared()

    def _noise_with(self, sharing: Sharing | None) -> float:
        values = self._model.values
        shares = _TRIAL_STEP * np.resize(_UNEQUAL, len(values))
        # Downwards for what may be a probability.
        shares = np.where((values > 0.9) & (values <= 1), -np.abs(shares), shares)
        moved = self._model.at(values * (1 + 2 * shares / np.sqrt(len(values))))
        before, after = (self._in_short(self._trial_plan, sharing, x) for x in (self._model, moved))
        noise = 0.0
        for name in sorted(before.keys() & after.keys()):
            change = (
                MEAN(after[name]).errors[:, 0] - MEAN(before[name].without_gradients()).errors[:, 0]
            )
            noise += (
                float(rough_stderr(change) / (self._nominal.outputs[name].stderr or math.inf)) ** 2
            )
        return math.sqrt(noise)

    def _moved(self, j: int, value: float) -> Model:
        return self._model if value == self._model.values[j] else self._model.with_value(j, value)

    def _study(self, plan: Plan, sharing: Sharing | None, model: Model) -> Study:
        study = replace(self._nominal.study, plan=plan, model=model)
        return replace(study, engine=SimPy(sharing=sharing)) if sharing else study

    def _short_run(self, plan: Plan, sharing: Sharing | None) -> Nominal:
        study = replace(self._study(plan, sharing, self._model), warmup=None)
        return Nominal(study, study.record(()))

    def _in_short(self, plan: Plan, sharing: Sharing | None, model: Model) -> Samples:
        centre = self._short(replace(plan, outputs=tuple(plan.outputs)), sharing)
        outputs = {x: each for x, each in centre.outputs.items() if x in self._nominal.outputs}
        if model is self._model:
            return {name: each.base for name, each in outputs.items()}
        moved = self._study(plan, sharing, model).record(())
        if moved.work > _MOST_TIMES_THE_WORK * centre.recording.work:
            raise ModelError("it runs for far longer")
        return {x: found for x, each in outputs.items() if (found := each.replayed(moved))}

    def _part(self, places: range, lap: int = 0) -> Plan:
        """Some of the run's own replications, or in a later lap as many further ones."""
        plan = self._plan.in_lap(lap and lap + MOST_LAPS - 1)  # those between are for scores
        return replace(plan, replications=plan.replications[places.start : places.stop])

    def _run(
        self, model: Model, places: range, lap: int = 0, label: str | None = None
    ) -> Recording:
        return self._study(self._part(places, lap), self.sharing, model).record((), label)

    def _at_the_value(self, count: int, lap: int = 0) -> Recording:
        if lap or self.sharing:
            return self._run(self._model, range(count), lap)
        recording = self._nominal.recording
        return (
            recording
            if self._plan.steady
            else recording.before(self._plan.replications.start + count)
        )

    def _samples(self, recording: Recording, outputs: Collection[str], units: int) -> Samples:
        """Replications that it lacks are left empty."""
        samples = {}
        for name in outputs:
            if sample := self._nominal.outputs[name].replayed(recording):
                empty = max(units + 1 - len(sample.edges), 0) * sample.independent
                samples[name] = replace(sample, edges=np.pad(sample.edges, (0, empty), "edge"))
        return samples


def _merged(laps: Sequence[Samples]) -> Samples:
    """Each further replication joins one of the run's own, so that the units stay as they are."""
    merged = dict(laps[0])
    for name in laps[0] if len(laps) > 1 else ():
        own = [lap[name] for lap in laps if name in lap]
        units = [np.repeat(np.arange(len(x.shares)), np.diff(x.edges)) for x in own]
        order = np.argsort(np.concatenate(units), kind="stable")
        weights = [x.weights for x in own if x.weights is not None]
        merged[name] = Sample(
            np.concatenate([x.values for x in own])[order],
            np.sum([x.edges for x in own], axis=0),
            weights=np.concatenate(weights)[order] if weights else None,
            independent=True,
        )
    return merged
