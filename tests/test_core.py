"""The compiled core beside the Python core: the choice, the results, memory and Ctrl-C."""

import gc
import inspect
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import tracemalloc
import weakref
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import both_cores
import pytest
import simpy
from helpers import ROOT

import desgrad as dg
from desgrad._core.twins import IS_COMPILED
from desgrad._simulation.model import Model
from desgrad._simulation.observer import COMPARISONS, Observer
from desgrad._simulation.recording import Plan
from desgrad._simulation.runner import Runner
from desgrad._simulation.sites import is_users
from desgrad._tags.rows import LANES

pytestmark = pytest.mark.core
needs_extension = pytest.mark.skipif(not IS_COMPILED, reason="the Python core is in use")


def python(*arguments, core="", folder=None):
    environment = os.environ | {
        "DESGRAD_CORE": core,
        "PYTHONPATH": str(Path(dg.__file__).parents[1]),
    }
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True)


@needs_extension
def test_both_cores_give_the_same_results():
    in_python = json.loads(python(both_cores.__file__, core="python").stdout)
    compiled = both_cores.results()
    assert sum(isinstance(each, list) for each in compiled.values()) > 30
    for name, expected in in_python.items():
        if isinstance(expected, list):  # and not the name of an error
            expected = pytest.approx(expected, rel=1e-9, nan_ok=True)
        assert compiled[name] == expected, name


@needs_extension
def test_a_compiled_method_is_called_as_its_definition_is():
    for name in ("timeout", "process", "observe", "level", "step"):
        method = getattr(dg.Environment, name)
        ours, defined = (
            [(x.name, x.kind, x.default) for x in signature.parameters.values()][1:]
            for signature in (inspect.signature(method, follow_wrapped=w) for w in (False, True))
        )
        assert ours == defined and method.__doc__ == method.__wrapped__.__doc__


@needs_extension
def test_the_usual_events_never_reach_the_definitions():
    env, calls = dg.Environment(seed=1), set()
    desk, store, mean = simpy.Resource(env), simpy.Store(env), env.parameter("mean", 1.0)

    def process():
        for _ in range(20):
            with desk.request() as turn:
                yield turn
                yield env.timeout(stream.lognormal(mean, 1) * 2)
            yield store.put(env.now)
            env.observe("x", (yield store.get()))

    stream, running = env.stream("x"), env.process(process())
    for _ in range(20):  # the first of each thing takes the long way
        env.step()
    gc.collect()
    sys.setprofile(lambda frame, kind, _: kind == "call" and calls.add(frame.f_code.co_name))
    try:
        while running.is_alive:
            env.step()
    finally:
        sys.setprofile(None)
    assert calls == {"process", "lognormal", "is_alive"}


def test_the_cores_own_comparisons_are_not_taken_for_the_models():
    class Witness(Observer):
        sees = (COMPARISONS,)

        def compared(self, ours, other, is_less, holds, at):
            lines.append(at.f_lineno - model.__code__.co_firstlineno if is_users(at.f_code) else 0)

    def model(env, mean):
        yield simpy.Store(env, capacity=mean).put(1)
        yield env.timeout(mean) | env.timeout(env.stream("x").exponential(mean))
        env.observe("late", env.now > 1)

    lines = []
    Runner(Model(model, {"mean": 2}), Plan(1, range(1)), LANES, Witness()).run()
    assert set(lines) == {0, 3}


def test_a_model_does_not_load_numba():
    code = (
        "import sys, both_cores, desgrad as dg\n"
        "both_cores.estimates(dg.steady_state, observations=3000)\n"
        "print('numba' in sys.modules)"
    )
    core = "compiled" if IS_COMPILED else "python"
    assert python("-c", code, core=core, folder=ROOT / "tests").stdout.strip() == "False"


def version(**options):
    done = python("-m", "desgrad", "--version", **options)
    return " ".join((done.stdout + done.stderr).split())


