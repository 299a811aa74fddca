"""replicate and steady_state with each method forced, and what they refuse."""

import math
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import simpy
from helpers import assert_estimate

import desgrad as dg
from benchmarks.known_models import (
    erlang_c_wait,
    gradient_of,
    mm1_sojourn,
    queue,
    room_lost,
    two_paths,
)

LIGHT = {"arrival_mean": 1.0, "service_mean": 0.4}


def exact(function, params):
    return function(**params), gradient_of(function, params)


@pytest.mark.long
@pytest.mark.parametrize(("method", "marks"), [("ipa", False), ("lr", False), ("lr", True)])
def test_three_servers(method, marks):
    params = {"arrival_mean": 1.0, "service_mean": 1.8}
    model = partial(queue, servers=3, marks=marks)
    run = dg.steady_state(model, params, observations=400_000, seed=1, method=method, check=False)
    estimate = run["wait"].mean()
    assert_estimate(estimate, *exact(partial(erlang_c_wait, servers=3), params), precision=0.065)
    assert set(estimate.method) == {method} and not estimate.warnings
    assert ("regenerative cycles" in str(estimate)) == marks


@pytest.mark.parametrize("method", ["ipa", "lr", "fd"])
def test_every_method_serves_every_statistic(method):
    def model(env, mean):
        env.observe("x", env.stream("x").exponential(mean))

    output = dg.replicate(model, {"mean": 2.0}, replications=20_000, seed=1, method=method)["x"]
    z = math.log(5)
    assert_estimate(output.mean(), 2, {"mean": 1})
    assert_estimate(output.probability(above=3), math.exp(-1.5), {"mean": 0.75 * math.exp(-1.5)})
    assert_estimate(output.quantile(0.8), 2 * z, {"mean": z})
    assert_estimate(output.cvar(0.8), 2 + 2 * z, {"mean": 1 + z})


def test_finite_differences_in_steady_state():
    params = {"arrival_mean": 1.0, "service_mean": 0.3}
    output = dg.steady_state(queue, params, observations=30_000, seed=1, method="fd")["sojourn"]
    assert_estimate(output.mean(), *exact(mm1_sojourn, params))
    median = output.quantile(0.5)
    assert median.gradient["service_mean"] == pytest.approx(math.log(2) / 0.49, rel=0.1)


@pytest.mark.parametrize(
    ("outcome", "value", "slope"),
    [
        (lambda draw, x: float(draw.normal(0, 0.01) < x), 0.0, 1 / 0.01 / math.sqrt(2 * math.pi)),
        (lambda draw, x: float(draw.normal(0, 500) < x), 0.0, 1 / 500 / math.sqrt(2 * math.pi)),
        (lambda draw, x: float(draw.random() < x), 0.0, 1.0),
        (lambda draw, x: float(draw.random() < x), 1.0, 1.0),
        (lambda draw, x: draw.bernoulli(x), 1.0, 1.0),
        (lambda draw, x: draw.bernoulli(x), 0.9, 1.0),
    ],
)
def test_the_step_finds_its_scale_and_stays_in_the_domain(outcome, value, slope):
    def model(env, x):
        for _ in range(20):
            env.observe("y", outcome(env.stream("s"), x))

    estimate = dg.replicate(model, {"x": value}, replications=2500, seed=1, method="fd")["y"].mean()
    assert estimate.gradient["x"] == pytest.approx(slope, rel=0.15)
    assert abs(estimate.gradient["x"] - slope) < 4 * estimate.gradient_stderr["x"] < 0.6 * slope


def levels(env, arrival_mean, service_mean, mark_when=None):
    """M/M/1. Each regeneration leaves draws pending, which a naive cycle would leave out."""
    desk, present = simpy.Resource(env), 0

    def customer(service):
        nonlocal present
        if mark_when == "always" or (mark_when == "arriving" and not present):
            env.regenerate()
        present += 1
        env.level("present", present)
        with desk.request() as turn:
            yield turn
            yield env.timeout(service)
        present -= 1
        env.level("present", present)
        if mark_when == "leaving" and not present:
            env.regenerate()

    env.level("present", 0)
    while True:
        yield env.timeout(env.stream("arrivals").exponential(arrival_mean))
        env.process(customer(env.stream("services").exponential(service_mean)))


def mean_present(arrival_mean, service_mean):
    return service_mean / (arrival_mean - service_mean)


