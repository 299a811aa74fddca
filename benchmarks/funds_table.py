"""Table 1 of Fukuda and Kudo: the ten flows that matter most to each of 26 outputs.

    python -m benchmarks.funds_table [PUBLISHED.csv]

The optional file has the columns output, value, parameter and gradient, and is compared with ours.
"""

import resource
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import desgrad as dg

PATHS = 2_000_000

if __name__ == "__main__":
    network = dg.FundsNetwork.read(Path(__file__).parent.parent / "models" / "funds25.csv")
    run = dg.replicate(network, replications=PATHS, seed=1)
    means = {name: output.mean() for name, output in run.items()}
    for name, mean in means.items():
        flows = ", ".join(f"{flow} {x:+.4f}" for flow, x in mean.ranked(10)["gradient"].items())
        print(f"{name:13}{mean.value:.4f}  {flows}")
    for path in sys.argv[1:]:
        rows = pd.read_csv(path).to_numpy()
        gap = max(abs(means[name].value - value) for name, value, _, _ in rows)
        # The paper does not centre its outputs, which multiplies its variance by E[y²] / Var y.
        both = {name: 2 + x.values.mean() ** 2 / x.values.var() for name, x in run.items()}
        z = [
            (means[o].gradient[p] - g) / means[o].gradient_stderr[p] / both[o] ** 0.5
            for o, _, p, g in rows
        ]
        print(f"Values differ by at most {gap:.4f}.")
        print(f"The gradients' z-scores have an RMS of {np.sqrt(np.mean(np.square(z))):.2f}.")
    print(f"Peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f} MB.")
