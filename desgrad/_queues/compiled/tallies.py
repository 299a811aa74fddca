"""How many entries every output would have had, from a few counts that each run keeps."""

from collections import Counter

import numpy as np

from desgrad._queues.compiled.tables import Outputs
from desgrad._queues.outputs import LEVELS
from desgrad._queues.parts import Layout


def tallies(
    layout: Layout, visits: np.ndarray, desks: np.ndarray, outputs: Outputs
) -> dict[str, int]:
    """For a level this is a rough figure."""
    served, lost, ended, staffed = (Counter[tuple]() for _ in range(4))
    columns = (visits[name] for name in ("served", "lost", "finished"))
    counts = np.column_stack([*columns, desks["was_staffed"][visits["desk"]]])[1:].tolist()
    for (station, kind), own in zip(layout.routes, counts, strict=True):
        for scope in (station, kind), (station, None), (None, kind), (None, None):
            served[scope] += own[0]
            lost[scope] += own[1]
            staffed[scope] += own[3]
            ended[scope] += own[0] if scope[0] else own[2]

    def tally(measure: str, scope: tuple) -> int:
        if measure == "utilisation" and not staffed[scope[0], None]:
            return 0
        if measure in ("number", "utilisation"):
            return 1 + 2 * (served[scope] + lost[scope])
        return ended[scope] + lost[scope] * (measure == "loss") + (measure in LEVELS)

    return {name: tally(*each) for name, each in outputs.items()}
