"""The M/M/1 queue in cimba, a compiled simulator. It is timed only where it is installed."""

import cimba as cb
from cimba import inputs


class SingleServer(cb.Model):
    gap: cb.Input[float] = inputs.dist.exponential(mean=10)
    work: cb.Input[float] = inputs.dist.exponential(mean=8)
    line: cb.Container
    length: cb.Output[float]

    @cb.process
    def arrivals(self):
        while True:
            cb.hold(self.gap.next())
            self.line.put(1)

    @cb.process
    def server(self):
        while True:
            self.line.get(1)
            cb.hold(self.work.next())

    @cb.on_end
    def measure(self):
        self.length = self.line.mean_level()


model = SingleServer()


def run(customers):
    window = cb.Window(warmup=0, duration=10 * customers)
    return cb.Experiment(model, replications=1, window=window, seed=1).run()
