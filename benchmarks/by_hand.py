"""Central differences as a careful user writes them, with a generator for each source of chance.

`python -m benchmarks.by_hand [MODEL ...]` works out the reference gradients of everyday.json again,
from long runs with small steps. That takes about half an hour.
"""

import inspect
import json
import random
import sys
import time
import zlib
from functools import cache, partial
from pathlib import Path

import numpy as np
import simpy

import desgrad as dg
from benchmarks.baselines import NumPyDraws
from benchmarks.everyday import EVERYDAY

REFERENCES = Path(__file__).with_name("everyday.json")
HAND_STEP, SMALL_STEP = 0.1, 0.05
BATCHES, FIRST_OF_REFERENCES, PARAMETERS_TIMES_REPLICATIONS = 32, 10**6, 30_000


def on_simpy(replication):
    env = simpy.Environment()
    env.stream = cache(lambda name: NumPyDraws([replication, zlib.crc32(name.encode())]))
    return env


def on_our_loop(replication):
    """The same model with no tags and no estimator, which is quicker."""
    return dg.Environment(seed=replication)


def observed(case, params, env, replication, until):
    seen, model = [], case.model
    env.observe = lambda name, value: seen.append(value)
    if source := inspect.signature(model).parameters.get("source"):
        own = cache(lambda name: random.Random(f"{replication} {name}"))
        model = partial(model, source=own if source.default("") is random else str)
    env.process(model(env, **params))
    env.run(until)
    return seen


def mean_terms(case, params, replications, environment):
    """A term for each replication or batch, whose average is the mean."""
    if case.is_steady:
        first = replications[0]
        seen = observed(case, params, environment(first), first, case.until * len(replications))
        return np.array([each.mean() for each in np.array_split(seen, BATCHES)])
    each = (observed(case, params, environment(r), r, case.until) for r in replications)
    totals, counts = np.array([(sum(seen), len(seen)) for seen in each]).T
    mean = totals.sum() / counts.sum()
    return mean + (totals - mean * counts) / counts.mean()


def differences(case, replications, step=HAND_STEP, environment=on_simpy):
    """Each parameter × its gradient, the variances of those, and the CPU seconds."""
    started, params = time.process_time(), case.params
    at = partial(mean_terms, case, replications=replications, environment=environment)
    at(params)
    changes = [
        at(params | {name: value * (1 + step)}) - at(params | {name: value * (1 - step)})
        for name, value in params.items()
    ]
    terms = np.array(changes) / (2 * step)
    variances = terms.var(axis=1, ddof=1) / terms.shape[1]
    return terms.mean(axis=1), variances, time.process_time() - started


if __name__ == "__main__":
    for name in sys.argv[1:] or [x for x in EVERYDAY if not EVERYDAY[x].is_steady]:
        count = max(PARAMETERS_TIMES_REPLICATIONS // len(EVERYDAY[name].params), 2000)
        replications = range(FIRST_OF_REFERENCES, FIRST_OF_REFERENCES + count)
        scaled, variances, _ = differences(EVERYDAY[name], replications, SMALL_STEP, on_our_loop)
        known = json.loads(REFERENCES.read_text()) if REFERENCES.exists() else {}
        pairs = zip(EVERYDAY[name].params, scaled, np.sqrt(variances), strict=True)
        known[name] = {x: [float(f"{g:.5g}"), float(f"{stderr:.2g}")] for x, g, stderr in pairs}
        REFERENCES.write_text(json.dumps(known) + "\n")
