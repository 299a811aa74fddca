"""The built-in study: an M/M/1 queue, whose sojourn time is exactly exponential."""

import math
from collections.abc import Generator
from typing import Any

import simpy

from desgrad._simulation.environment import Environment

PARAMS = {"arrival_mean": 10.0, "service_mean": 8.0}
THRESHOLD = 2.0


def queue(env: Environment, arrival_mean: float, service_mean: float) -> Generator[Any, Any, None]:
    desk = simpy.Resource(env)
    arrivals, services = env.stream("arrivals"), env.stream("services")

    def customer() -> Generator[Any, Any, None]:
        arrived = env.now
        with desk.request() as turn:
            yield turn
            yield env.timeout(services.exponential(service_mean))
        env.observe("sojourn", env.now - arrived)

    while True:
        yield env.timeout(arrivals.exponential(arrival_mean))
        env.process(customer())


def theory(arrival_mean: float, service_mean: float) -> list[float]:
    """The mean and its gradient, then P(sojourn <= THRESHOLD) and its gradient."""
    mean = 1 / (1 / service_mean - 1 / arrival_mean)
    gradient = [-((mean / arrival_mean) ** 2), (mean / service_mean) ** 2]
    above = math.exp(-THRESHOLD / mean)
    by_mean = -above * THRESHOLD / mean**2
    return [mean, *gradient, 1 - above, *(by_mean * slope for slope in gradient)]
