"""The loss on two call options over two weeks, from Hong and Liu (2010, §6.3).

    P(loss > 4)   0.12171   d/d sigma1 -1.9537,  d/d sigma2 -1.6953

What was paid for the options stays fixed as the volatilities move.
"""

import desgrad as dg

params = {"sigma1": 0.2, "sigma2": 0.3}
experiment = {"replications": 100_000, "above": 4}


def call(spot, sigma, left, strike=105, rate=0.05):
    spread = sigma * left**0.5
    d = (dg.log(spot / strike) + rate * left) / spread + spread / 2
    return spot * dg.normal_cdf(d) - strike * dg.exp(-rate * left) * dg.normal_cdf(d - spread)


PAID = call(100, 0.2, 1) + call(100, 0.3, 1)


def model(env, sigma1, sigma2, elapsed=2 / 52):
    worth = 0.0
    for drift, sigma in (0.15, sigma1), (0.20, sigma2):
        growth = env.stream("prices").normal((drift - sigma**2 / 2) * elapsed, sigma * elapsed**0.5)
        worth += call(100 * dg.exp(growth), sigma, 1 - elapsed)
    env.observe("loss", PAID - worth)
