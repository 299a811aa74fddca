"""A link from one activity to another, and how scheduling tools write one."""

import math
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from desgrad._errors import InputError, unknown_name
from desgrad._files.cells import as_name
from desgrad._files.words import unit_of_time

_SPELLINGS = {  # also in German, French, Spanish, Portuguese, Italian and Russian
    "FS": "fs finishstart finishtostart endtostart ea fd fc ti fi он",
    "SS": "ss startstart starttostart aa dd cc ii нн",
    "FF": "ff finishfinish finishtofinish endtoend ee tt оо",
    "SF": "sf startfinish starttofinish starttoend ae df cf it if но",
}
_KINDS = {word: kind for kind, words in _SPELLINGS.items() for word in words.split()}
_NONE = re.compile(
    r"[-–—−_./∅\s]*|0|-1|none|nil|null|nan|no|nothing|n\.?/?a\.?|start|begin"
    r"|no (predecessors?|dependenc(y|ies))"
    r"|keine?r?|aucune?|néant|ningun[ao]|nenhuma?|nessun[ao]|geen|brak|нет|无|なし",
    re.IGNORECASE,
)
# GanttProject writes "3-FS=P2D", and Primavera "A10: FS 2".
_RELATION = re.compile(
    r"(?:[\s:(\[]*|-(?=[SF]{2}))(?P<kind>[^\W\d_]{2}|(?:start|finish)\W*(?:to)?\W*(?:start|finish))?\s*"
    r"(?:(?:=P)?(?P<sign>[-+−–]{0,2})\s*(?P<lag>\d*[.,]?\d+(?:e[-+]\d+)?)\s*(?P<unit>[^\W\d_]+|e?%)?\??)?[)\]]?",
    re.IGNORECASE,
)
_LONGEST_RELATION = 40  # characters
_SEPARATORS = [
    re.compile(x) for x in ("\n", "[;；]", r"\|", "[,，、]", r"\s(?:and|und|et|y|e)\s|[&/]")
]


class Link(NamedTuple):
    """The successor starts or finishes no sooner than `lag` after the predecessor does.

    `kind` names the predecessor's end and then the successor's: "FS" is finish to start.
    `share` is a lag that is a share of the predecessor's duration.
    """

    name: str  # the predecessor
    kind: str = "FS"
    lag: float = 0.0
    share: float = 0.0

    @property
    def leaves_at(self) -> float:
        """As a share of the predecessor's duration."""
        return (self.kind[0] == "F") + self.share

    @property
    def enters_at(self) -> float:
        """As a share of the successor's duration."""
        return float(self.kind[1] == "F")

    @property
    def is_plain(self) -> bool:
        return self[1:] == ("FS", 0, 0)

    @property
    def is_in_series(self) -> bool:
        """Whether the successor cannot start before the predecessor ends."""
        return self.leaves_at >= 1 and not self.enters_at and self.lag >= 0

    def written(self) -> str | tuple[str, str, float, float]:
        return self.name if self.is_plain else (self.name, self.kind, self.lag, self.share)


def kind_called(text: object) -> str | None:
    """Of a list, the first."""
    first = re.split("[,;]", str(text))[0].casefold().removeprefix("pr_")
    return _KINDS.get(re.sub(r"[\W_]", "", first))


def lag_of(
    number: float, unit: str, in_plan_units: Callable[[float, str], float]
) -> dict[str, float]:
    """The field of a link that this lag sets."""
    return {"share": number / 100} if unit.endswith("%") else {"lag": in_plan_units(number, unit)}


class _Unknown(InputError):
    """A name. Finding the nearest one is slow, so that is left until the user is to be told."""