@pytest.mark.parametrize(
    ("method", "mark_when"),
    [("ipa", None), ("lr", None), ("lr", "arriving"), ("lr", "leaving"), ("lr", "always")],
)
@pytest.mark.long
def test_levels_and_draws_that_straddle_a_mark(method, mark_when):
    model = partial(levels, mark_when=mark_when)
    run = dg.steady_state(model, LIGHT, until=100_000, seed=1, method=method)
    estimate = run["present"].mean()
    assert_estimate(estimate, *exact(mean_present, LIGHT))
    assert any("not true regenerations" in w for w in estimate.warnings) == (mark_when == "always")
    busy = run["present"].probability(above=0)
    assert_estimate(busy, 0.4, {"arrival_mean": -0.4, "service_mean": 1.0})


@pytest.mark.long
def test_a_timer_that_outlasts_many_cycles_stays_in_their_score():
    def model(env, up_mean):
        up = True

        def failures():
            nonlocal up
            while True:
                yield env.timeout(env.stream("up").exponential(up_mean))
                up = False
                yield env.timeout(env.stream("down").exponential(4))
                up = True

        env.process(failures())
        while True:
            yield env.timeout(1)
            env.stream("noise").exponential(up_mean)
            if up:
                env.regenerate()
            env.observe("down", not up)

    run = dg.steady_state(model, {"up_mean": 4}, observations=400_000, seed=1, method="lr")
    assert_estimate(run["down"].mean(), 0.5, {"up_mean": -1 / 16}, 0.06)


def test_the_window_reaches_back_over_a_long_delay():
    def model(env, mean):
        def parcel(weight):
            yield env.timeout(60)
            env.observe("weight", weight)

        while True:
            yield env.timeout(1)
            env.process(parcel(env.stream("x").normal(mean, 1)))

    run = dg.steady_state(model, {"mean": 3}, observations=100_000, seed=1, method="lr")
    assert_estimate(run["weight"].mean(), 3, {"mean": 1}, 0.06)


@pytest.mark.parametrize("marks", [False, True])
def test_lr_variance_falls_with_the_run(marks):
    def stderr(count):
        model = partial(queue, room=3, marks=marks)
        run = dg.steady_state(model, LIGHT, observations=count, seed=1, method="lr", check=False)
        slope = gradient_of(room_lost, LIGHT)["service_mean"]
        estimate = run["lost"].mean()
        assert (
            abs(estimate.gradient["service_mean"] - slope)
            < 4 * estimate.gradient_stderr["service_mean"]
        )
        return estimate.gradient_stderr["service_mean"]

    assert stderr(80_000) < 0.45 * stderr(5000)


def test_lr_has_a_baseline_and_keeps_a_direct_term():
    def model(env, mean):
        env.observe("x", 1e6 + mean * env.stream("x").exponential(mean))

    estimate = dg.replicate(model, {"mean": 2}, replications=10_000, seed=1, method="lr")[
        "x"
    ].mean()
    assert_estimate(estimate, 1e6 + 4, {"mean": 4})


def test_replications_pool_their_observations():
    def model(env, p):
        for _ in range(1 + 3 * (many := env.stream("x").bernoulli(p))):
            env.observe("x", many)

    estimate = dg.replicate(model, {"p": 0.5}, replications=5000, seed=1)["x"].mean()
    assert_estimate(estimate, 0.8, {"p": 0.64})


def test_a_level_runs_to_the_end_of_each_replication():
    def model(env, mean):
        env.level("waiting", 1)
        yield env.timeout(env.stream("x").exponential(mean))
        env.level("waiting", 0)

    estimate = dg.replicate(model, {"mean": 1}, replications=5000, until=2, seed=1)[
        "waiting"
    ].mean()
    assert_estimate(
        estimate, *exact(lambda mean: mean * (1 - math.exp(-2 / mean)) / 2, {"mean": 1})
    )
    assert estimate.method["mean"] == "ipa"


def test_abandoned_processes_do_not_observe_into_later_replications():
    def model(env):
        env.observe("x", 1)
        try:
            yield env.timeout(10)
        finally:
            env.observe("x", 100)

    assert set(dg.replicate(model, replications=2000, until=1)["x"].values) == {1}


def test_estimates_of_one_run_combine():
    run = dg.steady_state(queue, LIGHT, observations=20_000, seed=1)
    service = dg.combine(lambda a, b: a - b, run["sojourn"].mean(), run["wait"].mean())
    assert_estimate(service, 0.4, {"service_mean": 1.0}, 0.011)


def test_seeds_repeat_for_any_number_of_workers():
    params = {"first": 1, "second": 2}
    run = dg.replicate(lambda env, **p: two_paths(env, **p), params, replications=300, jobs=2)
    again = dg.replicate(two_paths, params, replications=300, seed=run.seed)
    pd.testing.assert_frame_equal(run.to_frame(), again.to_frame(), check_exact=True)
    assert str(pickle.loads(pickle.dumps(run))) == str(run)
    other = dg.replicate(two_paths, params, replications=300, seed=run.seed + 1)
    assert not np.isin(other["completion"].values, run["completion"].values).any()


