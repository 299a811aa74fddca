"""method="auto", dg.check and dg.compare on models with exact answers."""

import inspect
import math
import random
from functools import partial

import numpy as np
import pandas as pd
import pytest
import simpy
from helpers import assert_estimate, assert_near
from scipy import stats

import desgrad as dg
from benchmarks.known_models import (
    IPA_IS_INVALID,
    IPA_IS_VALID,
    gradient_of,
    mm1_sojourn,
    queue,
    room_lost,
    tandem,
)

KNOWN = IPA_IS_VALID | IPA_IS_INVALID
LIGHT = {"arrival_mean": 1.0, "service_mean": 0.4}


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=[pytest.mark.long] * (KNOWN[x].test_scale > 1)) for x in KNOWN],
)
def test_default_gradients_agree_with_theory(name):
    known = KNOWN[name]
    run = known.run(known.test_scale, seed=1)
    for output in known.exact:
        estimate = run[output].mean()
        assert_estimate(estimate, known.value(output), known.gradient(output), precision=0.075)
        assert not estimate.warnings
        assert name in IPA_IS_INVALID or set(estimate.method) == {"ipa"}
        assert estimate.reason.iloc[0][:20] in " ".join(str(estimate).split())


@pytest.mark.parametrize("name", [name for name, known in KNOWN.items() if known.ipa_is_wrong])
@pytest.mark.long
def test_where_ipa_is_wrong_it_warns_and_check_says_so(name):
    known = KNOWN[name]
    forced = known.run(0.3, seed=2, method="ipa")
    report = dg.check(known.model, known.params, **known.sized(0.3 * known.test_scale), seed=2)
    assert not report.ok
    for output, parameter in known.ipa_is_wrong:
        with pytest.warns(dg.DesgradWarning, match="may be wrong"):
            estimate = forced[output].mean()
        bias = estimate.gradient[parameter] - known.gradient(output)[parameter]
        assert abs(bias) > 5 * estimate.gradient_stderr[parameter]
        row = report.to_frame().loc[output, parameter]
        assert row["verdict"] == "jumps bias IPA"
        assert abs(row["bias"] - bias) < 4 * row["bias_stderr"]


@pytest.mark.parametrize("name", IPA_IS_VALID)
def test_ipa_is_chosen_where_it_is_valid(name):
    known = IPA_IS_VALID[name]
    for seed in range(10, 14):
        run = known.run(0.05, seed=seed)
        assert {method for output in known.exact for method in run[output].mean().method} == {"ipa"}


def test_each_parameter_gets_its_own_estimator():
    assert KNOWN["(s, S)"].run(0.05, seed=1)["cost"].mean().method.to_dict() == {
        "s": "ipa",
        "q": "fd",
    }
    lost = KNOWN["M/D/2/2"].run(0.1, seed=1)["lost"].mean()
    assert "not IPA" in lost.reason["arrival_mean"] and lost.method["service_mean"] == "fd"


def test_lr_is_not_used_for_a_parameter_that_moves_a_support():
    def model(env, high):
        env.observe("late", env.stream("x").uniform(0, high) > 1)

    estimate = dg.replicate(model, {"high": 2}, replications=10_000, seed=1)["late"].mean()
    assert_estimate(estimate, 0.5, {"high": 0.25})
    assert "moves the support" in estimate.reason["high"]


@pytest.mark.long
def test_rare_losses_get_a_gradient():
    params = {"arrival_mean": 1.0, "service_mean": 0.5}
    estimate = dg.steady_state(partial(queue, room=9), params, observations=200_000, seed=1)[
        "lost"
    ].mean()
    slope = gradient_of(partial(room_lost, room=9), params)["service_mean"]
    assert estimate.method["service_mean"] == "lr"
    stderr = estimate.gradient_stderr["service_mean"]
    assert abs(estimate.gradient["service_mean"] - slope) < 4 * stderr < 0.7 * slope


def test_a_rare_branch_on_a_parameter_is_not_trusted():
    def model(env, p):
        draw = env.stream("x")
        env.observe("cost", draw.exponential(1) + (1000 if draw.random() < p else 0))

    for seed in range(3):
        assert (
            dg.replicate(model, {"p": 0.002}, replications=2000, seed=seed)["cost"]
            .mean()
            .method["p"]
            == "fd"
        )


