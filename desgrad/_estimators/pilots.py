"""Short untagged runs on random numbers of their own, so that what they decide biases nothing."""

import math
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from desgrad._analysis.linear import Linear
from desgrad._analysis.sample import Sample
from desgrad._analysis.statistic import MEAN
from desgrad._analysis.stencils import Replay, Samples
from desgrad._analysis.steps import PILOT_SHARE, START_SHARE
from desgrad._errors import ModelError, allowing_failure
from desgrad._estimators.nominal import Nominal
from desgrad._simulation.callers import CallerCensus, Sharing
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan, Recording, short_plan
from desgrad._simulation.runner import Runner

FEWEST_FOR_A_VARIANCE = 6  # replications
_LEAST_WORK, _MOST_WORK = 4_000, 200_000  # events, draws and observations
_MOST_TIMES_THE_WORK = 10  # of the pilot; a step that takes more is too wide to be tried further
_TRIAL_STEP, _HAIR = 0.1, 1e-11  # of all the parameters together
_UNEQUAL = (1, -0.83, -0.61, 0.92, 0.74, -0.97, 0.67)  # equal moves would keep a tie as it is
_ENTRIES_A_PART = 20
_PLAINLY_LESS = 0.9  # of the noise; short of that, the run's own random numbers serve


class Pilots:
    def __init__(self, nominal: Nominal) -> None:
        self._nominal, self._model = nominal, nominal.model
        size = nominal.recording, PILOT_SHARE, _LEAST_WORK, _MOST_WORK
        # The shape of a response shows in fewer replications than its noise does.
        self._for_shape = short_plan(*size)
        self._for_noise = short_plan(*size, FEWEST_FOR_A_VARIANCE)
        self._for_bias = short_plan(nominal.recording, START_SHARE, _LEAST_WORK, math.inf)
        self._known: dict[tuple[int, int, float], Samples] = {}
        self._centres: dict[tuple[Plan, Sharing | None], Nominal] = {}

    def of(self, j: int, is_for_noise: bool = False) -> tuple[Replay, float]:
        """In one parameter, with how many times longer the run is."""
        plan = self._for_noise if is_for_noise else self._for_shape

        def replay(value: float) -> Samples:
            if (key := (j, len(plan.replications), value)) not in self._known:
                self._known[key] = self._samples(plan, self.sharing, self.moved(j, value))
            return self._known[key]

        return replay, self._times_longer(plan)

    def for_bias(self, j: int) -> Replay | None:
        """For a long run, whose own start cannot be cut out of it. None if that is short too."""
        if self._times_longer(self._for_bias) <= 2:
            return None
        return cache(
            lambda value: self._samples(self._for_bias, self.sharing, self.moved(j, value))
        )

    def moved(self, j: int, value: float) -> Model:
        return self._model if value == self._model.values[j] else self._model.with_value(j, value)

    def record(
        self, plan: Plan, sharing: Sharing | None, model: Model, label: str | None = None
    ) -> Recording:
        study, usual = self._nominal.study, self._nominal.recording.work / self._times_longer(plan)
        engine = study.engine.for_moved_runs(usual, sharing)
        return replace(study, plan=plan, model=model, engine=engine).record((), label)

    @cached_property
    def sharing(self) -> Sharing | None:
        """Whichever keeps a pair of runs closest together. A network's streams need none."""
        found, least = None, math.inf
        with allowing_failure():  # a move may leave a parameter's domain
            shared = () if self._nominal.study.structure.outputs else self._shared_generators()
            for each in (None, Sharing(shared), Sharing(shared, by_process=True)) if shared else ():
                if (noise := self._noise_with(each)) < _PLAINLY_LESS * least:
                    found, least = each, noise
            return found
        return None

    @cached_property
    def may_tie(self) -> bool:
        """Whether a mean jumps when all the parameters move by a tiny amount."""
        model = self._model
        moves = _HAIR * np.resize(_UNEQUAL, len(model.values)) * model.scales
        with allowing_failure():
            ends = (model.at(model.values + each) for each in (-moves, moves))
            low, high = (self._samples(self._for_shape, self.sharing, each) for each in ends)
            return any(_is_a_jump(MEAN(low[x]), MEAN(high[x])) for x in low.keys() & high.keys())
        return True

    def _times_longer(self, plan: Plan) -> float:
        if not plan.steady:
            return len(self._nominal.plan.replications) / len(plan.replications)
        return self._nominal.recording.observations / plan.observations if plan.observations else 1

    def _shared_generators(self) -> frozenset[str]:
        plan, census = self._for_noise, CallerCensus()
        if plan.steady:
            plan = replace(plan, observations=math.ceil((plan.observations or 0) / 4))
        first = plan.replications[: math.ceil(len(plan.replications) / FEWEST_FOR_A_VARIANCE)]
        Runner(self._model, replace(plan, replications=first), (), census).run()
        return census.shared()

    def _noise_with(self, sharing: Sharing | None) -> float:
        values = self._model.values
        shares = _TRIAL_STEP * np.resize(_UNEQUAL, len(values)) / np.sqrt(len(values))
        may_pass_one = (values <= 1) & (values * (1 + shares) > 1)  # it may be a probability
        moved = self._model.at(values * (1 + np.where(may_pass_one, -shares, shares)))
        before, after = (self._samples(self._for_noise, sharing, x) for x in (self._model, moved))
        noise = 0.0
        for name in sorted(before.keys() & after.keys()):
            parts = int(
                np.clip(len(before[name]) / len(before[name].shares) // _ENTRIES_A_PART, 1, 8)
            )
            one, other = (_errors_in_parts(each[name], parts) for each in (before, after))
            noise += np.abs(other - one).sum() / (self._nominal.outputs[name].stderr or np.inf)
        return noise

    def _centre(self, plan: Plan, sharing: Sharing | None) -> Nominal:
        if (plan, sharing) not in self._centres:
            study = replace(self._nominal.study, plan=plan, warmup=None)
            self._centres[plan, sharing] = Nominal(study, self.record(plan, sharing, self._model))
        return self._centres[plan, sharing]

    def _samples(self, plan: Plan, sharing: Sharing | None, model: Model) -> Samples:
        centre = self._centre(replace(plan, outputs=tuple(plan.outputs)), sharing)
        outputs = {x: each for x, each in centre.outputs.items() if x in self._nominal.outputs}
        if model is self._model:
            return {name: each.base for name, each in outputs.items()}
        moved = self.record(plan, sharing, model)
        if moved.work > _MOST_TIMES_THE_WORK * centre.recording.work:
            raise ModelError("it runs for far longer")
        return {x: found for x, each in outputs.items() if (found := each.replayed(moved))}


def _is_a_jump(low: Linear, high: Linear) -> bool:
    return abs(low.value - high.value) > 1000 * _HAIR * (low.deviation + abs(low.value))


def _errors_in_parts(sample: Sample, parts: int) -> np.ndarray:
    """Those of the mean, with each unit cut up. A few whole ones would be too noisy to compare."""
    places = np.arange(parts * len(sample.shares) + 1) / parts
    edges = np.interp(places, np.arange(len(sample.edges)), sample.edges).astype(int)
    return MEAN(replace(sample, edges=edges)).errors[:, 0]
