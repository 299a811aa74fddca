"""The M/M/1 queue of Hong and Liu (2010), "Pathwise estimation of probability sensitivities".

The sojourn time is exponential with mean 1 / (1 / service_mean - 1 / arrival_mean). Here:

    mean sojourn      40         d/d arrival_mean -16,  d/d service_mean 25
    P(sojourn <= 2)   0.048771   d/d service_mean -0.029726

Run it with `desgrad run models/mm1.py --at-most 2`.
"""

import simpy

params = {"arrival_mean": 10, "service_mean": 8}
experiment = {"observations": 200_000}


def model(env, arrival_mean, service_mean):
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
        env.process(customer())
