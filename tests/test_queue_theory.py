"""Queueing networks against formulas and against Ciw, in values and in gradients."""

import ciw
import numpy as np
import pytest
from helpers import ROOT, assert_estimate, assert_near
from queue_theory import birth_death, exponential, mean_number, mean_value_analysis, with_gradient

import desgrad as dg

pytestmark = pytest.mark.filterwarnings("ignore::desgrad.DesgradWarning")


def agrees(net, output, formula, observations, precision=0.05, **options):
    run = dg.steady_state(net, observations=observations, seed=1, **options)
    assert_estimate(run[output].mean(), *with_gradient(formula, net.parameters), precision)
    return run


def one_station(params, **station):
    station = {"service": exponential("service"), **station}
    return dg.QueueNetwork({"desk": station}, {"rate": "rate"}, parameters=params)


def test_mm1_file():
    net = dg.QueueNetwork.read(ROOT / "models" / "mm1.toml")
    run = agrees(
        net,
        "sojourn",
        lambda arrival_mean, service_mean: 1 / (1 / service_mean - 1 / arrival_mean),
        10**6,
    )
    assert run.engine == "compiled"
    assert_estimate(run["sojourn"].probability(at_most=2), 0.048771, {"service_mean": -0.029726})
    assert_estimate(run["number"].mean(), 4, {"arrival_mean": -2, "service_mean": 2.5})
    assert_estimate(run["utilisation"].mean(), 0.8, {"arrival_mean": -0.08, "service_mean": 0.1})
    assert_estimate(run["throughput"].mean(), 0.1, {"arrival_mean": -0.01})


def test_pollaczek_khinchine():
    law = {"distribution": "lognormal", "mean": "mean", "sd": "sd"}
    net = one_station({"rate": 0.6, "mean": 1.0, "sd": 0.8}, service=law)
    agrees(
        net,
        "wait",
        lambda rate, mean, sd: rate * (mean**2 + sd**2) / 2 / (1 - rate * mean),
        300_000,
    )


def test_erlang_b():
    def lost(rate, service):
        return birth_death(lambda n: rate, lambda n: n / service, 3)[-1]

    law = {"distribution": "gamma", "shape": 2, "mean": "service"}
    net = one_station({"rate": 1.0, "service": 2.0}, servers=3, capacity=3, service=law)
    assert "ipa" not in set(agrees(net, "loss", lost, 200_000)["loss"].mean().method)


def test_erlang_c():
    def wait(rate, service):
        return (
            mean_number(birth_death(lambda n: rate, lambda n: min(n, 3) / service)) / rate - service
        )

    agrees(one_station({"rate": 1.0, "service": 2.2}, servers=3), "wait", wait, 500_000)


def test_erlang_a():
    def lost(rate, service, patience):
        chain = birth_death(lambda n: rate, lambda n: min(n, 1) / service + (n - 1) / patience)
        return 1 - (1 - chain[0]) / service / rate

    params = {"rate": 1.0, "service": 1.0, "patience": 0.7}
    net = one_station(params, patience=exponential("patience"))
    assert agrees(net, "loss", lost, 500_000).engine == "compiled"


def test_balking():
    def lost(rate, service, chance):
        chain = birth_death(lambda n: rate * [1, 1 - chance, 0][n], lambda n: 1 / service, 2)
        return chain[1] * chance + chain[2]

    net = one_station({"rate": 1.0, "service": 1.0, "chance": 0.5}, balking=[0, "chance", 1])
    agrees(net, "loss", lost, 20_000, precision=0.08)


@pytest.mark.parametrize("second_source", [0, 0.2])
def test_jackson(second_source):
    def sojourn(rate, a, b, p):
        flow = (rate + 0.25 * second_source) / (1 - 0.25 * p)
        loads = np.array([flow * a, (p * flow + second_source) * b])
        return (loads / (1 - loads)).sum() / (rate + second_source)

    stations = {
        "a": {"service": exponential("a"), "next": {"b": "p"}},
        "b": {"service": exponential("b"), "next": {"a": 0.25}},
    }
    arrivals = [{"to": "a", "rate": "rate"}, {"to": "b", "rate": second_source}]
    params = {"rate": 0.4, "a": 1.0, "b": 1.0, "p": 0.5}
    net = dg.QueueNetwork(stations, arrivals[: 1 + bool(second_source)], parameters=params)
    methods = agrees(net, "sojourn", sojourn, 1_500_000)["sojourn"].mean().method
    assert methods.tolist() == ["lr" if second_source else "ipa", "ipa", "ipa", "lr"]


def test_closed_network():
    stations = {
        "users": {"servers": "infinite", "service": exponential("think"), "next": "cpu"},
        "cpu": {"service": exponential("cpu"), "next": {"disk": 0.6, "users": 0.4}},
        "disk": {"service": exponential("disk"), "next": "cpu"},
    }
    params = {"think": 8.0, "cpu": 0.6, "disk": 1.0}
    net = dg.QueueNetwork(
        stations, classes={"job": {"population": 5, "start": "users"}}, parameters=params
    )

    def throughput(think, cpu, disk):
        return mean_value_analysis([2.5 * cpu, 1.5 * disk], think, 5)

    run = agrees(net, "throughput", throughput, 100_000, precision=0.02)
    assert_estimate(run["sojourn"].mean(), *with_gradient(lambda **p: 5 / throughput(**p), params))


