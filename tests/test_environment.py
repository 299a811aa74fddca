import gc
import itertools
import math
import re
import traceback
import weakref
from fractions import Fraction

import numpy as np
import pytest
import simpy
from tangles import Tangle

import desgrad as dg
from desgrad._simulation import runner, stalls

pytestmark = pytest.mark.core


@pytest.mark.parametrize("seed", range(40))
def test_same_events_as_simpy_and_derivatives_that_match_replays(seed):
    env, h = dg.Environment(), 1e-8
    ours = Tangle(env, seed, env.parameter("a", 1.3), env.parameter("b", 0.8)).run()
    theirs = Tangle(simpy.Environment(), seed, 1.3, 0.8).run()
    assert [row[:2] for row in ours] == [row[:2] for row in theirs]
    for name, moved in {"a": (1.3 + h, 0.8), "b": (1.3, 0.8 + h)}.items():
        replay = Tangle(simpy.Environment(), seed, *moved).run()
        for (_, time, event), (_, later, _) in zip(ours, replay, strict=True):
            slopes = dg.derivative(time) if event is None else event.derivative
            assert slopes.get(name, 0.0) == pytest.approx((later - float(time)) / h, abs=1e-4)


@pytest.mark.parametrize("seed", range(40))
def test_simultaneous_events_keep_simpys_order(seed):
    def history(env):
        log = Tangle(env, seed, 1, 1, ties=True).run(workers=3 + seed, actions=10)
        return [(what, repr(time)) for what, time, _ in log], next(env._eid)

    assert history(dg.Environment()) == history(simpy.Environment())


@pytest.mark.parametrize("unit", [Fraction(1, 3), 2**60 + 1, np.float64(0.1), np.int64(2), True])
def test_any_kind_of_number_serves_as_time(unit):
    def order(env):
        seen = []
        for name, steps in enumerate([3, 1, 2, 1, 3, 0]):
            event = env.timeout(unit * steps + name % 2, name)
            event.callbacks.append(lambda event: seen.append((event.value, repr(env.now))))
        env.run()
        return seen

    assert order(dg.Environment()) == order(simpy.Environment())


def test_events_are_simpys_kinds_and_take_any_attribute():
    def made(env):
        desk, store = simpy.PriorityResource(env), simpy.Store(env)
        process, turn = env.process(each for each in ()), simpy.Resource(env).request()
        claims = turn, desk.request(), desk.release(turn), store.put(1), store.get()
        return env.timeout(1), process, process.target, *claims

    for ours, theirs in zip(made(dg.Environment()), made(simpy.Environment()), strict=True):
        assert isinstance(ours, type(theirs)) and repr(type(ours)) == repr(type(theirs))
        assert all(hasattr(ours, name) for name in vars(theirs))
        assert hasattr(ours, "ok") == hasattr(theirs, "ok") and not ours.defused
        ours.mine = weakref.ref(ours)
        assert ours.mine() is ours


def yields_nonsense(env):
    yield 5


def divides_by_zero(env):
    yield env.timeout(1)
    yield 1 / 0


def waits_for_a_failure(env):
    yield env.process(divides_by_zero(env))


def has_a_failing_callback(env):
    env.timeout(1).callbacks.append(lambda event: 1 / 0)
    yield env.timeout(2)


@pytest.mark.parametrize(
    "process", [yields_nonsense, divides_by_zero, waits_for_a_failure, has_a_failing_callback]
)
def test_a_traceback_names_the_models_lines_and_none_of_ours(process):
    def failure(env):
        env.process(process(env))
        with pytest.raises(Exception) as caught:
            env.run()
        text = "".join(traceback.format_exception(caught.value))
        return repr(caught.value), re.findall(r'File "(.*)", line (\d+)', text)

    (error, places), (expected, theirs) = failure(dg.Environment()), failure(simpy.Environment())
    assert error == expected and set(places) <= set(theirs)
    assert [x for x in places if x[0] == __file__] == [x for x in theirs if x[0] == __file__]


def test_untagged_times_stay_integers():
    env = dg.Environment(initial_time=3)
    env.timeout(2)
    env.run(until=10)
    assert isinstance(env, simpy.Environment) and type(env.now) is int and env.now == 10


def test_every_kind_of_event_carries_both_tags():
    env = dg.Environment(seed=1)
    mean, desk, events = env.parameter("mean", 2.0), simpy.Resource(env), []

    def customer():
        events.append(env.timeout(env.stream("x").exponential(mean)))
        yield events[-1]
        events.append(desk.request())
        yield events[-1]

    events.append(env.process(customer()))
    with pytest.raises(AttributeError, match="until"):
        _ = events[0].derivative
    env.run()
    time = float(env.now)
    for event in events:
        assert event.derivative == pytest.approx({"mean": time / 2})
        assert event.score == pytest.approx({"mean": (time / 2 - 1) / 2})


def test_a_model_may_use_the_name_score_itself():
    event = dg.Environment().timeout(1)
    event.score = 10
    event.env.run()
    assert event.score == 10


