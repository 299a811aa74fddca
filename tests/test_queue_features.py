"""Batches, breakdowns, changes of class and orders of service, against formulas and chains."""

import math

import numpy as np
import pytest
from helpers import assert_estimate
from queue_theory import exponential, generator_of, long_run_mean, with_gradient
from scipy.linalg import expm

import desgrad as dg

pytestmark = pytest.mark.filterwarnings("ignore::desgrad.DesgradWarning")
ROOM = 80  # in a chain for a queue that has no limit


def one_station(params, arrivals=None, **station):
    station = {"service": exponential("service"), **station}
    arrivals = {"rate": "rate", **(arrivals or {})}
    return dg.QueueNetwork({"desk": station}, arrivals, parameters=params)


def agrees(net, output, formula, observations, statistic=dg.Output.mean):
    run = dg.steady_state(net, observations=observations, seed=1)
    assert run.engine == "compiled"
    assert_estimate(found := statistic(run[output]), *with_gradient(formula, net.parameters), 0.035)
    return found


@pytest.mark.parametrize(
    ("batch", "moments"),
    [
        (3, lambda: (3, 9)),
        ({"distribution": "empirical", "values": [1, 1, 4]}, lambda: (2, 6)),
        ({"distribution": "geometric", "mean": "m"}, lambda m: (m, 2 * m * m - m)),
        ({"distribution": "poisson", "mean": "m"}, lambda m: (m, m * m + m - 1)),
    ],
)
def test_batch_arrivals(batch, moments):
    def sojourn(rate, service, **size):
        mean, square = moments(**size)
        return service * (square + mean) / (2 * mean) / (1 - rate * mean * service)

    size = {"m": 2.5} if "mean" in str(batch) else {}
    net = one_station({"rate": 0.2, "service": 0.8} | size, {"batch": batch})
    methods = agrees(net, "sojourn", sojourn, 1_200_000).method
    assert methods["service"] == "ipa" != methods.get("m")


@pytest.mark.long
def test_a_mean_batch_of_one_has_a_gradient_from_above():
    batch = {"distribution": "geometric", "mean": "m"}
    net = one_station({"rate": 0.4, "service": 1.0, "m": 1.0}, {"batch": batch})
    found = agrees(net, "utilisation", lambda rate, service, m: rate * m * service, 5_000_000)
    assert "one-sided" in found.reason["m"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("batch", "fewest", "most"), [(3, 3, 3), ({"max": 4}, 1, 4), ({"min": 2, "max": 4}, 2, 4)]
)
def test_batch_service(batch, fewest, most):
    def wait(rate, service):
        def started(waiting, busy):
            starts = busy < 2 and waiting >= fewest
            return (max(waiting - most, 0), busy + 1) if starts else (waiting, busy)

        def moves(waiting, busy):
            yield rate * (waiting < ROOM), started(waiting + 1, busy)
            yield busy / service, started(waiting, busy - 1)

        return long_run_mean((0, 0), moves, lambda waiting, busy: waiting) / rate

    net = one_station({"rate": 2.0, "service": 2.0}, servers=2, batch=batch)
    assert "ipa" not in set(agrees(net, "wait", wait, 4_000_000).method)


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_those_who_arrive_together_are_served_together(engine):
    oven = {"batch": {"max": 4}, "service": 1}
    net = dg.QueueNetwork({"oven": oven}, {"interarrival": 10, "batch": 6})
    run = dg.replicate(net, replications=2, until=15, seed=1, engine=engine)
    assert run["wait"].values.tolist() == [0, 0, 0, 0, 1, 1] * 2
    assert run["utilisation"].mean().value == pytest.approx(2 / 15)


