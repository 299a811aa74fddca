"""Elasticities, what-ifs and input uncertainty."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_near

import desgrad as dg


def product(seed=1, count=4000, **options):
    """a² b X with X exponential: the elasticities are 2 and 1, and the gradient is (12, 4)."""
    x = np.random.default_rng(seed).exponential(size=count)
    options = {"params": {"a": 2, "b": 3}} | options
    return dg.Output(12 * x, {"a": 12 * x, "b": 4 * x}, independent=True, **options)


def test_elasticities_allow_for_the_covariance_of_value_and_gradient():
    for estimate in (product().mean(), product().cvar(0.5)):
        table = estimate.elasticities()
        assert table["elasticity"].to_numpy() == pytest.approx([2, 1], rel=1e-6)
        assert (table["stderr"] < 1e-3).all()  # the noise is common to both, and cancels


def test_a_run_and_a_combination_know_their_parameters():
    def model(env, scale, shift):
        return shift + env.stream("x").exponential(scale)

    mean = dg.replicate(model, {"scale": 3, "shift": 1}, replications=3000, seed=1)["result"].mean()
    row = mean.elasticities().loc["scale"]
    assert_near(row["elasticity"], row["stderr"], 0.75, 0.02)
    squared = dg.combine(lambda x: x * x, mean).elasticities()
    assert squared.loc["scale", "elasticity"] == pytest.approx(2 * row["elasticity"])


def test_the_three_ways_to_state_a_change_agree():
    mean = product().mean()
    ways = [{"to": {"a": 2.02}}, {"by": {"a": 0.02}}, {"times": {"a": 1.01}}]
    for result in (mean.what_if(**way) for way in ways):
        assert result.value == pytest.approx(1.02 * mean.value)
        assert result.stderr == pytest.approx(1.02 * mean.stderr)
        assert_near(result.change, result.change_stderr, 0.24, 0.02)
        assert not result.warnings
        assert "first order" in str(result)


def test_moves_that_cancel_have_no_noise():
    result = product().mean().what_if(by={"a": 0.01, "b": -0.03})
    assert abs(result.change) < 1e-12
    assert result.change_stderr < 1e-12


def test_what_if_intervals_cover_a_linear_truth():
    results = [product(seed, 300).mean(0.9).what_if(times={"b": 1.05}) for seed in range(200)]
    assert 0.84 < np.mean([each.ci[0] < 12.6 < each.ci[1] for each in results]) < 0.96
    assert 0.84 < np.mean([each.change_ci[0] < 0.6 < each.change_ci[1] for each in results]) < 0.96


def test_a_large_change_warns_and_a_probability_stays_in_range():
    with pytest.warns(dg.DesgradWarning, match="curvature"):
        result = product().probability(above=30).what_if(times={"a": 0.76})
    assert result.ci[0] == 0
    assert result.warnings


def test_input_uncertainty_adds_the_delta_method_variance():
    mean = product().mean()
    result = mean.input_uncertainty({"a": 0.02, "b": 0.12})
    parts = np.append((mean.gradient * [0.02, 0.12]) ** 2, mean.stderr**2)
    assert result.stderr == pytest.approx(np.sqrt(parts.sum()))
    assert result.shares.to_numpy() == pytest.approx(parts / parts.sum())
    assert result.ci[1] - result.value == pytest.approx(1.96 * result.stderr, rel=1e-3)
    assert "b 7" in str(result)

    opposed = pd.DataFrame(np.outer([-0.03, 0.01], [-0.03, 0.01]), ["b", "a"], ["b", "a"])
    assert mean.input_uncertainty(covariance=opposed).stderr == pytest.approx(mean.stderr)
    assert mean.input_uncertainty({"a": 0.4}).warnings


def test_input_uncertainty_warns_of_a_gradient_that_is_mostly_noise():
    values, slopes = np.random.default_rng(1).normal(size=(2, 400))
    mean = dg.Output(values + 50, {"a": 1 + 40 * slopes}, independent=True).mean()
    assert "too noisy" in mean.input_uncertainty({"a": 0.1}).warnings[0]
    assert not product().mean().input_uncertainty({"a": 0.02}).warnings


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda mean: mean.what_if(), "Say what changes"),
        (lambda mean: mean.what_if({"c": 1}), "Unknown parameter 'c'"),
        (lambda mean: mean.what_if({"a": 1}, by={"a": 1}), "twice"),
        (lambda mean: mean.what_if(times=0.95), "must be a dict"),
        (lambda mean: mean.input_uncertainty(), "either"),
        (lambda mean: mean.input_uncertainty({"a": -1}), "at least 0"),
        (lambda mean: mean.input_uncertainty(covariance=np.eye(2)), "DataFrame"),
        (lambda mean: mean.input_uncertainty(covariance=pd.DataFrame({"a": {"a": -1}})), "semi"),
        (lambda _: product(params=None).mean().elasticities(), "params="),
    ],
)
def test_bad_requests_name_the_remedy(ask, message):
    with pytest.raises(dg.DesgradError, match=message):
        ask(product(count=100).mean())
