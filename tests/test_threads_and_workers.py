"""Experiments leave the process as they found it, on any threads, and outlive their workers."""

import gc
import os
import random
import signal
import sys
import threading
import time
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import ROOT, assert_estimate

import desgrad as dg
from desgrad._cli.main import main


def by_global_generators(env, mean):
    time.sleep(0.001)  # gives other threads their turn
    for _ in range(200):
        yield env.timeout(random.expovariate(1 / mean))
        env.observe("x", np.random.random() + env.now)


def replicated(seed, **options):
    run = dg.replicate(by_global_generators, {"mean": 2}, replications=40, seed=seed, **options)
    return run.to_frame().to_dict()


def process_state():
    generators = random.getstate(), np.random.get_state()[1].tolist()
    handler = signal.getsignal(signal.SIGINT)
    generators += random.random, dict(vars(random.seed.__self__))
    return sys.stdout, list(warnings.filters), gc.isenabled(), handler, generators, np.geterr()


@pytest.fixture
def cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    return lambda **more: distributed.Client(protocol="tcp://", **options, **more)


def test_experiments_on_threads_agree_and_change_nothing():
    alone = [replicated(seed) for seed in range(3)]
    before = process_state()
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(replicated, range(3))) == alone
    assert process_state() == before


def test_another_thread_and_a_model_do_not_take_each_others_draws():
    def model(env, mean):
        theirs.append(pool.submit(lambda: (random.random(), random.randrange(99))).result())
        return mean * random.random()

    theirs, own = [], random.Random(5)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(random.seed, 5).result()
        run = dg.replicate(model, {"mean": 1}, replications=9, seed=1, check=False)
    alone = dg.replicate(lambda env: random.random(), replications=9, seed=1)
    assert np.array_equal(run["result"].values, alone["result"].values)
    assert theirs == [(own.random(), own.randrange(99)) for _ in range(9)]
    assert random.random() == own.random()


def test_a_replay_mutes_its_own_thread_alone(capsys):
    calls, in_replay, spoken = [], threading.Event(), threading.Event()

    def model(env, mean):
        calls.append(1)
        print("model")
        warnings.warn("model", stacklevel=1)
        if len(calls) == 11:
            in_replay.set()
            spoken.wait(30)
        return env.stream("x").exponential(mean)

    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor() as pool:
        warnings.simplefilter("always")
        done = pool.submit(dg.replicate, model, {"mean": 1}, replications=10, seed=1)
        assert in_replay.wait(30)
        print("user")
        warnings.warn("user", stacklevel=1)
        spoken.set()
        done.result()
    expected = ["model"] * 10 + ["user"]
    assert capsys.readouterr().out.split() == expected
    assert [str(each.message) for each in caught if each.category is UserWarning] == expected


def test_a_failure_changes_nothing_either():
    def model(env, mean):
        raise KeyError(random.random())

    replicated(1)  # libraries add filters as they load
    before = process_state()
    with pytest.raises(KeyError):
        dg.replicate(model, {"mean": 1}, replications=5)
    assert process_state() == before


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("processes", [False, pytest.param(True, marks=pytest.mark.long)])
def test_threaded_workers_give_the_same_results(cluster, processes):
    with cluster(processes=processes, n_workers=2, threads_per_worker=2) as client:
        assert replicated(1, jobs=client, method="fd") == replicated(1, method="fd")


@pytest.mark.filterwarnings("ignore")
def test_a_queue_outlives_its_client(cluster):
    net = dg.QueueNetwork.read(ROOT / "models" / "mm1.toml")

    def both(jobs):
        return (
            dg.replicate(net, replications=40, until=500, seed=1, jobs=jobs),
            dg.steady_state(net, observations=4000, runs=2, seed=1, jobs=jobs),
        )

    with cluster(processes=False, n_workers=1, threads_per_worker=2) as client:
        runs = both(client)
    assert list(map(str, runs)) == list(map(str, both(1)))
    client = weakref.ref(client)
    gc.collect()
    assert client() is None


def fragile(dies=lambda mean: True):
    """A model that ends any worker which comes to replication 1,600."""
    parent = os.getpid()

    def model(env, mean):
        if env._desgrad_state.context.replication == 1600 and os.getpid() != parent and dies(mean):
            time.sleep(0.5)  # so that what is finished has been sent
            os._exit(1)
        return env.stream("x").exponential(mean)

    return model


def death(model, **options):
    with pytest.raises(dg.DesgradError, match="worker process died") as caught:
        dg.replicate(model, {"mean": 2}, replications=2000, seed=1, **options)
    assert caught.value.run.status == "partial" and "`run`" in caught.value.__notes__[0]
    return caught.value.run["result"]


def assert_kept(output):
    whole = dg.replicate(fragile(), {"mean": 2}, replications=1500, seed=1, check=False)
    assert len(output.values) == 1500
    assert np.array_equal(output.values, whole["result"].values)
    assert "partial" in output.mean().warnings[0]
    assert_estimate(output.mean(), 2, {"mean": 1})


def test_a_dead_worker_leaves_what_was_finished():
    assert_kept(death(fragile(), jobs=2))


def test_a_task_that_only_shared_the_pool_is_done_again(tmp_path):
    inner = fragile()

    def model(env, mean):
        if env._desgrad_state.context.replication == 0 and not (tmp_path / "slept").exists():
            (tmp_path / "slept").touch()
            time.sleep(120)  # until the other worker dies
        return inner(env, mean)

    assert_kept(death(model, jobs=2))


def test_a_death_in_a_replay_is_not_taken_for_the_edge_of_the_domain():
    output = death(fragile(lambda mean: mean > 2.1), jobs=2, method="fd")
    assert len(output.values) == 2000 and output.mean().method["mean"] == "none"


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_a_task_that_kills_every_dask_worker(cluster):
    with cluster(n_workers=2, threads_per_worker=1) as client:
        output = death(fragile(), jobs=client)
    assert "partial" in output.mean().warnings[0] and 0 < len(output.values) <= 1500


def test_the_command_line_prints_and_saves_what_was_finished(tmp_path, capsys):
    (tmp_path / "model.py").write_text(
        "import os, time\ndef model(env, mean):\n"
        "    if env._desgrad_state.context.replication == 1600:\n"
        "        time.sleep(0.5)\n        os._exit(1)\n"
        "    return env.stream('x').exponential(mean)\n"
    )
    flags = "--set mean=2 --replications 2000 --jobs 2 --save"
    assert main(["run", str(tmp_path / "model.py"), *flags.split(), str(tmp_path / "kept")]) == 1
    printed = capsys.readouterr()
    assert "partial" in printed.out and "worker process died" in printed.err
    assert len(dg.load(tmp_path / "kept")["result"].values) == 1500