@pytest.mark.long
def test_breakdowns():
    def number(rate, service, up, repair):
        def moves(present, works):
            yield rate * (present < ROOM), (present + 1, works)
            yield works * min(present, 2) / service, (present - 1, works)
            yield 1 / (up if works else repair), (present, not works)

        return long_run_mean((0, True), moves, lambda present, works: present)

    breakdowns = {"up": exponential("up"), "repair": exponential("repair")}
    params = {"rate": 0.7, "service": 1.0, "up": 4.0, "repair": 2.0}
    net = one_station(params, servers=2, breakdowns=breakdowns)
    assert "ipa" not in set(agrees(net, "number", number, 2_000_000).method)


@pytest.mark.long
def test_work_resumes_after_a_fixed_repair():
    """With no queue, a stay is any repair under way, the work, and the repairs during it."""

    def sojourn(rate, service, up, repair):
        return repair / (up + repair) * repair / 2 + service * (1 + repair / up)

    breakdowns = {"up": exponential("up"), "repair": "repair"}
    law = {"distribution": "erlang", "k": 4, "mean": "service"}
    params = {"service": 2.0, "up": 3.0, "repair": 1.5}
    net = one_station(params, {"rate": 1}, servers="infinite", service=law, breakdowns=breakdowns)
    agrees(net, "sojourn", lambda **given: sojourn(1, **given), 600_000)


@pytest.mark.long
def test_a_change_of_class():
    """A part that fails comes back to the same desk, and goes first."""

    def number(rate, service, rework, fails):
        def started(new, old):
            return new, old, "old" if old else "new" if new else None

        def moves(new, old, serving):
            yield rate * (new < ROOM), (new + 1, old, serving or "new")
            if serving == "new":
                yield fails / service, started(new - 1, old + 1)
                yield (1 - fails) / service, started(new - 1, old)
            if serving == "old":
                yield 1 / rework, started(new, old - 1)

        return long_run_mean((0, 0, None), moves, lambda new, old, serving: new)

    desk = {
        "discipline": "priority",
        "classes": {
            "new": {"service": exponential("service"), "next": {"desk[old]": "fails"}},
            "old": {"service": exponential("rework")},
        },
    }
    net = dg.QueueNetwork(
        {"desk": desk},
        {"class": "new", "rate": "rate"},
        classes={"new": {"priority": 2}, "old": {"priority": 1}},
        parameters={"rate": 0.4, "service": 0.7, "rework": 2.0, "fails": 0.3},
    )
    agrees(net, "number[new]", number, 1_000_000)
    reworked = dg.steady_state(net, observations=200_000, seed=2)["throughput[old]"]
    assert_estimate(reworked.mean(), 0.12, {"rate": 0.3, "fails": 0.4}, 0.035)


def test_a_closed_class_can_change_and_change_back():
    """Each lap passes the one machine twice, so its mean is the population's work there."""
    machine = {
        "classes": {
            "raw": {"service": exponential("first"), "next": "machine[half]"},
            "half": {"service": exponential(2), "next": "machine[raw]"},
        }
    }
    classes = {"raw": {"population": 3, "start": "machine"}, "half": {}}
    net = dg.QueueNetwork({"machine": machine}, classes=classes, parameters={"first": 1.0})
    agrees(net, "sojourn", lambda first: 3 * (first + 2), 100_000)
    run = dg.steady_state(net, observations=1000, seed=1)
    assert {"number[raw]", "sojourn[half]"} <= set(run)
    assert not {"number", "sojourn[raw]"} & set(run)


def test_arrivals_can_take_their_class_from_their_route():
    net = dg.QueueNetwork(
        {"desk": {"service": 0.1}},
        {"rate": 2, "to": {"desk[urgent]": "p", "desk[routine]": "rest"}},
        classes={"urgent": {}, "routine": {}},
        parameters={"p": 0.2},
    )
    agrees(net, "throughput[urgent]", lambda p: 2 * p, 100_000)


