"""The same models without desgrad, written as a careful user of each tool would."""

import math
import random

import numpy as np
import simpy

JACKSON_MEANS = [0.5, 1.0, 1.2, 0.9, 0.6]
JACKSON_ROUTES = [
    [0.0, 0.5, 0.5, 0.0, 0.0],
    [0.0, 0.0, 0.0, 0.7, 0.3],
    [0.0, 0.0, 0.0, 0.5, 0.5],
    [0.1, 0.0, 0.0, 0.0, 0.6],
    [0.0, 0.0, 0.0, 0.0, 0.0],
]


class NumPyDraws:
    """The methods of a stream that the benchmarks use, on one generator."""

    def __init__(self, seed=1):
        generator = np.random.default_rng(seed)
        for name in ("random", "exponential", "gamma", "lognormal"):
            setattr(self, name, getattr(generator, name))

    def bernoulli(self, p):
        return self.random() < p

    def lognormal_moments(self, mean, sd):
        variance = math.log1p((sd / mean) ** 2)
        return self.lognormal(math.log(mean) - variance / 2, math.sqrt(variance))


def plain_simpy(model, params, observations=None, replications=1, until=None):
    """The same function on SimPy's own environment and NumPy's generator, with no gradients."""
    draws, seen = NumPyDraws(), []

    def observe(name, value):
        seen.append(value)
        if len(seen) == observations:
            done.succeed()

    for _ in range(replications):
        env = simpy.Environment()
        done = env.event() if observations else until
        env.stream, env.observe = lambda name: draws, observe
        env.process(model(env, **params))
        env.run(done)
    return np.mean(seen)


def mm1_with_random(arrival_mean, service_mean, customers):
    """The quickest usual way to write it: the `random` module, and a list for the results."""
    env, draw, sojourns = simpy.Environment(), random.Random(1).expovariate, []
    desk, done = simpy.Resource(env), env.event()

    def customer():
        arrived = env.now
        with desk.request() as turn:
            yield turn
            yield env.timeout(draw(1 / service_mean))
        sojourns.append(env.now - arrived)
        if len(sojourns) == customers:
            done.succeed()

    def source():
        while True:
            yield env.timeout(draw(1 / arrival_mean))
            env.process(customer())

    env.process(source())
    env.run(done)
    return sum(sojourns) / customers


def jackson_in_ciw(customers):
    import ciw

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1), *[None] * 4],
        service_distributions=[ciw.dists.Exponential(1 / mean) for mean in JACKSON_MEANS],
        routing=JACKSON_ROUTES,
        number_of_servers=[1] * 5,
    )
    ciw.Simulation(network).simulate_until_max_customers(customers)


def funds_in_numpy(network, paths, block=250):
    """Every firm's survival with its score gradient in every flow, on blocks that fit the cache."""
    number = {firm: at for at, firm in enumerate([*network.firms, "outside"])}
    payer, payee = np.array([[number[f] for f in n.split("->")] for n in network.parameters]).T
    means = np.array(list(network.parameters.values()))
    sigma = np.sqrt(np.log1p(1 / means))
    mu, sigma_slope = np.log(means) - sigma**2 / 2, -1 / (2 * sigma * means * (means + 1))
    linear, square = (1 / means - sigma * sigma_slope) / sigma, sigma_slope / sigma
    incidence = np.eye(len(number))[payee] - np.eye(len(number))[payer]
    generator, gradient = np.random.default_rng(1), 0.0
    for _ in range(paths // block):
        assets, scores = np.full((block, len(number)), 25.0), np.zeros((block, len(means)))
        assets[:, -1], alive = np.inf, np.ones(assets.shape, bool)
        for _ in range(99):
            z, live = generator.standard_normal(scores.shape), alive[:, payer] & alive[:, payee]
            assets += (np.exp(mu + sigma * z) * live) @ incidence
            scores += (z * (linear + square * z) - square) * live
            alive &= assets >= 0
        gradient += (alive - alive.mean(axis=0)).T @ scores / paths
    return gradient


def call_centre_in_ciw(days):
    """models/call_centre.toml, except that a server on overtime is an extra one."""
    import ciw

    def arrivals(*rates):
        return [ciw.dists.PoissonIntervals(list(rates), [120, 360, 600], 600), None]

    def for_both(value):
        return {"member": value, "public": value}

    sigma, waits = math.sqrt(math.log1p((4 / 8) ** 2)), []
    for _ in range(days):  # the arrivals of a day are drawn when its network is made
        network = ciw.create_network(
            arrival_distributions={
                "member": arrivals(0.2, 0.4, 0.2),
                "public": arrivals(0.4, 0.8, 0.5),
            },
            service_distributions=for_both(
                [ciw.dists.Gamma(2, 2), ciw.dists.Lognormal(math.log(8) - sigma**2 / 2, sigma)]
            ),
            reneging_time_distributions=for_both([ciw.dists.Exponential(1 / 6), None]),
            routing=for_both([[0.0, 0.05], [0.0, 0.0]]),
            priority_classes={"member": 0, "public": 1},
            number_of_servers=[
                ciw.Schedule([3, 5, 3], [120, 360, 10_000]),
                ciw.Schedule([1, 0, 1], [240, 270, 10_000]),
            ],
            queue_capacities=[11, math.inf],
        )
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(700)
        waits += [each.waiting_time for each in simulation.get_all_records(only=["service"])]
    return np.mean(waits)


def production_line_in_ciw(laps):
    """models/production_line.toml. Gives the laps done in a unit of time."""
    import ciw

    sigma = math.sqrt(math.log1p((1.5 / 4.2) ** 2))
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([0.0] * 8 + [math.inf]), None, None],
        service_distributions=[
            ciw.dists.Gamma(3, 4 / 3),
            ciw.dists.Gamma(2, 9 / 2),
            ciw.dists.Lognormal(math.log(4.2) - sigma**2 / 2, sigma),
        ],
        routing=[[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [1.0, 0.0, 0.0]],
        number_of_servers=[1, 2, 1],
        queue_capacities=[math.inf, 2, 1],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(until := laps / 0.197)
    return sum(each.node == 3 for each in simulation.get_all_records()) / until
