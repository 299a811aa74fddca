"""Existing models, adopted with no line changed."""

import contextlib
import dataclasses
import functools
import json
import math
import pickle
import random
import statistics
import subprocess
import sys
import threading
import time
from random import expovariate
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import simpy
from helpers import ROOT, assert_estimate, assert_near
from numpy.random import default_rng
from scipy import stats
from sim_tools import distributions

import desgrad as dg
from benchmarks import adoption
from desgrad._cli.main import main

GAP = 2.0
ALIAS = GAP
BASE = 2.0
RATE = 1 / BASE
RNG, TWIN, OTHER = default_rng(1), default_rng(1), default_rng(2)
DRAW = random.Random(3).expovariate
ARRIVALS = distributions.Exponential(4.0, random_seed=5)


class g:
    mean = 2.0
    chance = 0.3
    count = 30


def run_of(once, names="mean", replications=1000, config=g, **options):
    return dg.replicate(dg.adopt(once, config, names), replications=replications, seed=1, **options)


def values_of(once, replications=20):
    run = run_of(once, [], replications)
    return {name: run[name].values for name in run}


def assert_ipa(estimate, value, gradient, precision=0.05):
    assert_estimate(estimate, value, gradient, precision)
    assert set(estimate.method) == {"ipa"}, estimate.reason.tolist()


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "replications"),
    [("surgery", 1000), ("help_line", 500), ("cinema", 800), ("urgent_care", 5000),
     ("workshop", 400), ("car_park", 300)],
)  # fmt: skip
def test_a_model_in_each_style_gives_its_own_mean_and_the_right_gradients(name, replications):
    case, answer = adoption.EXISTING[name], json.loads(adoption.ANSWERS.read_text())[name]
    run = dg.replicate(case.adopted(), replications=replications, seed=1)
    estimate, original = run[case.output].mean(), case.terms(case.flat(), range(500))
    assert_estimate(estimate, answer["value"], answer["gradient"], 0.05)
    assert_near(
        estimate.value, math.hypot(estimate.stderr, stats.sem(original)), original.mean(), 0.05
    )


@pytest.mark.long
def test_sim_tools_with_a_horizon_and_a_mean_of_its_own_gets_ipa():
    case = adoption.EXISTING["urgent_care"]
    estimate = dg.replicate(case.adopted(), replications=1500, seed=1)[case.output].mean()
    assert set(estimate.method) == {"ipa"}
    assert_estimate(estimate, 4.307, {"CALL_MODE": 1.092, "NURSE_MEAN": 0.6794}, 0.15)


def test_a_mean_whose_terms_change_order_by_priority_does_not_pass_for_one_with_an_edge():
    shop = SimpleNamespace(gap=1.0, urgent=0.5, routine=1.1)

    def once():
        env, stays, gaps = simpy.Environment(), [], default_rng(1)
        desk, work = simpy.PriorityResource(env), {0: default_rng(2), 1: default_rng(3)}

        def job(rank):
            arrived, length = env.now, work[rank].exponential(shop.routine if rank else shop.urgent)
            with desk.request(rank) as turn:
                yield turn
                yield env.timeout(length)
            stays.append(env.now - arrived)

        def source():
            while True:
                yield env.timeout(gaps.exponential(shop.gap))
                env.process(job(int(gaps.integers(2))))

        env.process(source())
        env.run(200)
        return np.mean(stays)

    estimate = run_of(once, list(vars(shop)), 60, shop)["result"].mean()
    assert "ipa" not in estimate.method[["urgent", "routine"]].tolist()


