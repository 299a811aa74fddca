"""Scenarios, sweeps, settings, service levels and searches over whole numbers."""

import io
import json
from types import SimpleNamespace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_estimate

import desgrad as dg
from benchmarks import studies
from benchmarks.studies import erlang_a_level, erlang_c_wait, exponential, mmc, mmc_on_simpy
from desgrad._cli.main import main

matplotlib.use("agg")
CALL_CENTRE = str(ROOT / "models" / "call_centre.toml")


def slope_of(function, at):
    return (function(at + 1e-5) - function(at - 1e-5)) / 2e-5


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "params"),
    [(mmc(), None), pytest.param(mmc_on_simpy, {"rate": 1, "mean": 2.4}, marks=pytest.mark.long)],
)
def test_one_more_server_against_erlang_c(model, params):
    study = dg.scenarios(
        model, {"now": {}, "one more": {"servers": 4}}, params, observations=1_000_000, seed=1
    )
    now, more = (study[name]["wait"].mean() for name in study)

    def change(mean):
        return erlang_c_wait(4, 1, mean) - erlang_c_wait(3, 1, mean)

    def ratio(mean):
        return erlang_c_wait(4, 1, mean) / erlang_c_wait(3, 1, mean)

    assert_estimate(more - now, change(2.4), {"mean": slope_of(change, 2.4)}, 0.08)
    assert_estimate(more / now, ratio(2.4), {"mean": slope_of(ratio, 2.4)}, 0.15)
    row = study.to_frame().loc["wait", "one more"]
    assert row["difference"] == pytest.approx((more - now).value)
    assert (
        row["difference_stderr"] == pytest.approx((more - now).stderr)
        and row["difference_stderr"] < now.stderr
    )


def noisy(env, mean, shift=0.0, stream="x"):
    return env.stream(stream).normal(mean + shift, 1)


def test_arithmetic_with_numbers_and_with_itself():
    estimate = dg.replicate(noisy, {"mean": 4}, replications=400, seed=1)["result"].mean()
    for found, value, slope in [
        (np.float64(2) * estimate + 1, 9, 2), (10 - estimate, 6, -1), (-estimate / 2, -2, -0.5),
        (8 / estimate, 2, -0.5), (estimate * estimate, 16, 8),
    ]:  # fmt: skip
        assert_estimate(found, value, {})
        assert found.gradient["mean"] == pytest.approx(slope, rel=0.08)
    assert (estimate - estimate).stderr == pytest.approx(0, abs=1e-12)
    with pytest.raises(dg.DesgradError, match="is zero"):
        estimate / 0


def test_the_best_is_told_from_the_rest_only_as_far_as_the_noise_allows():
    variants = {
        "now": {},
        "a hair worse": {"shift": 0.001},
        "other luck": {"stream": "y"},
        "bad": {"mean": 5},
    }
    study = dg.scenarios(noisy, variants, {"mean": 4}, replications=200, seed=1, gradients=False)
    assert set(study.best("result").contenders) == {"now", "other luck"}
    assert study.best("result", lambda x: x.quantile(0.9), maximize=True).contenders == ["bad"]
    assert study["now"]["result"].mean().gradient.empty and "cannot be told from it" in str(study)
    assert len(dg.plot.scenarios(study).get_yticklabels()) == 4


@pytest.mark.long
def test_the_ranking_allows_for_the_number_of_comparisons():
    variants = {name: {"stream": name} for name in "abcdefgh"}
    kept = [
        len(
            dg.scenarios(noisy, variants, {"mean": 0}, replications=10, seed=seed, gradients=False)
            .best("result")
            .contenders
        )
        for seed in range(40)
    ]
    assert np.mean(kept) / 8 > 0.95  # all are the best; comparing each pair at 95% keeps 88%


def test_an_adopted_model_and_a_vector_can_be_varied():
    config = SimpleNamespace(means=[1.0, 2.0], count=1)
    model = dg.adopt(lambda: config.count * sum(config.means), config, "means")
    variants = {
        "now": {},
        "twice": {"count": 2},
        "entry": {"means[1]": 5},
        "whole": {"means": [3, 3]},
    }
    study = dg.scenarios(model, variants, replications=2)
    assert study.to_frame()["estimate"].tolist() == [3, 6, 6, 6] and config.count == 1


def test_a_sweep_marks_an_overloaded_point_and_draws_tangents():
    result = dg.sweep(mmc(1), "mean", [0.5, 0.7, 1.2], observations=100_000, seed=1)
    curve = result["sojourn"].mean()
    for mean, estimate in zip((0.5, 0.7), curve, strict=False):
        assert_estimate(estimate, mean / (1 - mean), {"mean": 1 / (1 - mean) ** 2})
    assert (
        np.isnan(curve.value[1.2]) and "At mean 1.2: There is no steady state" in curve.warnings[0]
    )
    lines = {line.get_label(): line.get_xydata() for line in dg.plot.sweep(curve).lines}
    run, rise = np.diff(lines["tangent"], axis=0)[0]
    assert rise / run == pytest.approx(curve.gradient.loc[0.5, "mean"])
    assert lines["overloaded, or no estimate"][0, 0] == 1.2
    assert result.to_frame().loc[("sojourn", 0.5, "value"), "estimate"] == curve.value[0.5]


