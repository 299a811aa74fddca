"""The default call chooses by variance × cost, and keeps its further runs few."""

import random
import re
from collections import Counter
from functools import partial

import numpy as np
import pytest
import simpy
from helpers import assert_estimate, assert_near
from scipy import stats
from test_quiet_scores import DAY, SHOP, exact, shop

import desgrad as dg
from benchmarks.automatic import MODELS
from benchmarks.efficiency import default_call, reference
from benchmarks.everyday import EVERYDAY
from desgrad._analysis.allocation import Need, allocated
from desgrad._analysis.blending import Part, blended
from desgrad._estimators.differences import Differences
from desgrad._estimators.pilots import Pilots
from desgrad._simulation.callers import CallerCensus

pytestmark = pytest.mark.filterwarnings("ignore::desgrad.DesgradWarning")


def counted(model, params, **options):
    """The mean, and how often the model ran tagged, and plain at each set of moved parameters."""
    calls = Counter()

    def counting(env, **given):
        moved = tuple(name for name in params if given[name] != params[name])
        calls[moved if all(type(x) is float for x in given.values()) else "tagged"] += 1
        return model(env, **given)

    run = dg.replicate(counting, params, seed=1, **options)
    return run[next(iter(run))].mean(), calls


def passes(env, **marks):
    """The parameters are thresholds, so only differences serve. The first counts for most."""
    for _ in range(40):
        scores = [env.stream(name).normal(5, 2) > mark for name, mark in marks.items()]
        env.observe("y", 10 * scores[0] + sum(scores[1:]))
        env.observe("any", any(scores))


MARKS = {"first": 6, "second": 6, "third": 6}
DENSITY = stats.norm.pdf(6, 5, 2)


class TestDifferences:
    def test_take_two_plain_runs_a_parameter_for_all_outputs(self):
        estimate, calls = counted(passes, MARKS, replications=800, method="fd")
        assert all(2 * 800 < calls[name,] < 2.7 * 800 for name in MARKS)
        assert_near(
            estimate.gradient["first"], estimate.gradient_stderr["first"], -10 * DENSITY, 0.03
        )

    def test_replications_go_where_the_variance_is(self):
        def one_output(env, **marks):
            for _ in range(40):
                scores = [env.stream(name).normal(5, 2) > mark for name, mark in marks.items()]
                env.observe("y", 10 * scores[0] + sum(scores[1:]))

        estimate, calls = counted(one_output, MARKS, replications=400)
        assert calls["first",] > 4 * calls["second",] and "replications" in estimate.reason["first"]
        assert sum(calls[name,] for name in MARKS) < 3 * 2.7 * 400
        slopes = {"first": -10 * DENSITY, "second": -DENSITY, "third": -DENSITY}
        assert_estimate(estimate, 12 * stats.norm.sf(6, 5, 2), slopes, 0.06)

    def test_none_are_left_out_where_a_few_decide_the_value(self):
        def model(env, first, second):
            for _ in range(20):
                one, other = (env.stream(x).normal(5, 2) for x in ("first", "second"))
                env.observe(
                    "y", 10 * (one > first) + (other > second) + 5000 * (other > 2 * second)
                )

        _, calls = counted(model, {"first": 6, "second": 6}, replications=400)
        assert calls["second",] >= 1.8 * 400

    @pytest.mark.parametrize("curve", [lambda x: 1 / x, lambda x: x**4, lambda x: 1 / (1.5 - x)])
    def test_the_bias_of_a_wide_step_is_measured_and_taken_off(self, curve):
        def model(env, x):
            env.observe("y", env.stream("n").poisson(40 * curve(float(x))))

        estimate, _ = counted(model, {"x": 1}, replications=2000, method="fd")
        slope = 40 * (curve(1 + 1e-6) - curve(1)) / 1e-6
        assert_near(estimate.gradient["x"], estimate.gradient_stderr["x"], slope, 0.01)

    @pytest.mark.long
    @pytest.mark.parametrize("seed", [1001, 1010, 1012])
    def test_a_weak_parameter_whose_difference_meets_no_jump_allows_for_them(self, seed):
        known = MODELS["late, short task"]
        estimate, slope = known.run(1, seed=seed)["y"].mean(), known.gradient("y")["design"]
        assert abs(estimate.gradient["design"] - slope) < 3 * estimate.gradient_stderr["design"] < 3

    def test_an_outer_run_that_never_ends_is_given_up(self):
        def model(env, rate):
            draw = env.stream("x")
            while rate > 1.3:
                draw.random()
            env.observe("y", sum(draw.random() < rate / 2 for _ in range(10)))

        estimate, _ = counted(model, {"rate": 1}, replications=1500, method="fd", check=False)
        assert_estimate(estimate, 5, {"rate": 5})

    def test_ipa_makes_up_for_replications_that_a_difference_did_without(self, monkeypatch):
        def model(env, strong, weak):
            x = env.stream("x").exponential(1) * weak
            wins = sum(env.stream("z").normal(5, 2) > strong for _ in range(10))
            env.observe(
                "y", 4 * wins + x + 0.3 * sum(env.stream("u").random() < weak / 4 for _ in range(4))
            )

        def weak():
            estimate, _ = counted(model, {"strong": 6, "weak": 2}, replications=3000)
            assert estimate.method["weak"] == "fd" and "750 replications" in estimate.reason["weak"]
            assert_near(estimate.gradient["weak"], estimate.gradient_stderr["weak"], 1.3, 0.04)
            return estimate.gradient_stderr["weak"]

        controlled = weak()
        monkeypatch.setattr("desgrad._analysis.difference.controlled", lambda x, control: (x, 0))
        assert weak() > 1.3 * controlled