SAMPLERS = {
    "expovariate": (lambda: random.expovariate(1 / g.mean), 2, 1),
    "imported by name": (lambda: expovariate(1 / g.mean), 2, 1),
    "gammavariate": (lambda: random.gammavariate(g.mean, 3), 6, 3),
    "triangular": (lambda: random.triangular(0, 7, g.mean), 3, 1 / 3),
    "weibullvariate": (lambda: random.weibullvariate(g.mean, 2), 1.7725, 0.8862),
    "Random": (lambda: random.Random(1).gauss(g.mean, 1), 2, 1),
    "made before": (lambda: RNG.exponential(g.mean), 2, 1),
    "method made before": (lambda: DRAW(1 / g.mean), 2, 1),
    "legacy": (lambda: np.random.gamma(3, g.mean, 4).mean(), 6, 3),
    "RandomState": (lambda: g.mean * np.random.RandomState(1).rand(3).sum(), 3, 1.5),
    "Generator": (lambda: np.random.Generator(np.random.PCG64(1)).normal(g.mean), 2, 1),
    "unseeded": (lambda: default_rng().exponential(g.mean), 2, 1),
    "unseeded sequence": (lambda: default_rng(np.random.SeedSequence()).normal(g.mean), 2, 1),
    "sim-tools": (lambda: distributions.Lognormal(g.mean, 1.0, 4).sample(), 2, 1),
    "sim-tools gamma": (lambda: distributions.Erlang(g.mean, 0.9, random_seed=4).sample(), 2, 1),
    "rvs": (lambda: stats.gamma.rvs(2, 1, g.mean), 5, 2),
    "frozen": (lambda: stats.lognorm(0.5, scale=g.mean).rvs(3, 42).mean(), 2.2663, 1.1331),
    "rvs by its quantile": (lambda: stats.chi2.rvs(g.mean), 2, 1),
}  # fmt: skip


@pytest.mark.parametrize("name", SAMPLERS)
def test_each_sampler_keeps_the_tags(name):
    once, value, slope = SAMPLERS[name]
    assert_ipa(run_of(once)["result"].mean(), value, {"mean": slope})


@pytest.mark.parametrize(
    "once",
    [
        lambda: random.choices([1, 0], [g.chance, 1 - g.chance])[0],
        lambda: np.random.choice([1, 0], p=[g.chance, 1 - g.chance]).item(),
        lambda: np.random.poisson(np.array([0.5, 0.5]) * g.chance).sum(),
        lambda: default_rng(1).binomial(1, g.chance),
        lambda: stats.bernoulli(g.chance).rvs(),
    ],
)
def test_discrete_draws_have_scores(once):
    assert_ipa(run_of(once, "chance", 3000)["result"].mean(), 0.3, {"chance": 1}, 0.06)


def test_a_discrete_law_with_no_score_is_left_to_differences():
    estimate = run_of(lambda: stats.skellam.rvs(10 * g.mean, 1, size=20).mean(), replications=300)
    assert_estimate(estimate["result"].mean(), 19, {"mean": 10})
    assert "skellam.rvs() has no derivative" in estimate["result"].mean().reason["mean"]


def test_seeds_vary_with_the_replication_and_still_agree_with_each_other():
    def once():
        found = {}
        for name, seed in ("a", 42), ("b", 42), ("c", 43):
            random.seed(seed), np.random.seed(seed)
            found[name] = [random.random(), np.random.rand(), default_rng(seed).random()]
        return found | {"a2": RNG.random(), "b2": TWIN.random(), "c2": OTHER.random()}

    found = values_of(once)
    for a, b, c in "abc", ("a2", "b2", "c2"):
        assert (found[a] == found[b]).all()
        assert len({*found[a], *found[c]}) == 2 * len(found[a])


def test_generators_with_one_seed_leave_no_score_and_agree_in_the_runs_of_a_difference():
    def once():
        first, second = default_rng(1), default_rng(1)
        a = first.exponential(g.mean)
        b = second.exponential(1.0)
        first.random()
        return a > 1 and b < 1

    estimate = run_of(once, replications=8000)["result"].mean()
    assert_estimate(estimate, math.exp(-0.5) - math.exp(-1), {"mean": math.exp(-0.5) / 4}, 0.06)
    assert "one seed" in estimate.reason["mean"]


