"""Models of the kinds that people build, with routing, priorities, patience and a horizon."""

import simpy

DEMAND_BY_TWO_HOURS = [0.4, 0.7, 1, 1, 0.9, 0.9, 0.8, 1, 0.9, 0.6, 0.4, 0.3]
ROOMS = {"triage": 1, "stabilise": 2, "cubicle": 1, "register": 2, "examine": 3, "treat": 2}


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


# The model, its parameters and its horizon
EVERYDAY = {
    "emergency department": (
        emergency,
        {"gap": 5, "serious": 0.12, "treated": 0.6}
        | dict(zip(ROOMS, [3, 60, 25, 5, 14, 13], strict=True)),
        1440,
    ),
    "call centre": (
        call_centre,
        {"gap": 0.7, "members": 0.3, "wrap": 1, "patience_member": 6, "patience_other": 4}
        | {"talk_member": 5, "talk_other": 4},
        480,
    ),
    "line with breakdowns": (
        buffered_line,
        {"up": 30, "repair": 3, "cut": 1, "drill": 0.9, "paint": 1.1, "pack": 0.8},
        480,
    ),
}
