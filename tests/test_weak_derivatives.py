"""Weak derivatives: every triple, and replays of whole models."""

import math

import numpy as np
import pytest
from helpers import assert_estimate, assert_near
from scipy import stats

import desgrad as dg
from desgrad._random import continuous, discrete

FAMILIES = [
    (continuous.EXPONENTIAL, (2.0,)),
    (continuous.NORMAL, (1.0, 2.0)),
    (continuous.LOGNORMAL, (0.2, 0.5)),
    (continuous.UNIFORM, (1.0, 4.0)),
    (continuous.GAMMA, (2.5, 1.5)),
    (continuous.ERLANG, (3, 1.5)),
    (continuous.WEIBULL, (1.7, 2.0)),
    (continuous.CLASSICAL_PARETO, (3.0, 2.0)),
    (discrete.BERNOULLI, (0.3,)),
    (discrete.GEOMETRIC, (0.3,)),
    (discrete.BINOMIAL, (6, 0.4)),
    (discrete.POISSON, (3.0,)),
]


@pytest.mark.parametrize(("family", "arguments"), FAMILIES, ids=lambda x: getattr(x, "name", ""))
def test_each_triple_gives_the_derivative_of_the_cdf(family, arguments):
    y, pairs = family.quantile(0.69, *arguments), np.random.default_rng(1).random((20_000, 2))
    assert family.triples
    for name, triple in family.triples.items():
        step = 1e-6 * (np.array(list(family.arguments)) == name)
        up, down = (
            [a + sign * h if h else a for a, h in zip(arguments, step, strict=True)]
            for sign in (1, -1)
        )
        exact = (family.cdf(y, *up) - family.cdf(y, *down)) / 2e-6
        c, plus, minus = np.array(
            [triple(u, family.quantile(v, *arguments), *arguments) for u, v in pairs.tolist()]
        ).T
        terms = c * (1.0 * (plus <= y) - (minus <= y))
        assert_near(terms.mean(), max(stats.sem(terms), 1e-8), exact, 0.025)


def test_a_random_number_of_draws_and_a_direct_effect():
    def orders(env, gap, price):
        """Poisson orders in a day; two or more earn the price."""
        count = 0
        while True:
            yield env.timeout(env.stream("gaps").exponential(gap))
            if env.now > 1:
                return price * (count >= 2)
            count += 1

    run = dg.replicate(orders, {"gap": 0.5, "price": 3}, replications=4000, seed=2, method="wd")
    chance = 1 - 3 * math.exp(-2)
    assert_estimate(run["result"].mean(), 3 * chance, {"gap": -24 * math.exp(-2), "price": chance})


def test_a_moving_support_has_no_score_but_a_weak_derivative():
    def late(env, longest):
        return float(env.stream("a").uniform(0, longest) + env.stream("b").uniform(0, longest) > 1)

    run = dg.replicate(late, {"longest": 2}, replications=4000, seed=3, method="wd")
    assert_estimate(run["result"].mean(), 7 / 8, {"longest": 1 / 8})


def test_a_level_and_a_choice():
    def machine(env, p):
        env.level("up", 1)
        yield env.timeout([1, 3][env.stream("kind").choice(2, p=[p, 1 - p])])
        env.level("up", 0)

    run = dg.replicate(machine, {"p": 0.3}, replications=2000, until=4, seed=4, method="wd")
    assert_estimate(run["up"].mean(), 0.6, {"p": -0.5})


def test_what_it_cannot_do_is_said():
    def model(env, shape, limit):
        return float(env.stream("x").gamma(shape) > limit)

    run = dg.replicate(model, {"shape": 2, "limit": 1}, replications=300, seed=5, method="wd")
    with pytest.warns(dg.DesgradWarning, match="There is no WD gradient"):
        estimate = run["result"].mean()
    assert estimate.gradient.isna().all()
    assert "shape of gamma()" in estimate.reason["shape"]
    with pytest.raises(dg.DesgradError, match="Use replicate"):
        dg.steady_state(model, {"shape": 2, "limit": 1}, observations=100, method="wd")
