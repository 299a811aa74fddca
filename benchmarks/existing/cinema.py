"""Constants at the top of a module, names imported from `random`, and `statistics`."""

import statistics
from random import gauss, lognormvariate, seed, uniform

import simpy

RANDOM_SEED = 42
GAP = 0.5
TICKET_LOW, TICKET_HIGH = 0.6, 2.0
CHECK_MEAN = 0.35
CASHIERS = 3
CLOSING = 120

wait_times = []


def moviegoer(env, cashiers, usher, check_mean=CHECK_MEAN):
    arrival = env.now
    with cashiers.request() as request:
        yield request
        yield env.timeout(uniform(TICKET_LOW, TICKET_HIGH))
    with usher.request() as request:
        yield request
        yield env.timeout(max(0, gauss(check_mean, 0.1)))
    wait_times.append(env.now - arrival)


def doors(env):
    cashiers, usher = simpy.Resource(env, CASHIERS), simpy.Resource(env)
    while True:
        yield env.timeout(GAP * lognormvariate(-0.32, 0.8))
        env.process(moviegoer(env, cashiers, usher))


def main():
    seed(RANDOM_SEED)
    wait_times.clear()
    env = simpy.Environment()
    env.process(doors(env))
    env.run(until=CLOSING)
    return {"stay": statistics.mean(wait_times)}
