"""One experiment's settings, as engines and estimators receive them."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from desgrad._analysis.statistic import FOR_DISTRIBUTION, FOR_MEAN
from desgrad._engines.engine import Engine, SimPy
from desgrad._engines.monitor import Monitor, NextTarget, progress
from desgrad._engines.structure import Structure, structure_of
from desgrad._engines.workers import Workers
from desgrad._errors import DesgradError, InputError, unknown_name
from desgrad._process_state import quietly
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan, Recording
from desgrad._simulation.sites import describe, site_of_error

_ENGINES = ("auto", "simpy", "compiled")
_LONGEST_CAUSE = 160  # characters
_SHARES_A_WORKER = 8  # so that all finish at about the same time
_MOST_IN_A_SHARE = 5000  # replications, so that progress shows and Ctrl-C loses little


@dataclass
class Study:
    model: Model
    plan: Plan
    method: str = "auto"
    check: bool = True
    warmup: int | None = None
    workers: Workers = field(default_factory=Workers)
    engine: Engine = field(default_factory=SimPy)
    purposes: Sequence[str] = (FOR_MEAN, FOR_DISTRIBUTION)  # those that evidence is wanted for
    fallback: str = ""  # why "auto" has become "fd"

    @property
    def structure(self) -> Structure:
        return structure_of(self.model.function)

    @property
    def fewest_entries(self) -> int:
        """That an output needs in order to be analysed."""
        return 2 + (self.warmup or 0) if self.plan.steady else 1

    def on_engine(self, name: str = "auto") -> Study:
        """This study on the engine that serves it, unless the model refuses it altogether."""
        if name not in _ENGINES:
            raise unknown_name("engine", name, _ENGINES)
        self.structure.refuse(self.model, self.plan, self.method)
        own = self.structure.engine
        obstacle = own.obstacle(self.plan, self.method) if own else "only networks have one"
        if own and not obstacle and name != "simpy":
            return replace(self, engine=own)
        if name == "compiled":
            raise InputError(
                f"The compiled engine cannot run this, because {obstacle}. Use engine='auto'."
            )
        engine = own.on_simpy(self.model, self.plan, self.method) if own else SimPy()
        return replace(self, engine=engine)

    def nominal(self, lanes: Sequence[int], next_target: NextTarget | None = None) -> Recording:
        """The run at the given parameters. Afterwards the plan is that of what was done."""
        run = partial(
            self.record,
            label="simulating",
            keeps_partial=self.workers.keeps_partial,
            next_target=next_target,
        )
        try:
            recording = run(lanes)
        except Exception as error:
            if self.method != "auto" or not lanes or isinstance(error, DesgradError):
                raise
            recording = self._untagged(run, error)
        if recording.interrupted:
            self.workers.interruption = self.workers.interruption or KeyboardInterrupt()
        if recording.interrupted or next_target:
            count = recording.observations if self.plan.steady else None
            self.plan = replace(recording.plan, observations=count)
        return recording

    def _untagged(self, run: Callable[[Sequence[int]], Recording], error: Exception) -> Recording:
        """If the model fails only on tagged numbers, finite differences can still serve."""
        self.method = "fd"
        try:
            with quietly():
                recording = run(())
        except Exception:
            self.method = "auto"
            raise error from error.__cause__
        site = site_of_error(error)
        cause = textwrap.shorten(f"{type(error).__name__}: {error}", _LONGEST_CAUSE)
        self.fallback = "the model fails on tagged numbers" + f" at {describe(site)}" * bool(site)
        self.fallback += f", with {cause}"
        return recording

    def record(
        self,
        lanes: Sequence[int],
        label: str | None = None,
        keeps_partial: bool = False,
        next_target: NextTarget | None = None,
    ) -> Recording:
        """A run that has a label for its progress bar is long, and is shared among the workers."""
        plan, wanted = self.plan, self.plan.replications
        if label and not plan.steady and not self.workers.is_serial:
            size = math.ceil(len(wanted) / (_SHARES_A_WORKER * self.workers.count))
            shares = plan.shares(min(size, _MOST_IN_A_SHARE))
            work = partial(_share, self.engine, self.model, lanes)
            parts = self.workers.map(work, shares, label, keeps_partial)
            return replace(Recording.join(plan, parts), interrupted=len(parts) < len(shares))
        total = (plan.observations or plan.until) if plan.steady else len(wanted)
        total = None if next_target else total
        forecast = None if plan.has_two_limits else total
        with progress(label, total) as show:
            monitor = Monitor(forecast, show, next_target, keeps_partial)
            return self.engine.record(self.model, plan, lanes, monitor)


def _share(engine: Engine, model: Model, lanes: Sequence[int], plan: Plan) -> Recording:
    return engine.record(model, plan, lanes, Monitor(len(plan.replications)))
