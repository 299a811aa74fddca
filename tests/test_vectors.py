"""Lists, arrays and dicts in `params`."""

import io
import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_estimate, shipped

import desgrad as dg
from desgrad._cli.main import main

matplotlib.use("agg")
SIZE = {"replications": 200, "seed": 1}


def total(env, means, extra=0.0):
    return np.dot(means, [1, 2, 3]) * env.stream("x").uniform(0.9, 1.1) + extra


@pytest.fixture(scope="module")
def run():
    return dg.replicate(total, {"means": [2, 2, 2], "extra": 1}, **SIZE)


@pytest.mark.parametrize("kind", [list, np.array, pd.Series])
def test_a_vector_arrives_as_it_was_given_and_keeps_its_tags(kind):
    def model(env, means):
        assert isinstance(means, type(kind([1])))
        result = np.sum(means[1:]) + 2 * means[0]
        means[0] = 0  # the next replication gets a new one
        return result * env.stream("x").uniform(0.9, 1.1)

    estimate = dg.replicate(model, {"means": kind([2, 2, 2])}, **SIZE)["result"].mean()
    assert_estimate(estimate, 8, {"means[0]": 2, "means[1]": 1, "means[2]": 1})
    assert set(estimate.method) == {"ipa"}


def test_tuples_dicts_and_matrices():
    def model(pair, by_name, matrix):
        return pair[1] + 2 * by_name["b"] + 3 * matrix.sum(axis=0)[1]

    params = {"pair": (1, 1), "by_name": {"a": 1, "b": 1}, "matrix": np.ones((2, 2))}
    gradient = dg.replicate(model, params, replications=2, check=False)["result"].mean().gradient
    wanted = {"pair[1]": 1, "by_name[b]": 2, "matrix[0][1]": 3, "matrix[1][1]": 3}
    assert gradient[gradient != 0].to_dict() == wanted


def test_a_runs_params_can_be_read_either_way_given_back_and_stored(run, tmp_path):
    assert run.params["means"] == [2, 2, 2] and run.params["means[1]"] == 2
    assert dg.replicate(total, run.params, **SIZE).to_frame().equals(run.to_frame())
    assert dg.replicate(total, {"means[1]": 5, "means": [2, 2, 2]}, **SIZE).params["means"] == [
        2,
        5,
        2,
    ]
    run.save(tmp_path / "run.desgrad")
    (tmp_path / "run.pickle").write_bytes(pickle.dumps(run))
    assert all(dg.load(path).params["means"] == [2, 2, 2] for path in tmp_path.iterdir())


def test_what_ifs_take_a_vector_or_one_number_for_it(run):
    estimate = run["result"].mean()
    assert estimate.what_if(to={"means": [2.1, 2, 2.1]}).change == pytest.approx(0.4, rel=0.02)
    assert estimate.what_if(times={"means": 1.1}).change == pytest.approx(1.2, rel=0.02)
    assert estimate.what_if(by={"means": 0.1, "means[2]": 0}).change == pytest.approx(0.3, rel=0.02)
    assert estimate.input_uncertainty({"means": 0.1}).stderr == pytest.approx(0.14**0.5, rel=0.03)


def test_a_search_over_a_vector_and_its_plots():
    def model(env, x):
        return ((x - env.stream("x").normal([1, 2, 3], 0.1)) ** 2).sum()

    best = dg.minimize(
        model, {"x": np.zeros(3)}, objective="result", bounds={"x": (0, 5), "x[0]": (-1, 0.5)},
        constraints=dg.Constraint(lambda run, p: p["x"][1:].sum(), at_most=4), **SIZE,
    )  # fmt: skip
    assert best.params["x"] == pytest.approx([0.5, 1.5, 2.5], abs=0.03)
    assert best.params["x[1]"] == best.to_frame().loc["x[1]", "estimate"]
    assert dg.plot.search(best, "x[0]", "x[2]").get_ylabel() == "x[2]"
    assert len(dg.plot.tornado(best.objective).patches) == 3


def session_cost(times, consult, sessions=100_000):
    random, variance = np.random.default_rng(0), np.log(1.25)
    now = cost = np.zeros(sessions)
    for booked in times:
        length = consult * random.lognormal(-variance / 2, variance**0.5, sessions)
        comes, idle = random.random(sessions) > 0.1, np.maximum(booked - now, 0)
        cost = cost + 5 * idle + comes * (now + idle - booked)
        now = now + idle + comes * length
    return (cost + 10 * np.maximum(now - 320, 0)).mean()


@pytest.mark.long
def test_appointments():
    file = shipped("appointments")
    times = np.array(file.params["times"], float)
    steps = {f"times[{at}]": 0.05 * np.eye(20)[at] for at in (0, 1, 19)}
    slopes = {
        x: 10 * (session_cost(times + h, 15) - session_cost(times - h, 15))
        for x, h in steps.items()
    }
    estimate = dg.replicate(file.model, file.params, replications=12_000, seed=1)["cost"].mean()
    assert_estimate(estimate, session_cost(times, 15), slopes)
    assert set(estimate.method) == {"ipa"}


@pytest.mark.long
def test_the_best_appointments_form_a_dome(capsys):
    line = "--objective cost --bounds times=0:320 --seed 1 --csv"
    assert main(["optimize", str(ROOT / "models/appointments.py"), *line.split()]) == 0
    times = pd.read_csv(io.StringIO(capsys.readouterr().out))["estimate"][:20].to_numpy()
    gaps = np.diff(times)
    assert max(gaps[0], gaps[-1]) < gaps[6:13].min() and session_cost(times, 15) < 400


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"means": []}, "is empty"),
        ({"means": [1, "a", 3]}, r"'means\[1\]' must be a number"),
        ({"means": [1, 2, 3], "means[3]": 1}, r"Unknown parameter 'means\[3\]'"),
    ],
)
def test_bad_vectors_are_named(params, message):
    with pytest.raises(dg.DesgradError, match=message):
        dg.replicate(total, params, **SIZE)
