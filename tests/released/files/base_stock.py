"""Inventory that is raised to a base stock every period, with exponential demand and backlog.

    cost a period   stock - 10 + 100 exp(-stock / 10)   d/d stock 1 - 10 exp(-stock / 10)

The cost is continuous in the stock, so IPA is right. It is least at 10 log 10 = 23.03.
"""

params = {"stock": 15}
experiment = {"observations": 100_000}


def model(env, stock, demand_mean=10, holding=1, backlog=9):
    while True:
        yield env.timeout(1)
        level = stock - env.stream("demands").exponential(demand_mean)
        env.observe("cost", holding * max(level, 0) + backlog * max(-level, 0))
