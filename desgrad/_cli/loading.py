"""What the commands do before they run anything: load the model, size the run and check flags."""

import contextlib
import functools
import importlib.util
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from desgrad._cli import modelfile
from desgrad._engines.structure import DescribedModel, bound, structure_of
from desgrad._errors import InputError, fraction, positive_number, unknown_name
from desgrad._experiments.plans import suitable_plan
from desgrad._vectors import flattened

_INPUTS = (".py", ".toml", ".csv", ".xlsx")
_LONGEST_LIST = 110  # characters of values in a heading
_PICTURES = (".png", ".svg", ".pdf")


def sized(file: modelfile.ModelFile, size: dict[str, Any]) -> dict[str, Any]:
    """A usual size, if neither the file nor the flags give one."""
    if not size.keys() <= {"until", "warmup_time"} or file.experiment:
        return size
    plan = suitable_plan(bound(file.model, file.params), None, None, size.get("until"), 0)
    if plan.steady:
        return size | {"observations": plan.observations}
    return size | {"replications": len(plan.replications)}


@contextlib.contextmanager
def loaded(options: Namespace) -> Iterator[tuple[modelfile.ModelFile, dict[str, Any]]]:
    """The model, and the file's size as far as the flags leave it. The model's prints go aside."""
    with contextlib.redirect_stdout(sys.stderr if options.json or options.csv else sys.stdout):
        file = modelfile.load(options)
        size = {k: x for k in modelfile.SIZES if (x := getattr(options, k, None)) is not None}
        is_steady = "replications" not in size and size.keys() & {"observations", "precision"}
        if size.keys() <= {"warmup_time"} or ("replications" in file.experiment and not is_steady):
            size = file.experiment | size
        yield (
            file,
            {
                k: x
                for k, x in size.items()
                if k not in ("precision", "warmup_time") or k in options
            },
        )


@contextlib.contextmanager
def loaded_for_statistics(
    options: Namespace,
) -> Iterator[tuple[modelfile.ModelFile, dict[str, Any]]]:
    """As `loaded`, with the file's defaults put in for flags, and the flags checked."""
    check_statistics(options)
    check_targets(options)
    with loaded(options) as (file, size):
        for flag, default in file.defaults.items():
            setattr(options, flag, getattr(options, flag) or default)
        options.until, options.warmup_time = size.get("until"), size.get("warmup_time")
        check_statistics(options)
        for name in options.output or ():
            if name not in (known := structure_of(file.model).outputs or [name]):
                raise unknown_name("output", name, known)
        yield file, size


def check_statistics(options: Namespace) -> None:
    """Before the run rather than after it."""
    for name in ("quantile", "cvar"):
        for level in getattr(options, name):
            fraction(f"--{name}", level)
    fraction("--confidence", options.confidence)
    if getattr(options, "by_time", None):
        times_of(options)
    elif "by_time" in options and (options.plot or (options.period and not options.report)):
        raise InputError("--period and --plot go with --by-time here. Add it.")
    if getattr(options, "period", None) is not None:
        positive_number("--period", options.period)


def check_targets(options: Namespace) -> None:
    """The files to be written, before the run rather than after it."""
    source = os.path.realpath(getattr(options, "model", None) or options.file)
    report, plot, save = (getattr(options, name, None) for name in ("report", "plot", "save"))
    if plot and (
        Path(plot).suffix.lower() not in _PICTURES or not importlib.util.find_spec("matplotlib")
    ):
        raise InputError(
            "--plot takes the name of a .png, .svg or .pdf file, and needs matplotlib."
        )
    if report and Path(report).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report takes the name of an .html file, but got {report!r}.")
    for target in map(Path, filter(None, [report, plot, save])):
        with writing(target):
            if os.path.realpath(target) == source or target.suffix.lower() in _INPUTS:
                raise InputError(
                    f"Writing {target} could replace a model or a table. Use another name."
                )
            is_allowed = os.access(target if target.exists() else target.parent, os.W_OK)
            if target.is_dir() or not (target.parent.is_dir() and is_allowed):
                raise InputError(
                    f"Cannot write {target}. Check that its folder exists and is yours."
                )


@contextlib.contextmanager
def writing(target: str | Path) -> Iterator[None]:
    """A folder can go, or a disk fill up, after the check."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror}. Choose another place."
        ) from None


def refuse_warmup_time(size: dict[str, Any]) -> None:
    if "warmup_time" in size and "replications" not in size:
        raise InputError("--warmup-time is for replications. One long run takes --warmup.")


def times_of(options: Namespace) -> dict[str, Any]:
    """The arguments of `by_time`."""
    try:
        every, *more = edges = [float(each) for each in options.by_time.split(",")]
    except ValueError:
        raise InputError(
            "--by-time takes a length such as 60, or edges such as 0,120,360, but got "
            f"{options.by_time!r}."
        ) from None
    return {"period": options.period} | ({"edges": edges} if more else {"every": every})


def settings_of(model: Any) -> dict[str, Any]:
    """A network's whole numbers, or the arguments of a function that --set has fixed."""
    if isinstance(model, DescribedModel):
        return dict(model.settings)
    return dict(model.keywords) if isinstance(model, functools.partial) else {}


def heading_of(params: dict[str, float], seed: int, model: Any = None) -> str:
    words = []
    for kind, given in ("parameters", flattened(params)), ("settings", settings_of(model)):
        each = [
            f"{name} = {x:g}" if isinstance(x, float) else f"{name} = {x}"
            for name, x in given.items()
        ]
        words += each if len(", ".join(each)) <= _LONGEST_LIST else [f"{len(each):,} {kind}"]
    return ", ".join([*words, f"seed {seed}"])
