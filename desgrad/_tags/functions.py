"""Mathematical functions that keep tags, where those of `math` would drop them."""

from desgrad._tags.ufuncs import apply_unary


def exp(x: float) -> float:
    """e to the power x."""
    return apply_unary("exp", x)


def log(x: float) -> float:
    """The natural logarithm."""
    return apply_unary("log", x)


def sqrt(x: float) -> float:
    """The square root."""
    return apply_unary("sqrt", x)


def sin(x: float) -> float:
    """The sine of x radians."""
    return apply_unary("sin", x)


def cos(x: float) -> float:
    """The cosine of x radians."""
    return apply_unary("cos", x)


def normal_cdf(x: float) -> float:
    """P(Z <= x) for a standard normal Z."""
    return apply_unary("ndtr", x)


def normal_quantile(p: float) -> float:
    """The inverse of `normal_cdf`."""
    return apply_unary("ndtri", p)
