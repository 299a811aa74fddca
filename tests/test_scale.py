"""Workers, clusters, summaries, memory and Ctrl-C."""

import os
import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from helpers import ROOT, assert_estimate, shipped

import desgrad as dg

pytestmark = pytest.mark.filterwarnings("ignore::desgrad.DesgradWarning")


def mm1():
    return dg.QueueNetwork.read(ROOT / "models" / "mm1.toml")


def total(env, mean):
    return env.stream("x").exponential(mean) + env.stream("y").exponential(1)


def frames_equal(first, second):
    return first.to_frame().equals(second.to_frame())


def test_runs_are_the_same_on_any_number_of_workers():
    scale = 2.0

    def closure(env, mean):
        while True:
            yield env.timeout(1)
            env.observe("x", scale * env.stream("x").exponential(mean))

    one, two = (
        dg.steady_state(closure, {"mean": 1}, observations=6000, runs=3, jobs=j, seed=1)
        for j in (1, 2)
    )
    assert frames_equal(one, two)
    assert len(np.unique(one["x"].values)) > 5900
    assert_estimate(one["x"].mean(), 2, {"mean": 2})
    assert_estimate(one["x"].quantile(0.5), 2 * np.log(2), {"mean": 2 * np.log(2)})


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_a_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    killed = tmp_path / "killed"

    def model(env, mean, parent=os.getpid()):  # noqa: B008
        if (
            env._desgrad_state.context.replication == 300
            and os.getpid() != parent
            and not killed.exists()
        ):
            killed.touch()
            os._exit(1)
        return env.stream("x").exponential(mean)

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        cluster.get_client() as client,
    ):
        there = dg.replicate(model, {"mean": 1}, replications=600, seed=2, jobs=client)
    assert killed.exists()
    assert frames_equal(there, dg.replicate(model, {"mean": 1}, replications=600, seed=2))


def test_summaries_agree_with_theory_in_flat_memory(monkeypatch):
    monkeypatch.setattr("desgrad._studies.pieces._CELLS_IN_A_RUN", 800_000)
    peaks = []
    for count in 1000, 400_000, 4_000_000:  # the first loads and compiles
        tracemalloc.start()
        run = dg.steady_state(mm1(), observations=count, keep={"sojourn": 2}, seed=3)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]
    assert_estimate(run["sojourn"].mean(), 40, {"arrival_mean": -16, "service_mean": 25}, 0.015)
    assert_estimate(run["sojourn"].probability(above=2), 0.951229, {"service_mean": 0.029726}, 0.02)
    for ask in (lambda x: x.quantile(0.5), lambda x: x.probability(at_most=3), lambda x: x.values):
        with pytest.raises(dg.DesgradError, match="kept only summaries"):
            ask(run["sojourn"])


def test_summaries_of_replications_have_the_same_mean(monkeypatch):
    monkeypatch.setattr("desgrad._studies.pieces._REPLICATIONS_IN_A_PIECE", 400)
    whole, summed = (
        dg.replicate(total, {"mean": 2}, replications=1000, seed=4, keep=k)["result"].mean()
        for k in (None, "result")
    )
    assert np.allclose(whole.to_frame()["estimate"], summed.to_frame()["estimate"])
    assert summed.stderr == pytest.approx(whole.stderr, rel=0.05)


@pytest.mark.parametrize("saved", [False, True])
def test_summaries_allow_for_skew_as_the_whole_run_does(saved, tmp_path):
    centre = dg.QueueNetwork.read(ROOT / "models" / "call_centre.toml")
    whole, summed = (dg.replicate(centre, replications=40, seed=2, keep=k) for k in (None, "wait"))
    if saved:
        summed.save(tmp_path / "run.desgrad")
        summed = dg.load(tmp_path / "run.desgrad")
    assert np.allclose(whole["wait"].mean().gradient_ci, summed["wait"].mean().gradient_ci)


def test_many_short_runs_are_flagged():
    estimate = dg.steady_state(mm1(), observations=100_000, runs=100, seed=5)["sojourn"].mean()
    assert "bias from their starts" in " ".join(estimate.warnings)


def test_what_cannot_fit_is_refused(monkeypatch):
    with pytest.raises(dg.DesgradError, match="Keep only summaries"):
        dg.steady_state(mm1(), observations=10**12)
    with pytest.raises(dg.DesgradError, match="Keep only summaries"):
        dg.steady_state(mm1(), until=1e13)


@pytest.mark.parametrize("steady", [False, True])
def test_ctrl_c_keeps_what_was_done(steady):
    calls = []

    def model(env, mean):
        for _ in range(10**9 if steady else 3):
            yield env.timeout(1)
            calls.append(env.now)
            if len(calls) == 2000:
                signal.raise_signal(signal.SIGINT)
            env.observe("x", env.stream("x").exponential(mean))

    experiment, size = (
        (dg.steady_state, "observations") if steady else (dg.replicate, "replications")
    )
    with pytest.warns(dg.DesgradWarning, match="partial"):
        run = experiment(model, {"mean": 1}, seed=6, **{size: 10**6})
    assert (run.status, len(run["x"].values)) == ("partial", 1999 if steady else 1998)
    assert "partial" in run["x"].mean().warnings[0]
    assert_estimate(run["x"].mean(), 1, {"mean": 1})


def test_a_failed_replication_can_be_repeated_alone():
    def fragile(env, mean):
        return 1 / int(env.stream("x").exponential(mean) > 0.01)

    with pytest.raises(ZeroDivisionError) as caught:
        dg.replicate(fragile, {"mean": 1}, replications=5000, seed=7)
    note = caught.value.__notes__[0]
    number = int(note.split("replication ")[1].split()[0])
    assert f"seed=7. replications=range({number}, {number + 1})" in note
    with pytest.raises(ZeroDivisionError):
        dg.replicate(fragile, {"mean": 1}, replications=range(number, number + 1), seed=7)


def test_progress_shows_in_a_notebook(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "ipykernel", object())
    monkeypatch.setattr("desgrad._engines.monitor._DELAY", 0)
    file = shipped("base_stock")
    dg.steady_state(file.model, file.params, observations=3000)
    assert "simulating" in capsys.readouterr().err


def test_importing_loads_nothing_heavy():
    code = (
        "import sys, desgrad, desgrad._cli.main; desgrad._cli.main._parser(); "
        "print([m for m in ('numba', 'matplotlib', 'pandas', 'scipy') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_huge_count_beside_a_time_limit_is_only_a_cap():
    file = shipped("base_stock")
    run = dg.steady_state(file.model, file.params, observations=10**12, until=500.5, seed=8)
    assert len(run["cost"].values) + run["cost"].warmup == 500
    assert len(dg.steady_state(mm1(), observations=10**12, until=1e7, seed=8)["wait"].values) > 9e5
