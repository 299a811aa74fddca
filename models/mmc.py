"""The M/M/c queue, with a level and regeneration marks.

By Erlang's C formula, with three servers:

    mean wait   2.58876   d/d arrival_mean -15.5617,  d/d service_mean 7.5627

Try `desgrad compare models/mmc.py`, or `desgrad run models/mmc.py --set servers=4`.
"""

import simpy

params = {"arrival_mean": 1, "service_mean": 2.4}
experiment = {"observations": 200_000}


def model(env, arrival_mean, service_mean, servers=3):
    desks = simpy.Resource(env, servers)
    arrivals, services = env.stream("arrivals"), env.stream("services")
    present = 0

    def customer():
        nonlocal present
        arrived = env.now
        present += 1
        env.level("present", present)
        with desks.request() as turn:
            yield turn
            env.observe("wait", env.now - arrived)
            yield env.timeout(services.exponential(service_mean))
        present -= 1
        env.level("present", present)

    env.level("present", present)
    while True:
        yield env.timeout(arrivals.exponential(arrival_mean))
        if present == 0:
            env.regenerate()
        env.process(customer())
