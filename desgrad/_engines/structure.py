"""What a model that is described, rather than programmed, knows of itself."""

import functools
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

from desgrad._engines.engine import Engine
from desgrad._engines.findings import Finding
from desgrad._errors import InputError, finite_number, unknown_name
from desgrad._simulation.environment import Environment
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan
from desgrad._vectors import flattened

Finder = Callable[[Model, Plan, int, str, str], Finding | None]  # for a lane, output and parameter


@dataclass(frozen=True)
class Structure:
    """The defaults are those of an ordinary function, of which nothing is known."""

    outputs: Sequence[str] = ()  # empty unless it is a network or a GLR model
    engine: Engine | None = None
    refuse: Callable[[Model, Plan, str], None] = lambda model, plan, method: None  # if unsound
    finder: Finder | None = None  # stands in for replays
    experiment: Mapping[str, Any] = field(default_factory=dict)  # as in a model file
    usual_replications: int | None = None  # for `check` and `compare`, if they are not told
    own_methods: tuple[str, ...] = ()  # beyond IPA, LR and differences
    counted: str | None = None  # the output whose entries `observations` counts
    rates: frozenset[str] = frozenset()  # outputs that are running counts, to be read as rates
    may_tie: bool = False  # a parameter may part simultaneous events, which `finder` cannot know
    # The name of its class and the arguments, as plain data, that build it again.
    call: Callable[[], tuple[str, dict[str, Any]] | None] = lambda: None
    earlier: Callable[[], Any] = lambda: None  # itself with the random numbers of older releases


class DescribedModel(ABC):
    """A model that brings its own parameters, and may bring a compiled engine.

    Attributes:
        parameters: the values by name, which an experiment's `params` override.
    """

    parameters: dict[str, float]
    settings: Mapping[str, Any] = MappingProxyType({})

    @abstractmethod
    def __call__(self, env: Environment, /, **params: float) -> Any:
        """The SimPy definition."""

    @abstractmethod
    def _structure(self) -> Structure: ...

    def _pinned(self) -> "DescribedModel":
        """As it is now, for the whole of one experiment."""
        return self

    def _observing(self, outputs: Collection[str]) -> "DescribedModel":
        """One that may save time by recording only these."""
        return self

    def _setting(self, name: str) -> Any:
        return self.settings.get(name)

    def _with_settings(self, settings: Mapping[str, Any]) -> "DescribedModel":
        for name in settings:
            raise unknown_name("parameter", name, self.parameters)
        return self


def with_settings(model: Any, settings: Mapping[str, Any]) -> Any:
    """With other values of what is not differentiated."""
    if isinstance(model, DescribedModel) or not settings:
        return model._with_settings(settings) if settings else model
    arguments = inspect.signature(model).parameters
    if not any(each.kind is each.VAR_KEYWORD for each in arguments.values()):
        for name in (each for each in settings if each not in arguments):
            raise unknown_name("parameter or setting", name, arguments)
    changed: Any = functools.partial(model, **settings)
    changed.parameters = getattr(model, "parameters", None)
    return changed


def observing(model: Any, outputs: Collection[str]) -> Any:
    return model._observing(outputs) if outputs and isinstance(model, DescribedModel) else model


def split_settings(model: Any, params: Any) -> tuple[Any, Any]:
    """A network takes its settings from among the params."""
    if not (isinstance(model, DescribedModel) and isinstance(params, Mapping) and model.settings):
        return model, params
    settings = {name: x for name, x in params.items() if name in model.settings}
    return with_settings(model, settings), {k: x for k, x in params.items() if k not in settings}


def setting_of(model: Any, name: str) -> Any:
    """Its present value, or None if it has none."""
    if isinstance(model, DescribedModel):
        return model._setting(name)
    argument = inspect.signature(model).parameters.get(name)
    return None if argument is None or argument.default is argument.empty else argument.default


def varied(
    model: Any, params: Mapping[str, Any] | None, changes: Mapping[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """The model and its params after these changes. What is no parameter already is a setting."""
    own = getattr(model, "parameters", None)
    known = {**(own if isinstance(own, Mapping) else {}), **(params or {})}
    names = {*known, *flattened(known), *(name.partition("[")[0] for name in known)}
    settings = {name: x for name, x in changes.items() if name not in names}
    kept = {k: x for k, x in (params or {}).items() if k.partition("[")[0] not in changes}
    return with_settings(model, settings), kept | {k: x for k, x in changes.items() if k in names}


def structure_of(function: Callable[..., Any]) -> Structure:
    return function._structure() if isinstance(function, DescribedModel) else Structure()


def bound(function: Callable[..., Any], params: Mapping[str, float] | None) -> Model:
    function, params = split_settings(function, params)
    function = function._pinned() if isinstance(function, DescribedModel) else function
    structure = structure_of(function)
    if structure.outputs and hasattr(params, "items"):  # it takes each parameter by its own name
        params = {
            name: finite_number(f"Parameter {name!r}", x)
            for name, x in flattened(params or {}).items()
        }
    model = Model(function, params, structure.counted, structure.rates)
    known = getattr(function, "parameters", ()) if structure.outputs else model.params
    for name in (each for each in model.names if each not in known):
        raise unknown_name("parameter", name, [*known, *getattr(function, "settings", ())])
    return model


def refuse_above(limit: int, count: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} are more than the limit of {limit:,}. Use fewer.")


def refuse_endless(plan: Plan, model: str, end: str) -> None:
    """For a model that ends by itself, and observes only then."""
    if plan.steady:
        raise InputError(f"{model} has no steady state: it ends with {end}. Use replicate().")
    if plan.horizon is not None:
        raise InputError(f"{model} ends with {end}. Leave until out.")
    if plan.warmup_time:
        raise InputError(f"{model} has no warm-up. Leave warmup_time out.")
