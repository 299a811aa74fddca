"""The run again with one parameter moved, untagged, and with fewer or more replications."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from desgrad._analysis.allocation import MOST_LAPS
from desgrad._analysis.sample import Sample
from desgrad._analysis.stencils import Replay, Samples
from desgrad._analysis.steps import START_SHARE
from desgrad._analysis.timeline import Timeline
from desgrad._estimators.nominal import Nominal
from desgrad._estimators.pilots import FEWEST_FOR_A_VARIANCE, Pilots
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan, Recording


class MovedRuns:
    def __init__(self, nominal: Nominal, pilots: Pilots) -> None:
        self._nominal, self._model, self._pilots = nominal, nominal.model, pilots
        self._plan, recording = nominal.plan, nominal.recording
        counts = recording.counted or not all(each.is_level for each in recording.records.values())
        if self._plan.steady and (counts or self._plan.until is None):
            # Equal counts keep each customer on the same random numbers to the end of the run.
            self._plan = replace(self._plan, observations=recording.observations, until=None)
        self._centres: dict[int, Recording] = {}  # by lap

    def of(self, j: int, count: int, outputs: Collection[str]) -> tuple[Replay, Replay | None]:
        """With this many replications, and a replay of only its start if that is much shorter."""
        label, own = f"moving {self._model.names[j]}", len(self._plan.replications)
        first = min(max(int(START_SHARE * count), FEWEST_FOR_A_VARIANCE), own)
        # On a quick engine the outer runs are whole too, and so show a far smaller bias.
        is_quick = self._nominal.study.engine.is_quick
        first = first if 2 * first < count and not is_quick else 0

        @cache
        def head(value: float) -> Recording:
            model = self._pilots.moved(j, value)
            return self._centre(first) if model is self._model else self._run(model, range(first))

        def replay(value: float) -> Samples:
            model, laps = self._pilots.moved(j, value), []
            for lap, done in enumerate(range(0, count, own)):
                wanted = range(min(count - done, own))
                if model is self._model:
                    laps.append(self._centre(len(wanted), lap))
                elif lap or not first:
                    laps.append(self._run(model, wanted, lap, label))
                elif first == len(wanted):
                    laps.append(head(value))
                else:
                    parts = [head(value), self._run(model, wanted[first:], 0, label)]
                    laps.append(Recording.join(self._part(wanted), parts))
            return _merged([self._samples(each, outputs, own) for each in laps])

        @cache
        def start(value: float) -> Samples:
            return self._samples(head(value), outputs, first)

        if self._plan.steady:
            return replay, None if is_quick else self._pilots.for_bias(j)
        return replay, start if first else None

    def _part(self, places: range, lap: int = 0) -> Plan:
        """Some of the run's own replications, or in a later lap as many further ones."""
        plan = self._plan.in_lap(lap and lap + MOST_LAPS - 1)  # those between are for scores
        return replace(plan, replications=plan.replications[places.start : places.stop])

    def _run(
        self, model: Model, places: range, lap: int = 0, label: str | None = None
    ) -> Recording:
        return self._pilots.record(self._part(places, lap), self._pilots.sharing, model, label)

    def _centre(self, count: int, lap: int = 0) -> Recording:
        """With no parameter moved. All parameters share it."""
        known = self._centres.get(lap) if lap or self._pilots.sharing else self._nominal.recording
        done = len(known.plan.replications) if known else 0
        if known is None or done < count:
            parts = [*filter(None, [known]), self._run(self._model, range(done, count), lap)]
            known = self._centres[lap] = Recording.join(self._part(range(count), lap), parts)
        return known if self._plan.steady else known.before(known.plan.replications.start + count)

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
        order = np.argsort(np.concatenate([x.units for x in own]), kind="stable")
        weights = [x.weights for x in own if x.weights is not None]
        timelines = [x.timeline for x in own if x.timeline is not None]
        merged[name] = Sample(
            np.concatenate([x.values for x in own])[order],
            np.sum([x.edges for x in own], axis=0),
            weights=np.concatenate(weights)[order] if weights else None,
            independent=True,
            timeline=Timeline.join(timelines).part(order) if timelines else None,
        )
    return merged
