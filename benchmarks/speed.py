"""What gradients, the check and the analyzer cost, as ratios of CPU time measured in one run.

Run with `python -m benchmarks.speed`, or name some of its parts after that.
"""

import gc
import importlib.util
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import simpy

import desgrad as dg
from benchmarks import baselines
from benchmarks.baselines import plain_simpy
from benchmarks.everyday import EVERYDAY
from benchmarks.queues import single_server
from desgrad._core.twins import CORE

ROUNDS = 5
MODELS = Path(__file__).parent.parent / "models"
QUEUE = {"arrival_mean": 10, "service_mean": 8}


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


def short_day(env, arrival_mean, service_mean):
    desk, arrivals, services = simpy.Resource(env), env.stream("arrivals"), env.stream("services")

    def customer():
        arrived = env.now
        with desk.request() as turn:
            yield turn
            yield env.timeout(services.exponential(service_mean))
        env.observe("sojourn", env.now - arrived)

    for _ in range(10):
        yield env.timeout(arrivals.exponential(arrival_mean))
        env.process(customer())


def ours(model, params, observations, **options):
    run = dg.steady_state(model, params, observations=observations, seed=1, **options)
    return run["sojourn"].mean()


def ratios(baseline, *others, clock=time.process_time, rounds=ROUNDS):
    """Each time over the baseline's: the median of several interleaved rounds."""
    table = []
    for _ in range(rounds + 1):  # the first loads and compiles
        seconds = []
        for work in (baseline, *others):
            gc.collect()
            start = clock()
            work()
            seconds.append(clock() - start)
        table.append(np.array(seconds[1:]) / seconds[0])
    return np.median(table[1:], axis=0)


def simulation():
    print(f"With the {CORE}:\n")
    print("| on SimPy | IPA, `check=False` | default, with the audit |\n" + "| --- " * 3 + "|")

    def row(name, baseline, work, audits=True):
        found = ratios(baseline, partial(work, method="ipa", check=False), *[work] * audits)
        cells = [*(f"{each:.2f}×" for each in found), ""]
        print(f"| {name} | {cells[0]} | {cells[1]} |", flush=True)

    def steady(name, *size, **options):
        row(name, partial(plain_simpy, *size), partial(ours, *size), **options)

    def stations(count):
        return {"arrival_mean": 10} | {f"station {i}": 5 for i in range(count - 1)}

    steady("M/M/1, 2 parameters, 100,000 customers", line, QUEUE, 100_000)
    with_random = partial(baselines.mm1_with_random, *QUEUE.values(), 100_000)
    row("the same, against the `random` module", with_random, partial(ours, line, QUEUE, 100_000))
    steady("M/Gamma/1", partial(line, gamma=True), QUEUE | {"service_mean": 4}, 100_000)
    steady("line with 100 parameters, 2,000 customers", line, stations(100), 2000)
    steady("line with 1,000 parameters, 200 customers", line, stations(1000), 200, audits=False)
    plain_days = partial(plain_simpy, short_day, QUEUE, replications=20_000)
    row("20,000 replications of ten customers", plain_days, partial(days, 20_000))
    for name, case in list(EVERYDAY.items())[:3]:
        model, params, size = case.model, case.params, {"replications": 100, "until": case.until}
        row(
            f"{name}, {len(params)} parameters, 100 replications",
            partial(plain_simpy, model, params, **size),
            partial(replicated, model, params, **size),
            audits=False,
        )


def replicated(model, params, **options):
    return [output.mean() for output in dg.replicate(model, params, seed=1, **options).values()]


def days(count, **options):
    return replicated(short_day, QUEUE, replications=count, **options)