@pytest.mark.parametrize("discipline", ["lifo", "random"])
def test_orders_of_service(discipline):
    """The chance of a wait over 2, from a chain for the rivals of one customer who waits."""

    def chance(rate, service):
        def moves(rivals):
            if rivals >= 0:
                chosen = 1 / (rivals + 1) if discipline == "random" else rivals == 0
                yield rate * (rivals < ROOM), (rivals + 1,)
                yield chosen / service, (-1,)
                yield (1 - chosen) / service, (rivals - 1,)

        states, rates = generator_of((0,), moves)
        still_waits = 1 - expm(2 * rates)[:, states.index((-1,))]
        load, rivals = rate * service, np.array(states)[:, 0]
        at_first = (1 - load) * load**rivals if discipline == "random" else rivals == 0
        return load * still_waits @ at_first

    net = one_station({"rate": 0.7, "service": 1.0}, discipline=discipline)
    found = agrees(net, "wait", chance, 1_000_000, lambda wait: wait.probability(above=2))
    assert "ipa" not in set(found.method)
    mean = agrees(net, "sojourn", lambda rate, service: 1 / (1 / service - rate), 500_000)
    assert set(mean.method) == {"ipa"}


@pytest.mark.long
def test_infinitely_many_servers_on_one_shift():
    """One server until 3, and then as many as there are customers until 4."""

    def number(rate, service):
        size = 24
        states = [
            (serving, waiting) for serving in range(size) for waiting in range(size - serving)
        ]
        place = {state: at for at, state in enumerate(states)}

        def shift(servers, length):
            def settled(serving, waiting):
                starting = max(min(servers - serving, waiting), 0)
                return place[serving + starting, waiting - starting]

            rates, start = np.zeros((2, len(states) + 1, len(states) + 1))
            for at, (serving, waiting) in enumerate(states):
                start[at, settled(serving, waiting)], rates[at, -1] = 1, serving + waiting
                moves = [(serving / service, serving - 1, waiting)] * (serving > 0)
                moves += [(rate, serving, waiting + 1)] * (serving + waiting + 1 < size)
                for speed, *after in moves:
                    rates[at, settled(*after)] += speed
                    rates[at, at] -= speed
            whole = start @ expm(length * rates)
            return whole[:-1, :-1], whole[:-1, -1]

        (first, area), (second, more) = shift(1, 3), shift(size, 1)
        settled = np.linalg.matrix_power(first @ second, 64)[0]
        return settled @ (area + first @ more) / 4

    servers = {"from": [0, 3], "values": [1, "infinite"], "period": 4}
    agrees(one_station({"rate": 1.0, "service": 1.0}, servers=servers), "number", number, 400_000)


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_utilisation_leaves_out_a_shift_of_infinitely_many(engine):
    servers = {"from": [0, 10], "values": [2, "infinite"]}
    net = dg.QueueNetwork({"desk": {"servers": servers, "service": 1}}, {"interarrival": 4})
    run = dg.replicate(net, replications=2, until=50, seed=1, engine=engine)
    assert run["utilisation"].mean().value == pytest.approx(2 / (2 * 10))


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_a_day_ends_when_the_last_customer_leaves(engine):
    """Neither the patience of those who were served nor the next breakdown prolongs it."""
    desk = {
        "initial": 3,
        "service": 2,
        "patience": 1000,
        "breakdowns": {"up": 5, "repair": 1.5},
    }
    run = dg.replicate(dg.QueueNetwork({"desk": desk}), replications=2, seed=1, engine=engine)
    assert run["sojourn"].values.tolist() == [2, 4, 7.5] * 2
    assert run["wait"].values.tolist() == [0, 2, 5.5] * 2
    assert run["throughput"].mean().value == pytest.approx(3 / 7.5)
    assert run["utilisation"].mean().value == pytest.approx(6 / 7.5)


