"""Scores by slice: a window, a fitted value function and martingale controls."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import simpy
from helpers import ROOT, assert_estimate, assert_near
from scipy.linalg import expm

import desgrad as dg
from benchmarks.everyday import EVERYDAY, help_desk, help_desk_sojourn
from benchmarks.known_models import gradient_of
from desgrad._analysis import windows
from desgrad._analysis.output import evidence_of
from desgrad._analysis.slices import Slices
from desgrad._analysis.statistic import MEAN
from desgrad._estimators.slicing import Slicing

pytestmark = pytest.mark.filterwarnings("ignore::desgrad.DesgradWarning")
SHOP, DAY, ROOM = {"gap": 0.5, "service": 0.7, "joins": 0.5}, 400, 6


def shop(env, gap, service, joins):
    desk = simpy.Resource(env)

    def customer():
        with desk.request() as turn:
            env.level("present", desk.count + len(desk.queue))
            yield turn
            yield env.timeout(env.stream("service").exponential(service))
        env.level("present", desk.count + len(desk.queue))

    env.level("present", 0)
    while True:
        yield env.timeout(env.stream("gaps").exponential(gap))
        if env.stream("joins").bernoulli(joins):
            env.observe("lost", is_full := desk.count + len(desk.queue) == ROOM)
            if not is_full:
                env.process(customer())


def shop_average(of, gap, service, joins):
    """Over the day, from the transient of its Markov chain."""
    rates = np.diag(np.full(ROOM, joins / gap), 1) + np.diag(np.full(ROOM, 1 / service), -1)
    rates -= np.diag(rates.sum(axis=1))
    with_total = np.block([[rates, of(np.arange(ROOM + 1.0))[:, None]], [np.zeros(ROOM + 2)]])
    return expm(DAY * with_total)[0, -1] / DAY


def exact(of):
    return shop_average(of, **SHOP), gradient_of(partial(shop_average, of), SHOP)


def by_lr(model, params, seed=1, **size):
    experiment = dg.replicate if "replications" in size else dg.steady_state
    return experiment(model, params, seed=seed, method="lr", check=False, **size)


def without_slices(monkeypatch):
    monkeypatch.setattr(Slicing, "of", lambda *arguments: None)


def without_tests_of_lags(monkeypatch):
    for name in ("_NEXT_LAG", "_LONE_LAG", "_ALL_LAGS"):
        monkeypatch.setattr(windows, name, np.inf)


@pytest.fixture(scope="module")
def days():
    return by_lr(shop, SHOP, replications=250, until=DAY)


def test_a_level_an_observation_and_a_probability_agree_with_the_markov_chain(days):
    assert_estimate(days["present"].mean(), *exact(lambda n: n), 0.04)
    assert_estimate(days["lost"].mean(), *exact(lambda n: n == ROOM), 0.06)
    assert_estimate(days["present"].probability(above=3), *exact(lambda n: n > 3))


def test_gradients_and_the_value_are_less_noisy_than_with_the_whole_past(days, monkeypatch):
    quiet = days["present"].mean()
    without_slices(monkeypatch)
    plain = by_lr(shop, SHOP, replications=250, until=DAY)["present"].mean()
    assert (plain.gradient_stderr > 2.2 * quiet.gradient_stderr).all()
    assert plain.stderr > 1.5 * quiet.stderr


def test_a_control_that_is_off_centre_leaves_the_value_alone(days):
    evidence = evidence_of(days["present"])
    slices = evidence.sample.slices
    shifted = replace(slices, scores=slices.scores + slices.scores.std(axis=0) / 3)
    found = replace(evidence, sample=replace(evidence.sample, slices=shifted)).linear(MEAN)
    assert found.value == MEAN(evidence.sample).value != days["present"].mean().value


def test_a_summary_gives_the_same_value_as_the_mean(days):
    assert days.summary().loc["present", "mean"] == days["present"].mean().value


@pytest.mark.long
def test_the_score_of_a_discrete_draw_is_quiet_beside_ipa(monkeypatch):
    def orders(env, large, size):
        while True:
            yield env.timeout(1)
            is_large = env.stream("kinds").bernoulli(large)
            env.observe("y", env.stream("sizes").exponential(size) + 2 * is_large)

    def mean():
        params = {"large": 0.3, "size": 1}
        return dg.replicate(orders, params, replications=40, until=6000, seed=1)["y"].mean()

    quiet = mean()
    assert set(quiet.method) == {"ipa"}
    assert_estimate(quiet, 1.6, {"large": 2, "size": 1})
    without_slices(monkeypatch)
    assert mean().gradient_stderr["large"] > 1.7 * quiet.gradient_stderr["large"]


@pytest.mark.long
def test_a_steady_state_agrees_with_its_markov_chain():
    params = EVERYDAY["help desk, steady state"].params | {"expert": 2.5}
    slopes = gradient_of(help_desk_sojourn, params)
    del slopes["patience"]  # it is too weak to be known to 10%
    estimate = by_lr(help_desk, params, observations=100_000)["sojourn"].mean()
    assert_estimate(estimate, help_desk_sojourn(**params), slopes, 0.1)


# The gradient in `mean` is 1 in each of these, and no snapshot shows the state that carries it.


def remembered(env, mean):
    """An average that forgets slowly."""
    level = 3.0
    while True:
        yield env.timeout(1)
        level += (env.stream("x").normal(mean, 1) - level) / 40
        env.observe("y", level + env.stream("noise").normal(0, 0.1))


def shelved(env, mean):
    """Each draw waits its turn in a list."""
    shelf = [env.stream("x").normal(mean, 1) for _ in range(300)]
    while True:
        yield env.timeout(1)
        shelf.append(env.stream("x").normal(mean, 1))
        env.observe("y", shelf.pop(0))


def in_bulk(env, mean):
    while True:
        for x in env.stream("x").normal(mean, 1, size=250):
            yield env.timeout(1)
            env.observe("y", x)


def shipped_late(env, mean):
    def parcel(weight):
        yield env.timeout(200)
        env.observe("y", weight)

    while True:
        yield env.timeout(1)
        env.process(parcel(env.stream("x").normal(mean, 1)))


def mood_of_the_day(env, mean):
    """Half of the effect comes from a single draw at the start."""
    mood = env.stream("mood").normal(mean, 0.3)
    while True:
        yield env.timeout(1)
        env.observe("y", (mood + env.stream("x").normal(mean, 1)) / 2)


def with_no_clock(env, mean):
    level = env.stream("x").normal(mean, 1)
    for _ in range(1000):
        level += (env.stream("x").normal(mean, 1) - level) / 10
        env.observe("y", level)


def reported_at_the_end(env, mean):
    rows = []
    for _ in range(999):
        yield env.timeout(1)
        rows.append(env.stream("x").normal(mean, 1))
    return {"y": rows}


HIDDEN = {
    remembered: 1 - 39 / 999,  # it starts from a constant
    shelved: 1,
    in_bulk: 1,
    shipped_late: 1,
    mood_of_the_day: 1,
    with_no_clock: 1,
}


@pytest.mark.long
@pytest.mark.parametrize("model", HIDDEN)
def test_a_state_that_cannot_be_seen_lengthens_the_window(model):
    until = None if model is with_no_clock else 1000
    estimate = by_lr(model, {"mean": 3}, replications=500, until=until)["y"].mean()
    precision = 0.5 if model is mood_of_the_day else 0.07
    assert_near(
        estimate.gradient["mean"], estimate.gradient_stderr["mean"], HIDDEN[model], precision
    )


def test_without_the_test_of_later_lags_a_hidden_delay_would_be_missed(monkeypatch):
    without_tests_of_lags(monkeypatch)
    estimate = by_lr(shelved, {"mean": 3}, replications=200, until=1000)["y"].mean()
    assert estimate.gradient["mean"] < 0.6


@pytest.mark.long
def test_a_window_outlasts_a_usual_stay_even_if_no_test_shows_the_need(monkeypatch):
    without_tests_of_lags(monkeypatch)
    for model in (shipped_late, in_bulk, reported_at_the_end):
        estimate = by_lr(model, {"mean": 3}, replications=300, until=1000)["y"].mean()
        assert_near(estimate.gradient["mean"], estimate.gradient_stderr["mean"], 1, 0.09)


def test_a_state_that_is_seen_in_one_part_of_the_run_alone_does_no_harm():
    def model(env, mean):
        tank = simpy.Container(env, init=0)
        for minute in range(12_000):
            yield env.timeout(1)
            if minute in (100, 2000):
                yield tank.put(1) if minute == 100 else tank.get(1)
            env.observe("y", env.stream("x").exponential(mean))
        yield env.timeout(1e9)

    estimate = by_lr(model, {"mean": 2}, observations=12_000)["y"].mean()
    assert abs(estimate.gradient["mean"] - 1) < 3 * estimate.gradient_stderr["mean"] < 0.5


@pytest.mark.long
def test_a_queue_file_gets_them_on_either_engine(monkeypatch):
    desk = {"service": {"distribution": "exponential", "mean": "service"}, "capacity": ROOM}
    net = dg.QueueNetwork({"desk": desk}, {"rate": 0.5 / 0.5}, parameters={"service": 0.7})

    def mean(engine, name="number"):
        return by_lr(net, {}, replications=600, until=DAY, engine=engine)[name].mean()

    value, slopes = exact(lambda n: n)
    assert_estimate(compiled := mean("compiled"), value, {"service": slopes["service"]})
    assert mean("simpy").gradient.to_dict() == pytest.approx(compiled.gradient.to_dict())
    value, slopes = exact(lambda n: n > 0)
    assert_estimate(mean("compiled", "utilisation"), value, {"service": slopes["service"]})
    without_slices(monkeypatch)
    assert (mean("compiled").gradient_stderr > 1.5 * compiled.gradient_stderr).all()


@pytest.mark.long
def test_the_shipped_call_centre_agrees_with_differences():
    net = dg.QueueNetwork.read(ROOT / "models" / "call_centre.toml")
    run = dg.replicate(net, replications=200, seed=3)
    moved = dg.replicate(net, replications=60, seed=4, method="fd")
    for name in ("wait", "loss", "utilisation"):
        ours, theirs = run[name].mean(), moved[name].mean()
        for parameter in ("volume", "talk_mean"):
            stderr = np.hypot(ours.gradient_stderr[parameter], theirs.gradient_stderr[parameter])
            assert_near(ours.gradient[parameter], stderr, theirs.gradient[parameter], 0.15)


@pytest.mark.long
def test_intervals_cover_with_few_replications():
    value, slopes = exact(lambda n: n)
    values, gradients = [], []
    for seed in range(200):
        estimate = by_lr(shop, SHOP, seed, replications=30, until=DAY)["present"].mean()
        values.append(estimate.ci[0] < value < estimate.ci[1])
        gradients += [low < slopes[x] < high for x, (low, high) in estimate.gradient_ci.iterrows()]
    assert np.mean(values) >= 0.91 and 0.92 <= np.mean(gradients) < 0.995


@pytest.mark.parametrize("seed", range(5))
def test_sums_over_slices_stay_within_their_replications(seed):
    random = np.random.default_rng(seed)
    units, x = np.sort(random.integers(6, size=40)), random.normal(size=40)
    slices = Slices(np.arange(41.0), units, np.zeros(40), np.zeros((40, 0)), x[:, None], np.ones(1))
    lags = np.subtract.outer(np.arange(40), np.arange(40))
    weights = np.equal.outer(units, units) * 0.7 ** np.abs(lags)
    assert slices.ahead(x, 0.7) == pytest.approx((weights * (lags <= 0)) @ x)
    assert slices.behind(x, 0.7) == pytest.approx((weights * (lags > 0)) @ x / 0.7)
    assert slices.ahead(slices.falls(x), 1.0) == pytest.approx(x)


@pytest.mark.parametrize(("statistic", "at"), [("probability", 3.0), ("quantile", 0.7)])
def test_a_kernel_keeps_the_allowance_for_what_a_window_misses(statistic, at, monkeypatch):
    def desk(env, service, walk):
        server = simpy.Resource(env)

        def customer():
            arrived = env.now
            with server.request() as turn:
                yield turn
                yield env.timeout(env.stream("service").exponential(service))
            env.observe("trip", env.now - arrived + walk)  # a direct effect, which takes a kernel

        while True:
            yield env.timeout(env.stream("gaps").exponential(1))
            env.process(customer())

    def with_a_large_bias(*arguments):
        found = windows.scored(*arguments)
        return replace(found, bias=found.bias + 1e6)

    trips = by_lr(desk, {"service": 0.7, "walk": 1}, observations=20_000)["trip"]
    usual = getattr(trips, statistic)(at).gradient_stderr["service"]
    monkeypatch.setattr("desgrad._analysis.linear.scored", with_a_large_bias)
    assert getattr(trips, statistic)(at).gradient_stderr["service"] > 10 * usual
