"""Activity networks: exact answers, the two engines, benchmark files and bad plans."""

import numpy as np
import openpyxl
import pytest
from helpers import ROOT, assert_estimate, assert_near

import desgrad as dg

pytestmark = pytest.mark.filterwarnings("ignore::desgrad.DesgradWarning")
DATA = ROOT.parent / "shared" / "data"
SIX = ROOT / "models" / "six_activities.csv"
GRADIENT = dict(zip("123456", [0.89583, 0.44444, 0.77778, 0.44444, 0.89583, 1], strict=True))
LAWS = [
    "exponential(2)",
    "gamma(mean=2, sd=1)",
    "lognormal(mu=0.5, sigma=0.4)",
    "normal(3, 1.4)",
    "uniform(1, 3)",
    "triangular(1, 2, 4)",
    "pert(1, 2, 5)",
    "weibull(1.5, 2)",
    "erlang(3, 2)",
    "pareto(3, 1)",
    "exponential(rate=0.5)",
    1.5,
]


def test_six_activities():
    run = dg.replicate(dg.ActivityNetwork.read(SIX), replications=100_000, seed=1)
    assert_estimate(run["completion"].mean(), 4.45833, GRADIENT, precision=0.01)
    assert_estimate(run["completion"].probability(at_most=5), 0.664339, {"6": -0.191796})
    quantile = run["completion"].quantile(0.9)
    assert_near(quantile.value, quantile.stderr, 7.09061, 0.01)


def test_criticality_of_a_race():
    net = dg.ActivityNetwork([("a", [], 2), ("b", [], 1)], distribution="exponential")
    run = dg.replicate(net, replications=20_000, seed=2)
    assert_estimate(run["criticality[a]"].mean(), 2 / 3, {"a": 1 / 9, "b": -2 / 9})
    assert run.summary().loc["criticality[b]", "mean"] == 1 - run["criticality[a]"].mean().value


@pytest.mark.parametrize("differentiate", ["means", "estimates"])
@pytest.mark.parametrize("seed", [1, 2])
def test_engines_agree_on_random_plans(seed, differentiate):
    random = np.random.default_rng(seed)
    rows = [(k, random.permutation(k)[:2], law) for k, law in enumerate(random.permutation(LAWS))]
    rows = [(k, before, 1.5 if law == "1.5" else str(law)) for k, before, law in rows]
    net = dg.ActivityNetwork(rows, differentiate=differentiate)
    moved = {name: 1.05 * value for name, value in list(net.parameters.items())[::3]}
    compiled, simpy = (
        dg.replicate(net, moved, replications=40, seed=seed, method="ipa", engine=engine)
        for engine in ("compiled", "simpy")
    )
    for name in compiled:
        assert np.allclose(compiled[name].values, simpy[name].values)
    for statistic in (dg.Output.mean, lambda output: output.cvar(0.5)):
        assert np.allclose(*(statistic(run["completion"]).gradient for run in (compiled, simpy)))


def test_criticality_gradients_match_differences():
    net = dg.ActivityNetwork.read(SIX)
    smoothed, moved = (
        dg.replicate(net, replications=30_000, seed=3, method=method)["criticality[3]"].mean()
        for method in ("auto", "fd")
    )
    stderr = np.hypot(smoothed.gradient_stderr, moved.gradient_stderr)
    for name in "234":
        assert_near(smoothed.gradient[name], stderr[name], moved.gradient[name], 0.05)


def test_an_activity_never_critical_keeps_an_interval():
    net = dg.ActivityNetwork([("long", [], 8, 10, 12), ("short", [], 1, 2, 3)])
    estimate = dg.replicate(net, replications=1000, seed=4)["completion"].mean()
    assert estimate.gradient["short"] == 0
    assert estimate.gradient_ci.loc["short", "high"] == pytest.approx(0.003, rel=0.05)


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_tied_paths_have_no_gradient(engine):
    net = dg.ActivityNetwork([("a", [], 0.3), ("b", [], 0.1), ("c", "b", 0.2), ("d", "a c", 1)])
    estimate = dg.replicate(net, replications=10, seed=5, engine=engine)["completion"].mean()
    assert estimate.gradient.isna().tolist() == [True, True, True, False]
    assert "critical paths of the same length" in " ".join(estimate.warnings)


