"""Ordinary models with exact answers, on which a gradient is easily wrong without a sign of it.

They have rare jumps, thresholds, clock times and ties. The output is always "y".
"""

import math
import random
from functools import partial

import numpy as np
import simpy
from scipy import integrate, special, stats

import desgrad as dg
from benchmarks.known_models import Known, erlang_c_wait, mm1_sojourn


def use(env, resource, duration):
    with resource.request() as turn:
        yield turn
        yield env.timeout(duration)


def finite_room(env, gap, service, room=10, penalty=None, level=False):
    """M/M/1/K with rare loss: the sojourn, the number present, or a cost with a penalty."""
    desk, services, inside = simpy.Resource(env), env.stream("services"), 0

    def customer():
        nonlocal inside
        arrived, work = env.now, services.exponential(service)
        if inside >= room:
            if penalty:
                env.observe("y", penalty)
            return
        inside += 1
        if level:
            env.level("y", inside)
        yield from use(env, desk, work)
        inside -= 1
        env.level("y", inside) if level else env.observe("y", env.now - arrived)

    if level:
        env.level("y", 0)
    while True:
        yield env.timeout(env.stream("arrivals").exponential(gap))
        env.process(customer())


def finite_room_mean(gap, service, room=10, penalty=None, level=False):
    p = (service / gap) ** np.arange(room + 1)
    p /= p.sum()
    number = p @ np.arange(room + 1)
    if level:
        return number
    return number * gap + penalty * p[-1] if penalty else number * gap / (1 - p[-1])


def retries(env, response, limit, backoff):
    """A client gives up on a call after a time limit, backs off and tries again."""
    while True:
        reply = env.timeout(env.stream("replies").lognormal(dg.log(response), 1.0))
        if reply in (yield reply | env.timeout(limit)):
            break
        yield env.timeout(backoff)
    env.observe("y", env.now)


def retries_mean(response, limit, backoff):
    z = math.log(limit / response)
    ok = special.ndtr(z)
    return (response * math.exp(0.5) * special.ndtr(z - 1) + (1 - ok) * (limit + backoff)) / ok


def stockouts(env, gap, lead, stock=8, lost=500):
    """One-for-one base stock with rare lost sales: the holding and shortage cost of each demand."""
    shelf = simpy.Store(env)
    shelf.items = [0.0] * stock

    def reorder():
        yield env.timeout(env.stream("leads").gamma(4, lead / 4))
        shelf.put(env.now)

    while True:
        yield env.timeout(env.stream("demands").exponential(gap))
        if shelf.items:
            env.observe("y", env.now - (yield shelf.get()))
            env.process(reorder())
        else:
            env.observe("y", lost)


def stockouts_mean(gap, lead, stock=8, lost=500):
    loss = stats.poisson.pmf(stock, lead / gap) / stats.poisson.cdf(stock, lead / gap)
    return stock * gap - lead * (1 - loss) + lost * loss


def late_penalty(env, design, build, deadline=22, penalty=50):
    """Two tasks in series. The cost is the duration, plus a lump sum if the deadline is missed."""
    yield env.timeout(env.stream("design").exponential(design))
    yield env.timeout(env.stream("build").exponential(build))
    env.observe("y", env.now + (penalty if env.now > deadline else 0))


def late_penalty_mean(design, build, deadline=22, penalty=50):
    late = design * math.exp(-deadline / design) - build * math.exp(-deadline / build)
    return design + build + penalty * late / (design - build)


def order_book(env, job, due, jobs=200, race=False):
    """An order of many jobs in series. The cost is its duration, plus a lump sum if it is late."""

    def work():
        for _ in range(jobs):
            yield env.timeout(env.stream("jobs").exponential(job))

    done = env.process(work())
    late = race and done not in (yield done | env.timeout(due))
    yield done
    env.observe("y", env.now + (100 if late or (not race and env.now > due) else 0))


def order_book_mean(job, due, jobs=200):
    return jobs * job + 100 * special.gammaincc(jobs, due / job)


def machining(env, setting, sd):
    """Shafts outside 25 ± 0.05 mm are scrapped."""
    while True:
        yield env.timeout(1)
        env.observe("y", int(not 24.95 < random.gauss(setting, sd) < 25.05))