@pytest.mark.parametrize(
    ("arrivals", "station", "load"),
    [
        ({"batch": 4}, {}, "200%"),
        ({"rate": 3}, {"batch": {"max": 2}}, "150%"),
        ({}, {"breakdowns": {"up": 1, "repair": 2}}, "150%"),
        ({}, {"classes": {"a": {"next": "desk[b]"}, "b": {"service": 3}}}, "200%"),
    ],
)
def test_overload_allows_for_each_feature(arrivals, station, load):
    classes = {name: {} for name in station.get("classes", "a")}
    net = dg.QueueNetwork(
        {"desk": {"service": exponential(1), **station}},
        {"rate": 0.5, "class": "a", **arrivals},
        classes=classes,
    )
    with pytest.raises(dg.DesgradError, match=f"'desk' at {load}"):
        dg.steady_state(net, observations=1000)


@pytest.mark.parametrize(
    ("arrivals", "station", "message"),
    [
        ({"batch": 0}, {}, "arrivals.batch: this must be a whole number from 1"),
        ({"batch": 2.5}, {}, "whole number"),
        ({"batch": 10**6}, {}, "more than the limit"),
        ({"batch": {"distribution": "geometric", "mean": 0.5}}, {}, "a batch is never empty"),
        ({"batch": {"distribution": "geometrc", "mean": 2}}, {}, "Did you mean 'geometric'"),
        ({"batch": {"distribution": "poisson"}}, {}, "'mean' is missing"),
        ({}, {"batch": {"min": 3, "max": 2}}, "batch.max: this must be a whole number from 3"),
        ({}, {"batch": 4, "capacity": 3}, "no room for a whole batch"),
        ({}, {"batch": 2, "discipline": "preemptive"}, "cannot be pre-empted"),
        ({}, {"batch": 2, "classes": {"a": {"service": 2}}}, "has one service time"),
        ({}, {"breakdowns": {"up": 5}}, "'repair' is missing"),
        ({}, {"breakdowns": {"up": 0, "repair": 0}}, "breakdowns.up: the mean must be above 0"),
        ({}, {"breakdowns": {"up": 5, "repiar": 1}}, "Did you mean 'repair'"),
        ({}, {"next": {"desk[c]": 0.5}}, "Unknown class 'c'"),
        ({}, {"next": "exit[b]"}, "Unknown station 'exit'"),
        ({}, {"discipline": "lifoo"}, "Did you mean 'lifo'"),
        ({}, {"servers": {"from": [0, 1], "values": [1, "infinit"]}}, 'or "infinite"'),
    ],
)
def test_bad_descriptions(arrivals, station, message):
    sources = {"rate": 0.1, "to": {"desk[a]": 0.5, "desk[b]": 0.5}, **arrivals}
    classes = {"a": {"priority": 1}, "b": {"priority": 2}}
    with pytest.raises(dg.DesgradError, match=message):
        dg.QueueNetwork({"desk": {"service": 1, **station}}, sources, classes=classes)


def test_nobody_joins_or_leaves_a_closed_class_by_changing():
    classes = {"pallet": {"population": 2, "start": "a"}, "guest": {}}
    for of_pallets, of_guests, arrivals, message in [
        ("a", "a[pallet]", {"rate": 1, "class": "guest"}, "no other customer can join it"),
        ("a[guest]", "exit", (), "'guest' is closed, so none may leave"),
    ]:
        routes = {"pallet": {"next": of_pallets}, "guest": {"next": of_guests}}
        with pytest.raises(dg.DesgradError, match=message):
            dg.QueueNetwork({"a": {"service": 1, "classes": routes}}, arrivals, classes=classes)


def test_settings_can_size_batches():
    net = dg.QueueNetwork(
        {"oven": {"service": 1, "batch": {"max": "tray"}}},
        {"interarrival": 10, "batch": "order"},
        settings={"tray": 2, "order": 4},
    )
    for tray in 1, 2, 4:
        run = dg.replicate(net, {"tray": tray}, replications=2, until=19, seed=1)
        assert run["sojourn"].values.max() == math.ceil(4 / tray)