class TestPrecision:
    @pytest.mark.long
    def test_on_values_and_on_gradients(self):
        run = dg.steady_state(
            queue, LIGHT, precision=dg.Precision(0.05, outputs=["sojourn"]), seed=1
        )
        estimate = run["sojourn"].mean()
        assert run.status == "precision reached" and len(run["sojourn"].values) < 50_000
        assert np.ptp(estimate.ci) / 2 <= 0.05 * estimate.value
        rule = dg.Precision(0.1, on="gradients")
        wait = dg.steady_state(queue, LIGHT, precision=rule, seed=1)["wait"].mean()
        assert (np.ptp(wait.gradient_ci.to_numpy(), axis=1) / 2 <= 0.1 * wait.gradient.abs()).all()

    def test_near_zero_needs_an_absolute_tolerance(self):
        def noise(env):
            while True:
                env.observe("x", env.stream("x").normal())

        with pytest.warns(dg.DesgradWarning, match="budget ran out after 30,000"):
            run = dg.steady_state(noise, precision=0.05, observations=30_000, seed=1)
        assert run.status == "budget exhausted" and run["x"].mean().warnings
        run = dg.steady_state(noise, precision=dg.Precision(0.05, absolute=0.02), seed=1)
        assert run.status == "precision reached"


def test_precision_waits_for_a_rare_event_and_follows_a_level():
    def model(env):
        while True:
            env.observe("rare", env.stream("x").bernoulli(1e-5))

    run = dg.steady_state(model, precision=0.1, observations=30_000, seed=1)
    assert run.status == "budget exhausted"
    run = dg.steady_state(levels, LIGHT, precision=0.05, seed=1)
    assert run.status == "precision reached"
    assert_estimate(run["present"].mean(), mean_present(**LIGHT), {})
    assert (np.abs(np.diff(run["present"].values)) <= 1).all()


def test_identical_replications_are_flagged():
    run = dg.replicate(lambda: np.random.default_rng(42).random(10), replications=20)
    assert "seeds its own generator" in run["result"].mean().warnings[0]


def silent(env):
    while True:
        yield env.timeout(1)


def brief(env):
    yield env.timeout(1)
    env.observe("x", 1)


def spinning(env):
    while True:
        yield env.timeout(0)
        env.observe("x", 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("steady_state(queue, LIGHT | {'service_mean': -1}, observations=100)", "scale=-1.0"),
        (
            "steady_state(queue, LIGHT | {'service_mean': math.nan}, observations=100)",
            "'service_mean' must be a finite",
        ),
        (
            "steady_state(queue, LIGHT | {'servce_mean': 1}, observations=100)",
            "Did you mean 'service_mean'",
        ),
        (
            "steady_state(queue, {'arrival_mean': 1}, observations=100)",
            "needs a value for 'service_mean'",
        ),
        ("steady_state(queue, LIGHT | {'marks': True}, observations=100)", "functools.partial"),
        ("steady_state(queue, LIGHT, observations=100, method='IPA')", "Did you mean 'ipa'"),
        (
            "steady_state(queue, LIGHT, observations=100, method='glr')",
            "a steady-state run has none",
        ),
        ("steady_state(queue, LIGHT, observations=100)['sojurn']", "Did you mean 'sojourn'"),
        ("steady_state(queue, LIGHT)", "when to stop"),
        ("steady_state(queue, LIGHT, observations=100, warmup=100)", "would delete all"),
        ("steady_state(queue, LIGHT, precision=5)", "between 0 and 1"),
        ("steady_state(queue, LIGHT, observations=100, seed=-1)", "seed"),
        ("steady_state(silent, observations=100)", "never observes"),
        ("steady_state(brief, observations=100)", "stopped early"),
        ("steady_state(brief, until=100)", "stopped early"),
        ("steady_state(spinning, observations=5000)", "zero-delay"),
        ("replicate(silent, replications=5, until=3)", "never observes"),
        ("replicate(silent, replications=5)", "until="),
        ("replicate(brief, replications=0)", "at least 1"),
        ("replicate(brief(None), replications=5)", "without calling it"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(dg.DesgradError, match=message):
        eval(f"dg.{call}")


def test_an_error_in_the_model_stays_its_own():
    def model(env):
        yield env.timeout(1)
        env.observe("x", 1 / env.stream("x").bernoulli(0.5))

    with pytest.raises(ZeroDivisionError) as caught:
        dg.replicate(model, replications=50, seed=7)
    assert "seed=7" in caught.value.__notes__[0]
