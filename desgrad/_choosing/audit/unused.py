"""Proof that the model never used a parameter: the run goes through with no number in its place."""

from collections.abc import Collection
from typing import Any

import numpy as np

from desgrad._choosing.audit.paths import Part, Path
from desgrad._choosing.audit.replay import ReplayFailed, bounded_run
from desgrad._estimators.nominal import Nominal
from desgrad._simulation.observer import Observer
from desgrad._tags.rows import PATHWISE

_BINARY = "add", "sub", "mul", "truediv", "floordiv", "mod", "divmod", "pow"
_OTHERS = "lt", "le", "gt", "ge", "eq", "ne", "hash", "bool", "neg", "pos", "abs", "getattr"
_CONVERSIONS = "float", "int", "index", "round", "floor", "ceil", "trunc"


class _Used(BaseException):
    pass


class _Tripwire:
    """It may be stored and printed. Anything else ends the replay."""

    def __init__(self, parameter: int, value: float, tripped: set[int]) -> None:
        self.parameter, self.value, self.tripped = parameter, value, tripped

    def __format__(self, spec: str) -> str:
        return format(self.value, spec)

    def trip(self, *others: object) -> Any:
        self.tripped.add(self.parameter)
        raise _Used


for _name in (*_BINARY, *(f"r{each}" for each in _BINARY), *_OTHERS, *_CONVERSIONS):
    setattr(_Tripwire, f"__{_name}__", _Tripwire.trip)


class _WithTripwires(Observer):
    def __init__(self, suspects: Collection[int]) -> None:
        self.suspects, self.tripped = suspects, set[int]()

    def parameters(self, values: dict[str, float]) -> dict[str, Any]:
        return {
            name: _Tripwire(j, value, self.tripped) if j in self.suspects else value
            for j, (name, value) in enumerate(values.items())
        }


def unused(nominal: Nominal, suspects: Collection[int]) -> set[int]:
    left, model = set(suspects), nominal.model
    while left:
        observer = _WithTripwires(left)
        try:
            again = bounded_run(model.at(model.values), Part.whole(nominal.recording), [], observer)
        except (_Used, ReplayFailed):
            again = None
        if observer.tripped:
            left -= observer.tripped
        elif again is None:  # a test of its type, perhaps
            return set()
        else:
            nowhere = np.zeros(len(model.names))
            ours, theirs = (Path.of(x, PATHWISE, nowhere) for x in (nominal.recording, again))
            is_same = all(np.array_equal(ours[x].values, theirs[x].values) for x in ours)
            return left if is_same else set()
    return left
