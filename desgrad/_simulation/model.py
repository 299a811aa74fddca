"""A user's model, checked against its parameters, and the ways in which it may be written."""

from __future__ import annotations

import copy
import inspect
import numbers
from collections.abc import Callable, Mapping
from itertools import count, takewhile
from typing import Any

import numpy as np

from desgrad._errors import InputError, finite_number, unknown_name
from desgrad._tags.arrays import TaggedList, float_array, tags_in
from desgrad._vectors import flattened, is_vector, parts

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


class Model:
    """`function(env, **params)`, or `function(**params)` if it builds its own environment."""

    def __init__(
        self,
        function: Callable[..., Any],
        params: Mapping[str, Any] | None,
        counted: str | None = None,
        rates: frozenset[str] = frozenset(),
    ) -> None:
        if not callable(function):
            raise InputError(
                f"The model must be a function, but it is {function!r}. Pass it without calling it."
            )
        if params is not None and not hasattr(params, "items"):
            raise InputError(f"params must be a dict of names and numbers, but it is {params!r}.")
        own = getattr(function, "parameters", None)
        given = dict(own) if isinstance(own, Mapping) else {}
        given.update(() if params is None else params)
        self.function, self.is_moved = function, False
        for name in (each for each in given if not isinstance(each, str)):
            raise InputError(f"A parameter's name must be text, but got {name!r}.")
        flat = flattened(given)
        self.names = list(flat)
        self.values = np.array([_parameter(name, value) for name, value in flat.items()])
        self._vectors = _vectors_of(function, given)
        self._entries = frozenset(flattened(self._vectors))
        self.takes_env = _check_signature(function, self.arguments(self.params))
        self.counted, self.rates = counted, rates

    def at(self, values: np.ndarray) -> Model:
        """For a replay at other values of the parameters."""
        moved = copy.copy(self)
        moved.values, moved.is_moved = values, True
        return moved

    def with_value(self, parameter: int, value: float) -> Model:
        return self.at(np.where(np.arange(len(self.values)) == parameter, value, self.values))

    @property
    def params(self) -> dict[str, float]:
        return dict(zip(self.names, self.values.tolist(), strict=True))

    def arguments(self, numbers: Mapping[str, Any]) -> dict[str, Any]:
        """As the function takes them. Each vector is new, and of the kind that it was given as."""
        given = {name: x for name, x in numbers.items() if name not in self._entries}
        for name, vector in self._vectors.items():
            given[name] = _filled(name, vector, numbers)
        return given

    @property
    def scales(self) -> np.ndarray:
        """What a relative step in each parameter is relative to."""
        return np.where(self.values != 0, np.abs(self.values), 1.0)


def _vectors_of(function: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """One may also be given entry by entry, as a run's `params` has it."""
    vectors = {name: copy.deepcopy(x) for name, x in given.items() if is_vector(x)}
    for name in (each.removesuffix("[0]") for each in given if each.endswith("[0]")):
        if name not in given and name in inspect.signature(function).parameters:
            places = takewhile(given.__contains__, (f"{name}[{at}]" for at in count()))
            vectors[name] = [given[each] for each in places]
    return vectors


def _filled(name: str, like: Any, numbers: Mapping[str, Any]) -> Any:
    if not is_vector(like):
        return numbers[name]
    entries = [_filled(*part, numbers) for part in parts(name, like)]
    if isinstance(like, Mapping):
        own: Any = copy.copy(like) if isinstance(like, dict) else {}
        for key, entry in zip(like, entries, strict=True):
            own[key] = entry
        return own
    if isinstance(like, tuple):
        return getattr(like, "_make", tuple)(entries)
    if isinstance(like, list | range):
        return TaggedList(entries) if tags_in(entries) else entries
    array = float_array(entries)
    if isinstance(like, np.ndarray):
        return array
    from desgrad._tags.columns import TaggedColumn

    return type(like)(TaggedColumn(array) if tags_in(array) else array, like.index, name=like.name)


def _parameter(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise InputError(
            f"Parameter {name!r} must be a number, but it is {value!r}. Every entry of params is "
            "differentiated; give other settings as defaults or with functools.partial."
        )
    return finite_number(f"Parameter {name!r}", value)


def _check_signature(function: Callable[..., Any], params: Mapping[str, object]) -> bool:
    """Refuse unknown and missing parameters, and say whether the function takes an environment."""
    arguments = list(inspect.signature(function).parameters.values())
    first = arguments[0] if arguments else None
    takes_env = first is not None and (
        first.kind is first.VAR_POSITIONAL
        or (
            first.kind in _POSITIONAL
            and first.name not in params
            and (first.default is first.empty or first.name in ("env", "environment"))
        )
    )
    named = {
        each.name: each
        for each in arguments[takes_env:]
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    }
    if not any(each.kind is each.VAR_KEYWORD for each in arguments):
        for name in params:
            if name not in named:
                raise unknown_name("parameter", name, named)
    missing = [n for n, each in named.items() if each.default is each.empty and n not in params]
    if missing:
        raise InputError(
            f"The model needs a value for {', '.join(map(repr, missing))}. Add it to params, or "
            "fix it with a default or functools.partial."
        )
    return takes_env