def machining_mean(setting, sd):
    return special.ndtr((24.95 - setting) / sd) + special.ndtr((setting - 25.05) / sd)


def bus_stop(env, leaves, walk):
    """Buses go every 15 minutes. Someone leaves at a clock time and walks to the stop."""
    yield env.timeout(leaves)
    yield env.timeout(env.stream("walks").gamma(16, walk / 16))
    env.observe("y", 15 - env.now % 15)


def bus_stop_mean(leaves, walk):
    buses = np.arange(0, 1500, 15)
    passed = special.gammaincc(16, np.maximum(buses - leaves, 0) * 16 / walk).sum()
    return 15 * passed - leaves - walk


def resting_server(env, gap, service, n=1, vacation=None, setup=None):
    """M/M/1 whose idle server waits for n jobs, takes fixed vacations, or needs a setup."""
    queue, wake = [], env.event()

    def server():
        nonlocal wake
        while True:
            while vacation and not queue:
                yield env.timeout(vacation)
            if not vacation:
                yield wake
            if setup:
                yield env.timeout(env.stream("setups").exponential(setup))
            while queue:
                yield env.timeout(env.stream("services").exponential(service))
                env.observe("y", env.now - queue.pop(0))
            wake = env.event()

    env.process(server())
    while True:
        yield env.timeout(env.stream("arrivals").exponential(gap))
        queue.append(env.now)
        if len(queue) >= n and not wake.triggered:
            wake.succeed()


def resting_mean(gap, service, n=1, vacation=0, setup=0):
    return mm1_sojourn(gap, service) + (n - 1) * gap / 2 + vacation / 2 + setup


def takt(env, press, glue, finish):
    """Two fixed steps run in parallel, and then a random one."""
    yield env.timeout(press) & env.timeout(glue)
    yield env.timeout(env.stream("finish").exponential(finish))
    env.observe("y", env.now)


def takt_mean(press, glue, finish):
    return max(press, glue) + finish


def store(env, q):
    """Sixty days of an (r, Q) policy. The shortage ripples in q, with a day's demand as period."""
    net = position = 11_500
    short = 0

    def deliver():
        nonlocal net
        yield env.timeout(10.5)
        net += q

    for _ in range(60):
        yield env.timeout(1)
        demand = env.stream("demand").normal(500, 60)
        net, position = net - demand, position - demand
        short += max(0, -net)
        if position <= 5500:
            position += q
            env.process(deliver())
    env.observe("y", short)


def _normal_loss(mean, sd):
    """E max(0, X) for a normal X."""
    return sd * stats.norm.pdf(mean / sd) + mean * special.ndtr(mean / sd)


def store_mean(q):
    """The stock on a day follows from the demand up to eleven days before, and that since."""
    total, grid = 0.0, np.linspace(0, 1, 2001)
    for day in range(1, 50):
        for orders in range(7):
            low = max(6000 + (orders - 1) * q if orders else 0, 500 * day - 500 * day**0.5)
            high = min(6000 + orders * q, 500 * day + 500 * day**0.5)
            if low < high:
                x = low + (high - low) * grid
                short = _normal_loss(x - 6000 - orders * q, 60 * 11**0.5)
                total += integrate.simpson(short * stats.norm.pdf(x, 500 * day, 60 * day**0.5), x=x)
    return total


def depot(env, r, q, days=364):
    """An (r, Q) stock with backorders: the share of the expected demand that is met late."""
    net = position = 12_000.0
    late = 0.0

    def lorry():
        nonlocal net
        yield env.timeout(int(env.stream("lead").uniform(7, 13)) - 0.5)
        net += q

    for _ in range(days):
        yield env.timeout(1)
        demand = env.stream("demand").normal(500, 100)
        late += max(0.0, demand - max(net, 0.0))
        net, position = net - demand, position - demand
        if position <= r:
            position += q
            env.process(lorry())
    env.observe("y", late / (500 * days))


