"""A value in a network's description, which knows its key, so that an error can name it."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from desgrad._errors import InputError, finite_number, unknown_name
from desgrad._queues.parts import Quantity


@dataclass(frozen=True)
class Entry:
    raw: Any
    key: str = ""
    origin: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)  # the settings that have been read

    def error(self, problem: object) -> InputError:
        place = f"{self.origin}{self.key}".rstrip(", ")
        return InputError(f"{place}: {problem}" if place else str(problem))

    def table(self, known: Collection[str] | None = None) -> dict[str, Entry]:
        if not isinstance(self.raw, Mapping):
            raise self.error(f"this must be a table of keys and values, but it is {self.raw!r}.")
        for name in self.raw:
            if known is not None and name not in known:
                raise self.error(unknown_name("key", str(name), known))
        return {
            str(name): replace(self, raw=raw, key=f"{self.key}.{name}".lstrip("."))
            for name, raw in self.raw.items()
        }

    def need(self, name: str) -> Entry:
        if name not in self.raw:
            raise self.error(f"{name!r} is missing. Add it.")
        return self.table()[name]

    def __iter__(self) -> Iterator[Entry]:
        if not isinstance(self.raw, list | tuple | np.ndarray) or not len(self.raw):
            raise self.error(f"this must be a list in [brackets], but it is {self.raw!r}.")
        return (replace(self, raw=x, key=f"{self.key}[{at}]") for at, x in enumerate(self.raw, 1))

    def number(self) -> float:
        try:
            return finite_number("this", self.raw)
        except InputError as error:
            raise self.error(error) from None

    def count(self, least: int, most: float = 1e7, may_be_infinite: bool = False) -> Any:
        if isinstance(self.raw, str) and self.raw in self.settings:
            self.used.add(self.raw)
            named = replace(
                self, raw=self.settings[self.raw], key=f"{self.key} ({self.raw})", settings={}
            )
            return named.count(least, most, may_be_infinite)
        if may_be_infinite and self.raw in ("infinite", "inf", math.inf):
            return math.inf
        if isinstance(self.raw, str) or not (self.number().is_integer() and self.raw >= least):
            other = ', or "infinite"' if may_be_infinite else ""
            raise self.error(
                f"this must be a whole number from {least}{other}, but it is {self.raw!r}. A "
                "count cannot be a parameter, but it can be named under [settings]."
            )
        if self.raw > most:
            raise self.error(f"{self.raw:,} is more than the limit of {most:,.0f}. Use fewer.")
        return int(self.raw)

    def choice(self, kind: str, known: Collection[str]) -> str:
        if not isinstance(self.raw, str) or self.raw not in known:
            raise self.error(unknown_name(kind, str(self.raw), known))
        return self.raw

    def quantity(self, parameters: Collection[str]) -> Quantity:
        if isinstance(self.raw, str) and self.raw in self.settings:
            return float(self.count(0))
        return self.choice("parameter", parameters) if isinstance(self.raw, str) else self.number()

    def plain(self) -> Any:
        """A copy in the types that JSON has."""
        if isinstance(self.raw, Mapping):
            return {name: each.plain() for name, each in self.table().items()}
        if isinstance(self.raw, list | tuple | np.ndarray):
            return [Entry(each).plain() for each in self.raw]
        return float(self.raw) if isinstance(self.raw, numbers.Real) else str(self.raw)
