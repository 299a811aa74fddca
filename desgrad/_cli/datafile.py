"""Finding the observations and their derivatives among the columns of a table."""

import argparse
import re

from desgrad._analysis.output import Output
from desgrad._errors import InputError
from desgrad._files.grid import looks_numeric
from desgrad._files.table import Table

_DERIVATIVE = re.compile(
    r"(?:derivative|gradient)\[(.+)\]|d[\w ]*/ ?d[ _]?(.+)"
    r"|(?:d|deriv|derivative|grad|gradient)[ _-](.+)",
    re.IGNORECASE,
)
_BOOKKEEPING = re.compile(
    r"|#|i|n|no\.?|id|index|row|t|time|rep|replication|customer", re.IGNORECASE
)


def load(options: argparse.Namespace) -> tuple[Output, list[str]]:
    """The output, and notes on whatever in the file went unused."""
    table = Table(
        options.file,
        expected=[options.value or "value"],
        sheet=options.sheet,
        encoding=options.encoding,
        decimal=options.decimal,
    )
    durations = [table.find(options.durations)] if options.durations else []
    chosen = [table.find(options.value)] if options.value else []
    derivatives = _derivative_columns(table, options.derivative, durations + chosen)
    value = chosen[0] if chosen else _value_column(table, [*derivatives.values(), *durations])

    used = [value, *derivatives.values(), *durations]
    values, *rest = table.numbers(used)
    output = Output(
        values,
        dict(zip(derivatives, rest, strict=False)),
        warmup="auto" if options.warmup is None else options.warmup,
        independent=options.independent,
        durations=rest[-1] if durations else None,
        name=table.names[value],
    )
    unused = [name for column, name in enumerate(table.names) if name and column not in used]
    note = f"Columns not used: {', '.join(unused)}. Name any derivatives with --derivative."
    return output, table.notes + [note] * bool(unused)


def _derivative_columns(
    table: Table, requested: list[str] | None, taken: list[int]
) -> dict[str, int]:
    pairs = []
    for request in requested or ():
        label, _, name = (request, "", "") if request in table.names else request.partition("=")
        column = table.find(label)
        pairs.append((name or _parameter_in(table.names[column]) or table.names[column], column))
    if requested is None:
        named = ((_parameter_in(label), column) for column, label in enumerate(table.names))
        pairs = [(name, column) for name, column in named if name and column not in taken]
    if len(dict(pairs)) < len(pairs):
        raise InputError(
            f"{table.path} has two derivatives in one parameter. Choose with --derivative COLUMN."
        )
    return dict(pairs)


def _parameter_in(label: str) -> str | None:
    match = _DERIVATIVE.fullmatch(label)
    return next(filter(None, match.groups())) if match else None


def _value_column(table: Table, taken: list[int]) -> int:
    if any(name.casefold() == "value" for name in table.names):
        return table.find("value")
    free = [column for column in range(len(table.names)) if column not in taken]
    numeric = [c for c in free if any(map(looks_numeric, table.cells(c)[:100]))] or free
    likely = [c for c in numeric if not _BOOKKEEPING.fullmatch(table.names[c])] or numeric
    if len(likely) != 1:
        names = ", ".join(repr(table.names[column]) for column in likely or range(len(table.names)))
        raise InputError(
            f"Which column of {table.path} holds the values? Give --value one of {names}."
        )
    return table.find(table.names[likely[0]])
