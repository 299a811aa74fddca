"""NumPy's elementary functions, on single numbers that may be tagged."""

import math
from typing import Any

import numpy as np

from desgrad._tags.node import Node, operators
from desgrad._tags.rules import BINARY, COMPARISONS, UNARY

KNOWN = frozenset({*UNARY, *BINARY, *COMPARISONS, "clip"})
OPERATORS = {name: operators(rule) for name, rule in BINARY.items()}


def apply_unary(name: str, x: Any) -> Any:
    function, slope = UNARY[name]
    if not isinstance(x, Node):
        return function(x)
    value = function(x.real)
    return x._tape.record(value, x._row, slope(x.real, value))


def apply_ufunc(ufunc: np.ufunc, *inputs: Any) -> Any:
    name = ufunc.__name__
    inputs = tuple(each.item() if isinstance(each, np.generic) else each for each in inputs)
    if name in COMPARISONS:
        return np.bool_(COMPARISONS[name](*inputs))
    if name == "clip":
        return min(max(inputs[0], inputs[1]), inputs[2])
    tagged = next((each for each in inputs if isinstance(each, Node)), None)
    if tagged is None:
        return ufunc(*inputs)
    try:
        if name in UNARY:
            return apply_unary(name, tagged)
        forward, reflected = OPERATORS[name]
        return forward(*inputs) if tagged is inputs[0] else reflected(*inputs[::-1])
    except (ArithmeticError, ValueError):  # where Python raises, NumPy returns inf or NaN
        value = ufunc(*(each.real for each in inputs))
        return tagged._tape.record(value, tagged._row, math.nan)
