"""The audit of a run, on models where a sample of it would show nothing."""

import math
import random
import signal
from functools import partial

import numpy as np
import pytest
import simpy
from helpers import assert_estimate, assert_near
from scipy import special, stats

import desgrad as dg
from benchmarks import hard_models as hard
from benchmarks.known_models import erlang_c_wait, gradient_of, queue
from desgrad._choosing.audit import weighing
from desgrad._choosing.audit.probes import Probe
from desgrad._choosing.spending import Spending

HARD = hard.RARE_JUMPS | hard.THRESHOLDS_AND_CLOCKS | hard.HARMLESS
pytestmark = pytest.mark.filterwarnings("ignore::desgrad.DesgradWarning")


def mean_of(model, params, seed=1, **options):
    experiment = dg.replicate if "replications" in options else dg.steady_state
    return experiment(model, params, seed=seed, **options)["y"].mean()


def assert_slope(estimate, name, exact, precision):
    assert_near(estimate.gradient[name], estimate.gradient_stderr[name], exact, precision, name)


def counting(model):
    """The model, and a list that grows by one each time it is called."""
    calls = []

    def counted(env, **params):
        calls.append(1)
        return model(env, **params)

    return counted, calls


@pytest.mark.long
@pytest.mark.parametrize("name", HARD)
def test_every_hard_model_is_right_or_flagged(name):
    known = HARD[name]
    estimate = known.run(seed=1)["y"].mean()
    for parameter, exact in known.gradient("y").items():
        error = abs(estimate.gradient[parameter] - exact) - 1e-7 * abs(exact)
        assert error <= 4 * estimate.gradient_stderr[parameter] or estimate.warnings, parameter
    assert name not in hard.HARMLESS or set(estimate.method) == {"ipa"}


