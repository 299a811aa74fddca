"""Statistics by period, a warm-up by time, and replications to a precision."""

import numpy as np
import pytest
from helpers import ROOT, assert_estimate, assert_near
from queue_theory import with_gradient
from scipy import stats

import desgrad as dg
from benchmarks.studies import (
    LENGTH,
    RATES,
    STAY,
    erlang_c_wait,
    exact_by_time,
    exponential,
    mmc,
    self_service,
)

PARAMS = {"rates": RATES, "stay": STAY}
NAMES = [*(f"rates[{at}]" for at in range(4)), "stay"]


def assert_curve(curve, exact, precision, names=NAMES):
    """Each gradient is within its noise, and the strongest of each period is known well."""
    for estimate, (value, *slopes) in zip(curve, exact, strict=True):
        assert (abs(estimate.gradient - slopes) <= 4 * estimate.gradient_stderr + 1e-8).all()
        strongest = int(np.argmax(np.abs(slopes)))
        assert_estimate(estimate, value, {names[strongest]: slopes[strongest]}, precision)


@pytest.mark.long
def test_a_level_matches_the_transient_of_an_infinite_server_queue():
    days = dg.replicate(self_service, PARAMS, replications=2500, until=8, seed=1)
    curve = days["number"].by_time(every=LENGTH).mean()
    assert curve.value.index.tolist() == [0, 2, 4, 6] and set(curve[0].method) == {"ipa"}
    assert_curve(curve, exact_by_time("number"), 0.05)


@pytest.mark.long
@pytest.mark.parametrize(("method", "output"), [("lr", "number"), ("fd", "stay")])
def test_scores_and_differences_serve_each_period(method, output):
    size = {"replications": 6000, "until": 8, "check": False}
    run = dg.replicate(self_service, PARAMS, seed=1, method=method, **size)
    assert_curve(run[output].by_time(LENGTH).mean()[1:], exact_by_time(output)[1:], 0.06)


@pytest.mark.long
@pytest.mark.parametrize("method", ["ipa", "lr", "fd"])
def test_observations_that_cross_between_periods_are_allowed_for(method):
    def model(env, mean, late):
        yield env.timeout(late + (time := env.stream("x").normal(mean, 1)) + 10)
        env.observe("time", time)

    def exact(mean, late):
        return stats.truncnorm.mean(1 - mean - late, 4 - mean - late, mean)

    params = {"mean": 1, "late": 1}
    run = dg.replicate(model, params, replications=80_000, seed=1, method=method, check=False)
    assert_estimate(run["time"].between(11, 14).mean(), *with_gradient(exact, params), 0.06)


@pytest.mark.long
def test_a_long_run_folds_its_days():
    run = dg.steady_state(
        self_service, {"rates": RATES, "stay": STAY}, until=60_000, seed=1, method="lr", check=False
    )
    assert_curve(run["number"].by_time(LENGTH, period=8).mean(), exact_by_time("number", 9), 0.05)
    with pytest.raises(dg.DesgradError, match="period="):
        run["number"].by_time(1000)
    assert "only 6 periods" in run["number"].between(0, 10, period=10_000).mean().warnings[-1]


def shop():
    rate = {"from": [0, 2, 4, 6, 8], "values": [*RATES, 0], "times": "volume"}
    station = {"servers": "infinite", "service": exponential("stay")}
    return dg.QueueNetwork(
        {"shop": station}, {"rate": rate}, parameters={"volume": 1, "stay": STAY}
    )


@pytest.mark.long
def test_a_networks_customers_count_when_they_arrived_and_a_saved_run_keeps_its_times(tmp_path):
    dg.replicate(shop(), replications=10_000, seed=1).save(tmp_path / "run.desgrad")
    run, edges = dg.load(tmp_path / "run.desgrad"), [0, 2, 4, 6, 8]
    assert_curve(run["sojourn"].by_time(2).mean(), [[STAY, 0, 1]] * 4, 0.08, list(run.params))
    exact = exact_by_time("number")[:, [0, 0, 5]]
    assert_curve(run["number"].by_time(edges=edges).mean(), exact, 0.06, list(run.params))
    for estimate, number in zip(
        run["throughput"].by_time(edges=edges).mean(), exact[:, 0], strict=True
    ):
        assert_estimate(estimate, number / STAY, {"volume": number / STAY}, 0.08)
    late = run["sojourn"].between(2, 4).probability(above=STAY)
    assert_estimate(late, np.exp(-1), {"stay": np.exp(-1) / STAY})


def test_a_compiled_run_has_its_times():
    size = {"replications": 40, "until": 60, "warmup_time": 20, "seed": 1}
    runs = [dg.replicate(mmc(), engine=engine, **size) for engine in ("compiled", "simpy")]
    for name in "wait", "number", "utilisation", "throughput":
        fast, slow = (each[name] for each in runs)
        assert fast.mean().value == pytest.approx(slow.mean().value, abs=slow.mean().stderr)
        assert fast.values.sum() == pytest.approx(slow.values.sum())
    fast, slow = (each["wait"].by_time(20).quantile(0.9).to_frame() for each in runs)
    assert np.allclose(fast.iloc[:, :4], slow.iloc[:, :4])
    fast, slow = (each["throughput"].by_time(20).mean().to_frame() for each in runs)
    assert np.allclose(fast.iloc[:, :4], slow.iloc[:, :4])
    # Lindley's recursion keeps no times, so that run is repeated.
    mm1 = dg.QueueNetwork.read(ROOT / "models" / "mm1.toml")
    runs = [dg.steady_state(mm1, observations=3000, seed=1, engine=e) for e in ("auto", "simpy")]
    fast, slow = (each["wait"].by_time(50, period=100).mean().to_frame() for each in runs)
    assert fast.equals(slow)


