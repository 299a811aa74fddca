"""The default call against central differences by hand, on the models of everyday.py.

Run with `python -m benchmarks.efficiency [SEEDS [MODEL ...]]`. Efficiency is the
variance × CPU time of the differences over ours. The variance is summed over the parameters, with
each gradient times its parameter. Ours is the square of the standard error that we print.
"""

import json
import sys
import time
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import gmean

import desgrad as dg
from benchmarks.by_hand import REFERENCES, differences, mean_terms, on_simpy
from benchmarks.everyday import EVERYDAY, help_desk_sojourn
from benchmarks.known_models import gradient_of

SIZES, BY_HAND, MANY_PARAMETERS = (200, 30), 200, 30
TIMED_BY_HAND = 30  # replications beside each of our calls, since the machine's speed varies


def reference(name):
    """Each parameter × its gradient, and the standard errors of those."""
    params = EVERYDAY[name].params
    if EVERYDAY[name].is_steady:
        exact = gradient_of(help_desk_sojourn, params)
        return np.array([params[x] * exact[x] for x in params]), np.zeros(len(params))
    return np.array(list(json.loads(REFERENCES.read_text())[name].values())).T


def default_call(case, replications, seed):
    if case.is_steady:
        run = dg.steady_state(case.model, case.params, until=case.until * replications, seed=seed)
    else:
        size = {"replications": replications, "until": case.until}
        run = dg.replicate(case.model, case.params, seed=seed, **size)
    return run[next(iter(run))].mean()


def trial(name, replications, seed):
    """The cost is in runs of the same size on plain SimPy, with no gradients."""
    warnings.simplefilter("ignore")
    case, (truth, doubt) = EVERYDAY[name], reference(name)
    scales, started = np.array(list(case.params.values())), time.process_time()
    mean_terms(case, case.params, range(TIMED_BY_HAND), on_simpy)
    between = time.process_time()
    estimate = default_call(case, replications, seed)
    cost = (time.process_time() - between) / (between - started) * TIMED_BY_HAND / replications
    gradient, stderr = (
        scales * x.to_numpy() for x in (estimate.gradient, estimate.gradient_stderr)
    )
    low, high = estimate.gradient_ci.to_numpy().T * scales - gradient
    error = (truth - gradient) * stderr / np.hypot(stderr, doubt)  # the reference is noisy too
    return {
        "replications": replications,
        "cost": cost,
        "variance": (stderr**2).sum(),
        "coverage": ((low <= error) & (error <= high)).mean(),
        "silent": bool((np.abs(error) > 4 * stderr).any() and not estimate.warnings),
    }


def rows(name, seeds):
    """One for each size."""
    case = EVERYDAY[name]
    count = BY_HAND if len(case.params) < MANY_PARAMETERS else BY_HAND // 4
    trials = [delayed(trial)(name, size, seed) for size in SIZES for seed in seeds]
    by_hand, *results = Parallel(-1)([delayed(differences)(case, range(count)), *trials])
    table = pd.DataFrame(results)
    of_one_replication = by_hand[1].sum() * count * (2 * len(case.params) + 1)
    table["efficiency"] = of_one_replication / (table.variance * table.cost * table.replications)
    return [table[table.replications == size] for size in SIZES]


def cells(table):
    each = table.efficiency
    efficiency = f"{each.median():.1f} ({each.min():.1f} to {each.max():.1f})"
    return f"{table.cost.median():.1f} | {efficiency} | {table.coverage.mean():.0%}"


if __name__ == "__main__":
    seeds = range(3001, 3001 + (int(sys.argv[1]) if sys.argv[1:] else 12))
    headings = "".join(f"| {size}: cost | efficiency | coverage " for size in SIZES)
    print(f"| model | parameters {headings}|\n" + "| --- " * (2 + 3 * len(SIZES)) + "|")
    tables = []
    for name in sys.argv[2:] or EVERYDAY:
        tables.append(rows(name, seeds))
        figures = " | ".join(map(cells, tables[-1]))
        print(f"| {name} | {len(EVERYDAY[name].params)} | {figures} |", flush=True)
    for size, own in zip(SIZES, zip(*tables, strict=True), strict=True):
        whole = pd.concat(own)
        print(
            f"{size} replications: geometric mean {gmean([x.efficiency.median() for x in own]):.1f}"
            f", coverage {whole.coverage.mean():.1%}, silently wrong {whole.silent.sum()} runs"
        )