def wash(env, gap, soap, dry, draw):
    """Every customer draws at the same line for both bays. There is room for three at the first."""
    bays = simpy.Resource(env), simpy.Resource(env)

    def car():
        arrived = env.now
        for bay, mean in zip(bays, (soap, dry), strict=True):
            with bay.request() as turn:
                yield turn
                yield env.timeout(draw(env, bays.index(bay), mean))
        env.observe("stay", env.now - arrived)

    while True:
        yield env.timeout(draw(env, "gap", gap))
        if len(bays[0].queue) < 2:
            env.process(car())


DRAWS = {
    "one stream": lambda env, source, mean: env.stream("all").exponential(mean),
    "random": lambda env, source, mean: random.expovariate(1 / mean),
    "numpy": lambda env, source, mean: np.random.exponential(mean),
}


def washed(draw, **options):
    params, size = {"gap": 1, "soap": 0.8, "dry": 0.6}, {"replications": 200, "until": 150}
    run = dg.replicate(partial(wash, draw=draw), params, seed=1, **size, **options)
    return run["stay"].mean()


class TestEachCallerHasItsOwnNumbers:
    @pytest.mark.long
    @pytest.mark.parametrize("way", DRAWS)
    def test_one_generator_is_as_quiet_as_a_stream_for_each_source(self, way, monkeypatch):
        options = {"method": "fd", "check": False}
        ours = washed(DRAWS[way], **options)
        apart = washed(lambda env, name, mean: env.stream(str(name)).exponential(mean), **options)
        noise = np.hypot(ours.gradient_stderr, apart.gradient_stderr)
        assert ((ours.gradient - apart.gradient).abs() < 4 * noise).all()
        assert (noise < 0.1 * apart.gradient.abs()).all()
        assert "of its own" in ours.reason["gap"] and "of its own" not in apart.reason["gap"]
        monkeypatch.setattr(Pilots, "sharing", None)
        together = washed(DRAWS[way], **options)
        assert together.value == ours.value, "the run itself keeps its numbers"
        assert (together.gradient_stderr**2).sum() > 2 * (ours.gradient_stderr**2).sum()

    @pytest.mark.long
    @pytest.mark.parametrize("way", DRAWS)
    def test_workers_give_the_same_results_and_the_generators_are_put_back(self, way):
        before = dict(vars(random)), dict(vars(np.random)), dict(vars(random.seed.__self__))
        alone, shared = (washed(DRAWS[way], jobs=jobs).to_frame() for jobs in (1, 2))
        assert alone.equals(shared)
        assert before == (vars(random), vars(np.random), vars(random.seed.__self__))

    def test_other_functions_of_random_keep_their_laws(self, monkeypatch):
        monkeypatch.setattr(Pilots, "_noise_with", lambda self, sharing: 1.0 if sharing else 9.0)

        def model(env, p):
            while random.random() < p:
                random.shuffle(cards := [0, 1, 2, 3])
                env.observe("card", cards[0])
            env.observe(
                "y", (random.gauss(3, 1) + random.randint(1, 2**40) / 2**40) * (random.random() < p)
            )

        estimate = dg.replicate(model, {"p": 0.7}, replications=8000, seed=1)["y"].mean()
        assert "of its own" in estimate.reason["p"]
        assert_estimate(estimate, 3.5 * 0.7, {"p": 3.5})

    @pytest.mark.parametrize("module", [random, np.random])
    def test_a_generator_that_the_model_seeds_is_left_alone(self, module, monkeypatch):
        def model(env, mark):
            module.seed(3)  # a fixed layout, the same in every replication
            count = sum(env.stream("x").random() < mark for _ in range(5))
            spare = [module.random() for _ in range(count)]
            module.seed(3)
            env.observe("y", count * module.random() + 0 * len(spare))

        monkeypatch.setattr(Pilots, "_noise_with", lambda self, sharing: 1.0 if sharing else 9.0)

        def slope():
            run = dg.replicate(model, {"mark": 0.5}, replications=3000, seed=1, method="fd")
            return run["y"].mean().gradient["mark"]

        layout = random.Random(3).random() if module is random else np.random.RandomState(3).rand()
        assert slope() == pytest.approx(5 * layout, rel=0.07)
        monkeypatch.setattr(CallerCensus, "end", lambda self: None)
        assert slope() == pytest.approx(5 * 0.5, rel=0.07)


