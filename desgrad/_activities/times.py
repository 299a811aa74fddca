"""The times in a plan, brought to one unit."""

import functools
import re

from desgrad._activities.headings import POINTS
from desgrad._errors import InputError
from desgrad._files import numerals
from desgrad._files.rows import Row, Sheet
from desgrad._files.words import unit_of_time, words_in

_ROLES = ("duration", *POINTS, "sd")
# A working calendar, which is the default of most scheduling tools.
_HOURS = {
    "second": 1 / 3600,
    "minute": 1 / 60,
    "hour": 1,
    "day": 8,
    "week": 40,
    "month": 160,
    "year": 1920,
}
_CALENDAR = "8 hours to a day, 5 days to a week and 20 days to a month"
_ELAPSED = "elapsed "  # time on the clock, which runs through nights and weekends
_NEXT_PART = re.compile(r"(?<=[^\W\d_e])\s*(?=\d)|(?<=e)\s+(?=\d)")  # in "2w 3d"


class Times:
    """If the durations are all in one unit, that is the plan's. Otherwise it is days or hours."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._met = sheet, set[str]()
        self._guessed_bare = self._is_written = False
        self._in_heading = functools.cache(functools.partial(_unit_of_heading, sheet))
        columns = sheet.columns_of(*_ROLES)
        headed = {unit for column in columns if (unit := self._in_heading(column))}
        cells = {x for column in columns for x in sheet.table.cells(column) if isinstance(x, str)}
        written = {unit for cell in cells for _, unit in _parts(cell)}
        written |= {
            str(x) for column in sheet.columns.get("unit", ()) for x in sheet.table.cells(column)
        }
        shown = {unit for word in written if (unit := _unit_called(word))}
        self._is_stated = bool(headed or shown)
        if len(headed) == 1 or len(headed | shown) == 1:
            self._unit = min(headed or shown)
        else:
            are_short = [_hours(unit) < _HOURS["day"] for unit in headed | shown]
            self._unit = "hour" if are_short and all(are_short) else "day"
        self._is_mixed = len(headed | shown) > 1
        self._has_long_units = any(_hours(unit) >= _HOURS["day"] for unit in headed | shown)

    def of(self, row: Row, role: str) -> float:
        cell = row.get(role)
        if isinstance(cell, str) and not cell[-1].isdigit() and len(parts := _parts(cell)) > 1:
            numbers = [numerals.parse(numeral, self._sheet.decimal_mark) for numeral, _ in parts]
            if None not in numbers and all(unit for _, unit in parts):
                units = ["min" if unit.lower() == "m" else unit for _, unit in parts]
                return sum(self.converted(x or 0, y) for x, y in zip(numbers, units, strict=True))
        number, unit = row.quantity(role)
        if unit:
            return self.converted(number, unit)
        return number * self.scale(row, self._sheet.columns[role][0])

    def scale(self, row: Row, column: int) -> float:
        """Of a number in this cell that has no unit of its own."""
        if not self._is_stated and not self._in_heading(column):
            return 1.0
        if unit := row.text("unit"):
            return self.converted(1, unit)
        if unit := self._in_heading(column):
            return self._factor(unit)
        own = map(row.peek, self._sheet.columns_of(*_ROLES))
        beside = {unit for cell in own if isinstance(cell, str) for _, unit in _parts(cell) if unit}
        if len(beside) == 1:
            return self.converted(1, beside.pop())
        self._guessed_bare |= self._is_mixed
        return 1.0

    def converted(self, number: float, word: str) -> float:
        if not word:
            self._guessed_bare |= self._is_mixed and bool(number)
            return number
        if (unit := _unit_called(word)) is None:
            raise InputError(f"{word!r} is not a unit of time. Write days, weeks or hours.")
        if word.lower() == "m" and (self._has_long_units or not self._is_stated):
            raise InputError("the unit 'm' could be minutes or months. Write 'min' or 'mo'.")
        self._is_written = True
        return number * self._factor(unit) if number else 0.0

    def _factor(self, unit: str) -> float:
        self._met.add(unit)
        return _hours(unit) / _hours(self._unit)

    def remark(self) -> None:
        table, unit, others = self._sheet.table, f"{self._unit}s", self._met - {self._unit}
        text = f"times are in {unit}."
        if others:
            text += f" Other units were converted with {_CALENDAR}."
        if self._guessed_bare or (self._met and not self._is_stated):
            text += f" Numbers with no unit were taken as {unit}."
        if others or self._is_written:
            table.remark(text, is_warning=bool(others) and not self._is_stated)
        if others and any(each.startswith(_ELAPSED) for each in self._met):
            table.remark(
                "an elapsed day was counted as a working day, and an elapsed week as a working "
                "week. There is no calendar, so elapsed time gains nothing over a weekend.",
                is_warning=True,
            )


def _unit_of_heading(sheet: Sheet, column: int) -> str | None:
    """ "Duration min" is in minutes, but "Min" and "Most likely (m)" have no unit."""
    name = sheet.table.names[column]
    words = [word for word in words_in(name) if word not in ("m", "t", "s", "j", "second")]
    if (
        column in sheet.columns.get("optimistic", ())
        and "min" in words
        and name.lower().count("min") == 1
    ):
        words.remove("min")
    units = map(unit_of_time, [sheet.table.units.get(column, ""), *reversed(words)])
    return next(filter(None, units), None)


def _parts(cell: str) -> list[tuple[str, str]]:
    """Each numeral with its unit. Microsoft Project's XML writes "PT8H30M0S"."""
    if numerals.hours_in(cell) is not None:
        return [(cell, "hours")]
    return [numerals.with_unit(part) for part in _NEXT_PART.split(cell[:200].removeprefix("PT"))]


def _unit_called(word: str) -> str | None:
    if unit := unit_of_time(word):
        return unit
    return _ELAPSED + unit if word[:1] in "eE" and (unit := unit_of_time(word[1:])) else None


def _hours(unit: str) -> float:
    hours = _HOURS[unit.removeprefix(_ELAPSED)]
    is_part_of_a_day = unit.startswith(_ELAPSED) and hours < _HOURS["day"]
    return hours * _HOURS["day"] / 24 if is_part_of_a_day else hours
