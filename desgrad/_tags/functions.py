"""Mathematical functions that keep tags, where those of `math` would drop them."""

from desgrad._tags.ufuncs import apply_unary


def exp(x: float) -> float:
    """e to the power of the number `x`. Unlike `math.exp`, it keeps derivatives."""
    return apply_unary("exp", x)


def log(x: float) -> float:
    """The natural logarithm of the number `x`. Unlike `math.log`, it keeps derivatives."""
    return apply_unary("log", x)


def sqrt(x: float) -> float:
    """The square root of the number `x`. Unlike `math.sqrt`, it keeps derivatives."""
    return apply_unary("sqrt", x)


def sin(x: float) -> float:
    """The sine of `x` radians. Unlike `math.sin`, it keeps derivatives."""
    return apply_unary("sin", x)


def cos(x: float) -> float:
    """The cosine of `x` radians. Unlike `math.cos`, it keeps derivatives."""
    return apply_unary("cos", x)


def normal_cdf(x: float) -> float:
    """The probability that a standard normal is at most `x`. It keeps derivatives."""
    return apply_unary("ndtr", x)


def normal_quantile(p: float) -> float:
    """The number at which `normal_cdf` is the probability `p`. It keeps derivatives."""
    return apply_unary("ndtri", p)