def test_a_saved_state_repeats_the_draws():
    def once():
        ours, theirs = random.getstate(), np.random.get_state()
        first = [random.random(), np.random.rand()]
        random.setstate(ours), np.random.set_state(theirs)
        return {"first": first, "again": [random.random(), np.random.rand()]}

    found = values_of(once)
    assert (found["first"] == found["again"]).all() and len(set(found["first"])) == 40


@dataclasses.dataclass(frozen=True, slots=True)
class Frozen:
    mean: float = 2.0
    gap: float = GAP


@dataclasses.dataclass
class Plain:
    mean: float = 2.0


class Tuple(NamedTuple):
    mean: float = 2.0


FROZEN, TUPLE, NESTED = Frozen(), Tuple(), {"triage": {"mean": 2.0}}


def with_a_default(gap=GAP, *, again=ALIAS, other=2.0):
    return gap + again + other


@pytest.mark.parametrize(
    ("read", "config", "name", "slope"),
    [
        (lambda: FROZEN.mean, FROZEN, "mean", 1),
        (lambda: Plain().mean, Plain, "mean", 1),
        (lambda: TUPLE.mean, TUPLE, "mean", 1),
        (lambda: NESTED["triage"]["mean"], NESTED, "triage.mean", 1),
        (lambda: ARRIVALS.mean / 2, sys.modules[__name__], "ARRIVALS.mean", 0.5),
        (lambda: GAP, globals(), "GAP", 1),
        (lambda: Frozen().gap, globals(), "GAP", 1),
        (lambda: with_a_default() - 4, sys.modules[__name__], "GAP", 2),
    ],
)
def test_a_constant_is_found_wherever_python_has_put_it(read, config, name, slope):
    run = run_of(lambda: read() * random.uniform(0.9, 1.1), name, 100, config)
    assert_ipa(run["result"].mean(), 2, {name: slope})
    assert type(read()) is float and read() == 2


class Scenario:
    def __init__(self, mean=2.0):
        self.mean = mean
        self.make_samplers()

    def make_samplers(self):
        scale = self.mean / 2
        self.service = distributions.Exponential(2 * scale, random_seed=1)


class Clinic:
    def __init__(self):
        self.usual, self.rate = g.mean, 1 / g.mean


@functools.cache
def remembered():
    return 1 / g.mean


SCENARIO, CLINIC, PLAIN = Scenario(), Clinic(), Plain()
PASSED_ON = (lambda: distributions.Exponential(g.mean))()
SETTINGS = {"mean": 2.0}
SETTINGS["rate"] = 1 / SETTINGS["mean"]
VARIANT, LOGNORMAL = {**SETTINGS}, distributions.Lognormal(2.0, 1.0, 1)


@pytest.mark.parametrize(
    ("once", "config", "name", "stale"),
    [
        (lambda: BASE + random.expovariate(RATE), globals(), "BASE", "RATE"),
        (lambda: SCENARIO.mean + SCENARIO.service.sample(), SCENARIO, "mean", "service"),
        (lambda: g.mean + random.expovariate(CLINIC.rate), g, "mean", "rate"),
        (lambda: random.expovariate(SETTINGS["rate"]), SETTINGS, "mean", "rate"),
        (lambda: VARIANT["mean"] * random.random(), SETTINGS, "mean", "mean"),
        (lambda: g.mean + PASSED_ON.sample(), g, "mean", "mean"),
        (lambda: LOGNORMAL.sample(), globals(), "LOGNORMAL.mean", "mu"),
    ],
)
def test_what_was_worked_out_from_a_constant_before_the_run_is_named(once, config, name, stale):
    warnings = " ".join(run_of(once, name, 20, config)["result"].mean().warnings)
    assert f"{stale!r} seems to have been worked out or copied from {name!r}" in warnings