class TestRareJumps:
    @pytest.mark.long
    def test_a_missed_deadline(self):
        params = {"design": 3, "build": 5, "deadline": 22}
        estimate = mean_of(hard.late_penalty, params, replications=16_000)
        exact = gradient_of(hard.late_penalty_mean, params)
        assert_estimate(estimate, hard.late_penalty_mean(**params), exact, 0.09)
        assert "ipa" not in set(estimate.method) and not estimate.warnings

    @pytest.mark.parametrize("size", ["replications", "observations"])
    @pytest.mark.parametrize("seed", range(5))
    def test_ten_events_are_not_missed_though_a_near_step_crosses_none(self, seed, size):
        def model(env, job):
            for _ in range(1 if size == "replications" else 10**9):
                work = env.stream("jobs").normal(job, job / 50)
                env.observe("work", work)  # its small spread keeps the near step small
                env.observe("y", work + 500 * (env.stream("lives").exponential(200) < work))

        assert mean_of(model, {"job": 1}, seed, **{size: 2000}).method["job"] != "ipa"

    def test_lr_gives_way_if_the_run_itself_holds_none_of_the_jumps(self):
        model = partial(hard.late_penalty, design=1, deadline=48, penalty=10**6)
        estimate = mean_of(model, {"build": 5}, replications=1000)
        assert estimate.value < 7 and "holds too few of the jumps" in estimate.reason["build"]
        assert estimate.gradient_stderr["build"] > 100

    def test_a_plain_bias_is_not_tolerated_as_noise_would_be(self):
        def model(env, mean):
            x = env.stream("x").exponential(mean)
            env.observe("y", x + 0.11 * (x > 1))

        assert mean_of(model, {"mean": 1}, replications=4000).method["mean"] != "ipa"

    @pytest.mark.parametrize("seed", range(4))
    @pytest.mark.long
    def test_a_fault_casts_doubt_on_a_parameter_that_hardly_moves_it(self, seed):
        estimate = mean_of(hard.late_penalty, {"design": 0.02, "build": 6}, seed, replications=3000)
        assert "ipa" not in set(estimate.method)

    def test_a_fault_spares_a_parameter_that_does_not_move_it(self):
        def model(env, **means):
            draws = {name: env.stream(name).exponential(mean) for name, mean in means.items()}
            env.observe("y", sum(draws.values()) + 400 * (draws["m7"] > 5))

        estimate = mean_of(model, {f"m{i}": 1 for i in range(20)}, replications=2000)
        assert list(estimate.method.index[estimate.method != "ipa"]) == ["m7"]

    def test_a_jump_spares_the_outputs_that_it_does_not_touch(self):
        def model(env, mean):
            yield env.timeout(env.stream("x").exponential(mean))
            env.observe("time", env.now)
            env.observe("cost", env.now + 50 * (env.now > 4))

        run = dg.replicate(model, {"mean": 1}, replications=2000, seed=1)
        unchecked = dg.replicate(model, {"mean": 1}, replications=2000, seed=1, check=False)
        assert run["time"].mean().to_frame().equals(unchecked["time"].mean().to_frame())
        assert run["cost"].mean().method["mean"] == "lr"

    @pytest.mark.parametrize("seed", range(3))
    def test_a_swap_of_draws_does_not_excuse_a_real_jump(self, seed):
        def model(env, service, fine):
            desk, shared = simpy.Resource(env, 2), env.stream("all")

            def customer():
                arrived = env.now
                with desk.request() as turn:
                    yield turn
                    yield env.timeout(work := shared.exponential(service))
                env.observe("y", env.now - arrived + fine * (work > 6))

            while True:
                yield env.timeout(shared.exponential(1))
                env.process(customer())

        for fine, is_valid in ((0, True), (500, False)):
            estimate = mean_of(partial(model, fine=fine), {"service": 1}, seed, observations=5000)
            assert (estimate.method["service"] == "ipa") == is_valid

    def test_small_jumps_that_no_search_finds_are_not_taken_for_curvature(self, monkeypatch):
        monkeypatch.setattr(Probe, "jumps", lambda *arguments: {})

        def model(env, q):
            while True:
                demand = env.stream("demand").exponential(10)
                env.observe("y", max(demand - q, 0) + 0.2 * (demand > q))

        estimate = mean_of(model, {"q": 10}, observations=100_000)
        assert estimate.method["q"] == "fd"
        assert_slope(estimate, "q", -1.02 / math.e, 0.02)

    @pytest.mark.parametrize("seed", range(3))
    def test_a_small_jump_is_found_beneath_the_kinks_of_its_replication(self, seed, monkeypatch):
        monkeypatch.setattr(weighing, "_CURVED", 0.0)

        def model(env, delay):
            waits = delay - env.stream("comes").uniform(0, 600, 20)
            env.observe("y", sum(wait + 0.5 for wait in waits if wait > 0))

        estimate = mean_of(model, {"delay": 300}, seed, replications=300)
        assert "no jump" not in estimate.reason["delay"]

    @pytest.mark.parametrize("seed", range(3))
    def test_a_parameter_that_is_tiny_beside_the_noise(self, seed):
        def model(env, drift):
            x = drift + env.stream("x").normal()
            env.observe("y", x + 3 * (x > 0))

        estimate = mean_of(model, {"drift": 1e-4}, seed, replications=4000)
        assert_slope(estimate, "drift", 1 + 3 * stats.norm.pdf(0), 0.12)

    def test_lr_is_audited_too(self):
        def model(env, mean):
            x = env.stream("x").exponential(mean)
            env.observe("y", 5 * (x > 1) + 900 * (env.stream("coin").random() < mean / 150))

        for seed in range(3):
            assert mean_of(model, {"mean": 1}, seed, replications=3000).method["mean"] == "fd"

    @pytest.mark.long
    def test_an_estimate_that_meets_few_jumps_allows_for_more(self):
        model, far_off = partial(hard.crashes, life=1000), 0
        for seed in range(12):
            estimate = mean_of(model, {"job": 1}, seed, observations=4000)
            far_off += abs(estimate.gradient["job"] - 3) > 3 * estimate.gradient_stderr["job"]
        assert far_off <= 1

    def test_an_estimate_that_rests_on_a_few_events_is_widened_and_no_other(self, monkeypatch):
        monkeypatch.setattr(Spending, "can_do_without_lr", lambda self: False)
        monkeypatch.setattr(Spending, "shares", lambda self: {})

        def widening(limit):
            model = partial(hard.sla, limit=limit)
            found, plain = (
                mean_of(model, {"gap": 2, "service": 1}, observations=15_000, **options)
                for options in ({}, {"method": "lr", "check": False})
            )
            assert found.gradient.equals(plain.gradient)
            return (found.gradient_stderr / plain.gradient_stderr).min()

        assert widening(limit=12) > 1.5 > 1.25 > widening(limit=2)


