"""A project of activities with random durations: its interface, and its SimPy definition."""

from __future__ import annotations

import graphlib
import os
from collections.abc import Generator, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from desgrad._activities import benchmark_files
from desgrad._activities.description import JUMP, TIED, Activity
from desgrad._activities.durations import Durations
from desgrad._activities.headings import HEADINGS, POINTS
from desgrad._activities.plan import activities_from
from desgrad._activities.schedule import critical_in, schedule_of
from desgrad._analysis.store import Store
from desgrad._engines.arrays import ArrayEngine
from desgrad._engines.findings import Fault, Finding
from desgrad._engines.structure import DescribedModel, Structure, refuse_endless
from desgrad._engines.workers import Workers
from desgrad._errors import InputError, positive_number, unknown_name
from desgrad._files.rows import Columns, Sheet
from desgrad._random.forms import forms_named
from desgrad._simulation.environment import Environment
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan
from desgrad._tags.rows import PATHWISE

_ENOUGH_FOR_TIES = 2000  # replications; a tie that so many miss has next to no effect

Differentiate = Literal["means", "estimates"]
Rows = Iterable[Any] | pd.DataFrame


class ActivityNetwork(DescribedModel):
    """A project in which each activity starts as soon as its links to its predecessors allow.

    The outputs are "completion", and "criticality[A]", which is 1 if A is on a longest path.

    Args:
        activities: (name, predecessors, duration) or (name, predecessors, optimistic, likely,
            pessimistic) for each; or dictionaries or a DataFrame with a file's columns. A
            duration is a mean, or a text such as "exponential(3)". A predecessor is a name, or a
            link such as "dig SS+2".
        distribution: for rows that name none. The default is "pert" for three-point estimates,
            "lognormal" for a mean with a spread, and "fixed" for a mean alone.
        cv: the standard deviation as a share of the mean, for rows that give only a mean.
        differentiate: with "means", each activity's name is a parameter, its mean duration, and
            its distribution stretches in proportion. With "estimates", every number of a row is
            one, as in "A.pessimistic".

    Attributes:
        parameters: their values by name.
    """

    def __init__(
        self,
        activities: Rows,
        *,
        distribution: str | None = None,
        cv: float | None = None,
        differentiate: Differentiate = "means",
    ) -> None:
        leading = "activity", "predecessors"
        sheet = Sheet.given(_labelled(activities, leading), HEADINGS, (*leading, *POINTS))
        self._build(sheet, distribution, cv, differentiate)

    @classmethod
    def from_arcs(cls, arcs: Rows, **options: Any) -> ActivityNetwork:
        """Make a project whose activities are the arcs between events.

        Each of `arcs` is (from, to, duration) or (from, to, optimistic, likely, pessimistic), or
        a dictionary or a row of a DataFrame with those columns. An arc is named as in "1->2",
        unless it has an "activity". The `options` are the constructor's.
        """
        return cls(_labelled(arcs, ("from", "to")), **options)

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        distribution: str | None = None,
        cv: float | None = None,
        differentiate: Differentiate = "means",
        sheet: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        columns: Columns | None = None,
    ) -> ActivityNetwork:
        """Read a CSV or .xlsx plan, or a PSPLIB or Patterson file less its resources.

        Whatever is left out or guessed is logged, or is a `DesgradWarning` if it could change the
        result. `distribution`, `cv` and `differentiate` are as for the constructor.

        Args:
            path: the file. PSPLIB files end in .sm or .mm, and Patterson files in .rcp.
            sheet: the name of a workbook's sheet, if several hold a table.
            encoding: that of a text file, such as "cp1252". By default it is worked out.
            decimal: the decimal mark, "." or ",". By default it is found from the cells.
            columns: the heading, or the number from 1, of each role that is not found by itself,
                as in {"duration": "Base estimate"}. None says that no column has the role.
        """
        if Path(path).suffix.lower() not in benchmark_files.FORMATS:
            rows = Sheet.read(
                path, HEADINGS, columns, sheet=sheet, encoding=encoding, decimal=decimal
            )
        elif columns:
            raise InputError(f"{path} has a fixed layout, so its columns cannot be named.")
        else:
            rows = benchmark_files.read_sheet(Path(path))
        network = cls.__new__(cls)
        network._build(rows, distribution, cv, differentiate)
        return network

    def _build(
        self, rows: Sheet, distribution: str | None, cv: float | None, differentiate: str
    ) -> None:
        if differentiate not in ("means", "estimates"):
            raise unknown_name("choice for differentiate", differentiate, ("means", "estimates"))
        forms_named(distribution or "fixed")
        spread = None if cv is None else positive_number("cv", cv)
        self._listed = activities = activities_from(rows, distribution, spread)
        by_name = {each.name: each for each in activities}
        order = graphlib.TopologicalSorter({each.name: each.predecessors for each in activities})
        self._ordered = [by_name[name] for name in order.static_order()]
        self._durations = Durations(differentiate == "means")
        self.parameters = self._durations.parameters(activities)
        self._owner = {
            name: each for each in activities for name in self._durations.parameters([each])
        }
        self._outputs = ["completion", *(f"criticality[{each.name}]" for each in self._ordered)]
        self._ties: tuple[object, set[str]] = None, set()

    def __repr__(self) -> str:
        return f"<ActivityNetwork of {len(self._ordered)} activities>"

    def __call__(self, env: Environment, /, **params: float) -> Generator[Any, Any, None]:
        values = {**self.parameters, **params}
        durations = {
            each.name: each.form.draw(env.stream(each.name), *self._durations.numbers(each, values))
            for each in self._ordered
        }
        # A lead, or a link to a finish, sets a start by what comes later. So no process could
        # wait for it, and the whole schedule is worked out first.
        ends = schedule_of(self._ordered, durations)
        yield env.timeout(max(ends.values()))
        env.observe("completion", env.now)
        critical = critical_in(self._ordered, durations, ends)
        for activity, output in zip(self._ordered, self._outputs[1:], strict=True):
            env.observe(output, float(activity.name in critical))

    def _structure(self) -> Structure:
        engine = ArrayEngine(("auto", "ipa", "fd"), self._run_on_arrays)
        known = self._outputs, engine, self._refuse, self._finding, {"replications": 10_000}
        return Structure(*known, usual_replications=500, call=self._call)

    def _call(self) -> tuple[str, dict[str, Any]] | None:
        rows = []
        for each in vars(self).get("_listed", ()):  # a pickle from the first release has none
            numbers = zip(each.form.keys, map(float, each.numbers), strict=True)
            law = f"{each.form.name}({', '.join(f'{key}={x!r}' for key, x in numbers)})"
            rows.append((each.name, tuple(link.written() for link in each.links), law))
        by = "means" if self._durations.by_means else "estimates"
        return ("ActivityNetwork", {"activities": rows, "differentiate": by}) if rows else None

    def _refuse(self, model: Model, plan: Plan, method: str) -> None:
        refuse_endless(plan, "An activity network", "its last activity")
        params = model.params
        moved = [self._owner[name] for name in params if params[name] != self.parameters[name]]
        self._durations.require_valid(moved, params)

    def _finding(
        self, model: Model, plan: Plan, lane: int, output: str, parameter: str
    ) -> Finding | None:
        is_fixed = self._owner[parameter].form.family is None
        if is_fixed and parameter in self._kinks(model, plan):
            return Finding(Fault.NOT_DIFFERENTIABLE, TIED)
        if output != "completion" and (lane == PATHWISE or is_fixed):
            return Finding(Fault.JUMPS, JUMP)
        return None

    def _run_on_arrays(self, model: Model, plan: Plan, method: str, workers: Workers) -> Store:
        return self._summed(model, plan, method, workers).store()

    def _summed(self, model: Model, plan: Plan, method: str, workers: Workers) -> Any:
        from desgrad._activities.engine import ActivityRun

        simulator_at = partial(self._simulator_at, model, plan.seed)
        return ActivityRun(model, plan, method, workers, self._outputs, simulator_at, self._ordered)

    def _simulator_at(self, model: Model, seed: int, values: np.ndarray) -> Any:
        from desgrad._activities.simulator import Simulator

        params, moved = model.at(values).params, np.flatnonzero(values != model.values)
        self._durations.require_valid([self._owner[model.names[j]] for j in moved], params)
        return Simulator(self._ordered, self._durations, params, seed)

    def _kinks(self, model: Model, plan: Plan) -> set[str]:
        if self._ties[0] != (key := (model.params, plan)):
            short = replace(plan, replications=plan.replications[:_ENOUGH_FOR_TIES])
            self._ties = key, set(self._summed(model, short, "auto", Workers()).kinks)
        return self._ties[1]


def activities_of(network: ActivityNetwork) -> list[Activity]:
    """In an order in which the work can be done."""
    return network._ordered


def _labelled(rows: Rows, leading: tuple[str, str]) -> Rows:
    """Tuples become dictionaries. One number after the leading cells is a duration."""

    def labelled(row: Any) -> Any:
        if not isinstance(row, tuple | list) or len(row) > len(leading) + len(POINTS):
            return row
        return dict(
            zip((*leading, *(["duration"] if len(row) == 3 else POINTS)), row, strict=False)
        )

    return rows if isinstance(rows, pd.DataFrame | str | os.PathLike) else map(labelled, rows)
