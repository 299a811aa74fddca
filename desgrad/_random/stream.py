"""A named random stream, with the methods of `numpy.random.Generator`."""

import contextlib
import inspect
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from desgrad._core.twins import compiled_twin
from desgrad._errors import InputError
from desgrad._random import arrivals, continuous, copulas, discrete, multivariate
from desgrad._random.drawing import Size, array_of
from desgrad._random.selecting import Selecting, stored
from desgrad._random.uniforms import uniforms_from
from desgrad._tags.arrays import objects

_FROM_THE_RANDOM_MODULE = {
    "expovariate": "exponential(1 / rate)",
    "gauss": "normal(loc, scale)",
    "normalvariate": "normal(loc, scale)",
    "lognormvariate": "lognormal(mu, sigma)",
    "gammavariate": "gamma(shape, scale)",
    "betavariate": "beta(a, b)",
    "weibullvariate": "weibull(shape, scale=scale)",
    "paretovariate": "classical_pareto(a, 1)",
    "randint": "integers(low, high + 1)",
    "randrange": "integers(low, high)",
    "choices": "choice(a, p=probabilities)",
    "sample": "choice(a, size, replace=False)",
}


class _NoSuchSampler(InputError, AttributeError):
    pass


class Stream(Selecting):
    """Random draws whose arguments may be tagged. Get one from `env.stream(name)`.

    A continuous draw with a tagged argument is itself tagged. A discrete draw is a plain int.
    The number of uniforms that a draw uses does not depend on the distribution's parameters, so
    runs at different values stay in step.

    As in NumPy, `size` is the shape of an array of draws, and without it there is one draw, or
    one for each entry of an argument that is an array. `dtype` is the type of an array's entries,
    and `out` is an array to fill.
    """

    def random(self, size: Size = None, dtype: Any = float, out: Any = None) -> Any:
        """Uniform on (0, 1)."""
        if size is None and out is None:
            return self._uniform()
        draws = _as_asked(lambda size: array_of(self._uniform, size), size, dtype, out)
        return np.minimum(draws, np.nextafter(1, 0, dtype=draws.dtype), out=draws)

    @compiled_twin
    def exponential(self, scale: Any = 1.0, size: Size = None) -> Any:
        """Exponential with mean `scale`."""
        return self._draw(continuous.EXPONENTIAL, size, scale)

    def standard_exponential(
        self, size: Size = None, dtype: Any = float, method: str = "inv", out: Any = None
    ) -> Any:
        """Exponential with mean 1. It is drawn by inversion, whatever `method` says."""
        return _as_asked(lambda size: self.exponential(1.0, size), size, dtype, out)

    def normal(self, loc: float = 0.0, scale: float = 1.0, size: Size = None) -> Any:
        """Normal with mean `loc` and standard deviation `scale`."""
        return self._draw(continuous.NORMAL, size, loc, scale)

    def standard_normal(self, size: Size = None, dtype: Any = float, out: Any = None) -> Any:
        """Normal with mean 0 and standard deviation 1."""
        return _as_asked(lambda size: self.normal(0.0, 1.0, size), size, dtype, out)

    def uniform(self, low: float = 0.0, high: float = 1.0, size: Size = None) -> Any:
        """Uniform from `low` to `high`. Both have derivatives, and neither has a score."""
        return self._draw(continuous.UNIFORM, size, low, high)

    def lognormal(self, mean: float = 0.0, sigma: float = 1.0, size: Size = None) -> Any:
        """Lognormal whose logarithm has the mean `mean` and the standard deviation `sigma`."""
        return self._draw(continuous.LOGNORMAL, size, mean, sigma)

    def lognormal_moments(self, mean: float, sd: float, size: Size = None) -> Any:
        """Lognormal that itself has the mean `mean` and the standard deviation `sd`."""
        return self._draw(continuous.LOGNORMAL_MOMENTS, size, mean, sd)

    def gamma(self, shape: float, scale: float = 1.0, size: Size = None) -> Any:
        """Gamma with this `shape` and `scale`. Its mean is `shape * scale`."""
        return self._draw(continuous.GAMMA, size, shape, scale)

    def standard_gamma(
        self, shape: float, size: Size = None, dtype: Any = float, out: Any = None
    ) -> Any:
        """Gamma with this `shape` and a scale of 1."""
        return _as_asked(lambda size: self.gamma(shape, 1.0, size), size, dtype, out)

    def chisquare(self, df: Any, size: Size = None) -> Any:
        """Chi-square with `df` degrees of freedom."""
        return self.gamma(_arithmetic(df) / 2, 2.0, size)

    def rayleigh(self, scale: Any = 1.0, size: Size = None) -> Any:
        """Rayleigh with mode `scale`."""
        return self.weibull(2.0, size, scale=_arithmetic(scale) * 2**0.5)

    def laplace(self, loc: float = 0.0, scale: float = 1.0, size: Size = None) -> Any:
        """Laplace with mean `loc`, from which it lies `scale` away on average."""
        return self._draw(continuous.LAPLACE, size, loc, scale)

    def gumbel(self, loc: float = 0.0, scale: float = 1.0, size: Size = None) -> Any:
        """Gumbel, for a maximum, with mode `loc` and standard deviation about `1.28 * scale`."""
        return self._draw(continuous.GUMBEL, size, loc, scale)

    def logistic(self, loc: float = 0.0, scale: float = 1.0, size: Size = None) -> Any:
        """Logistic with mean `loc` and standard deviation about `1.81 * scale`."""
        return self._draw(continuous.LOGISTIC, size, loc, scale)

    def standard_t(self, df: float, size: Size = None) -> Any:
        """Student's t with `df` degrees of freedom."""
        return self._draw(continuous.STUDENT, size, df)

    def erlang(self, k: int, scale: float = 1.0, size: Size = None) -> Any:
        """The sum of `k` exponential phases, each with mean `scale`."""
        return self._draw(continuous.ERLANG, size, k, scale)

    def weibull(self, a: float, size: Size = None, *, scale: float = 1.0) -> Any:
        """Weibull with shape `a`, multiplied by `scale`."""
        return self._draw(continuous.WEIBULL, size, a, scale)

    def pareto(self, a: float, size: Size = None) -> Any:
        """Pareto II (Lomax) with shape `a`, which starts at zero, as in NumPy."""
        return self._draw(continuous.LOMAX, size, a)

    def classical_pareto(self, a: float, minimum: float, size: Size = None) -> Any:
        """Pareto with shape `a`, so `P(X > x) = (minimum / x) ** a`. `minimum` has no score."""
        return self._draw(continuous.CLASSICAL_PARETO, size, a, minimum)

    def beta(self, a: float, b: float, size: Size = None) -> Any:
        """Beta on (0, 1), with the shapes `a` and `b`. Its mean is `a / (a + b)`."""
        return self._draw(continuous.BETA, size, a, b)

    def triangular(self, left: float, mode: float, right: float, size: Size = None) -> Any:
        """Triangular from `left` to `right`, with its peak at `mode`. Only `mode` has a score."""
        return self._draw(continuous.TRIANGULAR, size, left, mode, right)

    def pert(self, low: float, mode: float, high: float, size: Size = None) -> Any:
        """Beta-PERT from `low` to `high`, with its peak at `mode`.

        Its mean is `(low + 4 * mode + high) / 6`. Only `mode` has a score.
        """
        return self._draw(continuous.PERT, size, low, mode, high)

    def bernoulli(self, p: float, size: Size = None) -> Any:
        """1 with probability `p`, else 0. Unlike `random() < p`, it has a score."""
        return self._draw(discrete.BERNOULLI, size, p)

    def geometric(self, p: float, size: Size = None) -> Any:
        """The number of trials up to and including the first success, each with the chance `p`."""
        return self._draw(discrete.GEOMETRIC, size, p)

    def binomial(self, n: int, p: float, size: Size = None) -> Any:
        """The number of successes in `n` trials, each with the chance `p`."""
        return self._draw(discrete.BINOMIAL, size, n, p)

    def negative_binomial(self, n: float, p: float, size: Size = None) -> Any:
        """The number of failures before success number `n`, in trials with the chance `p`."""
        return self._draw(discrete.NEGATIVE_BINOMIAL, size, n, p)

    def poisson(self, lam: float = 1.0, size: Size = None) -> Any:
        """Poisson with mean `lam`."""
        return self._draw(discrete.POISSON, size, lam)

    def clayton(self, theta: float, n: int) -> list[Any]:
        """`n` uniforms with the Clayton copula. The larger `theta`, the more they fall together."""
        frailty = self.gamma(1 / theta, theta) if theta > 0 else 0.0
        return [self._draw(copulas.CLAYTON, None, frailty, theta) for _ in range(n)]

    def ali_mikhail_haq(self, theta: float, n: int) -> list[Any]:
        """`n` uniforms with the Ali-Mikhail-Haq copula, for `theta` from 0 up to 1."""
        frailty = self.geometric(1 - theta) if 0 <= theta < 1 else 0
        return [self._draw(copulas.ALI_MIKHAIL_HAQ, None, frailty, theta) for _ in range(n)]

    def multivariate_normal(
        self,
        mean: Any,
        cov: Any,
        size: Size = None,
        check_valid: str = "warn",
        tol: float = 1e-8,
        *,
        method: str = "svd",
    ) -> Any:
        """A vector of normals with the means `mean` and the covariance matrix `cov`.

        A matrix that is not symmetric and positive semi-definite, to within `tol`, is an error
        unless `check_valid` is "ignore". The draw uses a Cholesky factor, whatever `method` says.
        """
        draw = multivariate.normal(
            self.normal, mean, cov, np.inf if check_valid == "ignore" else tol
        )
        return array_of(draw, () if size is None else size)

    def multinomial(self, n: Any, pvals: Any, size: Size = None) -> Any:
        """How many of `n` trials have each outcome, given the chances `pvals`.

        As in NumPy, the last outcome has the chance that the others leave.
        """
        if np.ndim(n) or np.ndim(pvals) != 1:
            return self._by_numpy("multinomial", n, pvals, size)
        draw = multivariate.multinomial(self.binomial, n, objects(pvals).tolist())
        return array_of(draw, () if size is None else size, int)

    def dirichlet(self, alpha: Any, size: Size = None) -> Any:
        """Shares that sum to 1, with means in proportion to `alpha`."""
        draw = multivariate.dirichlet(self.gamma, objects(alpha).tolist())
        return array_of(draw, () if size is None else size)

    def interarrival(self, now: float, rates: Sequence[float], lengths: Any = 1.0) -> Any:
        """The time from `now` to the next arrival, at a rate that varies with the time of day.

        From time 0 each of `rates` holds in turn for its length, and then they repeat. `lengths`
        is one number for all, or one for each. The rates have derivatives and scores.

        >>> yield env.timeout(env.stream("calls").interarrival(env.now, per_minute, 60))
        """
        rates = rates if isinstance(rates, list | tuple) else objects(rates).tolist()
        lengths = [lengths] * len(rates) if isinstance(lengths, numbers.Real) else lengths
        return self._draw(
            arrivals.at_varying_rates(len(rates), *map(float, lengths)), None, now, *rates
        )

    def spawn(self, n_children: int) -> list["Stream"]:
        """A list of `n_children` independent streams, each seeded from this one."""
        return [self._on(uniforms_from(self._uniform())) for _ in range(n_children)]


