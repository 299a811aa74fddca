"""The output files of other simulators, against pandas."""

import ciw
import numpy as np
import pandas as pd
import pytest
from helpers import assert_near

import desgrad as dg
from benchmarks.queues import single_server

ANALYZE = "analyze log.csv --json "


@pytest.fixture(scope="module")
def stacked():
    """Eight runs of unequal length."""
    random, frames = np.random.default_rng(1), []
    for run in range(1, 9):
        count = 30 + 3 * run
        wait = single_server(random, count, 1.0, 0.8)[0].round(3)
        clock = random.exponential(size=count).cumsum().round(3)
        frames.append(pd.DataFrame({"run": run, "id": range(count), "clock": clock, "wait": wait}))
    return pd.concat(frames, ignore_index=True)


def assert_by_run(mean, frame, column="wait"):
    """The ratio estimator over runs."""
    sums, counts = (frame.groupby("run")[column].agg(how) for how in ("sum", "count"))
    value = sums.sum() / counts.sum()
    assert mean["estimate"] == pytest.approx(value)
    stderr = (sums - value * counts).std() / counts.mean() / np.sqrt(len(sums))
    assert mean["stderr"] == pytest.approx(stderr, rel=0.05)


def blocks(frame, above, columns=("clock", "wait"), header=True, sep=","):
    text = "" if header else sep.join(columns) + "\n"
    for run, own in frame.groupby("run"):
        text += above.format(run) + own[list(columns)].to_csv(index=False, header=header, sep=sep)
    return text


PREAMBLE = "Simulation\tSoftwareName\tJaamSim\t-\nSimulation\tRunDuration\t100.0\th\n"
LAYOUTS = {
    "by a column": lambda x: x.to_csv(),
    "interleaved": lambda x: x.sort_values("clock").to_csv(index=False),
    "labelled": lambda x: x.assign(run="Run " + x["run"].astype(str)).to_csv(index=False),
    "by seed": lambda x: x.rename(columns={"run": "Seed", "id": "PatientID"}).to_csv(index=False),
    "iterations": lambda x: x.rename(columns={"run": "iteration"}).to_csv(index=False),
    "merged cells": lambda x: x.assign(run=x["run"].mask(x["run"].duplicated())).to_csv(
        index=False
    ),
    "jaamsim": lambda x: (
        PREAMBLE
        + blocks(
            x.assign(
                **{"this.SimTime/1[h]": x["clock"], "this.obj": "Part_" + x["id"].astype(str)}
            ),
            "\n##### SCENARIO 1 - REPLICATION {} #####\n\n",
            ("this.SimTime/1[h]", "this.obj", "wait"),
            sep="\t",
        )
    ),
    "printed": lambda x: (
        blocks(x, "--- Replication {} ---\n", header=False, sep=" ") + "All done\n"
    ),
    "one column": lambda x: blocks(x, "# run {}\n", ["wait"], header=False),
    "joined files": lambda x: blocks(x, ""),
    "ruled": lambda x: blocks(x, "=====\n", header=False),
    "blank rows": lambda x: blocks(x, "\n", header=False),
    "write.table": lambda x: x.to_csv(sep=" ", index_label=False, quoting=2),
    "with units": lambda x: x.assign(wait=x["wait"].astype(str) + " min").to_csv(index=False),
    "numbered": lambda x: x.rename(columns={"run": "Rep #"}).to_csv(index=False),
    "side by side": lambda x: (
        x.pivot(index="id", columns="run", values="wait").add_prefix("run").to_csv()
    ),
    "described": lambda x: (
        x[["run", "wait"]].to_csv(index=False)
        + x["wait"].describe().to_csv(header=False)
        + "95% CI,1"
    ),
    "with totals": lambda x: x.to_csv(index=False) + "Mean,,,3\nStd dev,,,2\n",
}


