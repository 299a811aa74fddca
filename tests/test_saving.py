"""Results are data: they pickle, and a run can be saved and opened without its model."""

import functools
import gc
import io
import json
import os
import pickle
import signal
import subprocess
import sys
import types
import zipfile

import numpy as np
import pytest
from helpers import ROOT, assert_estimate, shipped

import desgrad as dg
from benchmarks.everyday import EVERYDAY
from desgrad._cli.main import main

MODELS = ROOT / "models"


def from_file(name, **options):
    file = shipped(name)  # its functions cannot be pickled, so no result may hold them
    experiment = dg.replicate if "replications" in options else dg.steady_state
    return experiment(file.model, getattr(file, "params", None), seed=1, **options)


def line():
    def service(mean):
        return {"distribution": "exponential", "mean": mean}

    stations = {
        "$type": {"service": service("cut"), "servers": np.int64(2), "capacity": 5, "next": "pack"},
        "pack": {"service": service(0.5), "servers": "infinite"},
    }
    return dg.QueueNetwork(stations, {"to": "$type", "rate": 1}, parameters={"cut": 1.5})


def project(**options):
    rows = [("c", ["a", "b"], 1, 2, 4), ("a", [], 1e-5, 2, 5), ("b", [], "gamma(mean=2, sd=1)")]
    return dg.ActivityNetwork([*rows, ("end, at last", ["c"], 0)], **options)


def funds():
    edges = [("outside", "a", 5), ("a", "b", 5, 2), ("b", "outside", 5)]
    return dg.FundsNetwork(edges, initial_assets={"a": 8, "b": 9}, periods=20)


def default_run(name, until):
    case = EVERYDAY[name]
    return dg.replicate(case.model, case.params, replications=40, until=until, seed=1)


NETWORKS = {
    "queue": lambda: dg.steady_state(line(), {"cut": 1.4}, observations=3000, seed=1),
    "queue replicated": lambda: dg.replicate(line(), replications=30, until=50, seed=1),
    "queue in runs": lambda: dg.steady_state(line(), observations=4000, runs=2, seed=1),
    "queue to a precision": lambda: dg.steady_state(line(), precision=0.2, seed=1),
    "project": lambda: dg.replicate(project(), {"a": 3}, replications=400, seed=1),
    "estimates": lambda: dg.replicate(project(differentiate="estimates"), replications=99, seed=1),
    "funds": lambda: dg.replicate(funds(), replications=400, seed=1),
    "funds by differences": lambda: dg.replicate(funds(), replications=99, seed=1, method="fd"),
}
RUNS = NETWORKS | {
    "steady": lambda: from_file("mmc", observations=2000),
    "jumping": lambda: from_file("inventory", observations=2000),
    "in runs": lambda: from_file("base_stock", observations=2000, runs=2),
    "summaries": lambda: from_file("base_stock", observations=2000, runs=2, keep={"cost": 1.0}),
    "queue on simpy": lambda: dg.steady_state(line(), observations=500, seed=1, engine="simpy"),
    "scores and differences": lambda: default_run("car wash, on one stream", 200),
    "wd": lambda: from_file("portfolio", replications=100, method="wd"),
    "spa": lambda: from_file("portfolio", replications=100, method="spa"),
    "spa at jumps": lambda: from_file("inventory_cycle", replications=100, method="spa"),
    "is": lambda: from_file("sojourn_tail", observations=500, method="is"),
    "glr": lambda: from_file("default_probability", replications=30, method="glr"),
    "glr on arrays": lambda: from_file("two_uniforms", replications=200),
}
QUESTIONS = [
    lambda x: x.mean(),
    lambda x: x.probability(above=1.0),
    lambda x: x.probability(at_most=2),
    lambda x: x.quantile(0.8),
    lambda x: x.cvar(0.8),
    lambda x: x.density(1.5),
    lambda x: x.mean().elasticities(),
    lambda x: x.values.sum(),
]


