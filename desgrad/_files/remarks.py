"""What a reader leaves out or guesses. The command line collects it, and Python is told at once."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import NamedTuple

from desgrad._errors import warn
from desgrad._process_state import holding

_MOST_LISTED, _LONGEST_ITEM = 30, 80


class Remark(NamedTuple):
    text: str
    is_warning: bool  # whether the result may be wrong for it


_LISTENER: ContextVar[tuple[list[Remark], Callable[[Remark], object]] | None] = ContextVar(
    "desgrad_remarks", default=None
)


def remark(text: str, is_warning: bool = False) -> None:
    if listener := _LISTENER.get():
        heard, tell = listener
        if (new := Remark(text, is_warning)) not in heard:
            heard.append(new)
            tell(new)
    elif is_warning:
        warn(text)
    else:  # it shows on standard error, yet does not stop a program that makes warnings errors
        logging.getLogger("desgrad").warning(text)


@contextlib.contextmanager
def listening(tell: Callable[[Remark], object]) -> Iterator[None]:
    """Each remark goes to `tell`, once."""
    with holding(_LISTENER, ([], tell)):
        yield


def heard_so_far() -> list[Remark]:
    return list(listener[0]) if (listener := _LISTENER.get()) else []


def listed(items: Sequence[object], most: int = _MOST_LISTED, quotes: bool = True) -> str:
    """Text is quoted, and a long list is cut short."""
    shown = [
        repr(x[:_LONGEST_ITEM]) if quotes and isinstance(x, str) else str(x) for x in items[:most]
    ]
    return ", ".join(shown) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def rows_named(numbers: Sequence[int]) -> str:
    return f"row{'s' * (len(numbers) > 1)} {listed(numbers, 5)}"
