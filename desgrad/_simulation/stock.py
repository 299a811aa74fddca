"""Whether SimPy is as it was installed. Only then may compiled code stand in for it."""

import inspect
import os
from collections.abc import Iterable
from itertools import repeat
from typing import Any

import simpy
from simpy.core import Environment
from simpy.events import Initialize
from simpy.resources.resource import PriorityRequest, Release, Request
from simpy.resources.store import StoreGet, StorePut

from desgrad._core.twins import compiled_twin

_OF_ENVIRONMENT = ("process", "run", "schedule", "step", "timeout")
_MONITORED = ("schedule", "step", "now", "active_process")
_WRITTEN_OUT = [
    *((Environment, name) for name in _OF_ENVIRONMENT),
    *((kind, "__init__") for kind in (simpy.Event, simpy.Timeout, simpy.Process, Initialize)),
    *((kind, "__init__") for kind in (Request, PriorityRequest, Release, StorePut, StoreGet)),
    *((Request, name) for name in ("succeed", "__enter__", "__exit__")),
    (simpy.Process, "_resume"),
]
# The compiled core compares these with each resource's own.
_OF_RESOURCES = [
    *((kind, name) for kind in (simpy.Resource, simpy.Store) for name in ("_do_put", "_do_get")),
    *((simpy.Resource, name) for name in ("_trigger_put", "_trigger_get", "capacity")),
]


def _is_simpys(member: Any) -> bool:
    if isinstance(member, type):
        return member.__module__ == simpy.Process.__module__
    code = getattr(getattr(member, "fget", member), "__code__", None)
    return code is not None and code.co_filename.startswith(os.path.dirname(simpy.__file__))


@compiled_twin
def members(names: Iterable[tuple[type, str]]) -> list[Any]:
    return [inspect.getattr_static(kind, name) for kind, name in names]


class Stock:
    """The methods of SimPy, and of our subclass of its environment, as they were at the start."""

    def __init__(self, ours: type) -> None:
        self._ours = ours
        self._was_stock = all(_is_simpys(getattr(*each)) for each in _WRITTEN_OUT + _OF_RESOURCES)
        self._simpys, self._own = members(_WRITTEN_OUT), members(zip(repeat(ours), _MONITORED))

    def is_inherited(self, kind: type) -> bool:
        """Whether `super()` leads from our methods straight to SimPy's own."""
        mixins = () if kind is self._ours else kind.__mro__[kind.__mro__.index(self._ours) + 1 :]
        for mixin in mixins:
            if mixin is not Environment and not vars(mixin).keys().isdisjoint(_OF_ENVIRONMENT):
                return False
        return self._was_stock and members(_WRITTEN_OUT) == self._simpys

    def is_monitored(self, env: Environment) -> bool:
        """A monitor must see every call, and is shown events of SimPy's own classes."""
        on_its_class = members(zip(repeat(type(env)), _MONITORED)) != self._own
        return on_its_class or not vars(env).keys().isdisjoint(_MONITORED)
