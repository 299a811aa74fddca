"""Scenarios, periods, precision and whole-number searches, against exact answers over many seeds.

Run with `python -m benchmarks.studies`. It takes about ten minutes.
"""

import warnings

import numpy as np
import simpy
from joblib import Parallel, delayed
from scipy import linalg
from scipy.optimize import brentq

import desgrad as dg

RATES, LENGTH, STAY = [2.0, 6.0, 1.0, 4.0], 2.0, 1.5
CALLS, TALK, PATIENCE, ANSWER_IN, TARGET = 2.0, 4.0, 5.0, 1 / 3, 0.8


def exponential(mean):
    return {"distribution": "exponential", "mean": mean}


def erlang_c_wait(servers, rate, mean):
    load, blocking = rate * mean, 1.0
    for count in range(1, servers + 1):
        blocking = load * blocking / (count + load * blocking)
    return servers * blocking / (servers - load * (1 - blocking)) * mean / (servers - load)


def erlang_a_level(servers, rate=CALLS, within=ANSWER_IN, longest=80):
    """The share of offered calls that are answered in time, from the chain of a caller's place."""
    present = np.arange(1, servers + longest)
    leaving = np.minimum(present, servers) / TALK + np.maximum(present - servers, 0) / PATIENCE
    chances = np.append(1, np.cumprod(rate / leaving))
    moves = servers / TALK + np.arange(longest) / PATIENCE
    generator = np.diag(moves, -1) - np.diag(np.append(0, moves + 1 / PATIENCE))
    answered = linalg.expm(generator * within)[1:, 0]
    return (chances[:servers].sum() + chances[servers:] @ answered) / chances.sum()


def mmc(servers=3, **more):
    station = {"servers": "servers", "service": exponential("mean"), **more}
    return dg.QueueNetwork(
        {"desk": station},
        {"rate": "rate"},
        parameters={"rate": 1.0, "mean": 2.4},
        settings={"servers": servers},
    )


def mmc_on_simpy(env, rate, mean, servers=3):
    desks = simpy.Resource(env, servers)

    def customer():
        arrived = env.now
        with desks.request() as turn:
            yield turn
            env.observe("wait", env.now - arrived)
            yield env.timeout(env.stream("work").exponential(mean))

    while True:
        yield env.timeout(env.stream("gaps").exponential(1 / rate))
        env.process(customer())


def self_service(env, rates, stay):
    """Infinitely many servers, and arrivals at a rate that varies."""
    present = 0

    def visit():
        nonlocal present
        arrived, present = env.now, present + 1
        env.level("number", present)
        yield env.timeout(env.stream("stays").exponential(stay))
        env.level("number", present := present - 1)
        env.observe("stay", env.now - arrived)

    env.level("number", 0)
    while True:
        yield env.timeout(env.stream("gaps").interarrival(env.now, rates, LENGTH))
        env.process(visit())


def transient(rates, stay, days=1):
    """By period of the last day: the mean number present, and the mean stay of those who leave."""
    # The number present and the sum of their ages, each with its integral, and the constant 1.
    state, found = np.array([0, 0, 0, 0, 1.0]), []
    for rate in list(rates) * days:
        flow = np.zeros((5, 5))
        flow[0, [0, 4]], flow[1, [0, 1]], flow[2, 0], flow[3, 1] = (
            (-1 / stay, rate),
            (1, -1 / stay),
            1,
            1,
        )
        state = linalg.expm(flow * LENGTH) @ (state * [1, 1, 0, 0, 1])
        found.append([state[2] / LENGTH, state[3] / state[2]])
    return np.array(found[-len(rates) :])


def exact_by_time(output, days=1):
    """By period, the value and then the gradient in the rates and the stay."""
    at, column = np.array([*RATES, STAY]), ["number", "stay"].index(output)

    def value(x):
        return transient(x[:-1], x[-1], days)[:, column]

    return np.column_stack(
        [value(at), *((value(at + h) - value(at - h)) / 2e-5 for h in 1e-5 * np.eye(5))]
    )


