"""Derivative rules, under the names of NumPy's ufuncs."""

import math
import operator
from collections.abc import Callable

Unary = tuple[Callable[[float], float], Callable[[float, float], float]]
Binary = Callable[[float, float], tuple[float, float, float]]


def _over(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.copysign(math.inf, numerator)


def _normal_density(x: float) -> float:
    return math.exp(-x * x / 2) / math.sqrt(2 * math.pi)


def _digamma(x: float) -> float:
    from scipy.special import digamma

    return float(digamma(x))


def _normal_quantile(p: float) -> float:
    from statistics import NormalDist

    return NormalDist().inv_cdf(p)


# name: (the function, its derivative given the argument x and the result y)
UNARY: dict[str, Unary] = {
    "negative": (operator.neg, lambda x, y: -1.0),
    "positive": (operator.pos, lambda x, y: 1.0),
    "absolute": (abs, lambda x, y: (x > 0) - (x < 0)),
    "fabs": (abs, lambda x, y: (x > 0) - (x < 0)),
    "square": (lambda x: x * x, lambda x, y: 2 * x),
    "reciprocal": (lambda x: 1 / x, lambda x, y: -y * y),
    "sqrt": (math.sqrt, lambda x, y: _over(0.5, y)),
    "cbrt": (math.cbrt, lambda x, y: _over(1, 3 * y * y)),
    "exp": (math.exp, lambda x, y: y),
    "exp2": (math.exp2, lambda x, y: y * math.log(2)),
    "expm1": (math.expm1, lambda x, y: math.exp(x)),
    "log": (math.log, lambda x, y: 1 / x),
    "log2": (math.log2, lambda x, y: 1 / (x * math.log(2))),
    "log10": (math.log10, lambda x, y: 1 / (x * math.log(10))),
    "log1p": (math.log1p, lambda x, y: 1 / (1 + x)),
    "sin": (math.sin, lambda x, y: math.cos(x)),
    "cos": (math.cos, lambda x, y: -math.sin(x)),
    "tan": (math.tan, lambda x, y: 1 + y * y),
    "arcsin": (math.asin, lambda x, y: _over(1, math.sqrt(1 - x * x))),
    "arccos": (math.acos, lambda x, y: _over(-1, math.sqrt(1 - x * x))),
    "arctan": (math.atan, lambda x, y: 1 / (1 + x * x)),
    "sinh": (math.sinh, lambda x, y: math.cosh(x)),
    "cosh": (math.cosh, lambda x, y: math.sinh(x)),
    "tanh": (math.tanh, lambda x, y: 1 - y * y),
    "arcsinh": (math.asinh, lambda x, y: 1 / math.hypot(x, 1)),
    "arccosh": (math.acosh, lambda x, y: _over(1, math.sqrt(x * x - 1))),
    "arctanh": (math.atanh, lambda x, y: 1 / (1 - x * x)),
    "radians": (math.radians, lambda x, y: math.pi / 180),
    "deg2rad": (math.radians, lambda x, y: math.pi / 180),
    "degrees": (math.degrees, lambda x, y: 180 / math.pi),
    "rad2deg": (math.degrees, lambda x, y: 180 / math.pi),
    # scipy.special
    "erf": (math.erf, lambda x, y: 2 * math.exp(-x * x) / math.sqrt(math.pi)),
    "erfc": (math.erfc, lambda x, y: -2 * math.exp(-x * x) / math.sqrt(math.pi)),
    "ndtr": (lambda x: math.erfc(-x / math.sqrt(2)) / 2, lambda x, y: _normal_density(x)),
    "ndtri": (_normal_quantile, lambda x, y: 1 / _normal_density(y)),
    "expit": (lambda x: 1 / (1 + math.exp(-x)), lambda x, y: y * (1 - y)),
    "logit": (lambda x: math.log(x / (1 - x)), lambda x, y: 1 / (x * (1 - x))),
    "gamma": (math.gamma, lambda x, y: y * _digamma(x)),
    "gammaln": (math.lgamma, lambda x, y: _digamma(x)),
}


def _power(x: float, y: float) -> tuple[float, float, float]:
    value = x**y
    if isinstance(value, complex):
        raise ValueError(f"({x}) ** {y} is not a real number")
    if x == 0:
        return value, 0.0 if y > 1 or y == 0 else 1.0 if y == 1 else math.inf, 0.0
    return value, y * value / x, value * math.log(x) if x > 0 else math.nan


def _hypot(x: float, y: float) -> tuple[float, float, float]:
    length = math.hypot(x, y)
    return (length, x / length, y / length) if length else (0.0, 0.0, 0.0)


def _logaddexp(x: float, y: float) -> tuple[float, float, float]:
    value = max(x, y) + math.log1p(math.exp(-abs(x - y)))
    return value, math.exp(x - value), math.exp(y - value)


# name: the result and its derivatives in both arguments
BINARY: dict[str, Binary] = {
    "add": lambda x, y: (x + y, 1.0, 1.0),
    "subtract": lambda x, y: (x - y, 1.0, -1.0),
    "multiply": lambda x, y: (x * y, y, x),
    "divide": lambda x, y: (x / y, 1 / y, -x / y / y),
    "remainder": lambda x, y: (x % y, 1.0, -(x // y)),
    "fmod": lambda x, y: (math.fmod(x, y), 1.0, -math.trunc(x / y)),
    "power": _power,
    "float_power": _power,
    "maximum": lambda x, y: (x, 1.0, 0.0) if x >= y or x != x else (y, 0.0, 1.0),
    "minimum": lambda x, y: (x, 1.0, 0.0) if x <= y or x != x else (y, 0.0, 1.0),
    "fmax": lambda x, y: (x, 1.0, 0.0) if x >= y or y != y else (y, 0.0, 1.0),
    "fmin": lambda x, y: (x, 1.0, 0.0) if x <= y or y != y else (y, 0.0, 1.0),
    "copysign": lambda x, y: (math.copysign(x, y), math.copysign(1, x * y), 0.0),
    "arctan2": lambda x, y: (math.atan2(x, y), y / (x * x + y * y), -x / (x * x + y * y)),
    "hypot": _hypot,
    "logaddexp": _logaddexp,
}

COMPARISONS = {
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
}