@pytest.mark.parametrize("flag", ["", "--independent"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_stacked_replications(command, stacked, layout, flag):
    found = command(ANALYZE + flag, log_csv=LAYOUTS[layout](stacked))
    assert_by_run(found.mean, stacked)
    assert "8 replications" in found.said and "warning" not in found.said


def test_a_warm_up_is_deleted_from_each_replication(command, stacked):
    found = command(ANALYZE + "--warmup 10", log_csv=stacked.sort_values("clock").to_csv())
    assert_by_run(found.mean, stacked[stacked["id"] >= 10])
    assert "leaves nothing" in command(ANALYZE + "--warmup 33", 2).said


def test_runs_that_nothing_marks(command, stacked):
    text = stacked[["clock", "wait"]].to_csv(index=False)
    assert "--column restart=clock" in command(ANALYZE, log_csv=text).said
    assert_by_run(command(ANALYZE + "--column restart=clock").mean, stacked)
    assert "8 blocks" in command(ANALYZE, log_csv=blocks(stacked, "\n", ["wait"], False)).said
    text = stacked.rename(columns={"run": "batch"}).to_csv()
    assert "not independent" in command(ANALYZE + "--independent", log_csv=text).mean["warnings"]
    assert_by_run(command(ANALYZE + "--replication batch").mean, stacked)
    text = stacked.to_csv(header=False, index=False)
    assert_by_run(command(ANALYZE + "--value 4 --column run=1", log_csv=text).mean, stacked)


def test_a_header_on_each_page_does_not_part_a_run(command, stacked):
    frame = stacked.assign(clock=stacked.index / 7)
    paged = command(ANALYZE, log_csv=blocks(frame, ""))
    assert paged.mean == command(ANALYZE, log_csv=blocks(frame, "", header=False)).mean


def test_independent_values_seldom_get_the_warning():
    random = np.random.default_rng(2)
    samples = [random.exponential(size=n) ** 2 for n in (30, 100, 1000) for _ in range(50)]
    doubts = [dg.Output(x, independent=True).mean().warnings for x in samples]
    assert not any("not independent" in text for own in doubts for text in own)


def test_stacked_replications_in_python():
    """Each run has a level of its own, which rows taken one by one would hide."""
    random = np.random.default_rng(3)
    runs = np.repeat(np.arange(400), 20)
    values = 5 + random.normal(size=400)[runs] + random.normal(size=len(runs))
    mean = dg.Output(values, {"scale": 2 * values}, replications=runs).mean()
    assert_near(mean.value, mean.stderr, 5, 0.02)
    assert_near(mean.gradient["scale"], mean.gradient_stderr["scale"], 10, 0.02)
    assert mean.stderr == pytest.approx(np.sqrt(1.05 / 400), rel=0.1)


def test_ciw_records(command):
    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1), None],
        service_distributions=[ciw.dists.Exponential(2), ciw.dists.Exponential(1.5)],
        number_of_servers=[1, 1],
        queue_capacities=[2, float("inf")],
        routing=[[0.0, 1.0], [0.0, 0.0]],
    )
    (simulation := ciw.Simulation(network)).simulate_until_max_time(300)
    frame = pd.DataFrame(simulation.get_all_records())
    asked = command(ANALYZE, 2, log_csv=frame.to_csv()).said
    assert "'waiting_time'" in asked and "id_number" not in asked
    line = ANALYZE + "--value waiting_time --warmup 0 "
    assert "--skip-missing" in command(line, 2).said
    pooled = command(line + "--skip-missing").said
    assert "--group 'node'" in pooled and "stacked" not in pooled
    assert f"{frame['waiting_time'].isna().sum()} of {len(frame)} rows" in pooled
    means = command(line + "--skip-missing --group node").means
    for node, mean in frame.groupby("node")["waiting_time"].mean().items():
        assert means[f"waiting_time[{node}]"]["estimate"] == pytest.approx(mean)


def test_simmer_arrivals(command, stacked):
    frame = pd.DataFrame({"name": "patient" + stacked["id"].astype(str)}).assign(
        start_time=stacked["clock"],
        end_time=stacked["clock"] + stacked["wait"] + 1,
        activity_time=1,
        finished="TRUE",
        replication=stacked["run"],
    )
    line = ANALYZE + "--value 'end_time - start_time - activity_time'"
    assert_by_run(command(line, log_csv=frame.to_csv(quoting=2)).mean, stacked)


