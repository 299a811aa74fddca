"""The compiled engine for queues makes the recording that the SimPy definition does."""

from dataclasses import replace

import numpy as np
import pytest
from random_networks import random_network

import desgrad as dg
from desgrad._engines.monitor import Monitor
from desgrad._engines.structure import bound, structure_of
from desgrad._estimators.entries import Steps
from desgrad._simulation.recording import Plan
from desgrad._tags.rows import LANES

pytestmark = pytest.mark.filterwarnings("ignore::desgrad.DesgradWarning")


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
    "seed", [*range(60), *(pytest.param(x, marks=pytest.mark.long) for x in range(60, 600))]
)
def test_random_networks_have_the_same_paths_on_both_engines(seed, monkeypatch):
    if seed % 2:  # so that everything runs low, and often
        monkeypatch.setattr("desgrad._queues.compiled.event_loop._CELLS_OF_ENTRIES", 20_000)
        monkeypatch.setattr("desgrad._queues.compiled.buffers._LONGEST", 10)
    net = random_network(seed)
    assert_same_paths(net, Plan(seed, range(3, 6), until=40, warmup_time=7 * (seed % 3 == 0)))
    assert_same_paths(net, Plan(seed, range(1), steady=True, until=400, observations=120))