class TestChoosing:
    def test_differences_are_taken_where_the_score_is_far_noisier(self):
        def model(env, mean):
            total = sum(env.stream("x").normal(mean, 0.1) for _ in range(20))
            env.observe("y", float(total) + env.stream("noise").normal(0, 100))

        estimate, _ = counted(model, {"mean": 1}, replications=300)
        assert estimate.method["mean"] == "fd" and "noisier" in estimate.reason["mean"]
        assert_near(estimate.gradient["mean"], estimate.gradient_stderr["mean"], 20, 0.01)

    @pytest.mark.long
    def test_scores_are_taken_for_many_parameters_with_few_pilots(self):
        def model(env, **means):
            env.observe("y", sum(env.stream(x).normal(mean, 1) > 1 for x, mean in means.items()))

        means = {f"m{at}": 1 for at in range(12)}
        estimate, calls = counted(model, means, replications=20_000)
        assert set(estimate.method) == {"lr"} and sum(calls.values()) < 3.5 * 20_000
        assert_estimate(estimate, 6, dict.fromkeys(means, stats.norm.pdf(0)))

    @pytest.mark.long
    def test_few_long_replications_get_further_ones_for_their_scores(self, monkeypatch):
        monkeypatch.setattr(Differences, "forecast", lambda *arguments, **options: {})
        run = dg.replicate(shop, SHOP, replications=120, until=DAY, seed=1)
        estimate = run["present"].mean()
        assert re.search(r"; (240|360|480) replications", estimate.reason["gap"]), estimate.reason[
            "gap"
        ]
        assert "  120 replications" in str(estimate)
        assert_estimate(estimate, *exact(lambda n: n))
        assert_estimate(run["present"].probability(above=3), *exact(lambda n: n > 3), 0.07)
        shared = dg.replicate(shop, SHOP, replications=120, until=DAY, seed=1, jobs=2)
        assert shared["present"].mean().to_frame().equals(estimate.to_frame())

    @pytest.mark.long
    @pytest.mark.parametrize("seed", range(4))
    def test_swaps_in_a_priority_queue_are_not_taken_for_the_end_of_the_day(self, seed):
        estimate = default_call(EVERYDAY["priorities"], 30, seed + 1)
        assert "ipa" not in (estimate.method["gap"], estimate.method["routine"])

    @pytest.mark.parametrize("name", ["inventory", "car wash, on one stream"])
    def test_at_thirty_replications_the_fixed_costs_are_less_than_the_estimate(self, name):
        case = EVERYDAY[name]
        estimate, calls = counted(case.model, case.params, replications=30, until=case.until)
        by_hand = 30 * (1 + 2 * len(case.params))
        assert sum(calls.values()) < 2 * by_hand
        scaled = (
            np.array(list(case.params.values())) * estimate.to_frame().iloc[1:, :2].T.to_numpy()
        )
        assert (abs(scaled[0] - reference(name)[0]) < 4 * scaled[1]).all()

    def test_a_model_on_simpys_own_environment_gets_a_small_pilot(self):
        calls = []

        def model(mean):
            calls.append(env := simpy.Environment())
            for _ in range(30):
                env.run(env.timeout(float(random.expovariate(1 / mean))))
            return env.now

        estimate = dg.replicate(model, {"mean": 1.0}, replications=20, seed=1)["result"].mean()
        assert len(calls) < 300
        assert_estimate(estimate, 30, {"mean": 30}, 0.06)


