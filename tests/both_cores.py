"""Results that the compiled core and the Python core must share. Run it to print them as JSON."""

import json
import math
import random
import warnings

import simpy

import desgrad as dg
from desgrad._simulation.callers import SharedOut, Sharing
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan
from desgrad._simulation.runner import Runner

DRAWS = [
    "random()", "exponential(a)", "exponential(2)", "normal(a, b)", "normal(1, b)", "normal(a, 0)",
    "uniform(b, a)", "uniform(0, 2)", "lognormal(a, b)", "lognormal(0.1, b)", "bernoulli(b)",
    "lognormal_moments(a, b * a)", "lognormal_moments(2, b)", "lognormal_moments(1.5, 1e-200)",
    "bernoulli(b / b)", "bernoulli(0.5)", "gamma(a, b)", "triangular(0, b, a)", "poisson(a)",
    "choice([a, b], p=[b, 1 - b])", "exponential(a, size=3)[2]", "exponential(other)",
    "exponential(-a)", "normal(a, math.nan)", "bernoulli(a)", "lognormal(1000 * a, b)",
    "lognormal(-1000 * a, b)", "lognormal(-1000, 1)", "exponential('1')", "uniform(a, b)",
]  # fmt: skip
ARITHMETIC = [
    "a + b", "a + 0", "2 - a", "a - a", "a * b / (1 + a)", "3 / b", "a * True", "a / 0",
    "a * math.inf + b", "a * 10**400", "a + other", "other / b", "a + None",
    "dg.sqrt(a - 2 + 0 * b)",
]  # fmt: skip


def outcome(expression):
    """Its value, derivatives and score, over many draws."""
    env, results = dg.Environment(seed=5), []
    names = {"a": env.parameter("a", 2.0), "b": env.parameter("b", 0.3), "math": math, "dg": dg}
    names |= {"other": dg.Environment().parameter("c", 1.5), "stream": env.stream("x")}
    try:
        for _ in range(400):
            x = eval(expression, names)
            results += [x.real, isinstance(x, int), *dg.derivative(x).values()]
    except Exception as error:
        return type(error).__name__
    event = env.timeout(0)
    env.run()
    return results + list(event.score.values())


def clinic(env, gap, urgent, talk, patience):
    doctors = simpy.PriorityResource(env, 2)

    def patient():
        came, rank = env.now, 1 - env.stream("kinds").bernoulli(urgent)
        with doctors.request(rank) as turn:
            env.level("queue", len(doctors.queue))
            if turn in (yield turn | env.timeout(env.stream("patience").exponential(patience))):
                yield env.timeout(env.stream("talk").lognormal_moments(talk, talk / 2))
        env.observe("stay", env.now - came)

    while True:
        yield env.timeout(env.stream("gaps").exponential(gap))
        if not doctors.count:
            env.regenerate()
        env.process(patient())


def estimates(experiment, **options):
    params = {"gap": 1, "urgent": 0.3, "talk": 1.5, "patience": 4}
    frame = experiment(clinic, params, seed=2, **options).to_frame()
    return frame[["estimate", "stderr"]].to_numpy().ravel().tolist()


def by_caller():
    def model(env, mean):
        def walker():
            for _ in range(3):
                yield env.timeout(random.expovariate(1 / mean))
            env.observe("end", env.now + env.stream("x").random())

        while env.stream("x").random() < 0.95:
            yield env.timeout(random.expovariate(1))
            env.process(walker())

    runner = Runner(
        Model(model, {"mean": 2}), Plan(1, range(3)), (), SharedOut(Sharing(None, True))
    )
    return runner.run().records["end"].values.tolist()


def results():
    with warnings.catch_warnings(action="ignore"):
        return {
            **{each: outcome(f"stream.{each}") for each in DRAWS},
            **{each: outcome(each) for each in ARITHMETIC},
            "replicate": estimates(dg.replicate, replications=40, until=30),
            "by slices": estimates(dg.replicate, replications=20, until=200, method="lr"),
            "by caller": by_caller(),
            "steady_state": estimates(dg.steady_state, observations=3000),
        }


if __name__ == "__main__":
    print(json.dumps(results()))
