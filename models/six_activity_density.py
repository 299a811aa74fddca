"""The completion time of six_activities.csv, from Peng et al. (2020, §5.2).

    z   P(result <= z)   density    d/d rate6
    3   0.244474         0.214048   0.133156
    5   0.664339         0.170331   0.191796
    8   0.945039         0.037182   0.071646

The maximum has kinks in the first five inputs, so they are conditioned on.
"""

import numpy as np

import desgrad as dg

experiment = {"replications": 100_000, "at_most": [3, 5, 8], "density": [3, 5, 8]}


def completion(u, rate6):
    a, b, c, d, e, f = -np.log(u)
    return np.maximum(a + d, np.maximum(b, a + c) + e) + f / rate6


model = dg.GLR(completion, inputs=6, parameters={"rate6": 1})
