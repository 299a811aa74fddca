import math
import random

import pytest
import simpy

import desgrad as dg


def random_model(env, seed, a, b):
    """A tangle of SimPy's features, with delays that depend on a and b. Returns its log."""
    rng, log = random.Random(seed), []
    plain, preemptive = simpy.Resource(env, 2), simpy.PreemptiveResource(env)
    store, tank = simpy.Store(env, 2), simpy.Container(env, 5, 2)
    workers = []

    def delay():
        return rng.random() * rng.choice([a, b, a * b, 1.0])

    def work(left):
        while left > 0:
            started = env.now
            try:
                yield env.timeout(left)
                left = 0
            except simpy.Interrupt:
                left -= env.now - started

    def act(action):
        if action == "resource":
            with plain.request() as turn:
                if turn in (yield turn | env.timeout(delay())):
                    yield from work(delay())
        elif action == "preempt":
            with preemptive.request(priority=rng.randrange(3)) as turn:
                yield turn
                yield from work(delay())
        elif action == "interrupt":
            victim = rng.choice(workers)
            if victim.is_alive and victim is not env.active_process:
                victim.interrupt()
        elif action == "all":
            yield env.timeout(delay()) & env.timeout(delay())
        else:
            request = {"put": store.put, "fill": tank.put, "drain": tank.get}.get(action)
            yield (request(1) if request else store.get()) | env.timeout(delay())

    def worker(name):
        for _ in range(12):
            action = rng.choice(
                ["resource", "preempt", "interrupt", "all", "put", "get", "fill", "drain"]
            )
            try:
                pause = env.timeout(delay())
                yield pause
                log.append((name, "pause", env.now, pause))
                yield from act(action)
            except simpy.Interrupt:
                action = "interrupted"
            log.append((name, action, env.now, None))

    workers.extend(env.process(worker(name)) for name in range(4))
    env.run()
    return log


@pytest.mark.parametrize("seed", range(40))
def test_same_events_as_simpy_and_derivatives_that_match_replays(seed):
    env, h = dg.Environment(), 1e-8
    ours = random_model(env, seed, env.parameter("a", 1.3), env.parameter("b", 0.8))
    theirs = random_model(simpy.Environment(), seed, 1.3, 0.8)
    assert [row[:3] for row in ours] == [row[:3] for row in theirs]
    for name, moved in {"a": (1.3 + h, 0.8), "b": (1.3, 0.8 + h)}.items():
        replay = random_model(simpy.Environment(), seed, *moved)
        for (_, _, time, event), (_, _, later, _) in zip(ours, replay, strict=True):
            slopes = dg.derivative(time) if event is None else event.derivative
            assert slopes.get(name, 0.0) == pytest.approx((later - float(time)) / h, abs=1e-4)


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


def test_a_replaced_step_sees_every_event():
    env, seen = dg.Environment(), []
    step = env.step
    env.step = lambda: (seen.append(env.peek()), step())
    for delay in (1, 2, 3):
        env.timeout(delay)
    env.run()
    assert seen == [1, 2, 3, math.inf]


def test_a_zero_delay_loop_is_named():
    def spinner(env):
        while True:
            yield env.timeout(0)

    env = dg.Environment()
    env.process(spinner(env))
    with pytest.raises(dg.DesgradError, match="zero-delay loop in spinner"):
        env.run(until=1)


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