def ramp(env, slope, step=1.0):
    for hour in range(10):
        env.level("level", hour * slope)
        env.observe("early", hour * slope + env.stream("x").random(), at=env.now - 2)
        yield env.timeout(step)
        env.observe("hour", hour * slope)


def test_the_warm_up_and_the_periods_cut_a_level_within_a_step():
    run = dg.replicate(ramp, {"slope": 2}, replications=3, warmup_time=7.5, seed=1)
    assert run["hour"].values.tolist() == [14, 16, 18] * 3
    assert run["level"].mean().gradient["slope"] == pytest.approx((7 / 2 + 8 + 9) / 2.5)
    assert run["level"].by_time(edges=[7, 8.5, 20]).mean().value.tolist() == pytest.approx(
        [15, 52 / 3]
    )
    assert run["early"].by_time(1).mean().value.index.tolist() == [6, 7]


def test_a_period_with_nothing_in_it_keeps_its_place():
    curve = dg.replicate(ramp, {"slope": 2}, replications=3, seed=1)["hour"].by_time(0.5).mean()
    assert curve.value.isna().tolist()[:3] == [False, True, False]
    assert "Nothing was observed" in curve[1].warnings[0] and "1.5 to 2" in str(curve)


def test_an_event_that_moves_just_at_an_edge_has_no_gradient():
    run = dg.replicate(
        ramp, {"slope": 2, "step": 1}, replications=30, seed=1, method="ipa", check=False
    )
    at_an_edge, between = (run["hour"].between(*ends).mean() for ends in ((2, 4), (1.99, 4.01)))
    assert np.isnan(at_an_edge.gradient["step"]) and "just at an end" in at_an_edge.warnings[0]
    assert between.gradient.tolist() == pytest.approx([2, 0])


def test_utilisation_on_shifts_is_cut_by_the_real_clock():
    station = {"servers": {"from": [0, 10, 20], "values": [4, 0, 1]}, "service": 10, "initial": 2}
    network = dg.QueueNetwork({"desk": station}, {"interarrival": 24})
    run = dg.replicate(network, replications=2, until=30, warmup_time=5, seed=1)
    assert run["utilisation"].mean().value == pytest.approx((2 * 5 + 6) / (4 * 5 + 10))
    assert run["utilisation"].by_time(edges=[0, 15, 30]).mean().value.tolist() == pytest.approx(
        [0.5, 0.6]
    )


def test_a_warm_up_gives_the_steady_state():
    run = dg.replicate(mmc(), {"mean": 2}, replications=1500, until=300, warmup_time=100, seed=1)
    wait, slope = (
        erlang_c_wait(3, 1, 2),
        (erlang_c_wait(3, 1, 2.001) - erlang_c_wait(3, 1, 1.999)) / 0.002,
    )
    assert_estimate(run["number"].mean(), 2 + wait, {"mean": 1 + slope})
    assert_near(run["throughput"].mean().value, run["throughput"].mean().stderr, 1, 0.01)


def test_an_explicit_warm_up_is_obeyed_in_spite_of_regenerations():
    runs = {
        x: dg.steady_state(mmc(initial=30), observations=5000, warmup=x, seed=1)
        for x in (0, 7, "auto")
    }
    assert [runs[x]["sojourn"].warmup for x in (0, 7)] == [0, 7] and runs["auto"][
        "sojourn"
    ].warmup > 30
    assert runs[0]["sojourn"].mean().value == pytest.approx(runs[0]["sojourn"].values.mean())
    assert len(runs[0]["sojourn"].values) == 5000


def draw(env, mean):
    return env.stream("x").exponential(mean)


@pytest.mark.parametrize("on", ["values", "gradients"])
def test_replications_stop_at_the_precision(on):
    run = dg.replicate(
        draw, {"mean": 2}, replications=100_000, precision=dg.Precision(0.05, on=on), seed=1
    )
    estimate, count = run["result"].mean(), len(run["result"].values)
    assert run.status == "precision reached" and 1200 < count < 2500
    assert estimate.ci[1] - estimate.ci[0] <= 0.1 * estimate.value
    same = dg.replicate(draw, {"mean": 2}, replications=count, seed=1)
    assert same.to_frame().equals(run.to_frame())


def test_a_budget_that_runs_out_is_said_and_networks_stop_too():
    run = dg.replicate(draw, {"mean": 2}, replications=100, precision=0.01, seed=1)
    assert (
        run.status == "budget exhausted" and "100 replications" in run["result"].mean().warnings[0]
    )
    for network, until in (mmc(), 100), (dg.ActivityNetwork([("a", [], 1)], cv=0.5), None):
        run = dg.replicate(network, replications=10**6, until=until, precision=0.03, seed=1)
        estimate = next(iter(run.values())).mean()
        assert (
            run.status == "precision reached" and 0.005 < estimate.stderr / estimate.value < 0.016
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run: run["stay"].by_time(), "every="),
        (lambda run: run["stay"].by_time(1e-6), "the limit is"),
        (lambda run: run["stay"].by_time(edges=[3, 1]), "end after it starts"),
        (lambda run: run["stay"].between(50, 60), "Nothing was observed"),
        (lambda run: run["stay"].service_level(1), "queueing network"),
        (
            lambda run: dg.replicate(draw, {"mean": 1}, replications=9)["result"].by_time(1),
            "no times",
        ),
        (
            lambda run: dg.replicate(draw, {"mean": 1}, replications=9, warmup_time=1),
            "its own warm-up",
        ),
        (lambda run: dg.replicate(mmc(), replications=9, until=5, warmup_time=5), "up to until"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(dg.DesgradError, match=message):
        call(dg.replicate(self_service, PARAMS, replications=5, until=8, seed=1, method="none"))
