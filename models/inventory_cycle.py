"""The (s, S) system of inventory.py, from one order to the next, for SPA (Fu 2008, §2.3).

    cost a period   42.5612   d/d s -1.42612,  d/d q -0.90245

The periods of all cycles are pooled, which gives the long-run mean. SPA adds to IPA the jump
that comes when `level < s` turns.
"""

params = {"s": 5, "q": 15}
experiment = {"replications": 20_000, "method": "spa"}


def model(env, s, q, demand_mean=10, holding=1, backlog=9, ordering=32):
    level, orders = s + q, False
    while not orders:
        level -= env.stream("demands").exponential(demand_mean)
        orders = level < s
        env.observe("cost", holding * max(level, 0) + backlog * max(-level, 0) + ordering * orders)
