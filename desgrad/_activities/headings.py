"""The columns of a project plan."""

from collections.abc import Sequence

from desgrad._activities.links import kind_called
from desgrad._errors import InputError
from desgrad._files import numerals
from desgrad._files.cells import Cell, as_name, is_missing, looks_numeric, plain_number
from desgrad._files.headings import SPREAD, Headings, Role, mostly, mostly_numbers
from desgrad._files.words import UNIT, unit_of_time
from desgrad._random.forms import forms_named

NAMING = ("activity", "name", "id", "description", "wbs")  # roles that can name a row, best first
POINTS = ("optimistic", "likely", "pessimistic")
_OF_A_TIME = "duration time estimate activity"


def _are_unique(cells: Sequence[Cell]) -> bool:
    filled = [as_name(cell) for cell in cells if not is_missing(cell)]
    return 0 < len(filled) == len(set(filled))


def _are_variances(cells: Sequence[Cell]) -> bool:
    """A schedule's variance from its baseline has a sign or a unit."""
    numbers = (plain_number(x) for x in cells if not is_missing(x))
    return mostly_numbers(cells) and all(x is not None and x >= 0 for x in numbers)


def _is_distribution(cell: Cell) -> bool:
    try:
        return bool(forms_named(str(cell).partition("(")[0]))
    except InputError:
        return False


def _is_time(cell: Cell) -> bool:
    return looks_numeric(cell) or numerals.hours_in(str(cell)) is not None or _is_distribution(cell)


def _point(names: str, meaning: str, last_resort: str = "") -> Role:
    extras = f"{_OF_A_TIME} case"
    return Role(names, meaning, extras, last_resort, mostly_numbers, is_number=True)


def _end_of_an_arc(names: str, meaning: str, side: str, partner: str) -> Role:
    return Role(names, f"{meaning}, {side} node, {side} event", "node event id", partner=partner)


def _of_each_link(names: str, meanings: str, extras: str, **more: object) -> Role:
    return Role(names, meanings, f"{extras} link predecessor further", is_shared=True, **more)  # type: ignore[arg-type]


HEADINGS = Headings(
    {
        "activity": Role(
            "activity, task, job, activity name, task name",
            "activity, activity name",
            "project",
            only_names=True,
        ),
        "name": Role("name", "name", only_names=True),
        "description": Role("", "description", "activity", only_names=True),
        "id": Role(
            "id, activity id, task id",
            "id, activity id, activity number, id number",
            last_resort="activity",
            fits=_are_unique,
            only_names=True,
        ),
        "predecessors": Role(
            "predecessors, predecessor, immediate predecessors, depends on, after, preds",
            "predecessor",
            "immediate further activity id name start",
            last_resort="predecessor wbs, predecessor unique",
            is_shared=True,
            alternative="successors",
            may_spill=True,
        ),
        "successors": Role(
            "successors", "successor", "immediate further activity id name", is_shared=True
        ),
        "from": _end_of_an_arc("from, tail, start node, i", "from", "start", "to"),
        "to": _end_of_an_arc("to, head, end node, j", "to", "end", "from"),
        "type": _of_each_link("", "type, link", "type", fits=mostly(kind_called)),
        "lag": _of_each_link("", "lag", "lead time", fits=mostly_numbers, is_number=True),
        "lead": _of_each_link("", "lead", "", fits=mostly_numbers, is_number=True),
        "duration": Role(
            "duration, mean, mean duration, time",
            "duration, mean time, estimate time, planned time, activity time, mean",
            f"{_OF_A_TIME} mean planned value",
            last_resort=f"time, estimate, {UNIT}",
            fits=mostly(_is_time),
            is_number=True,
        ),
        "optimistic": _point(
            "optimistic, min, minimum, low, best, a, o, optimistic time", "least", "to"
        ),
        "likely": _point(
            "likely, most likely, mode, m, tm, most likely time, most probable", "likely"
        ),
        "pessimistic": _point(
            "pessimistic, max, maximum, high, worst, b, p, tp, pessimistic time", "greatest"
        ),
        "sd": Role(
            "sd, standard deviation, std, s.d.",
            SPREAD,
            f"{_OF_A_TIME} standard deviation",
            fits=mostly_numbers,
            is_number=True,
        ),
        "variance": Role("", "variance", "activity", fits=_are_variances, is_number=True),
        "distribution": Role(
            "distribution", "distribution", f"{_OF_A_TIME} type name", fits=mostly(_is_distribution)
        ),
        "unit": Role("", "unit", _OF_A_TIME, fits=mostly(lambda cell: unit_of_time(str(cell)))),
        "level": Role(
            "outline level", "level, outline", "outline wbs activity", fits=mostly_numbers
        ),
        "parent": Role("", "parent", "activity id name"),
        "wbs": Role("", "wbs, outline number", "id number"),
    },
    needed=[
        (*NAMING, "from"),
        ("duration", *POINTS, "distribution"),
        ("predecessors", "successors", "from"),
    ],
    weighty="""deviation variance spread uncertainty cv risk probability prob correlation delay
        overlap offset constraint summary active calendar""",
    beside_the_point="cost costs price budget crew resource resources workers",
)
