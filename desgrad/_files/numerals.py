"""Numbers as people write them, with a decimal point or a decimal comma, and perhaps a unit."""

import math
import re
import unicodedata

_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}'\u2019 \u00a0\u202f]\d{{3}})+(\{mark}\d*)?")
    for mark, other in ((".", ","), (",", "."))
}
_PLAIN = {mark: re.compile(rf"[-+]?(\d+\{mark}?\d*|\{mark}\d+)([eE][-+]?\d+)?") for mark in ".,"}
_TRUTH = {"true": 1.0, "false": 0.0}
_QUANTITY = re.compile(
    r"[~≈]?([$€£¥₹]?) ?([-+−]?[.,]?\d(?:[\d.,'\u2019\s]*\d)?(?:[eE][-+−]?\d+)?)\s*"
    r"(?:\[([^]]+)]|([^\W\d_]+(?:/[^\W\d_]+)?|[%$€£¥₹])\.?)?\s?\??"
)
_LONGEST_QUANTITY = 80  # characters
_CLOCK = re.compile(r"(?:(\d{1,9}) days?,? )?(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")


def hours_in(text: str) -> float | None:
    """Of "7:30", "7:30:15" or "1 day, 7:30:15"."""
    if not (found := _CLOCK.fullmatch(text)):
        return None
    days, hours, minutes, seconds = (float(part or 0) for part in found.groups())
    return 24 * days + hours + minutes / 60 + seconds / 3600


def with_unit(text: str) -> tuple[str, str]:
    """The numeral and the unit of "5 days", "3d?", "7.7[min]" or "$20"; or the text and ""."""
    if text[-1:].isdigit() and text[0].isdigit():
        return text, ""
    found = len(text) <= _LONGEST_QUANTITY and _QUANTITY.fullmatch(text)
    if not found or (found[1] and (found[3] or found[4])):
        return text, ""
    return found[2], found[1] or found[3] or found[4] or ""


def parse(text: str, mark: str) -> float | None:
    """The finite number that `text` is with this decimal mark, if it is one."""
    if not _PLAIN[mark].fullmatch(text):
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
        if _GROUPED[mark].fullmatch(text):
            text = re.sub(rf"[^-+\d\{mark}]", "", text)
        elif not _PLAIN[mark].fullmatch(text):
            return _TRUTH.get(text.lower())
    number = float(text.replace(",", "."))
    return number if math.isfinite(number) else None


def mark_shown_by(text: str) -> str | None:
    """The decimal mark, if only one of the two makes `text` a number."""
    marks = [mark for mark in ".," if parse(text, mark) is not None]
    return marks[0] if len(marks) == 1 else None
