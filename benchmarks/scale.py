"""Large networks and long runs: time in proportion to size, and memory that stays flat.

Run with `python -m benchmarks.scale`, or name some of its parts after that.
"""

import subprocess
import sys
import time
import warnings
from functools import partial

import numpy as np

import desgrad as dg
from benchmarks.speed import MODELS, ratios
from desgrad._activities.simulator import Simulator
from desgrad._engines.arrays import pieces


def plan(count):
    random = np.random.default_rng(1)
    rows = [
        (k, random.integers(max(0, k - 200), k, 3) if k else [], random.uniform(1, 5))
        for k in range(count)
    ]
    return dg.ActivityNetwork(rows, distribution="exponential")


def firms(count):
    """Five edges a firm, in rings, so that each firm pays out what it takes in."""
    return dg.FundsNetwork(
        [(k, (k + hop) % count, 1) for k in range(count) for hop in (1, 2, 5, 11, 23)]
    )


def gradients(network, output, replications):
    return dg.replicate(network, replications=replications, seed=1)[output].mean()


def networks():
    print("| ten times the network | times the time |\n| --- | --- |")
    for name, make, size, output, count in [
        ("10,000 activities", plan, 10_000, "completion", 10_000),
        ("1,000 firms and 5,000 flows", firms, 1000, "survival", 500),
    ]:
        small, large = (partial(gradients, make(n), output, count) for n in (size // 10, size))
        print(f"| {name} | {ratios(small, large, rounds=3)[0]:.1f} |", flush=True)
    for size, count in (100, 1_000_000), (10_000, 20_000):
        network = plan(size)

        def completion_alone(network=network, size=size, count=count):
            simulator = Simulator(network._ordered, network._durations, network.parameters, 1)
            times = np.concatenate(
                [simulator.values(0, each) for each in pieces(range(count), size)]
            )
            return dg.Output(times, independent=True).mean()

        (ratio,) = ratios(
            completion_alone, partial(gradients, network, "completion", count), rounds=3
        )
        print(f"All gradients of {size:,} activities take {ratio:.2f}× the completion time alone.")


def peak(code):
    """The megabytes and seconds of a fresh process."""
    # ru_maxrss would start from this process's own peak.
    report = "print(next(x.split()[1] for x in open('/proc/self/status') if 'VmHWM' in x))"
    start = time.perf_counter()
    printed = subprocess.check_output(
        [sys.executable, "-c", f"import desgrad as dg\n{code}\n{report}"], text=True
    )
    return int(printed.split()[-1]) / 1000, time.perf_counter() - start, printed.splitlines()[:-1]


def memory():
    print("\n| run | peak MB | seconds |\n| --- | --- | --- |")
    on_simpy = (
        "from benchmarks.speed import QUEUE, line\ndg.steady_state(line, QUEUE, observations={})"
    )
    compiled = (
        f"net = dg.QueueNetwork.read({str(MODELS / 'mm1.toml')!r})\n"
        "x = dg.steady_state(net, observations={}, keep={{'sojourn': 2}}, seed=1)['sojourn']\n"
        "print(x.mean(), x.probability(at_most=2), sep='\\n')"
    )
    for name, code, sizes in [
        ("M/M/1 on SimPy, every observation kept", on_simpy, (200_000, 2_000_000)),
        ("M/M/1 compiled, summaries", compiled, (10**8, 10**9)),
    ]:
        for size in sizes:
            megabytes, seconds, printed = peak(code.format(size))
            print(f"| {name}, {size:,} customers | {megabytes:.0f} | {seconds:.0f} |", flush=True)
    print(*printed, sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", dg.DesgradWarning)
    for name in sys.argv[1:] or ("networks", "memory"):
        {"networks": networks, "memory": memory}[name]()
