"""Random models that use all of SimPy, and that run on any environment."""

import random

import simpy
from simpy.util import start_delayed


class Shifts(simpy.Resource):
    """Its capacity depends on the time."""

    @property
    def capacity(self):
        return 1 + int(self._env.now) % 2


class LastInFirstOut(simpy.Store):
    def _do_get(self, event):
        if self.items:
            event.succeed(self.items.pop())


class Tangle:
    """Workers do random things, with delays that depend on a and b, and keep a log."""

    def __init__(self, env, seed, a, b, ties=False):
        self.env, self.rng, self.log = env, random.Random(seed), []
        self.scales, self.ties = [a, b, a * b, 1.0], ties
        self.desks = [simpy.Resource(env, 2), simpy.Resource(env), Shifts(env)]
        self.ranked = [simpy.PriorityResource(env), simpy.PreemptiveResource(env)]
        kinds = simpy.Store, simpy.PriorityStore, simpy.FilterStore, LastInFirstOut
        self.stores = [kind(env, 2) for kind in kinds]
        self.tank, self.signal = simpy.Container(env, 5, 2), env.event()
        self.actions = [getattr(self, name) for name in dir(self) if name.startswith("do_")]
        self.workers = []

    def run(self, workers=5, actions=15):
        self.workers += [self.env.process(self.worker(name, actions)) for name in range(workers)]
        self.env.run(until=3)
        self.env.step()
        self.env.run()
        return self.log

    def contents(self):
        return [
            [(len(each.users), len(each.queue)) for each in self.desks + self.ranked],
            [(each.items[:], len(each.put_queue), len(each.get_queue)) for each in self.stores],
            (self.tank.level, len(self.env._queue)),
        ]

    def delay(self):
        if self.ties:
            return self.rng.choice([0, 1, 1.0, 2, 0.5])
        return self.rng.random() * self.rng.choice(self.scales)

    def worker(self, name, actions):
        for _ in range(actions):
            action = self.rng.choice(self.actions)
            try:
                pause = self.env.timeout(self.delay())
                yield pause
                self.log.append(((name, "pause"), self.env.now, pause))
                outcome = yield from action()
            except simpy.Interrupt as interrupt:
                outcome = f"interrupted by {type(interrupt.cause).__name__}"
            assert self.env.active_process is self.workers[name]
            self.log.append(((name, action.__name__, outcome, self.contents()), self.env.now, None))

    def work(self):
        left = self.delay()
        while left > 0:
            started = self.env.now
            try:
                yield self.env.timeout(left)
                left = 0
            except simpy.Interrupt:
                left -= self.env.now - started
        return "done"

    def with_patience(self, claim):
        with claim:
            found = yield claim | self.env.timeout(self.delay())
            return found.todict().get(claim, "gave up")

    def do_queue(self):
        with self.rng.choice(self.desks).request() as turn:
            if turn in (yield turn | self.env.timeout(self.delay())):
                assert turn.proc is self.env.active_process and turn.usage_since <= self.env.now
                return (yield from self.work())

    def do_queue_by_priority(self):
        desk = self.rng.choice(self.ranked)
        with desk.request(self.rng.randrange(3), preempt=self.rng.random() < 0.7) as turn:
            yield turn
            return (yield from self.work())

    def do_release_twice(self):
        desk = self.desks[0]
        with desk.request() as turn:
            yield turn
            yield desk.release(request=turn)

    def do_put(self):
        return self.with_patience(self.rng.choice(self.stores).put(self.rng.randrange(100)))

    def do_get(self):
        return self.with_patience(self.rng.choice(self.stores).get())

    def do_get_even(self):
        return self.with_patience(self.stores[2].get(lambda item: item % 2 == 0))

    def do_pour(self):
        return self.with_patience(self.rng.choice([self.tank.put, self.tank.get])(1))

    def do_interrupt(self):
        victim = self.rng.choice(self.workers)
        if victim.is_alive and victim is not self.env.active_process:
            victim.interrupt()
        yield from ()

    def do_wait_for_all(self):
        first = self.env.timeout(self.delay(), "first")
        yield first & self.env.timeout(self.delay())
        return (yield first)  # it has happened already

    def do_delegate(self):
        return (yield (yield start_delayed(self.env, self.work(), 0.5)))

    def do_fail(self):
        def failing():
            yield self.env.timeout(self.delay())
            raise KeyError("lost")

        child = self.env.process(failing())
        child.defused = True  # in case this worker is interrupted, and no longer waits for it
        try:
            yield child
        except KeyError as error:
            return repr(error), child.ok, child.target

    def do_listen(self):
        return len((yield self.signal | self.env.timeout(self.delay())).todict())

    def do_signal(self):
        signal, self.signal = self.signal, self.env.event()
        return (yield signal.succeed(7))