def test_the_version_names_the_core():
    assert "(Python core: DESGRAD_CORE asks for it)" in version(core="python")
    assert version(core="fast").startswith("desgrad: error: DESGRAD_CORE is 'fast'. Set it to")
    if IS_COMPILED:
        assert version() == f"desgrad {dg.__version__} (compiled core)"


@needs_extension
def test_a_stale_or_damaged_extension_is_not_used(tmp_path):
    shutil.copytree(Path(dg.__file__).parent, tmp_path / "desgrad")
    (extension,) = (tmp_path / "desgrad/_core").glob(f"*{EXTENSION_SUFFIXES[0]}")
    with open(tmp_path / "desgrad/_core/heap.pxi", "a") as source:
        source.write("# changed\n")
    assert "Python core: the extension was built from other sources" in version(folder=tmp_path)
    extension.write_text("damaged")
    assert "Python core: the extension does not load" in version(folder=tmp_path)
    extension.unlink()
    assert "Python core: the extension was not built" in version(folder=tmp_path)
    assert "error: DESGRAD_CORE asks for the compiled" in version(folder=tmp_path, core="compiled")


def troubled_shop(env, shared):
    """Every kind of event, with interrupts and failed processes. `shared` passes through all."""
    mean, other = env.parameter("mean", 1.0), env.parameter("other", 0.5)
    desk, ranked, store = simpy.Resource(env), simpy.PriorityResource(env), simpy.Store(env)
    draws = env.stream("x")

    def job():
        try:
            with desk.request() if draws.bernoulli(other) else ranked.request(1) as turn:
                yield turn | env.timeout(mean)
                yield env.timeout(draws.gamma(2, other) * mean / 2, shared)
        except simpy.Interrupt:
            return shared
        yield store.put(shared)
        if draws.random() < 0.3:
            raise KeyError((yield store.get()))
        return (yield store.get())

    def manager():
        while True:
            started = env.process(job())
            try:
                if started not in (yield started | env.timeout(draws.exponential(mean))):
                    started.interrupt(shared)
                    yield started
            except KeyError:
                pass

    for _ in range(3):
        env.process(manager())
    return mean


@pytest.mark.parametrize("events", [60_000, pytest.param(10_000_000, marks=pytest.mark.long)])
def test_memory_and_reference_counts_are_flat(events):
    env, shared = dg.Environment(seed=1), object()
    mean = troubled_shop(env, shared)

    def after(count):
        last = next(env._eid) + count
        while next(env._eid) < last:
            env.run(until=env.now.real + 200)
        gc.collect()
        watched = shared, env, mean, mean._tape, mean._row, None, True, simpy.events.PENDING
        return [sys.getallocatedblocks(), *map(sys.getrefcount, watched)]

    before, later = after(10_000), after(events)
    assert later[0] - before[0] < 500
    assert max(abs(x - y) for x, y in zip(later[1:], before[1:], strict=True)) < 200


def test_a_number_that_the_model_keeps_does_not_keep_the_run():
    kept, environments = [], []

    def model(env, mean):
        kept.append(mean)
        environments.append(weakref.ref(env))
        return mean

    dg.replicate(model, {"mean": 1}, replications=3, seed=1, method="ipa", check=False)
    gc.collect()
    assert kept and not any(env() for env in environments)


def test_finished_environments_and_wide_rows_are_freed():
    def once():
        env = dg.Environment(seed=1)
        total = sum(env.parameter(f"p{at}", 1.0) for at in range(100))
        troubled_shop(env, total)
        env.observe("x", total)
        env.run(until=10)

    def held():
        for _ in range(20):
            once()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        assert -held() + held() < 20_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("has_processes", [True, False])
def test_ctrl_c_stops_a_run(has_processes):
    env = dg.Environment(seed=1)
    if has_processes:
        troubled_shop(env, None)
    else:  # no line of Python is run for any of these
        for delay in range(400_000):
            env.timeout(delay)
    timer = threading.Timer(0.01, signal.raise_signal, [signal.SIGINT])
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        env.run(until=10**6)
    assert env.now < 399_999
