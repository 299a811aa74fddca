"""The lessons and their solutions run quietly, and what they compute is right.

A lesson holds no checks of its own. Each test here runs one, and compares the variables that it
leaves with answers that are worked out separately.
"""

import ast
import re
import runpy
import warnings
from types import SimpleNamespace

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import ROOT, assert_estimate, assert_near
from pytest import approx
from scipy import integrate, linalg, optimize, stats

import desgrad as dg

matplotlib.use("agg")
COURSE = ROOT / "examples"
LESSONS = sorted(COURSE.glob("*.py"))
SOLUTIONS = sorted(COURSE.glob("solutions/*.py"))
E = np.e
CHECKS = {}


def name_of(path):
    return path.relative_to(COURSE).as_posix()


def checks(start):
    """Registers the checks of the one file whose name has this start."""

    def register(function):
        (path,) = COURSE.glob(f"{start}_*.py")
        CHECKS[path] = function
        return function

    return register


def assert_mean(samples, exact, precision=0.05):
    assert_near(np.mean(samples), stats.sem(1.0 * samples), exact, precision)


def slope_of(function, at, h=1e-4):
    return (function(at + h) - function(at - h)) / (2 * h)


@pytest.mark.long
@pytest.mark.parametrize("path", LESSONS + SOLUTIONS, ids=name_of)
def test_it_runs_quietly_and_is_right(path, capfd, monkeypatch, tmp_path):
    shown = []

    def show():
        for figure in map(plt.figure, plt.get_fignums()):
            figure.canvas.draw()  # a label's mathematics is parsed only now
            shown.append(figure)
        plt.close("all")

    plt.close("all")
    monkeypatch.setattr(plt, "show", show)
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(record=True) as escaped:
        warnings.simplefilter("always")
        for hidden in DeprecationWarning, PendingDeprecationWarning, ResourceWarning:
            warnings.simplefilter("ignore", hidden)  # as they are for a student
        left = runpy.run_path(str(path), run_name="__main__")
    printed, said = capfd.readouterr()

    assert [str(each.message) for each in escaped] == []
    assert printed and not said
    assert path.name not in printed
    assert not plt.get_fignums(), "a figure was never shown"
    assert shown or path in SOLUTIONS
    for ax in (ax for figure in shown for ax in figure.axes if ax.axison and ax.lines):
        assert ax.get_xlabel()
    CHECKS[path](SimpleNamespace(**left))


