"""A dataclass, one NumPy generator, and a log with labels, dates and missing values."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from simpy import Environment, Resource


@dataclass(frozen=True)
class Config:
    calls_a_minute: float = 1.0
    talk_mean: float = 4.5
    talk_shape: float = 2.0
    patience_mean: float = 6.0
    agents: int = 5
    opening_minutes: int = 240
    seed: int = 7


CONFIG = Config()


def call(env, agents, rng, config, log):
    record = {"line": "general", "opened": pd.Timestamp("2026-01-05"), "wait": np.nan}
    log.append(record)
    arrived = env.now
    with agents.request() as request:
        outcome = yield request | env.timeout(rng.exponential(config.patience_mean))
        if request in outcome:
            record["wait"] = env.now - arrived
            yield env.timeout(rng.gamma(config.talk_shape, config.talk_mean / config.talk_shape))


def calls(env, agents, rng, config, log):
    while True:
        yield env.timeout(rng.exponential(1 / config.calls_a_minute))
        if env.now > config.opening_minutes:
            return
        env.process(call(env, agents, rng, config, log))


def simulate(config=CONFIG):
    env, log = Environment(), []
    rng = np.random.default_rng(config.seed)
    env.process(calls(env, Resource(env, config.agents), rng, config, log))
    env.run()
    return pd.DataFrame(log)
