"""A user's model, checked against its parameters, and the ways in which it may be written."""

from __future__ import annotations

import copy
import inspect
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from desgrad._errors import InputError, ModelError, finite_number, unknown_name

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


class Model:
    """`function(env, **params)`, or `function(**params)` if it builds its own environment."""

    def __init__(
        self,
        function: Callable[..., Any],
        params: Mapping[str, float] | None,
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
        self.takes_env = _check_signature(function, given)
        self.names = list(given)
        self.values = np.array([_parameter(name, value) for name, value in given.items()])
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

    @property
    def scales(self) -> np.ndarray:
        """What a relative step in each parameter is relative to."""
        return np.where(self.values != 0, np.abs(self.values), 1.0)


def _parameter(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise InputError(
            f"Parameter {name!r} must be a number, but it is {value!r}. Every entry of params is "
            "differentiated; give other settings as defaults or with functools.partial."
        )
    return finite_number(f"Parameter {name!r}", value)


def _check_signature(function: Callable[..., Any], params: Mapping[str, object]) -> bool:
    """Refuse unknown and missing parameters, and say whether the function takes an environment."""
    for name in params:
        if not isinstance(name, str):
            raise InputError(f"A parameter's name must be text, but got {name!r}.")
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


def returned_outputs(result: Any) -> list[tuple[str, Any]]:
    """Observations from what a model returns: a number or a list, or a dict of them by name."""
    if result is None:
        return []
    if _is_number(result):
        return [("result", result)]
    if isinstance(result, Mapping) or hasattr(result, "columns") or _is_labelled(result):
        named = list(result.items())
    elif isinstance(result, tuple) and hasattr(result, "_asdict"):
        named = list(result._asdict().items())
    elif isinstance(result, tuple) and all(map(_is_number, result)):
        raise ModelError("The model returned a tuple. Return a dict, so each result has a name.")
    elif isinstance(result, list) or hasattr(result, "dtype"):
        named = [("result", result)] if all(map(_is_number, result)) else []
    else:
        return []  # a process, or the object that holds the model
    return [
        (str(name), each)
        for name, value in named
        for each in (value if np.ndim(value) == 1 else [value])
    ]


def _is_number(value: object) -> bool:
    return isinstance(value, float | int | numbers.Real | np.bool_)


def _is_labelled(result: Any) -> bool:
    """A pandas Series of named results, as opposed to a column of observations."""
    return hasattr(result, "dtype") and isinstance(next(iter(getattr(result, "index", ())), 0), str)
