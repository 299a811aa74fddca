"""The environment as a base class, and SimPy's ways of monitoring a run."""

import copy
import heapq
import math
import time

import pytest
import simpy
from simpy.resources.resource import Request

import desgrad as dg

pytestmark = pytest.mark.core


def visits(env, desk, count=3):
    for _ in range(count):
        with desk.request() as turn:
            yield turn
            yield env.timeout(1)


def test_a_subclass_keeps_its_own_attributes():
    names = ["seed", "_trace", "_context", "_tape", "_recorder", "_tick", "_census", "_state"]

    class Own(dg.Environment):
        def __init__(self):
            for name in names[::2]:
                setattr(self, name, name)
            super().__init__(seed=1)
            for name in [*names[1::2], "trace", "level"]:
                setattr(self, name, name)

    env = Own()
    mean = env.parameter("mean", 2.0)
    events = [env.timeout(env.stream("x").exponential(mean)) for _ in range(3000)]
    env.run()
    first = dg.Environment(seed=1).stream("x").exponential()
    assert events[0].derivative == pytest.approx({"mean": first})
    assert [getattr(env, name) for name in names] == names


def test_setting_the_seed_seeds_only_an_environment_that_has_none():
    def draw(env, seed):
        env.seed = seed
        assert env.seed == seed
        return env.stream("x").random()

    one, two = (dg.Environment(seed=seed).stream("x").random() for seed in (1, 2))
    assert draw(dg.Environment(), 2) == two
    assert draw(dg.Environment(seed=1), 2) == draw(dg.Environment(seed=1), "text") == one
    run = dg.replicate(lambda env: draw(env, 2), replications=50, seed=1)
    assert run["result"].values[0] == one and run.seed == 1


class OursFirst(dg.Environment, simpy.RealtimeEnvironment):
    pass


class OursLast(simpy.RealtimeEnvironment, dg.Environment):
    pass


class EachByName(simpy.RealtimeEnvironment, dg.Environment):
    def __init__(self, seed, **options):
        simpy.RealtimeEnvironment.__init__(self, **options)
        dg.Environment.__init__(self, seed=seed)


@pytest.mark.parametrize("kind", [OursFirst, OursLast, EachByName])
def test_real_time_can_be_mixed_in(kind):
    env = kind(seed=1, factor=0.05, strict=False)
    event = env.timeout(2 * env.parameter("pause", 2.0))
    env.sync()
    started = time.monotonic()
    env.run()
    assert 0.19 < time.monotonic() - started < 3
    assert event.derivative == {"pause": 2.0} and env.seed == 1


def test_a_mixin_may_have_slots_and_its_methods_are_called():
    class Counting:
        __slots__ = ("delays",)

        def timeout(self, delay, value=None):
            self.delays += delay
            return simpy.Timeout(self, delay, value)

    class Plain(Counting, simpy.Environment):
        pass

    class Mixed(dg.Environment, Plain):
        pass

    env = Mixed()
    env.delays = 0
    env.run(env.process(visits(env, simpy.Resource(env))))
    assert env.delays == 3


def test_an_idle_environment_can_be_copied():
    template = dg.Environment(seed=1)
    desk = simpy.Resource(template)
    desk.release(desk.request())
    template.run()
    env, desk = copy.deepcopy((template, desk))
    desk._capacity = 2
    for _ in range(2):
        env.process(visits(env, desk))
    env.run()
    assert (env.now, template.now) == (3, 0)


def on_the_instance(env, desk, name, seen, patch):
    owner = env if hasattr(env, name) else desk
    original = getattr(owner, name)

    def monitored(*arguments, **options):
        seen.append([(t, p, e, type(event).__name__) for t, p, e, event in env._queue[:1]])
        return original(*arguments, **options)

    setattr(owner, name, monitored)


def on_the_class(kind):
    def monitor(env, desk, name, seen, patch):
        owner = kind or type(env)
        original = getattr(owner, name)

        def monitored(self, *arguments, **options):
            seen.append((env.now, type(self).__name__))
            return original(self, *arguments, **options)

        patch.setattr(owner, name, monitored)

    return monitor


