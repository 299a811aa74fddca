"""The plots show the numbers that they are given, and the report page keeps names as text."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import ROOT

import desgrad as dg
from desgrad._cli.main import main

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


def test_a_report_stands_alone_and_keeps_names_as_text(tmp_path, capsys):
    (tmp_path / "plan.csv").write_text(
        "activity,predecessors,min,mode,max\n<b onclick=x>&,,1,2,4\n"
    )
    page = tmp_path / "out.html"
    assert (
        main(
            [
                "run",
                str(tmp_path / "plan.csv"),
                "--deadline",
                "3",
                "--seed",
                "77",
                "--report",
                str(page),
            ]
        )
        == 0
    )
    text = page.read_text(encoding="utf-8")
    assert "&lt;b onclick=x&gt;&amp;" in text and "<b onclick" not in text
    assert "<td>77</td>" in text and dg.__version__ in text and "P(completion &lt;= 3)" in text
    assert re.findall(r'(?:src|href)="(.{10})', text) == ["data:image"] * 3
    assert "criticality[<b onclick=x>&]" in capsys.readouterr().out


def test_a_report_on_a_table_shows_warnings(tmp_path, capsys):
    np.savetxt(tmp_path / "drift.csv", np.arange(3000.0), header="wait", comments="")
    assert main(["analyze", str(tmp_path / "drift.csv"), "--report", str(tmp_path / "a.html")]) == 0
    assert "no steady state" in (tmp_path / "a.html").read_text(encoding="utf-8")
    assert (
        main(["analyze", str(tmp_path / "drift.csv"), "--report", str(tmp_path / "drift.csv")]) == 2
    )
    assert "an .html file" in capsys.readouterr().err
