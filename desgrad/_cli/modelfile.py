"""A model in a Python file, with the file's own parameters and experiment."""

from __future__ import annotations

import ast
import functools
import inspect
import runpy
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from desgrad._errors import InputError, unknown_name

SIZES = ("observations", "replications", "until", "precision")
_MODULE_NAME = "desgrad_model_file"


@dataclass
class ModelFile:
    model: Callable[..., Any]
    params: dict[str, float]
    experiment: dict[str, Any]


def load(target: str, assignments: list[str]) -> ModelFile:
    stem, named, function_name = target.partition(".py:")
    path = Path(stem + ".py" if named else target)
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path, or try `desgrad demo`.")
    if path.suffix != ".py":
        raise InputError(
            f"{path} is not a Python file. For a table of output, use `desgrad analyze`."
        )
    sys.path.insert(0, str(path.resolve().parent))  # as when Python runs it
    namespace = runpy.run_path(stem + ".py" if named else target, run_name=_MODULE_NAME)
    model = _find_model(namespace, path, function_name)
    params, experiment = (_dictionary(namespace, name, path) for name in ("params", "experiment"))
    for key in experiment:
        if key not in SIZES:
            raise unknown_name(f"key in the experiment of {path}:", key, SIZES)

    arguments = inspect.signature(model).parameters
    fixed = {}
    for assignment in assignments:
        name, value = _parse(assignment)
        default = arguments[name].default if name in arguments else inspect.Parameter.empty
        if name not in params and default is not inspect.Parameter.empty:
            fixed[name] = value
        else:
            params[name] = value
    return ModelFile(functools.partial(model, **fixed) if fixed else model, params, experiment)


def _find_model(namespace: dict[str, Any], path: Path, name: str) -> Callable[..., Any]:
    own = {
        key: value
        for key, value in namespace.items()
        if callable(value) and getattr(value, "__module__", None) == _MODULE_NAME
    }
    if callable(namespace.get(name or "model")):
        return namespace[name or "model"]
    if name:
        raise unknown_name(f"function in {path}:", name, own)
    public = [key for key in own if not key.startswith("_")]
    if len(public) != 1:
        raise InputError(
            f"Cannot tell which function of {path} is the model. Name it `model`, or write "
            f"{path}:FUNCTION{' with one of ' + ', '.join(public) if public else ''}."
        )
    return own[public[0]]


def _dictionary(namespace: dict[str, Any], name: str, path: Path) -> dict[str, Any]:
    value = namespace.get(name, {})
    if not isinstance(value, Mapping):
        raise InputError(f"`{name}` in {path} must be a dict, but it is {value!r}.")
    return dict(value)


def _parse(assignment: str) -> tuple[str, Any]:
    name, equals, text = (part.strip() for part in assignment.partition("="))
    if not (name and equals and text):
        raise InputError(f"--set takes NAME=VALUE, such as service_mean=9, but got {assignment!r}.")
    for convert in (int, float, ast.literal_eval):
        try:
            return name, convert(text)
        except (ValueError, SyntaxError):
            continue
    return name, text
