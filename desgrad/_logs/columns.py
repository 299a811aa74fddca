"""What each column of a log is, from its heading and from how its numbers run."""

import functools
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from desgrad._errors import InputError
from desgrad._files import numerals
from desgrad._files.cells import as_name, is_missing, looks_numeric
from desgrad._files.headings import without_brackets
from desgrad._files.table import Table
from desgrad._files.words import UNIT, meanings_in, words_in

_DERIVATIVE = re.compile(
    r"(?:derivative|gradient)\[(.+)\]|d[\w ]*/ ?d[ _]?(.+)"
    r"|(?:d|deriv|derivative|grad|gradient)[ _-](.+)",
    re.IGNORECASE,
)
_NUMBERING = {"id", "number", "simulation", "i"}
_OF_A_CLOCK = {"time", "clock", "start", "end", "event", "simulation", "service", "activity", UNIT}
# Rows that differ in one of these measure different things, so they are never pooled.
_APART = {"scenario", "key", "metric", "measure", "variable", "statistic", "kpi", "resource"}
# Pooling over one of these may be meant, or may not.
_KINDS = {"node", "station", "class", "type", "priority", "finished", "group", "policy"}
_OF_A_LEVEL = {"queue", "length", "level", "stock", "inventory", "wip", "busy", "system", "server"}
_MOSTLY = 0.8
_FEWEST_TO_TELL = 10  # rows; fewer whole numbers may be distinct or in order by chance


@dataclass(eq=False)
class Column:
    table: Table
    at: int

    @property
    def name(self) -> str:
        return self.table.names[self.at]

    def __str__(self) -> str:
        return self.table.label(self.at)

    @functools.cached_property
    def meant(self) -> frozenset[str]:
        return meanings_in(without_brackets(self.name)) or meanings_in(self.name)

    @functools.cached_property
    def is_numeric(self) -> bool:
        cells = (cell for cell in self.table.cells(self.at) if not is_missing(cell))
        return any(looks_numeric(cell) for cell, _ in zip(cells, range(100), strict=False))

    @functools.cached_property
    def rough(self) -> np.ndarray:
        """Its numbers, to judge it by; nan for a cell that is none."""
        cells = self.table.cells(self.at)
        try:
            return np.array(cells, float)
        except ValueError:
            texts = [numerals.with_unit(str(cell))[0].replace(",", ".") for cell in cells]
            return pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(float)

    @functools.cached_property
    def labels(self) -> tuple[np.ndarray, list[str]]:
        """The number of each row's label, and the labels in the order in which they appear."""
        codes, cells = pd.factorize(pd.Series(self.table.cells(self.at), dtype=object))
        names = [re.sub(r"(?<=\d)\.0$", "", as_name(cell)) for cell in cells]
        merged, found = pd.factorize(pd.Series(names, dtype=object))  # 1 and 1.0 are one label
        return merged[codes], list(found)

    @property
    def repeats(self) -> bool:
        return len(self.labels[1]) < len(self.table.lines)

    @functools.cached_property
    def _steps(self) -> np.ndarray:
        steps = np.diff(self.rough[np.isfinite(self.rough)])
        return steps[steps != 0]

    @property
    def is_counter(self) -> bool:
        """Whole numbers that count up, never fall, or are a shuffle of 1, 2, 3 and so on."""
        if not (self.is_numeric and len(self._steps) >= 2 and (self._steps % 1 == 0).all()):
            return False
        numbers = self.rough[np.isfinite(self.rough)]
        is_shuffle = len(np.unique(numbers)) == len(numbers) > _MOSTLY * np.ptp(numbers)
        is_long = len(self._steps) >= _FEWEST_TO_TELL
        return (self._steps == 1).mean() >= _MOSTLY or (
            is_long and (is_shuffle or self._steps.min() > 0)
        )

    @property
    def is_clock(self) -> bool:
        return bool(self.is_numeric and self.meant and self.meant <= _OF_A_CLOCK and self.rises)

    @property
    def is_a_stamp(self) -> bool:
        """By its heading alone, which must say more than "time"."""
        is_a_moment = bool(self.meant & {"clock", "start", "end"})
        return self.is_numeric and is_a_moment and self.meant <= _OF_A_CLOCK

    @property
    def rises(self) -> bool:
        return len(self._steps) >= 2 and (self._steps > 0).mean() >= _MOSTLY

    def restarts(self, stays_in_group: np.ndarray) -> np.ndarray:
        """The rows at which it falls back by most of the way that it had come, within a group."""
        falls = np.flatnonzero((np.diff(self.rough) < 0) & stays_in_group) + 1
        low = np.nanmin(self.rough) if len(falls) else 0
        whole = np.nanmax(self.rough) - low if len(falls) else 0
        before, after = self.rough[falls - 1] - low, self.rough[falls] - low
        falls = falls[(after < before / 2) & (before > whole / _FEWEST_TO_TELL)]
        # Ciw lists first the few customers who are still there at the end. They are no run.
        starts_late = len(falls) and self.rough[0] - low > (self.rough[falls[0] - 1] - low) / 2
        return falls[1:] if starts_late else falls

    @property
    def names_runs(self) -> bool:
        """A "trial" or an "iteration" that never repeats may be a step of one run."""
        rest = meanings_in(self.name) - _NUMBERING
        if rest == {"trial"} or (not rest and "simulation" in self.meant):
            return self.repeats
        return rest == {"replication"}

    @property
    def is_id(self) -> bool:
        named = self.meant & {"id", "replication"} and self.meant <= {
            *_NUMBERING,
            "replication",
            "customer",
        }
        is_index = self.name.lower() in ("#", "i", "no", "no.", "index", "row", "customer")
        ends_in_id = words_in(self.name)[-1:] == ["id"] or self.name.startswith("Unnamed: ")
        return bool(named) or is_index or ends_in_id or self.names_runs

    @property
    def sets_apart(self) -> bool:
        return bool(self.meant & _APART) and self.meant <= _APART | {"name", *_NUMBERING}

    @property
    def tells_kinds(self) -> bool:
        return bool(self.meant & _KINDS) and not self.meant & {"time", "length", "size", "wait"}

    @property
    def is_level(self) -> bool:
        """As the length of a queue is: few whole numbers, which hold between events."""
        numbers = self.rough[np.isfinite(self.rough)]
        if self.meant & {"time", "wait", "waiting", "sojourn", "delay", "duration"}:
            return False
        return bool(self.meant & _OF_A_LEVEL) or bool((numbers % 1 == 0).all())


