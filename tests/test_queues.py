"""Queueing networks: the two engines, what IPA is trusted with, and bad descriptions."""

import numpy as np
import pytest
from helpers import ROOT
from queue_theory import exponential

import desgrad as dg

pytestmark = pytest.mark.filterwarnings("ignore::desgrad.DesgradWarning")
MM1 = (ROOT / "models" / "mm1.toml").read_text()
NETWORKS = {
    "single server": lambda: dg.QueueNetwork.read(ROOT / "models" / "mm1.toml"),
    "open with loss": lambda: dg.QueueNetwork(
        {
            "a": {"service": exponential("a"), "next": {"b": "p", "a": 0.1}},
            "b": {
                "servers": 2,
                "capacity": 4,
                "initial": 3,
                "service": {"distribution": "gamma", "mean": "b", "sd": 1},
                "next": {"a": 0.2},
            },
        },
        [{"to": "a", "rate": "rate"}, {"to": {"a": 0.1, "b": 0.9}, "rate": 0.2}],
        parameters={"a": 1, "b": 2, "p": 0.5, "rate": 0.4},
    ),
    "closed": lambda: dg.QueueNetwork(
        {
            "a": {"service": exponential("a"), "next": {"b": 0.6, "a": 0.4}},
            "b": {
                "servers": "infinite",
                "service": {"distribution": "empirical", "values": [1, 3], "times": "b"},
                "next": "a",
            },
        },
        classes={"job": {"population": 70, "start": "a"}},
        parameters={"a": 0.1, "b": 2},
    ),
}


@pytest.mark.parametrize("method", ["ipa", "lr"])
@pytest.mark.parametrize("name", NETWORKS)
def test_engines_agree_path_by_path(name, method):
    net = NETWORKS[name]()
    experiments = [(dg.replicate, {"replications": 6, "until": 80})]
    if name != "closed" or method == "ipa":  # the windows of scores depend on the engine
        experiments.append((dg.steady_state, {"observations": 1500}))
    for experiment, size in experiments:
        compiled, simpy = (
            experiment(net, **size, seed=1, method=method, engine=e) for e in ("compiled", "simpy")
        )
        assert list(compiled) == list(simpy)
        for output in compiled:
            ours, theirs = compiled[output].mean(), simpy[output].mean()
            assert ours.value == pytest.approx(theirs.value), output
            assert np.allclose(ours.gradient, theirs.gradient, atol=1e-7), output


def test_ipa_through_blocking_is_the_slope_of_the_path():
    net = dg.QueueNetwork.read(ROOT / "models" / "production_line.toml")

    def laps(**params):
        return dg.steady_state(net, params, observations=400, warmup=0, seed=2)["sojourn"].mean()

    assert laps().method["drill_mean"] == "ipa"
    # Over a wide step, the slopes add up to the change only if the path has no jump.
    grid = np.linspace(9, 9.6, 7)
    along = [laps(drill_mean=each) for each in grid]
    slopes = [each.gradient["drill_mean"] for each in along]
    integral = 0.1 * (sum(slopes) - (slopes[0] + slopes[-1]) / 2)
    assert integral == pytest.approx(along[-1].value - along[0].value, rel=0.03)


def test_overtaking_keeps_ipa_to_the_mean():
    stations = {"a": {"service": exponential("a"), "next": {"a": 0.3}}}
    net = dg.QueueNetwork(stations, {"rate": 0.3}, parameters={"a": 1})
    run = dg.steady_state(net, observations=20_000, seed=3)
    assert run["sojourn"].mean().method["a"] == "ipa"
    assert run["sojourn"].quantile(0.9).method["a"] == "lr"
    assert run["sojourn[a]"].quantile(0.9).method["a"] == "ipa"
    with pytest.raises(dg.DesgradError, match="no distribution"):
        run["throughput"].quantile(0.5)


def test_equal_fixed_times_have_no_gradient():
    stations = {"a": {"service": "a", "next": "b"}, "b": {"service": "b"}}
    net = dg.QueueNetwork(stations, {"to": "a", "rate": 0.7}, parameters={"a": 1, "b": 1})
    estimate = dg.steady_state(net, observations=1000, seed=4)["wait[b]"].mean()
    assert estimate.gradient.isna().all()
    assert "There is no gradient" in " ".join(estimate.warnings)


@pytest.mark.long
def test_the_call_centre_ends_by_itself():
    run = dg.replicate(
        dg.QueueNetwork.read(ROOT / "models" / "call_centre.toml"), replications=6, seed=5
    )
    means = run.summary()["mean"]
    assert means["wait[agents,member]"] < means["wait[agents,public]"]
    assert all(0 < means[name] <= 1 for name in run if name.startswith("utilisation"))
    parts = means["utilisation[member]"] + means["utilisation[public]"]
    assert parts == pytest.approx(means["utilisation"])


