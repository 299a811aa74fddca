"""A stream in the place of a NumPy Generator, and its vectors and arrivals."""

import collections
import contextlib
import copy
import inspect

import numpy as np
import pandas as pd
import pytest
from helpers import assert_estimate
from scipy import stats

import desgrad as dg

pytestmark = pytest.mark.core
METHODS = [x for x in dir(np.random.Generator) if x[0] != "_" and x != "bit_generator"]
CALLS = """
r.gamma(0, 1) + r.weibull(0) + r.laplace(1, 0)
r.chisquare([2, 3], (400, 2))
r.rayleigh(2, 400)
r.standard_gamma(2, 400, np.float32)
r.standard_normal(out=np.empty(400))
r.random(400, np.float32)
r.normal(size=np.array([200, 2]))
r.exponential(np.float32(2), 400)
r.poisson(2, size=0)
r.integers([1, 2], [5, 9], (200, 2))
r.integers(np.int8(-100), np.int8(100), 400, np.int8)
r.integers(2**62, size=400) % 2
r.choice(5, 400, p=np.array([.1, .1, .1, .3, .4], "f"))
r.choice([], size=0)
r.choice(np.arange(6).reshape(2, 3), 200, axis=1)
r.permutation(np.arange(400).reshape(2, 200), axis=1)
r.permuted(np.arange(400).reshape(2, 200), axis=1)
r.multinomial(9, [.2, .3, .5], 200)[:, 1]
r.multinomial([3, 9], [.2, .8], (200, 2))
r.dirichlet([1, 2, 3], (2, 200))[..., 0]
r.multivariate_normal([1, 2], [[1, .8], [.8, 2]], 400) @ [1, 1]
r.multivariate_normal([1, 2], [[1, 1], [1, 1]], 400) @ [1, 1]
r.wald(1, 2, 400)
r.hypergeometric(5, 9, 4, 400)
r.spawn(2)[1].normal(size=400)
stats.expon.rvs(size=400, random_state=r)
pd.Series(range(900)).sample(400, random_state=r).to_numpy()
np.random.default_rng(r).random(400)
"""


def stream():
    return dg.Environment(seed=1).stream("x")


@pytest.mark.parametrize("name", METHODS)
def test_it_has_every_method_with_every_argument(name):
    ours, theirs = (getattr(kind, name) for kind in (type(stream()), np.random.Generator))
    assert ours is not theirs
    with contextlib.suppress(ValueError):  # older NumPy gives no signatures
        assert (
            inspect.signature(theirs).parameters.keys() <= inspect.signature(ours).parameters.keys()
        )


@pytest.mark.parametrize("call", CALLS.split("\n")[1:-1])
def test_a_call_gives_the_shape_type_and_law_that_numpy_gives(call):
    names = {"np": np, "pd": pd, "stats": stats}
    ours, theirs = (
        np.asarray(eval(call, names | {"r": r})) for r in (stream(), np.random.default_rng(1))
    )
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    if ours.size > 1:
        assert stats.ks_2samp(ours.ravel(), theirs.ravel(), method="asymp").pvalue > 1e-3
    else:
        assert ours.tolist() == theirs.tolist()


def test_a_float32_argument_leaves_the_clock_alone():
    assert type(stream().exponential(np.float32(2))) is float
    assert stream().normal(np.float32(2), np.float32(1)) == stream().normal(2, 1)


def test_shuffling_in_place_and_copying():
    stream().shuffle(line := collections.deque(range(9)))
    assert list(line) == stream().permutation(9).tolist() != list(range(9))
    twin = copy.deepcopy(own := stream())
    assert (
        own.normal(size=3).tolist()
        == twin.normal(size=3).tolist()
        == stream().normal(size=3).tolist()
    )


def correlated(env, mean, shared):
    a, b = env.stream("x").multivariate_normal([mean, 1], [[1, shared], [shared, 2]])
    return a * b


def counted(env, first, second):
    return env.stream("x").multinomial(4, [first, second, 1 - first - second]) @ [3, 1, 0]


def shares(env, a, b):
    return env.stream("x").dirichlet([a, b, 1])[0]


@pytest.mark.long
@pytest.mark.parametrize("method", ["ipa", "lr"])
@pytest.mark.parametrize(
    ("model", "params", "value", "gradient"),
    [
        (correlated, {"mean": 0.5, "shared": 0.4}, 0.9, {"mean": 1, "shared": 1}),
        (counted, {"first": 0.2, "second": 0.3}, 3.6, {"first": 12, "second": 4}),
        (shares, {"a": 2, "b": 1}, 0.5, {"a": 1 / 8, "b": -1 / 8}),
    ],
)
def test_vectors_have_derivatives_and_scores(model, params, value, gradient, method):
    run = dg.replicate(model, params, replications=24_000, seed=1, method=method, check=False)
    assert_estimate(run["result"].mean(), value, gradient, 0.06)


def test_what_is_left_to_numpy_gets_differences_even_unchecked():
    def model(env, mean):
        return env.stream("x").wald(mean, 20)

    estimate = dg.replicate(model, {"mean": 2}, replications=1500, seed=1, check=False)[
        "result"
    ].mean()
    assert_estimate(estimate, 2, {"mean": 1})
    assert "wald() has no derivative and no score" in estimate.reason["mean"]


def third_arrival(env, rates):
    for _ in range(3):
        yield env.timeout(env.stream("x").interarrival(env.now, rates, [1, 0.5]))
    env.observe("time", env.now)


def mean_of_the_third(rates):
    times = np.arange(0.0005, 60, 0.001)
    expected = np.cumsum(np.where(times % 1.5 < 1, *rates)) / 1000
    return stats.poisson.cdf(2, expected).sum() / 1000


@pytest.mark.parametrize(("method", "replications"), [("auto", 3000), ("lr", 12_000)])
def test_arrivals_at_a_varying_rate(method, replications):
    rates = np.array([0.5, 2.0])
    slopes = [
        (mean_of_the_third(rates + h) - mean_of_the_third(rates - h)) / 2e-4
        for h in 1e-4 * np.eye(2)
    ]
    run = dg.replicate(
        third_arrival, {"rates": rates}, replications=replications, seed=1, method=method
    )
    estimate = run["time"].mean()
    assert_estimate(estimate, mean_of_the_third(rates), dict(zip(run.params, slopes, strict=True)))
    assert set(estimate.method) == {method.replace("auto", "ipa")} and not estimate.warnings


def test_nobody_arrives_while_the_rate_is_zero():
    own, now, times = stream(), 0.0, []
    for _ in range(3000):
        times.append(now := now + own.interarrival(now, [0, 0.01, 0, 0.04], 6))
    counts = np.bincount((np.array(times) % 24 // 6).astype(int))
    assert counts[0] == counts[2] == 0 and counts[1] == pytest.approx(600, abs=80)
    assert now / 24 == pytest.approx(3000 / 0.3, rel=0.07)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.interarrival(0, [0, 0]), "not all zero"),
        (lambda r: r.interarrival(0, [1, 2], [1]), "one for each rate"),
        (lambda r: r.multivariate_normal([0, 0], [[1, 2], [2, 1]]), "semi-definite"),
        (lambda r: r.multinomial(3, [0.8, 0.8, 0]), "sum to 1"),
        (lambda r: r.choice(3, 2, False, [0.5, 0.5, 0.5]), "sum to 1"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(dg.DesgradError, match=message):
        call(stream())
