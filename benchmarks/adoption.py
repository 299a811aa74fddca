"""Adopted models against central differences on the originals, each with its one seed.

Run with `python -m benchmarks.adoption [SEEDS [MODEL ...]]`. Efficiency is as in efficiency.py.
`python -m benchmarks.adoption answers` works out adoption.json again, in some minutes.
"""

import contextlib
import copy
import json
import sys
import time
import warnings
from dataclasses import dataclass
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import desgrad as dg
from benchmarks.by_hand import HAND_STEP
from benchmarks.existing import answers, car_park, cinema, help_line, surgery, urgent_care, workshop

ANSWERS = Path(__file__).with_name("adoption.json")
REPLICATIONS, BY_HAND, TIMED_BY_HAND, SMALL_STEP = 200, 300, 30, 0.02


@dataclass
class Existing:
    once: Any
    config: Any
    names: list
    seed: str
    output: str
    by_hand: Any = None  # runs it at other values, where setting the constants would not

    def adopted(self):
        return dg.adopt(self.once, self.config, self.names)

    def flat(self):
        params = self.adopted().parameters.items()
        each = (
            {f"{x}[{k}]": v for k, v in own.items()} if isinstance(own, dict) else {x: own}
            for x, own in params
        )
        return reduce(dict.__or__, each)

    def nested(self, flat):
        params = copy.deepcopy(self.adopted().parameters)
        for name, value in flat.items():
            outer, _, key = name.rstrip("]").partition("[")
            (params[outer] if key else params)[key or outer] = value
        return params

    def terms(self, flat, seeds):
        """From the original, a term for each seed, whose average is the mean."""
        params, seen = self.nested(flat), []
        for seed in seeds:
            with constants(self.config, params | {self.seed: seed}):
                seen.append(np.ravel((self.by_hand or self.once)()[self.output]).astype(float))
        totals, counts = np.array([(np.nansum(x), np.isfinite(x).sum()) for x in seen]).T
        mean = totals.sum() / counts.sum()
        return mean + (totals - mean * counts) / counts.mean()


@contextlib.contextmanager
def constants(config, values):
    names = config if isinstance(config, dict) else vars(config)
    put = names.__setitem__ if isinstance(names, dict) else lambda *x: setattr(config, *x)
    before = {name: names[name] for name in values}
    for pair in values.items():
        put(*pair)
    yield
    for pair in before.items():
        put(*pair)


def cinema_by_hand():
    with constants(
        vars(cinema), {"moviegoer": partial(cinema.moviegoer, check_mean=cinema.CHECK_MEAN)}
    ):
        return cinema.main()


CARE = ["MEAN_IAT", "CALL_MODE", "CALL_HIGH", "NURSE_MEAN", "NURSE_SD"]
EXISTING = {
    "surgery": Existing(
        lambda: surgery.Model().run(),
        surgery.g,
        [
            "patient_inter",
            *(f"mean_{x}_time" for x in ("reception", "nurse", "doctor")),
            "prob_doctor",
        ],
        "seed",
        "queued",
    ),
    "help_line": Existing(
        help_line.simulate,
        help_line.CONFIG,
        ["calls_a_minute", "talk_mean", "patience_mean"],
        "seed",
        "wait",
    ),
    "cinema": Existing(
        cinema.main,
        cinema,
        ["GAP", "TICKET_LOW", "TICKET_HIGH", "CHECK_MEAN"],
        "RANDOM_SEED",
        "stay",
        cinema_by_hand,
    ),
    "urgent_care": Existing(
        lambda: urgent_care.single_run(urgent_care.Experiment()),
        urgent_care,
        CARE,
        "RANDOM_NUMBER_SET",
        "mean_wait",
        lambda: urgent_care.single_run(urgent_care.Experiment(*map(vars(urgent_care).get, CARE))),
    ),
    "workshop": Existing(workshop.run, workshop.SETTINGS, ["up", "repair"], "seed", "cost"),
    "car_park": Existing(car_park.one_day, car_park.site, ["gap", "charge"], "seed", "cars"),
}


def changes(function, flat, step):
    """Each parameter × its central difference."""
    ends = ([function(flat | {x: v * (1 + s)}) for s in (step, -step)] for x, v in flat.items())
    return np.array([(high - low) / (2 * step) for high, low in ends])


def answer(name):
    case, flat = EXISTING[name], EXISTING[name].flat()

    def mean(values):
        return getattr(answers, name)(**case.nested(values))

    slopes = (
        float(f"{x / flat[key]:.4g}")
        for key, x in zip(flat, changes(mean, flat, SMALL_STEP), strict=True)
    )
    return {"value": float(f"{mean(flat):.4g}"), "gradient": dict(zip(flat, slopes, strict=True))}


def work_by_hand(name):
    """The variance of one replication, times the runs that it takes."""
    case, flat = EXISTING[name], EXISTING[name].flat()
    terms = changes(partial(case.terms, seeds=range(BY_HAND)), flat, HAND_STEP)
    return terms.var(axis=1, ddof=1).sum() * (2 * len(flat) + 1)


def trial(name, seed, replications=REPLICATIONS):
    warnings.simplefilter("ignore")
    case, flat = EXISTING[name], EXISTING[name].flat()
    started = time.process_time()
    case.terms(flat, range(TIMED_BY_HAND))
    between = time.process_time()
    estimate = dg.replicate(case.adopted(), replications=replications, seed=seed)[
        case.output
    ].mean()
    runs = (time.process_time() - between) / (between - started) * TIMED_BY_HAND
    truth = pd.Series(json.loads(ANSWERS.read_text())[name]["gradient"])
    return {
        "cost": runs / replications,
        "work": runs * ((pd.Series(flat) * estimate.gradient_stderr) ** 2).sum(),
        "coverage": truth.between(estimate.gradient_ci.low, estimate.gradient_ci.high).mean(),
        "methods": " ".join(estimate.method),
    }


if __name__ == "__main__" and sys.argv[1:] == ["answers"]:
    with np.errstate(invalid="ignore"):
        ANSWERS.write_text(json.dumps({name: answer(name) for name in EXISTING}, indent=1) + "\n")
elif __name__ == "__main__":
    # By name, since a copy of EXISTING would hold copies of the configurations.
    from benchmarks.adoption import trial, work_by_hand

    seeds = range(4001, 4001 + (int(sys.argv[1]) if sys.argv[1:] else 10))
    print("| model | cost | efficiency | coverage | usual methods |\n" + "| --- " * 5 + "|")
    for name in sys.argv[2:] or EXISTING:
        tasks = [delayed(work_by_hand)(name), *(delayed(trial)(name, seed) for seed in seeds)]
        by_hand, *results = Parallel(-1)(tasks)
        table = pd.DataFrame(results)
        each = by_hand / table.work
        print(
            f"| {name} | {table.cost.median():.1f} | {each.median():.1f} ({each.min():.1f} to "
            f"{each.max():.1f}) | {table.coverage.mean():.0%} | {table.methods.mode()[0]} |",
            flush=True,
        )
