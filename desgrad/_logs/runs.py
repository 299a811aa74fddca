"""Which replication each row of a log belongs to."""

import re
from collections.abc import Sequence

import numpy as np

from desgrad._files.cells import Line, put, trimmed
from desgrad._files.headings import how_to_name
from desgrad._files.table import Table
from desgrad._logs.columns import Column
from desgrad._logs.lines import Divider

_FEWEST_BLOCKS, _SHORTEST_BLOCK = 3, 5  # before blank rows look like more than an accident


def stack_columns(table: Table) -> None:
    """Runs that stand side by side, as "run1", "run2" and so on, are put one under another."""
    numbered = (x for x, name in enumerate(table.names) if re.search(r"\d", name))
    if len(own := [x for x in numbered if Column(table, x).names_runs]) < 2:
        return
    table.widen()
    table.remark(f"each of {table.labels(own)} was taken as a run.")
    table.remark_on_unused([column for column in table.filled_columns() if column not in own])
    lines: list[Line] = []
    for column in own:
        cells = trimmed(table.cells(column))  # runs may differ in length
        lines += [(n, [str(column), x]) for (n, _), x in zip(table.lines, cells, strict=False)]
    table.names, table.lines = ["replication", "value"], lines


def settle_gaps(table: Table, column: int) -> None:
    """A merged cell names only the first row of its run. JaamSim names all but its row of means."""
    labels = table.cells(column)
    if not (gaps := [at for at, cell in enumerate(labels) if cell == ""]):
        return
    are_most = 2 * len(gaps) > len(labels)
    follow_single_rows = (
        labels[at - 1] not in ("", *labels[max(at - 2, 0) : at - 1]) for at in gaps
    )
    if gaps[0] and not are_most and all(follow_single_rows):
        table.skip(gaps, "summing up the replications above")
    elif gaps[0] and are_most:
        for at in gaps:
            put(table.lines[at][1], column, table.lines[at - 1][1][column])
        table.remark(f"each empty cell of {table.label(column)} was filled from the one above.")
    else:
        raise table.error(table.lines[gaps[0]][0], column, "the cell is empty. Fill it in")


def blocks_of(table: Table, dividers: Sequence[Divider]) -> np.ndarray:
    """For each row, how many of the dividers are above it."""
    numbers = [number for number, _ in table.lines]
    return np.searchsorted([each.line for each in dividers], numbers)


def from_restarts(table: Table, restarts: np.ndarray) -> np.ndarray:
    return np.searchsorted(restarts, np.arange(len(table.lines)), side="right")


def from_layout(
    table: Table, dividers: Sequence[Divider], clocks: Sequence[Column], stays_in_group: np.ndarray
) -> np.ndarray | None:
    """By the lines between rows, and by where the clocks and counters start again."""
    named = blocks_of(table, [each for each in dividers if each.names_a_run])
    if named[0] != named[-1]:
        return named
    blocks = blocks_of(table, dividers)
    breaks = np.flatnonzero(np.diff(blocks)) + 1
    # A long listing repeats its header on each page, but its clock runs on.
    if len(breaks) and not any((x.rough[breaks] > x.rough[breaks - 1]).all() for x in clocks):
        return blocks
    after_blanks = np.flatnonzero(np.diff([number for number, _ in table.lines]) > 1) + 1
    for clock in clocks:
        if not len(restarts := clock.restarts(stays_in_group)):
            continue
        if np.array_equal(restarts, after_blanks):
            return from_restarts(table, after_blanks)
        table.remark(
            f"{clock} starts again in row {table.lines[restarts[0]][0]}, as "
            "if several runs were stacked, but the rows were taken as one. If they are several, "
            f"give {how_to_name('restart', table.key(clock.at))}.",
            is_warning=True,
        )
        return None
    lengths = np.diff(after_blanks, prepend=0, append=len(table.lines))
    if not clocks and len(lengths) >= _FEWEST_BLOCKS and lengths.min() >= _SHORTEST_BLOCK:
        table.remark(
            f"blank rows part the data into {len(lengths)} blocks, which were taken as one run. If "
            "they are replications, put a line such as '# run 2' above each.",
            is_warning=True,
        )
    return None
