"""`dg.adopt`, and one call of the model that it makes."""

from __future__ import annotations

import builtins
import contextlib
import copy
import dataclasses
import inspect
import operator
import uuid
import weakref
from collections.abc import Callable, Iterable, Mapping
from types import SimpleNamespace
from typing import Any

from desgrad._adopting.constants import held_in
from desgrad._adopting.following import FOLLOWED, Following
from desgrad._adopting.generators import Generators
from desgrad._adopting.layout import SUM, Cache, Constant, Imported, Layout, Made, Stale
from desgrad._adopting.patches import IN_USE, patched
from desgrad._adopting.reach import ENTRY, Place
from desgrad._engines.structure import DescribedModel, Structure
from desgrad._errors import InputError, unknown_name
from desgrad._process_state import holding, no_other_run
from desgrad._simulation.context import ACTIVE
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan
from desgrad._simulation.returned import is_labelled, is_number
from desgrad._simulation.runner import Runner
from desgrad._tags.recovery import start_log
from desgrad._vectors import flattened

_PINNED: weakref.WeakValueDictionary[str, Adopted] = weakref.WeakValueDictionary()
_unpacked: dict[str, Layout] = {}  # the latest alone, since unpacking redefines a script's classes


def adopt(once: Callable[[], Any], config: Any, names: Iterable[str] | str) -> Adopted:
    """Make a model of existing SimPy code, with no line of it changed.

    While it runs, and only then, the named constants hold our values, `simpy.Environment()` is
    ours, and `random`, NumPy and SciPy draw from streams. The model's own seeds are mixed with
    the replication.

    Args:
        once: takes no arguments, runs the model once, and returns its results.
        config: the class, module, instance or dict that holds the constants. In a script that
            keeps them at the top, it is `globals()`.
        names: the constants to differentiate in. Each is a number, or a list, array or dict of
            numbers. "triage.mean" names a constant within one of the configuration's members.

    >>> model = dg.adopt(lambda: Clinic().run(), g, ["gap", "consult_mean"])
    >>> dg.replicate(model, replications=100, seed=1)
    """
    if not callable(once):
        raise InputError(
            f"adopt() takes a function that runs the model once, but got a {type(once).__name__}. "
            "Pass it without calling it, or write lambda: Model().run()."
        )
    try:
        inspect.signature(once).bind()
    except TypeError as error:
        raise InputError(
            f"The function that runs the model must take no arguments, but it is {error}. Give "
            "them in a lambda, as in lambda: single_run(config, 0)."
        ) from None
    except ValueError:  # it has no signature to check
        pass
    if isinstance(names, Mapping) or not isinstance(names, Iterable):
        raise InputError(
            "names is a list, such as ['gap']. Give other values in an experiment's params."
        )
    return Adopted(
        once,
        config,
        {x: _value_of(config, x) for x in ([names] if isinstance(names, str) else names)},
    )


def _constant(config: Any, name: str) -> Any:
    return held_in(Place([config], ENTRY, 0), name).value


def _value_of(config: Any, name: Any) -> Any:
    if not isinstance(name, str):
        raise InputError(f"A constant is named by text, such as 'gap', but got {name!r}.")
    value = _constant(config, name)
    for each in flattened({name: value}).values():
        if not is_number(each) or isinstance(each, bool):
            raise InputError(
                f"The constant {name!r} must be a number or a list, array or dict of numbers, but "
                f"it has a {type(each).__name__}. For a number within an object, write "
                f"'{name}.ATTRIBUTE'; in place of a DataFrame, adopt a list."
            )
    return copy.deepcopy(value)


