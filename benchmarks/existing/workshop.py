"""A dict of settings, NumPy's legacy seeding, and a repairer whom key machines pre-empt."""

import numpy as np
import pandas as pd
import simpy

SETTINGS = {
    "up": {"key": 60.0, "other": 40.0},
    "repair": {"key": 8.0, "other": 5.0},
    "cost": {"key": 3, "other": 1},
    "machines": {"key": 2, "other": 4},
    "week": 1200,
    "seed": 1234,
}


def machine(env, kind, repairer, stops):
    while True:
        yield env.timeout(np.random.exponential(SETTINGS["up"][kind]))
        stop = {"kind": kind, "from": env.now, "to": SETTINGS["week"]}
        stops.append(stop)
        left = np.random.exponential(SETTINGS["repair"][kind])
        while left:
            with repairer.request(priority=kind != "key") as request:
                try:
                    yield request
                    started = env.now
                    yield env.timeout(left)
                    left = 0
                except simpy.Interrupt:
                    left -= env.now - started
        stop["to"] = env.now


def run():
    np.random.seed(SETTINGS["seed"])
    env, stops = simpy.Environment(), []
    repairer = simpy.PreemptiveResource(env)
    for kind, count in SETTINGS["machines"].items():
        for _ in range(count):
            env.process(machine(env, kind, repairer, stops))
    env.run(until=SETTINGS["week"])
    log = pd.DataFrame(stops)
    log["cost"] = (log["to"] - log["from"]) * log["kind"].map(SETTINGS["cost"])
    return pd.Series({"cost": log["cost"].sum() / SETTINGS["week"], "site": "north"})
