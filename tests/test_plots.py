"""The plots show the numbers that they are given."""

from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import ROOT

import desgrad as dg

MODELS = ROOT / "models"
plt.switch_backend("agg")


@pytest.fixture(autouse=True)
def drawn_and_closed():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


@pytest.fixture(scope="module")
def queue():
    return dg.QueueNetwork.read(MODELS / "mm1.toml")


def test_estimates(queue):
    output = dg.steady_state(queue, observations=20_000, warmup=500, seed=1)["sojourn"]
    given = plt.subplots()[1]
    assert dg.plot.tornado(output.mean(), ax=given) is given
    assert [bar.get_width() for bar in given.patches] == output.mean().gradient.tolist()
    assert f"{output.warmup} observations deleted" in dg.plot.warmup(output).get_title("left")
    means = dg.plot.batches(output).lines[0].get_ydata()
    assert means.mean() == pytest.approx(output.mean().value, rel=1e-3)
    curve = output.probability(at_most=[2, 20, 50])
    ax = dg.plot.thresholds(curve, "service_mean")
    assert ax.lines[0].get_ydata().tolist() == [each.gradient["service_mean"] for each in curve]
    assert ax.get_title("left") == "sensitivity of P(sojourn <= y)"


def test_experiments(queue):
    subject = queue, None, "wait", "service_mean"
    nominal, moved = dg.plot.paths(*subject, step=1, until=300, seed=2).lines
    gaps = moved.get_ydata() - nominal.get_ydata()
    assert gaps.min() == 0 < gaps.max()
    ax = dg.plot.variance(*subject, observations=[20_000, 200_000], methods=["ipa", "lr"], seed=2)
    ipa, lr = (line.get_ydata() for line in ax.lines)
    assert ipa[1] < min(ipa[0], lr[1])
    ax = dg.plot.convergence(*subject, observations=[10**5, 10**6], methods=["ipa"], seed=2)
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(24, rel=0.1)
    with pytest.raises(dg.DesgradError, match="exactly one"):
        dg.plot.variance(*subject, observations=100)


def test_networks_and_a_search(queue):
    plan = dg.ActivityNetwork([("pay $1 or $_", [], 1, 2, 3), ("end", ["pay $1 or $_"], 1)])
    ax = dg.plot.activities(plan, dg.replicate(plan, replications=20, seed=3))
    assert sum(text.get_text().endswith("100%") for text in ax.texts) == 2
    firms = dg.FundsNetwork([("outside", "a", 1), ("a", "b", 2)], initial_assets=5, periods=5)
    ax = dg.plot.funds(firms, dg.replicate(firms, replications=2000, seed=3)["survival"].mean())
    assert "the 2 flows" in ax.get_title("left")
    found = dg.minimize(
        queue,
        {"service_mean": 5},
        objective="wait",
        bounds={"service_mean": (2, 6)},
        observations=5000,
        seed=3,
    )
    assert np.array_equal(dg.plot.search(found).lines[0].get_ydata(), found.history["objective"])


def test_a_distribution_has_the_exact_shares(queue):
    run = dg.steady_state(queue, {"service_mean": 5}, observations=200_000, seed=4)
    ax = dg.plot.distribution(run["sojourn"])
    for bar in ax.patches:  # the sojourn is exponential with mean 10
        start, end = bar.get_x(), bar.get_x() + bar.get_width()
        exact = 100 * (np.exp(-start / 10) - np.exp(-end / 10))
        assert bar.get_height() == pytest.approx(exact, rel=0.04, abs=0.1)
    marks = [line.get_xdata()[0] for line in ax.lines]
    assert marks == pytest.approx([10, 10 * np.log(2), 10 * np.log(10)], rel=0.03)
    bars = dg.plot.distribution(run["number"]).patches  # geometric, if weighted by time
    assert [bar.get_x() + 0.5 for bar in bars[:3]] == [0, 1, 2]
    assert [bar.get_height() for bar in bars[:3]] == pytest.approx([50, 25, 12.5], rel=0.03)
    with pytest.raises(dg.DesgradError, match="is a rate"):
        dg.plot.distribution(run["throughput"])


def test_a_share_or_a_rate_is_shown_by_replication():
    run = dg.replicate(dg.QueueNetwork.read(MODELS / "call_centre.toml"), replications=40, seed=4)
    for name in ("loss", "throughput"):
        ax = dg.plot.distribution(run[name])
        assert "between replications" in ax.get_title("left")
        assert ax.lines[0].get_xdata()[0] == pytest.approx(run[name].mean().value, rel=0.06)


@pytest.mark.parametrize("values", [[3.0] * 9, [0.0] * 999 + [1e6], [1e-9, 1e9, 0.3], range(500)])
def test_a_distribution_of_odd_values_holds_them_all(values):
    bars = dg.plot.distribution(dg.Output(list(values), independent=True)).patches
    assert len(bars) <= 41 and sum(bar.get_height() for bar in bars) == pytest.approx(100)


def test_funds_are_drawn_along_their_flows():
    chain = ["mill", "baker", "agent", "shop"]
    edges = [(a, b, 3) for a, b in pairwise(["outside", *chain, "outside"])] + [("shop", "mill", 1)]
    firms = dg.FundsNetwork(edges[::-1], initial_assets=5, periods=5)
    ax = dg.plot.funds(firms, dg.replicate(firms, replications=300, seed=3)["survival"].mean())
    columns = {text.get_text(): text.get_position()[0] for text in ax.texts}
    assert [columns[firm] for firm in chain] == [0, 1, 2, 3]
