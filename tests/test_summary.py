"""What `desgrad run` prints: the answer on one screen, with no warning lost and no false alarm."""

import re

import numpy as np
import pytest
from helpers import ROOT

import desgrad as dg
from desgrad._activities.network import activities_of
from desgrad._activities.schedule import always_critical
from desgrad._analysis.tables import roughly
from desgrad._cli.notes import said_once

MODELS = ROOT / "models"
SHIPPED = sorted(x for x in MODELS.iterdir() if x.suffix in (".py", ".toml", ".csv"))
CODE_ONLY = re.compile(r"env\.\w+|functools|dg\.\w+|method='")
MIXED_UNITS = """
params = {"rare": 0.001, "minutes": 50.0, "unused": 0.0}
experiment = {"replications": 200}

def model(env, rare, minutes, unused):
    return {"cost": env.stream("a").exponential(minutes) + 1000 * rare + 2 * unused}
"""
MANY = """
params = {f"p{i}": 1.0 + i for i in range(PARAMETERS)}
experiment = {"replications": 30}

def model(env, **p):
    total = sum(env.stream(name).exponential(x) for name, x in p.items())
    return {f"out{k}": total + k for k in range(OUTPUTS)} | {"a name\\non two lines": 5.0}
"""
QUEUE = """
[parameters]
gap = 5
work = 3
[[arrivals]]
to = "desk"
interarrival = { distribution = "deterministic", mean = "gap" }
[stations.desk]
capacity = 5
service = { distribution = %s, mean = "work" }
"""


def drivers_in(text):
    return re.findall(r"^  d/d (\S+)", text, re.MULTILINE)


def test_the_call_centre_fits_one_screen_with_each_note_once(command):
    out = command(f"run {MODELS / 'call_centre.toml'} --seed 1").out
    assert len(out.splitlines()) <= 60
    assert out.count("change places") == out.count("by jumps") == out.count("95% interval") == 1
    assert len(re.findall("^mean of", out, re.MULTILINE)) == 6 and "peak = 5" in out
    assert re.search(r"^specialist +12\.1 +4\.2 ", out, re.MULTILINE)
    full = command(f"run {MODELS / 'call_centre.toml'} --seed 1 --full").out
    assert len(drivers_in(full)) == 24 and "wait[specialist,member]" in full and "stderr" in full


def test_drivers_are_ranked_by_elasticity(command):
    out = command("run m.py --seed 1", m_py=MIXED_UNITS).out
    assert drivers_in(out) == ["minutes", "rare", "unused"]
    elasticities = re.findall(r"\] +([\d.]+)  ipa", out)  # a parameter of zero has none
    assert [float(x) for x in elasticities] == pytest.approx([50 / 51, 1 / 51], abs=0.011)


@pytest.mark.parametrize(("outputs", "parameters"), [(1, 50), (9, 9), (24, 3), (70, 2)])
def test_any_model_fits_and_keeps_its_warnings(command, outputs, parameters):
    text = MANY.replace("OUTPUTS", str(outputs)).replace("PARAMETERS", str(parameters))
    out = command("run m.py --seed 1", m_py=text).out
    assert len(out.splitlines()) <= 60
    assert "give the same value" in " ".join(out.split())  # of the last output, shown or not
    assert drivers_in(out) or outputs > 50
    assert ("more estimates" in out or "the other" in out) == (outputs > 50)
    assert len(drivers_in(command("run m.py --seed 1 --full").out)) == (outputs + 1) * parameters


def test_warnings_that_do_not_fit_are_counted(command):
    text = "import math\nparams = {f'p{i}': 1.0 for i in range(14)}\ndef model(env, **p):\n"
    text += "".join(
        f"    env.observe('y{i}', math.exp(p['p{i}']) + env.stream('a').random())\n"
        for i in range(14)
    )
    out = command("run m.py --seed 1 --replications 20", m_py=text).out
    shown, (left,) = out.count("* Warning"), re.findall(r"Further warnings: (\d+)", out)
    assert (
        len(out.splitlines()) <= 60 and shown > 2 and shown + int(left) == 2 * 14
    )  # one of each kind for each
    assert len(re.findall(r"^mean of y\d+ \*", out, re.MULTILINE)) == 14