def depot_mean(r, q, days=364):
    """The backlog just before each delivery, given the day of the order and its undershoot."""
    under = np.linspace(0, 1000, 201)[:, None, None]
    day, lead = np.arange(2, days + 1)[:, None], np.arange(7, 13)
    waited = np.maximum(np.minimum(lead - 1, days - day), 1e-9)
    backlog = _normal_loss(under + 500 * waited - r, 100 * waited**0.5).mean(axis=2, keepdims=True)
    total = 0.0
    for order in range(40):
        demand = 12_000 - r + order * q + under
        crosses = stats.norm.sf(under, demand / day, 100 * (1 - 1 / day) ** 0.5)
        density = stats.norm.pdf(demand, 500 * day, 100 * day**0.5) * crosses
        total += integrate.simpson((density * backlog).sum(axis=(1, 2)), x=under.ravel())
    return total / (500 * days)


def rework(env, p, mean, coin="numpy", jobs=20):
    """Each job takes 90 more with probability p."""
    generator = np.random.default_rng(np.random.randint(2**31))
    for _ in range(jobs):
        began = env.now
        yield env.timeout(env.stream("work").exponential(mean))
        if generator.binomial(1, p) if coin == "numpy" else env.stream("coin").random() < p:
            yield env.timeout(90)
        env.observe("y", env.now - began)


def gate(env, delay):
    """Customers come at whole seconds, wait for the gate, and pay 5 more if it was shut."""
    for _ in range(20):
        comes = env.stream("comes").integers(1, 601)
        env.observe("y", delay - comes + 5 if comes < delay else 0)


def gate_mean(delay):
    """The curve through the middle of its 600 small steps."""
    return (delay - 0.5) * ((delay - 0.5) / 2 + 5) / 600


def clinic(env, gap, service, servers=5, warmup=500):
    staff = simpy.Resource(env, servers)

    def visit():
        came = env.now
        with staff.request() as turn:
            yield turn
            if came > warmup:
                env.observe("y", env.now - came)
            yield env.timeout(env.stream("service").exponential(service))

    while True:
        yield env.timeout(env.stream("gap").exponential(gap))
        env.process(visit())


def crash(env, job, life, loss=2000):
    """A tool that fails during a job ruins it. Such a chance moves only in step with the means."""
    work = env.timeout(env.stream("jobs").exponential(job))
    failed = work not in (yield work | env.timeout(env.stream("lives").exponential(life)))
    yield work
    env.observe("y", env.now + loss * failed)


def crashes(env, job, life, loss=2000):
    """The same, job after job in one long run."""
    while True:
        began, work = env.now, env.stream("jobs").exponential(job)
        failed = env.stream("lives").exponential(life) < work
        yield env.timeout(work)
        env.observe("y", env.now - began + loss * failed)


def crash_mean(job, life=1500, loss=2000):
    return job + loss * job / (job + life)


def sla(env, gap, service, limit=16, fine=300):
    """M/M/1 with a fine for each sojourn over a limit."""
    desk = simpy.Resource(env)

    def customer():
        arrived = env.now
        yield from use(env, desk, env.stream("services").exponential(service))
        stay = env.now - arrived
        env.observe("y", stay + (fine if stay > limit else 0))

    while True:
        yield env.timeout(env.stream("arrivals").exponential(gap))
        env.process(customer())


def sla_mean(gap, service, limit=16, fine=300):
    stay = mm1_sojourn(gap, service)
    return stay + fine * math.exp(-limit / stay)


