"""A queueing network as users see it, and the choice of what runs it."""

from __future__ import annotations

import math
import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from desgrad._checking.findings import Finding
from desgrad._errors import InputError
from desgrad._experiments.described import DescribedModel
from desgrad._experiments.study import Study
from desgrad._files.grid import read_text
from desgrad._queues.definition import Simulation
from desgrad._queues.description import Description
from desgrad._queues.entries import Entry
from desgrad._queues.load import refuse_overload
from desgrad._queues.meters import Meters
from desgrad._queues.outputs import outputs_of
from desgrad._queues.parts import Law, Route, Schedule
from desgrad._queues.smoothness import Smoothness
from desgrad._simulation.environment import Environment
from desgrad._simulation.recording import RecordingEngine
from desgrad._tags.sweep import PATHWISE

Table = Mapping[str, Any]


class QueueNetwork(DescribedModel):
    """Named stations that customers move between. docs/queues.md lists every key.

    The outputs are "sojourn", "wait", "loss", "number", "utilisation" and "throughput", overall
    and as in "wait[desk]", "wait[urgent]" and "wait[desk,urgent]".

    Args:
        stations, arrivals, classes, parameters: the tables of a TOML file, as dictionaries.

    Attributes:
        parameters: their values by name.
    """

    _counted = "sojourn"
    _most_draws_for_lr = 30_000  # the runs of a network that jumps soon drift apart

    def __init__(
        self,
        stations: Table,
        arrivals: Table | Sequence[Table] = (),
        *,
        classes: Table | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        given = {"arrivals": arrivals, "classes": classes, "parameters": parameters}
        self._build(Entry({"stations": stations, **{k: v for k, v in given.items() if v}}))

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> QueueNetwork:
        """Read a TOML file."""
        text = read_text(Path(path)).replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a page
        try:
            tables = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            twice = "twice" in str(error) or "overwrite" in str(error)
            remedy = "Give each name once." if twice else 'Names as values need "straight quotes".'
            raise InputError(f"{path} is not valid TOML: {error}. {remedy}") from None
        network = cls.__new__(cls)
        network._build(Entry(tables, origin=f"{path}, "))
        return network

    def _build(self, root: Entry) -> None:
        description = Description(root)
        self.parameters, self._layout = description.parameters, description.layout
        self._experiment = root.raw.get("experiment", {})
        self._measures = outputs_of(self._layout)
        self._outputs = list(self._measures)
        self._rates = frozenset(n for n, (m, _) in self._measures.items() if m == "throughput")
        self._smoothness = Smoothness(self._layout)
        self._knows_its_jumps = not self._smoothness.moves_a_tie
        self._valid_at = dict(self.parameters)

    def __repr__(self) -> str:
        return f"<QueueNetwork of {', '.join(self._layout.stations)}>"

    def __call__(self, env: Environment, /, **params: float) -> None:
        values = {**self.parameters, **params}
        if (plain := {name: each.real for name, each in values.items()}) != self._valid_at:
            self._layout.require_valid(plain)
            self._valid_at = plain
        Simulation(env, self._layout, values, Meters(env, self._layout, values, self._measures))

    def _refuse(self, study: Study) -> None:
        layout, params = self._layout, study.model.params
        layout.require_valid(params)
        timings = [source.timing for source in layout.sources]
        endless = any(kind.home for kind in layout.kinds.values()) or any(
            isinstance(timing, Law) or timing.mean(params) for timing in timings
        )
        repeats = any(isinstance(p, Schedule) and p.period != math.inf for p in layout.parts())
        if study.plan.steady and not endless:
            raise InputError("The arrivals end, so there is no steady state. Use replicate().")
        if study.plan.steady:
            refuse_overload(layout, params)
        elif (endless or repeats) and study.plan.until in (None, math.inf):
            raise InputError(
                "This network never ends by itself. Give each replication a length with until=, "
                "or use steady_state()."
            )

    def _finding(self, study: Study, lane: int, output: str, parameter: str) -> Finding | None:
        found = self._smoothness.against_ipa(*self._measures[output], parameter, study.plan.steady)
        if lane == PATHWISE or found is None:
            return found
        against = self._smoothness.against_lr(parameter, study.model.params)
        return against and Finding(against.fault, against.reason, found.mean_is_safe)

    def _obstacle(self, study: Study) -> str | None:
        layout, parts = self._layout, list(self._layout.parts())
        stations = layout.stations.values()
        visits = [visit for station in stations for visit in station.visits.values()]
        features = {
            "several classes": len(layout.kinds) > 1,
            "a schedule": any(isinstance(part, Schedule) for part in parts),
            "blocking": any(each.blocks and each.capacity < math.inf for each in stations),
            "balking or reneging": any(visit.patience or visit.balking for visit in visits),
            "a choice of queue": any(isinstance(p, Route) and p.shortest_queue for p in parts),
            "events that can fall at the same time": self._smoothness.may_tie,
            "no time limit": not study.plan.steady and study.plan.until in (None, math.inf),
        }
        for feature in (name for name, is_used in features.items() if is_used):
            return f"the network has {feature}"
        if study.method not in ("auto", "ipa", "lr", "fd"):
            return f"it has no method={study.method!r}"
        return None

    def _compiled(self, study: Study) -> RecordingEngine:
        from desgrad._queues.engine import QueueEngine

        return QueueEngine(self._layout, study.model.names, self._measures)
