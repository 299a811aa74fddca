"""An experiment object with a seeded distribution of sim-tools for each activity."""

import itertools

import numpy as np
import simpy
from sim_tools.distributions import Bernoulli, Exponential, Lognormal, Triangular

N_OPERATORS = 4
N_NURSES = 2
MEAN_IAT = 2.0
CALL_LOW, CALL_MODE, CALL_HIGH = 4.0, 6.0, 10.0
NURSE_MEAN, NURSE_SD = 8.0, 3.0
CHANCE_CALLBACK = 0.35
RUN_LENGTH = 600
RANDOM_NUMBER_SET = 0


class Experiment:
    def __init__(
        self,
        mean_iat=MEAN_IAT,
        call_mode=CALL_MODE,
        call_high=CALL_HIGH,
        nurse_mean=NURSE_MEAN,
        nurse_sd=NURSE_SD,
    ):
        self.mean_iat, self.call_mode, self.call_high = mean_iat, call_mode, call_high
        self.nurse_mean, self.nurse_sd = nurse_mean, nurse_sd
        self.set_random_no_set(0)

    def set_random_no_set(self, number):
        seeds = np.random.SeedSequence(number).spawn(4)
        self.arrival_dist = Exponential(self.mean_iat, random_seed=seeds[0])
        self.call_dist = Triangular(CALL_LOW, self.call_mode, self.call_high, random_seed=seeds[1])
        self.callback_dist = Bernoulli(CHANCE_CALLBACK, random_seed=seeds[2])
        self.nurse_dist = Lognormal(self.nurse_mean, self.nurse_sd, random_seed=seeds[3])
        self.waits = []


def service(env, args):
    start = env.now
    with args.operators.request() as req:
        yield req
        waited = env.now - start
        yield env.timeout(args.call_dist.sample())
    if args.callback_dist.sample():
        start = env.now
        with args.nurses.request() as req:
            yield req
            waited += env.now - start
            yield env.timeout(args.nurse_dist.sample())
    args.waits.append(waited)


def arrivals(env, args):
    for _ in itertools.count():
        yield env.timeout(args.arrival_dist.sample())
        env.process(service(env, args))


def single_run(experiment):
    experiment.set_random_no_set(RANDOM_NUMBER_SET)
    env = simpy.Environment()
    experiment.operators = simpy.Resource(env, capacity=N_OPERATORS)
    experiment.nurses = simpy.Resource(env, capacity=N_NURSES)
    env.process(arrivals(env, experiment))
    env.run(until=RUN_LENGTH)
    return {"mean_wait": float(np.mean(experiment.waits))}
