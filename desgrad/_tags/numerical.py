"""Tags for a function that takes only plain floats, from its values at nearby points."""

from collections.abc import Callable
from typing import Any

import numpy as np

from desgrad._tags.node import Node
from desgrad._tags.rows import LANES

_STEP = 1e-6  # of the inputs; rounding and curvature then each cost about 1e-10 of a slope
_MOST_BEND = 0.01  # between the slopes on the two sides; with more, one side has met a jump
_MOST_CELLS = 4_000_000  # slopes of all the results


def through(function: Callable[[np.ndarray], Any], inputs: list[Any], result: Any) -> np.ndarray:
    """`result`, which is `function` of the plain inputs, as an array of tagged objects."""
    values, found = np.array([each.real for each in inputs], float), np.asarray(result, float)
    places = [at for at, each in enumerate(inputs) if isinstance(each, Node)]
    boxes = found.astype(object)
    if not places:
        return boxes
    tape = inputs[places[0]]._tape
    table = np.hstack(tape.tables([tape.row(inputs[at]) for at in places], LANES))
    if found.size * table.shape[1] > _MOST_CELLS:
        return boxes
    # One move for each tagged input, or one for each parameter, whichever are fewer.
    used = np.flatnonzero(table.any(axis=0))
    moves, mixture = np.eye(len(places)) if len(places) <= len(used) else table[:, used].T, table
    if len(places) > len(used):
        mixture = np.eye(table.shape[1])[used]
    slopes = np.zeros((found.size, len(moves)))
    for column, move in enumerate(moves):
        direction = np.zeros(len(values))
        direction[places] = move
        slopes[:, column] = _slope(function, values, direction, found).ravel()
    names = list(tape.columns)
    for at, own in enumerate(slopes @ mixture):
        if own.any() and np.isfinite(found.flat[at]):
            boxes.flat[at] = tape.seed(boxes.flat[at], names, own.reshape(len(LANES), -1))
    return boxes


def _slope(
    function: Callable[[np.ndarray], Any], values: np.ndarray, move: np.ndarray, centre: np.ndarray
) -> np.ndarray:
    size = np.linalg.norm(values[(move != 0) & np.isfinite(values)]) or 1.0
    step, sides = _STEP * size / np.linalg.norm(move), []
    with np.errstate(all="ignore"):
        for signed in (step, -step):
            try:
                moved = np.asarray(function(values + signed * move), float).reshape(centre.shape)
            except (ArithmeticError, ValueError):  # the edge of its domain
                moved = np.full(centre.shape, np.nan)
            sides.append(np.nan_to_num((moved - centre) / signed, nan=np.inf, posinf=np.inf))
        ahead, behind = sides
        is_smooth = np.abs(ahead - behind) < _MOST_BEND * np.abs(ahead + behind)
        lesser = np.where(np.abs(ahead) < np.abs(behind), ahead, behind)
        return np.where(is_smooth, (ahead + behind) / 2, np.nan_to_num(lesser, posinf=0.0))