def covers(estimate, truth):
    return estimate.ci[0] <= truth <= estimate.ci[1]


def one_more_server(seed, on_simpy=False):
    variants = {"now": {}, "one more": {"servers": 4}}
    if on_simpy:
        size = {"replications": 30, "until": 2000, "warmup_time": 200}
        study = dg.scenarios(
            mmc_on_simpy, variants, {"rate": 1, "mean": 2.4}, seed=seed, gradients=False, **size
        )
    else:
        study = dg.scenarios(mmc(), variants, observations=50_000, seed=seed, gradients=False)
    difference = study["one more"]["wait"].mean() - study["now"]["wait"].mean()
    return covers(difference, erlang_c_wait(4, 1, 2.4) - erlang_c_wait(3, 1, 2.4))


def best_of_five(seed):
    """Each has other servers, at a speed that puts its wait within 4% of the best."""
    variants = {}
    for servers, excess in zip((2, 3, 4, 5, 6), (1.02, 1.01, 1.0, 1.03, 1.04), strict=True):
        mean = brentq(
            lambda x, c=servers, y=excess: erlang_c_wait(c, 1, x) - y, 0.1, servers - 0.01
        )
        variants[f"{servers} servers"] = {"servers": servers, "mean": mean}
    study = dg.scenarios(mmc(), variants, observations=50_000, seed=seed, gradients=False)
    return "4 servers" in study.best("wait").contenders


def by_time(seed, output, method="auto"):
    params = {"rates": RATES, "stay": STAY}
    run = dg.replicate(self_service, params, replications=300, until=8, seed=seed, method=method)
    table = run[output].by_time(LENGTH).mean().to_frame()
    truth = exact_by_time(output).ravel()
    return ((table["low"] - 1e-9 <= truth) & (truth <= table["high"] + 1e-9))[truth != 0].mean()


def to_a_precision(seed):
    size = {"replications": 10_000, "until": 300, "warmup_time": 150, "precision": 0.1}
    run = dg.replicate(mmc(), {"mean": 2.0}, seed=seed, method="none", **size)
    return covers(run["sojourn"].mean(), 2 + erlang_c_wait(3, 1, 2))


def staffing(seed, observations=10_000):
    network = mmc(patience=exponential(PATIENCE))
    best = dg.minimize(
        network,
        {"servers": 4},
        integers=["servers"],
        params={"rate": CALLS, "mean": TALK},
        objective=lambda run, p: p["servers"],
        constraints=dg.Constraint(
            lambda run, p: run["wait"].service_level(ANSWER_IN), at_least=TARGET
        ),
        observations=observations,
        seed=seed,
    )
    return best.params["servers"] == next(c for c in range(1, 50) if erlang_a_level(c) >= TARGET)


def quietly(trial, *arguments):
    warnings.simplefilter("ignore")
    return trial(*arguments)


if __name__ == "__main__":
    print("| question | seeds | right |\n| --- | --- | --- |")
    for question, seeds, trial, *more in [
        ("the change in an M/M/c wait from 3 servers to 4, in one long run", 400, one_more_server),
        ("the same on SimPy, in replications with a warm-up", 200, one_more_server, True),
        ("the best of five scenarios within 4% is a contender", 400, best_of_five),
        ("the number present by period, and its gradients", 100, by_time, "number"),
        ("the stay by period, and its gradients", 100, by_time, "stay"),
        ("the same by IPA", 100, by_time, "stay", "ipa"),
        ("the same by finite differences", 60, by_time, "stay", "fd"),
        ("a mean from replications that stop at a precision of 10%", 400, to_a_precision),
        ("the search finds Erlang A's fewest agents", 20, staffing),
    ]:
        found = Parallel(-1)(delayed(quietly)(trial, 5000 + seed, *more) for seed in range(seeds))
        print(f"| {question} | {seeds} | {np.mean(found):.1%} |", flush=True)
