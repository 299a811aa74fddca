import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_near

import desgrad as dg
from benchmarks.queues import single_server
from desgrad._cli.main import main


@pytest.fixture
def desgrad(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)

    def call(line, status=0):
        assert main(line.split()) == status
        captured = capsys.readouterr()
        return captured.err if status == 2 else captured.out

    return call


@pytest.mark.long
def test_demo_agrees_with_theory_from_any_folder(tmp_path):
    command = [sys.executable, "-m", "desgrad", "demo", "--json"]
    rows = json.loads(subprocess.check_output(command, cwd=tmp_path))["results"]
    for row, exact in zip(rows, [40, -16, 25, 0.048771, 0.019025, -0.029726], strict=True):
        assert row["theory"] == pytest.approx(exact, rel=1e-4)
        assert_near(row["estimate"], row["stderr"], exact, 0.075)


def test_run_prints_the_same_numbers_in_each_format(desgrad):
    line = "run models/mm1.py --set service_mean=5 --at-most 2 --observations 3e4 --seed 1"
    table = pd.read_csv(io.StringIO(desgrad(line + " --csv")))
    document = json.loads(desgrad(line + " --json"))
    assert [row["estimate"] for row in document["results"]] == pytest.approx(table["estimate"])
    assert document["params"] == {"arrival_mean": 10, "service_mean": 5}
    assert_near(table["estimate"][2], table["stderr"][2], 4, 0.05)
    assert "P(sojourn <= 2)" in desgrad(line)


def test_set_fixes_a_setting_that_has_a_default(desgrad):
    line = "run models/mmc.py --set servers=5 --until 20000 --output present --seed 1 --json"
    document = json.loads(desgrad(line))
    assert "servers" not in document["params"]
    assert_near(document["results"][0]["estimate"], document["results"][0]["stderr"], 2.5048, 0.02)


def test_a_bare_model_that_prints_and_ends(desgrad, tmp_path):
    path = tmp_path / "job.py"
    path.write_text(
        "def job(env, mean):\n    print('hello')\n    return env.stream('x').exponential(mean)\n"
    )
    slope = json.loads(desgrad(f"run {path} --set mean=2 --seed 1 --json"))["results"][1]
    assert_near(slope["estimate"], slope["stderr"], 1, 0.02)


def test_check_and_compare(desgrad):
    assert "continuous" in desgrad("check models/mm1.py --observations 3000 --seed 1")
    assert "jumps bias IPA" in desgrad(
        "check models/finite_room.py --observations 5000 --seed 1", 1
    )
    table = pd.read_csv(
        io.StringIO(desgrad("compare models/inventory.py --observations 3000 --seed 1 --csv"))
    )
    assert table.query("parameter == 'q' and applies")["method"].tolist() == ["fd"]


def test_analyze_matches_output(desgrad, tmp_path):
    values, slopes = single_server(np.random.default_rng(1), 5000, 10.0, 5.0)
    path = tmp_path / "out.csv"
    frame = pd.DataFrame(
        {"Sojourn": values, "d_service": slopes["service_mean"], "other": slopes["arrival_mean"]}
    )
    frame.to_csv(path, sep=";", decimal=",", encoding="utf-16")
    assert "--value" in desgrad(f"analyze {path}", 2)
    rows = json.loads(desgrad(f"analyze {path} --value sojourn --quantile 0.9 --json"))["results"]
    output = dg.Output(values, {"service": slopes["service_mean"]})
    expected = pd.concat([output.mean().to_frame(), output.quantile(0.9).to_frame()])
    assert [row["high"] for row in rows] == pytest.approx(expected["high"].tolist())
    assert "d/d arrival" in desgrad(f"analyze {path} --value sojourn --derivative other=arrival")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run models/mm1.py --set service_mean=-1", "at models/mm1.py:"),
        ("run models/mm1.py --set service_mean=nan", "finite"),
        ("run models/mm1.py --set service_mean=fast", "must be a number"),
        ("run models/mm1.py --set service_mean", "NAME=VALUE"),
        ("run models/mm1.py --set servce_mean=1", "Did you mean"),
        ("run models/mm1.py --method best", "Unknown method"),
        ("run models/mm1.py --quantile 95", "write 0.95"),
        ("run models/mm1.py --observations 100 --output wait", "Unknown output"),
        ("run models/mm1.py --observations 100 --replications 5", "cannot go with"),
        ("run models/mm1.py:queue", "Unknown function"),
        ("run nowhere.py", "no file"),
        ("analyze nowhere.csv", "Cannot read"),
    ],
)
def test_bad_input_is_one_message(desgrad, line, message):
    error = desgrad(line, 2)
    assert message in error and "Traceback" not in error