def test_the_terms_of_a_value_are_brought_to_one_unit(command):
    line = ANALYZE + "--independent --value 'end - start'"
    found = command(line, log_csv="start,end\n30 s,2 min\n60 s,3 min\n1.5 min,4 min")
    assert found.mean["estimate"] == pytest.approx(2)
    assert "'start' is in 'min', to which other units were converted" in found.said


@pytest.mark.parametrize(
    "header, value",
    [
        ("wait (min),service (s)", "wait (min) + service (s)"),
        ("wait_minutes,service_sec", "wait_minutes + service_sec"),
        ("wait,service\n[min],[s]", "wait + service"),
    ],
)
def test_the_terms_of_a_value_may_have_their_units_in_the_header(command, header, value):
    line = ANALYZE + f"--independent --value '{value}'"
    found = command(line, log_csv=f"{header}\n1,30\n4,90\n1,60")
    assert found.mean["estimate"] == pytest.approx(3)
    assert "converted" in found.said


def test_milliseconds_are_a_unit_too(command):
    line = ANALYZE + "--independent --value 'wait_s + disk_ms'"
    found = command(line, log_csv="wait_s,disk_ms\n1,500\n4,1500\n1,1000")
    assert found.mean["estimate"] == pytest.approx(3)


@pytest.mark.parametrize("one, other", [("wait_min", "wait_max"), ("first day", "second")])
def test_a_heading_that_only_looks_like_a_unit_converts_nothing(command, one, other):
    line = ANALYZE + f"--independent --value '{other} - {one}'"
    assert command(line, log_csv=f"{one},{other}\n1,3\n4,9\n1,3").mean["estimate"] == 3


def test_simmer_resources(command):
    """Each resource has its own stamps, in each replication."""
    text = """"resource","time","server","queue","queue_size","replication"
"nurse",0,1,0,Inf,1
"doctor",1,1,4,Inf,1
"nurse",3,1,2,Inf,1
"nurse",4,1,9,Inf,1
"doctor",2,1,0,Inf,1
"nurse",1,1,3,Inf,2
"doctor",0,1,1,Inf,2
"nurse",3,1,9,Inf,2
"doctor",3,1,0,Inf,2
"""
    means = command(ANALYZE + "--value queue --times time", log_csv=text).means
    found = {name: mean["estimate"] for name, mean in means.items()}
    assert found == pytest.approx({"queue[nurse]": 8 / 6, "queue[doctor]": 7 / 4})


def test_jaamsim_scenarios_with_their_rows_of_means(command):
    text = "Scenario\tReplication\t[Queue].AverageQueueTime\t\n"
    for scenario, values in (1, (2, 4, 9)), (2, (1, 2, 6)):
        text += "".join(f"{scenario}\t{n}\t{x}.0[min]\t\n" for n, x in enumerate(values, 1))
        text += f"{scenario}\t\t99.0[min]\t1.5\n"
    means = command(ANALYZE, log_csv=text).means
    assert [mean["estimate"] for mean in means.values()] == pytest.approx([5, 3])


def test_scenarios_named_between_the_runs(command):
    lines = [
        f"## SCENARIO {s} - REPLICATION {r} ##\nwait\n{s}\n{s + r}" for s in (1, 5) for r in (2, 4)
    ]
    means = command(ANALYZE, log_csv="\n".join(lines)).means
    assert {k: x["estimate"] for k, x in means.items()} == {
        "wait[scenario 1]": 2.5,
        "wait[scenario 5]": 6.5,
    }


