"""The compiled engine for queues makes the recording that the SimPy definition does."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, assert_estimate
from queue_theory import exponential
from random_networks import random_network

import desgrad as dg
from desgrad._analysis.output import evidence_of
from desgrad._analysis.statistic import FOR_VALUES
from desgrad._cli.main import main
from desgrad._engines.monitor import Monitor
from desgrad._engines.structure import bound, structure_of
from desgrad._estimators.entries import Steps
from desgrad._queues.engine import QueueEngine
from desgrad._simulation.recording import Plan
from desgrad._tags.rows import LANES

pytestmark = pytest.mark.filterwarnings("ignore::desgrad.DesgradWarning")
QUICK = 24  # random networks


def recordings(net, plan):
    """From both engines, or else the message of each one's error."""
    structure = structure_of(net)
    plan, found = replace(plan, outputs=structure.outputs), []
    model = bound(net, None)
    for engine in structure.engine, structure.engine.on_simpy(model, plan, "auto"):
        try:
            found.append(engine.record(model, plan, LANES, Monitor()))
        except dg.DesgradError as error:
            found.append(str(error))
    return found


def assert_same(ours, theirs, what):
    if isinstance(ours, dict):
        for lane in ours.keys() | theirs.keys():
            zeros = np.zeros_like((ours | theirs)[lane])
            assert_same(ours.get(lane, zeros), theirs.get(lane, zeros), (what, lane))
    else:
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-6, err_msg=str(what))


def lasting(record, steady):
    """A level's steps of no length depend on the order of changes within one event."""
    steps = Steps.of(record, steady)
    kept = slice(None) if steps.weights is None else steps.weights > 1e-9
    found = {name: getattr(steps, name)[kept] for name in ("values", "times", "units")}
    for name in "slopes", "scores", "weight_slopes":
        found[name] = {lane: x[kept] for lane, x in getattr(steps, name).items()}
    if steps.weights is None:
        return found | {"stamps": record.stamped, "stamp_slopes": record.stamp_slopes}
    return found | {"stamps": record.stamped[1:][steps.kept][kept]}


def assert_same_paths(net, plan):
    ours, theirs = recordings(net, plan)
    if isinstance(ours, str) or isinstance(theirs, str):
        assert ours == theirs
        return
    assert ours.records.keys() == theirs.records.keys()
    for name in ours.records:
        one, other = (lasting(each.records[name], plan.steady) for each in (ours, theirs))
        for field in one:
            assert_same(one[field], other[field], (name, field))
    for field in "end_time", "observations", "arrived", "waiting":
        assert_same(getattr(ours, field), getattr(theirs, field), field)
    if ours.marks and ours.marks.scores:
        assert_same(ours.marks.scores, theirs.marks.scores, "marks")
    if ours.snapshots:
        for field in "values", "times", "units", "scores":
            assert_same(*(getattr(x.snapshots.marks, field) for x in (ours, theirs)), field)
        assert_same(ours.snapshots.facts, theirs.snapshots.facts, "facts")


@pytest.mark.parametrize(
    "seed", [*range(QUICK), *(pytest.param(x, marks=pytest.mark.long) for x in range(QUICK, 500))]
)
def test_random_networks_have_the_same_paths_on_both_engines(seed, monkeypatch):
    if seed % 2:  # so that everything runs low, and often
        monkeypatch.setattr("desgrad._queues.compiled.event_loop._CELLS_OF_ENTRIES", 20_000)
        monkeypatch.setattr("desgrad._queues.compiled.buffers._LONGEST", 10)
    net = random_network(seed)
    assert_same_paths(net, Plan(seed, range(3, 6), until=40, warmup_time=7 * (seed % 3 == 0)))
    assert_same_paths(net, Plan(seed, range(1), steady=True, until=400, observations=120))


def test_the_random_networks_hold_every_feature_and_run():
    nets = [random_network(seed) for seed in range(40)]
    described = " ".join(str(structure_of(net).call()) for net in nets)
    for word in (
        *("lifo", "random", "priority", "preemptive", "shortest_queue", "population", "initial"),
        *("breakdowns", "geometric", "poisson", "'min'", "block", "patience", "balking", "period"),
        *("[y]'", "'values': ['infinite'"),
    ):
        assert described.count(word) >= 3, word
    served = []
    for net in nets:
        with contextlib.suppress(dg.DesgradError):  # a deadlock, or nobody finishes
            run = dg.replicate(net, replications=3, until=40, seed=1, method="none")
            served.append(len(run["sojourn"].values))
    assert len(served) > 0.8 * len(nets) and np.median(served) > 30