@pytest.mark.long
@pytest.mark.parametrize("discipline", ["priority", "preemptive"])
def test_priorities(discipline):
    def sojourn(service):
        high, both = 0.25 * service, 0.5 * service
        residual = both * service / (1 - high) / (1 - both)
        return residual + (service / (1 - high) if discipline == "preemptive" else service)

    net = dg.QueueNetwork(
        {"desk": {"service": exponential("service"), "discipline": discipline}},
        [{"class": "high", "rate": 0.25}, {"class": "low", "rate": 0.25}],
        classes={"high": {"priority": 1}, "low": {"priority": 2}},
        parameters={"service": 0.8},
    )
    agrees(net, "sojourn[low]", sojourn, 25_000, precision=0.12)


def test_a_rate_by_time_of_day():
    rate = {"from": [0, 2], "values": ["busy", 1], "period": 4}
    station = {"servers": "infinite", "service": exponential(0.5)}
    net = dg.QueueNetwork({"desk": station}, {"rate": rate}, parameters={"busy": 3})
    agrees(net, "number", lambda busy: (busy + 1) / 4, 15_000, precision=0.1)


def in_ciw(until, **network):
    ciw.seed(1)
    simulation = ciw.Simulation(ciw.create_network(**network))
    simulation.simulate_until_max_time(until)
    return sorted(simulation.get_all_records(), key=lambda record: record.exit_date)


def assert_same_mean(estimate, theirs, precision=0.05):
    other = dg.Output(np.array(theirs, float)).mean()
    assert_near(estimate.value, np.hypot(estimate.stderr, other.stderr), other.value, precision)


def test_blocking_against_ciw():
    second = {
        "capacity": 1,
        "when_full": "block",
        "service": {"distribution": "uniform", "low": 0.5, "high": 1.5},
    }
    first = {"capacity": 3, "service": exponential(0.8), "next": "b"}
    run = dg.steady_state(
        dg.QueueNetwork({"a": first, "b": second}, {"to": "a", "rate": 1}), until=8000, seed=2
    )
    records = in_ciw(
        8000,
        arrival_distributions=[ciw.dists.Exponential(1), None],
        service_distributions=[ciw.dists.Exponential(1.25), ciw.dists.Uniform(0.5, 1.5)],
        routing=[[0.0, 1.0], [0.0, 0.0]],
        number_of_servers=[1, 1],
        queue_capacities=[2, 0],
    )
    at_first = [record for record in records if record.node == 1]
    assert_same_mean(run["loss"].mean(), [each.record_type == "rejection" for each in at_first])
    stays = [
        each.exit_date - each.arrival_date for each in at_first if each.record_type == "service"
    ]
    assert_same_mean(run["sojourn[a]"].mean(), stays)


def test_shifts_against_ciw():
    # The break outlasts any service, since in Ciw a server on overtime is an extra one.
    servers = {"from": [0, 6], "values": [2, 0], "period": 10}
    station = {"servers": servers, "service": {"distribution": "uniform", "low": 0.5, "high": 1.5}}
    run = dg.steady_state(dg.QueueNetwork({"desk": station}, {"rate": 0.7}), until=10_000, seed=3)
    records = in_ciw(
        10_000,
        arrival_distributions=[ciw.dists.Exponential(0.7)],
        service_distributions=[ciw.dists.Uniform(0.5, 1.5)],
        number_of_servers=[ciw.Schedule(numbers_of_servers=[2, 0], shift_end_dates=[6, 10])],
    )
    assert_same_mean(run["wait"].mean(), [record.waiting_time for record in records])
    on_duty = sum(min(r.service_time, 6 - r.service_start_date % 10) for r in records) / 12_000
    assert run["utilisation"].mean().value == pytest.approx(on_duty, rel=0.05)


def test_shortest_queue_against_ciw():
    desk = {"service": exponential(1.2)}
    arrivals = {"rate": 1, "to": {"shortest_queue": ["a", "b"]}}
    run = dg.steady_state(dg.QueueNetwork({"a": desk, "b": desk}, arrivals), until=15_000, seed=4)
    routers = [ciw.routing.LoadBalancing([2, 3]), ciw.routing.Leave(), ciw.routing.Leave()]
    records = in_ciw(
        15_000,
        arrival_distributions=[ciw.dists.Exponential(1), None, None],
        service_distributions=[ciw.dists.Deterministic(0), *[ciw.dists.Exponential(1 / 1.2)] * 2],
        number_of_servers=[float("inf"), 1, 1],
        routing=ciw.routing.NetworkRouting(routers),
    )
    stays = [record.exit_date - record.arrival_date for record in records if record.node > 1]
    assert_same_mean(run["sojourn"].mean(), stays)