CLINIC = {"gap": 4, "service": 10}


class TestSmallJumps:
    def test_a_horizon_and_a_warm_up_keep_ipa_with_a_wider_interval(self, monkeypatch):
        monkeypatch.setattr(Spending, "shares", lambda self: {})
        estimate = mean_of(hard.clinic, CLINIC, replications=20, until=4000)
        unchecked = mean_of(hard.clinic, CLINIC, check=False, replications=20, until=4000)
        assert set(estimate.method) == {"ipa"} and "small jumps" in estimate.reason["gap"]
        assert estimate.gradient.equals(unchecked.gradient)
        assert (estimate.gradient_stderr / unchecked.gradient_stderr).between(1.01, 3.7).all()
        for name, exact in gradient_of(
            lambda gap, service: erlang_c_wait(gap, service, 5), CLINIC
        ).items():
            assert_slope(estimate, name, exact, 0.25)

    def test_the_wider_interval_is_saved_and_does_not_depend_on_workers(self, tmp_path):
        run = dg.replicate(hard.clinic, CLINIC, replications=8, until=1500, seed=1)
        shared = dg.replicate(hard.clinic, CLINIC, replications=8, until=1500, seed=1, jobs=2)
        run.save(tmp_path / "run")
        assert "small jumps" in run["y"].mean().reason["gap"]
        assert run.to_frame().equals(shared.to_frame())
        assert run.to_frame().equals(dg.load(tmp_path / "run").to_frame())

    @pytest.mark.long
    def test_a_bias_that_each_run_tolerates_does_not_average_out(self):
        def model(env, mean):
            while True:
                x = env.stream("x").exponential(mean)
                env.observe("y", x + 0.06 * (x > 1))

        estimate = mean_of(model, {"mean": 1}, observations=90_000, runs=60)
        assert estimate.method["mean"] == "ipa"
        error = abs(estimate.gradient["mean"] - 1 - 0.06 / math.e)
        assert error < 2 * estimate.gradient_stderr["mean"] < 0.06

    def test_check_reports_the_same_evidence(self):
        report = dg.check(hard.clinic, CLINIC, replications=8, until=1500, seed=1).to_frame()
        assert set(report["method"]) == {"ipa"} and set(report["verdict"]) == {"jumps unresolved"}
        assert "IPA serves" in report["detail"].iloc[0]


def busy_flag(env, gap, service):
    desk = simpy.Resource(env)

    def customer():
        if not desk.count:
            env.level("y", 1)
        yield from hard.use(env, desk, env.stream("services").exponential(service))
        if not desk.queue:
            env.level("y", 0)

    env.level("y", 0)
    while True:
        yield env.timeout(env.stream("arrivals").exponential(gap))
        env.process(customer())


def compound(env, rate, size):
    count = env.stream("count").poisson(2 * rate)
    env.observe("y", sum(env.stream("sizes").exponential(size) for _ in range(count)))


