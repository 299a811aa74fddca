"""Links of all four kinds, with leads and lags, against exact answers and a linear program."""

import math
import pickle

import numpy as np
import pytest
from helpers import assert_estimate, assert_near
from scipy.optimize import linprog

import desgrad as dg

KINDS = ("FS", "SS", "FF", "SF")


def random_links(random, size, whole=False):
    """(successor, predecessor, kind, lag, whether that is a percentage)."""
    links = []
    for j in range(1, size):
        for i in random.integers(j, size=2):
            lag = random.integers(-2, 4) * (1 if whole else 0.37), False
            if random.random() < 0.2:
                lag = 50 * random.integers(-1, 3), True
            links.append((j, i, random.choice(KINDS), *lag))
    return links


def plan_of(links, durations, **options):
    before = [[] for _ in durations]
    for j, i, kind, lag, is_share in links:
        before[j].append(f"t{i} {kind}{lag:+}{'%' * is_share}")
    rows = [(f"t{j}", ", ".join(before[j]), each) for j, each in enumerate(durations)]
    return dg.ActivityNetwork(rows, **options)


def shortest(links, durations):
    """The least completion time, as a linear program in the starts."""
    size = len(durations)
    unit, rows, limits = np.eye(size + 1), [], []
    for j, i, kind, lag, is_share in links:
        gap = lag * durations[i] / 100 if is_share else lag
        rows.append(unit[i] - unit[j])
        limits.append(durations[j] * (kind[1] == "F") - durations[i] * (kind[0] == "F") - gap)
    rows += [unit[j] - unit[size] for j in range(size)]
    return linprog(unit[size], rows, [*limits, *(-each for each in durations)]).fun


@pytest.mark.parametrize("engine", ["compiled", pytest.param("simpy", marks=pytest.mark.long)])
def test_fixed_plans_match_a_linear_program(engine):
    """Whole numbers make many ties. A gradient is given just where both sides agree."""
    seen = set()
    for seed in range(25):
        random = np.random.default_rng(seed)
        links, durations = random_links(random, 5, True), random.integers(1, 5, 5).astype(float)
        run = dg.replicate(plan_of(links, durations), replications=2, engine=engine)
        mean, length = run["completion"].mean(), shortest(links, durations)
        assert mean.value == pytest.approx(length)
        for step, slope in zip(1e-3 * np.eye(5), mean.gradient, strict=True):
            up = (shortest(links, durations + step) - length) / 1e-3
            down = (length - shortest(links, durations - step)) / 1e-3
            assert slope == pytest.approx(
                up if abs(up - down) < 1e-6 else math.nan, abs=1e-6, nan_ok=True
            )
            seen.add(str(round(slope, 3) + 0.0))
    assert seen >= {"-1.0", "0.0", "1.0", "nan"}


@pytest.mark.parametrize("differentiate", ["means", "estimates"])
def test_engines_agree_on_random_links(differentiate):
    for seed in range(4):
        random = np.random.default_rng(seed)
        plan = plan_of(
            random_links(random, 8), random.uniform(1, 4, 8), cv=0.6, differentiate=differentiate
        )
        ours, theirs = (
            dg.replicate(plan, replications=30, seed=seed, method="ipa", engine=engine)
            for engine in ("compiled", "simpy")
        )
        for name in ours:
            assert np.allclose(ours[name].values, theirs[name].values)
        for statistic in (dg.Output.mean, lambda output: output.cvar(0.5)):
            assert np.allclose(*(statistic(x["completion"]).gradient for x in (ours, theirs)))


def test_a_start_to_start_lag_on_exponentials():
    """The completion time is max(A, 1 + B), with means a = 2 and b = 1."""
    plan = dg.ActivityNetwork([("a", [], 2), ("b", "a SS+1", 1)], distribution="exponential")

    def exact(a, b):
        return np.array(
            [1 + b + math.exp(-1 / a) * a**2 / (a + b), 1 - math.exp(-1 / a) * a / (a + b)]
        )

    slopes = (exact(2.0001, 1) - exact(2, 1)) / 1e-4, (exact(2, 1.0001) - exact(2, 1)) / 1e-4
    run = dg.replicate(plan, replications=40_000, seed=1)
    for k, name in enumerate(["completion", "criticality[b]"]):
        gradient = {"a": slopes[0][k], "b": slopes[1][k]}
        assert_estimate(run[name].mean(), exact(2, 1)[k], gradient, precision=0.02)


def test_a_longer_activity_can_shorten_the_project():
    """Its finish is pinned, so it starts sooner, and so does what starts with it."""
    rows = [
        ("a", [], "uniform(9, 11)"),
        ("b", "a FF", "uniform(1, 3)"),
        ("c", "b SS", "uniform(5, 7)"),
    ]
    run = dg.replicate(dg.ActivityNetwork(rows), replications=4000, seed=2)
    assert_estimate(run["completion"].mean(), 14, {"a": 1, "b": -1, "c": 1}, precision=0.01)
    assert not run["completion"].mean().warnings


def test_criticality_is_not_conditioned_on_a_duration_that_does_not_decide_it():
    """Here a is critical by its start as well as by its finish."""
    rows = [("a", [], 1), ("b", "a SS", 1), ("c", [], 1)]
    plan = dg.ActivityNetwork(rows, distribution="exponential")
    mean = dg.replicate(plan, replications=100, seed=3)["criticality[a]"].mean()
    assert mean.gradient.isna().all() and "method='fd'" in " ".join(mean.warnings)
    mean = dg.replicate(plan, replications=100_000, seed=3, method="fd")["criticality[a]"].mean()
    assert_near(mean.gradient["c"], mean.gradient_stderr["c"], -5 / 18, 0.035)


def test_links_are_saved(tmp_path):
    plan = dg.ActivityNetwork(
        [("a", [], 2), ("aSS", "a", 1), ("c", "a SS+150%, aSS FF-1", 3)], cv=0.3
    )
    run = dg.replicate(plan, replications=50, seed=4)
    run.save(tmp_path / "run.desgrad")
    (tmp_path / "run.pickle").write_bytes(pickle.dumps(run))
    for name in ("run.desgrad", "run.pickle"):
        again = dg.load(tmp_path / name)["completion"].quantile(0.5)
        assert again.gradient.tolist() == run["completion"].quantile(0.5).gradient.tolist()
