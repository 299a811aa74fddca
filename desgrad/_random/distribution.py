"""What a stream needs to know of a distribution."""

import functools
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from desgrad._errors import InputError

NONE = math.nan  # in place of a pathwise derivative or a score that does not exist


class Unscored(str):
    """A whole reason why a score is missing, where the name of an argument would be enough."""


REUSED = Unscored("two generators with one seed use the same numbers, which leaves no score")


def why_unscored(labels: Collection[str]) -> str:
    """A clause, from a tape's `missing_scores`."""
    arguments = " or ".join(sorted(x for x in labels if not isinstance(x, Unscored)))
    usual = [f"{arguments} has no score, since it moves the support"] if arguments else []
    return ", and ".join([*usual, *sorted(x for x in labels if isinstance(x, Unscored))])


Sensitivity = Callable[..., tuple[float, float]]


def where(condition: bool, if_true: Any, if_false: Any) -> Any:
    """A branch that `bulk` can take on whole arrays. An `if` sends it element by element."""
    return if_true if condition else if_false


Triple = Callable[..., tuple[float, float, float]]


@dataclass(slots=True, eq=False)
class Distribution:
    """A family, sampled by inversion so that one uniform makes one draw whatever the arguments.

    `arguments` maps each argument's name to a function `(x, *arguments)` that returns the draw's
    pathwise derivative dx/d(argument) and its score d log f(x)/d(argument).

    `triples` maps an argument to its weak derivative, a function `(u, x, *arguments)` of a fresh
    uniform and the draw. It returns (c, X⁺, X⁻), where d E h(X) = c (E h(X⁺) - E h(X⁻)).

    `pdf` and `cdf` take any finite x, in the support or not. A discrete `pdf` is the probability
    of a whole number x.
    """

    name: str
    requirement: str
    valid: Callable[..., bool]
    quantile: Callable[..., float]  # (u, *arguments)
    arguments: dict[str, Sensitivity]
    pdf: Callable[..., float] = field(kw_only=True)  # (x, *arguments)
    cdf: Callable[..., float] = field(kw_only=True)  # (x, *arguments)
    discrete: bool = False
    triples: dict[str, Triple] = field(default_factory=dict, kw_only=True)
    sensitivities: tuple[Sensitivity, ...] = field(init=False)

    def __post_init__(self) -> None:
        self.sensitivities = tuple(self.arguments.values())

    @functools.cache  # noqa: B019 (distributions live for good)
    def label(self, position: int) -> str:
        return f"{list(self.arguments)[position]} of {self.name}()"


def count_error(argument: str) -> InputError:
    return InputError(
        f"{argument} is a whole number, so it has no derivative. Take it out of params, and fix "
        "it with a default or functools.partial."
    )


def count(argument: str) -> Sensitivity:
    """Stands for an argument that cannot be a parameter."""

    def refuse(*values: float) -> tuple[float, float]:
        raise count_error(argument)

    return refuse
