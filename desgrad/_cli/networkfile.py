"""A network in a file: which family it is, and the flags that go with it."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from desgrad._activities.benchmark_files import FORMATS
from desgrad._activities.description import HEADINGS
from desgrad._activities.network import ActivityNetwork
from desgrad._engines.structure import DescribedModel
from desgrad._errors import InputError
from desgrad._files.table import Table
from desgrad._funds.network import EDGES, FundsNetwork
from desgrad._queues.network import QueueNetwork

SAVED_AS = ("sheet", "encoding", "decimal")
_FLAGS: dict[Any, tuple[str, ...]] = {
    QueueNetwork: (),
    ActivityNetwork: ("distribution", "cv", "differentiate", *SAVED_AS),
    FundsNetwork: ("initial_assets", "periods", *SAVED_AS),
}


def load(path: Path, options: Namespace) -> DescribedModel:
    family = _family(path, options)
    given = flags_given(options)
    for name in given.keys() - set(_FLAGS[family]):
        raise InputError(f"{path} is read by {family.__name__}, which takes no {_flag(name)}.")
    if "initial_assets" in given and not Path(given["initial_assets"]).is_file():
        try:
            given["initial_assets"] = float(given["initial_assets"])
        except ValueError:
            raise InputError("--initial-assets takes a number, or a file that exists.") from None
    return family.read(path, **given)


def flags_given(options: Namespace) -> dict[str, Any]:
    names = {name for own in _FLAGS.values() for name in own}
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _family(path: Path, options: Namespace) -> Any:
    if path.suffix.lower() == ".toml":
        return QueueNetwork
    if path.suffix.lower() in FORMATS:
        return ActivityNetwork
    expected = [*HEADINGS.names, *EDGES.names]
    names = Table(path, expected=expected, sheet=options.sheet, encoding=options.encoding).names
    as_plan, as_flows = ({own.heading(name) for name in names} for own in (HEADINGS, EDGES))
    for_plans = flags_given(options).keys() & {"distribution", "cv", "differentiate"}
    if {"from", "to", "mean"} <= as_flows and not (
        for_plans or as_plan & {"activity", "distribution"}
    ):
        return FundsNetwork
    if as_plan & {"activity", "predecessors", "from"}:
        return ActivityNetwork
    raise InputError(
        f"{path} is not a Python file or a network: a plan has the columns activity and "
        "predecessors, and flows of funds have from, to and mean. For a table of output, use "
        "`desgrad analyze`."
    )
