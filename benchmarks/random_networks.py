"""The default call on random queueing networks, against differences of longer runs by hand.

    python -m benchmarks.random_networks [FIRST LAST]

The networks are those of `tests/random_networks.py`. Each gradient that is over four standard
errors off with no warning is printed.
"""

import runpy
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import desgrad as dg

STEP, TIMES_LONGER = 0.02, 8
random_network = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "random_networks.py"))[
    "random_network"
]


def experiment(net, params, is_steady, scale, **options):
    if is_steady:
        return dg.steady_state(net, params, observations=20_000 * scale, **options)
    return dg.replicate(net, params, replications=200 * scale, until=100.3, **options)


def cases(seed, is_steady):
    """Each gradient's error in standard errors, with its estimate."""
    net = random_network(seed)
    trial = dg.replicate(net, replications=2, until=1500, warmup_time=1000, seed=1, method="none")
    if len(trial["sojourn"].values) < 50 or (
        "number" in trial and trial["number"].values.max() > 60
    ):
        raise dg.DesgradError("Its customers pile up, or go round for ever.")
    run = experiment(net, None, is_steady, 1, seed=seed)
    names = list(run)
    chosen = {0, *np.random.default_rng(seed).choice(len(names), 2)}
    means = {names[at]: run[names[at]].mean() for at in sorted(chosen)}
    for parameter, value in net.parameters.items():
        below, above = (
            experiment(
                net, {parameter: x}, is_steady, TIMES_LONGER, seed=10**6 + seed, method="none"
            )
            for x in (value * (1 - STEP), value * (1 + STEP))
        )
        for name, ours in means.items():
            slope = (above[name].mean() - below[name].mean()) / (2 * STEP * value)
            error = ours.gradient[parameter] - slope.value
            noise = np.hypot(ours.gradient_stderr[parameter], slope.stderr)
            yield name, parameter, error / (noise + 0.002 * abs(slope.value) + 1e-9), ours, slope


if __name__ == "__main__":
    warnings.simplefilter("ignore", dg.DesgradWarning)
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:] or (0, 200))):
        for is_steady in False, True:
            try:
                for name, parameter, z, ours, slope in cases(seed, is_steady):
                    kind = "warned" if ours.warnings or slope.warnings else ours.method[parameter]
                    counts.update([(kind, "gradients"), (kind, "within 2" if abs(z) < 2 else "")])
                    if abs(z) > 4 and kind != "warned":
                        counts[kind, "beyond 4"] += 1
                        row = ours.to_frame().loc[f"d/d {parameter}"]
                        print(
                            f"network {seed}, steady {is_steady}, {name} in {parameter}: {kind} "
                            f"{row['estimate']:.4g} ± {row['stderr']:.2g}, by hand "
                            f"{slope.value:.4g} ± {slope.stderr:.2g}",
                            flush=True,
                        )
            except dg.DesgradError:  # overload, a deadlock, or an output that is too rare
                counts["refused", "gradients"] += 1
    for kind in sorted({kind for kind, _ in counts}):
        print(kind, {what: counts[kind, what] for what in ("gradients", "within 2", "beyond 4")})