def test_an_error_in_the_model_keeps_its_traceback(tmp_path):
    (tmp_path / "broken.py").write_text("def model(env):\n    yield env.timeout(1 / 0)\n")
    command = [sys.executable, "-m", "desgrad", "run", "broken.py"]
    error = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    assert 'File "broken.py", line 2' in error and "ZeroDivisionError" in error


def test_a_reader_that_stops_early_does_not_lose_the_report(tmp_path):
    (tmp_path / "one.py").write_text("def model(env):\n    return env.stream('x').uniform()\n")
    command = [sys.executable, "-u", "-m", "desgrad", "run", "one.py", "--report", "one.html"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*command, "--replications", "20"], cwd=tmp_path, **pipes) as process:
        process.stdout.close()  # as `head` does
        assert b"BrokenPipe" not in process.stderr.read()
    assert "mean of result" in (tmp_path / "one.html").read_text("utf-8")


def test_a_terminal_gets_a_progress_bar(desgrad, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr("desgrad._engines.monitor._DELAY", 0)
    desgrad("run models/mm1.py --observations 5000 --no-check")
    assert "simulating" in terminal.getvalue()


QUEUE = "[[arrivals]]\nrate = 1\n[stations.s]\nservice = {}\n"


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (QUEUE.format("[" * 3000 + "]" * 3000), "", "nested"),
        (QUEUE.format(0.5) + "next" + ".a" * 1500 + " = 1", "", "nested"),
        (QUEUE.format("9" * 400), "", "digits"),
        (QUEUE.format("9" * 5000), "", "digits"),
        (QUEUE.format(0.5) + "discipline = 0x" + "f" * 5000, "", "digits"),
        (QUEUE.format('"m"') + "[parameters]\nm = 0.5", "--set m=" + "9" * 400, "digits"),
        (QUEUE.format(0.5), "--until 1e15", "Run for less"),
        (QUEUE.format(0.5), "--until 1e15 --summaries --output wait", "Run for less"),
        (QUEUE.format(0.5), "--report queue.toml/page.html", "Cannot write"),
        (QUEUE.format(0.5), f"--report {'x' * 300}.html", "Cannot write"),
    ],
    ids=lambda text: text[-20:],
)
def test_monstrous_input_is_one_line(command, text, flags, message):
    (line,) = command(f"run queue.toml {flags}", 2, queue_toml=text).said.splitlines()
    assert message in line


def test_a_horizon_that_a_model_would_never_reach(command, monkeypatch):
    monkeypatch.setattr("desgrad._simulation.runner._EVENTS_TO_JUDGE_A_PACE", 10_000)
    text = "def model(env):\n    while True:\n        yield env.timeout(1)\n"
    assert "At this pace" in command("run m.py --until 1e15", 2, m_py=text).said


def test_a_folder_that_goes_during_the_run_loses_no_result(command, tmp_path):
    (tmp_path / "out").mkdir()
    text = "import shutil\ndef model(env):\n    shutil.rmtree('out', True)\n    return 7\n"
    found = command("run m.py --replications 3 --report out/r.html --save kept", 2, m_py=text)
    assert "Cannot write" in found.said and "mean of" in found.out and dg.load(tmp_path / "kept")


@pytest.mark.parametrize("flag", ["--csv", "--json", "--seed=1"])
def test_names_survive_a_legacy_console(command, monkeypatch, tmp_path, flag):
    (tmp_path / "plan.csv").write_text("task,after,time\nλ,,1\nμ,λ,2", encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["run", "plan.csv", "--replications", "2", flag]) == 0
    console.flush()
    text = console.buffer.getvalue().decode("utf-8" if flag != "--seed=1" else "cp1252")
    assert all(x in text for x in (("λ", "μ") if flag == "--csv" else (r"\u03bb", r"\u03bc")))