@pytest.mark.parametrize("path", LESSONS + SOLUTIONS, ids=name_of)
def test_it_stands_alone_and_holds_no_checks(path):
    text = path.read_text("utf-8")
    assert path in CHECKS
    assert text.startswith("# %% [markdown]\n# # ") and text.count("\n# # ") == 1
    assert "__file__" not in text and "](" not in text
    assert not re.search(r"\bdg\._", text)
    nodes = list(ast.walk(ast.parse(text)))
    assert not any(isinstance(node, ast.Assert) for node in nodes)
    modules = [x.name for node in nodes if isinstance(node, ast.Import) for x in node.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert set(modules) <= {"desgrad", "matplotlib.pyplot", "numpy", "scipy", "simpy", "warnings"}


def prose(path):
    return "\n".join(re.findall(r"^#(?! %%) ?(.*)", path.read_text("utf-8"), re.MULTILINE))


@pytest.mark.parametrize("lesson", LESSONS, ids=name_of)
def test_every_exercise_is_restated_and_solved(lesson):
    text, answers = prose(lesson), prose(COURSE / "solutions" / lesson.name)
    assert answers.splitlines()[0] == text.splitlines()[0].replace("# ", "# Solutions: ")
    exercises, references = text.split("## Exercises")[1].split("## References")
    assert re.search(r"^- .+\(\d{4}\)", references, re.MULTILINE)

    asked = re.split(r"^\d\. ", exercises, flags=re.MULTILINE)[1:]
    solved = re.split(r"^## Exercise \d$", answers, flags=re.MULTILINE)[1:]
    assert 2 <= len(asked) <= 4
    for question, answer in zip(asked, solved, strict=True):
        restated, _ = answer.split("**Solution.**")
        assert restated.split() == question.split()

    contents = (COURSE / "README.md").read_text("utf-8")
    assert f"({lesson.name})" in contents and f"(solutions/{lesson.name})" in contents


@checks("01")
def finite_differences(v):
    assert_mean(v.common, 0.75)
    assert v.fresh.var() == approx(2 * 1.25 / v.h**2, rel=0.1)
    assert_estimate(v.estimate, 1.5, {"theta": 0.75})
    small = v.steps < 0.6
    theory = np.sqrt(v.steps**2 / 64 + 2.5 / (v.n * v.steps**2))
    assert v.fresh_errors[small] == approx(theory[small], rel=0.2)
    assert v.common_errors[0] == approx(np.sqrt(19 / 16 / v.n), rel=0.2)


@checks("solutions/01")
def finite_differences_solved(v):
    assert v.biases == approx(-(v.steps**2) / 16, rel=0.05)
    slope = slope_of(lambda theta: 1 - (1 - E ** (-2 / theta)) * (1 - E**-2), 1)
    assert_mean(v.late, slope)
    assert v.late.var() == approx(slope / 0.01, rel=0.1)
    assert v.needed_fresh == approx(49e6, rel=0.01)
    assert v.needed_common == approx(19 / 16 / 0.0075**2, rel=0.03)


def sojourn_of_ten(service, gap=1):
    """By Spitzer's identity, customer n waits for the sum over k < n of E[max(walk at k, 0)] / k.

    The walk at k is a gamma of mean 2k times a linear function of an independent beta.
    """

    def term(k):
        def part(b):
            return (service * b - gap * (1 - b)) * stats.beta.pdf(b, k, k)

        return 2 * integrate.quad(part, gap / (service + gap), 1)[0]

    return service + sum((10 - k) * term(k) for k in range(1, 10)) / 10


@checks("02")
def ipa(v):
    value, slope = sojourn_of_ten(0.8), slope_of(sojourn_of_ten, 0.8)
    assert (v.exact_mean(0.8), v.exact_slope(0.8)) == approx((value, slope))
    assert_mean(v.sojourns, value)
    assert_mean(v.slopes, slope)
    assert_estimate(v.estimate, value, {"theta": slope})
    assert v.estimate.method["theta"] == "ipa"


@checks("solutions/02")
def ipa_solved(v):
    assert v.from_events == approx([2, 4, 5, 3, 4])
    five = [0, 1, 1, 7, 1], [2, 2, 1, 3, 1]
    assert v.day(1.8 - 1e-9, *five) == approx((5.68, 3.6))
    assert v.day(1.8 + 1e-9, *five) == approx((5.68, 5.6))
    assert_mean(v.square_slopes, -0.5)
    assert_mean(v.gap_slopes, slope_of(lambda gap: sojourn_of_ten(0.8, gap), 1))
    assert 0.8 * v.service_slopes + v.gap_slopes == approx(v.values)


@checks("03")
def where_ipa_fails(v):
    assert_mean(v.slopes, 1.5)
    assert_mean(v.jumps, -0.25)
    assert_estimate(v.forced, 1.5, {"theta": 1.5})
    assert any("may be wrong" in str(each.message) for each in v.caught)
    verdicts = v.report.verdicts["theta"].to_dict()
    assert verdicts == {"wait": "continuous", "lost": "jumps bias IPA", "sold": "jumps bias IPA"}
    for name, value, slope in ("wait", 0.5, 0.75), ("lost", 0.5, 0.25), ("sold", 1.5, 1.25):
        assert_estimate(v.run[name].mean(), value, {"theta": slope})
    methods = {name: v.run[name].mean().method["theta"] for name in verdicts}
    assert methods["wait"] == "ipa" and {methods["lost"], methods["sold"]} <= {"lr", "fd"}


@checks("solutions/03")
def where_ipa_fails_solved(v):
    assert_mean(v.ipa, 1.5)
    assert_mean(v.differences, -0.75)
    verdicts = v.report.verdicts["theta"].to_dict()
    assert verdicts == {"square": "continuous", "capped": "continuous", "refund": "jumps bias IPA"}

    def mean_ramp(theta):  # a wait that is positive is exponential with mean theta
        return theta**2 / (1 + theta) * (1 - E ** (-v.width / theta)) / v.width

    assert_mean(v.ramp, slope_of(mean_ramp, 1))
    assert v.ramp.var() == approx(1 / (4 * v.width), rel=0.2)


@checks("04")
def likelihood_ratios(v):
    assert_mean(v.plain, 0.25)
    assert_mean(v.centred, 0.25)
    m = np.array(v.sizes)
    assert v.variances["plain"][-1] == approx(m[-1] / 4, rel=0.1)
    assert v.variances["centred"] == approx(5 / 16 - 1 / (8 * m), rel=0.2)
    assert v.variances["own score only"] == approx(3 / (16 * m), rel=0.2)
    assert_estimate(v.estimate, 0.5, {"theta": 0.25})
    assert v.estimate.gradient_stderr["theta"] == approx(stats.sem(v.centred), rel=0.15)


@checks("solutions/04")
def likelihood_ratios_solved(v):
    assert_mean(v.poisson, slope_of(lambda mean: stats.poisson.sf(2, mean), 2))
    assert_mean(v.naive, -1 / E)
    assert "support" in v.refusal
    assert v.best == approx(0.75, abs=0.01)
    assert v.variances == approx([11 / 16, 3 / 16, 2 / 16], rel=0.05)


def uniform_loss(theta):
    return integrate.quad(stats.expon.cdf, 0, theta)[0] / theta


@checks("05")
def weak_derivatives(v):
    slope = slope_of(uniform_loss, 1)
    assert v.exact == approx(slope)
    assert_mean(v.weak, slope)
    assert_estimate(v.estimate, uniform_loss(1), {"theta": slope})


@checks("solutions/05")
def weak_derivatives_solved(v):
    assert_mean(v.poisson, slope_of(lambda mean: stats.poisson.sf(2, mean), 2))
    assert 0.35 < v.lr.var() / v.poisson.var() < 0.6
    for samples, variance in (v.coupled, 3 / 16), (v.apart, 7 / 16):
        assert_mean(samples, 0.25)
        assert samples.var() == approx(variance, rel=0.03)
    slope = slope_of(lambda theta: 1 - stats.expon.cdf(2, scale=theta) ** 3, 1)
    assert_mean(v.summed, slope)
    assert_mean(v.picked, slope)
    assert 2 < v.picked.var() / v.summed.var() < 2.6


def weekend_cost(stock):
    demand = stats.gamma(2, scale=10)
    return integrate.quad(demand.cdf, 0, stock)[0] + 50 * demand.sf(stock)


@checks("06")
def spa(v):
    value, slope = weekend_cost(20), slope_of(weekend_cost, 20)
    assert (v.exact_cost(20), v.exact) == approx((value, slope))
    assert_mean(v.smoothed_cost(20, v.first), value)
    assert_mean(v.ipa, 1 - 3 * E**-2)
    assert_mean(v.spa, slope)
    assert_mean(v.with_jumps, slope)
    assert_estimate(v.estimate, value, {"s": slope})


@checks("solutions/06")
def spa_solved(v):
    assert_mean(v.driver, 0.25)
    assert v.driver.var() == approx(5 / 432, rel=0.03)
    slope = slope_of(lambda theta: stats.expon.cdf(1, scale=theta) ** 2, 1)
    assert_mean(v.half, slope / 2)
    assert_mean(v.mended, slope)
    assert v.best == approx(optimize.minimize_scalar(weekend_cost, bounds=(10, 60)).x, rel=0.01)


@checks("07")
def honest_intervals(v):
    assert_near(*v.value[:2], 4, 0.05)
    assert_near(*v.slope[:2], 25, 0.05)
    assert 6 < v.value[2] / v.naive[2] < 14
    coverage = dict(zip(v.counts, v.coverage, strict=True))
    assert 0.9 < coverage[10] < 0.99 and coverage[20_000] < 0.3
    assert_estimate(v.estimate, 4, {"theta": 25})
    assert 1000 < v.estimate.warmup < 5000 and 7000 < v.estimate.effective_sample_size < 25_000

    # The cumulative sums are Lindley's recursion.
    gaps, work = np.random.default_rng(2).exponential(size=(2, 200))
    steps = [(5 + 0.8 * work[0], work[0])]
    for gap, x in zip(gaps[1:], work[1:], strict=True):
        sojourn, slope = steps[-1]
        steps.append((max(sojourn - gap, 0) + 0.8 * x, slope * (sojourn > gap) + x))
    assert np.allclose(v.queue(0.8, 200, np.random.default_rng(2), 5), np.transpose(steps))


@checks("solutions/07")
def honest_intervals_solved(v):
    assert_near(v.sigma_squared, 4.75 * np.sqrt(2 / 1999), 4.75, 0.05)
    assert v.covered.mean() < 0.93 and v.warned.mean() > 0.9
    assert_mean(v.by_cycles, 4)


def repaired_by(y, theta):
    return integrate.quad(lambda x: E**-x * (1 - E ** (theta * x - y)), 0, y / theta)[0]


@checks("08")
def probabilities(v):
    def flow(y):
        return slope_of(lambda theta: repaired_by(y, theta), 1)

    assert approx(flow(2)) == v.EXACT
    assert approx((2 * flow(2) - flow(1.9) - flow(2.1)) / 0.01, rel=0.01) == v.CURVATURE
    assert v.delta == approx(0.39, abs=0.005)
    assert v.rmse == approx(np.hypot(v.bias, v.noise), rel=0.25)
    assert 0.25 < v.deltas[v.rmse.argmin()] < 0.6
    assert_mean(v.terms, flow(2))
    assert_estimate(v.estimate, repaired_by(2, 1), {"theta": flow(2)})

    def quantile(theta):
        return optimize.brentq(lambda y: repaired_by(y, theta) - 0.9, 1, 10)

    assert_estimate(v.quantile, quantile(1), {"theta": slope_of(quantile, 1)})
    flat = dg.Output(v.times, {"theta": v.speeds}, independent=True)
    gradient = flat.probability(at_most=2, bandwidth=v.delta).gradient
    assert gradient["theta"] == approx(v.terms.mean())


@checks("solutions/08")
def probabilities_solved(v):
    assert v.rate == approx(-0.4, abs=0.06)
    assert v.coverage[0] == approx(0.95, abs=0.028)
    assert 0.87 < v.coverage[1] < 0.945 and v.coverage[2] < 0.19
    slope = slope_of(lambda theta: repaired_by(0.2, theta), 1)
    assert_mean(v.kernel, slope, precision=0.06)
    assert_mean(v.spa, slope)
    assert_mean(v.weighted, slope)
    assert v.kernel.std() > 2 * v.spa.std() > 4 * v.weighted.std()
    assert_near(v.estimate.gradient["theta"], v.estimate.gradient_stderr["theta"], slope, 0.015)


def project_chain(**means):
    """The generator on the sets of finished activities, without the state in which all are."""
    before = [0, 0, 0b1, 0b1, 0b110, 0b11000]
    rates = np.zeros((64, 64))
    for done in range(64):
        for i, name in enumerate("ABCDEF"):
            if not done >> i & 1 and done & before[i] == before[i]:
                rates[done, done | 1 << i] = 1 / means.get(name, 1)
    return (rates - np.diag(rates.sum(axis=1)))[:-1, :-1]


def project_mean(**means):
    return linalg.solve(-project_chain(**means), np.ones(63))[0]


def project_slope(name):
    return slope_of(lambda mean: project_mean(**{name: mean}), 1)


def project_ends_by(z, last=1):
    return 1 - linalg.expm(z * project_chain(F=last))[0].sum()


@checks("09")
def projects_and_glr(v):
    assert_estimate(v.completion, project_mean(), {x: project_slope(x) for x in "ABCDEF"})
    density = slope_of(project_ends_by, 5)
    slope = slope_of(lambda last: project_ends_by(5, last), 1)
    assert (density, slope) == approx((0.170331, -0.191796), abs=1e-6)  # as the lesson prints
    assert_mean(v.density_terms, density)
    assert_mean(v.mean_terms, slope)
    assert_estimate(v.density, density, {})
    assert_estimate(v.chance, project_ends_by(5), {"theta": slope})


@checks("solutions/09")
def projects_and_glr_solved(v):
    assert_mean(v.critical, 7 / 12)
    assert_mean(v.slopes, project_slope("C"))
    assert_mean(v.by_hand, slope_of(uniform_loss, 1))
    assert_estimate(v.estimate, uniform_loss(1), {"theta": slope_of(uniform_loss, 1)})
    assert "GLR does not apply" in v.refusal


def mill_survives(income=4, supplies=4, wages=4, assets=3):
    """Gauss-Legendre quadrature over the quantiles of three of the payments."""
    nodes, weights = np.polynomial.legendre.leggauss(80)
    u, weights = (nodes + 1) / 2, weights / 2
    income, supplies, wages = (
        stats.lognorm(np.log1p(1 / mean) ** 0.5, scale=mean**1.5 / (1 + mean) ** 0.5)
        for mean in (income, supplies, wages)
    )
    paid = supplies.ppf(u)
    affords = wages.cdf(assets + paid)
    left = assets + paid[:, None] - wages.ppf(affords[:, None] * u)
    supplied, alone = wages.cdf(left[..., None] + paid) @ weights, wages.cdf(left)
    second = alone + income.sf(paid - 1)[:, None] * (supplied - alone)
    return weights @ (affords * (second @ weights))


@checks("10")
def contagion(v):
    slopes = [
        slope_of(lambda mean, name=name: mill_survives(**{name: mean}), 4)
        for name in ("income", "supplies", "wages")
    ]
    assert v.exact == approx(slopes, rel=0.005)
    assert_mean(v.survives, mill_survives())
    for samples, slope in zip(v.terms, slopes, strict=True):
        assert_mean(samples, slope)
    assert_estimate(v.estimate, mill_survives(), dict(zip(v.flows, slopes, strict=True)))
    assert v.farm.ranked(1).index[0] == "farm->outside"
    assert v.farm.gradient_ci.loc["outside->shop", "low"] > abs(v.farm.gradient["mill->farm"])


@checks("solutions/10")
def contagion_solved(v):
    assert_mean(v.first, 1)
    assert_mean(v.second, 9)
    amounts, scores = v.payments(4, np.linspace(-4, 4, 9))
    assert scores == approx(slope_of(lambda mean: v.law(mean).logpdf(amounts), 4), abs=1e-6)
    assert v.predicted[0] == approx(v.simulated[0], rel=0.4)
    assert 2.5 < v.predicted[1] / v.simulated[1] < 4.5 and v.caught
    assert_mean(v.centred, slope_of(lambda mean: mill_survives(wages=mean, assets=10), 4))
    assert v.plain.var() > 15 * v.centred.var()


@checks("11")
def optimisation(v):
    assert (v.averaged, v.fitted) == approx((1.5, 1.5), abs=0.012)
    assert v.best.status == v.bound.status == "converged"
    assert v.best.params["mu"] == approx(1.5, abs=0.025)
    assert_estimate(v.best.objective, 8, {})
    rate = optimize.brentq(lambda mu: stats.expon.sf(2, scale=1 / (mu - 1)) - 0.1, 1.2, 8)
    assert v.bound.params["mu"] == approx(rate, abs=0.04)
    assert v.bound.objective.value == approx(4 * rate + 1 / (rate - 1), rel=0.015)


@checks("solutions/11")
def optimisation_solved(v):
    slow, stalled, constant = v.paths.values()
    assert slow[-1] > 3.4 and stalled[-1] == approx(2.7, abs=0.1)
    assert constant[100:].mean() == approx(1.5, abs=0.02) and constant[100:].std() > 0.015
    assert np.all(v.reported <= v.at_best + 1e-4)
    assert v.reported.mean() < 8 < v.real.mean()
    assert v.price == approx(slope_of(v.least_cost, 0.1), rel=0.05)
