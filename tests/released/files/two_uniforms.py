"""The example of Fukuda and Kudo (§3.1), in which the range of g moves with the parameter.

    2.324702   d/d z 5.735568

The interior term alone gives -9.760496. The surface terms supply the rest.
"""

import numpy as np

import desgrad as dg


def behaviour(w, z):
    return [np.sin(4 * z * w[0]), (2 * z + w[1]) ** 2 + w[0]]


model = dg.GLR(behaviour, lambda x: x[0] + x[1], inputs=2, parameters={"z": 0.3})
