"""Probabilities per customer offered, where a queue loses some before they are served."""

from collections.abc import Sequence
from typing import Any

from desgrad._analysis.estimate import Curve, Estimate, add_note, combined


def per_customer_offered(served: Estimate, lost: Estimate | None, event: str) -> Estimate:
    def level(chance: float, loss: float = 0.0) -> float:
        return chance * (1 - loss)

    parts, title = [served, lost] if lost else [served], f"P({event}) per customer offered"
    return combined(level, parts, served.confidence, title, limits=(0, 1))


def note_the_lost(
    found: Estimate | Curve, points: Sequence[Any], is_above: bool, lost: float
) -> None:
    for estimate, point in zip(found if isinstance(found, Curve) else [found], points, strict=True):
        level = (1 - estimate.value if is_above else estimate.value) * (1 - lost)
        if lost:
            add_note(
                estimate,
                f"This leaves out the {100 * lost:.2g}% who are lost. Of all who are offered, "
                f"{level:.3g} are served within {point:g}; service_level() or --service-level "
                "gives that in full.",
            )
