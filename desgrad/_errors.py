"""Errors, warnings and the argument checks that every layer shares."""

import contextlib
import difflib
import math
import numbers
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from types import FrameType
from typing import Any

PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


class DesgradError(Exception):
    """The base class of desgrad's errors, such as those for a bad argument, file or model."""


class DesgradWarning(UserWarning):
    """The category of desgrad's warnings, each of which is a reason to doubt a result.

    Those about an estimate are also kept in its `warnings`.
    """


class InputError(DesgradError, ValueError):
    """An argument or a file that cannot be used."""


class Overloaded(InputError):
    """A network that plainly has no steady state."""


class ModelError(DesgradError, RuntimeError):
    """A model that cannot serve the experiment asked of it."""


class WorkerDied(DesgradError, RuntimeError):
    """A worker process ended without a result. `run` holds what was finished, if anything was."""

    run: Any = None


class UnknownNameError(InputError, KeyError):
    """A parameter, output, method or column that does not exist."""

    __str__ = Exception.__str__  # KeyError would print the message in quotes


@contextlib.contextmanager
def allowing_failure() -> Iterator[None]:
    """For a further run that can be done without. Any error ends the block, and only a worker's
    death goes on to the caller."""
    try:
        yield
    except WorkerDied:
        raise
    except Exception:
        pass


def unknown_name(kind: str, name: object, known: Iterable[object]) -> UnknownNameError:
    names = [str(each) for each in known]
    lowered = {each.lower(): each for each in names}
    nearest = difflib.get_close_matches(str(name).lower(), lowered, n=1)
    hint = f" Did you mean {lowered[nearest[0]]!r}?" if nearest else ""
    listing = ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")
    choices = f"Choose from {listing}." if names else "There are none to choose from."
    return UnknownNameError(f"Unknown {kind} {name!r}.{hint} {choices}")


def finite_number(name: str, value: object) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            if math.isfinite(value):
                return float(value)
        except OverflowError:
            raise InputError(f"{name} has more than 300 digits. Give a smaller number.") from None
    raise InputError(f"{name} must be a finite number, but it is {value!r}.")


def positive_number(name: str, value: object) -> float:
    number = finite_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be above zero, but it is {value!r}.")
    return number


def whole_number(name: str, value: object, least: int) -> int:
    """Accept 1e6 as well as 1_000_000."""
    number = finite_number(name, value)
    if number != int(number) or number < least:
        raise InputError(f"{name} must be a whole number of at least {least}, but it is {value!r}.")
    return int(value) if isinstance(value, numbers.Integral) else int(number)


def fraction(name: str, value: object) -> float:
    number = finite_number(name, value)
    if not 0 < number < 1:
        raise InputError(
            f"{name} must lie between 0 and 1, but it is {value!r}. For 95%, write 0.95."
        )
    return number


def is_watched() -> bool:
    """Whether standard error goes to a terminal or a notebook, where progress is worth showing."""
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)


def warn(message: str) -> None:
    """Issue a DesgradWarning that points at the first caller outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DesgradWarning, stacklevel=level)