def parameter_in(heading: str) -> str | None:
    match = _DERIVATIVE.fullmatch(heading[:200])
    return next(filter(None, match.groups())) if match else None


def derivative_columns(
    table: Table, requested: Sequence[str] | None, taken: Collection[int]
) -> dict[str, int]:
    pairs = []
    for request in requested or ():
        label, _, name = (request, "", "") if request in table.names else request.partition("=")
        column = table.find(label)
        pairs.append(
            (name or parameter_in(table.names[column]) or table.names[column] or label, column)
        )
    if requested is None:
        named = ((parameter_in(label), column) for column, label in enumerate(table.names))
        pairs = [(name, column) for name, column in named if name and column not in taken]
        # "d_time" may be the time of departure.
        pairs = [
            x for x in pairs if not (meanings_in(x[0]) <= _OF_A_CLOCK and Column(table, x[1]).rises)
        ]
    if len(dict(pairs)) < len(pairs):
        raise InputError(
            f"{table.path} has two derivatives in one parameter. Choose with --derivative COLUMN."
        )
    return dict(pairs)


def value_column(table: Table, free: Sequence[Column]) -> int:
    """The only one that is not an id, a counter, a clock or a label. Or else the user is asked."""
    if any(name.casefold() == "value" for name in table.names):
        return table.find("value")
    numeric = [each for each in free if each.is_numeric] or free
    likely = [each for each in numeric if not each.is_id]
    if len(table.names) > 1:
        likely = [x for x in likely if not (x.is_counter or x.is_clock or x.sets_apart)]
        likely = [x for x in likely if not (x.tells_kinds and x.meant <= _KINDS | {"customer"})]
    # Beside another column of numbers, these most likely give the time or count the rows.
    passed = [x for x in likely if x.name.lower() in ("t", "time", "n")]
    if len(likely) - len(passed) == 1 and passed:
        likely = [each for each in likely if each not in passed]
        table.remark(
            f"{likely[0]} was taken as the value, though "
            f"{passed[0]} could be one too. Choose with --value.",
            is_warning=True,
        )
    if len(likely) != 1:
        names = table.labels([each.at for each in likely or numeric] or range(len(table.names)))
        doubt = "" if likely else " Each looks like an id, a counter or a clock."
        raise InputError(
            f"Which column of {table.path} holds the values?{doubt} Give --value one of {names}."
        )
    return likely[0].at


def terms_of(table: Table, text: str) -> list[tuple[int, int]]:
    """The columns of a value such as "end_time - start_time", each with its sign."""
    try:
        return [(1, table.find(text))]
    except InputError:
        if len(parts := re.split(r"\s([-+])\s" if " " in text else r"([-+])", text)) == 1:
            raise
    signs = [1, *(1 if sign == "+" else -1 for sign in parts[1::2])]
    return [(sign, table.find(name.strip())) for sign, name in zip(signs, parts[::2], strict=True)]
