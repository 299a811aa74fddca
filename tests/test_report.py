"""The page of `--report`: its findings against exact answers, and names that stay text."""

import html
import re

import numpy as np
import pytest
from helpers import ROOT

import desgrad as dg

MODELS = ROOT / "models"
NUMBER = r"([-+]?[\d.]+)%?"
RANGE = rf"{NUMBER}(?: percentage points)? \({NUMBER} to {NUMBER}\)"
FRAGILE = """
params = {"mean": 2.0}
experiment = {"replications": 400}

def model(env, mean):
    if mean < 1.85:
        raise ValueError("too low")
    return env.stream("x").exponential(mean)
"""
DAYS = """
[[arrivals]]
to = "desk"
rate = { from = [0, 12], values = [0.2, 0.8], period = 24 }
[stations.desk]
service = { distribution = "exponential", mean = 1 }
"""


@pytest.fixture
def report(command, tmp_path):
    def made(line, **files):
        found = command(f"{line} --report page.html", **files)
        found.page = (tmp_path / "page.html").read_text(encoding="utf-8")
        found.words = html.unescape(re.sub("<[^>]+>", " ", found.page))
        found.pictures = [html.unescape(x) for x in re.findall('alt="([^"]*)"', found.page)]
        found.sections = re.findall("<h2>(.*?)</h2>", found.page)
        return found

    return made


def assert_says(words, opening, exact, widest):
    """Within twice the interval that it gives, which must itself be narrow."""
    value, low, high = map(float, re.search(re.escape(opening) + " " + RANGE, words).groups())
    assert low <= value <= high and abs(value - exact) <= high - low <= widest


def test_findings_hold_for_a_real_change_and_not_only_for_the_tangent(report, command):
    line = f"run {MODELS / 'mm1.toml'} --seed 1 --output sojourn --above 60 --observations 300000"
    words = report(line + " --save kept").words
    assert_says(words, "The mean sojourn is", 40, 5)
    # The tangent says 50%.
    then = 1 / (1 / 7.2 - 1 / 10)
    opening = "Cutting “service_mean” by 10% lowers"
    assert_says(words, f"{opening} the mean sojourn by about", 100 - 2.5 * then, 4)
    points = 100 * (np.exp(-60 / 40) - np.exp(-60 / then))
    assert_says(words, f"{opening} that chance by about", points, 2.5)
    then = 1 / (1 / 8 - 1 / 11)
    assert_says(
        words, "Raising “arrival_mean” by 10% lowers the mean sojourn by about", 100 - 2.5 * then, 4
    )

    words = report("analyze kept --output sojourn").words  # with no model to run again
    assert "Cutting" not in words
    assert_says(words, "each 1% more of “service_mean” raises the mean sojourn by about", 5, 1)
    assert_says(words, "each 1% more of “arrival_mean” lowers the mean sojourn by about", 4, 1)


def test_a_network_has_all_its_sections_in_order(report):
    found = report(f"run {MODELS / 'call_centre.toml'} --seed 1 --replications 60 --output wait")
    assert found.sections[:4] == ["Inputs", "Findings", "Scenarios", "Means by station"]
    assert found.pictures == ["mean of wait", "distribution of wait", "mean of wait, by time"]
    assert "<dt>peak</dt><dd>5</dd>" in found.page and "<pre" not in found.page
    assert "The busiest station is “agents”" in found.words
    run = dg.replicate(dg.QueueNetwork.read(MODELS / "call_centre.toml"), replications=60, seed=1)
    cells = re.findall("<td>([^<]*)", re.search("<td>specialist</td>(.*?)</tr>", found.page)[1])
    assert float(cells[1]) == pytest.approx(run["wait[specialist]"].values.mean(), abs=0.06)
    assert cells[2] == ""  # it loses nobody


def test_a_tornado_is_of_elasticities(report, monkeypatch):
    drawn, tornado = [], dg.plot.tornado
    monkeypatch.setattr(
        dg.plot, "tornado", lambda *a, **k: drawn.append(tornado(*a, **k)) or drawn[-1]
    )
    text = "params = {'rare': 0.001, 'time': 50}\ndef model(env, rare, time):\n"
    report(
        "run m.py --replications 50",
        m_py=text + " return env.stream('a').exponential(time) + 1000 * rare",
    )
    assert [label.get_text() for label in drawn[0].get_yticklabels()] == ["rare", "time"]  # upwards


