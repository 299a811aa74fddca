"""The generalised likelihood ratio method, on arrays and on ordinary models, and the copulas."""

import math

import numpy as np
import pytest
from helpers import assert_estimate, assert_near, shipped
from scipy import stats

import desgrad as dg
from desgrad._random import bulk, continuous, copulas, discrete

pytestmark = pytest.mark.filterwarnings("ignore::desgrad.DesgradWarning")


def run_of(name, count, **options):
    return dg.replicate(shipped(name).model, replications=count, seed=1, **options)


def test_two_uniforms():
    assert_estimate(
        run_of("two_uniforms", 20_000)["result"].mean(), 2.324702, {"z": 5.735568}, 0.01
    )


def test_two_exponentials_over_a_grid():
    total, grid = run_of("two_exponentials", 50_000)["result"], [1.0, 2.0, 3.0]
    for z, density, below in zip(
        grid, total.density(grid), total.probability(at_most=grid), strict=True
    ):
        assert_estimate(density, z * math.exp(-z), {}, 0.02)
        assert_estimate(below, stats.gamma.cdf(z, 2), {"theta": -z * z * math.exp(-z) / 2}, 0.02)
    q = stats.gamma.ppf(0.9, 2)
    assert_estimate(total.quantile(0.9), q, {"theta": q / 2}, 0.025)


def test_the_combination_beats_each_estimator():
    def stderr(along):
        model = dg.GLR(
            shipped("two_exponentials").total, inputs=2, parameters={"theta": 1}, along=along
        )
        return dg.replicate(model, replications=20_000, seed=2)["result"].density(1).stderr

    assert stderr([[0], [1]]) < 0.9 * min(stderr([0]), stderr([1]))


def test_six_activities():
    completion = run_of("six_activity_density", 50_000)["result"]
    assert_estimate(completion.density(5), 0.170331, {}, 0.02)
    assert_estimate(completion.probability(at_most=5), 0.664339, {"rate6": 0.191796}, 0.025)


@pytest.mark.long
def test_option_greeks():
    run = run_of("option_greeks", 300_000)
    assert_estimate(
        run["european"].mean(), 10.4506, {"spot": 0.63683, "sigma": 37.524, "rate": 53.232}, 0.025
    )
    assert_estimate(run["digital"].mean(), 0.53232, {"spot": 0.018762, "rate": 1.3439}, 0.025)
    assert_estimate(
        run["asian"].mean(), 6.157, {"spot": 0.5938, "sigma": 23.04, "rate": 26.76}, 0.025
    )


def test_the_control_chart_and_its_cost_rate():
    run = run_of("control_chart", 30_000)
    assert_estimate(run["samples"].mean(), 8.0, {"upper": 8.76}, 0.02)
    assert_estimate(run["delay"].mean(), 3.471, {"upper": 8.76}, 0.02)
    ratio = dg.combine(
        lambda delay, samples: (delay + 5) / samples, run["delay"].mean(), run["samples"].mean()
    )
    assert np.allclose(ratio.to_frame()["estimate"], run["cost rate"].mean().to_frame()["estimate"])


def test_a_stopped_sum_of_uniforms():
    model = dg.GLR.until_stopped(
        lambda u, step, given, size: size * u,
        lambda total, x: (total + x, total + x > 1),
        lambda total, steps, given: steps,
        start=0,
        parameters={"size": 1.25},
        horizon=1,
    )
    estimate = dg.replicate(model, replications=40_000, seed=3)["result"].mean()
    assert_estimate(estimate, math.exp(0.8), {"size": -0.64 * math.exp(0.8)}, 0.02)


def test_a_full_jacobian_with_mixed_inputs():
    def g(u, a):
        return [a * u[0] + u[1], u[0] - 2 * a * u[1], u[2]]

    def phi(x):
        return (x[0] + x[1] > 1) * (x[2] < 0.5)

    def exact(a):
        return stats.norm.sf(1 / math.hypot(a + 1, 1 - 2 * a)) / 2

    model = dg.GLR(
        g,
        phi,
        inputs=3,
        distribution=["normal", "normal", "uniform"],
        parameters={"a": 1.0},
        along=[0, 1],
    )
    estimate = dg.replicate(model, replications=400_000, seed=4)["result"].mean()
    assert_estimate(estimate, exact(1), {"a": (exact(1.001) - exact(0.999)) / 0.002}, 0.025)


@pytest.mark.parametrize(
    ("g", "message"),
    [
        (lambda u, a: (u[0] - 0.5) ** 2 + a, "singular"),
        (lambda u, a: u[0] ** 2 + a, "surface term diverges"),
        (lambda u, a: [u[0] + a, u[0] * a], "singular"),
        (lambda u, a: np.maximum(u[0], a), "kink"),
    ],
)
def test_clear_errors(g, message):
    model = dg.GLR(g, lambda x: x[0] > 0.6, inputs=1, parameters={"a": 0.5})
    with pytest.raises(dg.DesgradError, match=message):
        dg.replicate(model, replications=100)


