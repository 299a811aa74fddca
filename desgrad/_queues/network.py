"""A queueing network as users see it, and the choice of what runs it."""

from __future__ import annotations

import copy
import math
import os
import sys
import tomllib
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from desgrad._engines.findings import Finding
from desgrad._engines.structure import DescribedModel, Structure
from desgrad._errors import InputError, unknown_name
from desgrad._files.text import read_text
from desgrad._queues.definition import Simulation
from desgrad._queues.description import Description
from desgrad._queues.engine import QueueEngine
from desgrad._queues.entries import Entry
from desgrad._queues.load import customers_until, refuse_overload
from desgrad._queues.meters import Meters
from desgrad._queues.outputs import outputs_of
from desgrad._queues.parts import Law, Schedule, value
from desgrad._queues.smoothness import Smoothness
from desgrad._simulation.environment import Environment
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan
from desgrad._simulation.runner import MOST_EVENTS
from desgrad._tags.rows import PATHWISE

Table = Mapping[str, Any]
_DEEPEST = 20  # a network needs seven levels at most
_TOO_DEEP = "lists or tables are nested far too deeply. Look for brackets or dots that repeat."


class QueueNetwork(DescribedModel):
    """Named stations that customers move between. docs/queues.md lists every key.

    The outputs are "sojourn", "wait", "loss", "number", "utilisation" and "throughput", overall
    and as in "wait[desk]", "wait[urgent]" and "wait[desk,urgent]".

    The arguments are the tables of a TOML file, as dictionaries.

    Args:
        stations: by name, each station's keys, such as "service", "servers" and "next".
        arrivals: one source of customers or a list of them, each with a "rate" or an
            "interarrival" time, and with "to" if there are several stations.
        classes: by name, each class of customers, with any "priority", "population" and "start".
        parameters: the numbers to differentiate in, by name. The other tables write that name in
            place of the number.
        settings: whole numbers, such as a count of servers, that are named in the same way but
            have no gradient.

    Attributes:
        parameters: their values by name.
        settings: the named whole numbers. `params` can change these too.
    """

    def __init__(
        self,
        stations: Table,
        arrivals: Table | Sequence[Table] = (),
        *,
        classes: Table | None = None,
        parameters: Mapping[str, float] | None = None,
        settings: Mapping[str, int] | None = None,
    ) -> None:
        given = {
            "arrivals": arrivals,
            "classes": classes,
            "parameters": parameters,
            "settings": settings,
        }
        self._build(Entry({"stations": stations, **{k: v for k, v in given.items() if v}}))

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> QueueNetwork:
        """Read the TOML file at `path`, whose tables are the constructor's arguments."""
        text = read_text(Path(path)).replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a page
        try:
            tables = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            twice = "twice" in str(error) or "overwrite" in str(error)
            remedy = "Give each name once." if twice else 'Names as values need "straight quotes".'
            raise InputError(f"{path} is not valid TOML: {error}. {remedy}") from None
        except RecursionError:
            raise InputError(f"{path}: {_TOO_DEEP}") from None
        except ValueError:  # Python's own limit on the digits of a whole number
            raise InputError(f"{path} has a number of thousands of digits. Shorten it.") from None
        network = cls.__new__(cls)
        network._build(Entry(tables, origin=f"{path}, "))
        return network

    def _build(self, root: Entry) -> None:
        _refuse_unprintable(root)
        description = Description(root)
        self.parameters, self._layout = description.parameters, description.layout
        self.settings = description.settings
        self._experiment = root.raw.get("experiment", {})
        self._measures = outputs_of(self._layout)
        self._rates = frozenset(n for n, (m, _) in self._measures.items() if m == "throughput")
        self._smoothness = Smoothness(self._layout)
        self._valid_at, self._tables = dict(self.parameters), root.plain()

    def _with_settings(self, settings: Mapping[str, Any]) -> QueueNetwork:
        for name in sorted(settings.keys() - self.settings.keys()):
            raise unknown_name("parameter or setting", name, [*self.parameters, *self.settings])
        network = copy.copy(self)
        tables = self._tables | {"settings": {**self.settings, **settings}}
        network._build(Entry(tables, origin=self._layout.origin))
        network.parameters, network._experiment = dict(self.parameters), self._experiment
        return network

    def _observing(self, outputs: Collection[str]) -> QueueNetwork:
        losses = (f"loss{''.join(name.partition('[')[1:])}" for name in outputs)
        wanted, network = {"sojourn", *outputs, *losses}, copy.copy(self)
        network._measures = {name: x for name, x in self._measures.items() if name in wanted}
        return network

    def __repr__(self) -> str:
        return f"<QueueNetwork of {', '.join(self._layout.stations)}>"

    def __call__(self, env: Environment, /, **params: float) -> None:
        values = {**self.parameters, **params}
        if (plain := {name: each.real for name, each in values.items()}) != self._valid_at:
            self._layout.require_valid(plain)
            self._valid_at = plain
        Simulation(env, self._layout, values, Meters(env, self._layout, values, self._measures))

    def _structure(self) -> Structure:
        return Structure(
            list(self._measures),
            QueueEngine(self._layout, self._measures),
            self._refuse,
            self._finding,
            self._experiment,
            counted="sojourn",
            rates=self._rates,
            may_tie=self._smoothness.moves_a_tie,
            call=self._call,
        )

    def _call(self) -> tuple[str, dict[str, Any]] | None:
        tables = vars(self).get("_tables")  # a pickle from the first release has none
        return tables and ("QueueNetwork", {k: x for k, x in tables.items() if k != "experiment"})

    def _refuse(self, model: Model, plan: Plan, method: str) -> None:
        layout, params = self._layout, model.params
        layout.require_valid(params)
        timings = [source.timing for source in layout.sources]
        endless = any(kind.home for kind in layout.kinds.values()) or any(
            isinstance(timing, Law) or timing.mean(params) for timing in timings
        )
        repeats = any(isinstance(p, Schedule) and p.period != math.inf for p in layout.parts())
        if plan.steady and not endless:
            raise InputError("The arrivals end, so there is no steady state. Use replicate().")
        if plan.horizon is not None and not plan.observations:
            _refuse_distant(customers_until(layout, params, plan.horizon), plan)
        if plan.steady:
            refuse_overload(layout, params)
        elif (endless or repeats) and plan.horizon is None:
            raise InputError(
                "This network never ends by itself. Give each replication a length with until=, "
                "or use steady_state()."
            )

    def _finding(
        self, model: Model, plan: Plan, lane: int, output: str, parameter: str
    ) -> Finding | None:
        found = self._smoothness.against_ipa(*self._measures[output], parameter, plan.steady)
        if lane == PATHWISE or found is None:
            return found
        against = self._smoothness.against_lr(parameter, model.params)
        return against and Finding(against.fault, against.reason, found.mean_is_safe)