def test_until_is_tagged_or_not_as_given():
    env = dg.Environment()
    closing = env.parameter("closing", 4.0)
    env.run(until=2 * closing)
    assert env.now == 8 and dg.derivative(env.now) == {"closing": 2.0}
    env.run(until=20)
    assert env.now == 20 and dg.derivative(env.now) == {"closing": 0.0}
    with pytest.raises(ValueError, match="until"):
        env.run(until=closing)


def test_trace_and_observations():
    env = dg.Environment(seed=1, trace=True)
    mean = env.parameter("mean", 2.0)

    def clock():
        for _ in range(3):
            yield env.timeout(env.stream("x").exponential(mean))
            env.observe("time", env.now)

    env.process(clock())
    env.run()
    trace, seen = env.trace(), env.observations("time")
    ticks = trace[trace["event"] == "Timeout"]
    assert list(trace) == ["time", "event", "resumes", "derivative[mean]", "score[mean]"]
    assert set(ticks["resumes"]) == {"clock"}
    assert ticks["score[mean]"].tolist() == pytest.approx((ticks["time"] / 2 - [1, 2, 3]) / 2)
    assert seen["derivative[mean]"].tolist() == pytest.approx(ticks["time"] / 2)


def spinner(env):
    while True:
        yield env.timeout(0)


def hands_back_and_forth(env):
    store = simpy.Store(env)
    while True:
        with store.put(1) as put:
            yield put
        yield store.get()


@pytest.mark.parametrize("loop", [spinner, hands_back_and_forth])
def test_a_zero_delay_loop_is_named(loop, monkeypatch):
    monkeypatch.setattr(stalls, "_EVENTS_WITHOUT_CHANGE", 20_000)
    env = dg.Environment()
    env.process(loop(env))
    with pytest.raises(dg.DesgradError, match=rf"for [23]\d,\d+ events: .* in {loop.__name__}"):
        env.run(until=1)


def test_a_zero_delay_loop_that_counts_is_stopped_later(monkeypatch):
    monkeypatch.setattr(stalls, "_EVENTS_WITHOUT_CHANGE", 10_000)
    monkeypatch.setattr(stalls, "_EVENTS_AN_INSTANT", 50_000)
    env = dg.Environment()
    env.process(env.timeout(0) for _ in itertools.count())
    with pytest.raises(dg.DesgradError, match=r"5\d,\d+ events: a zero-delay loop"):
        env.run()


def test_a_zero_delay_loop_is_stopped_before_it_fills_the_memory(monkeypatch):
    monkeypatch.setattr(stalls, "_OBJECTS_AN_INSTANT", 50_000)
    monkeypatch.setattr(stalls, "_EVENTS_AN_INSTANT", 200_000)
    env = dg.Environment()
    desk = simpy.Resource(env)
    gc.collect()
    env.process((desk.request(), env.timeout(0))[1] for _ in itertools.count())
    with pytest.raises(dg.DesgradError, match="zero-delay loop"):
        env.run()
    assert len(desk.queue) < 100_000


def fills(env, store, count):
    while len(store.items) < count:
        yield store.put("part")


def counts(env, store, count):
    def make():
        yield env.timeout(0)

    for _ in range(count):
        yield env.process(make())
        store.items.append("part")


def goes_through_a_list(env, store, count):
    for part in [object() for _ in range(count)]:
        yield env.timeout(0)
        store.items.append(part)


@pytest.mark.parametrize("set_up", [fills, counts, goes_through_a_list])
def test_long_work_at_one_instant_is_no_endless_loop(set_up, monkeypatch):
    monkeypatch.setattr(stalls, "_EVENTS_WITHOUT_CHANGE", 10_000)
    monkeypatch.setattr(runner, "_EVENTS_BEFORE_AN_OBSERVATION", 10_000)

    def model(env):
        store = simpy.Store(env)
        yield from set_up(env, store, 40_000)
        while True:
            yield env.timeout(1)
            env.observe("stock", len(store.items))

    assert dg.steady_state(model, observations=500, seed=1)["stock"].values[0] == 40_000


@pytest.mark.long
def test_a_store_takes_over_a_million_items_at_time_zero():
    env = dg.Environment()
    store = simpy.Store(env)
    env.process(fills(env, store, 1_100_000))
    env.run()
    assert len(store.items) == 1_100_000


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("env.timeout(-1)", "Negative delay"),
        ("env.timeout(math.nan)", "NaN"),
        ("env.observe('x', math.nan)", "finite number"),
        ("env.observe('x', '3')", "finite number"),
        ("env.observe(3.0, 'x')", "name comes first"),
        ("env.observe('x', 1), env.level('x', 1)", "both observe"),
        ("env.parameter('a', 1), env.parameter('a', 2)", "already a parameter"),
        ("env.parameter('a', math.inf)", "finite"),
        ("env.trace()", "trace=True"),
        ("env.observations('x')", "Unknown output"),
    ],
)
def test_bad_calls_are_explained(call, message):
    with pytest.raises(dg.DesgradError, match=message):
        eval(call, {"env": dg.Environment(), "math": math})