@pytest.mark.parametrize(
    ("route", "expected"),
    [
        ({"b": "p", "c": 0.2}, [0.6, 0.2, 0.2]),
        ({"b": "p", "c": "rest", "exit": 0.1}, [0.6, 0.1, 0.3]),
        ({"b": "p", "c": 0.4, "exit": 0.1}, [0.6, 0.32, 0.08]),
    ],
)
def test_how_other_probabilities_move(route, expected):
    desk = {"service": exponential(0.1)}
    stations = {"a": {**desk, "next": route}, "b": desk, "c": desk}
    net = dg.QueueNetwork(stations, {"to": "a", "rate": 1}, parameters={"p": 0.5})
    found = net._layout.stations["a"].visits[""].route
    assert found.probabilities({"p": 0.6}) == pytest.approx(expected)


def test_precision_check_and_compare():
    net = NETWORKS["single server"]()
    run = dg.steady_state(net, precision=0.05, seed=6)
    estimate = run["sojourn"].mean()
    assert (run.status, run.engine) == ("precision reached", "compiled")
    assert estimate.ci[1] - estimate.ci[0] < 0.1 * estimate.value
    assert run["wait"].mean().value == pytest.approx(estimate.value - 8, abs=0.2)
    assert dg.check(net, observations=5000, seed=6).ok
    table = dg.compare(net, observations=50_000, seed=6, output="wait").to_frame()
    assert table["applies"].sum() == 6


def test_overload_names_the_station():
    desk = {"service": exponential(1)}
    net = dg.QueueNetwork(
        {"a": {**desk, "servers": 3, "next": "b"}, "b": {**desk, "next": {"a": 0.5}}},
        {"to": "a", "rate": 0.6},
    )
    with pytest.raises(dg.DesgradError, match="'b' at 120%"):
        dg.steady_state(net, observations=10**7)
    assert dg.replicate(net, replications=3, until=500, seed=7)["number"].mean().value > 10
    circle = dg.QueueNetwork({"a": {**desk, "next": "a"}}, {"rate": 0.1})
    with pytest.raises(dg.DesgradError, match="never leave"):
        dg.steady_state(circle, observations=100)


def test_deadlock_is_reported():
    room = {"service": exponential(1), "capacity": 1, "when_full": "block"}
    stations = {"a": {**room, "next": "b"}, "b": {**room, "next": {"a": 0.5}}}
    net = dg.QueueNetwork(stations, {"to": "a", "rate": 1})
    with pytest.raises(dg.DesgradError, match=r"Deadlock at time .*'[ab]', '[ab]'"):
        dg.steady_state(net, observations=10_000, seed=8)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('to = "server"', 'to = "sever"', r"q.toml, arrivals\[1\].to: .* Did you mean 'server'"),
        (
            "service = ",
            "servce = ",
            "stations.server: Unknown key 'servce'. Did you mean 'service'",
        ),
        ("service = ", "next = { server = 0.7, exit = 0.6 }\nservice = ", "next: .* sum to 1.3"),
        ("service = ", "servers = 2.5\nservice = ", "servers: this must be a whole number"),
        ("service = ", "servers = 1e12\nservice = ", "more than the limit"),
        ("[experiment]", "[stations.server]", "not valid TOML.*Give each name once"),
        ('mean = "service_mean"', 'mean = "service_men"', "Did you mean 'service_mean'"),
        ('mean = "service_mean"', "mean = 8", "parameters.service_mean: nothing uses this"),
        ('mean = "service_mean"', 'maen = "service_mean"', "Did you mean 'mean'"),
        ("service_mean = 8", "service_mean = -8", "stations.server.service: the exponential"),
    ],
)
def test_bad_files(tmp_path, old, new, message):
    (tmp_path / "q.toml").write_text(MM1.replace(old, new))
    with pytest.raises(dg.DesgradError, match=message):
        dg.QueueNetwork.read(tmp_path / "q.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(tmp_path, encoding):
    (tmp_path / "q.toml").write_bytes(MM1.replace("\n", "\r\n").encode(encoding))
    assert dg.QueueNetwork.read(tmp_path / "q.toml").parameters["service_mean"] == 8


def test_a_gradient_that_is_only_an_end_effect_covers_zero():
    net = NETWORKS["single server"]()
    runs = (dg.steady_state(net, observations=20_000, seed=seed) for seed in range(60))
    ends = np.array([run["throughput"].mean().gradient_ci.loc["service_mean"] for run in runs])
    assert np.mean((ends[:, 0] <= 0) & (ends[:, 1] >= 0)) >= 0.85
    assert np.abs(ends).max() < 0.002


def test_a_misspelt_output_in_a_precision():
    with pytest.raises(dg.DesgradError, match="Did you mean 'wait'"):
        dg.steady_state(NETWORKS["single server"](), precision=dg.Precision(0.1, outputs="wiat"))
