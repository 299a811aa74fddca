"""Replays of the run along one direction in parameter space."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from desgrad._choosing.audit.couplings import Coupled, Coupling, Transcript
from desgrad._choosing.audit.paths import Part, Path
from desgrad._choosing.audit.watch import Watcher
from desgrad._random.distribution import Distribution
from desgrad._random.drawing import Size
from desgrad._random.stream import Stream
from desgrad._simulation.bounded import BoundedRunner
from desgrad._simulation.model import Model
from desgrad._simulation.observer import (
    COMPARISONS,
    DISTRIBUTIONS,
    EVENTS,
    ObservedStream,
    Observer,
    Uniform,
)
from desgrad._simulation.recording import Recording
from desgrad._tags.node import Node
from desgrad._tags.rows import LIKELIHOOD

_WORK_TO_LEARN, _SHARE_TO_LEARN = 2000, 1 / 16  # the start of a part shows most sets of arguments
_MOST_LEARNED = 10_000  # sets; where there are more, they depend on the state and never recur
_ONE_COLUMN = np.ones(1)


@dataclass(frozen=True)
class Line:
    """The parameters `origin + t × direction`, as the estimator of one lane sees them.

    Draws that the lane accounts for by their score keep the values that they have at the model's
    own parameters. Whatever still changes must then be explained by the lane's derivatives.
    """

    model: Model
    lane: int
    origin: np.ndarray
    direction: np.ndarray
    has_scores: bool
    coupling: Coupling = "stream"
    transcripts: list[Transcript] = field(default_factory=list)  # shared by lines of one lane

    def replay(self, t: float, part: Part, show: Callable[[float], object] | None = None) -> Path:
        return self._run(_Along, t, part, show)[0]

    def in_terms(self, t: float, part: Part) -> Path:
        """Where an adopted model returns a mean, this has the terms of that mean."""
        return self._run(_AlongInTerms, t, part, None)[0]

    def watched(self, t: float, part: Part) -> tuple[Path, Watcher]:
        path, watcher = self._run(_WatchedAlong, t, part, None)
        watcher.finish(self.lane)
        return path, watcher

    def _run(self, kind: type, t: float, part: Part, show: Any) -> tuple[Path, Any]:
        moved = self.model.at(self.origin + t * self.direction)
        for transcript in self._transcripts_for(part):
            with contextlib.suppress(_NeedsTranscript):
                observer = kind(self, part, transcript)
                recording = bounded_run(moved, part, [self.lane], observer, show)
                break
        return Path.of(recording, self.lane, _ONE_COLUMN), observer

    def _transcripts_for(self, part: Part) -> Iterator[Transcript | None]:
        """Most models need none, or only enough to see each set of arguments once."""
        if self.coupling == "stream":
            if all(each.coupling != "stream" for each in self.transcripts):
                yield None
            if self._covering(part) is None and part.work > _WORK_TO_LEARN:
                share = max(_WORK_TO_LEARN / part.work, _SHARE_TO_LEARN)
                yield self._transcribed(part.start(share))
        yield self._transcribed(part)

    def recouples(self, part: Part) -> bool:
        """Whether its coupling gives any draw another number than its stream would."""
        return self._transcribed(part).splits_a_stream

    def _covering(self, part: Part) -> Transcript | None:
        return next((each for each in self.transcripts if each.covers(self.coupling, part)), None)

    def _transcribed(self, part: Part) -> Transcript:
        if (transcript := self._covering(part)) is None:
            transcript = Transcript(self.coupling, part, self.lane == LIKELIHOOD)
            bounded_run(self.model.at(self.model.values), part, [], transcript)
            self.transcripts.append(transcript)
        return transcript


class ReplayFailed(Exception):
    """Whatever a model raises in a replay marks the edge of its domain. The run itself stands."""


class _NeedsTranscript(BaseException):
    """Only the run itself knows the arguments that a held draw had."""


class _Along(Coupled):
    """Gives the parameters one derivative, and holds or recouples the draws."""

    def __init__(self, line: Line, part: Part, transcript: Transcript | None) -> None:
        self._holds_all = line.lane == LIKELIHOOD
        super().__init__(line.coupling, part, self._holds_all)
        if not line.has_scores and line.coupling == "stream":
            self.sees = ()
        self._line, self._transcript = line, transcript
        self._in_the_run = line.model.values.tolist()
        self._has_it_all = transcript is not None and transcript.covers(line.coupling, part)
        self.learned: dict[tuple, list[Any]] = {}  # the arguments in the run, by the moved ones
        self._left: dict[int, Iterator[float]] = {}

    def parameters(self, values: dict[str, Any]) -> dict[str, Any]:
        tape = self.context.tape
        along = tape.row(tape.parameter("direction", 0.0))
        moves = zip(values.items(), self._line.direction.tolist(), strict=True)
        tagged = {name: tape.record(x, along, slope) for (name, x), slope in moves}
        return super().parameters(tagged)

    def stream(self, name: str) -> Stream | None:
        if not (self._holds_all and self.sees) or EVENTS in self.sees:
            return super().stream(name)
        return _HeldStream(name, self)

    def begin(self) -> bool:
        self._left.clear()
        return super().begin()

    def uniform_of(self, owner: int, source: Uniform) -> float:
        assert self._transcript is not None
        if owner not in self._left:
            self._left[owner] = self._transcript.uniforms_of(owner)
        return next(self._left[owner])

    def draw(
        self, stream: str, family: Distribution, arguments: Sequence[Any], uniform: Uniform
    ) -> Any:
        u = uniform()
        values = [each.real for each in arguments]
        if self._holds_all or family.discrete:
            key = family, *values, *map(type, arguments)
            values = self.learned.get(key) or self._as_in_the_run(family, u, arguments)
        return family.quantile(u, *values)

    def _as_in_the_run(self, family: Distribution, u: float, arguments: Sequence[Any]) -> list[Any]:
        values = [each.real for each in arguments]
        tagged = [at for at, each in enumerate(arguments) if isinstance(each, Node)]
        if all(id(arguments[at]) in self.places for at in tagged):
            original: Any = {at: self._in_the_run[self.places[id(arguments[at])]] for at in tagged}
        else:  # one is worked out from the parameters
            original = None if self._transcript is None else self._transcript.arguments(family, u)
            if original is None and not self._has_it_all:
                raise _NeedsTranscript
        if original is None:
            return values
        known = [original[at] if at in tagged else x for at, x in enumerate(values)]
        if len(self.learned) < _MOST_LEARNED:
            self.learned[family, *values, *map(type, arguments)] = known
        return known


class _AlongInTerms(_Along):
    wants_terms = True


class _HeldStream(ObservedStream):
    """Once a draw's arguments are known from the run, their plain values hold it."""

    def __init__(self, name: str, observer: _Along) -> None:
        super().__init__(name, observer)
        self._learned = observer.learned.get

    def _draw(self, family: Distribution, size: Size, *arguments: Any) -> Any:
        try:
            held = self._learned((family, *arguments, *map(type, arguments)))
        except TypeError:  # an array
            held = None
        if held is None or size is not None:
            return super()._draw(family, size, *arguments)
        return Stream._draw(self, family, None, *held)


class _WatchedAlong(_Along, Watcher):
    def __init__(self, line: Line, part: Part, transcript: Transcript | None) -> None:
        _Along.__init__(self, line, part, transcript)
        Watcher.__init__(self, line.model.function)
        self.sees = {DISTRIBUTIONS, COMPARISONS, EVENTS}

    def draw(
        self, stream: str, family: Distribution, arguments: Sequence[Any], uniform: Uniform
    ) -> Any:
        if self._holds_all or family.discrete:
            self.arguments(family, arguments)
        return super().draw(stream, family, arguments, uniform)


def bounded_run(
    model: Model,
    part: Part,
    lanes: Sequence[int],
    observer: Observer,
    show: Callable[[float], Any] | None = None,
) -> Recording:
    runner = BoundedRunner(model, part.plan, lanes, observer, part.work)
    runner.report = show
    try:
        return runner.run()
    except Exception as error:
        raise ReplayFailed(str(error)) from None
    finally:  # the runner lives on in circles of references, and need not keep its arrays
        runner.recorder.series.clear()
