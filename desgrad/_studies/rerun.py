"""A network's run as a recipe, from which any output that is not at hand can be worked out."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.statistic import BY_TIME, FOR_VALUES, PURPOSES
from desgrad._analysis.store import Found, Store, warned_first
from desgrad._engines.structure import bound, structure_of
from desgrad._engines.study import Study
from desgrad._errors import InputError
from desgrad._simulation.recording import Plan
from desgrad._studies.conduct import conduct
from desgrad._studies.pieces import in_runs

# A file holds every output if that takes no more than this. It then needs no engine to open.
_MOST_NUMBERS, _MOST_SECONDS = 8_000_000, 10
_PASSING: dict[str, Any] = {"live": None, "timed": None, "expected": ()}  # these are never stored
_OTHER_PATHS = (
    "This was worked out again from the network and the seed, which here give other paths than "
    "when the run was made. It holds by itself, but do not combine it with the stored outputs."
)


@dataclass
class Rerun:
    network: Any
    params: dict[str, float]
    plan: Plan
    method: str
    warmup: int | None
    runs: int | None = None
    tasks_done: int | None = None  # fewer than all, if the run was cut short
    warnings: tuple[str, ...] = ()
    checksum: float | None = None
    live: Store | None = field(default=None, repr=False)  # saves starting again
    timed: Store | None = field(default=None, repr=False)
    expected: Sequence[str] = field(default=(), repr=False)

    def expect(self, outputs: Sequence[str]) -> None:
        self.expected = outputs
        if self.live is not None:
            self.live.expect(outputs)

    def __call__(self, output: str, purpose: str) -> Found:
        if purpose.endswith(BY_TIME):
            return self._with_times(output, purpose.removesuffix(BY_TIME))
        if self.live is None:
            self.live = self._started_again()
            self.live.expect(self.expected)
        return warned_first(self.live.found(output, purpose), self.warnings)

    def _study(self, network: Any, engine: str) -> Study:
        model = bound(network, self.params)
        return Study(model, self.plan, self.method, warmup=self.warmup).on_engine(engine)

    def _started_again(self) -> Store:
        stores = []
        for network in filter(None, [self.network, structure_of(self.network).earlier()]):
            study = self._study(network, "auto")
            study.workers.tasks_done = self.tasks_done
            stores.append(conduct(study) if self.runs is None else in_runs(study, self.runs))
            if self.checksum is None or math.isclose(checksum(stores[-1]), self.checksum):
                return stores[-1]
        self.warnings += (_OTHER_PATHS,)
        return stores[0]

    def _with_times(self, output: str, purpose: str) -> Found:
        """Lindley's recursion keeps no times of arrival. SimPy does, and has the same paths."""
        if self.runs is not None or structure_of(self.network).counted is None:
            return None
        if self.timed is None:
            self.timed = conduct(self._study(self.network, "simpy"))
        found = self.timed.found(output, purpose)
        return warned_first(
            found if isinstance(found, Evidence) else self.timed.keep(output), self.warnings
        )

    def recipe(self, store: Store) -> dict[str, Any] | None:
        """What a file needs in order to repeat the run, or None if it is to hold every output."""
        call = structure_of(self.network).call()
        if call is None or (self.method != "fd" and self._completes(store)):
            return None
        settings = {k: x for k, x in vars(self).items() if k != "network" and k not in _PASSING}
        return {"network": call[0], "arguments": call[1], **settings}

    def _completes(self, store: Store) -> bool:
        """Work out the outputs, but give up as soon as it is plain that all would be too much."""
        first, started = store.keep(next(iter(store.names))), time.monotonic()
        entries = first.size if self.plan.steady else len(first.sample)
        if len(store.names) * (first.size + entries * len(self.params)) > _MOST_NUMBERS:
            return False
        for done, name in enumerate(store.names, start=1):
            store.known[name] = {purpose: store.found(name, purpose) for purpose in PURPOSES}
            if done > 1 and (time.monotonic() - started) / done > _MOST_SECONDS / len(store.names):
                return False
        return True

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | _PASSING


def checksum(store: Store) -> float:
    """Of the last values of the first output that has enough. The evidence for them is kept."""
    try:
        return _last_values(store, next(iter(store.names)))
    except InputError:  # the attempt has shown which outputs have too few
        usable = [name for name in store.names if name not in store.too_few]
        if next(iter(store.names)) not in store.too_few or not usable:
            raise
        return _last_values(store, usable[0])


def _last_values(store: Store, name: str) -> float:
    return float(store.keep(name, FOR_VALUES).observations[-1000:].sum())