def test_a_tag_that_is_lost_only_late_in_a_run_is_found():
    def model(env, mean):
        price = 1.0

        def review():
            nonlocal price
            yield env.timeout(5000)
            price = math.sqrt(mean)

        env.process(review())
        while True:
            yield env.timeout(1)
            env.observe("cost", price * env.stream("x").exponential(mean))

    run = dg.steady_state(model, {"mean": 4}, observations=30_000, seed=1)
    assert_estimate(run["cost"].mean(), 8, {"mean": 3})


def by_numpy_mean(draw, mean):
    return np.mean([draw.exponential(mean), draw.exponential(mean)])


def by_frame(draw, mean):
    return pd.DataFrame({"x": [draw.exponential(mean)]})["x"].iloc[0]


LOSSES = {
    "math": lambda draw, mean: draw.exponential(math.exp(math.log(mean))),
    "math on a draw": lambda draw, mean: math.sqrt(draw.exponential(mean) ** 2),
    "part of it": lambda draw, mean: draw.exponential(dg.sqrt(mean) * math.sqrt(mean)),
    "float": lambda draw, mean: float(draw.exponential(mean)),
    "numpy sampler": lambda draw, mean: np.random.exponential(mean),
    "scipy sampler": lambda draw, mean: stats.expon.rvs(scale=mean),
    "np.mean": by_numpy_mean,
    "DataFrame": by_frame,
}


def line_of(function, text):
    lines, first = inspect.getsourcelines(function)
    return f"test_auto.py:{first + next(i for i, line in enumerate(lines) if text in line)} "


@pytest.mark.long
@pytest.mark.parametrize("way", LOSSES)
def test_a_lost_tag_gives_the_right_gradient_and_the_line(way):
    def model(env, mean):
        yield env.timeout(LOSSES[way](env.stream("x"), mean))
        env.observe("time", env.now)

    with pytest.warns(dg.DesgradWarning, match=line_of(model, "timeout")):
        estimate = dg.replicate(model, {"mean": 2.0}, replications=6000, seed=1)["time"].mean()
    assert_estimate(estimate, 2, {"mean": 1})


@pytest.mark.parametrize("digits", [None, 2])
def test_rounding_is_a_lost_tag(digits):
    def model(env, mean):
        delay = round(env.stream("x").exponential(mean), digits)
        yield env.timeout(delay)
        env.observe("time", env.now)

    with pytest.warns(dg.DesgradWarning, match=line_of(model, "round(")):
        estimate = dg.replicate(model, {"mean": 20.0}, replications=6000, seed=1)["time"].mean()
    assert_estimate(estimate, 20, {"mean": 1})


@pytest.mark.long
def test_a_lost_tag_in_steady_state_spares_the_other_parameter():
    model = partial(queue, service=lambda stream, mean: float(stream.exponential(mean)))
    estimate = dg.steady_state(model, LIGHT, observations=100_000, seed=1)["sojourn"].mean()
    assert estimate.method["arrival_mean"] == "ipa" != estimate.method["service_mean"]
    assert_estimate(estimate, mm1_sojourn(**LIGHT), gradient_of(mm1_sojourn, LIGHT))
    assert "known_models.py" in estimate.warnings[0]


@pytest.mark.long
def test_a_lost_tag_in_a_probability_is_found():
    def model(env, rate):
        env.observe("survived", env.stream("x").bernoulli(rate * math.exp(-rate)))

    estimate = dg.replicate(model, {"rate": 0.2}, replications=30_000, seed=1)["survived"].mean()
    assert_estimate(estimate, 0.2 * math.exp(-0.2), {"rate": 0.8 * math.exp(-0.2)}, 0.06)
    assert line_of(model, "bernoulli") in estimate.warnings[0]


def test_a_count_among_the_parameters_has_no_gradient():
    estimate = dg.steady_state(queue, LIGHT | {"servers": 2}, observations=5000, seed=1)[
        "wait"
    ].mean()
    assert math.isnan(estimate.gradient["servers"]) and estimate.method["service_mean"] == "ipa"
    assert any("no gradient in 'servers'" in warning for warning in estimate.warnings)


def test_customers_who_change_places_leave_the_mean_to_ipa_but_not_the_distribution():
    params = {"first": 1.0, "second": 1.2}
    output = dg.steady_state(partial(tandem, servers=2), params, observations=5000, seed=1)[
        "sojourn"
    ]
    assert set(output.mean().method) == {"ipa"}
    assert output.probability(above=5).method["first"] == "lr"


