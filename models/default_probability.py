"""An Ornstein-Uhlenbeck asset price in Euler steps, from Hong and Liu (2010, §6.1).

    P(price <= 80)                       d/d start -0.0050696 as the steps shrink
    P(lowest <= 80), 5, 10 and 20 steps  d/d start -0.006507, -0.007322, -0.008042

Try --method spa, is or lr with --output price. The default is the kernel estimator.
"""

import desgrad as dg

params = {"start": 100}
experiment = {"replications": 20_000, "at_most": 80}


def model(env, start, steps=10, reversion=0.1, mean=100, volatility=20, horizon=0.25, barrier=80):
    moves, step = env.stream("moves"), horizon / steps
    price, lowest = start, float("inf")
    for _ in range(steps):
        centre = price + reversion * (mean - price) * step
        price = moves.normal(centre, volatility * step**0.5)
        lowest = min(lowest, price)
    sampler = dg.TruncatedSampler(env, at=barrier)
    forced = sampler.between(sampler.low, sampler.high).normal(centre, volatility * step**0.5)
    sampler.observe("price", price, forced=forced)
    env.observe("lowest", lowest)