class Adopted(DescribedModel):
    """The result of `dg.adopt`. It is not built directly.

    Attributes:
        parameters: the constants' values when they were adopted, which `params` override.
    """

    def __init__(self, once: Any, config: Any, parameters: dict[str, Any]) -> None:
        self.parameters, self.__wrapped__, self._config = parameters, once, config
        self.__signature__ = inspect.signature(self.__call__)
        self._settings: dict[str, Any] = {}
        self._layout: Layout | None = None  # it is found anew for each experiment
        self._token = ""
        self._packed: bytes | None = None

    def __call__(self, /, **params: Any) -> Any:  # type: ignore[override]
        for name in params.keys() - self.parameters.keys():
            raise unknown_name("parameter", name, self.parameters)
        values, runner = {**self.parameters, **params, **self._settings}, ACTIVE.get()
        if not isinstance(runner, Runner):
            with no_other_run():
                return _called(self._present_layout(), values, None)
        if self not in runner.guests:
            runner.guests[self] = _Setup(self._present_layout(), runner)
        setup = runner.guests[self]
        return _as_table(_called(setup.layout, values, setup))

    def _present_layout(self) -> Layout:
        if self._layout is not None:
            return self._layout
        if self._packed is None:
            return Layout.of(self.__wrapped__, self._config, [*self.parameters, *self._settings])
        if self._token not in _unpacked:
            import cloudpickle

            _unpacked.clear()
            _unpacked[self._token] = cloudpickle.loads(self._packed)
        return _unpacked[self._token]

    def _pinned(self) -> Adopted:
        if self._token:
            return self
        with no_other_run():
            own = self._copy(_layout=self._present_layout(), _token=uuid.uuid4().hex)
        _PINNED[own._token] = own
        return own

    def _copy(self, **changes: Any) -> Adopted:
        own = Adopted.__new__(Adopted)
        vars(own).update(vars(self), **changes)
        return own

    def _with_settings(self, settings: Mapping[str, Any]) -> Adopted:
        for name in settings:
            _constant(self._config, name)  # for its error, if there is no such constant
        return self._copy(
            parameters={name: x for name, x in self.parameters.items() if name not in settings},
            _settings={**self._settings, **settings},
            _layout=None,
            _token="",
            _packed=None,
        )

    def _setting(self, name: str) -> Any:
        return self._settings.get(name, _constant(self._config, name))

    def _structure(self) -> Structure:
        return Structure(refuse=self._refuse)

    def _refuse(self, model: Model, plan: Plan, method: str) -> None:
        for name in model.arguments(model.params).keys() - self.parameters.keys():
            raise unknown_name("parameter", name, flattened(self.parameters))
        if plan.horizon is not None:
            raise InputError(
                "An adopted model ends its own runs. Leave until out, and set its length there."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker unpacks it only when no other run is under way."""
        import cloudpickle

        own = self._pinned()
        with no_other_run():
            own._packed = own._packed or cloudpickle.dumps(own._layout)
        return _revived, (own._token, own._packed, own.parameters, own._settings)

    def __repr__(self) -> str:
        return f"<Adopted model of {', '.join(self.parameters) or 'no parameters'}>"


def _revived(token: str, packed: bytes, parameters: dict[str, Any], settings: Any) -> Adopted:
    if (known := _PINNED.get(token)) is not None:
        return known
    return Adopted(None, None, parameters)._copy(_token=token, _packed=packed, _settings=settings)


class _Setup:
    """What an adopted model keeps, and has patched, for the whole of one runner's run."""

    def __init__(self, layout: Layout, runner: Runner) -> None:
        self.layout, self.runner, is_tagged = layout, runner, bool(runner.recorder.lanes)
        self.modules = {
            x.__name__: Following(x, runner.tape) for x in (*FOLLOWED, builtins) if is_tagged
        }
        self.keeps_terms = runner.tape.terms is not None
        self._streams: Any = None
        self._suspects = [(x, role) for x, role in layout.distinct if isinstance(role, Stale)]
        runner.lasting.enter_context(layout.tidied())
        runner.lasting.enter_context(patched(is_tagged))
        runner.follows_floats = is_tagged

    def take_suspects(self) -> list[tuple[Place, Stale]]:
        """The places that may be out of date. Only the first call of the model is checked."""
        suspects, self._suspects = self._suspects, []
        return suspects

    def generators(self) -> Generators:
        if self._streams is not self.runner.streams:  # a new replication has begun
            self._streams, self._generators = self.runner.streams, Generators(self.runner)
            if self.runner.follows_floats:
                start_log(self.runner.tape)
        return self._generators


def _called(layout: Layout, values: Mapping[str, Any], setup: _Setup | None) -> Any:
    generators, made = setup and setup.generators(), dict[int, Any]()
    with contextlib.ExitStack() as undoings:
        for place, role in layout.distinct:
            if isinstance(role, Constant):
                undoings.callback(place.swap, place.swap(values[role.name]))
            elif isinstance(role, Cache):
                place.value.cache_clear()
                undoings.callback(place.value.cache_clear)
            elif setup and generators and isinstance(role, Made):
                undoings.callback(place.swap, place.swap(role.stand_in(generators, made)))
            elif setup and isinstance(role, Imported) and (role != SUM or setup.keeps_terms):
                undoings.callback(place.swap, place.swap(role.stand_in(setup.modules)))
        suspects = [(x, role, _contents(x)) for x, role in setup.take_suspects()] if setup else []
        with holding(IN_USE, generators):
            result = layout.roots[0]()
        for place, stale, before in suspects:
            if (
                setup
                and len(now := _contents(place)) == len(before)
                and all(map(operator.is_, now, before))
            ):
                setup.runner.warnings[stale.warning] = None
        return result


def _contents(place: Place) -> list[Any]:
    """Enough to tell whether it, or anything that leads to it, has been made or filled again."""
    try:
        value = place.value
        holders = [each.value for each in place.ancestors]
    except (AttributeError, LookupError):
        return []
    parts = value if isinstance(value, list | dict) else getattr(value, "__dict__", ())
    return [*holders, value, *(parts.values() if isinstance(parts, Mapping) else parts)]


def _as_table(result: Any) -> Any:
    """Records become columns, and an object that holds results becomes a dict."""
    if isinstance(result, list) and result and all(map(_fields, result)):
        records = list(map(_fields, result))
        return {
            name: [x.get(name) for x in records]
            for name in {key: None for x in records for key in x}
        }
    if fields := _fields(result):
        return {
            name: dict(x.items()) if is_labelled(x) else _as_table(x) for name, x in fields.items()
        }
    return result


def _fields(record: Any) -> Mapping[str, Any]:
    if dataclasses.is_dataclass(record) and not isinstance(record, type):
        return {each.name: getattr(record, each.name) for each in dataclasses.fields(record)}
    if isinstance(record, tuple) and hasattr(record, "_asdict"):
        return record._asdict()
    if isinstance(record, SimpleNamespace):
        return vars(record)
    return record if isinstance(record, Mapping) else {}
