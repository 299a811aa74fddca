"""Where the evidence for each output and purpose is kept, or comes from when it is asked for."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.statistic import FOR_MEAN, PURPOSES
from desgrad._errors import InputError, ModelError, unknown_name


@dataclass(frozen=True)
class Refusal:
    """Stands for evidence that cannot be had, and is raised when that is asked for."""

    message: str
    blames_model: bool = False


Found = Evidence | Refusal | None  # None if the evidence for the mean serves


@dataclass
class Store:
    names: Collection[str]
    source: Callable[[str, str], Found] | None = None  # given an output and a purpose
    known: dict[str, dict[str, Found]] = field(default_factory=dict)  # by output and purpose
    too_few: Collection[str] = ()  # outputs that were observed, but not often enough

    def found(self, output: str, purpose: str) -> Found:
        """Unlike `keep`, this holds on to nothing: all outputs together may not fit in memory."""
        if purpose in self.known.get(output, ()) or self.source is None:
            return self.known[output].get(purpose)
        try:
            return self.source(output, purpose)
        except (InputError, ModelError) as error:
            return Refusal(str(error), isinstance(error, ModelError))

    def expect(self, outputs: Sequence[str]) -> None:
        """These are about to be asked for, in this order. A source may then share work."""
        if hasattr(self.source, "expect"):
            self.source.expect(outputs)  # type: ignore[union-attr]

    def keep(self, output: str, purpose: str = FOR_MEAN) -> Evidence:
        self.require(output)
        self.known.setdefault(output, {})[purpose] = found = self.found(output, purpose)
        return unless_refused(found) or self.keep(output)

    def require(self, output: str) -> None:
        if output in self.too_few:
            raise InputError(
                f"{output!r} has too few observations to analyse, or is a level on a clock that "
                "never moves. Run for longer, or use a shorter warm-up."
            )
        if output not in self.names:
            raise unknown_name("output", output, self.names)

    def completed(self) -> Store:
        known = {name: {each: self.found(name, each) for each in PURPOSES} for name in self.names}
        return replace(self, source=None, known=known)

    def warn(self, warning: str) -> None:
        """Put a warning before the others, in all that is known."""
        for own in self.known.values():
            own.update({purpose: warned_first(each, [warning]) for purpose, each in own.items()})


def unless_refused(found: Found) -> Evidence | None:
    if isinstance(found, Refusal):
        raise (ModelError if found.blames_model else InputError)(found.message)
    return found


def warned_first(found: Found, warnings: Sequence[str]) -> Found:
    if isinstance(found, Evidence) and warnings:
        return replace(found, warnings=(*warnings, *found.warnings))
    return found