@pytest.mark.parametrize(
    ("once", "config"),
    [
        (lambda: SCENARIO.make_samplers() or SCENARIO.service.sample(), SCENARIO),
        (lambda: random.expovariate(Clinic().rate) + ARRIVALS.sample() - 4, g),
        (lambda: random.expovariate(remembered()), g),
        (lambda: random.expovariate(1 / PLAIN.mean), Plain),
    ],
)
def test_what_is_made_again_in_each_run_follows_its_constant(once, config):
    assert remembered() == 0.5
    estimate = run_of(once, "mean", 3000, config)["result"].mean()
    assert_ipa(estimate, 2, {"mean": 1})
    assert not estimate.warnings and type(remembered()) is float


def test_an_output_that_does_not_repeat_leaves_the_others_alone():
    run = run_of(lambda: {"x": random.expovariate(1 / g.mean), "took": time.perf_counter() % 1})
    assert_ipa(run["x"].mean(), 2, {"mean": 1})
    assert any("does not repeat" in text for text in run["took"].mean().warnings)


def everything_patched():
    spaces = random, np.random, np.random.bit_generator, simpy.Environment, g, sys.modules[__name__]
    kinds = pd.Series, pd.DataFrame, pd.api.typing.SeriesGroupBy, stats.rv_continuous.__base__
    return [dict(vars(each)) for each in (*spaces, *kinds, ARRIVALS)]


@pytest.mark.parametrize("error", [None, ValueError, KeyboardInterrupt])
def test_everything_is_put_back(error):
    def once():
        global LEFT_OVER
        LEFT_OVER, g.derived = simpy.Environment(), 1 / g.mean
        assert isinstance(LEFT_OVER, dg.Environment)
        if error:
            raise error
        return RNG.random() + sum([ARRIVALS.sample(), np.mean([g.mean])])

    before, states = everything_patched(), (random.getstate(), RNG.bit_generator.state)
    with pytest.raises(error) if error else contextlib.nullcontext():
        run_of(once, replications=5)
    for old, new in zip(before, everything_patched(), strict=True):
        assert [
            name for name in old.keys() | new.keys() if old.get(name) is not new.get(name)
        ] == []
    assert states == (random.getstate(), RNG.bit_generator.state)
    assert type(simpy.Environment(5)) is simpy.Environment


def test_another_thread_sees_none_of_it():
    def look():
        seen.append((type(simpy.Environment()), type(default_rng(1)), random.Random(1).random()))

    def once():
        (thread := threading.Thread(target=look)).start()
        thread.join()
        return random.random()

    seen = []
    assert any("starts threads" in text for text in run_of(once, [], 2)["result"].mean().warnings)
    assert set(seen) == {(simpy.Environment, np.random.Generator, random.Random(1).random())}


def table():
    starts = [random.expovariate(1 / g.mean) for _ in range(g.count)]
    rows = [
        {"kind": "ab"[at % 2], "start": x, "end": x + random.gauss(g.mean, 1)}
        for at, x in enumerate(starts)
    ]
    return pd.DataFrame(rows)


def filled():
    waits = np.zeros(g.count)
    for at in range(g.count):
        waits[at] = random.expovariate(1 / g.mean)
    return waits


def cell_by_cell():
    results = pd.DataFrame({"wait": []})
    for at in range(5):
        results.loc[at, "wait"] = random.expovariate(1 / g.mean)
    return results["wait"].mean()


SUMMARIES = {
    "cell by cell": cell_by_cell,
    "a column": lambda: table()["start"],
    "mean": lambda: table().start.mean(),
    "float": lambda: float(table().start.sum() / 60),
    "difference": lambda: (lambda x: (x.end - x.start).mean())(table()),
    "by a parameter": lambda: (table().start * g.mean).median(),
    "std": lambda: table().end.std(),
    "quantile": lambda: table().end.quantile(0.9),
    "max": lambda: table().end.max(),
    "describe": lambda: table().describe().loc["mean", "end"],
    "frame": lambda: table().mean(numeric_only=True)["end"],
    "rows": lambda: table()[["start", "end"]].sum(axis=1).mean(),
    "groups": lambda: table().groupby("kind")["end"].mean()["a"],
    "agg": lambda: table().groupby("kind").agg(x=("end", "sum")).loc["b", "x"],
    "cumsum": lambda: table().start.cumsum().diff().mean(),
    "numpy of a column": lambda: np.percentile(table().end, 75),
    "numpy of a list": lambda: np.std([random.expovariate(1 / g.mean) for _ in range(9)]),
    "array": lambda: np.array([random.expovariate(1 / g.mean) for _ in range(9)]).mean(),
    "zeros": lambda: filled().mean(),
    "statistics": lambda: statistics.variance(filled().tolist()),
    "math": lambda: math.hypot(math.log(filled()[0], 10), math.exp(g.mean)),
    "arcs": lambda: math.asinh(filled()[0]) + math.acosh(g.mean) * math.atanh(1 / g.mean),
    "interp": lambda: np.interp(filled()[0], [0, 100], [1, g.mean]),
}  # fmt: skip


