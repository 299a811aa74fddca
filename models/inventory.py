"""The (s, S) inventory system of Fu (2008), with S = s + q, backlog and no lead time.

By renewal theory:

    cost a period   42.5612   d/d s -1.42612,  d/d q -0.90245

IPA is right for s, which shifts the whole path, and wrong for q, which changes when orders fall.
"""

params = {"s": 5, "q": 15}
experiment = {"observations": 100_000}


def model(env, s, q, demand_mean=10, holding=1, backlog=9, ordering=32):
    demands = env.stream("demands")
    level = s + q
    while True:
        yield env.timeout(1)
        level -= demands.exponential(demand_mean)
        cost = holding * max(level, 0) + backlog * max(-level, 0)
        if level < s:
            level = s + q
            cost += ordering
        env.observe("cost", cost)