def _arithmetic(x: Any) -> Any:
    return objects(x) if isinstance(x, list | tuple) else x


def _as_asked(draw: Callable[[Size], Any], size: Size, dtype: Any, out: Any) -> Any:
    draws = draw(size if out is None else out.shape)
    return stored(draws.astype(dtype, copy=False) if isinstance(draws, np.ndarray) else draws, out)


def _left_to_numpy(name: str) -> Callable[..., Any]:
    def sampler(self: Stream, /, *arguments: Any, **options: Any) -> Any:
        return self._by_numpy(name, *arguments, **options)

    theirs = getattr(np.random.Generator, name)
    with contextlib.suppress(ValueError):
        sampler.__signature__ = inspect.signature(theirs)  # type: ignore[attr-defined]
    sampler.__name__, sampler.__doc__ = (
        name,
        f"As `numpy.random.Generator.{name}`, with no derivative and no score.",
    )
    return sampler


for _name in dir(np.random.Generator):
    if not _name.startswith("_") and getattr(Stream, _name) is getattr(np.random.Generator, _name):
        setattr(Stream, _name, _left_to_numpy(_name))


def _refuse(name: str, remedy: str) -> property:
    def explain(self: Stream) -> None:
        raise _NoSuchSampler(f"Streams use NumPy's names: write {remedy} in place of {name}().")

    return property(explain, doc=f"Not a method of streams. Write `{remedy}`.")


for _name, _remedy in _FROM_THE_RANDOM_MODULE.items():
    setattr(Stream, _name, _refuse(_name, _remedy))