def day_of(network: QueueNetwork, params: Mapping[str, float]) -> float | None:
    """The longest time after which one of its schedules repeats."""
    schedules = (part for part in network._layout.parts() if isinstance(part, Schedule))
    periods = [value(each.period, {**network.parameters, **params}) for each in schedules]
    return max(filter(math.isfinite, periods), default=None)


def _refuse_unprintable(entry: Entry, depth: int = 0) -> None:
    """Nesting too deep, or a number too long, even to be shown in an error."""
    if depth > _DEEPEST:
        raise entry.error(_TOO_DEEP)
    if isinstance(entry.raw, int) and entry.raw.bit_length() > sys.float_info.max_exp - 1:
        entry.number()
    if isinstance(entry.raw, Mapping):
        for each in entry.table().values():
            _refuse_unprintable(each, depth + 1)
    elif isinstance(entry.raw, list | tuple) and not all(type(x) is float for x in entry.raw):
        for each in entry:
            _refuse_unprintable(each, depth + 1)


def _refuse_distant(customers: float, plan: Plan) -> None:
    if customers > MOST_EVENTS:
        raise InputError(
            f"About {customers:.0e} customers would come by the time {plan.until:g}, and a run can "
            f"take at most {MOST_EVENTS:.0e}. Run for less."
        )