@functools.cache
def made(kind):
    return RUNS[kind]()


def answers(outputs):
    """Everything as it is printed, refusals included."""

    def answer(question, output):
        try:
            return str(question(output))
        except dg.DesgradError as error:
            return repr(error)

    return [answer(question, output) for output in outputs for question in QUESTIONS]


def about(run):
    return run.params, run.seed, run.status, run.engine, list(run), str(run), run.summary().to_csv()


def reopened(run, folder):
    run.save(folder / "study.desgrad")
    return dg.load(folder / "study.desgrad")


@pytest.mark.long
@pytest.mark.parametrize("kind", RUNS)
def test_a_saved_run_answers_as_the_run_does(kind, tmp_path):
    run = made(kind)
    again = reopened(reopened(run, tmp_path), tmp_path)
    assert answers(again.values()) == answers(run.values())
    assert kind == "glr" or about(again) == about(run)  # one output of that model is refused


@pytest.mark.long
@pytest.mark.parametrize("kind", RUNS)
def test_a_run_and_its_outputs_pickle(kind, tmp_path):
    run = RUNS[kind]() if kind in NETWORKS else made(kind)  # before any replay
    (tmp_path / "run.pickle").write_bytes(pickle.dumps(run))
    last = pickle.loads(pickle.dumps(run[list(run)[-1]]))
    expected = answers(run.values())
    assert answers(dg.load(tmp_path / "run.pickle").values()) == expected
    assert answers([last]) == expected[-len(QUESTIONS) :]


@pytest.mark.parametrize("kind", RUNS)
def test_a_run_holds_no_closure(kind):
    run, seen = made(kind), set()
    waiting = [run, *run.values()]
    while waiting:
        each = waiting.pop()
        if isinstance(each, types.FunctionType):
            assert "<locals>" not in each.__qualname__
            assert each.__module__.startswith("desgrad")
        elif id(each) not in seen and not isinstance(each, type | types.ModuleType):
            seen.add(id(each))
            is_a_table = type(each).__name__ in ("Form", "Distribution")  # constants of the package
            waiting += [] if is_a_table else gc.get_referents(each)


def test_estimates_curves_and_optima_pickle():
    cost = made("in runs")["cost"]
    late = dg.Constraint(lambda run, p: run["cost"].probability(above=40), at_most=0.3)
    best = dg.minimize(
        shipped("base_stock").model,
        {"stock": 15},
        objective=lambda run, p: run["cost"].quantile(0.9),
        constraints=late,
        bounds={"stock": (0, 50)},
        observations=2000,
        seed=1,
        max_runs=5,
    )
    for result in (best, cost.quantile([0.5, 0.9]), cost.density(5), cost.probability(above=9)):
        copied = pickle.loads(pickle.dumps(result))
        assert str(copied) == str(result) and copied.to_frame().equals(result.to_frame())
    assert str(copied.what_if(by={"stock": 1})) == str(result.what_if(by={"stock": 1}))


def test_load_opens_pickled_studies(tmp_path):
    file, size = shipped("base_stock"), {"observations": 2000, "seed": 1, "gradients": False}
    study = dg.scenarios(file.model, {"now": {}, "more": {"stock": 20}}, file.params, **size)
    curve = dg.sweep(file.model, "stock", [15, 20], file.params, **size)
    by_time = study["now"]["cost"].by_time(every=10, period=20)
    for result in (study, study.best("cost"), curve, curve["cost"], by_time, by_time.mean()):
        (tmp_path / "kept.pickle").write_bytes(pickle.dumps(result))
        assert str(dg.load(tmp_path / "kept.pickle")) == str(result)


def test_new_statistics_in_another_process_agree_with_theory(tmp_path):
    from_file("base_stock", observations=30_000).save(tmp_path / "stock.desgrad")
    code = (
        "import pickle, sys, desgrad as dg; cost = dg.load('stock.desgrad')['cost']; "
        "pickle.dump(cost.quantile(0.9), sys.stdout.buffer)"
    )
    high = pickle.loads(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path))
    assert_estimate(high, 9 * (10 * np.log(10) - 15), {"stock": -9})


