"""An activity of a project, as both engines take it."""

from dataclasses import dataclass

from desgrad._activities.links import Link
from desgrad._random.forms import Form

MOST_ACTIVITIES, MOST_LINKS = 200_000, 5_000_000
TIE = 1e-13  # paths this close in length, relatively, differ only by rounding
JUMP = "being critical is a jump"
TIED = "it lies on one of several critical paths of the same length"


@dataclass(frozen=True)
class Activity:
    name: str
    predecessors: tuple[str, ...]
    form: Form
    numbers: tuple[float, ...]
    special_links: tuple[Link, ...] = ()  # all of its links, unless every one is plain

    @property
    def mean(self) -> float:
        return float(self.form.mean(*self.numbers))

    @property
    def links(self) -> tuple[Link, ...]:
        return self.special_links or tuple(map(Link, self.predecessors))
