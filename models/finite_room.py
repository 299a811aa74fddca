"""An M/M/1 queue with room for three in all, on which plain IPA is wrong.

From its birth-death chain:

    P(lost)        0.211980   d/d arrival_mean -0.34580,  d/d service_mean 0.38422
    mean sojourn   1.73690    d/d arrival_mean -0.59668,  d/d service_mean 2.59287

`desgrad check models/finite_room.py` shows why, and `desgrad run` uses LR instead.
"""

import simpy

params = {"arrival_mean": 1, "service_mean": 0.9}
experiment = {"observations": 100_000}


def model(env, arrival_mean, service_mean, room=3):
    desk = simpy.Resource(env)
    arrivals, services = env.stream("arrivals"), env.stream("services")

    def customer():
        arrived = env.now
        with desk.request() as turn:
            yield turn
            yield env.timeout(services.exponential(service_mean))
        env.observe("sojourn", env.now - arrived)

    while True:
        yield env.timeout(arrivals.exponential(arrival_mean))
        is_full = desk.count + len(desk.queue) >= room
        env.observe("lost", is_full)
        if not is_full:
            env.process(customer())
