"""Models that are described rather than programmed, and what their compiled engines provide."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from desgrad._analysis.output import Output
from desgrad._checking.findings import Finding
from desgrad._errors import InputError
from desgrad._experiments.study import Study
from desgrad._simulation.environment import Environment
from desgrad._simulation.recording import RecordingEngine


class DescribedModel(ABC):
    """A model that brings its own parameters, and may bring a compiled engine.

    Attributes:
        parameters: the values by name, which an experiment's `params` override.
    """

    parameters: dict[str, float]
    _experiment: Mapping[str, Any] = {}  # the command line's defaults, as in a model file
    _outputs: Sequence[str]
    _rates: frozenset[str] = frozenset()  # outputs that are running counts, to be read as rates
    _knows_its_jumps = True  # or else the pilot looks for them, as in any model
    _usual_replications: int | None = None  # for `check` and `compare`, if not told
    _own_methods: tuple[str, ...] = ()  # beyond IPA, LR and differences
    _counted: str | None = None  # the output whose entries `observations` counts
    _most_draws_for_lr = math.inf  # in a replication; beyond it, differences are less noisy

    @abstractmethod
    def __call__(self, env: Environment, /, **params: float) -> Any:
        """The SimPy definition."""

    def _refuse(self, study: Study) -> None:  # noqa: B027
        """Raise if the experiment is unsound, on either engine."""

    @abstractmethod
    def _finding(self, study: Study, lane: int, output: str, parameter: str) -> Finding | None:
        """What the model's structure says against a lane. It stands in for the pilot."""

    @abstractmethod
    def _obstacle(self, study: Study) -> str | None:
        """Why the compiled engine cannot serve, as a clause that follows "because"."""

    @abstractmethod
    def _compiled(self, study: Study) -> Mapping[str, Output] | RecordingEngine:
        """The outputs, or an engine whose recordings are analysed as SimPy's are."""


def refuse_above(limit: int, count: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} are more than the limit of {limit:,}. Use fewer.")


def refuse_endless(study: Study, model: str, end: str) -> None:
    """For a model that ends by itself, and observes only then."""
    if study.plan.steady:
        raise InputError(f"{model} has no steady state: it ends with {end}. Use replicate().")
    if study.plan.until not in (None, math.inf):
        raise InputError(f"{model} ends with {end}. Leave until out.")
