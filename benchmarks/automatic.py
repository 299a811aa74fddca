"""What the default call chooses on models with exact answers, and how often it is silently wrong.

Run with `python -m benchmarks.automatic [SEEDS [MODEL ...]]`. The models of known_models.py run at
half of their usual size. The cost is the default call's CPU time over that of `check=False`.
"""

import sys
import time
import warnings

import pandas as pd
from joblib import Parallel, delayed

from benchmarks.hard_models import HARMLESS, RARE_JUMPS, THRESHOLDS_AND_CLOCKS
from benchmarks.known_models import IPA_IS_INVALID, IPA_IS_VALID

TEXTBOOK = IPA_IS_VALID | IPA_IS_INVALID
VALID = IPA_IS_VALID | HARMLESS
MODELS = VALID | IPA_IS_INVALID | RARE_JUMPS | THRESHOLDS_AND_CLOCKS
FAR_OFF = 4  # standard errors


def timed(name, seed, scale, **options):
    known, started = MODELS[name], time.process_time()
    run = known.run(scale if name in TEXTBOOK else 1, seed=seed, **options)
    return {output: run[output].mean() for output in known.exact}, time.process_time() - started


def trial(name, seed, scale=0.5):
    """A row for each output and parameter."""
    warnings.simplefilter("ignore")
    estimates, seconds = timed(name, seed, scale)
    cost = seconds / timed(name, seed, scale, check=False)[1] if name in VALID else None
    rows = []
    for output, estimate in estimates.items():
        for parameter, exact in MODELS[name].gradient(output).items():
            low, high = estimate.gradient_ci.loc[parameter]
            rounding = 1e-7 * abs(exact)  # of the exact answer, which is itself a difference
            error = abs(estimate.gradient[parameter] - exact) - rounding
            rows.append(
                {
                    "model": name,
                    "seed": seed,
                    "method": estimate.method[parameter],
                    "covers": low - rounding <= exact <= high + rounding,
                    "wrong": not error <= FAR_OFF * estimate.gradient_stderr[parameter],
                    "error": estimate.gradient[parameter] / exact - 1,
                    "flagged": bool(estimate.warnings),
                    "cost": cost,
                }
            )
    return rows


def by_run(table):
    table = table.assign(silent=table.wrong & ~table.flagged, ipa=table.method == "ipa")
    how = {"silent": "any", "wrong": "any", "flagged": "any", "ipa": "all", "cost": "first"}
    return table.groupby(["model", "seed"], sort=False).agg(how)


def measured(name, seeds):
    results = Parallel(-1)(delayed(trial)(name, seed) for seed in seeds)
    return pd.DataFrame([row for rows in results for row in rows]).astype({"cost": float})


def row_of(table):
    runs, shares = by_run(table), table.method.value_counts(normalize=True)
    chosen = ", ".join(f"{method} {share:.0%}" for method, share in shares.items())
    cost = f"{runs.cost.median():.1f}×" if runs.cost.notna().all() else ""
    figures = f"{table.covers.mean():.0%} | {runs.flagged.mean():.0%} | {runs.silent.sum()}"
    return f"| {table.model[0]} | {chosen} | {figures} | {cost} |"


def totals(table):
    runs = by_run(table)
    valid, worst = runs.dropna(subset="cost"), runs.silent.groupby("model").sum().max()
    costs = valid.cost.groupby("model").median()
    return [
        f"{table.model.nunique()} models, {len(runs)} runs, {len(table)} gradients",
        f"silently wrong: {runs.silent.mean():.2%} of runs, and at most {worst} a model",
        f"coverage: {table.covers.mean():.1%}",
        f"right answers with a warning: {runs.flagged[~runs.wrong].mean():.1%}",
        f"IPA where it is valid: {valid.ipa.mean():.1%} of runs",
        f"cost there: median {costs.median():.2f}×, largest {costs.max():.2f}×",
    ]


if __name__ == "__main__":
    seeds = range(1001, 1001 + (int(sys.argv[1]) if sys.argv[1:] else 20))
    print("| model | chosen | coverage | flagged | silently wrong | cost |\n" + "| --- " * 6 + "|")
    tables = []
    for name in sys.argv[2:] or MODELS:
        tables.append(measured(name, seeds))
        print(row_of(tables[-1]), flush=True)
    print("", *totals(pd.concat(tables)), sep="\n")
