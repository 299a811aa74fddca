"""A network in a file: which family it is, and the flags that go with it."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from desgrad._activities.benchmark_files import FORMATS
from desgrad._activities.headings import HEADINGS, POINTS
from desgrad._activities.network import ActivityNetwork
from desgrad._engines.structure import DescribedModel
from desgrad._errors import InputError
from desgrad._files.headings import Headings
from desgrad._files.rows import Sheet, table_in
from desgrad._files.table import Table
from desgrad._funds.headings import EDGES
from desgrad._funds.network import FundsNetwork
from desgrad._queues.network import QueueNetwork

SAVED_AS = ("sheet", "encoding", "decimal")
_SIGNS_OF_A_PLAN = {"activity", "predecessors", "successors", "from"}
_FLAGS: dict[Any, tuple[str, ...]] = {
    QueueNetwork: (),
    ActivityNetwork: ("distribution", "cv", "differentiate", "column", *SAVED_AS),
    FundsNetwork: ("initial_assets", "periods", "column", *SAVED_AS),
}


def load(path: Path, options: Namespace) -> DescribedModel:
    family = _family(path, options)
    given = flags_given(options)
    for name in given.keys() - set(_FLAGS[family]):
        raise InputError(f"{path} is read by {family.__name__}, which takes no {_flag(name)}.")
    if "column" in given:
        given["columns"] = columns_named(given.pop("column"))
    if "initial_assets" in given and not os.path.isfile(given["initial_assets"]):
        try:
            given["initial_assets"] = float(given["initial_assets"])
        except ValueError:
            raise InputError("--initial-assets takes a number, or a file that exists.") from None
    return family.read(path, **given)


def flags_given(options: Namespace) -> dict[str, Any]:
    names = {name for own in _FLAGS.values() for name in own}
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def columns_named(assignments: list[str] | None) -> dict[str, list[str]]:
    """From --column ROLE=HEADING. With no heading, no column has the role."""
    chosen: dict[str, list[str]] = {}
    for text in assignments or ():
        role, equals, heading = (part.strip() for part in text.partition("="))
        if not (role and equals):
            raise InputError(
                f"--column takes ROLE=HEADING, such as duration=Days, but got {text!r}."
            )
        chosen.setdefault(role.lower(), []).extend([heading] * bool(heading))
    return chosen


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _family(path: Path, options: Namespace) -> Any:
    if path.suffix.lower() == ".toml":
        return QueueNetwork
    if path.suffix.lower() in FORMATS:
        return ActivityNetwork
    chosen, flags = columns_named(options.column), flags_given(options).keys()
    table = table_in(
        path, [HEADINGS, EDGES], chosen, sheet=options.sheet, encoding=options.encoding
    )
    plan, flows = (_as(kind, table, chosen) for kind in (HEADINGS, EDGES))
    if flags & {"distribution", "cv", "differentiate"} or flows is None:
        return ActivityNetwork
    if _are_flows(flows, plan):
        return FundsNetwork
    roles = plan.columns.keys() if plan else {"activity"}
    if flags & {"initial_assets", "periods"} and not roles & {"activity", "predecessors"}:
        return FundsNetwork
    if chosen or roles & _SIGNS_OF_A_PLAN or roles >= {"name", "duration"}:
        return ActivityNetwork
    raise InputError(
        f"{path} is not a Python file or a network: a plan has the columns activity, predecessors "
        f"and duration, and flows of funds have from, to and mean. Its headings are "
        f"{table.labels(range(len(table.names)))}. Name the columns as in --column "
        "activity=HEADING. For a table of output, use `desgrad analyze`."
    )


def _are_flows(flows: Sheet, plan: Sheet | None) -> bool:
    """Activities on arcs have the columns from and to as well, but also names or times."""
    if not flows.columns.keys() >= {"from", "to"}:
        return False
    means = flows.columns.get("mean", [])
    if plan is None:
        return bool(means)
    naming = plan.columns_of("activity", "distribution")
    times = set(plan.columns_of("duration", *POINTS))
    is_a_flow = times <= set(means) or not all(map(flows.is_guessed, means))
    return is_a_flow and all(map(plan.is_guessed, naming))


def _as(kind: Headings, table: Table, chosen: dict[str, list[str]]) -> Sheet | None:
    """None if its columns cannot be those of this kind. The reader that is chosen says why."""
    try:
        return Sheet(table, kind, chosen)
    except InputError:
        return None