def document(path):
    return json.loads(zipfile.ZipFile(path).read("desgrad.json"))


def edited(path, change, more=()):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["desgrad.json"] = change(members["desgrad.json"].decode())
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (members | dict(more)).items():
            archive.writestr(name, data)
    return path


@pytest.mark.long
@pytest.mark.parametrize("kind", NETWORKS)
def test_a_large_network_is_saved_as_its_description(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("desgrad._studies.rerun._MOST_SECONDS", 1e6)
    made(kind).save(path := tmp_path / "whole.desgrad")
    assert bool(document(path)["recipe"]) == (kind == "funds by differences")
    monkeypatch.setattr("desgrad._studies.rerun._MOST_NUMBERS", 0)
    again = reopened(reopened(RUNS[kind](), tmp_path), tmp_path)
    assert list(document(tmp_path / "study.desgrad")["evidence"]) == list(again)[:1]
    assert answers(again.values()) == answers(made(kind).values())


def test_saving_gives_up_on_outputs_that_would_take_long(tmp_path, monkeypatch):
    monkeypatch.setattr("desgrad._studies.rerun._MOST_SECONDS", 1e-9)
    again = reopened(RUNS["project"](), tmp_path)
    assert list(document(tmp_path / "study.desgrad")["evidence"]) == list(again)[:2]
    assert answers(again.values()) == answers(made("project").values())


def test_a_replay_on_other_paths_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("desgrad._studies.rerun._MOST_NUMBERS", 0)
    RUNS["project"]().save(path := tmp_path / "study.desgrad")
    run = dg.load(edited(path, lambda text: text.replace('"seed": 1,', '"seed": 2,')))
    assert "other paths" in run["criticality[a]"].mean().warnings[0]


def test_a_partial_run_of_a_network_stays_the_same_part(tmp_path, monkeypatch):
    from desgrad._activities import engine

    calls, sums = [], engine._sums

    def interrupting(*arguments):
        calls.append(1)
        if len(calls) == 100:
            signal.raise_signal(signal.SIGINT)
        return sums(*arguments)

    monkeypatch.setattr(engine, "_sums", interrupting)
    monkeypatch.setattr("desgrad._studies.rerun._MOST_NUMBERS", 0)
    run = dg.replicate(project(), replications=2000, seed=1)
    again = reopened(run, tmp_path)
    assert again.status == "partial" and len(again["criticality[b]"].values) == 750
    assert answers(again.values()) == answers(run.values())
    assert "partial" in again["criticality[b]"].mean().warnings[0]


def test_an_output_with_too_few_observations_is_still_explained(tmp_path):
    def model(env, mean):
        env.observe("once", mean)
        while True:
            yield env.timeout(1)
            env.observe("x", env.stream("x").exponential(mean))

    run = reopened(dg.steady_state(model, {"mean": 1}, observations=300, seed=2**70), tmp_path)
    assert run.seed == 2**70
    with pytest.raises(dg.DesgradError, match="too few observations"):
        run["once"]


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_opening_runs_no_code(tmp_path):
    trap, path = Trap(tmp_path / "sprung"), tmp_path / "study.desgrad"
    array = io.BytesIO()
    np.save(array, np.array([trap], object))
    made("steady").save(path)
    first = next(name for name in zipfile.ZipFile(path).namelist() if name.endswith(".npy"))
    with pytest.raises(dg.DesgradError, match="damaged"):
        dg.load(edited(path, str, {first: array.getvalue()}))
    made("steady").save(path)
    with pytest.raises(dg.DesgradError, match="damaged"):
        dg.load(edited(path, lambda text: text.replace('"Sample"', '"os.mkdir"')))
    for thing, named in (trap, "mkdir"), (made("steady").save, "a method, save"):
        path.write_bytes(pickle.dumps(thing))
        with pytest.raises(dg.DesgradError, match=named):
            dg.load(path)
    assert not trap.path.exists()


def test_a_file_that_cannot_be_opened_says_why(tmp_path):
    made("steady").save(path := tmp_path / "study.desgrad")
    whole, random = path.read_bytes(), np.random.default_rng(1)
    expected = made("steady").to_frame()
    for at in random.integers(len(whole), size=40):
        path.write_bytes(whole[:at])
        with pytest.raises(dg.DesgradError, match="damaged"):
            dg.load(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :])
        try:
            assert dg.load(path).to_frame().equals(expected)
        except dg.DesgradError as error:
            assert "damaged" in str(error)
    path.write_bytes(whole)
    with pytest.raises(dg.DesgradError, match=r"format version 99.*Upgrade"):
        dg.load(edited(path, lambda text: text.replace('"version": 5', '"version": 99')))
    with pytest.raises(dg.DesgradError, match="Check the path"):
        dg.load(tmp_path / "missing.desgrad")
    with pytest.raises(dg.DesgradError, match=r"not written by run\.save"):
        dg.load(MODELS / "house.csv")


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file_whole(failure, tmp_path, monkeypatch):
    def fail(*arguments, **options):
        raise failure

    made("steady").save(path := tmp_path / "study.desgrad")
    before = path.read_bytes()
    monkeypatch.setattr(np, "save", fail)
    with pytest.raises((dg.DesgradError, KeyboardInterrupt), match=r"No space|^$"):
        made("jumping").save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before
    for bad in tmp_path, tmp_path / "missing" / "study.desgrad":
        with pytest.raises(dg.DesgradError, match="Cannot write"):
            made("steady").save(bad)


