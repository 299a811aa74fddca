"""theta × one exponential + another, from Peng et al. (2020, §5.1).

At theta = 1 the density is z exp(-z), and d/d theta of P(result <= z) is -z² exp(-z) / 2. Either
input can carry the derivative, and the two estimators are combined.
"""

import numpy as np

import desgrad as dg

experiment = {"replications": 100_000, "at_most": 2, "density": 2, "quantile": 0.9}


def total(u, theta):
    return -theta * np.log(u[0]) - np.log(u[1])


model = dg.GLR(total, inputs=2, parameters={"theta": 1})
