"""Signs that a log's rows mean something other than what they were taken for."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from desgrad._files.remarks import listed
from desgrad._logs.columns import Column

Doubt = tuple[Column, str]  # the column that shows it, and what to tell the user

_UNEVEN = 1e-6  # relatively; steps of a clock that differ by less are one regular step
_MOST_SETTINGS, _FEWEST_ROWS_A_SETTING = 12, 3
_FEWEST_TO_ORDER, _IN_ORDER = 30, 0.5  # rows; and the rank correlation with their places
_STAND_INS = (-1, -9, -99, -999, -9999)


def pooled(free: Sequence[Column], kept: np.ndarray, runs: np.ndarray | None) -> Iterator[Doubt]:
    """Rows of several kinds, or from a sweep: blocks of rows, or each run once for each value."""
    for each in (x for x in free if x.tells_kinds or not (x.is_id or x.is_clock)):
        codes = each.labels[0][kept]
        if not 1 < (count := len(present := np.unique(codes))) < len(codes):
            continue
        is_few = count <= min(_MOST_SETTINGS, len(codes) / _FEWEST_ROWS_A_SETTING)
        is_blocked = np.count_nonzero(np.diff(codes)) == count - 1
        is_crossed = runs is not None and len(np.unique(runs[kept])) * count == len(codes)
        if each.tells_kinds or (is_few and (is_blocked or is_crossed)):
            labels, key = [each.labels[1][at] for at in present], each.table.key(each.at)
            text = f"the rows were pooled, though they differ in {each} ({listed(labels, 3)}). "
            text += f"For an output each, give --group {key!r}."
            if runs is None and is_blocked:
                text += f" If they are runs, give --replication {key!r}."
            yield each, text


def unweighted(value: Column, free: Sequence[Column]) -> Iterator[Doubt]:
    for each in (
        x for x in free if x.meant and x.meant <= {"frequency", "freq", "weight", "count"}
    ):
        if each.is_numeric and not each.is_counter and not value.repeats:
            text = f"each row counts once, whatever its {each}. For a mean weighted by that, give "
            yield each, text + f"--durations {each.table.key(each.at)!r}."
    for clock in (each for each in free if value.is_level and each.is_clock):
        steps = np.diff(clock.rough)
        if len(steps := steps[steps >= 0]) and np.ptp(steps) > _UNEVEN * steps.max():
            text = (
                f"each row counts equally, though {clock} moves in uneven steps. If {value} is a "
                "level, such as the length of a queue, this is not its average over time. For "
                f"that, give --times {clock.table.key(clock.at)!r}."
            )
            yield clock, text
            return


def out_of_order(free: Sequence[Column], groups: Sequence[np.ndarray]) -> Iterator[Doubt]:
    """Shuffled, the rows of one long run look independent."""

    def is_in_order(column: Column, rows: np.ndarray) -> bool:
        ranks = pd.Series(column.rough[rows]).dropna().rank().to_numpy()
        if len(ranks) < _FEWEST_TO_ORDER or not np.ptp(ranks):
            return True
        return bool(abs(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]) >= _IN_ORDER)

    stamps = [each for each in free if each.is_a_stamp]
    if not stamps or any(each.is_clock for each in free):
        return
    if not any(all(is_in_order(each, rows) for rows in groups) for each in stamps):
        text = (
            f"the rows are not in the order of {stamps[0]}. That hides how each depends on the "
            "last, so the intervals may be far too narrow. Sort them by it, or give --independent "
            "if each is a run of its own."
        )
        yield stamps[0], text


def not_observations(value: Column, numbers: np.ndarray) -> Iterator[Doubt]:
    """A running mean; or a wait of -1, for a customer who was never served."""
    if (
        value.meant & {"cumulative", "cum", "running", "rolling", "moving"}
        or {"so", "far"} <= value.meant
    ):
        text = f"if {value} sums up the rows before it, the intervals are far too narrow. "
        yield value, text + "Give --value the observations themselves."
    below, rest = numbers[numbers < 0], numbers[numbers >= 0]
    is_alone = len(below) > 1 and below.min() == below.max() and below[0] in _STAND_INS
    if is_alone and (len(np.unique(rest)) > _MOST_SETTINGS or below[0] < -1):
        text = (
            f"{value} is exactly {below[0]:g} in {len(below):,} rows, and never otherwise below "
            "zero. If that stands for no value, empty those cells and give --skip-missing."
        )
        yield value, text