def test_blending_two_skewed_estimates_neither_biases_nor_narrows():
    random = np.random.default_rng(1)
    found = []
    for _ in range(3000):
        parts = [random.gamma(1, size, 30) - size for size in (1, 1.5)]
        both, _ = blended(*(Part(x.mean(), (x - x.mean()) / 30) for x in parts))
        best = np.dot([9 / 13, 4 / 13], np.mean(parts, axis=1))
        found.append((both.value, both.value - best, (both.errors**2).sum() * 30 / 29))
    values, gaps, variances = np.array(found).T
    assert abs(gaps.mean()) < 3 * gaps.std() / np.sqrt(3000) < 0.03 * values.std()
    assert 0.92 < variances.mean() / values.var() < 1.1 and values.var() < 0.95 / 30


def test_an_estimate_that_met_no_event_gets_no_weight():
    noisy = Part(1.0, np.random.default_rng(1).normal(0, 0.01, 100))
    assert blended(Part(0.0, np.zeros(100)), noisy)[0].value == 1.0
    assert blended(noisy, Part(0.0, np.zeros(100)))[0].value == 1.0


@pytest.mark.parametrize("seed", range(10))
def test_shares_keep_within_the_budget_and_follow_the_noise(seed):
    variances = np.sort(np.random.default_rng(seed).lognormal(0, 2, 8))
    needs = {j: Need(np.full(1, np.inf), x[None], 0.25, 3, False) for j, x in enumerate(variances)}
    shares, product = allocated(needs, np.ones(1), 0.0, 3.0)
    equal = {j: Need(x.without, x.of_differences) for j, x in needs.items()}
    assert sum(shares.values()) <= 8 and (np.diff(list(shares.values())) >= 0).all()
    assert product < allocated(equal, np.ones(1), 0.0, 3.0)[1]


@pytest.mark.long
@pytest.mark.parametrize("name", EVERYDAY)
def test_everyday_models_agree_with_long_runs(name):
    case, (truth, doubt) = EVERYDAY[name], reference(name)
    estimate = default_call(case, 300 if case.is_steady else 100, 1)
    scales = np.array(list(case.params.values()))
    gradient, stderr = estimate.gradient * scales, estimate.gradient_stderr * scales
    assert (abs(gradient - truth) < 4 * np.hypot(stderr, doubt)).all()
    strongest = gradient.index[np.argmax(abs(truth))]
    assert_near(gradient[strongest], stderr[strongest], truth[np.argmax(abs(truth))], 0.12)
