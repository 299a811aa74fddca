"""The warnings and the reasons of many estimates, with each said once."""

import re
from collections.abc import Iterable, Sequence

from desgrad._analysis.estimate import added_notes
from desgrad._cli.drivers import Driver
from desgrad._cli.remedies import in_flags
from desgrad._cli.report import Reported
from desgrad._files.remarks import listed

_MOST_NAMED = 6
# Names, quoted code and line numbers tell causes apart. Other numbers only measure one cause.
_DETAIL = re.compile(r"""('[^']*'|`[^`]*`|(?:line |:)\d+)|(?<=intervals) \(.*\)(?=:)|\d[\d,.]*""")


def warnings_of(reported: Sequence[Reported]) -> list[str]:
    return said_once((x.short_title, text) for x in reported for text in x.estimate.warnings)


def remarks_of(reported: Sequence[Reported]) -> list[str]:
    return said_once((x.short_title, text) for x in reported for text in added_notes(x.estimate))


def said_once(pairs: Iterable[tuple[str, str]]) -> list[str]:
    """From (subject, text). Of texts that differ only in their figures, the gravest stands."""
    kinds: dict[str, dict[str, list[str]]] = {}
    for subject, text in pairs:
        kind = _DETAIL.sub(lambda match: match[1] or "", text)
        kinds.setdefault(kind, {}).setdefault(text, []).append(subject)
    notes = []
    for variants in kinds.values():
        text = max(variants, key=_length_advised)
        others = [x for each, own in variants.items() if each != text for x in own]
        likewise = f", and likewise {_named(others)}" * bool(others)
        notes.append(f"{_named(variants[text])}{likewise}: {in_flags(text)}")
    return notes


def reasons_of(shown: Sequence[tuple[Reported, Sequence[Driver]]]) -> list[str]:
    """Why each of these drivers has the estimator that it has."""
    groups: dict[tuple[str, str], list[tuple[str, str]]] = {}
    for each, drivers in shown:
        for name in (driver.parameter for driver in drivers):
            key = each.estimate.method[name], each.estimate.reason[name]
            groups.setdefault(key, []).append((each.short_title, name))
    every = [pair for pairs in groups.values() for pair in pairs]
    notes = []
    for (method, reason), pairs in groups.items():
        subjects, names = ({*own} for own in zip(*pairs, strict=True))
        scope = ""
        if not all(name in names for subject, name in every if subject in subjects):
            scope += f" for {_named(name for _, name in pairs)}"
        if not all(subject in subjects for subject, name in every if name in names or not scope):
            scope += f" in {_named(subject for subject, _ in pairs)}"
        notes += [f"{method}{scope}: {reason}"] * bool(reason)
    return notes


def _length_advised(text: str) -> int:
    advised = re.search(r"Use about ([\d,]+)", text)
    return int(advised[1].replace(",", "")) if advised else 0


def _named(names: Iterable[str]) -> str:
    return listed(list(dict.fromkeys(names)), _MOST_NAMED, quotes=False)
