"""Flow-of-funds networks: the two engines, exact answers, the published table and bad files."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_estimate
from scipy import stats

import desgrad as dg

pytestmark = pytest.mark.filterwarnings("ignore::desgrad.DesgradWarning")
PUBLISHED = ROOT.parent / "shared" / "data" / "funds25_published.csv"
RING = [("outside", "a", 1), ("a", "b", 2), ("b", "c", 2, 0.5), ("c", "a", 1), ("c", "outside", 1)]


def test_engines_agree_path_by_path():
    net = dg.FundsNetwork(RING, initial_assets={"a": 4, "b": 3, "c": 2}, periods=21)
    compiled, simpy = (
        dg.replicate(net, replications=150, seed=1, engine=e) for e in ("auto", "simpy")
    )
    assert (compiled.engine, simpy.engine) == ("compiled", "simpy")
    assert list(compiled) == list(simpy)
    for name in compiled:
        assert np.array_equal(compiled[name].values, simpy[name].values)
        for statistic in (dg.Output.mean, lambda output: output.probability(at_most=0.5)):
            ours, theirs = statistic(compiled[name]), statistic(simpy[name])
            assert np.allclose(ours.gradient, theirs.gradient)
            assert np.allclose(ours.gradient_stderr, theirs.gradient_stderr)


@pytest.mark.parametrize("method", ["auto", "fd"])
@pytest.mark.parametrize("sd", [None, 0.7])
def test_one_payment_matches_the_lognormal(sd, method):
    def survival(mean):
        variance = np.log1p((sd**2 if sd else mean) / mean**2)
        return stats.lognorm.cdf(2.0, variance**0.5, scale=mean * np.exp(-variance / 2))

    net = dg.FundsNetwork([("a", "outside", 2.0, sd)], initial_assets=2, periods=1)
    run = dg.replicate(net, replications=40_000, seed=2, method=method)
    slope = (survival(2.001) - survival(1.999)) / 0.002
    assert_estimate(run["survival[a]"].mean(), survival(2.0), {"a->outside": slope})


@pytest.mark.long
@pytest.mark.skipif(not PUBLISHED.exists(), reason="the published table is not here")
def test_the_published_table():
    run = dg.replicate(
        dg.FundsNetwork.read(ROOT / "models" / "funds25.csv"), replications=70_000, seed=3
    )
    means = {name: run[name].mean() for name in run}
    table = pd.read_csv(PUBLISHED)
    z = [(means[o].gradient[p] - g) / means[o].gradient_stderr[p] for o, _, p, g in table.values]
    assert np.sqrt(np.mean(np.square(z))) < 1.2
    assert_estimate(means["survival"], 0.4769, {"23->3": 0.08596})
    ranking = means["survival"].ranked(5)
    assert list(ranking.columns) == ["gradient", "stderr", "low", "high"]
    assert ranking["gradient"].abs().is_monotonic_decreasing
    assert "15 largest of 86" in str(run)


def test_outputs_that_need_a_replay_match_those_kept(monkeypatch):
    net = dg.FundsNetwork(RING, initial_assets=3, periods=10)
    kept = dg.replicate(net, replications=500, seed=4)["survival[b]"].mean()
    monkeypatch.setattr("desgrad._funds.engine.CELLS_KEPT", 1)
    replayed = dg.replicate(net, replications=500, seed=4)["survival[b]"].mean()
    assert np.allclose(kept.to_frame()["estimate"], replayed.to_frame()["estimate"])


def test_check_and_compare_say_that_ipa_fails():
    net = dg.FundsNetwork([("a", "outside", 2.0)], initial_assets=6, periods=3)
    assert dg.check(net, seed=5).to_frame()["verdict"].tolist() == ["jumps bias IPA"]
    applies = dg.compare(net, seed=5).to_frame()["applies"]["survival", "a->outside"]
    assert applies[applies].index.tolist() == ["lr", "fd"]
    forced = dg.replicate(net, replications=100, seed=5, method="ipa")["survival"].mean()
    assert "wrong" in forced.warnings[0]


def test_a_european_file_with_assets_by_firm(tmp_path):
    (tmp_path / "flows.csv").write_bytes(
        "Payer;Payee;Amount (k€)\r\nOutside;Müller;1,5\r\n".encode("cp1252")
    )
    (tmp_path / "assets.csv").write_text("firm,assets\nMüller,7\n", encoding="utf-8-sig")
    net = dg.FundsNetwork.read(tmp_path / "flows.csv", initial_assets=tmp_path / "assets.csv")
    assert (net.parameters, net.firms) == ({"outside->Müller": 1.5}, ["Müller"])


@pytest.mark.parametrize(("written", "assets"), [("1,500", 1.5), ("1.500", 1500), ("12.5", 12.5)])
def test_the_decimal_mark_settles_only_ambiguous_assets(command, written, assets):
    files = {"flows_csv": "from;to;mean\nA;outside;1,250\n", "own_csv": f"firm;assets\nA;{written}"}
    line = "run flows.csv --decimal , --periods 2 --replications 200 --seed 1 --json"
    found = command(f"{line} --initial-assets own.csv", **files)
    assert found.mean == command(f"{line} --initial-assets {assets}").mean
    network = dg.FundsNetwork.read("flows.csv", initial_assets="own.csv", decimal=",")
    assert network._assets == {"A": assets}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,mean\na,b,1\na,b,2", r"flows.csv, row 3: the flow 'a->b' is given twice"),
        ("from,to,mean\nAcme,b,1\nb,ACME,2", "row 3: 'ACME' looks like 'Acme'"),
        ("from,to,mean\na,a,1", "row 2: 'a' pays itself"),
        ("from,to,mean\na,b,-1", "row 2: .* above zero"),
        ("from,to,mean\na,b,1\nb,,1", "row 3: 'to' is empty"),
        ("from,to,maen\na,b,1", "mean"),
    ],
)
def test_bad_files(tmp_path, text, message):
    (tmp_path / "flows.csv").write_text(text)
    with pytest.raises(dg.DesgradError, match=message):
        dg.FundsNetwork.read(tmp_path / "flows.csv")


def test_bad_requests():
    with pytest.raises(dg.DesgradError, match="lacks 2 of the firms"):
        dg.FundsNetwork(RING, initial_assets={"a": 1})
    with pytest.raises(dg.DesgradError, match="limit of 1,000,000"):
        dg.FundsNetwork(RING, periods=10**9)
    with pytest.raises(dg.DesgradError, match="no steady state"):
        dg.steady_state(dg.FundsNetwork(RING), observations=100)
    with pytest.raises(dg.DesgradError, match="Did you mean"):
        dg.replicate(dg.FundsNetwork(RING), {"a-b": 1}, replications=5)


def test_the_paired_normal_draws_are_normal_and_independent():
    from desgrad._funds.kernel import _pairs
    from desgrad._random.pairs import in_pairs

    uniforms = np.append(np.random.default_rng(1).random(400_000), [2.0**-53, 1 - 2.0**-53])
    _pairs(uniforms, *(normals := np.empty((2, len(uniforms)))))
    cells = np.histogram2d(*stats.norm.cdf(normals), 30, [(0, 1)] * 2)[0]
    assert stats.chisquare(cells.ravel()).pvalue > 0.01
    assert stats.kstest(normals.ravel(), "norm").pvalue > 0.01
    defined = in_pairs(iter(uniforms[-2000:]).__next__)
    definition = stats.norm.ppf([defined() for _ in range(4000)])
    np.testing.assert_allclose(normals[:, -2000:].T.ravel(), definition, atol=5e-9)


def test_flows_beyond_arithmetic_are_refused():
    with pytest.raises(dg.DesgradError, match="too large or too small"):
        dg.replicate(dg.FundsNetwork([("a", "b", 1e305, 1e304)]), replications=10)