def test_scenarios_are_put_in_sentences(report):
    line = f"scenarios {MODELS / 'mm1.toml'} --seed 1 --output wait --observations 200000"
    line += " --scenario 'same: service_mean=8'"
    found = report(
        f"{line} --scenario '<i>fast: service_mean=5' --scenario 'full: service_mean=11'"
    )
    assert_says(found.words, "The scenario “<i>fast” lowers the mean wait by", 32 - 5, 5)
    assert "“same” makes no clear difference: the change is 0." in found.words
    assert "“full” gives no estimate" in found.words and "<i>" not in found.page
    assert "mean of wait by scenario" in found.pictures and "Warnings" in found.words


def test_a_long_run_has_a_profile_only_if_it_has_a_day(report):
    line = "run q.toml --seed 1 --observations 5000 --output wait"
    assert "mean of wait, by time" in report(line, q_toml=DAYS).pictures
    plain = DAYS.replace("{ from = [0, 12], values = [0.2, 0.8], period = 24 }", "0.5")
    assert "mean of wait, by time" not in report(line, q_toml=plain).pictures
    found = report(line + " --by-time 6 --period 24")
    assert "mean of wait, by time" in found.pictures and "18 to 24" in found.out


def test_a_model_that_refuses_a_change_still_gets_its_report(report):
    found = report("run m.py --seed 1 --method lr", m_py=FRAGILE)
    assert "too low" in found.said and "Scenarios" not in found.sections
    assert_says(found.words, "each 1% more of “mean” raises the mean result by about", 1, 0.8)


def test_a_report_stands_alone_and_keeps_names_as_text(report):
    plan = "activity,predecessors,min,mode,max\n<b onclick=x>&,,1,2,4\n"
    found = report("run plan.csv --deadline 3 --seed 77", plan_csv=plan)
    assert "&lt;b onclick=x&gt;&amp;" in found.page and "<b onclick" not in found.page
    assert "seed 77" in found.words and dg.__version__ in found.words
    assert "The chance that completion is at most 3 is" in found.words
    assert re.findall(r'(?:src|href)="(.{10})', found.page) == ["data:image"] * 4
    assert "criticality[<b onclick=x>&]" in found.out


def test_a_report_on_a_table_shows_warnings(report, command, tmp_path):
    np.savetxt(tmp_path / "drift.csv", np.arange(3000.0), header="wait", comments="")
    words = report("analyze drift.csv").words
    assert "The mean wait has no steady state" in words and "keeps drifting" in words
    assert "an .html file" in command("analyze drift.csv --report drift.csv", 2).said


def test_an_input_with_no_effect_on_one_output_leaves_its_findings_standing(report):
    model = """
params = {"mean": 2.0, "limit": 3.0}
experiment = {"replications": 400}

def model(env, mean, limit):
    stay = env.stream("x").exponential(mean)
    return {"stay": stay, "late": stay > limit}
"""
    words = report("run late.py --seed 1 --method fd", late_py=model).words
    assert "No observation of this run changes with 'limit'" in words and "in doubt" not in words


def test_a_doubtful_finding_says_so(report):
    line = f"run {MODELS / 'mm1.toml'} --seed 1 --observations 2000 --output wait"
    assert "These figures are in doubt" in report(line).words


@pytest.mark.parametrize("file", ["house.csv", "funds25.csv"])
def test_runs_without_gradients_stay_on_the_compiled_engine(file):
    network = (dg.FundsNetwork if "funds" in file else dg.ActivityNetwork).read(MODELS / file)
    plain, full = (
        dg.replicate(network, replications=50, seed=1, method=x) for x in ("none", "auto")
    )
    name = next(iter(full))
    assert plain.engine == "compiled" and plain[name].mean().gradient.empty
    assert plain[name].mean().value == pytest.approx(full[name].mean().value)
