"""What method="auto" chooses, and how often its 95% intervals hold the exact gradient.

Run with `python -m benchmarks.automatic [SEEDS]`. Runs are a fifth of the models' usual size.
"""

import sys
import warnings

import pandas as pd
from joblib import Parallel, delayed

from benchmarks.known_models import IPA_IS_INVALID, IPA_IS_VALID

KNOWN = IPA_IS_VALID | IPA_IS_INVALID


def trial(name, seed, scale=0.2):
    """A row for each output and parameter."""
    warnings.simplefilter("ignore")
    known, rows = KNOWN[name], []
    run = known.run(scale, seed=seed)
    for output in known.exact:
        estimate = run[output].mean()
        for parameter, exact in known.gradient(output).items():
            low, high = estimate.gradient_ci.loc[parameter]
            rows.append(
                {
                    "method": estimate.method[parameter],
                    "covers": low <= exact <= high,
                    "flagged": bool(estimate.warnings),
                    "error": estimate.gradient[parameter] / exact - 1,
                }
            )
    return rows


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 40
    print("| model | chosen | coverage | flagged | mean error |\n| --- | --- | --- | --- | --- |")
    for name in sys.argv[2:] or KNOWN:
        results = Parallel(-1)(delayed(trial)(name, 1000 + seed) for seed in range(seeds))
        table = pd.DataFrame([row for rows in results for row in rows])
        shares = table["method"].value_counts(normalize=True)
        chosen = ", ".join(f"{method} {share:.0%}" for method, share in shares.items())
        covers, flagged, error = table[["covers", "flagged", "error"]].mean()
        print(f"| {name} | {chosen} | {covers:.0%} | {flagged:.0%} | {error:+.1%} |", flush=True)
