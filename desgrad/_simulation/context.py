"""What an environment runs on: its own seed and tape, or those of a running experiment."""

from collections import Counter
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from desgrad._errors import InputError
from desgrad._random.stream import Stream
from desgrad._random.uniforms import uniforms
from desgrad._simulation.recorder import Recorder


class Context:
    """The seed, streams and recorder of one replication. Experiments extend the hooks."""

    def __init__(self, seed: int, recorder: Recorder) -> None:
        self.seed = seed
        self.replication = 0
        self.recorder = recorder
        self.tape = recorder.tape
        self.streams: dict[str, Stream] = {}
        self.draws: Counter[str] = Counter()  # roughly, by stream
        self.warnings: dict[str, None] = {}  # about the model, in order
        self.is_replay = False  # at moved parameters, where probabilities need not sum to 1

    def stream(self, name: str) -> Stream:
        if name not in self.streams:
            if not isinstance(name, str):
                raise InputError(f"A stream's name is text, such as 'arrivals', but got {name!r}.")
            self.streams[name] = self.new_stream(name)
        return self.streams[name]

    def new_stream(self, name: str) -> Stream:
        return Stream(name, self.uniforms(name), self.tape, not self.is_replay)

    def uniforms(self, stream: str) -> Callable[[], float]:
        return uniforms(self.seed, self.replication, stream, self.draws)

    def parameter(self, name: str, value: float) -> float:
        if name in self.tape.columns:
            raise InputError(
                f"There is already a parameter named {name!r}. Keep the number that "
                "env.parameter() returned and use it again, or choose another name."
            )
        return self.tape.parameter(name, value)

    def attach(self, env: Any) -> None:
        """Called with each new environment."""

    def hint(self, output: str, hint: Any) -> None:
        """Called just before an observation that names its final draw, or is forced."""

    def supervise(self, env: Any, events: int) -> None:
        """Called every few thousand events."""


# Lets a model that builds its own Environment take part in the experiment that called it.
ACTIVE: ContextVar[Context | None] = ContextVar("desgrad_context", default=None)