class TestWhereIpaIsValid:
    def test_a_level_that_is_set_only_when_it_changes(self):
        estimate = mean_of(busy_flag, {"gap": 1, "service": 0.6}, until=8000)
        assert set(estimate.method) == {"ipa"}
        assert_estimate(estimate, 0.6, {"gap": -0.6, "service": 1})

    def test_a_discrete_draw_whose_argument_is_worked_out(self):
        model, calls = counting(compound)
        estimate = mean_of(model, {"rate": 2, "size": 3}, replications=6000)
        assert set(estimate.method) == {"ipa"} and len(calls) < 2.7 * 6000
        assert_estimate(estimate, 12, {"rate": 6, "size": 4})

    def test_a_discrete_draw_whose_argument_is_random(self):
        def model(env, mean):
            env.observe("y", env.stream("n").poisson(env.stream("rate").exponential(mean)) + mean)

        estimate = mean_of(model, {"mean": 2}, replications=10_000)
        assert estimate.method["mean"] == "ipa" and "no jump" in estimate.reason["mean"]
        assert_estimate(estimate, 4, {"mean": 2})

    @pytest.mark.parametrize("count", [1, 5, 40])
    def test_the_audit_replays_less_than_twice_the_run_for_any_number_of_parameters(self, count):
        def longest(env, **means):
            env.observe("y", max(env.stream("x").exponential(mean) for mean in means.values()))

        model, calls = counting(longest)
        estimate = mean_of(model, {f"m{i}": 1 + i / 50 for i in range(count)}, replications=4000)
        assert set(estimate.method) == {"ipa"} and "several directions" in estimate.reason["m0"]
        assert 2 * 4000 < len(calls) < 2.7 * 4000

    @pytest.mark.parametrize("seed", range(3))
    def test_a_move_that_makes_the_model_endless_is_given_up(self, seed):
        def model(env, drift):
            stock, rounds = 3.0, 0.0
            while stock > 0:
                stock += env.stream("x").normal(drift - 1.3, 0.3)
                rounds += 1
            env.observe("y", rounds + random.random())

        estimate = mean_of(model, {"drift": 1.0}, seed, replications=5000)
        assert_slope(estimate, "drift", (3 + 0.583 * 0.3) / 0.3**2, 0.1)  # with the overshoot


SOME_UNUSED = {"mean": 1, "typo": 2, "spare": 3, "cap": 1000}


