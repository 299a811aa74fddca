"""A new estimator, or a new statistic, is one class and one registration."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, assert_estimate, assert_near

import desgrad as dg
from desgrad._analysis.evidence import Difference
from desgrad._analysis.linear import average
from desgrad._analysis.statistic import STATISTICS, Statistic, registered
from desgrad._cli.main import main
from desgrad._estimators import ESTIMATORS
from desgrad._estimators.estimator import Estimator


class Forward(Estimator):
    """One forward difference of 1%."""

    name = "forward"

    def objection(self, case):
        return None if self.nominal.model.values[case.parameter] else "1% of zero is no step"

    def estimate(self, evidence, output, purpose):
        study, recorded, found = self.nominal.study, self.nominal.outputs[output], {}
        for j, (name, value) in enumerate(study.model.params.items()):
            if evidence.methods[j] == self.name:
                moved = replace(study, model=study.model.with_value(j, 1.01 * value)).record(())
                weights = np.array([-1, 1]) / (0.01 * value)
                samples = [recorded.base, recorded.replayed(moved)]
                found[name] = Difference(samples, weights, 0 * weights)
        return replace(evidence, differences=evidence.differences | found)


class Moment(Statistic):
    name = "moment"

    def title(self, output):
        return f"moment {self.at:g} of {output}"

    def of(self, sample):
        x, k = sample.values, self.at
        slopes = None if sample.slopes is None else k * x[:, None] ** (k - 1) * sample.slopes
        return average(sample, x**k, slopes)


@pytest.fixture(autouse=True)
def toys(monkeypatch):
    monkeypatch.setitem(ESTIMATORS, "forward", Forward)
    registered(Moment)
    yield
    del STATISTICS["moment"]


def job(env, mean, shift=0.0):
    return env.stream("x").exponential(mean) + shift


@pytest.mark.long
@pytest.mark.parametrize("method", ["forward", "ipa", "lr", "fd"])
def test_the_new_statistic_by_each_estimator(method):
    run = dg.replicate(job, {"mean": 2}, replications=40_000, seed=1, method=method, check=False)
    moment = run["result"].moment(2)
    assert_estimate(moment, 8, {"mean": 8})
    assert moment.method["mean"] == method and str(moment).startswith("moment 2 of result")


def test_the_new_statistic_on_arrays_on_a_grid_and_in_an_objective():
    x = np.random.default_rng(2).exponential(2, 20_000)
    curve = dg.Output(x, {"mean": x / 2}, independent=True).moment([1, 2], confidence=0.9)
    assert_estimate(curve[0], 2, {"mean": 1})
    assert_estimate(curve[1], 8, {"mean": 8})

    def cost(run, p):
        return run["result"].moment(2) - 8 * p["mean"]

    size = {"replications": 4000, "seed": 3}
    best = dg.minimize(job, {"mean": 1}, objective=cost, bounds={"mean": (0.5, 4)}, **size)
    assert best.params["mean"] == pytest.approx(2, rel=0.12)
    with pytest.raises(AttributeError, match="momentum"):
        dg.Output(x).momentum(2)


@pytest.mark.long
def test_compare_has_rows_for_both():
    params, size = {"mean": 2, "shift": 0}, {"replications": 5000, "seed": 4}
    table = dg.compare(job, params, **size, statistic=lambda x: x.moment(2)).to_frame().sort_index()
    row = table.loc["result", "mean", "forward"]
    assert_near(row["estimate"], row["stderr"], 8, 0.05)
    assert "1% of zero is no step" in table.loc[("result", "shift", "forward"), "note"]


def test_auto_takes_the_new_estimator_once_it_has_a_preference(monkeypatch):
    def capped(env, mean, cap):
        x = env.stream("x").exponential(mean)
        return x if x < cap else 0.0

    def mean():
        run = dg.replicate(capped, {"mean": 1, "cap": 1}, replications=300, seed=5)
        return run["result"].mean()

    assert mean().method.to_dict() == {"mean": "lr", "cap": "fd"}
    monkeypatch.setattr(Forward, "preference", 2.5)
    assert mean().method.to_dict() == {"mean": "lr", "cap": "forward"}


def test_the_command_line_knows_the_new_estimator(capsys):
    path = str(ROOT / "models" / "base_stock.py")
    main(["run", path, "--method", "forward", "--observations", "60000", "--seed", "6", "--json"])
    slope = json.loads(capsys.readouterr().out)["results"][1]
    assert slope["method"] == "forward"
    assert_near(slope["estimate"], slope["stderr"], 1 - 10 * np.exp(-1.5), 0.02)
    with pytest.raises(SystemExit):
        main(["run", "--help"])
    assert "forward" in capsys.readouterr().out