@pytest.mark.long
@pytest.mark.parametrize(
    "line",
    ["mmc.py --observations 2000", "mm1.toml --observations 2000", "house.csv --replications 300"],
)
def test_analyze_prints_what_run_would(line, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(MODELS)
    run, path = ["run", *line.split(), "--seed", "1"], str(tmp_path / "kept")
    assert main([*run, "--save", path]) == 0
    first = capsys.readouterr().out.split("\n\n", 1)[1]
    assert main(["analyze", path, "--report", str(tmp_path / "page.html")]) == 0
    assert capsys.readouterr().out.split("\n\n", 1)[1] == first
    for flags in ["--json", "--quantile", "0.9"], ["--csv", "--all-outputs", "--above", "3"]:
        main([*run, *flags])
        direct = capsys.readouterr().out
        main(["analyze", path, *flags])
        assert capsys.readouterr().out == direct


def test_the_command_line_refuses_before_it_runs(tmp_path, capsys):
    (model := tmp_path / "model.py").write_text("raise SystemExit('it ran')")
    made("steady").save(saved := tmp_path / "study.desgrad")
    for arguments, message in [
        (["run", model, "--save", model], "could replace a model"),
        (["run", model, "--save", tmp_path / "missing" / "x.desgrad"], "Cannot write"),
        (["analyze", saved, "--warmup", "0"], "--warmup is for a table"),
        (["analyze", saved, "--output", "wiat"], "Did you mean 'wait'"),
        (["analyze", MODELS / "house.csv", "--output", "x"], "--output is for a saved run"),
    ]:
        assert main(list(map(str, arguments))) == 2
        assert message in capsys.readouterr().err


@pytest.mark.skipif(not os.path.exists("/dev/stdin"), reason="needs /dev/stdin")
def test_looking_for_a_saved_run_takes_nothing_from_a_pipe():
    command = [sys.executable, "-m", "desgrad", "analyze", "/dev/stdin", "--independent", "--json"]
    printed = subprocess.check_output(command, input="\n".join(map(str, range(5000))), text=True)
    assert json.loads(printed)["results"][0]["estimate"] == 2499.5