def call_centre():
    return dg.QueueNetwork.read(ROOT / "models" / "call_centre.toml")


@pytest.fixture
def passes(monkeypatch):
    """The outputs of each run of the compiled engine."""
    made, record = [], QueueEngine.record

    def noting(self, model, plan, *more):
        made.append(list(plan.outputs))
        return record(self, model, plan, *more)

    monkeypatch.setattr(QueueEngine, "record", noting)
    return made


def test_one_pass_serves_all_the_outputs_asked_for(passes, capsys):
    run = dg.replicate(call_centre(), replications=12, seed=1, method="lr")
    together = run.to_frame()
    assert passes == [["sojourn", "wait"], list(run)[2:]]
    alone = dg.replicate(call_centre(), replications=12, seed=1, method="lr")
    for name in "throughput[specialist]", "utilisation", "wait[agents,member]", "loss":
        assert alone[name].mean().to_frame().equals(together.loc[name])
    passes.clear()
    main(["run", str(ROOT / "models" / "call_centre.toml"), "--seed", "1"])
    assert len(passes) == 3 and "compiled engine" in capsys.readouterr().out


def test_a_pass_holds_no_more_than_fits(passes, monkeypatch):
    monkeypatch.setattr("desgrad._studies.on_request._CELLS_IN_A_PASS", 100_000)
    run = dg.replicate(call_centre(), replications=12, seed=1, method="none")
    assert len(run.summary()) == sum(map(len, passes)) and 5 < len(passes) < 20


def test_further_runs_are_made_only_where_the_scores_are_too_noisy(passes):
    def gradient(sd):
        law = {"distribution": "normal", "mean": "mean", "sd": sd}
        net = dg.QueueNetwork(
            {"a": {"service": law, "capacity": 3}}, {"rate": 1}, parameters={"mean": 1}
        )
        passes.clear()
        return dg.steady_state(net, observations=50_000, seed=1)["loss"].mean(), len(passes)

    (wide, few), (narrow, many) = gradient(0.4), gradient(0.002)
    assert (wide.method["mean"], few, narrow.method["mean"]) == ("lr", 2, "fd") and many > 4
    assert narrow.gradient_stderr["mean"] < 0.03 * narrow.gradient["mean"]


@pytest.mark.parametrize("size", [{"replications": 3, "until": 30}, {"observations": 300}])
def test_outputs_with_too_few_entries_are_left_out_as_on_simpy(size):
    desk = {"service": exponential(0.5)}
    late = {"from": [0, 10**6], "values": [0, 1]}
    stations = {"a": desk | {"next": {"b": 1e-9}}, "b": desk | {"servers": late}}
    net = dg.QueueNetwork(stations, {"to": "a", "rate": 1})
    experiment = dg.replicate if "replications" in size else dg.steady_state
    compiled, simpy = (experiment(net, **size, seed=1, engine=e) for e in ("auto", "simpy"))
    assert list(compiled.summary().index) == list(simpy) and "wait[b]" not in compiled
    with pytest.raises(dg.DesgradError, match="too few observations"):
        compiled["wait[b]"]


def test_a_run_in_which_nobody_finishes_still_has_its_levels():
    net = dg.QueueNetwork({"a": {"service": 100}}, {"interarrival": 1})
    run = dg.replicate(net, replications=2, until=4, seed=1)
    assert run["number"].mean().value == 1.5 and "sojourn" not in run


@pytest.mark.long
def test_one_event_may_need_any_amount_of_room():
    servers = {"from": [0, 5], "values": [0, "infinite"]}
    desk = {"servers": servers, "service": exponential("mean"), "patience": exponential(50)}
    net = dg.QueueNetwork({"a": desk}, {"interarrival": 2, "batch": 700}, parameters={"mean": 1})
    assert_same_paths(net, Plan(1, range(2), until=7))