def test_one_cause_is_one_warning_with_the_longest_run(command):
    line = f"run {MODELS / 'mm1.toml'} --seed 1 --observations 3000 --set service_mean=9"
    out, full = (" ".join(command(line + flag).out.split()) for flag in ("", " --full"))
    lengths = [
        int(x.replace(",", ""))
        for x in re.findall(r"Use about ([\d,]+)", full.partition("sojourn[")[0])
    ]
    assert len(lengths) > 2 and out.count("independent stretches") == 1
    assert f"Use about {max(lengths):,}" in out


def test_notes_on_different_names_or_lines_stay_apart():
    texts = ["No gradient in 'x1'.", "No gradient in 'x2'.", "See m.py:3.", "See m.py:4."]
    assert len(said_once(("y", text) for text in texts)) == 4
    assert said_once([("a", "Only 3 visits."), ("b", "Only 5 visits.")]) == [
        "a, and likewise b: Only 3 visits."
    ]


@pytest.mark.parametrize(
    ("line", "status", "expected"),
    [
        ("run q.toml --replications 5 --until 50", 0, "same value"),
        ("run q.toml --observations 500 --engine simpy", 0, "same value"),
        ("run q.toml --observations 500 --set work=long", 2, "'work' must be a finite number"),
        ("scenarios q.toml --observations 500 --scenario work=long", 2, "a finite number"),
        ("run erlang.toml --observations 500", 2, "Give a number"),
        ("run f.csv --periods 2 --replications 50", 0, "same value"),
        ("run f.csv --periods 2 --replications 50 --method ipa", 0, "--method auto"),
        ("run f.csv --periods 2 --replications 50 --by-time 1", 2, "no times"),
        ("run p.csv --set a=soon", 2, "a finite number"),
        ("run p.csv --replications 50 --output criticality[b] --at-most 0.5", 0, "same value"),
    ],
)
def test_a_network_file_gets_no_advice_on_code(command, line, status, expected):
    files = {"q_toml": QUEUE % '"deterministic"', "erlang_toml": QUEUE % '"erlang", k = "gap"'}
    files |= {
        "f_csv": "from,to,mean\noutside,a,1",
        "p_csv": "task,after,min,mode,max\na,,5,6,7\nb,,1,2,3",
    }
    found = command(line + " --seed 1", status, **files)
    said = " ".join((found.out + found.said).split())
    assert expected in said and not CODE_ONLY.search(said)


@pytest.mark.parametrize(
    "path",
    [x if x.suffix != ".py" else pytest.param(x, marks=pytest.mark.long) for x in SHIPPED],
    ids=lambda path: path.name,
)
def test_shipped_files_raise_no_alarm(command, path):
    found = command(f"run {path} --seed 1")
    assert len(found.out.splitlines()) <= 60 and drivers_in(found.out)
    assert "*" not in found.out and not found.said


def test_an_activity_is_spared_the_warning_only_if_no_rare_event_could_change_it():
    rows = [("a", [], 1, 2, 3), ("long", ["a"], 8, 9, 10), ("short", ["a"], "exponential(0.5)")]
    run = dg.replicate(dg.ActivityNetwork(rows), replications=200, seed=1)
    assert run.summary()["warnings"].str.contains("same value").to_dict() == {
        "completion": False,
        "criticality[a]": False,
        "criticality[long]": True,
        "criticality[short]": True,
    }


def test_activities_that_are_called_always_critical_are():
    rng, called = np.random.default_rng(1), 0
    for _ in range(40):
        rows = []
        for at in range(6):
            links = [f"t{x}" for x in range(at) if rng.random() < (0.85 if x == at - 1 else 0.25)]
            links = [
                x + rng.choice([" SS", " FS+3", " FF"]) * int(rng.random() < 0.15) for x in links
            ]
            rows.append((f"t{at}", links, "exponential(1)"))
        plan = dg.ActivityNetwork(rows)
        run, ordered = dg.replicate(plan, replications=2000, seed=1), activities_of(plan)
        for each in np.array(ordered)[always_critical(ordered)]:
            called += 1
            assert run[f"criticality[{each.name}]"].values.all()
    assert called > 30


def test_rough_intervals_are_never_narrower():
    rng = np.random.default_rng(1)
    for value, width in zip(rng.normal(0, 100, 500), 10 ** rng.uniform(-3, 2, 500), strict=True):
        low, high = map(float, roughly(value, value - width, value + width)[1:])
        assert low <= value - width < value + width <= high and high - low < 4 * width
