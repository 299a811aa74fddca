"""Tables 1 and 3 of Hong and Liu (2010), and the control chart and coverage of Peng et al. (2020).

Run with `python -m benchmarks.papers`. Each cell is ours, with the published figure in brackets.
The kernel's error is measured over repeated runs. The other estimators have no bias, so theirs is
the standard error of one long run, scaled to n. Euler's own bias, under 1%, is in the kernel's.
"""

import runpy
import warnings
from functools import partial

import joblib
import numpy as np
from scipy import stats

import desgrad as dg
from benchmarks.speed import MODELS

RUNS = 400
STEPS = (10, 20, 50, 200)
# Relative RMSE in percent, of the kernel, importance sampling, SPA and LR.
TABLE_1 = {
    20_000: [
        (5.5, 2.7, 2.7, 8.1),
        (5.3, 3.2, 3.2, 10.5),
        (5.4, 4.3, 4.3, 16.0),
        (5.2, 6.0, 6.0, 29.2),
    ],
    40_000: [
        (4.1, 1.9, 1.9, 6.2),
        (4.2, 2.4, 2.4, 7.4),
        (4.0, 3.0, 3.1, 10.9),
        (4.0, 4.3, 4.3, 21.0),
    ],
    80_000: [
        (3.3, 1.4, 1.4, 4.8),
        (3.2, 1.6, 1.6, 5.6),
        (3.0, 2.2, 2.2, 8.1),
        (3.1, 3.2, 3.2, 15.2),
    ],
}
TABLE_3 = {
    5000: (23.2, 11.8, 19.1, "over 700"),
    10_000: (17.4, 8.3, 13.8, "over 1,000"),
    50_000: (9.2, 3.6, 5.9, "over 2,300"),
    100_000: (6.8, 2.6, 4.3, "over 3,300"),
}
DIFFUSION, QUEUE = -0.0050696, -0.029726


def shipped(name):
    return runpy.run_path(str(MODELS / f"{name}.py"))


def repeated(trial, runs=RUNS):
    def quiet(seed):
        warnings.simplefilter("ignore", dg.DesgradWarning)
        return trial(seed)

    return np.array(joblib.Parallel(-1)(map(joblib.delayed(quiet), range(runs))))


def percent(estimates, exact):
    return 100 * np.sqrt(np.mean((estimates / exact - 1) ** 2))


def kernel_on_diffusion(count, steps, seed):
    """The Euler scheme is linear here, so its end point is drawn in one go."""
    decay = (1 - 0.1 * 0.25 / steps) ** np.arange(steps + 1)
    spread = 20 * np.sqrt(0.25 / steps * (decay[:-1] ** 2).sum())
    prices = np.random.default_rng([seed, steps]).normal(100, spread, count)
    output = dg.Output(prices, {"start": np.full(count, decay[-1])}, independent=True)
    return output.probability(at_most=80).gradient["start"]


def kernel_on_queue(count, seed):
    run = dg.steady_state(dg.QueueNetwork.read(MODELS / "mm1.toml"), observations=count, seed=seed)
    return run["sojourn"].probability(at_most=2).gradient["service_mean"]


def print_row(labels, ours, published):
    cells = [f"{x:.1f} ({theirs})" for x, theirs in zip(ours, published, strict=True)]
    print(f"| {' | '.join([*labels, *cells])} |", flush=True)


def table_1(size=40_000):
    print("| n | steps | kernel | importance sampling | SPA | LR |\n" + "| --- " * 6 + "|")
    for at, steps in enumerate(STEPS):
        model, stderrs = partial(shipped("default_probability")["model"], steps=steps), []
        for method in "is", "spa", "lr":
            run = dg.replicate(
                model, {"start": 100}, replications=size, seed=1, method=method, jobs=-1
            )
            stderrs.append(run["price"].probability(at_most=80).gradient_stderr["start"])
        for count, published in TABLE_1.items():
            kernel = percent(repeated(partial(kernel_on_diffusion, count, steps)), DIFFUSION)
            others = 100 * np.array(stderrs) * np.sqrt(size / count) / -DIFFUSION
            print_row([f"{count:,}", str(steps)], [kernel, *others], published[at])


def table_3(size=100_000, runs=8):
    print("\n| n | kernel | importance sampling | SPA | LR |\n" + "| --- " * 5 + "|")
    file = shipped("sojourn_tail")

    def stderrs(seed):
        found = []
        for method, output in ("is", "forced"), ("spa", "sojourn"), ("lr", "sojourn"):
            run = dg.steady_state(
                file["model"], file["params"], observations=size, seed=seed, method=method
            )
            found.append(run[output].probability(at_most=2).gradient_stderr["service_mean"])
        return found

    usual = np.sqrt(np.mean(repeated(stderrs, runs) ** 2, axis=0))
    for count, published in TABLE_3.items():
        kernel = percent(repeated(partial(kernel_on_queue, count)), QUEUE)
        print_row(
            [f"{count:,}"], [kernel, *(100 * usual * np.sqrt(size / count) / -QUEUE)], published
        )


def control_chart():
    print(
        "\n| derivative in the upper limit | ours, 10⁶ runs | published | from 10⁸ runs |\n"
        + "| --- " * 4
        + "|"
    )
    run = dg.replicate(shipped("control_chart")["model"], replications=1_000_000, seed=1, jobs=-1)
    for name, published in ("samples", "8.6 ± 0.2"), ("delay", "8.8 ± 0.07"):
        mean = run[name].mean()
        ours = f"{mean.gradient['upper']:.3f} ± {mean.gradient_stderr['upper']:.3f}"
        print(f"| {name} | {ours} | {published} | 8.76 |")


def quantile_coverage(runs=1000):
    levels = np.arange(1, 10) / 10
    exact, model = stats.gamma.ppf(levels, 2), shipped("two_exponentials")["model"]

    def covers(seed):
        curve = dg.replicate(model, replications=10_000, seed=seed)["result"].quantile(levels, 0.9)
        ends = [(each.ci, each.gradient_ci.loc["theta"]) for each in curve]
        return [
            (a <= q <= b, c <= q / 2 <= d) for ((a, b), (c, d)), q in zip(ends, exact, strict=True)
        ]

    shares = repeated(covers, runs).mean(axis=0).T
    print("\n| level | " + " | ".join(map(str, levels)) + " |\n" + "| --- " * 10 + "|")
    for name, row in zip(("quantile", "its gradient"), shares, strict=True):
        print(f"| {name} | " + " | ".join(f"{x:.0%}" for x in row) + " |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", dg.DesgradWarning)
    control_chart()
    quantile_coverage()
    table_3()
    table_1()