@pytest.mark.parametrize("name", SUMMARIES)
def test_tags_pass_through_summaries(name):
    once = SUMMARIES[name]
    model, size = (
        dg.adopt(once, g, "mean"),
        {"replications": 3, "seed": 1, "method": "ipa", "check": False},
    )
    low, at, high = (
        dg.replicate(model, {"mean": x}, **size)["result"].mean() for x in (2 - 1e-6, 2, 2 + 1e-6)
    )
    assert at.gradient["mean"] == pytest.approx((high.value - low.value) / 2e-6, rel=1e-5)
    assert at.gradient["mean"]


def test_a_count_that_equals_a_parameter_does_not_take_its_tags():
    run = run_of(
        lambda: {"count": 2.0, "share": 1 / 3, "x": g.mean / 6 * random.random()}, method="ipa"
    )
    assert run["count"].mean().gradient["mean"] == run["share"].mean().gradient["mean"] == 0


def lossy():
    roots = table()["start"].apply(lambda x: x**2)
    return {"squares": roots.mean()}


def test_a_tag_that_is_lost_in_pandas_is_traced_to_its_line():
    estimate = run_of(lambda: lossy(), replications=300)["squares"].mean()
    assert_estimate(estimate, 8, {"mean": 8})
    assert "lost by pandas" in estimate.warnings[0] and "roots.mean()" in estimate.warnings[0]


def test_records_and_objects_of_results_become_outputs():
    def once():
        visits = [
            {"who": "Ann", "stay": random.expovariate(1 / g.mean)},
            {"who": "Bo", "stay": None},
        ]
        return SimpleNamespace(visits=visits, by_kind=table().groupby("kind").start.mean())

    run = run_of(once, replications=2000, method="ipa", check=False)
    assert list(run) == ["visits.stay", "by_kind.a", "by_kind.b"]
    assert all(assert_ipa(run[name].mean(), 2, {"mean": 1}) is None for name in run)


def queue():
    env, stays = simpy.Environment(), []
    desk, gaps, work = simpy.Resource(env), default_rng(1), default_rng(2)

    def customer():
        arrived = env.now
        with desk.request() as turn:
            yield turn
            yield env.timeout(work.exponential(g.mean))
        stays.append(env.now - arrived)

    def source():
        for _ in range(g.count):
            yield env.timeout(gaps.exponential(4))
            if gaps.binomial(1, 1 - g.chance):
                env.process(customer())

    env.process(source())
    env.run()
    return {"stay": stays}


def test_it_suits_the_other_experiments():
    model = dg.adopt(queue, g, ["mean"])
    assert dg.check(model, replications=60, seed=1).ok
    assert dg.compare(model, replications=60, seed=1).to_frame()["applies"].any()
    best = dg.minimize(
        dg.adopt(lambda: (g.mean - random.gauss(3, 0.1)) ** 2, g, "mean"),
        {"mean": 2}, objective="result", bounds={"mean": (0, 5)}, replications=100, seed=1,
    )  # fmt: skip
    assert best.params["mean"] == pytest.approx(3, abs=0.05)
    wrapped = dg.replicate(lambda x: model(mean=2 * x), {"x": 1}, replications=60, seed=1)
    assert wrapped["stay"].mean().gradient["x"] == pytest.approx(
        2 * run_of(queue, replications=60)["stay"].mean().gradient["mean"]
    )
    assert model(mean=3)["stay"][0] == pytest.approx(1.5 * queue()["stay"][0])


