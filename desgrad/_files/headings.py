"""Which column plays which role, by the meaning of its heading or by the user's word."""

import difflib
import functools
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from desgrad._errors import InputError, unknown_name
from desgrad._files.cells import Cell, is_label, is_missing, looks_numeric
from desgrad._files.words import UNIT, meanings_in, words_in

# How well a heading fits a role, from the best down.
EXACT, BY_MEANING, WITHOUT_BRACKETS, LAST_RESORT = range(4)
SPREAD = "sd, standard deviation, further deviation, deviation type"  # "St. dev.", "écart type"
_SHORTEST_MISSPELT, _ALIKE = 5, 0.8


def heading_key(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", unicodedata.normalize("NFKC", name)).strip().casefold()


def without_brackets(name: str) -> str:
    return re.sub(r"[(\[].*[)\]]", "", name[:200])


def mostly(test: Callable[[Cell], object]) -> Callable[[Sequence[Cell]], bool]:
    def fits(cells: Sequence[Cell]) -> bool:
        filled = [cell for cell in cells if not is_missing(cell)]
        return 2 * sum(bool(test(cell)) for cell in filled) > len(filled)

    return fits


mostly_numbers = mostly(looks_numeric)


@dataclass(frozen=True)
class Role:
    """A heading has the role if it holds all of one of `meanings`, and otherwise only `extras`.

    Both are written in the meanings of words.py. Commas part the alternatives.
    """

    names: str = ""  # headings that have the role whatever the cells under them hold
    meanings: str = ""
    extras: str = ""
    last_resort: str = ""  # like `meanings`, for when no other column will do
    fits: Callable[[Sequence[Cell]], bool] = lambda cells: True  # for all but `names`
    is_number: bool = False
    is_shared: bool = False  # several columns may have it
    only_names: bool = False  # so no result depends on it
    partner: str | None = None  # a role without which this one means nothing
    alternative: str = ""  # a role to suggest when a table lacks this one
    may_spill: bool = False  # it holds lists, which without quotes run on into further cells

    def rank(self, meant: frozenset[str]) -> int | None:
        extras = {*self.extras.split(), *[UNIT] * self.is_number}
        for rank, choices in (BY_MEANING, self.meanings), (LAST_RESORT, self.last_resort):
            if any(core <= meant <= core | extras for core in _cores(choices)):
                return rank
        return None


@functools.cache
def _cores(choices: str) -> list[frozenset[str]]:
    cores = (frozenset([x] if x == UNIT else x.split()) for x in map(str.strip, choices.split(",")))
    return [core for core in cores if core]


@dataclass(frozen=True)
class Headings:
    """The roles in a kind of table.

    Args:
        needed: the table is of this kind if it has one role of each group.
        weighty: words that have no role, but under which a column could change the result.
        beside_the_point: words under which it could not, whatever else the heading says.
    """

    roles: Mapping[str, Role]
    needed: Sequence[Sequence[str]]
    weighty: str = ""
    beside_the_point: str = ""

    @functools.cached_property
    def _exact(self) -> dict[str, str]:
        named = ((x, role) for role, own in self.roles.items() for x in own.names.split(","))
        return {heading_key(name): role for name, role in named if name}

    def claims(self, name: str, neighbours: Sequence[str] = ()) -> dict[str, int]:
        """The roles that a heading could have, each with its rank."""
        meant, bare = _meant(name, neighbours), without_brackets(name)
        whole = {x: r for x, own in self.roles.items() if (r := own.rank(meant)) is not None}
        claims = dict(whole)
        for role, own in self.roles.items() if bare != name else ():
            if (rank := own.rank(meanings_in(bare))) is not None:
                claims.setdefault(role, max(rank, WITHOUT_BRACKETS))
        # "Duration (days)" is a duration, and "Duration (optimistic)" is not.
        exact = self._exact.get(heading_key(bare))
        if exact and (bare == name or exact in whole or BY_MEANING not in whole.values()):
            claims[exact] = EXACT
        return claims

    def role_called(self, name: str) -> str:
        if name in self.roles:
            return name
        if claims := self.claims(name):
            return min(claims, key=claims.__getitem__)
        raise unknown_name("role for a column", name, self.roles)

    def by_role(self, chosen: Mapping[str, Sequence[str]]) -> dict[str, Sequence[str]]:
        """The headings that the user has chosen, under the proper names of their roles."""
        found = {self.role_called(role): names for role, names in chosen.items()}
        for role, names in found.items():
            if len(names) > 1 and not self.roles[role].is_shared:
                raise InputError(f"Only one column can be {role!r}, but {len(names)} are named.")
        return found

    def score(self, cells: Sequence[Cell]) -> int:
        """How many of a row's cells read as headings."""
        return sum(is_label(x) and bool(self.claims(str(x))) for x in cells[:200])

    def are_all_in(self, cells: Sequence[Cell]) -> bool:
        found = {x for cell in cells[:200] if isinstance(cell, str) for x in self.claims(cell)}
        return all(found.intersection(group) for group in self.needed)

    def assign(
        self,
        source: str,
        names: Sequence[str],
        cells_of: Callable[[int], Sequence[Cell]],
        chosen: Mapping[str, list[int]],
    ) -> tuple[dict[str, list[int]], dict[int, int]]:
        """The columns of each role, and the rank of each column that the user did not choose."""
        taken = {column for own in chosen.values() for column in own}
        claims = [
            (rank, -len(words_in(without_brackets(name))), column, role)
            for column, name in enumerate(names)
            for role, rank in (self.claims(name, names) if name else {}).items()
            if column not in taken and role not in chosen
            if rank == EXACT or self.roles[role].fits(cells_of(column))
        ]
        possible = {None, *chosen, *(role for *_, role in claims)}
        columns, ranks = {role: list(own) for role, own in chosen.items() if own}, {}
        for rank, _, column, role in sorted(claims):
            is_free = role not in columns or (self.roles[role].is_shared and rank < LAST_RESORT)
            if is_free and column not in ranks and self.roles[role].partner in possible:
                columns[role], ranks[column] = sorted([*columns.get(role, ()), column]), rank
        for rank, _, column, role in claims:
            if rank == EXACT and column not in ranks and role in columns:
                raise InputError(
                    f"{source}: the columns {names[columns[role][0]]!r} and {names[column]!r} both "
                    f"mean {role!r}. Choose one with {how_to_name(role)}."
                )
        return columns, ranks

    def resembled_by(self, name: str, cells: Sequence[Cell]) -> str | None:
        """The role that a column might have been meant for, or "" if it just looks weighty."""
        if (meant := _meant(name, ())).intersection(self.beside_the_point.split()):
            return None
        for role, own in self.roles.items():
            if own.only_names or own.partner:
                continue
            is_alike = any(core <= meant for core in _cores(own.meanings))
            if (is_alike or is_misspelt(name, role)) and own.fits(cells):
                return role
        return "" if meant.intersection(self.weighty.split()) else None


def _meant(name: str, neighbours: Sequence[str]) -> frozenset[str]:
    """ "Min" is a minimum beside the same heading with "max". Otherwise it may be minutes."""
    words = words_in(name)
    if "min" in words[1:]:
        twin = ["max" if word == "min" else word for word in words]
        if not any(words_in(other) == twin for other in neighbours):
            return meanings_in(" ".join([words[0], *(x for x in words[1:] if x != "min")]))
    return meanings_in(name)


def is_misspelt(name: str, role: str) -> bool:
    is_long = len(role) >= _SHORTEST_MISSPELT
    return is_long and difflib.SequenceMatcher(None, name[:50].lower(), role).ratio() >= _ALIKE


def how_to_name(role: str, heading: str = "HEADING") -> str:
    flag = f"{role}={heading}"
    return f"--column {repr(flag) if re.search(r'[^-=.A-Za-z0-9_]', flag) else flag}"
