"""SciPy's `rvs`, drawn from a stream."""

import functools
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from desgrad._adopting.generators import Generators
from desgrad._random.drawing import leave_to_differences
from desgrad._random.stream import Stream
from desgrad._tags.arrays import follow_numerically, objects, tagged_array, tags_in, untagged

# Each takes a stream, the size, the scale and then the shapes. The location is added afterwards,
# unless it has a score of its own.
_WITH_LOCATION = {
    "norm": "normal",
    "laplace": "laplace",
    "logistic": "logistic",
    "gumbel_r": "gumbel",
}
_FAMILIES: dict[str, Callable[..., Any]] = {
    "expon": lambda own, size, scale: own.exponential(scale, size),
    "gamma": lambda own, size, scale, a: own.gamma(a, scale, size),
    "erlang": lambda own, size, scale, a: own.gamma(a, scale, size),
    "lognorm": lambda own, size, scale, s: own.lognormal(np.log(scale), s, size),
    "weibull_min": lambda own, size, scale, c: own.weibull(c, size, scale=scale),
    "uniform": lambda own, size, scale: scale * own.random(size),
    "triang": lambda own, size, scale, c: scale * own.triangular(0.0, c, 1.0, size),
    "beta": lambda own, size, scale, a, b: scale * own.beta(a, b, size),
    "pareto": lambda own, size, scale, b: scale * (1 + own.pareto(b, size)),
    "t": lambda own, size, scale, df: scale * own.standard_t(df, size),
    "bernoulli": lambda own, size, scale, p: own.bernoulli(p, size),
    "binom": lambda own, size, scale, n, p: own.binomial(n, p, size),
    "geom": lambda own, size, scale, p: own.geometric(p, size),
    "nbinom": lambda own, size, scale, n, p: own.negative_binomial(n, p, size),
    "poisson": lambda own, size, scale, mu: own.poisson(mu, size),
}


def rvs(
    generators: Generators, real: Callable[..., Any], law: Any, *given: Any, **named: Any
) -> Any:
    from scipy import stats

    stream = _stream_for(generators, named.pop("random_state", None), law)
    is_discrete = bool(named.pop("discrete", False))
    shape_names = law.shapes.replace(",", " ").split() if law.shapes else []
    order = [*shape_names, "loc", *(() if is_discrete else ["scale"]), "size"]
    arguments: dict[str, Any] = {"loc": 0, "scale": 1, "size": None}
    arguments |= dict(zip(order, given, strict=False)) | named
    if len(given) > len(order) or arguments.keys() != {"scale", *order}:
        return real(law, *given, **named)  # for its error
    size = arguments.pop("size")
    if not all(isinstance(each, numbers.Real) for each in arguments.values()):
        arguments = {x: _array(each) for x, each in arguments.items()}
        size = np.broadcast_shapes(*map(np.shape, arguments.values())) if size is None else size
    loc, scale, shapes = arguments["loc"], arguments["scale"], [arguments[x] for x in shape_names]
    is_scipys = type(law).__name__ == f"{law.name}_gen" and hasattr(stats, law.name)
    name = law.name if is_scipys else ""
    if name in _WITH_LOCATION:
        return getattr(stream, _WITH_LOCATION[name])(loc, scale, size)
    if name in _FAMILIES:
        return loc + _FAMILIES[name](stream, size, scale, *shapes)
    if not is_discrete and type(law)._ppf is not stats.rv_continuous._ppf:
        standard = follow_numerically(functools.partial(law.ppf, stream.random(size)), *shapes)
        if not np.isnan(standard).any():
            return loc + scale * standard
    leave_to_differences(f"{law.name}.rvs", shapes)
    options = {"size": size, "random_state": stream} | ({"discrete": True} if is_discrete else {})
    return loc + scale * real(law, *untagged(shapes), **options)


def _array(x: Any) -> Any:
    if not np.ndim(x):
        return x
    return tagged_array(objects(x)) if tags_in(x) else np.asarray(x)


def _stream_for(generators: Generators, state: Any, law: Any) -> Stream:
    state = law.random_state if state is None else state
    if state is np.random or state is np.random.mtrand._rand:
        return generators.legacy.stream
    if isinstance(state, numbers.Integral):
        return generators.random_state(state).stream
    return generators.default_rng(state)