def hourly_billing(env, mean, rate):
    """Each hour that is begun is paid for."""
    yield env.timeout(env.stream("stay").exponential(mean))
    env.observe("y", rate * (int(env.now // 60) + 1))


def overnight(env, start, job):
    """A job that is not done by five o'clock resumes at nine the next morning."""
    yield env.timeout(start)
    yield env.timeout(env.stream("job").gamma(9, job / 9))
    env.observe("y", env.now - start + (960 if env.now > 1020 else 0))


def overnight_mean(start, job):
    return job + 960 * special.gammaincc(9, (1020 - start) * 9 / job)


def insurer(env, claim, cover, fee=400):
    """Claims are paid up to the cover, and one that passes it also costs a fee."""
    size = env.stream("claims").exponential(claim)
    env.observe("y", min(size, cover) + (fee if size > cover else 0))


def insurer_mean(claim, cover, fee=400):
    return claim + (fee - claim) * math.exp(-cover / claim)


def newsvendor(env, order, demand, goodwill=0):
    wanted = env.stream("demand").normal(demand, 10)
    env.observe("y", 5 * min(wanted, order) - 3 * order - (goodwill if wanted > order + 28 else 0))


def newsvendor_mean(order, demand, goodwill=0):
    sold = demand - _normal_loss(demand - order, 10)
    return 5 * sold - 3 * order - goodwill * special.ndtr((demand - order - 28) / 10)


def oven(env, temperature):
    """A batch is spoilt above 183 degrees, and heating costs by the degree."""
    actual = env.stream("oven").normal(temperature, 1.2)
    env.observe("y", actual + (200 if actual > 183 else 0))


def rare_code(env, mean):
    """One job in 300 is an audit, whose cost goes through math.sqrt and so loses its tag."""
    x = env.stream("x").exponential(mean)
    env.observe("y", x + (500 * math.sqrt(mean) if env.stream("coin").random() < 1 / 300 else 0))


def free_shipping(env, basket, threshold):
    spent = env.stream("baskets").lognormal(dg.log(basket), 0.5)
    env.observe("y", spent - (8 if spent >= threshold else 0))


def free_shipping_mean(basket, threshold):
    return basket * math.exp(0.125) - 8 * special.ndtr(2 * math.log(basket / threshold))


def replacement(env, life, age):
    """A part is replaced at a set age for 1, or for 40 if it fails before."""
    lasts = env.stream("lives").weibull(3, scale=life)
    yield env.timeout(min(lasts, age))
    env.observe("y", (40 if lasts < age else 1) - env.now)


def replacement_mean(life, age):
    worn = (age / life) ** 3
    return 40 - 39 * math.exp(-worn) - life * special.gamma(4 / 3) * special.gammainc(1 / 3, worn)


def shift_total(env, mean, jobs=400):
    """Only a shift's total is returned, with a fine for each job that is very long."""
    total = 0
    for _ in range(jobs):
        took = env.stream("jobs").exponential(mean)
        yield env.timeout(took)
        total += took + (150 if took > 7 else 0)
    return {"y": total}


def overtime(env, mean, closing):
    """Work past closing time is paid double, up to a cap. It bends twice, and never jumps."""
    yield env.timeout(env.stream("work").exponential(mean))
    env.observe("y", env.now + min(max(env.now - closing, 0), 2))


def overtime_mean(mean, closing):
    return mean + mean * math.exp(-closing / mean) * (1 - math.exp(-2 / mean))


def lindley(env, gap, service):
    """A branch on a parameter that is only a kink."""
    wait = 0
    while True:
        yield env.timeout(1)
        wait += env.stream("services").exponential(service) - env.stream("gaps").exponential(gap)
        if wait < 0:
            wait = 0
        env.observe("y", wait)


def case(model, mean, params, size, **fixed):
    """`size` is a number of replications, or the negative of a number of observations."""
    size = {"replications": size} if size > 0 else {"observations": -size}
    return Known(partial(model, **fixed), params, size, {"y": partial(mean, **fixed)})


LOAD = {"gap": 2, "service": 1}
BUSY = {"gap": 1, "service": 0.6}


def rework_mean(p, mean, coin=None):
    return mean + 90 * p


RARE_JUMPS = {
    "late penalty": case(
        late_penalty, late_penalty_mean, {"design": 3, "build": 5, "deadline": 22}, 20_000
    ),
    "late, short task": case(late_penalty, late_penalty_mean, {"design": 0.1, "build": 6}, 10_000),
    "order book": case(order_book, order_book_mean, {"job": 1, "due": 230}, 1000),
    "order book, race": Known(
        partial(order_book, jobs=20, race=True),
        {"job": 1, "due": 32},
        {"replications": 2000},
        {"y": partial(order_book_mean, jobs=20)},
    ),
    "rare costly loss": case(finite_room, finite_room_mean, LOAD, -100_000, penalty=1000),
    "rare loss, sojourn": case(finite_room, finite_room_mean, LOAD, -30_000, room=8),
    "rare loss, number": case(finite_room, finite_room_mean, LOAD, -40_000, room=7, level=True),
    "rare retries": case(
        retries, retries_mean, {"response": 1, "limit": 20, "backoff": 60}, 50_000
    ),
    "stock-outs": case(stockouts, stockouts_mean, {"gap": 1, "lead": 2}, -60_000),
    "rework, NumPy coin": case(rework, rework_mean, {"p": 0.005, "mean": 10}, 300),
    "rework, comparison": case(rework, rework_mean, {"p": 0.002, "mean": 10}, 300, coin="stream"),
    "ten crashes": Known(
        partial(crash, life=600),
        {"job": 1},
        {"replications": 6000},
        {"y": partial(crash_mean, life=600)},
    ),
    "ten crashes, long run": case(crashes, crash_mean, {"job": 1}, -20_000, life=2000),
    "crashes, two means": case(crashes, crash_mean, {"job": 1, "life": 1000}, -20_000),
    "fine on long stays": case(sla, sla_mean, LOAD, -40_000, limit=14),
    "overnight": case(overnight, overnight_mean, {"start": 900, "job": 60}, 4000),
    "insurer": case(insurer, insurer_mean, {"claim": 10, "cover": 60}, 8000),
    "newsvendor, goodwill": case(
        newsvendor, newsvendor_mean, {"order": 100, "demand": 100}, 8000, goodwill=3000
    ),
    "rare code": case(rare_code, lambda mean: mean + 5 / 3 * mean**0.5, {"mean": 2}, 6000),
    "replacement": case(replacement, replacement_mean, {"life": 10, "age": 1.5}, 6000),
    "shift total": case(
        shift_total, lambda mean: 400 * (mean + 150 * math.exp(-7 / mean)), {"mean": 1}, 40
    ),
}

THRESHOLDS_AND_CLOCKS = {
    "machining": case(machining, machining_mean, {"setting": 25.02, "sd": 0.02}, -40_000),
    "bus stop": case(bus_stop, bus_stop_mean, {"leaves": 485, "walk": 8}, 10_000),
    "bus stop, later": case(bus_stop, bus_stop_mean, {"leaves": 600, "walk": 8}, 10_000),
    "oven": case(
        oven,
        lambda temperature: temperature + 200 * special.ndtr((temperature - 183) / 1.2),
        {"temperature": 180},
        6000,
    ),
    "hourly billing": case(
        hourly_billing,
        lambda mean, rate: rate / -math.expm1(-60 / mean),
        {"mean": 90, "rate": 2},
        4000,
    ),
    "free shipping": case(free_shipping, free_shipping_mean, {"basket": 40, "threshold": 50}, 5000),
    "order quantity": case(store, store_mean, {"q": 6250}, 300),
    "reorder point": case(depot, depot_mean, {"r": 6060, "q": 6000}, 100),
    "order quantity alone": case(depot, depot_mean, {"q": 6000}, 40, r=6060),
    "gate at 300": case(gate, gate_mean, {"delay": 300}, 300),
    "takt, tied": case(takt, takt_mean, {"press": 5, "glue": 5, "finish": 2}, 5000),
    "vacations": case(resting_server, resting_mean, BUSY | {"vacation": 2}, -20_000),
    "server waits for three": case(resting_server, resting_mean, BUSY, -20_000, n=3),
    "short setup": case(resting_server, resting_mean, BUSY | {"setup": 0.05}, -50_000),
}

# IPA is right on these, or as good as right.
HARMLESS = {
    "M/M/5, horizon": Known(
        clinic,
        {"gap": 4, "service": 10},
        {"replications": 40, "until": 8000},
        {"y": lambda gap, service: erlang_c_wait(gap, service, 5)},
    ),
    "takt, apart": case(takt, takt_mean, {"glue": 5, "finish": 2}, 5000, press=4.9),
    "newsvendor": case(newsvendor, newsvendor_mean, {"order": 100, "demand": 105}, 10_000),
    "overtime": case(overtime, overtime_mean, {"mean": 6, "closing": 8}, 10_000),
    "Lindley's recursion": case(
        lindley, lambda gap, service: erlang_c_wait(gap, service), BUSY, -40_000
    ),
    "room never full": case(finite_room, finite_room_mean, LOAD, -30_000, room=60),
    "number in M/M/1": case(finite_room, finite_room_mean, LOAD, -60_000, room=200, level=True),
}
