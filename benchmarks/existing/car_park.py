"""A subclass of the environment, a monitored resource, and SciPy's distributions."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import simpy
from scipy import stats

site = SimpleNamespace(gap=3.0, charge=10.0, chargers=3, bays=4, day=480, seed=99)


class MonitoredResource(simpy.Resource):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.data = [(0, 0)]

    def request(self, *args, **kwargs):
        event = super().request(*args, **kwargs)
        self.data.append((self._env.now, len(self.users) + len(self.queue)))
        return event

    def release(self, *args, **kwargs):
        event = super().release(*args, **kwargs)
        self.data.append((self._env.now, len(self.users) + len(self.queue)))
        return event


class CarPark(simpy.Environment):
    def __init__(self, seed):
        simpy.Environment.__init__(self)
        self.seed = seed
        self.rng = np.random.RandomState(seed)
        self.chargers = MonitoredResource(self, site.chargers)
        self.gaps = stats.expon(scale=site.gap)
        self.process(self.arrivals())

    def car(self):
        with self.chargers.request() as request:
            yield request
            yield self.timeout(stats.expon.rvs(scale=site.charge, random_state=self.rng))

    def arrivals(self):
        while True:
            yield self.timeout(self.gaps.rvs(random_state=self.rng))
            if len(self.chargers.queue) < site.bays:
                self.process(self.car())


def one_day():
    park = CarPark(site.seed)
    park.run(until=site.day)
    log = pd.DataFrame([*park.chargers.data, (site.day, 0)], columns=["time", "cars"])
    return {"cars": (log["time"].diff().shift(-1) * log["cars"]).sum() / site.day}