class LinkReader:
    """Reads a cell such as "3FS+2d, 5". `known` gives the activity for each name or id."""

    def __init__(
        self, known: Mapping[str, str], in_plan_units: Callable[[float, str], float]
    ) -> None:
        self._known, self._in_plan_units = known, in_plan_units
        folded: dict[str, set[str]] = {}
        for key, name in known.items():
            folded.setdefault(_folded(key), set()).add(name)
        self._folded = {key: names.pop() for key, names in folded.items() if len(names) == 1}
        self.run_together: list[str] = []  # cells such as "AB", which were taken letter by letter

    def links_in(self, cell: object) -> list[Link]:
        try:
            return self._all_in(cell)
        except _Unknown as error:
            raise unknown_name("predecessor", error.args[0][:200], self._known) from None

    def count_in(self, cell: object) -> int | None:
        """How many links it holds, or None if it cannot be read as links."""
        try:
            return len(self._all_in(cell))
        except InputError:
            return None

    def _all_in(self, cell: object) -> list[Link]:
        if isinstance(cell, list):
            return list(map(self._item, cell))
        return [] if cell is None else self._split(as_name(cell))

    def _item(self, item: object) -> Link:
        if isinstance(item, list | tuple) and len(item) == len(Link._fields):  # as `written`
            return Link(self._one(item[0]).name, *item[1:])
        return self._one(as_name(item))

    def _one(self, text: str) -> Link:
        if link := self._link(text):
            return link
        raise _Unknown(text)

    def _name(self, text: str) -> str | None:
        if text in self._known:
            return self._known[text]
        return self._folded.get(_folded(text.strip("'\"")))

    def _split(self, text: str) -> list[Link]:
        """Names may hold spaces or commas, so a text is split only as far as it has to be."""
        if text not in self._known:
            if _NONE.fullmatch(text):
                return []
            if all(names := [self._known.get(part.strip()) for part in text.split(",")]):
                return [Link(str(name)) for name in names]  # the usual case, and far the quickest
        if link := self._link(text):
            return [link]
        if text[0] + text[-1] in ("[]", "()", "{}") and not re.search(r"[][(){}]", text[1:-1]):
            return self._split(text[1:-1].strip())
        for separator in _SEPARATORS:
            if len(parts := separator.split(text)) > 1:
                return [link for part in parts for link in self._split(part.strip())]
        for words in text.split(), re.split(r"\s*\+\s*(?=\D)", text):
            if len(words) > 1 and any(map(self._link, words)):
                return [self._one(word) for word in words if word != "+"]
        if text.isalpha() and len(set(text)) == len(text) and set(text) <= self._known.keys():
            self.run_together.append(text)
            return [Link(self._known[letter]) for letter in text]
        return [self._one(text)]

    def _link(self, text: str) -> Link | None:
        if (name := self._name(text)) is not None:
            return Link(name)
        for cut in range(len(text) - 1, max(len(text) - _LONGEST_RELATION, 0), -1):
            name = self._name(text[:cut].rstrip())
            found = name is not None and _RELATION.fullmatch(text[cut:])
            if name is not None and found and (link := self._related(name, found, text)):
                return link
        return None

    def _related(self, name: str, found: re.Match[str], text: str) -> Link | None:
        kind, sign, lag, unit = (found[key] or "" for key in ("kind", "sign", "lag", "unit"))
        if not (kind or sign) or (kind and not kind_called(kind)):
            return None
        # "3AA" has a German kind, but "Phase II" and "Staff" are names that are not in the plan.
        is_english = len(kind) > 2 or kind.upper() in _SPELLINGS
        follows_a_digit = text[-len(found[0]) - 1].isdigit()
        if kind and not (follows_a_digit or (is_english and (sign or not found[0][0].islower()))):
            return None
        if kind and not sign and self._name(kind):
            return None
        if unit and not (unit.endswith("%") or unit_of_time(unit) or unit_of_time(unit[1:])):
            return None
        # "3FS+2,4" and "3FS 4" may name the activity 4.
        if not unit and ("," in lag or (not sign and ":" not in found[0] and self._name(lag))):
            return None
        if not (kind or unit) and (sign != "+" or self._name(lag)):
            raise InputError(
                f"{text!r} could be a lag, or several activities. Write a lag as in "
                f"'{text[: -len(found[0])]}FS{sign}{lag}', and list activities with commas."
            )
        number = float(lag.replace(",", ".") or 0) * (-1 if sign.strip("+") else 1)
        if not math.isfinite(number):
            return None
        return Link(name, kind_called(kind) or "FS", **lag_of(number, unit, self._in_plan_units))


def _folded(key: str) -> str:
    """pandas writes 7 as 7.0 in a column that has gaps."""
    return key[:-2] if key.endswith(".0") and key[:-2].isdecimal() else key.casefold()
