"""Finite differences take their step from the response, and say what they meet at a tie."""

import math
from functools import partial

import pytest
from helpers import assert_estimate, assert_near
from scipy import stats

import desgrad as dg
from benchmarks import hard_models as hard
from benchmarks.known_models import gradient_of

pytestmark = pytest.mark.filterwarnings("ignore::desgrad.DesgradWarning")


def replicated(model, params, replications, seed=1, **options):
    return dg.replicate(model, params, replications=replications, seed=seed, **options)["y"].mean()


def step_in(reason):
    return float(reason.split(" step ")[1].split(";")[0])


def test_a_tolerance_that_is_narrow_beside_the_setting():
    params = {"setting": 25.02, "sd": 0.02}
    estimate = dg.steady_state(hard.machining, params, observations=40_000, seed=1)["y"].mean()
    exact = gradient_of(hard.machining_mean, params)
    assert_estimate(estimate, hard.machining_mean(**params), exact, 0.06)
    assert "depends on the scale" in estimate.reason["setting"] and not estimate.warnings


@pytest.mark.parametrize("leaves", [485, 600, 1200])
def test_a_timetable_that_fits_into_the_first_step(leaves):
    estimate = replicated(partial(hard.bus_stop, walk=8), {"leaves": leaves}, 6000, method="fd")
    exact = gradient_of(partial(hard.bus_stop_mean, walk=8), {"leaves": leaves})["leaves"]
    assert_near(estimate.gradient["leaves"], estimate.gradient_stderr["leaves"], exact, 0.12)


def test_a_feature_that_only_the_whole_run_can_show():
    def model(env, setting):
        for _ in range(6000):
            env.observe("y", abs(env.stream("x").normal(setting, 0.02) - 25) > 0.05)

    estimate = replicated(model, {"setting": 25.02}, 8, method="fd", check=False)
    exact = gradient_of(partial(hard.machining_mean, sd=0.02), {"setting": 25.02})["setting"]
    assert_near(estimate.gradient["setting"], estimate.gradient_stderr["setting"], exact, 0.08)


@pytest.mark.parametrize("method", ["auto", "fd"])
def test_a_ripple_too_faint_to_see_is_not_stepped_over(method):
    estimate = replicated(hard.store, {"q": 6250}, 300, method=method)
    exact = gradient_of(hard.store_mean, {"q": 6250})["q"]
    assert step_in(estimate.reason["q"]) < 125, "a quarter of the period"
    assert abs(estimate.gradient["q"] - exact) < 3 * estimate.gradient_stderr["q"] < 0.25


def test_each_output_has_a_step_of_its_own():
    def model(env, setting):
        x = env.stream("x").normal(setting, 0.02)
        env.observe("scrap", abs(x - 25) > 0.05)
        env.observe("heavy", x + env.stream("z").normal(0, 5) > 25)

    run = dg.replicate(model, {"setting": 25.02}, replications=4000, seed=1, method="fd")
    assert step_in(run["scrap"].mean().reason["setting"]) < 0.02
    heavy = run["heavy"].mean()
    assert_estimate(heavy, 0.5, {"setting": stats.norm.pdf(0) / 5}, 0.05)


def test_a_staircase_gives_both_scales_and_a_warning():
    def model(env, load):
        env.observe("y", 100 * math.ceil(load / 6) + env.stream("x").normal())

    estimate = replicated(model, {"load": 44.5}, 50)
    assert estimate.gradient["load"] == 0
    assert "depends on the scale: it is 0 at" in estimate.warnings[0]


@pytest.mark.parametrize("delay", [300.5, 480.2])
def test_a_fine_staircase_gives_its_slope_and_not_that_of_one_stair(delay):
    def model(env, delay):
        yield env.timeout(int(delay) + env.stream("x").exponential(1))
        env.observe("y", env.now)

    assert replicated(model, {"delay": delay}, 50).gradient["delay"] == pytest.approx(1, abs=0.08)


def test_a_small_probability_gets_a_step_that_meets_many_events():
    def model(env, p):
        for _ in range(20):
            env.observe("y", 90 * (env.stream("coin").random() < p))

    estimate = replicated(model, {"p": 0.001}, 300)
    assert_near(estimate.gradient["p"], estimate.gradient_stderr["p"], 90, 0.2)


