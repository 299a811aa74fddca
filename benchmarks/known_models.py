"""Models whose answers are known by formula or Markov chain, with those answers."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np
import simpy
from scipy import integrate, stats

import desgrad as dg


@dataclass
class Known:
    model: object
    params: dict
    size: dict  # the arguments that size the experiment
    exact: dict  # by output, a function of the parameters
    ipa_is_wrong: list = field(default_factory=list)  # (output, parameter)
    test_scale: float = 1.0

    def run(self, scale=1.0, **options):
        experiment = dg.replicate if "replications" in self.size else dg.steady_state
        return experiment(self.model, self.params, **self.sized(scale), **options)

    def sized(self, scale):
        return {k: v if k == "until" else int(v * scale) for k, v in self.size.items()}

    def value(self, output):
        return self.exact[output](**self.params)

    def gradient(self, output):
        return gradient_of(self.exact[output], self.params)


def gradient_of(function, params):
    def slope(name, value):
        step = 1e-5 * (abs(value) or 1)
        up, down = (function(**params | {name: value + h}) for h in (step, -step))
        return (up - down) / (2 * step)

    return {name: slope(name, value) for name, value in params.items()}


def queue(env, arrival_mean, service_mean, servers=1, room=math.inf, marks=False, service=None):
    desk = simpy.Resource(env, servers)
    arrivals, services = env.stream("arrivals"), env.stream("services")
    service = service or (lambda stream, mean: stream.exponential(mean))

    def customer():
        arrived = env.now
        with desk.request() as turn:
            yield turn
            env.observe("wait", env.now - arrived)
            yield env.timeout(service(services, service_mean))
        env.observe("sojourn", env.now - arrived)

    while True:
        yield env.timeout(arrivals.exponential(arrival_mean))
        present = desk.count + len(desk.queue)
        if marks and not present:
            env.regenerate()
        if room < math.inf:
            env.observe("lost", present >= room)
        if present < room:
            env.process(customer())


def erlang_c_wait(arrival_mean, service_mean, servers=1):
    load = service_mean / arrival_mean
    blocked = stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)
    waits = blocked / (1 - load / servers * (1 - blocked))
    return waits * service_mean / (servers - load)


def mm1_sojourn(arrival_mean, service_mean):
    return 1 / (1 / service_mean - 1 / arrival_mean)


def birth_death(births, deaths):
    weights = np.cumprod([1.0, *(b / d for b, d in zip(births, deaths, strict=True))])
    return weights / weights.sum()


def _room(arrival_mean, service_mean, room=3):
    return birth_death([1 / arrival_mean] * room, [1 / service_mean] * room)


def room_lost(arrival_mean, service_mean, room=3):
    return _room(arrival_mean, service_mean, room)[-1]


def room_sojourn(arrival_mean, service_mean, room=3):
    p = _room(arrival_mean, service_mean, room)
    return p @ np.arange(room + 1) * arrival_mean / (1 - p[-1])


def priority(env, urgent_mean, routine_mean):
    desk = simpy.PriorityResource(env)

    def customer(name, rank, mean):
        arrived = env.now
        with desk.request(priority=rank) as turn:
            yield turn
            env.observe(name, env.now - arrived)
            yield env.timeout(env.stream(f"{name} service").exponential(mean))

    def source(name, rank, mean):
        while True:
            yield env.timeout(env.stream(name).exponential(1 / 0.3))
            env.process(customer(name, rank, mean))

    env.process(source("urgent", 0, urgent_mean))
    env.process(source("routine", 1, routine_mean))


def cobham(urgent_mean, routine_mean, rank):
    residual = 0.3 * (urgent_mean**2 + routine_mean**2)
    first, both = 0.3 * urgent_mean, 0.3 * (urgent_mean + routine_mean)
    return residual / (1 - first) / (1 - both if rank else 1)


def routing(env, share, by_comparison=False):
    desks = [(simpy.Resource(env), 1.5, "slow"), (simpy.Resource(env), 0.6, "quick")]
    router = env.stream("routes")

    def customer(desk, mean, name):
        arrived = env.now
        with desk.request() as turn:
            yield turn
            yield env.timeout(env.stream(name).exponential(mean))
        env.observe("sojourn", env.now - arrived)

    while True:
        yield env.timeout(env.stream("arrivals").exponential(1.0))
        slow = router.random() < share if by_comparison else router.bernoulli(share)
        env.process(customer(*desks[0 if slow else 1]))


def routed_sojourn(share):
    return share / (1 / 1.5 - share) + (1 - share) / (1 / 0.6 - (1 - share))


def abandonment(env, service_mean, patience_mean):
    desk = simpy.Resource(env)

    def caller():
        with desk.request() as turn:
            result = yield turn | env.timeout(env.stream("patience").exponential(patience_mean))
            env.observe("gave up", turn not in result)
            if turn in result:
                yield env.timeout(env.stream("services").exponential(service_mean))

    while True:
        yield env.timeout(env.stream("arrivals").exponential(1.0))
        env.process(caller())


def erlang_a_gave_up(service_mean, patience_mean):
    p = birth_death([1.0] * 80, 1 / service_mean + np.arange(80) / patience_mean)
    return 1 - (1 - p[0]) / service_mean


def jobs_by_closing(env, job_mean):
    done, work = 0, env.stream("jobs")

    def worker():
        nonlocal done
        while True:
            yield env.timeout(work.exponential(job_mean))
            done += 1

    env.process(worker())
    yield env.timeout(8)
    env.observe("done", done)


def finished_by_until(env, job_mean):
    while True:
        started = env.now
        yield env.timeout(env.stream("jobs").exponential(job_mean))
        env.observe("duration", env.now - started)


def finished_duration(job_mean, until=3.0):
    return (until - job_mean * (1 - math.exp(-until / job_mean))) / (until / job_mean)


def breakdowns(env, work, uptime_mean):
    """A failure interrupts the job, which resumes after a repair of one time unit."""
    left, failures = work, env.stream("failures")

    def breaker(job):
        yield env.timeout(failures.exponential(uptime_mean))
        if job.is_alive:
            job.interrupt()

    while left > 0:
        started = env.now
        attempt = env.process(_attempt(env, left))
        env.process(breaker(attempt))
        left = left - (env.now - started) if (yield attempt) else 0
        if left > 0:
            yield env.timeout(1)
    env.observe("finished", env.now)


def _attempt(env, work):
    try:
        yield env.timeout(work)
    except simpy.Interrupt:
        return True


def inventory(env, s, q):
    level, demands = s + q, env.stream("demands")
    while True:
        yield env.timeout(1)
        level -= demands.exponential(10)
        cost = max(level, 0) + 9 * max(-level, 0)
        if level < s:
            level, cost = s + q, cost + 32
        env.observe("cost", cost)


def inventory_cost(s, q):
    def period(level):
        return level - 10 + 100 * math.exp(-level / 10)

    return (32 + period(s + q) + integrate.quad(period, s, s + q)[0] / 10) / (1 + q / 10)


def two_paths(env, first, second):
    draw = env.stream("durations").exponential
    env.observe("completion", max(draw(first) + draw(first), draw(second)))


def two_paths_mean(first, second):
    both = 1 / (1 / first + 1 / second)
    return 2 * first + second - both - both**2 / first


def tandem(env, first, second, servers=1, one_stream=False):
    stations = [
        (simpy.Resource(env, servers), first, "a"),
        (simpy.Resource(env, servers), second, "b"),
    ]

    def stream(name):
        return env.stream("all" if one_stream else name)

    def part():
        arrived = env.now
        for station, mean, name in stations:
            with station.request() as turn:
                yield turn
                yield env.timeout(stream(name).exponential(mean))
        env.observe("sojourn", env.now - arrived)

    while True:
        yield env.timeout(stream("arrivals").exponential(1.0))
        env.process(part())


def tandem_sojourn(first, second, servers=1):
    return sum(erlang_c_wait(1.0, mean, servers) + mean for mean in (first, second))


def uniform_wait(arrival_mean, service_mean):
    return (4 / 3) * service_mean**2 / (2 * (arrival_mean - service_mean))


partial = functools.partial
LONG = {"observations": 40_000}

IPA_IS_VALID = {
    "M/M/1": Known(queue, {"arrival_mean": 1, "service_mean": 0.6}, LONG, {"sojourn": mm1_sojourn}),
    "M/U/1": Known(
        partial(queue, service=lambda stream, mean: stream.uniform(0, 2 * mean)),
        {"arrival_mean": 1, "service_mean": 0.6},
        LONG,
        {"wait": uniform_wait},
    ),
    "M/M/3": Known(
        partial(queue, servers=3),
        {"arrival_mean": 1, "service_mean": 1.8},
        LONG,
        {"sojourn": lambda **p: erlang_c_wait(**p, servers=3) + p["service_mean"]},
    ),
    "tandem": Known(tandem, {"first": 0.5, "second": 0.6}, LONG, {"sojourn": tandem_sojourn}),
    "tandem on one stream": Known(
        partial(tandem, one_stream=True),
        {"first": 0.5, "second": 0.6},
        LONG,
        {"sojourn": tandem_sojourn},
    ),
    "tandem of pairs": Known(
        partial(tandem, servers=2),
        {"first": 1.0, "second": 1.2},
        LONG,
        {"sojourn": partial(tandem_sojourn, servers=2)},
    ),
    "max of sums": Known(
        two_paths, {"first": 1, "second": 2}, {"replications": 5000}, {"completion": two_paths_mean}
    ),
    "routing by bernoulli": Known(
        routing,
        {"share": 0.3},
        {"observations": 100_000},
        {"sojourn": routed_sojourn},
        test_scale=4,
    ),
}

IPA_IS_INVALID = {
    "M/M/1/3": Known(
        partial(queue, room=3),
        {"arrival_mean": 1, "service_mean": 0.9},
        {"observations": 100_000},
        {"lost": room_lost, "sojourn": room_sojourn},
        [("lost", "service_mean"), ("lost", "arrival_mean"), ("sojourn", "service_mean")],
    ),
    "priorities": Known(
        priority,
        {"urgent_mean": 0.6, "routine_mean": 1.2},
        {"observations": 80_000},
        {"urgent": partial(cobham, rank=0), "routine": partial(cobham, rank=1)},
        test_scale=2.5,
    ),
    "routing by comparison": Known(
        partial(routing, by_comparison=True),
        {"share": 0.3},
        {"observations": 60_000},
        {"sojourn": routed_sojourn},
        [("sojourn", "share")],
        test_scale=3,
    ),
    "abandonment": Known(
        abandonment,
        {"service_mean": 1.0, "patience_mean": 0.7},
        {"observations": 100_000},
        {"gave up": erlang_a_gave_up},
        [("gave up", "service_mean"), ("gave up", "patience_mean")],
        test_scale=1.5,
    ),
    "count at a horizon": Known(
        jobs_by_closing,
        {"job_mean": 2.0},
        {"replications": 5000, "until": 9},
        {"done": lambda job_mean: 8 / job_mean},
        [("done", "job_mean")],
    ),
    "finished by until": Known(
        finished_by_until,
        {"job_mean": 1.0},
        {"replications": 10_000, "until": 3},
        {"duration": finished_duration},
        [("duration", "job_mean")],
    ),
    "M/D/2/2": Known(
        partial(queue, servers=2, room=2, service=lambda stream, mean: mean),
        {"arrival_mean": 1, "service_mean": 1.5},
        {"observations": 40_000},
        {
            "lost": lambda arrival_mean, service_mean: birth_death(
                [service_mean / arrival_mean] * 2, [1, 2]
            )[2]
        },
        [("lost", "service_mean")],
    ),
    "breakdowns": Known(
        breakdowns,
        {"work": 3.0, "uptime_mean": 2.0},
        {"replications": 5000},
        {"finished": lambda work, uptime_mean: work + work / uptime_mean},
        [("finished", "work"), ("finished", "uptime_mean")],
    ),
    "(s, S)": Known(
        inventory,
        {"s": 5, "q": 15},
        {"observations": 150_000},
        {"cost": inventory_cost},
        [("cost", "q")],
    ),
}
