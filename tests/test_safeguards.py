"""Each of these fails if its safeguard is turned off."""

import math
import signal

import numpy as np
import pytest
from helpers import assert_estimate

import desgrad as dg
from desgrad._choosing.audit.blame import Blame
from desgrad._tags.tape import Tape

pytestmark = pytest.mark.core


def test_ipa_gives_way_when_lr_contradicts_it_though_replays_found_nothing(monkeypatch):
    monkeypatch.setattr(Blame, "settle", lambda *arguments: None)

    def model(env, mean):
        for day in range(10**9):
            yield env.timeout(1)
            x = env.stream("x").exponential(mean)
            env.observe("cost", x + (6 if day > 3000 and x > 1 else 0))

    run = dg.steady_state(model, {"mean": 1}, observations=60_000, warmup=3001, seed=1)
    cost = run["cost"].mean()
    assert "disagrees with LR" in cost.reason["mean"]
    assert_estimate(cost, 1 + 6 / math.e, {"mean": 1 + 6 / math.e})


def test_ipa_gives_way_when_it_is_far_noisier():
    def model(env, mean):
        x = env.stream("x").normal(mean, 1)
        return x + dg.sin(400 * x) / 10

    run = dg.replicate(model, {"mean": 0.01}, replications=5000, seed=2)
    estimate = run["result"].mean()
    assert "far noisier" in estimate.reason["mean"]
    assert abs(estimate.gradient["mean"] - 1) < 4 * estimate.gradient_stderr["mean"] < 0.1


def test_the_interval_of_a_difference_allows_for_its_bias():
    def model(env, rate):
        """The noise cancels from every difference, which leaves only the bias."""
        return dg.exp(4 * rate) + env.stream("x").normal()

    run = dg.replicate(model, {"rate": 1}, replications=200, seed=3, method="fd")
    estimate, exact = run["result"].mean(), 4 * math.exp(4)
    low, high = estimate.gradient_ci.loc["rate"]
    assert 0.99 * exact < low < exact < high < 1.01 * exact


@pytest.mark.parametrize("experiment", ["steady_state", "replicate"])
def test_ctrl_c_waits_until_observations_are_stored(experiment, monkeypatch):
    made, tables = [], Tape.tables

    def interrupted_tables(self, rows, lanes):
        if len(made) > 3000:
            monkeypatch.undo()
            signal.raise_signal(signal.SIGINT)
        return tables(self, rows, lanes)

    def model(env, mean):
        for _ in range(10 if experiment == "replicate" else 10**9):
            yield env.timeout(1)
            made.append(env.stream("x").exponential(mean))
            env.observe("x", made[-1])

    monkeypatch.setattr(Tape, "tables", interrupted_tables)
    size = {"replications": 10**5} if experiment == "replicate" else {"until": 10**6, "warmup": 0}
    run = getattr(dg, experiment)(model, {"mean": 1}, seed=4, check=False, **size)
    assert run.status == "partial" and len(made) > 4000
    assert np.array_equal(run["x"].values, np.array(made, float))


@pytest.mark.parametrize("method", ["auto", "wd"])
def test_ctrl_c_in_the_further_runs_keeps_the_values(method):
    calls = []

    def model(env, mean):
        calls.append(1)
        if len(calls) == 1100:
            signal.raise_signal(signal.SIGINT)
        return env.stream("x").exponential(mean)

    run = dg.replicate(model, {"mean": 1}, replications=1000, seed=5, method=method)
    estimate = run["result"].mean()
    assert_estimate(estimate, 1, {})
    assert run.status == "partial" and "interrupted" in estimate.reason["mean"]
    assert math.isnan(estimate.gradient["mean"])