def test_a_python_model_that_drifts_is_marked_too():
    params, size = {"rate": 1, "mean": 2.4}, {"observations": 20_000, "seed": 1, "gradients": False}
    curve = dg.sweep(mmc_on_simpy, "servers", [2, 4], params, **size)["wait"].mean()
    assert np.isnan(curve.value[2]) and "no steady state" in str(curve)
    assert_estimate(curve[1], erlang_c_wait(4, 1, 2.4), {}, 0.12)
    study = dg.scenarios(
        mmc_on_simpy, {"few": {"servers": 2}, "more": {"servers": 4}}, params, **size
    )
    assert study.best("wait", maximize=True).contenders == ["more"]


@pytest.mark.long
def test_the_service_level_counts_those_who_are_lost():
    network = mmc(9, patience=exponential(studies.PATIENCE))
    wait = dg.steady_state(network, {"rate": 2, "mean": 4}, observations=160_000, seed=1)["wait"]
    level, served = wait.service_level(1 / 3), wait.probability(at_most=1 / 3)
    assert_estimate(
        level, erlang_a_level(9), {"rate": slope_of(lambda x: erlang_a_level(9, x), 2)}, 0.06
    )
    assert served.value > level.value + 0.03
    assert f"{level.value:.3g} are served within" in " ".join(str(served).split())


def test_the_search_finds_erlang_as_staffing():
    assert studies.staffing(1, observations=5000)


def bowl(env, x, a=0, b=0):
    if a < 0:
        raise ValueError("a count must not be negative")
    return (a - 7 - x) ** 2 + 3 * (a - b) ** 2 + (x - 1.3) ** 2 + env.stream("x").normal()


@pytest.mark.long
def test_whole_numbers_alone_and_beside_a_real_one():
    size = {"objective": "result", "integers": ["a", "b"], "replications": 20, "seed": 1}
    best = dg.minimize(bowl, {"a": 0, "b": 30}, params={"x": 0}, **size)
    assert best.params == {"a": 7, "b": 7} and best.converged and type(best.params["a"]) is int
    best = dg.minimize(bowl, {"a": 6, "b": 6, "x": 0}, bounds={"x": (-3, 3), "b": (0, 20)}, **size)
    assert best.params == pytest.approx({"x": 1.15, "a": 8, "b": 8}, abs=0.05) and best.converged
    assert best.history["stage"].iloc[-1] == "test"


def test_a_search_says_what_it_cannot_tell_and_what_it_cannot_meet():
    def flat(env, n):
        return env.stream(f"x{n}").normal(10 * (n > 2))

    size = {
        "objective": "result",
        "integers": "n",
        "bounds": {"n": (1, 5)},
        "replications": 20,
        "seed": 1,
    }
    assert "cannot tell this from n =" in dg.minimize(flat, {"n": 4}, **size).warnings[-1]
    limit = dg.Constraint("result", at_least=20)
    assert dg.minimize(flat, {"n": 4}, constraints=limit, **size).status == "infeasible"
    assert dg.minimize(flat, {"n": 4}, max_runs=2, **size).status == "not converged"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: dg.scenarios(mmc(), {"a": {"sevrers": 2}}, observations=99),
            "Did you mean 'servers'",
        ),
        (lambda: dg.scenarios(noisy, {"a": {"shfit": 2}}, {"mean": 1}, replications=9), "'shift'"),
        (lambda: dg.scenarios(mmc(), {"a": {}}, observation=99), "Did you mean 'observations'"),
        (lambda: dg.scenarios(mmc(), [{"servers": 2}], observations=99), "a name and a dict"),
        (lambda: dg.sweep(mmc(), "servers", [1, 2], observations=99), "no steady state"),
        (lambda: dg.steady_state(mmc(), {"servers": 3.5}, observations=99), "whole number"),
        (
            lambda: dg.QueueNetwork({"a": {"service": 1}}, {"rate": 1}, settings={"n": 1}),
            "nothing uses",
        ),
        (
            lambda: dg.minimize(mmc(), {"mean": 2}, integers=["mean"], objective="wait"),
            "real parameter",
        ),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(dg.DesgradError, match=message):
        call()


def printed(capsys, *line, status=0):
    assert main([*line, "--seed", "1"]) == status
    return capsys.readouterr().out


def test_each_study_is_on_the_command_line(capsys, tmp_path):
    size = CALL_CENTRE, "--replications", "12", "--output", "wait", "--service-level", "0.5"
    line = (
        "--scenario",
        "more: peak=7 late=4",
        "--scenario",
        "talk_mean=3",
        "--plot",
        str(tmp_path / "a.png"),
    )
    rows = json.loads(printed(capsys, "scenarios", *size, *line, "--json"))["results"]
    assert [row["scenario"] for row in rows[:3]] == ["now", "more", "talk_mean=3"]
    line = (
        "--over",
        "peak=6:7",
        "--set",
        "late=4",
        "--method",
        "none",
        "--plot",
        str(tmp_path / "b.svg"),
    )
    table = pd.read_csv(io.StringIO(printed(capsys, "sweep", *size, *line, "--csv")))
    assert table["estimate"][3] == pytest.approx(rows[4]["estimate"])
    line = (
        "--by-time",
        "0,120,600",
        "--method",
        "none",
        "--warmup-time",
        "60",
        "--plot",
        str(tmp_path / "c.pdf"),
    )
    assert "120 to 600" in printed(capsys, "run", *size, *line)
    assert len(list(tmp_path.iterdir())) == 3
    assert "precision reached" in printed(
        capsys,
        "run",
        CALL_CENTRE,
        "--replications",
        "999",
        "--precision",
        "0.1",
        "--method",
        "none",
    )
    printed(capsys, "sweep", CALL_CENTRE, "--over", "peak=9:1", status=2)
