"""What was released keeps working: names, arguments, flags, output keys, files and pickles."""

import csv
import io
import json
import pickle
import subprocess
import sys

import interface
import pytest
from helpers import ROOT
from stored_results import figures

import desgrad as dg
from desgrad._cli.main import main

RELEASED = ROOT / "tests" / "released"
ENDINGS = {"more": "pickle", "saved": "desgrad"}


def pinned(name):
    return json.loads((RELEASED / f"{name}.json").read_text(encoding="utf-8"))


def opened(name):
    return dg.load(RELEASED / f"{name}.pickle")


def test_every_name_takes_the_arguments_that_it_took():
    present = interface.signatures()
    for name, arguments in [*pinned("signatures").items(), *pinned("later_signatures").items()]:
        assert name in present
        if arguments is not None:
            kept = [each for each in present[name] if each in arguments]
            by_position = [each for each in arguments if "POSITIONAL" in each[1]]
            assert kept == arguments and present[name][: len(by_position)] == by_position, name
            added = [each for each in present[name] if each not in kept]
            assert all("VAR_" in kind or "_empty" not in given for _, kind, given in added), name


def test_every_flag_is_read_as_it_was():
    present, released = interface.flags(), pinned("flags") | pinned("later_flags")
    assert {flag: present.get(flag) for flag in released} == released
    commands = {flag.split(" ")[0] for flag in released}
    added = [x for x in present.keys() - released.keys() if x.split(" ")[0] in commands]
    assert not any(present[flag][1] for flag in added)


@pytest.mark.parametrize("line", pinned("commands"))
def test_files_give_the_same_values_under_the_same_keys(line, capsys, monkeypatch):
    monkeypatch.chdir(RELEASED / "files")
    released = pinned("commands")[line]
    main([*line.split(), "--json"])
    document = json.loads(capsys.readouterr().out)
    assert set(released["keys"]) <= document.keys()
    assert all(set(released["fields"]) <= row.keys() for row in document["results"])
    values = [row["estimate"] for row in document["results"] if row.get("parameter", 1) is None]
    assert values == pytest.approx(released["values"], rel=1e-9)
    main([*line.split(), "--csv"])
    header = next(csv.reader(io.StringIO(capsys.readouterr().out)))
    assert header[: len(released["header"])] == released["header"]


def test_the_json_of_a_run_keeps_its_keys(capsys):
    main(["run", str(RELEASED / "files" / "mm1.toml"), "--observations", "2000", "--json"])
    document, released = json.loads(capsys.readouterr().out), pinned("run")
    assert released.keys() <= document.keys()
    assert released["results"][0].keys() <= document["results"][0].keys()


@pytest.mark.parametrize("name", [name for name in pinned("expected") if name.endswith("_run")])
def test_a_pickled_run_opens_whole(name):
    run = opened(name)
    for output, expected in pinned("expected")[name].items():
        mean = run[output].mean()
        assert mean.value == pytest.approx(expected["mean"], rel=1e-9)
        assert mean.gradient.to_dict() == pytest.approx(expected["gradient"], rel=1e-9)
        assert run[output].probability(above=mean.value).gradient.notna().all()
    assert list(run.summary().index) == list(run) and "mean of" in str(run)


def test_a_pickled_estimate_opens_whole():
    estimate, expected = opened("estimate"), pinned("expected")["estimate"]
    assert (estimate.value, estimate.gradient.to_dict()) == tuple(expected.values())
    assert estimate.what_if(by={"gap": 0.1}).change == pytest.approx(0.1 * estimate.gradient["gap"])
    assert dg.combine(lambda x: 2 * x, estimate).stderr == pytest.approx(2 * estimate.stderr)
    assert "mean of sojourn" in str(estimate)


def test_a_pickled_tagged_number_opens_by_pickle():
    number = pickle.loads((RELEASED / "tagged_number.pickle").read_bytes())
    assert (number, dg.derivative(number)) == tuple(pinned("expected")["tagged_number"].values())


@pytest.mark.parametrize(
    "folder, name", [(each, name) for each in ENDINGS for name in pinned(f"{each}/expected")]
)
def test_every_other_stored_result_opens_whole(folder, name):
    result = dg.load(RELEASED / folder / f"{name}.{ENDINGS[folder]}")
    found, rounding = figures(result), 1e-6 if name == "quiet" else 1e-9  # it solves equations
    for label, expected in pinned(f"{folder}/expected")[name].items():
        assert found[label] == pytest.approx(expected, rel=rounding, abs=1e-12), label
    assert repr(result)


def test_a_stored_run_keeps_its_times():
    table = dg.load(RELEASED / "saved/timed.desgrad")["stay"].by_time(every=8).mean().to_frame()
    expected = [0.731142, -0.336481, 2.7263, 2.237668]
    assert table.loc[8.0, "estimate"].tolist() == pytest.approx(expected, abs=1e-6)


def test_a_stored_summary_keeps_its_allowance_for_skew():
    mean = dg.load(RELEASED / "saved/skewed.desgrad")["wait"].mean()
    assert mean.gradient_ci.loc["volume"].tolist() == pytest.approx([1.79, 2.90], abs=0.005)


def test_a_stored_recipe_for_funds_keeps_its_random_numbers():
    run = dg.load(RELEASED / "saved/funds_recipe.desgrad")
    assert [run[f"survival[{firm}]"].values.sum() for firm in "abc"] == [53, 37, 21]
    assert "other paths" not in " ".join(run["survival[b]"].mean().warnings)


def test_pickle_alone_opens_them_in_a_new_process():
    names = ["steady_run", "queue_run", "more/simpy_queue_run", "estimate", "more/optimum"]
    code = (
        "import pickle, sys\nfor path in sys.argv[1:]:\n"
        "    print(pickle.loads(pickle.dumps(pickle.load(open(path, 'rb')))))"
    )
    paths = [str(RELEASED / f"{name}.pickle") for name in names]
    printed = subprocess.run([sys.executable, "-c", code, *paths], capture_output=True, text=True)
    assert printed.stdout == "".join(f"{opened(name)}\n" for name in names)


@pytest.mark.parametrize("name", ["queue_run", "differences_run", "more/simpy_queue_run"])
def test_an_old_run_can_be_saved_in_the_new_format(name, tmp_path):
    opened(name).save(tmp_path / "study.desgrad")
    assert figures(dg.load(tmp_path / "study.desgrad")) == figures(opened(name))