@pytest.mark.parametrize(
    ("monitor", "name"),
    [
        *((on_the_instance, name) for name in ("step", "schedule", "timeout", "process")),
        *((on_the_instance, name) for name in ("request", "release", "_do_put", "_trigger_get")),
        *((on_the_class(kind), "step") for kind in (None, simpy.Environment)),
        *((on_the_class(kind), "schedule") for kind in (None, simpy.Environment)),
        *((on_the_class(simpy.Resource), name) for name in ("_do_get", "_trigger_put")),
        *((on_the_class(kind), "__init__") for kind in (simpy.Event, simpy.Timeout, Request)),
        (on_the_class(simpy.Event), "succeed"),
        (on_the_class(simpy.Process), "_resume"),
        (on_the_class(Request), "__exit__"),
    ],
)
def test_a_monitor_sees_what_it_sees_on_simpy(monitor, name):
    def watched(env):
        desk, seen = simpy.Resource(env), []
        with pytest.MonkeyPatch.context() as patch:
            monitor(env, desk, name, seen, patch)
            for _ in range(2):
                env.process(visits(env, desk))
            env.run()
        return seen

    expected = watched(simpy.Environment())
    assert expected and watched(dg.Environment()) == expected


@pytest.mark.parametrize("name", ["step", "schedule", "_do_put", "_trigger_put"])
def test_a_monitor_may_be_added_during_the_run(name):
    def watched(env):
        desk, seen = simpy.Resource(env), []

        def later():
            yield env.timeout(1.5)
            on_the_instance(env, desk, name, seen, None)

        for process in later(), visits(env, desk), visits(env, desk):
            env.process(process)
        env.run()
        return seen

    expected = watched(simpy.Environment())
    assert expected and watched(dg.Environment()) == expected


def test_a_replaced_step_sees_every_event_and_simpys_own_classes():
    env, seen = dg.Environment(), []
    step = env.step
    env.step = lambda: (seen.append(env.peek()), step())
    events = [env.timeout(delay) for delay in (1, 2, 3)]
    env.run()
    assert seen == [1, 2, 3, math.inf] and type(events[0]) is simpy.Timeout


def test_a_model_may_edit_the_schedule():
    env = dg.Environment()
    events = [env.timeout(delay) for delay in (5, 1, 9, 3)]

    def cancel(event):
        env._queue = [entry for entry in env._queue if entry[3] is not events[2]]
        heapq.heapify(env._queue)

    events[1].callbacks.append(cancel)
    env.run()
    assert env.now == 5 and [event.processed for event in events] == [True, True, False, True]


def test_a_process_may_step_the_environment_itself():
    env = dg.Environment()
    events = [env.timeout(delay) for delay in (1, 2, 3)]
    events[0].callbacks.append(lambda event: (env.step(), seen.append(env.now)))
    seen = []
    env.run()
    assert seen == [2] and env.now == 3


def test_a_mixin_with_its_own_run_gets_one_event_a_step():
    class Counting(simpy.Environment):
        def run(self, until=None):
            return [(self.step(), self.now)[1] for _ in range(2)]

    class Mixed(dg.Environment, Counting):
        pass

    env = Mixed()
    for delay in (1, 2, 3):
        env.timeout(delay)
    assert env.run() == [1, 2]


def test_a_resource_may_be_moved_to_another_environment():
    first, second = dg.Environment(), dg.Environment()
    desk = simpy.Resource(first)
    first.run(first.process(visits(first, desk)))
    desk._env = second
    second.run(second.process(visits(second, desk, 2)))
    assert (first.now, second.now) == (3, 2)


def test_a_store_may_keep_its_items_elsewhere():
    shelf = []

    class OnShelf(simpy.Store):
        items = property(lambda self: shelf, lambda self, items: None)

    OnShelf(dg.Environment()).put("part")
    assert shelf == ["part"]
