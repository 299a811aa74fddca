"""One output at several points, such as hours or values of a parameter."""

from collections.abc import Callable, Sequence
from operator import methodcaller
from typing import Any

from desgrad._analysis.cautions import announce
from desgrad._analysis.estimate import Axis, Curve, Estimate, absent_if_drifting, absent_like
from desgrad._analysis.statistic import STATISTICS
from desgrad._errors import DesgradWarning, InputError
from desgrad._process_state import ignoring


class Outputs(Sequence[Any]):
    """An `Output` for each point. It has their statistics, and each gives a `Curve`.

    It is not built directly. Where there is no output, a text says why.
    """

    def __init__(self, points: Sequence[Any], outputs: Sequence[Any], axis: Axis) -> None:
        self.points, self._outputs, self._axis = list(points), outputs, axis

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, position: Any) -> Any:
        if isinstance(output := self._outputs[position], str):
            raise InputError(output)
        return output

    def __getattr__(self, name: str) -> Callable[..., Curve]:
        if name not in (*STATISTICS, "service_level"):
            return object.__getattribute__(self, name)
        return lambda *given, **named: self._curve(methodcaller(name, *given, **named))

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *STATISTICS, "service_level"]

    def _curve(self, statistic: Callable[[Any], Estimate]) -> Curve:
        found: list[Any] = []
        failures = []
        for output in self._outputs:
            try:
                with ignoring(DesgradWarning):
                    found.append(output if isinstance(output, str) else statistic(output))
            except InputError as error:  # too few observations, perhaps
                found.append(str(error))
                failures.append(error)
        if any(isinstance(each, Curve) for each in found):
            raise InputError("A curve takes one threshold or level. Ask for each in turn.")
        if (model := next((each for each in found if isinstance(each, Estimate)), None)) is None:
            raise failures[0] if failures else InputError(found[0])
        estimates = [
            absent_like(model, x) if isinstance(x, str) else absent_if_drifting(x) for x in found
        ]
        curve = Curve(self.points, estimates, self._axis)
        announce(self._axis.output, curve.warnings)
        return curve

    def __repr__(self) -> str:
        return f"<Outputs of {self._axis.output!r} at {len(self)} values of {self._axis.name}>"
