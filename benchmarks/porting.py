"""What each edit of an adopted model buys. Run with `python -m benchmarks.porting [SEEDS]`."""

import inspect
import sys
import time
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import desgrad as dg
from benchmarks import adoption
from benchmarks.existing import surgery

# Each is made on top of those before it.
EDITS = {
    "none": {},
    "observe each patient": {
        "self.patients.append(patient)": 'self.env.observe("queued", patient.queued)',
        "        results_df = ": "        return\n        results_df = ",
    },
    "draw the branch with `bernoulli`": {
        "random.uniform(0, 1) < g.prob_doctor": 'self.env.stream("doctor").bernoulli(g.prob_doctor)'
    },
    "give each activity a stream": {
        "random.expovariate(1.0 / g.p": 'self.env.stream("gaps").exponential(g.p',
        "random.expovariate(1.0 / mean)": "self.env.stream(name).exponential(mean)",
        "patient, resource, mean)": "patient, resource, mean, name)",
        **{
            f"g.mean_{x}_time)": f'g.mean_{x}_time, "at {x}")'
            for x in ("reception", "nurse", "doctor")
        },
    },
}


def trial(stage, seed):
    warnings.simplefilter("ignore")
    case, source, names = (
        adoption.EXISTING["surgery"],
        inspect.getsource(surgery),
        {"__name__": "edited"},
    )
    for edits in list(EDITS.values())[: stage + 1]:
        for old, new in edits.items():
            assert old in source, old
            source = source.replace(old, new)
    exec(source, names)
    model, started = (
        dg.adopt(lambda: names["Model"]().run(), names["g"], case.names),
        time.process_time(),
    )
    case.terms(case.flat(), range(adoption.TIMED_BY_HAND))
    between = time.process_time()
    estimate = dg.replicate(model, replications=adoption.REPLICATIONS, seed=seed)["queued"].mean()
    runs = (time.process_time() - between) / (between - started) * adoption.TIMED_BY_HAND
    return runs / adoption.REPLICATIONS, runs * (
        (pd.Series(case.flat()) * estimate.gradient_stderr) ** 2
    ).sum()


if __name__ == "__main__":
    seeds = range(4001, 4001 + (int(sys.argv[1]) if sys.argv[1:] else 10))
    by_hand = adoption.work_by_hand("surgery")
    print("| edit | cost | efficiency |\n| --- | --- | --- |")
    for stage, name in enumerate(EDITS):
        costs, works = np.array(Parallel(-1)(delayed(trial)(stage, seed) for seed in seeds)).T
        each = by_hand / works
        spread = f"{np.median(each):.1f} ({each.min():.1f} to {each.max():.1f})"
        print(f"| {name} | {np.median(costs):.1f} | {spread} |", flush=True)
