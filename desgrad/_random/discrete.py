"""Discrete distributions. They have scores and no pathwise derivatives.

A probability of exactly 0 or 1 has no score either: the outcomes that it excludes are never seen.
"""

import functools
from bisect import bisect_right
from collections.abc import Callable
from itertools import accumulate
from math import ceil, exp, inf, lgamma, log, log1p, sqrt

from scipy.special import cython_special as special

from desgrad._random.distribution import NONE, Distribution, Sensitivity, Triple, count, where


def _search(u: float, cdf: Callable[[int], float], mean: float, variance: float) -> int:
    """The least count k with cdf(k) >= u, bracketed from a normal approximation."""
    high = max(0, round(mean + sqrt(variance) * special.ndtri(u)))
    low, reach = high - 1, 1
    while cdf(high) < u:
        low, high, reach = high, high + reach, 2 * reach
    while low >= 0 and cdf(low) >= u:
        low, high, reach = max(-1, low - reach), low, 2 * reach
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if cdf(middle) >= u else (middle, high)
    return high


def _trials(successes: float, failures: float, p: float) -> tuple[float, float]:
    return NONE, successes / p - failures / (1 - p) if 0 < p < 1 else NONE


def _floor(x: float) -> float:
    """The count at or below x, or zero."""
    return float(int(max(x, 0.0)))


def _log_trials(successes: float, failures: float, p: float) -> float:
    return special.xlogy(float(successes), float(p)) + special.xlog1py(float(failures), -float(p))


BERNOULLI = Distribution(
    "bernoulli",
    "0 <= p <= 1",
    lambda p: 0 <= p <= 1,
    lambda u, p: int(u < p),
    {"p": lambda x, p: _trials(x, 1 - x, p)},
    triples={"p": lambda u, x, p: (1.0, 1, 0)},
    pdf=lambda x, p: where(x == 1, p, where(x == 0, 1 - p, 0.0)),
    cdf=lambda x, p: where(x >= 1, 1.0, where(x >= 0, 1 - p, 0.0)),
    discrete=True,
)

GEOMETRIC: Distribution = Distribution(
    "geometric",
    "0 < p <= 1",
    lambda p: 0 < p <= 1,
    lambda u, p: max(1, ceil(log1p(-u) / log1p(-p))) if p < 1 else 1,
    {"p": lambda x, p: _trials(1, x - 1, p)},
    triples={"p": lambda u, x, p: (1 / p, x, x + GEOMETRIC.quantile(u, p))},
    pdf=lambda x, p: where(x >= 1, p * (1 - p) ** max(x - 1, 0.0), 0.0),
    cdf=lambda x, p: 1 - (1 - p) ** _floor(x),
    discrete=True,
)


def _binomial_quantile(u: float, n: float, p: float) -> int:
    def cdf(k: int) -> float:
        return special.betainc(float(n - k), k + 1.0, 1.0 - p) if k < n else 1.0

    return int(u > 1 - p) if n == 1 else _search(u, cdf, n * p, n * p * (1 - p))


def _binomial_pdf(x: float, n: float, p: float) -> float:
    k = min(_floor(x), n)
    log_ways = lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)
    return where(x == k, exp(log_ways + _log_trials(k, n - k, p)), 0.0)


def _binomial_cdf(x: float, n: float, p: float) -> float:
    k = _floor(x)
    inside = special.betainc(float(max(n - k, 1)), k + 1, 1.0 - p)
    return where(x < 0, 0.0, where(k < n, inside, 1.0))


BINOMIAL: Distribution = Distribution(
    "binomial",
    "a whole number n >= 0 and 0 <= p <= 1",
    lambda n, p: 0 <= n < inf and n == int(n) and 0 <= p <= 1,
    _binomial_quantile,
    {"n": count("n of binomial()"), "p": lambda x, n, p: _trials(x, n - x, p)},
    triples={
        "p": lambda u, x, n, p: (n, 1 + (rest := BINOMIAL.quantile(u, max(n - 1, 0), p)), rest)
    },
    pdf=_binomial_pdf,
    cdf=_binomial_cdf,
    discrete=True,
)


def _poisson_pdf(x: float, lam: float) -> float:
    k = _floor(x)
    return where(x == k, exp(special.xlogy(k, float(lam)) - lam - lgamma(k + 1)), 0.0)


POISSON = Distribution(
    "poisson",
    "lam (the mean) >= 0",
    lambda lam: 0 <= lam < inf,
    lambda u, lam: _search(u, lambda k: special.pdtr(k, lam), lam, lam),
    {"lam": lambda x, lam: (NONE, x / lam - 1 if lam else NONE)},
    triples={"lam": lambda u, x, lam: (1.0, x + 1, x)},
    pdf=_poisson_pdf,
    cdf=lambda x, lam: where(x < 0, 0.0, special.pdtr(_floor(x), lam)),
    discrete=True,
)


def _negative_binomial_quantile(u: float, n: float, p: float) -> int:
    mean = n * (1 - p) / p
    return _search(u, lambda k: special.betainc(float(n), k + 1.0, float(p)), mean, mean / p)


def _negative_binomial_pdf(x: float, n: float, p: float) -> float:
    k = _floor(x)
    log_ways = lgamma(k + n) - lgamma(k + 1) - lgamma(n)
    return where(x == k, exp(log_ways + _log_trials(n, k, p)), 0.0)


NEGATIVE_BINOMIAL = Distribution(
    "negative_binomial",
    "n > 0 and 0 < p <= 1",
    lambda n, p: 0 < n < inf and 0 < p <= 1,
    _negative_binomial_quantile,
    {
        "n": lambda x, n, p: (NONE, special.psi(float(x + n)) - special.psi(float(n)) + log(p)),
        "p": lambda x, n, p: _trials(n, x, p),
    },
    pdf=_negative_binomial_pdf,
    cdf=lambda x, n, p: where(x < 0, 0.0, special.betainc(float(n), _floor(x) + 1, float(p))),
    discrete=True,
)


def _categorical_quantile(u: float, *p: float) -> int:
    cumulative = list(accumulate(p))
    return bisect_right(cumulative, u * cumulative[-1], hi=len(p) - 1)


@functools.cache
def categorical(outcomes: int) -> Distribution:
    """An index with probabilities p / sum(p).

    The division matters only to the score: it keeps the mean at zero when each probability is a
    parameter of its own, so that raising one takes from the others in proportion.
    """

    def sensitivity(index: int) -> Sensitivity:
        return lambda x, *p: (NONE, (x == index) / p[index] - 1 if p[index] else NONE)

    def triple(index: int) -> Triple:
        return lambda u, x, *p: (1.0, index, x)

    return Distribution(
        "choice",
        "probabilities p that are not negative and sum to 1",
        lambda *p: min(p) >= 0 and abs(sum(p) - 1) < 1e-8,
        _categorical_quantile,
        {f"p[{index}]": sensitivity(index) for index in range(outcomes)},
        triples={f"p[{index}]": triple(index) for index in range(outcomes)},
        pdf=lambda x, *p: sum(share * (x == index) for index, share in enumerate(p)),
        cdf=lambda x, *p: sum(share * (x >= index) for index, share in enumerate(p)),
        discrete=True,
    )
