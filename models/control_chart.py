"""An EWMA control chart that runs until it signals, from Peng et al. (2020, §5.3).

    samples   8.000   d/d upper 8.76      (from 10⁸ runs)
    delay     3.471   d/d upper 8.76

The process shifts at a random time. Each sample after that costs 1, and a signal costs 5. The
statistic is scaled so that the limits are 0 and 1, and it starts at the lower one.
"""

import numpy as np

import desgrad as dg

WEIGHT, LOWER, REPAIR = 0.5, -1, 5


def shift_time(u):
    return 1 - 3 * np.log(u)


def increment(u, step, given, upper):
    sample = 2 * u - (step < shift_time(given[0]))
    return WEIGHT * (sample - LOWER) / (upper - LOWER)


def advance(statistic, increment):
    statistic = (1 - WEIGHT) * statistic + increment
    return statistic, (statistic < 0) | (statistic > 1)


def outputs(statistic, samples, given):
    delay = np.maximum(samples - np.ceil(shift_time(given[0])), 0)
    return {"samples": samples, "delay": delay, "cost rate": (delay + REPAIR, samples)}


model = dg.GLR.until_stopped(increment, advance, outputs, start=0, given=1, parameters={"upper": 1})
