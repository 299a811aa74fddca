"""Warnings are true, and few."""

import math
from functools import partial

import numpy as np
import pytest
import simpy
from helpers import ROOT, assert_estimate

import desgrad as dg
from benchmarks import hard_models as hard
from benchmarks.known_models import queue

pytestmark = pytest.mark.filterwarnings("ignore::desgrad.DesgradWarning")


def test_a_gradient_of_zero_does_not_ask_for_a_longer_run():
    network = dg.QueueNetwork.read(ROOT / "models" / "mm1.toml")
    estimate = dg.steady_state(network, observations=1_000_000, seed=6)["throughput"].mean()
    assert not estimate.warnings
    assert (
        abs(estimate.gradient["service_mean"]) < 3 * estimate.gradient_stderr["service_mean"] < 1e-4
    )


def test_a_gradient_that_a_few_events_decide_still_does():
    run = dg.replicate(partial(hard.crash, life=600), {"job": 1}, replications=6000, seed=3)
    assert "(d/d job): a few extreme" in run["y"].mean().warnings[0]


def test_the_hour_of_the_clock_is_a_jump_and_no_lost_tag():
    params = {"mean": 90, "rate": 2}
    estimate = dg.replicate(hard.hourly_billing, params, replications=6000, seed=1)["y"].mean()
    hours = 1 / -math.expm1(-2 / 3)
    assert_estimate(
        estimate, 2 * hours, {"mean": 2 * hours * (hours - 1) / 135, "rate": hours}, 0.06
    )
    assert not estimate.warnings


def test_nor_are_a_thousand_hours():
    def model(env, mean):
        yield env.timeout(env.stream("x").gamma(200, mean))
        return int(env.now // 60) + env.stream("z").random()

    estimate = dg.replicate(model, {"mean": 300}, replications=3000, seed=1)["result"].mean()
    assert_estimate(estimate, 1000, {"mean": 200 / 60})
    assert not estimate.warnings


def test_one_cause_gives_one_warning_that_names_every_parameter():
    def model(env, a, b, c):
        yield env.timeout(math.sqrt(env.stream("x").exponential(a + b)))
        return env.now + c + 9 * (env.now * c > 1)

    params = {"a": 1, "b": 2, "c": 1}
    (lost,) = dg.replicate(model, params, replications=2000, seed=1)["result"].mean().warnings
    assert "in 'a' and 'b', because" in lost
    forced = dg.replicate(
        hard.late_penalty, {"design": 8, "build": 9}, replications=2000, seed=1, method="ipa"
    )
    (wrong,) = forced["y"].mean().warnings
    assert "in 'design' and 'build' may be wrong" in wrong


def share_flagged(draw, count, trials=40):
    generator = np.random.default_rng(1)
    means = (dg.Output(draw(generator, count), independent=True).mean() for _ in range(trials))
    return np.mean([any("heavy tail" in text for text in each.warnings) for each in means])


@pytest.mark.parametrize(
    "draw",
    [
        lambda generator, n: generator.pareto(1.2, n),
        lambda generator, n: 1000 - generator.pareto(1.2, n),
        lambda generator, n: generator.standard_cauchy(n),
    ],
)
def test_a_tail_with_no_variance_is_flagged(draw):
    assert share_flagged(draw, 5000) >= 0.95


@pytest.mark.parametrize(
    "draw",
    [
        lambda generator, n: generator.lognormal(0, 1, n),
        lambda generator, n: generator.pareto(3, n),
        lambda generator, n: generator.exponential(1, n) + 100 * (generator.random(n) < 0.002),
        lambda generator, n: generator.exponential(1, n) * (generator.random(n) < 0.05),
        lambda generator, n: 10.0 ** generator.binomial(3, 0.05, n),
    ],
)
def test_long_tails_and_rare_fines_are_not(draw):
    assert share_flagged(draw, 5000) <= 0.05


def test_a_heavy_tail_spares_quantiles():
    output = dg.Output(np.random.default_rng(1).pareto(1.2, 5000), independent=True)
    assert output.mean().warnings and not output.quantile(0.5).warnings


def left_out(model, params, output="wait", **options):
    run = dg.replicate(model, params, replications=20, until=100, seed=1, check=False, **options)
    return [text for text in run[output].mean().warnings if "left out" in text]


def test_customers_who_are_still_waiting_are_said_to_be_left_out():
    (warning,) = left_out(queue, {"arrival_mean": 1, "service_mean": 5})
    assert 70 < int(warning.split("about ")[1].split()[0]) < 90
    assert not left_out(queue, {"arrival_mean": 1, "service_mean": 0.9})


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_so_are_those_of_a_network(engine):
    service = {"distribution": "exponential", "mean": "m"}
    network = dg.QueueNetwork({"s": {"service": service}}, {"rate": 1}, parameters={"m": 5})
    assert left_out(network, {}, engine=engine)
    assert not left_out(network, {}, "number", engine=engine)
    assert not left_out(network, {"m": 0.9}, engine=engine)


def test_machines_that_queue_again_and_again_are_not_left_out():
    def model(env, repair):
        fitter = simpy.Resource(env)

        def machine():
            while True:
                yield env.timeout(env.stream("lives").exponential(1))
                yield from hard.use(env, fitter, env.stream("repairs").exponential(repair))
                env.observe("wait", env.now)

        for _ in range(10):
            env.process(machine())

    assert not left_out(model, {"repair": 1})
