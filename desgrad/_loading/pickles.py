"""Pickled results: the classes that they may hold, and the migration of the first release's."""

import functools
import pickle
import sys
from collections.abc import Iterable
from types import ModuleType, SimpleNamespace
from typing import Any, BinaryIO

from desgrad._analysis.output import evidence_at_hand
from desgrad._analysis.run import Run
from desgrad._analysis.store import Found, Refusal, Store
from desgrad._errors import InputError
from desgrad._estimators.recorded import NO_DISTRIBUTION
from desgrad._studies.rerun import Rerun
from desgrad._studies.result import PARTIAL

_KNOWN = {
    "desgrad._activities.description": "Activity",
    "desgrad._activities.durations": "Durations",
    "desgrad._activities.links": "Link",
    "desgrad._activities.network": "ActivityNetwork",
    "desgrad._analysis.assess": "Assessment Basis",
    "desgrad._analysis.estimate": "Axis Curve Estimate",
    "desgrad._analysis.evidence": "Difference",  # where it was defined in earlier releases
    "desgrad._analysis.output": "Output",
    "desgrad._analysis.outputs": "Outputs",
    "desgrad._analysis.periods": "PeriodEvidence",
    "desgrad._analysis.run": "Run",
    "desgrad._analysis.sensitivity": "InputUncertainty WhatIf",
    "desgrad._analysis.store": "Store",
    "desgrad._experiments.check": "Check",
    "desgrad._experiments.compare": "Comparison",
    "desgrad._experiments.scenarios": "Ranking Scenarios",
    "desgrad._experiments.sweep": "Sweep",
    "desgrad._funds.network": "FundsNetwork",
    "desgrad._optimising.optimum": "Optimum",
    "desgrad._queues.network": "QueueNetwork",
    "desgrad._queues.outputs": "Scope",
    "desgrad._queues.parts": (
        "Balking BatchSize Kind Law Layout Route Schedule Source Station Visit"
    ),
    "desgrad._queues.smoothness": "Smoothness",
    "desgrad._random.forms": "form_for",
    "desgrad._studies.rerun": "Rerun",
    "desgrad._tags.number": "_unpickle",
    "desgrad._vectors": "Parameters",
    "builtins": "bytearray frozenset list range set slice",
    "collections": "Counter defaultdict",
    "functools": "partial",
    "numpy": "dtype ndarray",
    "numpy._core.multiarray": "_reconstruct scalar",
    "numpy._core.numeric": "_frombuffer",
    "scipy.sparse._csc": "csc_array",
    "pandas": "DataFrame Index MultiIndex NA RangeIndex Series StringDtype",
    "pandas._libs.arrays": "__pyx_unpickle_NDArrayBacked",
    "pandas._libs.internals": "_unpickle_block",
    "pandas.arrays": "ArrowStringArray StringArray",
    "pandas.core.frame": "DataFrame",
    "pandas.core.indexes.base": "Index _new_Index",
    "pandas.core.indexes.multi": "MultiIndex",
    "pandas.core.indexes.range": "RangeIndex",
    "pandas.core.internals.managers": "BlockManager SingleBlockManager",
    "pandas.core.series": "Series",
    "pyarrow.lib": "_restore_array py_buffer type_for_alias",
}


class KnownClassesOnly(pickle.Unpickler):
    def __init__(self, file: BinaryIO, also: Iterable[type]) -> None:
        super().__init__(file)
        self._also = {(each.__module__, each.__name__): each for each in also}

    def find_class(self, module: str, name: str) -> Any:
        if found := self._also.get((module, name)) or MIGRATED.get(module, {}).get(name):
            return found
        if name not in _KNOWN.get(module, "").split():
            raise InputError(
                f"it is a pickle that calls for {module}.{name}, which is no part of a result. If "
                "you trust it, open it with pickle.load, under the release that wrote it"
            )
        return super().find_class(module, name)


class _Fields(SimpleNamespace):
    """Takes the state of a class that has changed, for the migration to read."""


class _Replays(_Fields):
    """Repeated a queue's run for each output."""

    def _evidence(self, output: str, purpose: str) -> Found:
        return self.rerun(output, purpose)

    output = _evidence  # a pickle names both, and this one is never called

    @functools.cached_property
    def rerun(self) -> Rerun:
        study = self._study
        params = dict(zip(study.model.names, study.model.values.tolist(), strict=True))
        settings = study.model.function, params, study.plan, study.method, study.warmup
        return Rerun(*settings, warnings=(PARTIAL,) * study.interrupted)


class _Run(Run):
    def __setstate__(self, old: dict[str, Any]) -> None:
        names = at_hand = old["_outputs"]
        source = None
        if isinstance(names, _Fields):
            names, at_hand, source = names._names, names._kept, names._make.__self__.rerun
        known = {name: evidence_at_hand(output) for name, output in at_hand.items()}
        for name, output in at_hand.items():
            if _no_spread in vars(output)["_evidence"].values():
                known[name]["distribution"] = _no_spread()
        store = Store(names, source, known, old["_too_few"])
        self.__class__ = Run  # type: ignore[assignment]
        about = old["params"], old["seed"], old["status"], old["engine"]
        Run.__init__(self, store, *about, len(old["_shown"]) < len(names))


def _no_spread() -> Refusal:
    return Refusal(NO_DISTRIBUTION)


def _method_of(owner: object, name: str) -> Any:
    if type(owner) is not _Replays or name not in ("output", "_evidence"):
        raise InputError(f"it is a pickle that calls for a method, {name}, which no result holds")
    return getattr(owner, name)


MIGRATED: dict[str, dict[str, Any]] = {
    "builtins": {"getattr": _method_of},
    "desgrad._experiments.analysis": {"_no_spread": _no_spread},
    "desgrad._experiments.replays": {"Replays": _Replays},
    "desgrad._experiments.run": {"Run": _Run, "LazyOutputs": _Fields},
    "desgrad._experiments.study": {"Study": _Fields},
    "desgrad._queues.engine": {"QueueEngine": _Fields},
    "desgrad._simulation.model": {"Model": _Fields},
}

# So that pickle.load finds the modules that have gone. It comes here by way of _experiments.run.
for _name in ("analysis", "replays", "study"):
    _module = f"desgrad._experiments.{_name}"
    vars(sys.modules.setdefault(_module, ModuleType(_module))).update(MIGRATED[_module])