def test_a_threshold_in_phi_is_refused():
    with pytest.raises(dg.DesgradError, match="phi must be continuous"):
        dg.GLR(lambda u, a: u[0], lambda x, a: x[0] > a, inputs=1, parameters={"a": 0.5})


def test_an_ordinary_model():
    def growth(env, rate):
        stream = env.stream("years")
        yield env.timeout(stream.exponential(1))
        yield env.timeout(stream.exponential(1))
        return dg.exp(rate * env.now)

    run = dg.replicate(growth, {"rate": 0.1}, replications=2500, seed=5, method="glr")
    y, f = math.exp(0.2), stats.gamma.pdf(2, 2)
    assert_estimate(run["result"].probability(at_most=y), stats.gamma.cdf(2, 2), {"rate": -20 * f})
    assert_estimate(run["result"].density(y), f / (0.1 * y), {})


def test_an_ordinary_model_with_a_kink_is_refused():
    def race(env, mean):
        return max(env.stream("a").exponential(mean), env.stream("b").exponential(1))

    with pytest.raises(dg.DesgradError, match="Jacobian is singular"):
        dg.replicate(race, {"mean": 1}, replications=200, seed=6, method="glr")


def test_compare_lists_every_estimator():
    def total(env, mean):
        return env.stream("a").exponential(mean) + env.stream("b").exponential(mean)

    table = dg.compare(
        total, {"mean": 1}, replications=1500, seed=7, statistic=lambda x: x.probability(at_most=2)
    )
    rows = table.to_frame().loc["result", "mean"]
    assert rows.index.tolist() == ["ipa", "lr", "fd", "wd", "spa", "glr"]
    for estimate, stderr in rows[["estimate", "stderr"]].values:
        assert_near(estimate, stderr, -4 * math.exp(-2), 0.12)


CREDIT = {
    "clayton": (2.43938, -0.43917, 0.33378, 0.07898),
    "ali_mikhail_haq": (2.52603, -0.49561, 0.30419, 0.11833),
}


@pytest.mark.long
@pytest.mark.parametrize("copula", CREDIT)
def test_the_copulas_weights_on_the_credit_derivatives(copula):
    """On arrays, because the model itself would need minutes to reach this precision."""
    uniforms = np.random.default_rng(8).random((1_200_000, 11))
    if copula == "clayton":
        family, frailty = copulas.CLAYTON, np.random.default_rng(9).gamma(2, 0.5, len(uniforms))
        shape, scale = (bulk.sensitivities(continuous.GAMMA, k, frailty, 2, 0.5)[1] for k in (0, 1))
        weights = scale - 4 * shape
    else:
        family, frailty = (
            copulas.ALI_MIKHAIL_HAQ,
            np.random.default_rng(9).geometric(0.5, len(uniforms)),
        )
        weights = -bulk.sensitivities(discrete.GEOMETRIC, 0, frailty, 0.5)[1]
    v = bulk.quantiles(family, uniforms[:, 1:], frailty[:, None], 0.5)
    weights = weights + bulk.sensitivities(family, 1, v, frailty[:, None], 0.5)[1].sum(axis=1)
    times = np.sort(-np.log(v) / np.arange(0.05, 1, 0.1))
    payoffs = np.minimum((times < 1).sum(axis=1), 3), np.exp(-0.1 * times[:, 4]) * (times[:, 4] < 1)
    for payoff, value, slope in zip(
        payoffs, CREDIT[copula][::2], CREDIT[copula][1::2], strict=True
    ):
        terms = (payoff - payoff.mean()) * weights
        assert_near(payoff.mean(), stats.sem(payoff), value, 0.01)
        assert_near(terms.mean(), stats.sem(terms), slope, 0.025)


@pytest.mark.long
def test_the_credit_model():
    file, exact = shipped("credit"), CREDIT["ali_mikhail_haq"]
    model = lambda env, theta: file.model(env, theta, "ali_mikhail_haq")  # noqa: E731
    run = dg.replicate(model, file.params, replications=20_000, seed=8, method="lr")
    assert_estimate(run["tranche"].mean(), exact[0], {"theta": exact[1]})
    assert_estimate(run["basket"].mean(), exact[2], {})


def test_the_lower_tail_of_two_clayton_uniforms():
    def pair(env, theta):
        return max(env.stream("pair").clayton(theta, 2))

    def below(theta):
        return (2 * 0.2**-theta - 1) ** (-1 / theta)

    run = dg.replicate(pair, {"theta": 0.5}, replications=20_000, seed=9)
    slope = (below(0.501) - below(0.499)) / 0.002
    assert_estimate(run["result"].probability(at_most=0.2), below(0.5), {"theta": slope})