def test_arcs():
    arcs = [(1, 2, 3), (1, 3, 5), (2, 3, 0), (2, 4, 1), (3, 4, 2)]
    estimate = dg.replicate(dg.ActivityNetwork.from_arcs(arcs), replications=2)["completion"].mean()
    assert estimate.value == 7
    assert estimate.gradient.to_dict() == {"1->2": 0, "1->3": 1, "2->4": 0, "3->4": 1}


@pytest.mark.skipif(not DATA.exists(), reason="the public benchmark files are not here")
@pytest.mark.parametrize(("name", "length"), [("j301_1.sm", 38), ("RG300_1.rcp", 44)])
def test_benchmark_files(name, length):
    with pytest.warns(dg.DesgradWarning, match="resources of .* are ignored"):
        net = dg.ActivityNetwork.read(DATA / name)
    assert dg.replicate(net, replications=2)["completion"].values.tolist() == [length] * 2


def test_a_planners_workbook(tmp_path):
    book = openpyxl.Workbook()
    heading = ["ID", "Task name", "Owner", "Predecessors", "Min (days)", "Most likely", "Max"]
    for row in [heading, [1, "Dig, level", "A", "-", 1, 2, 9], [2, "Pour", "B", 1, 2, 2, 2]]:
        book.active.append(row)
    book.save(tmp_path / "plan.xlsx")
    net = dg.ActivityNetwork.read(tmp_path / "plan.xlsx")
    assert net.parameters == {"Dig, level": 3, "Pour": 2}
    assert_estimate(dg.replicate(net, replications=2000, seed=6)["completion"].mean(), 5, {})


def test_check_and_compare():
    net = dg.ActivityNetwork.read(SIX)
    assert dg.check(net, seed=7).ok
    table = dg.compare(net, replications=300, seed=7).to_frame().loc["completion", "6"]
    for method in ("ipa", "lr", "fd"):
        assert_near(table.loc[method, "estimate"], table.loc[method, "stderr"], 1.0, 0.3)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,c,1,2,3\nb,a,1,2,3\nc,b,1,2,3", r"plan.csv, row \d: .*cycle, a -> b -> c -> a"),
        (
            "frame,,1,2,3\nroof,fram,1,2,3",
            "row 3: Unknown predecessor 'fram'. Did you mean 'frame'",
        ),
        ("a,,1,2,3\na,,1,2,3", "row 3: the activity 'a' is also in row 2"),
        ("a,,4,2,3", "row 2: the optimistic time, 4, is above the pessimistic one"),
        ("a,,1,5,3", "row 2: the likely time"),
        ("a,,-1,2,3", "row 2: .* below zero"),
        ("a,,1,2,3\nb,a,,,", "row 3: there is no duration"),
    ],
)
def test_bad_plans(tmp_path, rows, message):
    (tmp_path / "plan.csv").write_text(
        "activity,predecessors,optimistic,likely,pessimistic\n" + rows
    )
    with pytest.raises(dg.DesgradError, match=message):
        dg.ActivityNetwork.read(tmp_path / "plan.csv")


def test_a_misspelt_or_missing_column_of_predecessors(tmp_path):
    for heading, message in [
        ("predecesssors", "Did you mean 'predecessors'"),
        ("needs", "no column"),
    ]:
        (tmp_path / "plan.csv").write_text(f"activity,{heading},duration\na,,1\nb,a,2")
        with pytest.raises(dg.DesgradError, match=message):
            dg.ActivityNetwork.read(tmp_path / "plan.csv")


def test_a_cut_off_benchmark_file(tmp_path):
    (tmp_path / "cut.rcp").write_text("4 1\n5\n0 0 2 2 3\n")
    with pytest.raises(dg.DesgradError, match="not a whole file"):
        dg.ActivityNetwork.read(tmp_path / "cut.rcp")