@pytest.mark.long
def test_a_long_run_may_return_its_observations(monkeypatch):
    monkeypatch.setattr(g, "count", 100_000)
    estimate = dg.steady_state(dg.adopt(queue, g, ["mean", "chance"]), seed=1)["stay"].mean()
    assert_estimate(estimate, 2 / 0.65, {"mean": 1 / 0.65**2})
    assert estimate.method.tolist() == ["ipa", "fd"]  # no observation has a score of its own
    assert (
        abs(estimate.gradient["chance"] + 1 / 0.65**2)
        < 4 * estimate.gradient_stderr["chance"]
        < 1.6
    )


@pytest.mark.long
def test_differences_of_returned_observations_are_right(monkeypatch):
    monkeypatch.setattr(g, "count", 280_000)  # its moved runs must stay under a million events
    model = dg.adopt(queue, g, ["mean", "chance"])
    estimate = dg.steady_state(model, {"mean": 4, "chance": 0.7}, seed=1)["stay"].mean()
    assert_estimate(estimate, 4 / 0.7, {"mean": 1 / 0.7**2, "chance": -4 / 0.7**2})
    assert estimate.method["chance"] == "fd"


def test_a_pickled_copy_gives_the_same_results():
    model = dg.adopt(queue, g, ["mean"])
    runs = [
        dg.replicate(x, replications=9, seed=1) for x in (model, pickle.loads(pickle.dumps(model)))
    ]
    pd.testing.assert_frame_equal(*(each.to_frame() for each in runs))


SCRIPT = """
import random, numpy as np, simpy, desgrad as dg

GAP, DESKS = 2.0, 3
rng = np.random.default_rng(1)

class g:
    work = 3.0

def visit(env, gap=GAP):
    yield env.timeout(random.expovariate(1 / gap) + rng.exponential(g.work * GAP))

def once():
    random.seed(42)
    env = simpy.Environment()
    env.run(env.process(visit(env)))
    return {"end": env.now * DESKS}

model = dg.adopt(once, globals(), ["GAP", "g.work"])
experiment = {"replications": 600}

if __name__ == "__main__":
    alone, shared = (dg.replicate(model, replications=600, seed=1, jobs=n) for n in (1, 2))
    assert alone.to_frame().equals(shared.to_frame())
    print(*shared["end"].mean().gradient)
"""


@pytest.mark.long
def test_a_script_gives_the_same_on_workers_and_on_the_command_line(tmp_path, capsys):
    (path := tmp_path / "script.py").write_text(SCRIPT)
    printed = subprocess.check_output([sys.executable, path], text=True, cwd=ROOT)
    gradient = list(map(float, printed.split()))
    assert gradient == pytest.approx([12, 6], rel=0.12)
    assert main(["run", str(path), "--seed", "1", "--set", "DESKS=6", "--jobs", "2", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["results"]
    assert [row["estimate"] / 2 for row in rows[1:]] == pytest.approx(gradient)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dg.adopt(queue, g, ["maen"]), "Did you mean 'mean'"),
        (lambda: dg.adopt(queue(), g, ["mean"]), "without calling it"),
        (lambda: dg.adopt(lambda rep: 0, g, ["mean"]), "in a lambda"),
        (lambda: dg.adopt(queue, globals(), ["ARRIVALS"]), "ARRIVALS.ATTRIBUTE"),
        (lambda: dg.adopt(queue, g, {"mean": 3}), "names is a list"),
        (lambda: run_of(queue, until=5), "ends its own runs"),
        (lambda: dg.replicate(dg.adopt(queue, g, "mean"), {"man": 1}, replications=2), "'mean'"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(dg.DesgradError, match=message):
        call()
