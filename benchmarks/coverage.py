"""How often the analyzer's nominal 90% intervals hold the exact answer.

Run with `python -m benchmarks.coverage [RUNS]`. ArviZ comes with the `benchmarks` extra.
"""

import math
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import desgrad as dg
from benchmarks.queues import autoregression, mean_sojourn, single_server

CONFIDENCE = 0.9
SEED = 2026


def score(estimate, value, slope=None):
    row = {"value": estimate.ci[0] <= value <= estimate.ci[1], "flagged": bool(estimate.warnings)}
    if slope is not None:
        low, high = estimate.gradient_ci.loc["service_mean"]
        row["gradient"] = low <= slope <= high
    row["both or flagged"] = row["flagged"] or (row["value"] and row.get("gradient", True))
    return row


def beside_others(row, estimate, series, exact, with_arviz):
    """Our half-width against that of ten plain batches, and ArviZ's coverage on the same series."""
    ours = {"value": estimate.ci}
    if "gradient" in series:
        ours["gradient"] = estimate.gradient_ci.loc["service_mean"]
    for (name, x), truth in zip(series.items(), exact, strict=True):
        row[f"our {name} width"] = np.ptp(np.array(ours[name])) / 2
        row[f"ten {name} width"] = stats.t.ppf(0.95, 9) * stats.sem(x.reshape(10, -1).mean(axis=1))
        if with_arviz:
            import arviz

            row[f"ArviZ {name}"] = (
                abs(x.mean() - truth) <= stats.norm.ppf(0.95) * np.ravel(arviz.mcse(x))[0]
            )
    return row


def queue_mean(rng, count, load, waiting=0, sigma=None, with_arviz=False):
    values, slopes = single_server(rng, count, 1.0, load, waiting, sigma)
    estimate, exact = dg.Output(values, slopes).mean(CONFIDENCE), mean_sojourn(1.0, load, sigma)
    series = {"value": values, "gradient": slopes["service_mean"]}
    return beside_others(score(estimate, *exact), estimate, series, exact, with_arviz)


def autoregression_mean(rng, with_arviz=False):
    values = autoregression(rng, 100_000, 0.995, start=200.0)  # 20 standard deviations
    estimate = dg.Output(values).mean(CONFIDENCE)
    return beside_others(score(estimate, 0.0), estimate, {"value": values}, [0.0], with_arviz)


def sequential_mean(rng, with_arviz=False):
    def model(env):
        sojourn, draw = 0.0, env.stream("draws").exponential
        while True:
            sojourn = max(sojourn - draw(10.0), 0.0) + draw(8.0)
            env.observe("sojourn", sojourn)

    rule = dg.Precision(0.1, confidence=CONFIDENCE)
    run = dg.steady_state(model, precision=rule, seed=int(rng.integers(2**32)))
    return score(run["sojourn"].mean(CONFIDENCE), 40.0)


def distribution(rng, statistic, p, count=100_000):
    """M/M/1 at load 0.8, whose sojourn is exponential with mean 40 and d/d service_mean 25."""
    output, z = dg.Output(*single_server(rng, count, 10.0, 8.0)), -math.log(1 - p)
    if statistic == "probability":
        return score(output.probability(40 * z, confidence=CONFIDENCE), p, -(1 - p) * z * 25 / 40)
    z += statistic == "cvar"
    return score(getattr(output, statistic)(p, CONFIDENCE), 40 * z, 25 * z)


def squared_error(rng, count):
    estimate = dg.Output(*single_server(rng, count, 10.0, 8.0)).probability(at_most=2)
    return {"error": (estimate.gradient["service_mean"] / (-math.exp(-0.05) / 32) - 1) ** 2}


MEANS = {
    "M/M/1, load 0.9, empty, 100,000": partial(queue_mean, count=100_000, load=0.9),
    "M/M/1, load 0.9, 100 waiting, 100,000": partial(
        queue_mean, count=100_000, load=0.9, waiting=100
    ),
    "M/M/1, load 0.9, empty, 10,000": partial(queue_mean, count=10_000, load=0.9),
    "M/M/1, load 0.9, 100 waiting, 10,000": partial(
        queue_mean, count=10_000, load=0.9, waiting=100
    ),
    "M/M/1, load 0.5, empty, 10,000": partial(queue_mean, count=10_000, load=0.5),
    "M/G/1, lognormal with sigma = 1, load 0.8, 100,000": partial(
        queue_mean, count=100_000, load=0.8, sigma=1.0
    ),
    "AR(1) at 0.995, 20 sd away, 100,000": autoregression_mean,
    "M/M/1, load 0.8, stopped at 10% precision": sequential_mean,
}


def average(trial, runs, jobs=1):
    def one(run):
        warnings.simplefilter("ignore")
        return trial(np.random.default_rng([SEED, run]))

    rows = Parallel(jobs)(delayed(one)(run) for run in range(runs))
    means = pd.DataFrame(rows).astype(float).mean()
    for name in ("value", "gradient"):
        if f"our {name} width" in means:
            means[f"{name} width"] = means[f"our {name} width"] / means[f"ten {name} width"]
    return means


def print_table(title, trials, columns, runs):
    print(f"\n| {title} | {' | '.join(columns)} |\n|{' --- |' * (len(columns) + 1)}")
    for name, trial in trials.items():
        means = average(trial, runs, jobs=-1)
        cells = [
            ""
            if key not in means
            else f"{means[key]:.2f}×"
            if "width" in key
            else f"{means[key]:.1%}"
            for key in columns
        ]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 1000
    basic = ["value", "gradient", "flagged", "both or flagged"]
    others = ["value width", "gradient width", "ArviZ value", "ArviZ gradient"]
    means = {name: partial(trial, with_arviz=True) for name, trial in MEANS.items()}
    print_table("mean of", means, basic + others, runs)
    tails = {
        f"{statistic} at {p}": partial(distribution, statistic=statistic, p=p)
        for statistic in ("probability", "quantile", "cvar")
        for p in (0.05, 0.5, 0.95, 0.99)
    }
    print_table("statistic", tails, basic[:3], runs)
    for count in (5000, 100_000):
        error = average(partial(squared_error, count=count), runs, jobs=-1)["error"]
        print(
            f"\nRelative RMSE of dP(sojourn <= 2)/d service_mean, n = {count:,}: {error**0.5:.1%}"
        )