def test_ties_are_found_in_the_compiled_run():
    """Equal fixed times make a kink in the second wait, and none in the first. At 1 and 1.2 events
    tie too, but to no effect."""
    stations = {"a": {"service": "a", "next": "b"}, "b": {"service": "b"}}
    net = dg.QueueNetwork(stations, {"to": "a", "rate": 0.5}, parameters={"a": 1, "b": 1})
    tied, apart = (dg.steady_state(net, {"b": b}, observations=200_000, seed=1) for b in (1, 1.2))
    assert tied.engine == apart.engine == "compiled"
    assert tied["wait[b]"].mean().gradient.isna().all()
    assert_estimate(tied["wait[a]"].mean(), 0.5, {"a": 1.5})
    assert set(apart["sojourn"].mean().method) == {"ipa"}
    assert_estimate(apart["sojourn"].mean(), 3.1, {"a": 1, "b": 3.625})


def test_a_tie_with_a_timer_that_is_then_cancelled():
    """The second customer is served only if the first service ends before patience does."""
    desk = {"initial": 2, "service": "service", "patience": 2}
    net = dg.QueueNetwork({"a": desk}, parameters={"service": 2})
    engine, plan = structure_of(net).engine, Plan(1, range(2))
    assert engine.ties(bound(net, None), plan) == {"service"}
    assert not engine.ties(bound(net, {"service": 1.9}), plan)


@pytest.mark.parametrize(
    ("desk", "size", "message"),
    [
        ({"service": 0, "next": "a"}, {"replications": 2, "until": 5}, "zero-delay loop"),
        ({"service": 1, "next": "a"}, {"replications": 2}, "without ending"),
        ({"service": 1, "balking": [1]}, {"observations": 100}, "No customer has finished"),
    ],
)
def test_a_run_that_gets_nowhere_stops(desk, size, message, monkeypatch):
    monkeypatch.setattr("desgrad._queues.compiled.event_loop._EVENTS_IN_VAIN", 10**6)
    arrivals = {"rate": 1} if "balking" in desk else ()
    net = dg.QueueNetwork({"a": desk | {"initial": 1}}, arrivals)
    with pytest.raises(dg.DesgradError, match=message):
        (dg.replicate if "replications" in size else dg.steady_state)(net, **size, seed=1)


def test_ctrl_c_keeps_whole_replications(monkeypatch):
    monkeypatch.setattr("desgrad._queues.compiled.event_loop._CELLS_OF_ENTRIES", 50_000)
    whole, report = dg.replicate(call_centre(), replications=40, seed=1), Monitor.report

    def interrupted(self, done, stored=None):
        if self.keeps_partial and done > 25:
            raise KeyboardInterrupt
        report(self, done, stored)

    monkeypatch.setattr(Monitor, "report", interrupted)
    part = dg.replicate(call_centre(), replications=40, seed=1)
    kept = evidence_of(part["wait"], FOR_VALUES).size
    assert part.status == "partial" and 15 < kept < 40
    for name in "sojourn", "wait":
        end = evidence_of(whole[name], FOR_VALUES).sample.edges[kept]
        assert np.array_equal(part[name].values, whole[name].values[:end])


@pytest.mark.long
def test_workers_change_no_result():
    one, two = (dg.replicate(call_centre(), replications=30, seed=1, jobs=n) for n in (1, 2))
    assert one["wait"].mean().to_frame().equals(two["wait"].mean().to_frame())


def test_simpy_serves_where_numba_is_switched_off(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    net = dg.QueueNetwork({"a": {"service": 1}}, {"rate": 0.5})
    assert dg.replicate(net, replications=2, until=20, seed=1).engine == "simpy"


def test_a_timetable_that_slides_against_the_horizon_is_warned_of():
    def warnings(experiment, **size):
        desk = {"service": exponential("service"), "capacity": 3}
        net = dg.QueueNetwork(
            {"a": desk}, {"interarrival": "gap"}, parameters={"gap": 2, "service": 1.5}
        )
        return " ".join(experiment(net, **size, seed=1)["sojourn"].mean().warnings)

    assert "The gradient in 'gap' is only a trend" in warnings(
        dg.replicate, replications=200, until=25
    )
    assert "trend" not in warnings(dg.steady_state, observations=20_000)


def test_a_precision_waits_for_a_rare_output():
    stations = {"a": {"service": 0.1, "next": {"b": 0.001}}, "b": {"service": exponential(1)}}
    net = dg.QueueNetwork(stations, {"to": "a", "rate": 1})
    assert "sojourn[b]" not in dg.replicate(net, replications=50, until=5, seed=1)
    rule = dg.Precision(0.3, outputs=["sojourn[b]"])
    run = dg.replicate(net, replications=100_000, until=5, precision=rule, seed=1)
    assert run.status == "precision reached"
