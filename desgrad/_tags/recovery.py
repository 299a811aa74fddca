"""Giving a plain float back its tags, by finding its value among the numbers that the run made.

No two random floats are equal by chance. A wrong match is a wrong tag, which the audit finds.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from desgrad._tags.node import Node, note_mean
from desgrad._tags.tape import Tape

# A value such as 2.5 or 1/3 could as well be a count or a ratio that has nothing to do with the
# number of that value. It is round if this multiple of it has so few digits.
_DENOMINATORS, _DIGITS = 7 * 9, 8
_SAME = 1e-9


def start_log(tape: Tape) -> None:
    tape.log, tape.by_value = [], {}


def stop_log(tape: Tape) -> None:
    tape.log, tape.by_value = None, {}


def recovered(tape: Tape, values: Sequence[Any]) -> list[Any]:
    """Of two numbers with one value the later is taken. What is tagged already stays."""
    if tape.log is None or not len(values):
        return list(values)
    tape.by_value.update(zip(tape.log, tape.log, strict=True))
    tape.log.clear()
    known, kept = tape.by_value.get, _is_round(np.array([x.real for x in values], float)).tolist()
    return [
        x if is_kept or isinstance(x, Node) else known(x, x)
        for x, is_kept in zip(values, kept, strict=True)
    ]


def matched(value: Any, candidates: Sequence[Any]) -> Any:
    """The float with the tags of a number that differs from it by rounding alone, if any does."""
    for each in candidates:
        if isinstance(each, Node) and abs(value - each.real) <= _SAME * abs(each.real):
            terms = each._tape.terms and each._tape.terms.get(each.real)
            same = each + float(value - each.real)
            return note_mean(same, terms) if np.ndim(terms) else same
    return value


def _is_round(values: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        sizes = np.abs(values) * _DENOMINATORS
        digits = sizes * 10 ** (_DIGITS - 1 - np.floor(np.log10(sizes)))
        return ~(np.abs(digits - np.rint(digits)) > 1e-15 * digits)
