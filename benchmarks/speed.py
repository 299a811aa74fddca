"""What gradients, the check and the analyzer cost, as ratios of CPU time measured in one run.

Run with `python -m benchmarks.speed`.
"""

import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import simpy

import desgrad as dg
from benchmarks.queues import single_server

ROUNDS = 5


def line(env, arrival_mean, gamma=False, **service_means):
    """Single servers in series. One station is the M/M/1 queue."""
    stations = [(simpy.Resource(env), env.stream(k), mean) for k, mean in service_means.items()]
    arrivals = env.stream("arrivals")

    def customer():
        arrived = env.now
        for desk, services, mean in stations:
            with desk.request() as turn:
                yield turn
                yield env.timeout(
                    services.gamma(2.0, mean) if gamma else services.exponential(mean)
                )
        env.observe("sojourn", env.now - arrived)

    while True:
        yield env.timeout(arrivals.exponential(arrival_mean))
        env.process(customer())


def plain_simpy(model, params, observations):
    """The same function on SimPy's own environment and NumPy's generator, with no gradients."""
    env, seen = simpy.Environment(), []
    done, generator = env.event(), np.random.default_rng(1)

    def observe(name, value):
        seen.append(value)
        if len(seen) == observations:
            done.succeed()

    env.stream, env.observe = lambda name: generator, observe
    env.process(model(env, **params))
    env.run(done)
    return np.mean(seen)


def ours(model, params, observations, **options):
    run = dg.steady_state(model, params, observations=observations, seed=1, **options)
    return run["sojourn"].mean()


def ratios(baseline, *others):
    """Each time over the baseline's, from the fastest of several interleaved rounds."""
    rounds = []
    for _ in range(ROUNDS + 1):  # the first loads and compiles
        seconds = []
        for work in (baseline, *others):
            start = time.process_time()
            work()
            seconds.append(time.process_time() - start)
        rounds.append(seconds)
    fastest = np.min(rounds[1:], axis=0)
    return fastest[1:] / fastest[0]


def simulation():
    print("| model | IPA, `check=False` | default, with the check |\n| --- | --- | --- |")
    queue = {"arrival_mean": 10, "service_mean": 8}
    many = {"arrival_mean": 10} | {f"station {i}": 5 for i in range(99)}
    for name, model, params, count in [
        ("M/M/1, 2 parameters, 100,000 customers", line, queue, 100_000),
        ("M/Gamma/1, the same", partial(line, gamma=True), queue | {"service_mean": 4}, 100_000),
        ("line of 99 stations, 100 parameters, 2,000 customers", line, many, 2000),
    ]:
        size = model, params, count
        bare, checked = ratios(
            partial(plain_simpy, *size),
            partial(ours, *size, method="ipa", check=False),
            partial(ours, *size),
        )
        print(f"| {name} | {bare:.2f}× | {checked:.2f}× |", flush=True)


def check():
    print("\n| parameters | the check adds, to 100,000 observations |\n| --- | --- |")

    def shared(env, **means):
        each = list(means.values())
        return line(env, 10.0 * each[0], service=8 * sum(each[1:]) / len(each[1:]))

    for count in (2, 50):
        size = shared, {f"p{i}": 1.0 for i in range(count)}, 100_000
        (ratio,) = ratios(partial(ours, *size, check=False), partial(ours, *size))
        print(f"| {count} | {ratio - 1:.0%} |", flush=True)


def analyzer():
    print("\n| observations | mean and 2 gradients, in sorts | ns each | extra bytes each |")
    print("| --- | --- | --- | --- |")
    for count in (1_000_000, 10_000_000):
        values, slopes = single_server(np.random.default_rng(1), count, 10.0, 8.0)

        def analyse(values=values, slopes=slopes):
            return dg.Output(values, slopes).mean()

        (ratio,) = ratios(partial(np.sort, values), analyse)
        start = time.process_time()
        analyse()
        each = (time.process_time() - start) / count * 1e9
        tracemalloc.start()
        analyse()
        peak = tracemalloc.get_traced_memory()[1] / count
        tracemalloc.stop()
        print(f"| {count:,} | {ratio:.1f}× | {each:.0f} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dg.DesgradWarning)
    simulation()
    check()
    analyzer()
