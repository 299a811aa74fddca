"""European, digital and Asian calls with their Greeks, by GLR. The Asian has 12 dates.

               price     delta     vega      rho
    european   10.4506   0.63683   37.524    53.232    (Black-Scholes)
    digital    0.53232   0.018762  -0.65667  1.3439    (Black-Scholes)
    asian      6.157     0.5938    23.04     26.76     (20 million paths)

g is the path of prices, so its Jacobian is triangular.
"""

import numpy as np

import desgrad as dg

STRIKE, DATES = 100, 12


def prices(z, spot, sigma, rate):
    return spot * np.exp(np.cumsum((rate - sigma**2 / 2) / DATES + sigma / DATES**0.5 * z))


def payoffs(x, rate):
    discount = np.exp(-rate)
    return {
        "european": discount * np.maximum(x[-1] - STRIKE, 0),
        "digital": discount * (x[-1] > STRIKE),
        "asian": discount * np.maximum(x.mean(axis=0) - STRIKE, 0),
    }


parameters = {"spot": 100, "sigma": 0.2, "rate": 0.05}
model = dg.GLR(prices, payoffs, inputs=DATES, distribution="normal", parameters=parameters)