def test_the_audit_leaves_the_run_as_it_is_and_can_be_switched_off():
    calls = []

    def model(env, **params):
        calls.append(1)
        return queue(env, **params)

    unchecked = dg.steady_state(model, LIGHT, observations=3000, seed=1, check=False)
    assert len(calls) == 1
    checked = dg.steady_state(model, LIGHT, observations=3000, seed=1)
    pd.testing.assert_frame_equal(checked.to_frame(), unchecked.to_frame(), check_exact=True)


def test_the_audit_costs_the_same_for_many_parameters():
    def replays(count):
        calls = []

        def model(env, **means):
            calls.append(1)
            while True:
                env.observe("total", sum(env.stream("x").exponential(m) for m in means.values()))

        run = dg.steady_state(
            model, {f"m{i}": 1 + i for i in range(count)}, observations=500, seed=1
        )
        assert set(run["total"].mean().method) == {"ipa"}
        return len(calls)

    assert replays(100) <= replays(2) + 4 < 20


class TestCheck:
    def test_passes_a_continuous_model_and_picks_the_experiment(self):
        report = dg.check(queue, LIGHT, seed=1)
        assert report.ok and (report.verdicts == "continuous").all(axis=None)
        assert report.score_z.abs().max() < 4 and "mean zero" in str(report)
        known = KNOWN["max of sums"]
        assert dg.check(known.model, known.params, seed=1).ok

    def test_tells_which_events_changed_order(self):
        text = (
            dg.check(partial(queue, room=3), LIGHT, observations=5000, seed=1)
            .to_frame()["detail"]
            .iloc[0]
        )
        assert "change order" in text and "at time" in text
        assert "arrivals.exponential" in text and "service(services" in text

    def test_tells_which_branch_flipped(self):
        known = KNOWN["(s, S)"]
        report = dg.check(known.model, known.params, observations=5000, seed=1)
        assert report.verdicts.loc["cost", "s"] == "continuous"
        assert "`if level < s:`) flips" in report.to_frame().loc[("cost", "q"), "detail"]

    def test_admits_a_jump_too_small_to_resolve(self):
        def model(env, mean):
            x = env.stream("x").normal(mean, 1)
            return x + 0.002 * (x > 1) * env.stream("size").normal()

        assert (
            dg.check(model, {"mean": 1}, replications=500, seed=1).verdicts.iloc[0, 0]
            == "jumps unresolved"
        )

    def test_notices_a_model_that_does_not_repeat(self):
        unseeded = random.Random(1)
        report = dg.check(lambda env, a: a * unseeded.random(), {"a": 1}, replications=200, seed=1)
        assert report.verdicts.iloc[0, 0] == "not repeatable"

    def test_notices_a_model_that_seeds_itself(self):
        def model(env, mean):
            own, desk = np.random.default_rng(42), simpy.Resource(env)
            for _ in range(10):
                with desk.request() as turn:
                    yield turn & env.timeout(own.exponential(1))
                env.observe("x", env.now + env.stream("x").exponential(mean))

        assert (
            "same in every replication" in dg.check(model, {"mean": 1}, replications=50).warnings[0]
        )


@pytest.mark.long
def test_compare_lists_each_estimator_or_why_not():
    def model(env, mean, high):
        draw = env.stream("x")
        env.observe("smooth", draw.exponential(mean) + draw.uniform(0, high))
        env.observe("late", draw.exponential(mean) > 1)

    comparison = dg.compare(model, {"mean": 1, "high": 2}, replications=8000, seed=1)
    table = comparison.to_frame().sort_index()
    for key, slope in {
        ("smooth", "mean"): 1,
        ("smooth", "high"): 0.5,
        ("late", "mean"): 1 / math.e,
    }.items():
        for row in table.loc[key].query("applies").itertuples():
            assert_near(row.estimate, row.stderr, slope, 0.06, row.Index)
    work = table.loc["smooth", "mean"]["work_variance"]
    assert work["ipa"] < min(work["lr"], work["fd"])
    assert "moves the support" in table.loc[("smooth", "high", "lr"), "note"]
    assert not table.loc[("late", "mean", "ipa"), "applies"] and "n/a" in str(comparison)
