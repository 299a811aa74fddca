"""The models of the papers that need only the kernel estimator or IPA."""

import math

import pytest
from helpers import assert_estimate, assert_near, shipped

import desgrad as dg


def test_two_calls():
    file = shipped("two_calls")
    run = dg.replicate(file.model, file.params, replications=15_000, seed=1)
    assert_estimate(
        run["loss"].probability(above=4), 0.12171, {"sigma1": -1.9537, "sigma2": -1.6953}, 0.025
    )


@pytest.mark.long
def test_the_running_minimum():
    file = shipped("default_probability")
    model = lambda env, start: file.model(env, start, steps=5)  # noqa: E731
    estimate = dg.replicate(model, file.params, replications=160_000, seed=2)["lowest"].probability(
        at_most=80
    )
    assert_near(estimate.gradient["start"], estimate.gradient_stderr["start"], -0.006507, 0.025)


def test_base_stock():
    file = shipped("base_stock")
    run = dg.steady_state(file.model, file.params, observations=30_000, seed=3)
    assert_estimate(
        run["cost"].mean(), 5 + 100 * math.exp(-1.5), {"stock": 1 - 10 * math.exp(-1.5)}, 0.025
    )