class TestZeroWidth:
    @staticmethod
    def model(env, mean, typo, spare, cap):
        settings = {"spare": spare, "label": f"{typo:.1f}"}
        env.observe("y", min(env.stream("x").exponential(mean), cap) * len(settings))

    @pytest.mark.parametrize("method", ["auto", "fd"])
    def test_unused_parameters_are_told_from_one_that_merely_had_no_effect(self, method):
        unused, no_effect = mean_of(
            self.model, SOME_UNUSED, replications=300, method=method
        ).warnings
        assert "never used 'typo' and 'spare'" in unused
        assert "changes with 'cap'," in no_effect

    def test_check_says_unused(self):
        report = dg.check(self.model, SOME_UNUSED, replications=300, seed=1)
        assert list(report.verdicts.loc["y"]) == ["continuous", "unused", "unused", "continuous"]

    def test_a_parameter_that_reaches_no_stream_never_gets_lr(self):
        def model(env, mean, pause):
            yield env.timeout(math.sqrt(pause))
            env.observe("y", env.stream("x").exponential(mean))

        estimate = mean_of(model, {"mean": 1, "pause": 2}, replications=300)
        assert estimate.method["pause"] != "lr"
        for seed in (6, 7):
            depot = mean_of(
                partial(hard.depot, days=120), {"r": 6060, "q": 6000}, seed, replications=40
            )
            assert set(depot.method) == {"fd"} and "reaches no stream" in depot.reason["r"]

    @pytest.mark.parametrize(
        "coin",
        [
            lambda p: np.random.binomial(1, p),
            lambda p: np.random.default_rng(random.getrandbits(32)).binomial(n=1, p=2 * p),
            lambda p: np.random.choice(2, p=[1 - p, p]),
            lambda p: stats.bernoulli.rvs(p),
        ],
    )
    def test_a_coin_of_numpys_never_gets_ipa_though_it_never_falls(self, coin):
        def model(env, p, mean):
            env.observe("y", env.stream("x").exponential(mean) + p + 90 * coin(p))

        estimate = mean_of(model, {"p": 1e-12, "mean": 1}, replications=50)
        assert estimate.method.to_dict() == {"p": "fd", "mean": "ipa"}
        assert "lost by the sampler at" in " ".join(estimate.warnings)

    def test_a_streams_own_sampler_is_not_taken_for_numpys(self):
        def model(env, mean):
            draw = env.stream("x")
            env.observe("y", draw.normal(mean, 0) + draw.normal(mean, [1, 2]).sum())

        assert mean_of(model, {"mean": 1}, replications=50).method["mean"] == "ipa"

    def test_a_zero_that_kinks_keep_from_being_proven_has_a_width(self):
        def model(env, first, second):
            x = env.stream("x").exponential(first)
            env.observe("y", max(x, 1))
            env.observe("both", x + env.stream("z").exponential(second))

        estimate = mean_of(model, {"first": 1, "second": 1}, replications=2000)
        assert estimate.gradient["second"] == 0 and estimate.method["second"] == "ipa"
        assert 0 < estimate.gradient_stderr["second"] < estimate.gradient_stderr["first"]


def test_ctrl_c_in_the_replay_of_the_whole_run_keeps_the_gradient_and_says_so():
    def model(env, mean):
        if len(calls) == 6000:
            signal.raise_signal(signal.SIGINT)
        env.observe("y", env.stream("x").exponential(mean))

    counted, calls = counting(model)
    estimate = mean_of(counted, {"mean": 1}, replications=4000)
    assert len(calls) == 6000 and "cut short" in estimate.reason["mean"]
    assert "partial" in estimate.warnings[0]
    assert_estimate(estimate, 1, {"mean": 1})


def test_a_run_to_a_precision_is_audited_at_its_full_length():
    def model(env, mean):
        for day in range(10**9):
            x = env.stream("x").exponential(mean)
            env.observe("y", x + 0.5 * (day > 6000 and x > 1) - 0.5 * (day > 6000) / math.e)

    rule = dg.Precision(0.012, on="gradients")
    estimate = mean_of(model, {"mean": 1}, precision=rule, observations=60_000, warmup=0)
    assert "it jumps" in estimate.reason["mean"]


@pytest.mark.parametrize("seed", range(8))
def test_random_continuous_models_keep_ipa_and_a_rare_penalty_takes_it_away(seed):
    generator = np.random.default_rng(seed)
    params = {f"m{i}": generator.uniform(0.5, 5) for i in range(generator.integers(1, 5))}
    joins = generator.choice([max, min, lambda a, b: a + b, lambda a, b: abs(a - b)], len(params))

    def model(env, fine, **means):
        total = 1.0
        for join, (name, mean) in zip(joins, means.items(), strict=True):
            total = join(total, x := env.stream(name).gamma(2, mean))
        env.observe("y", total + fine * (x > special.gammainccinv(2, 0.01) * params[name]))

    smooth, fined = (
        mean_of(partial(model, fine=x), params, seed, replications=1200) for x in (0, 1000)
    )
    assert set(smooth.method) == {"ipa"} and fined.method.iloc[-1] != "ipa"


def test_a_busy_queue_keeps_ipa():
    run = dg.steady_state(
        queue, {"arrival_mean": 1, "service_mean": 0.97}, observations=10_000, seed=1
    )
    assert set(run["wait"].mean().method) == {"ipa"}
