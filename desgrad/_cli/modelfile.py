"""A model in a Python file, with the file's own parameters and experiment."""

import ast
import functools
import inspect
import os
import runpy
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from desgrad._cli import networkfile
from desgrad._engines.structure import DescribedModel, structure_of, with_settings
from desgrad._errors import InputError, unknown_name

SIZES = ("observations", "replications", "until", "precision", "warmup_time")
DEFAULTS = ("method", "output", "at_most", "above", "quantile", "cvar", "density", "service_level")
_MODULE_NAME = "desgrad_model_file"


@dataclass
class ModelFile:
    model: Callable[..., Any]
    params: dict[str, float]
    experiment: dict[str, Any]
    defaults: dict[str, Any]  # for the flags that are not given


def load(options: Namespace) -> ModelFile:
    target, assignments = options.model, options.set
    stem, named, function_name = target.partition(".py:")
    path = Path(stem + ".py" if named else target)
    if not os.path.isfile(path):
        raise InputError(f"There is no file {path}. Check the path, or try `desgrad demo`.")
    if path.suffix != ".py":
        network = networkfile.load(path, options)
        changes = dict(map(parsed, assignments))
        return ModelFile(network, changes, *_experiment(structure_of(network).experiment, path))
    for name in networkfile.flags_given(options):
        raise InputError(f"--{name.replace('_', '-')} is for a network's file. Leave it out.")
    sys.path.insert(0, str(path.resolve().parent))  # as when Python runs it
    namespace = runpy.run_path(stem + ".py" if named else target, run_name=_MODULE_NAME)
    model = _find_model(namespace, path, function_name)
    params, experiment = (_dictionary(namespace, name, path) for name in ("params", "experiment"))
    if isinstance(model, DescribedModel):
        given, own = dict(map(parsed, assignments)), model.parameters
        settings = {
            x: given.pop(x) for x in list(given) if x not in own and x.partition("[")[0] not in own
        }
        model, params = with_settings(model, settings), {**own, **params, **given}
        return ModelFile(
            model, params, *_experiment(experiment or structure_of(model).experiment, path)
        )
    arguments = inspect.signature(model).parameters
    fixed = {}
    for assignment in assignments:
        name, value = parsed(assignment)
        default = arguments[name].default if name in arguments else inspect.Parameter.empty
        if name not in params and default is not inspect.Parameter.empty:
            fixed[name] = value
        else:
            params[name] = value
    model = functools.partial(model, **fixed) if fixed else model
    return ModelFile(model, params, *_experiment(experiment, path))


def _experiment(given: Any, path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    if not isinstance(given, Mapping):
        raise InputError(f"The experiment of {path} must be a table, but it is {given!r}.")
    for key in given:
        if key not in SIZES + DEFAULTS:
            raise unknown_name(f"key in the experiment of {path}:", key, SIZES + DEFAULTS)
    sizes, defaults = ({k: v for k, v in given.items() if k in keys} for keys in (SIZES, DEFAULTS))
    for key in defaults.keys() - {"method"}:
        own = defaults[key]
        defaults[key] = list(own) if isinstance(own, list | tuple) else [own]
    return sizes, defaults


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
    described = {key: x for key, x in namespace.items() if isinstance(x, DescribedModel)}
    own = described or own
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


def parsed(assignment: str) -> tuple[str, Any]:
    name, equals, text = (part.strip() for part in assignment.partition("="))
    if not (name and equals and text):
        raise InputError(f"--set takes NAME=VALUE, such as service_mean=9, but got {assignment!r}.")
    for convert in (int, float, ast.literal_eval):
        try:
            return name, convert(text)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
    return name, text