def compiled():
    print("\n| with gradients and analysis | baseline | faster by |\n" + "| --- " * 3 + "|")

    def row(name, baseline, slow, fast, scale=1, **options):
        (ratio,) = ratios(slow, fast, **options)
        print(f"| {name} | {baseline} | {scale / ratio:.3g}× |", flush=True)

    def overall(experiment, network, **size):
        return str(experiment(network, **size, seed=1))

    centre = dg.QueueNetwork.read(MODELS / "call_centre.toml")
    in_ciw, size = partial(baselines.call_centre_in_ciw, 50), {"replications": 200}
    for name, work in {
        "the sojourn": lambda: dg.replicate(centre, **size, seed=1)["sojourn"].mean(),
        "the wait": lambda: dg.replicate(centre, **size, seed=1)["wait"].mean(),
        "six outputs": partial(overall, dg.replicate, centre, **size),
    }.items():
        row(f"models/call_centre.toml, {name}", "Ciw, no gradients", in_ciw, work, 4, rounds=15)
    machines = dg.QueueNetwork.read(MODELS / "production_line.toml")
    in_ciw = partial(baselines.production_line_in_ciw, 20_000)
    for name, work in {
        "the sojourn": partial(ours, machines, None, 20_000),
        "four outputs": partial(overall, dg.steady_state, machines, observations=20_000),
    }.items():
        row(f"models/production_line.toml, {name}", "Ciw, no gradients", in_ciw, work, rounds=15)
    mm1 = partial(ours, dg.QueueNetwork.read(MODELS / "mm1.toml"), None, 1_000_000)
    row("models/mm1.toml", "plain SimPy", partial(plain_simpy, line, QUEUE, 100_000), mm1, 10)
    if cimba := getattr(sys.modules.get("benchmarks.in_cimba"), "run", None):
        row("models/mm1.toml", "cimba, no gradients", partial(cimba, 1_000_000), mm1)
    stations = {
        f"s{k}": {
            "service": {"distribution": "exponential", "mean": f"mean{k}"},
            "next": {f"s{to}": p for to, p in enumerate(routes) if p} or "exit",
        }
        for k, routes in enumerate(baselines.JACKSON_ROUTES)
    }
    params = {"rate": 1} | {f"mean{k}": mean for k, mean in enumerate(baselines.JACKSON_MEANS)}
    jackson = dg.QueueNetwork(stations, {"to": "s0", "rate": "rate"}, parameters=params)
    in_ciw = partial(baselines.jackson_in_ciw, 10_000)
    row(
        "five-station Jackson network",
        "Ciw, no gradients",
        in_ciw,
        partial(ours, jackson, None, 500_000),
        50,
    )
    firms = dg.FundsNetwork.read(MODELS / "funds25.csv")
    in_numpy = partial(baselines.funds_in_numpy, firms, 5000)
    survival = lambda: dg.replicate(firms, replications=40_000, seed=1).to_frame()  # noqa: E731
    row("25 firms, 86 gradients of 26 outputs", "vectorised NumPy", in_numpy, survival, 8)
    one, two = (partial(days, 60_000, jobs=jobs) for jobs in (1, 2))
    row(
        "60,000 replications, `jobs=2`",
        "`jobs=1`, by the wall clock",
        one,
        two,
        clock=time.perf_counter,
        rounds=3,
    )


def starting():
    def seconds(code, **environment):
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-c", code],
            env=os.environ | environment,
            capture_output=True,
            check=True,
        )
        return time.perf_counter() - start

    usage, libraries = (
        "from desgrad._cli.main import main; main(['--help'])",
        "import pandas, scipy.stats",
    )
    (ratio,) = ratios(partial(seconds, libraries), partial(seconds, usage), clock=time.perf_counter)
    print(f"\n`desgrad --help` takes {ratio:.0%} of the time of `{libraries}`.")
    # A run of two days has all the starting up: the imports, and loading the compiled code.
    file = str(MODELS / "call_centre.toml")
    idle, whole = (
        f"from desgrad._cli.main import main; main({['run', file, '--seed', '1', *more]})"
        for more in (["--replications", "2", "--method", "none", "--output", "sojourn"], [])
    )
    (ratio,) = ratios(partial(seconds, idle), partial(seconds, whole), clock=time.perf_counter)
    print(
        f"`desgrad run` on the call centre works for {ratio - 1:.0%} of the time that it starts in."
    )
    print("\n| first run of | seconds of compiling, once |\n| --- | --- |")
    for name, size in (
        ("mm1.toml", "--observations"),
        ("call_centre.toml", "--replications"),
        ("house.csv", "--replications"),
        ("funds25.csv", "--replications"),
    ):
        code = (
            f"from desgrad._cli.main import main; main({['run', str(MODELS / name), size, '1000']})"
        )
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (seconds(code, NUMBA_CACHE_DIR=cache) for _ in range(2))
        print(f"| models/{name} | {cold - warm:.0f} |", flush=True)


def check():
    print("\n| parameters | the audit adds, to 100,000 observations |\n| --- | --- |")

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
    if importlib.util.find_spec("cimba"):  # it compiles only if nothing has used Numba before it
        importlib.import_module("benchmarks.in_cimba").run(100)
    parts = {each.__name__: each for each in (simulation, compiled, starting, check, analyzer)}
    for name in sys.argv[1:] or parts:
        parts[name]()