@pytest.mark.parametrize(
    ("text", "flags", "value"),
    [
        ("Kunde,Wartezeit\n1,5\n2,3\n3,7", "", 5),
        ("ticket,served\n" + "".join(f"{7 * n % 12},{n % 2}\n" for n in range(12)), "", 0.5),
        ("Unnamed: 0,entity_id,sojourn\n4,17,5\n0,3,3\n9,5,7", "", 5),
        ("x\n1\n2\n3", "", 2),
        (",0\n0,4\n1,2\n2,9", "", 5),
        ("wait\n0 days 01:00:00\n0 days 00:30:00", "", 0.75),
        ("when,n\n23:00,4\n00:00,1\n03:00,9", "--times when", 1.75),
        ("wait\n30 s\n2 min\n0\n1.5 min", "", 1),
        ("load\n10%\n30%", "", 20),
        ("# t wait\n0.5 4\n1.5 2\n2.7 6", "", 4),
        ("part,cost\nTotal the bids,2\nb,4\nc,9\nGrand total,15", "", 5),
        ("id,wait\n1,2\n2,\n3,NaN\n4,4", "--skip-missing", 3),
        (
            "when,n\n2026-01-01 23:00:00,4\n2026-01-02 00:00:00,1\n2026-01-02 03:00:00,9",
            "--times when",
            1.75,
        ),
        ("when,n\n08:00:00,4\n08:00:10,1\n08:00:40,9", "--column time=when", 1.75),
        ("t,n\n0,4\n1,NA\n5,1\n8,9", "--times t --skip-missing", 1.75),
    ],
    ids=lambda text: str(text)[:20],
)
def test_small_logs(command, text, flags, value):
    assert command(ANALYZE + flags, log_csv=text).mean["estimate"] == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "flags", "said"),
    [
        ("run\n4\n1\n9", "", "looks like an id"),
        ("run,step\n1,1\n2,2\n3,3", "", "looks like an id"),
        ("wait,cost\n4,2\n1,7\n9,3", "", "one of 'wait', 'cost'"),
        ("wait\n1 min\n2 kg\n3 min", "", "row 3"),
        ("wait\n1\n2 approx\n3", "", "row 3"),
        ("id,wait\n1,2\n2,oops\n3,4", "--skip-missing", "'oops'"),
        ("id,wait\n1,2\n2,inf\n3,4", "--skip-missing", "'inf'"),
        ("t,n\n0,4\n5,1\n4,2\n8,9", "--times t", "row 4, column 't': the time goes back"),
        ("t,n\n0,4\n5,1\n8,9", "--times t --durations t", "not both"),
        ("run,wait\n1,2\n1,3\n,4\n2,5\n2,1", "", "row 4, column 'run': the cell is empty"),
        ("id,wait\n1,2\n2,3\n3,1", "--group id", "No group"),
    ],
)
def test_what_is_unclear_is_asked(command, text, flags, said):
    assert said in command(ANALYZE + flags, 2, log_csv=text).said


def test_a_level_is_not_averaged_by_row_in_silence(command):
    uneven = "time,stock\n" + "".join(f"{10 * n},9\n{10 * n + 1},1\n" for n in range(20))
    assert "give --times 'time'" in command(ANALYZE, log_csv=uneven).said
    assert "keep rising" in command(ANALYZE + "--durations time").mean["warnings"]
    even = "time,stock\n" + "".join(f"{n / 10},{n % 3}\n" for n in range(40))
    assert "warning" not in command(ANALYZE, log_csv=even).said


def test_a_small_spread_about_a_large_offset_is_shown(command):
    found = command("analyze log.csv --independent", log_csv="x\n1700000000.25\n1700000000.27")
    assert "1700000000.26" in found.out


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda x: x.sample(frac=1, random_state=1), "not in the order of 'arrival'"),
        (lambda x: x.assign(servers=x.index // 100), "--group 'servers'"),
        (lambda x: x.assign(run=x.index // 3, servers=x.index % 3), "--group 'servers'"),
        (lambda x: x.assign(wait=x["wait"].mask(x.index % 10 == 0, -1)), "exactly -1 in 30 rows"),
        (lambda x: x.assign(count=x.index % 7 * 3, wait=x.index / 7), "--durations 'count'"),
        (lambda x: x.rename(columns={"wait": "running_mean"}), "sums up the rows before it"),
        (lambda x: x.assign(colour=x.index % 3, d_time=x["arrival"] + 1), None),
    ],
)
def test_rows_that_may_mean_something_else(command, change, said):
    wait = single_server(np.random.default_rng(4), 300, 1.0, 0.5)[0]
    frame = change(pd.DataFrame({"wait": wait, "arrival": np.arange(300) * 1.1}))
    found = command(ANALYZE + "--value 1", log_csv=frame.to_csv(index=False))
    warnings = [line for line in found.said.splitlines() if line.startswith("desgrad: warning")]
    assert [said in line for line in warnings] == [True] * bool(said) and not found.slopes
