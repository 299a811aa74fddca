"""Models of the kinds that people build, with routing, priorities, patience and a horizon."""

import random
from dataclasses import dataclass
from typing import Any

import numpy as np
import simpy
from scipy import sparse

DEMAND_BY_TWO_HOURS = [0.4, 0.7, 1, 1, 0.9, 0.9, 0.8, 1, 0.9, 0.6, 0.4, 0.3]
ROOMS = {"triage": 1, "stabilise": 2, "cubicle": 1, "register": 2, "examine": 3, "treat": 2}
STRIDES = {"a": 1, "b": 3, "c": 7, "d": 9}  # from one machine of a route to the next


def emergency(env, gap, serious, treated, **means):
    """A day in an emergency department. Arrivals are thinned by the time of day."""
    rooms = {name: simpy.Resource(env, count) for name, count in ROOMS.items()}

    def route():
        yield "triage"
        if env.stream("serious").bernoulli(serious):
            yield from ("stabilise", "cubicle")
        else:
            yield from ("register", "examine")
            if env.stream("treated").bernoulli(treated):
                yield "treat"

    def patient():
        arrived = env.now
        for room in route():
            with rooms[room].request() as turn:
                yield turn
                mean = means[room]
                yield env.timeout(env.stream(room).lognormal_moments(mean, 0.53 * mean))
        env.observe("sojourn", env.now - arrived)

    while True:
        yield env.timeout(env.stream("gaps").exponential(gap))
        if env.stream("thinning").random() < DEMAND_BY_TWO_HOURS[int(env.now // 120) % 12]:
            env.process(patient())


def call_centre(env, gap, members, wrap, **by_class):
    """Eight agents answer members first. Callers hang up when their patience runs out."""
    agents = simpy.PriorityResource(env, 8)

    def caller():
        arrived = env.now
        rank, kind = (0, "member") if env.stream("members").bernoulli(members) else (1, "other")
        patience = env.stream(f"patience {kind}").exponential(by_class[f"patience_{kind}"])
        with agents.request(rank) as turn:
            answered = turn in (yield turn | env.timeout(patience))
            if answered:
                env.observe("wait", env.now - arrived)
                talk = by_class[f"talk_{kind}"]
                yield env.timeout(env.stream(f"talk {kind}").lognormal_moments(talk, 0.95 * talk))
                yield env.timeout(env.stream("wrap").lognormal_moments(wrap, 0.53 * wrap))

    while True:
        yield env.timeout(env.stream("gaps").exponential(gap))
        env.process(caller())


def buffered_line(env, up, repair, **work):
    """Machines in series with two places between them. Each is interrupted by breakdowns."""
    buffers = [simpy.Store(env, 2) for _ in work]

    def machine(name, before, after):
        while True:
            started = env.now if before is None else (yield before.get())
            left = env.stream(name).exponential(work[name])
            while left > 0:
                since, busy[name] = env.now, True
                try:
                    yield env.timeout(left)
                    left = 0
                except simpy.Interrupt:
                    left, busy[name] = left - (env.now - since), False
                    yield env.timeout(env.stream(f"repair {name}").exponential(repair))
            busy[name] = False
            yield after.put(started)

    def breakdowns(name, process):
        while True:
            yield env.timeout(env.stream(f"up {name}").exponential(up))
            if busy[name]:
                process.interrupt()

    busy = dict.fromkeys(work, False)
    for name, before, after in zip(work, [None, *buffers], buffers, strict=False):
        env.process(breakdowns(name, env.process(machine(name, before, after))))
    while True:
        started = yield buffers[-1].get()
        env.observe("lead time", env.now - started)


def priorities(env, gap, urgent, major, minor, routine):
    """Two mechanics take urgent jobs first, then routine ones, and put off minor ones."""
    mechanics = simpy.PriorityResource(env, 2)

    def job(rank, kind, mean):
        arrived = env.now
        with mechanics.request(rank) as turn:
            yield turn
            yield env.timeout(env.stream(kind).gamma(2, mean / 2))
        env.observe("turnaround", env.now - arrived)

    while True:
        yield env.timeout(env.stream("gaps").exponential(gap))
        if env.stream("urgent").bernoulli(urgent):
            env.process(job(0, "major", major))
        elif env.stream("kinds").random() < 0.5:
            env.process(job(1, "routine", routine))
        else:
            env.process(job(2, "minor", minor))


def inventory(env, gap, size, lead, reorder_at, quantity):
    """A stock is reviewed daily. Costs come from holding it, from orders and from lost sales."""
    stock, on_order, penalties = reorder_at + quantity, 0.0, 0.0

    def customers():
        nonlocal stock, penalties
        while True:
            yield env.timeout(env.stream("gaps").exponential(gap))
            wanted = env.stream("sizes").exponential(size)
            if wanted > stock:
                penalties += 20 + 4 * wanted
            else:
                stock -= wanted

    def delivery():
        nonlocal stock, on_order
        yield env.timeout(env.stream("lead times").lognormal_moments(lead, 0.4 * lead))
        stock, on_order = stock + quantity, on_order - quantity

    env.process(customers())
    while True:
        yield env.timeout(1)
        if orders := stock + on_order < reorder_at:
            on_order += quantity
            env.process(delivery())
        env.observe("daily cost", 0.3 * stock + 50 * orders + penalties)
        penalties = 0.0


def help_desk(env, gap, talk, patience, escalated, expert):
    """Three agents with room for five callers to wait, and an expert. It never closes."""
    agents, experts = simpy.Resource(env, 3), simpy.Resource(env)

    def caller():
        arrived = env.now
        with agents.request() as turn:
            if turn not in (yield turn | env.timeout(env.stream("patience").exponential(patience))):
                return
            yield env.timeout(env.stream("talk").exponential(talk))
        if env.stream("escalated").bernoulli(escalated):
            with experts.request() as turn:
                yield turn
                yield env.timeout(env.stream("expert").exponential(expert))
        env.observe("sojourn", env.now - arrived)

    while True:
        yield env.timeout(env.stream("gaps").exponential(gap))
        if len(agents.queue) < 5:
            env.process(caller())


def help_desk_sojourn(gap, talk, patience, escalated, expert, longest=150):
    """From the Markov chain of the numbers at the agents and at the expert."""
    at_agents, at_expert = np.divmod(np.arange(9 * longest), longest)
    ends, waiting = np.minimum(at_agents, 3) / talk, np.maximum(at_agents - 3, 0)
    passed_on = ends * escalated * (at_expert < longest - 1)
    rates = sparse.diags_array(
        [
            np.full(8 * longest, 1 / gap),
            (ends - passed_on + waiting / patience)[longest:],
            passed_on[longest - 1 :],
            (at_expert > 0)[1:] / expert,
        ],
        offsets=[longest, -longest, 1 - longest, -1],
    ).toarray()
    balance = (rates - np.diag(rates.sum(axis=1))).T
    balance[0] = 1.0
    chances = np.linalg.solve(balance, np.eye(len(balance))[0])
    # A caller moves up from each place in the line at this rate, unless patience ends first.
    moves = 3 / talk + np.arange(5) / patience
    reaches = np.cumprod(moves / (moves + 1 / patience))
    waits = np.cumsum(1 / (moves + 1 / patience))
    waited = np.bincount(at_agents, chances)[3:8] @ (reaches * waits) / gap
    return talk + (waited + chances @ at_expert) / (chances @ ends)


def job_shop(env, gap, rush, **means):
    """Four products visit eight of ten machines each. Rush orders go first."""
    machines = [simpy.PriorityResource(env) for _ in range(10)]

    def order(product, rank):
        released = env.now
        for step in range(8):
            name = f"{product}{step}"
            with machines[(STRIDES[product] * step + ord(product)) % 10].request(rank) as turn:
                yield turn
                yield env.timeout(env.stream(name).exponential(means[name]))
        env.observe("flow time", env.now - released)

    while True:
        yield env.timeout(env.stream("gaps").exponential(gap))
        product = "abcd"[int(4 * env.stream("products").random())]
        env.process(order(product, 1 - env.stream("rush").bernoulli(rush)))


def clinic(env, gap, nurse, doctor, referred, lunch, source=lambda name: random):
    """It draws from the `random` module. The doctor stops for lunch, and long visits are fined."""
    nurses, doctors = simpy.Resource(env, 2), simpy.PriorityResource(env)

    def patient():
        arrived = env.now
        with nurses.request() as turn:
            yield turn
            yield env.timeout(source("nurse").expovariate(1 / nurse))
        if source("referred").random() < referred:
            with doctors.request(1) as turn:
                yield turn
                yield env.timeout(source("doctor").expovariate(1 / doctor))
        env.observe("cost", env.now - arrived + 30 * (env.now - arrived > 45))

    def lunch_break():
        yield env.timeout(240)
        with doctors.request(0) as turn:
            yield turn
            yield env.timeout(lunch)

    env.process(lunch_break())
    while True:
        yield env.timeout(source("gaps").expovariate(1 / gap))
        env.process(patient())


def car_wash(env, gap, source=lambda name: "everything", **means):
    """Three bays in a row, on one stream. Drivers who see four cars waiting drive on."""
    bays = {name: simpy.Resource(env) for name in means}

    def car():
        arrived = env.now
        for name, bay in bays.items():
            with bay.request() as turn:
                yield turn
                yield env.timeout(env.stream(source(name)).exponential(means[name]))
        env.observe("stay", env.now - arrived)

    while True:
        yield env.timeout(env.stream(source("gaps")).exponential(gap))
        if len(bays["soap"].queue) < 4:
            env.process(car())


@dataclass
class Everyday:
    model: Any
    params: dict
    until: float  # of one replication
    is_steady: bool = False  # it is run once, for as long as all the replications together


EVERYDAY = {
    "emergency department": Everyday(
        emergency,
        {"gap": 5, "serious": 0.12, "treated": 0.6}
        | dict(zip(ROOMS, [3, 60, 25, 5, 14, 13], strict=True)),
        1440,
    ),
    "call centre": Everyday(
        call_centre,
        {"gap": 0.7, "members": 0.3, "wrap": 1, "patience_member": 6, "patience_other": 4}
        | {"talk_member": 5, "talk_other": 4},
        480,
    ),
    "line with breakdowns": Everyday(
        buffered_line,
        {"up": 30, "repair": 3, "cut": 1, "drill": 0.9, "paint": 1.1, "pack": 0.8},
        480,
    ),
    "priorities": Everyday(
        priorities, {"gap": 1, "urgent": 0.2, "major": 2.5, "minor": 0.9, "routine": 1.8}, 480
    ),
    "inventory": Everyday(
        inventory, {"gap": 0.3, "size": 3, "lead": 4, "reorder_at": 45, "quantity": 70}, 180
    ),
    "help desk, steady state": Everyday(
        help_desk,
        {"gap": 1, "talk": 2.8, "patience": 6, "escalated": 0.2, "expert": 4},
        480,
        is_steady=True,
    ),
    "job shop, 34 parameters": Everyday(
        job_shop,
        {"gap": 1.2, "rush": 0.2}
        | {
            f"{x}{step}": 0.7 + 0.1 * ((ord(x) + 3 * step) % 7) for x in "abcd" for step in range(8)
        },
        120,
    ),
    "clinic, on `random`": Everyday(
        clinic, {"gap": 3, "nurse": 4.5, "doctor": 7, "referred": 0.3, "lunch": 30}, 600
    ),
    "car wash, on one stream": Everyday(
        car_wash, {"gap": 4, "soap": 3.5, "rinse": 2, "dry": 3}, 960
    ),
}
