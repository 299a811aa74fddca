"""From another simulator's file to outputs, one for each group of its rows."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from desgrad._analysis.output import Output
from desgrad._errors import InputError
from desgrad._files.header import read_table
from desgrad._files.headings import Headings, Role, how_to_name
from desgrad._files.remarks import listed
from desgrad._files.table import Table
from desgrad._logs import doubts, runs
from desgrad._logs.columns import Column, derivative_columns, terms_of, value_column
from desgrad._logs.lines import skip_footer, take_dividers
from desgrad._logs.values import numbers_in, remark_on_missing, stamps_in

# No heading has one of these roles by itself. `columns.py` also judges by the numbers under it.
_HEADINGS = Headings(
    dict.fromkeys(("value", "replication", "restart", "times", "durations"), Role())
    | {"group": Role(is_shared=True)},
    needed=(),
)
_MOST_GROUPS = 200


def read_outputs(
    path: Path,
    chosen: Mapping[str, Sequence[str]],
    derivatives: Sequence[str] | None,
    *,
    independent: bool,
    skips_missing: bool,
    warmup: int | None,
    **saved_as: Any,
) -> dict[str, Output]:
    """`chosen` gives headings by role. An empty list says that no column has the role."""
    chosen = _HEADINGS.by_role(chosen)
    if chosen.get("times") and chosen.get("durations"):
        raise InputError("Give --times or --durations, not both: each follows from the other.")
    named = [name for names in chosen.values() for name in names]
    table = read_table(
        path, (), named if chosen.get("value") else [*named, "value"], "--value 2", **saved_as
    )
    log = _Log(table, chosen, derivatives, independent)
    return dict(log.outputs(skips_missing, "auto" if warmup is None else warmup))


class _Log:
    def __init__(
        self,
        table: Table,
        chosen: Mapping[str, Sequence[str]],
        derivatives: Sequence[str] | None,
        independent: bool,
    ) -> None:
        self._table, self._independent = table, independent
        table.remark_on_blanks()
        self._dividers = take_dividers(table)
        skip_footer(table)
        if not chosen:
            runs.stack_columns(table)
        self._roles = {
            role: [table.find(name) for name in names]
            for role, names in chosen.items()
            if role != "value"
        }
        self._terms = [x for text in chosen.get("value", ()) for x in terms_of(table, text)]
        self._slopes: dict[str, int] = {}
        self._find_replications()
        table.widen()
        self._columns = [Column(table, at) for at in range(len(table.names))]
        self._slopes = derivative_columns(table, derivatives, self._taken())
        if not self._terms:
            self._terms = [(1, value_column(table, self._free()))]
        if "group" not in self._roles:
            apart = [x for x in self._free() if x.sets_apart and len(x.labels[1]) > 1 and x.repeats]
            self._roles["group"] = [each.at for each in apart]
            if apart:
                table.remark(
                    f"there is an output for each value of {table.labels(self._roles['group'])}."
                )

    def _taken(self) -> set[int]:
        own = (column for columns in self._roles.values() for column in columns)
        return {*own, *(column for _, column in self._terms), *self._slopes.values()}

    def _free(self) -> list[Column]:
        taken = self._taken()
        return [self._columns[at] for at in self._table.filled_columns() if at not in taken]

    def _find_replications(self) -> None:
        table, taken = self._table, self._taken()
        if not self._roles.keys() & {"replication", "restart"}:
            found = [Column(table, at) for at in table.filled_columns() if at not in taken]
            found = [each for each in found if each.names_runs and len(each.labels[1]) > 1]
            # Runs may be numbered afresh under each seed, so all such columns count together.
            self._roles["replication"] = [each.at for each in found]
        for column in self._roles.get("replication", ()):
            runs.settle_gaps(table, column)

    def _replications(self) -> np.ndarray | None:
        table, roles = self._table, self._roles
        stays = np.all([np.diff(self._columns[x].labels[0]) == 0 for x in roles["group"]], axis=0)
        if columns := roles.get("replication"):
            codes = pd.MultiIndex.from_arrays([self._columns[x].labels[0] for x in columns])
            found, by = pd.factorize(codes)[0], table.labels(columns)
        elif roles.get("restart"):
            restarts = self._columns[roles["restart"][0]].restarts(stays)
            if not len(restarts):
                raise InputError(
                    f"{table.labels(roles['restart'])} never falls back to where it began. Give "
                    "restart a column of numbers that starts again with each run."
                )
            found = runs.from_restarts(table, restarts)
            by = f"where {table.labels(roles['restart'])} starts again"
        else:
            stamps = [self._columns[at] for at in roles.get("times", ())]
            clocks = stamps + [x for x in self._free() if x.is_clock or (x.is_counter and x.rises)]
            layout = runs.from_layout(table, self._dividers, clocks, stays)
            if layout is None:
                return None
            found, by = layout, "the lines between them"
        if (count := len(np.unique(found))) == len(found) and self._independent:
            return None
        hint = " --warmup N deletes N rows from the start of each." * (count < len(found))
        table.remark(f"the rows were taken as {count:,} replications, by {by}.{hint}")
        return found

    def _groups(self) -> Iterator[tuple[str, np.ndarray]]:
        labels = [
            np.array(x.labels[1], object)[x.labels[0]]
            for x in map(self._columns.__getitem__, self._roles["group"])
        ]
        scenarios = [each for each in self._dividers if each.scenario is not None]
        if len({each.scenario for each in scenarios}) > 1 and not labels:
            names = np.array(["", *(f"scenario {each.scenario}" for each in scenarios)], object)
            labels = [names[runs.blocks_of(self._table, scenarios)]]
        if not labels:
            yield "", np.arange(len(self._table.lines))
            return
        codes, found = pd.factorize(pd.Series([",".join(row) for row in zip(*labels, strict=True)]))
        if len(found) > _MOST_GROUPS:
            raise InputError(
                f"{self._table.path} has {len(found):,} groups, and the limit is {_MOST_GROUPS}. "
                "Group by another column, or by none with --column group=."
            )
        yield from ((f"[{name}]", np.flatnonzero(codes == at)) for at, name in enumerate(found))

    def outputs(self, skips_missing: bool, warmup: Any) -> Iterator[tuple[str, Output]]:
        table, roles = self._table, self._roles
        summed = [at for _, at in self._terms]
        columns = [*summed, *self._slopes.values(), *roles.get("durations", ())]
        numbers = numbers_in(table, columns, skips_missing, summed)
        is_kept = ~np.isnan(sum(numbers.values()))
        remark_on_missing(table, ~is_kept)
        values = np.sum([sign * numbers[column] for sign, column in self._terms], axis=0)
        replications = self._replications()
        stamps = stamps_in(table, roles["times"][0]) if roles.get("times") else None
        groups, too_few = list(self._groups()), []
        self._remark_on_the_rest(values, is_kept, replications, [rows for _, rows in groups])
        for suffix, rows in groups:
            if replications is not None:
                rows = rows[np.argsort(replications[rows], kind="stable")]
            own = None if replications is None else replications[rows]
            held = None if stamps is None else self._held(stamps, rows, own)
            if roles.get("durations"):
                held = numbers[roles["durations"][0]][rows]
            kept = is_kept[rows] & (True if held is None else ~np.isnan(held))
            if len(groups) > 1 and kept.sum() < 2:
                too_few.append(suffix[1:-1])
                continue
            name, rows = self._name() + suffix, rows[kept]
            is_stacked = own is not None and len(np.unique(own[kept])) > 1
            yield (
                name,
                Output(
                    values[rows],
                    {parameter: numbers[at][rows] for parameter, at in self._slopes.items()},
                    warmup=warmup,
                    independent=self._independent and own is None,
                    durations=None if held is None else held[kept],
                    name=name,
                    replications=own[kept] if own is not None and is_stacked else None,
                ),
            )
        if len(too_few) == len(groups):
            raise InputError(f"No group of {table.path} has two rows. Group by another column.")
        if too_few:
            table.remark(f"groups with fewer than two rows were left out: {listed(too_few)}.", True)

    def _name(self) -> str:
        names = [(sign, self._table.names[at] or f"column {at + 1}") for sign, at in self._terms]
        return names[0][1] + "".join(f" {'+' if sign > 0 else '-'} {x}" for sign, x in names[1:])

    def _held(
        self, stamps: np.ndarray, rows: np.ndarray, replications: np.ndarray | None
    ) -> np.ndarray:
        """From each time stamp to the next. It is nan for the last of a run, which has no end."""
        held = np.append(np.diff(stamps[rows]), np.nan)
        if replications is not None:
            held[:-1][np.diff(replications) != 0] = np.nan
        (column,) = self._roles["times"]
        for at in np.flatnonzero(held < 0):
            raise self._table.error(
                self._table.lines[rows[at + 1]][0],
                column,
                "the time goes back. Sort the rows, or part them with --replication, --group or "
                f"{how_to_name('restart', self._table.key(column))}",
            )
        self._table.remark(
            "each value is held until the next time stamp, so the last has no weight."
        )
        return held

    def _remark_on_the_rest(
        self,
        values: np.ndarray,
        kept: np.ndarray,
        replications: np.ndarray | None,
        groups: Sequence[np.ndarray],
    ) -> None:
        table, free, value = self._table, self._free(), self._columns[self._terms[0][1]]
        found = [*doubts.pooled(free, kept, replications)]
        if len(self._terms) == 1:
            found += doubts.not_observations(value, values)
            if not (self._roles.get("times") or self._roles.get("durations")):
                found += doubts.unweighted(value, free)
        if replications is None and not self._independent:
            found += doubts.out_of_order(free, groups)
        for _, text in found:
            table.remark(text, is_warning=True)
        unused = [each for each in free if each not in dict(found)]
        hint = " Name any derivatives with --derivative." * any(x.is_numeric for x in unused)
        table.remark_on_unused([each.at for each in unused], hint)
