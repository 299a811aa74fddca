"""Models as people already have them: own environment, global generators, returned results."""

import math
import random

import numpy as np
import pandas as pd
import pytest
import simpy
from helpers import assert_estimate

import desgrad as dg


class Workshop:
    def __init__(self, job_mean, draw):
        self.env = dg.Environment()
        self.job_mean, self.draw, self.rows = job_mean, draw, []
        self.bench = simpy.Resource(self.env)

    def job(self):
        with self.bench.request() as turn:
            yield turn
            yield self.env.timeout(self.draw(self.job_mean))
        self.rows.append({"done": self.env.now, "clock": f"{self.env.now % 24:05.2f}"})

    def run(self):
        for _ in range(3):
            self.env.process(self.job())
        self.env.run(until=1000)
        return self.rows


def test_own_environment_and_the_random_module():
    def model(job_mean):
        rows = Workshop(job_mean, lambda mean: random.expovariate(1 / mean)).run()
        return {"done": [row["done"] for row in rows], "last": rows[-1]["done"]}

    run = dg.replicate(model, {"job_mean": 2}, replications=1000, seed=1)
    assert_estimate(run["done"].mean(), 4, {"job_mean": 2})
    assert_estimate(run["last"].mean(), 6, {"job_mean": 3})
    assert run["last"].mean().method["job_mean"] == "ipa"


def test_numpy_samplers_and_pandas_results_cost_speed_but_not_truth():
    def model(job_mean):
        return pd.DataFrame(Workshop(job_mean, np.random.exponential).run())["done"].mean()

    estimate = dg.replicate(model, {"job_mean": 2}, replications=400, seed=1)["result"].mean()
    assert_estimate(estimate, 4, {"job_mean": 2})
    assert "test_porting.py" in estimate.warnings[0]


def test_global_generators_are_seeded_and_restored():
    def model():
        return pd.Series({"python": random.random(), "numpy": np.random.random()})

    random.seed(5), np.random.seed(5)
    expected = random.random(), np.random.random()
    random.seed(5), np.random.seed(5)
    first = dg.replicate(model, replications=50, seed=1)
    assert (random.random(), np.random.random()) == expected
    second = dg.replicate(model, replications=50, seed=1)
    for name in first:
        assert first[name].values.tolist() == second[name].values.tolist()
        assert len(set(first[name].values)) == 50


def test_a_model_that_runs_itself_in_steady_state():
    def model(mean):
        env = dg.Environment(seed=42)

        def source():
            while True:
                started = env.now
                yield env.timeout(env.stream("x").exponential(mean))
                env.observe("gap", env.now - started)

        env.process(source())
        env.run(until=20_000)

    assert_estimate(dg.steady_state(model, {"mean": 2}, seed=1)["gap"].mean(), 2, {"mean": 1})
    assert len(dg.steady_state(model, {"mean": 2}, observations=500, warmup=0)["gap"].values) == 500
    with pytest.raises(dg.DesgradError, match="leave it out"):
        dg.steady_state(model, {"mean": 2}, until=100)


def test_a_process_may_return_its_result():
    def model(env, mean):
        yield env.timeout(env.stream("x").exponential(mean))
        return {"hour": env.now % 1}

    estimate = dg.replicate(model, {"mean": 0.5}, replications=20_000, seed=1)["hour"].mean()
    assert_estimate(
        estimate, 0.5 - 1 / math.expm1(2), {"mean": 1 - 4 * math.exp(2) / math.expm1(2) ** 2}
    )


def test_a_whole_number_in_params_gets_a_hint():
    with pytest.raises(TypeError) as caught:
        dg.replicate(lambda env, jobs: len(range(jobs)), {"jobs": 3}, replications=2)
    assert "functools.partial" in caught.value.__notes__[0]
