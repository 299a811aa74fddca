"""The default call against central differences by hand, on the models of everyday.py.

Run with `python -m benchmarks.efficiency [SEEDS [REPLICATIONS [MODEL ...]]]`. Efficiency is the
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
        "cost": cost,
        "variance": (stderr**2).sum(),
        "coverage": ((low <= error) & (error <= high)).mean(),
        "silent": bool((np.abs(error) > 4 * stderr).any() and not estimate.warnings),
        "methods": list(estimate.method),
    }


def row(name, replications, seeds):
    case = EVERYDAY[name]
    trials = [delayed(trial)(name, replications, seed) for seed in seeds]
    size = max(replications, 200) if len(case.params) < 30 else 60
    by_hand, *results = Parallel(-1)([delayed(differences)(case, range(size)), *trials])
    table = pd.DataFrame(results)
    product = by_hand[1].sum() * size / replications * (2 * len(case.params) + 1)
    each = product / (table.variance * table.cost)
    shares = table.methods.explode().value_counts(normalize=True)
    chosen = ", ".join(f"{method} {share:.0%}" for method, share in shares.items())
    print(
        f"| {name} | {len(case.params)} | {chosen} | {table.cost.median():.1f} "
        f"| {each.median():.1f} ({each.min():.1f} to {each.max():.1f}) "
        f"| {table.coverage.mean():.0%} | {table.silent.sum()} |",
        flush=True,
    )
    return each.median(), table.coverage.mean()


if __name__ == "__main__":
    count, replications = (int(x) for x in [*sys.argv[1:3], *["20", "200"][len(sys.argv) - 1 :]])
    print("| model | parameters | chosen | cost | efficiency | coverage | silently wrong |")
    print("| --- " * 7 + "|")
    rows = [row(name, replications, range(2001, 2001 + count)) for name in sys.argv[3:] or EVERYDAY]
    efficiencies, coverages = np.array(rows).T
    print(f"geometric mean {gmean(efficiencies):.1f}; coverage {coverages.mean():.1%}")
