"""Smoothed perturbation analysis and importance sampling."""

import math

import numpy as np
import pytest
import simpy
from helpers import assert_estimate, assert_near, shipped
from scipy import stats

import desgrad as dg

pytestmark = pytest.mark.filterwarnings("ignore::desgrad.DesgradWarning")


def test_a_plain_sum_needs_no_hint():
    def stages(env, scale, weight):
        stream = env.stream("stages")
        return 2 - weight * (stream.gamma(2, scale) + stream.exponential(scale))

    total = dg.replicate(
        stages, {"scale": 1, "weight": 2}, replications=2500, seed=1, method="spa"
    )["result"]
    law = stats.gamma(3)
    assert_estimate(
        total.probability(above=-2), law.cdf(2), {"scale": -2 * law.pdf(2), "weight": -law.pdf(2)}
    )
    assert_estimate(total.density(-2), law.pdf(2) / 2, {})
    assert_estimate(total.quantile(0.5), 2 - 2 * law.median(), {"weight": -law.median()})


def test_a_hint_in_a_queue_with_two_servers():
    def queue(env, service_mean):
        desk = simpy.Resource(env, 2)

        def customer():
            arrived, service = env.now, None
            with desk.request() as turn:
                yield turn
                service = env.stream("services").exponential(service_mean)
                yield env.timeout(service)
            env.observe("sojourn", env.now - arrived, final_draw=service)

        while True:
            yield env.timeout(env.stream("arrivals").exponential(1))
            env.process(customer())

    def exact(mean, y=1.0):
        waits, rate, drain = mean**2 / (2 + mean), 1 / mean, 2 / mean - 1
        both = (drain * math.exp(-rate * y) - rate * math.exp(-drain * y)) / (drain - rate)
        return 1 - (1 - waits) * math.exp(-rate * y) - waits * both

    run = dg.steady_state(queue, {"service_mean": 0.8}, observations=13_000, seed=2, method="spa")
    slope = (exact(0.8001) - exact(0.7999)) / 0.0002
    assert_estimate(
        run["sojourn"].probability(at_most=1), exact(0.8), {"service_mean": slope}, 0.025
    )


@pytest.mark.long
@pytest.mark.parametrize("method", ["spa", "is"])
def test_the_diffusion(method):
    file = shipped("default_probability")
    model = lambda env, start: file.model(env, start, steps=2)  # noqa: E731
    run = dg.replicate(model, file.params, replications=6000, seed=3, method=method)
    estimate = run["price"].probability(at_most=80)
    assert estimate.method["start"] == method
    assert_near(estimate.gradient["start"], estimate.gradient_stderr["start"], -0.0050696, 0.025)


def test_importance_sampling_in_a_queue():
    file = shipped("sojourn_tail")
    run = dg.steady_state(
        file.model,
        {"arrival_mean": 10, "service_mean": 5},
        observations=10_000,
        seed=4,
        method="is",
    )
    slope = -2 * math.exp(-0.2) / 25
    assert_estimate(
        run["forced"].probability(at_most=2), 1 - math.exp(-0.2), {"service_mean": slope}
    )
    assert "kernel" in run["forced"].probability(at_most=3).warnings[-1]


def forced_sum(env, scale, room=1.0):
    sampler = dg.TruncatedSampler(env, at=0.5)
    first = sampler.between(high=room * sampler.high).gamma(2, scale)
    second = sampler.between(sampler.low - first, sampler.high - first).exponential(scale)
    sampler.observe("sum", env.stream("sum").gamma(3, scale), forced=first + second)


def test_importance_sampling_of_a_rare_sum():
    total = dg.replicate(forced_sum, {"scale": 10}, replications=500, seed=5, method="is")["sum"]
    estimate, density = total.probability(at_most=0.5), stats.gamma.pdf(0.5, 3, scale=10)
    assert_near(
        estimate.gradient["scale"], estimate.gradient_stderr["scale"], -0.05 * density, 0.01
    )
    assert_estimate(total.density(0.5), density, {}, 0.01)


def test_bounds_that_cut_off_the_window_are_noticed():
    model = lambda env, scale: forced_sum(env, scale, room=0.3)  # noqa: E731
    run = dg.replicate(model, {"scale": 0.2}, replications=2000, seed=6, method="is")
    assert "Check the sampler's bounds" in " ".join(run["sum"].probability(at_most=0.5).warnings)


@pytest.mark.long
def test_the_inventory_in_q():
    file = shipped("inventory_cycle")
    run = dg.replicate(file.model, file.params, replications=65_000, seed=7, method="spa")
    assert_estimate(run["cost"].mean(), 42.5612, {"s": -1.42612, "q": -0.90245}, 0.025)


def test_a_replacement_age():
    def life(env, age):
        wear = env.stream("wear").weibull(2)
        env.stream("unrelated").normal()
        return 5.0 if wear < age else 1.0 + age

    run = dg.replicate(life, {"age": 0.8}, replications=500, seed=8, method="spa")
    survives = math.exp(-0.64)
    assert_estimate(
        run["result"].mean(), 5 - 3.2 * survives, {"age": survives * (1 + 3.2 * 1.6)}, 0.025
    )


@pytest.mark.parametrize(
    "outcome",
    [
        lambda x, limit: float(x * x > limit),
        lambda x, limit: math.floor(x * limit),
        lambda x, limit: float(x > 1 and x > limit),
    ],
    ids=["not linear", "no comparison", "not always made"],
)
def test_jumps_that_it_cannot_smooth_have_no_gradient(outcome):
    def model(env, limit):
        return outcome(env.stream("x").exponential(2), limit)

    run = dg.replicate(model, {"limit": 1.5}, replications=400, seed=9, method="spa")
    assert np.isnan(run["result"].mean().gradient["limit"])


def test_wrong_hints_are_refused():
    def model(env, mean):
        while True:
            yield env.timeout(1)
            draw = env.stream("x").exponential(mean)
            env.observe("doubled", 2 * draw, final_draw=draw)
            env.observe("unnamed", draw)

    run = dg.steady_state(model, {"mean": 1}, observations=500, seed=10, method="spa")
    for name, message in [("doubled", "plus or minus its final draw"), ("unnamed", "final_draw=")]:
        with pytest.raises(dg.DesgradError, match=message):
            run[name].probability(at_most=1)
