"""Every distribution and argument, against SciPy's own quantiles and densities."""

import math

import numpy as np
import pytest
from scipy import stats

import desgrad as dg
from desgrad._random import bulk, continuous, discrete
from desgrad._random.distribution import Distribution

pytestmark = pytest.mark.core


def lognormal_by_moments(mean, sd):
    variance = math.log(1 + (sd / mean) ** 2)
    return stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))


def pert(low, mode, high):
    width = high - low
    return stats.beta(1 + 4 * (mode - low) / width, 1 + 4 * (high - mode) / width, low, width)


# method, arguments, the reference, the arguments that move the support
CONTINUOUS = [
    ("exponential", {"scale": 2.0}, stats.expon, ()),
    ("normal", {"loc": 1.0, "scale": 2.0}, stats.norm, ()),
    (
        "uniform",
        {"low": 1.0, "high": 4.0},
        lambda low, high: stats.uniform(low, high - low),
        ("low", "high"),
    ),
    (
        "lognormal",
        {"mean": 0.5, "sigma": 0.8},
        lambda mean, sigma: stats.lognorm(sigma, scale=math.exp(mean)),
        (),
    ),
    ("lognormal_moments", {"mean": 3.0, "sd": 2.0}, lognormal_by_moments, ()),
    (
        "gamma",
        {"shape": 2.5, "scale": 1.5},
        lambda shape, scale: stats.gamma(shape, scale=scale),
        (),
    ),
    (
        "gamma",
        {"shape": 0.3, "scale": 1.5},
        lambda shape, scale: stats.gamma(shape, scale=scale),
        (),
    ),
    (
        "gamma",
        {"shape": 400.0, "scale": 1.5},
        lambda shape, scale: stats.gamma(shape, scale=scale),
        (),
    ),
    ("erlang", {"k": 3, "scale": 1.5}, lambda k, scale: stats.erlang(k, scale=scale), ()),
    ("weibull", {"a": 1.7, "scale": 2.0}, lambda a, scale: stats.weibull_min(a, scale=scale), ()),
    ("pareto", {"a": 3.0}, lambda a: stats.lomax(a), ()),
    (
        "classical_pareto",
        {"a": 3.0, "minimum": 2.0},
        lambda a, minimum: stats.pareto(a, scale=minimum),
        ("minimum",),
    ),
    ("laplace", {"loc": 1.0, "scale": 2.0}, stats.laplace, ()),
    ("gumbel", {"loc": 1.0, "scale": 2.0}, stats.gumbel_r, ()),
    ("logistic", {"loc": 1.0, "scale": 2.0}, stats.logistic, ()),
    ("standard_t", {"df": 4.0}, stats.t, ()),
    ("beta", {"a": 2.0, "b": 0.8}, stats.beta, ()),
    (
        "triangular",
        {"left": 1.0, "mode": 2.0, "right": 5.0},
        lambda left, mode, right: stats.triang((mode - left) / (right - left), left, right - left),
        ("left", "right"),
    ),
    ("pert", {"low": 1.0, "mode": 2.0, "high": 5.0}, pert, ("low", "high")),
]
DISCRETE = [
    ("bernoulli", {"p": 0.3}, stats.bernoulli, ()),
    ("geometric", {"p": 0.3}, stats.geom, ()),
    ("binomial", {"n": 12, "p": 0.3}, stats.binom, ()),
    ("poisson", {"lam": 4.0}, lambda lam: stats.poisson(lam), ()),
    ("poisson", {"lam": 4000.0}, lambda lam: stats.poisson(lam), ()),
    ("negative_binomial", {"n": 2.5, "p": 0.3}, stats.nbinom, ()),
]


def each_argument(families):
    return [
        pytest.param(method, arguments, reference, name, name in unscored, id=f"{method}-{name}")
        for method, arguments, reference, unscored in families
        for name, value in arguments.items()
        if isinstance(value, float)
    ]


def draws(method, arguments, count):
    """The uniforms, the draws made of them with every argument tagged, and each draw's score."""
    env = dg.Environment(seed=5, trace=True)
    tagged = {k: env.parameter(k, v) if isinstance(v, float) else v for k, v in arguments.items()}
    sample = []

    def draw():
        for _ in range(count):
            sample.append(getattr(env.stream("x"), method)(**tagged))
            yield env.timeout(1)

    env.process(draw())
    env.run()
    uniforms = dg.Environment(seed=5).stream("x").random(count)
    return uniforms, sample, env.trace().filter(like="score").diff().iloc[1 : count + 1]


def difference(function, arguments, name):
    h = 1e-6 * arguments[name]
    up, down = (function(**arguments | {name: arguments[name] + step}) for step in (h, -h))
    return (up - down) / (2 * h)


@pytest.mark.parametrize(
    ("method", "arguments", "reference", "name", "_"), each_argument(CONTINUOUS)
)
def test_pathwise_derivative_is_that_of_the_quantile(method, arguments, reference, name, _):
    uniforms, sample, _ = draws(method, arguments, 200)
    assert sample == pytest.approx(reference(**arguments).ppf(uniforms), rel=1e-8)
    expected = difference(lambda **moved: reference(**moved).ppf(uniforms), arguments, name)
    assert [dg.derivative(x)[name] for x in sample] == pytest.approx(expected, rel=1e-4, abs=1e-8)