class TestTies:
    @pytest.mark.parametrize("options", [{}, {"method": "fd"}, {"method": "fd", "check": False}])
    def test_a_round_delay_gets_its_slope_and_a_note(self, options):
        estimate = replicated(hard.gate, {"delay": 300}, 1000, **options)
        assert_estimate(estimate, hard.gate_mean(300), {"delay": 0.5075}, 0.03)
        note = "steps by 0.0" if estimate.method["delay"] == "fd" else "small jumps"
        assert note in estimate.reason["delay"] and not estimate.warnings

    @pytest.mark.parametrize("seed", range(5))
    def test_a_kink_is_reported_on_every_seed_with_both_slopes(self, seed):
        estimate = replicated(hard.takt, {"press": 5, "glue": 5, "finish": 2}, 200, seed)
        (warning,) = estimate.warnings
        assert "'press' and 'glue'" in warning and "0 below it and 1 above it" in warning
        low, high = estimate.gradient_ci.loc["press"]
        assert low <= 0 and high >= 1 and estimate.method["finish"] == "ipa"

    def test_a_kink_just_beside_the_value_is_none(self):
        estimate = replicated(partial(hard.takt, glue=5), {"press": 5.01, "finish": 2}, 200)
        assert estimate.gradient["press"] == pytest.approx(1) and not estimate.warnings

    def test_a_whole_number_has_no_gradient_even_unchecked(self):
        def model(env, tries):
            env.observe("y", max(env.stream("x").random() for _ in range(math.ceil(tries))))

        estimate = replicated(model, {"tries": 3}, 500, method="fd", check=False)
        assert math.isnan(estimate.gradient["tries"]) and "whole number" in estimate.warnings[0]


def fined(env, mean, limit, fine):
    x = env.stream("x").exponential(mean)
    charge = fine * (x > limit)
    return {"fine": charge, "cost": x + charge, "count": math.floor(x), "capped": min(x, limit)}


@pytest.fixture(scope="module")
def fines():
    params = {"mean": 2.0, "limit": 4.1, "fine": 50.0}
    return dg.replicate(fined, params, replications=4000, seed=1, method="fd")


def crossed_in(estimate):
    said = " ".join(each for each in estimate.warnings if "a jump or a kink" in each)
    return {name for name in estimate.gradient.index if repr(name) in said}


def test_a_quantile_that_leaves_a_repeated_value_within_the_step_is_flagged(fines):
    """13% are fined, so the 0.9 quantile is the fine itself, whatever the mean and the limit."""
    high = fines["fine"].quantile(0.9)
    assert crossed_in(high) == {"mean", "limit"} and high.gradient["fine"] == pytest.approx(1)
    assert crossed_in(fines["count"].quantile(0.8)) == {"mean"}
    assert crossed_in(fines["capped"].quantile(0.9)) == {"mean", "limit"}
    assert crossed_in(fines["capped"].quantile(0.85)) == {"mean", "limit"}  # it reaches one


def test_a_repeated_value_that_passes_the_threshold_within_the_step_is_flagged(fines):
    assert crossed_in(fines["capped"].probability(at_most=4.0)) == {"limit"}
    assert crossed_in(fines["fine"].probability(above=49)) == {"fine"}


def test_a_gap_that_the_step_spans_is_flagged(fines):
    """The 0.9 quantile of the cost is just above the gap, and does not depend on the limit."""
    cost = fines["cost"]
    assert crossed_in(cost.quantile(0.9)) == crossed_in(cost.cvar(0.9)) == {"mean", "limit"}
    low = cost.quantile(0.4)
    assert not crossed_in(low) and not crossed_in(cost.quantile(0.99))
    assert_near(low.gradient["mean"], low.gradient_stderr["mean"], -math.log(0.6), 0.05)


def test_repeated_values_alone_are_not_flagged(fines):
    median, count = fines["fine"].quantile(0.5), fines["count"].probability(at_most=2)
    cap, late = fines["capped"].quantile(0.995), fines["fine"].probability(above=10)
    assert not any(map(crossed_in, (median, count, cap, late, fines["capped"].quantile(0.3))))
    assert not median.gradient.any() and cap.gradient["limit"] == pytest.approx(1)
    exact = -3 / 4 * math.exp(-1.5)
    assert_near(count.gradient["mean"], count.gradient_stderr["mean"], exact, 0.07)


def test_counts_that_only_shift_are_told_from_values_that_move():
    def sales(env, demand, price):
        stream = env.stream("sales")
        return {"sold": stream.poisson(demand), "takings": price * stream.poisson(price)}

    params = {"demand": 100.0, "price": 4.3}
    run = dg.replicate(sales, params, replications=4000, seed=1, method="fd")
    assert not crossed_in(run["sold"].probability(at_most=100))
    assert not crossed_in(run["sold"].cvar(0.5))
    assert crossed_in(run["sold"].quantile(0.5)) == {"demand"}
    assert crossed_in(run["takings"].quantile(0.7)) == {"price"}