@pytest.mark.parametrize(
    ("method", "arguments", "reference", "name", "unscored"), each_argument(CONTINUOUS + DISCRETE)
)
def test_score_is_that_of_the_log_density(method, arguments, reference, name, unscored):
    if unscored:

        def model(env, theta):
            return getattr(env.stream("x"), method)(**arguments | {name: theta})

        with pytest.raises(dg.DesgradError, match=f"no score for 'theta'.*{name} of {method}"):
            dg.replicate(model, {"theta": arguments[name]}, replications=10, method="lr")
        return
    uniforms, sample, scores = draws(method, arguments, 3000)
    sample, scores = np.array(sample, float), scores[f"score[{name}]"].to_numpy()
    assert sample == pytest.approx(
        reference(**arguments).ppf(1 - uniforms if method == "bernoulli" else uniforms)
    )

    def log_density(**moved):
        law = reference(**moved)
        return (law.logpdf if hasattr(law, "logpdf") else law.logpmf)(sample)

    assert scores == pytest.approx(difference(log_density, arguments, name), rel=1e-4, abs=1e-6)
    assert abs(scores.mean()) < 4 * scores.std() / math.sqrt(len(scores))


@pytest.mark.parametrize("method", ["ipa", "lr", "fd"])
def test_choice_with_tagged_probabilities_and_items(method):
    def model(env, p, prize):
        return env.stream("x").choice([prize, 0, 1], p=[p, 0.5 - p, 0.5])

    estimate = dg.replicate(
        model, {"p": 0.2, "prize": 5}, replications=8000, seed=1, method=method
    )["result"].mean()
    assert estimate.gradient.to_dict() == pytest.approx({"p": 5, "prize": 0.2}, rel=0.12)
    assert not estimate.warnings


def test_raising_one_of_several_probabilities_takes_from_the_others():
    def model(env, a, b):
        return env.stream("x").choice(2, p=[a, b])

    estimate = dg.replicate(model, {"a": 0.3, "b": 0.7}, replications=5000, seed=1)["result"].mean()
    assert estimate.gradient.to_dict() == pytest.approx({"a": -0.7, "b": 0.3}, rel=0.05)


def test_a_missing_score_is_refused_by_name_and_spares_the_others():
    env = dg.Environment(seed=1)
    theta, mean = env.parameter("theta", 2.0), env.parameter("mean", 1.0)
    x = env.stream("x").exponential(mean)
    event = env.timeout(env.stream("x").uniform(0, theta))
    env.run()
    assert event.score["mean"] == pytest.approx(x - 1)
    with pytest.raises(dg.DesgradError, match="moves the support"):
        event.score["theta"]


def test_streams_depend_on_seed_and_name_alone():
    first, second = dg.Environment(seed=3), dg.Environment(seed=3)
    second.stream("other").random(50)
    assert first.stream("a") is first.stream("a")
    values = first.stream("a").random(3000)
    assert values.tolist() == second.stream("a").random(3000).tolist()
    assert stats.kstest(values, "uniform").pvalue > 0.001 and len(set(values)) == 3000
    for other in first.stream("b"), dg.Environment(seed=4).stream("a"):
        assert abs(np.corrcoef(values, other.random(3000))[0, 1]) < 0.07


def test_numpy_conventions():
    env = dg.Environment(seed=1)
    stream, mean = env.stream("x"), env.parameter("mean", 2.0)
    assert stream.normal(0, 1, (2, 3)).shape == (2, 3)
    assert stream.exponential([1.0, 2.0]).shape == (2,)
    total = stream.exponential(mean, size=4).sum()
    assert dg.derivative(total)["mean"] == pytest.approx(total / 2)
    assert set(stream.integers(2, 5, 200)) == {2, 3, 4}
    assert (
        sorted(stream.choice(5, 5, replace=False))
        == sorted(stream.permutation(5))
        == [0, 1, 2, 3, 4]
    )
    assert set(stream.empirical([1.5, 2.5], 50)) == {1.5, 2.5}
    items = list(range(20))
    stream.shuffle(items)
    assert items != sorted(items) == list(range(20))
    assert dg.derivative(stream.normal(mean, 0)) == {"mean": 1.0}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("exponential(-1)", "needs scale .* > 0, but got scale=-1"),
        ("exponential(float('nan'))", "scale=nan"),
        ("normal(0, -theta)", "scale > 0"),
        ("gamma('2')", "shape='2'"),
        ("bernoulli(theta)", "0 <= p <= 1"),
        ("choice('ab', p=[0.5, 0.6])", "sum to 1"),
        ("choice([1, 2], p=[1.0])", "2 items but 1 probabilities"),
        ("choice([])", "nothing to choose"),
        ("triangular(1, 0, 2)", "left <= mode <= right"),
        ("erlang(theta, 1)", "whole number"),
        ("weibull(2, 1.5)", "scale="),
        ("expovariate(1)", r"exponential\(1 / rate\)"),
    ],
)
def test_bad_draws_are_explained(call, message):
    env = dg.Environment(seed=1)
    with pytest.raises(dg.DesgradError, match=message):
        eval(f"stream.{call}", {"stream": env.stream("x"), "theta": env.parameter("theta", 2)})


def family_of(method):
    families = [*vars(continuous).values(), *vars(discrete).values()]
    return next(f for f in families if isinstance(f, Distribution) and f.name == method)


@pytest.mark.parametrize(("method", "arguments", "reference", "_"), CONTINUOUS + DISCRETE)
def test_density_and_distribution_function(method, arguments, reference, _):
    family, exact, values = family_of(method), reference(**arguments), list(arguments.values())
    points = np.array([-1e6, -3.0, *exact.ppf([0.001, 0.2, 0.5, 0.9, 0.999]), 13.0, 1e6])
    density = exact.pmf if family.discrete else exact.pdf
    with np.errstate(over="ignore"):  # in SciPy's Gumbel
        pairs = [(family.pdf, density(points)), (family.cdf, exact.cdf(points))]
    for formula, expected in pairs:
        near = pytest.approx(expected, rel=1e-9, abs=1e-12)
        assert [formula(x, *values) for x in points.tolist()] == near
        assert bulk.on_arrays(formula, points, *values) == near
