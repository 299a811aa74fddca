# The twins of _simulation/environment.py, with the parts of SimPy that they call written out.
# Failures and interrupts are left to SimPy.

from cpython.method cimport PyMethod_Check, PyMethod_GET_FUNCTION, PyMethod_GET_SELF

cdef extern from "Python.h":
    ctypedef enum PySendResult:
        PYGEN_RETURN, PYGEN_ERROR, PYGEN_NEXT
    PySendResult PyIter_Send(object, object, PyObject**) except PYGEN_ERROR
    bint PyGen_CheckExact(object)
    Py_ssize_t references "Py_REFCNT"(PyObject*)
    object PyMethod_New(object function, object owner)

cdef object EmptySchedule, StopSimulation, RESUME = simpys_events.Process._resume
from simpy.core import EmptySchedule, StopSimulation

cdef object URGENT = simpys_events.URGENT, ORDINARY = simpys_events.NORMAL


@cython.auto_pickle(True)
cdef class Watched:
    """Knows whether an object's methods are still SimPy's, without looking each of them up.

    Replacing one on the object gives it one more attribute, so it is enough to count those.
    """

    cdef public object owner
    cdef dict attributes
    cdef Py_ssize_t attributes_seen
    cdef size_t address  # of `attributes`, which in a deep copy is no longer the owner's own
    cdef bint was_stock

    @cython.final
    cdef inline bint is_stock(self) except -1:
        cdef bint is_new = self.address != <size_t><void*>self.attributes
        if is_new or len(self.attributes) != self.attributes_seen:
            self.was_stock, self.attributes = self.examine(), self.owner.__dict__
            self.attributes_seen = len(self.attributes)
            self.address = <size_t><void*>self.attributes
        return self.was_stock

    cdef bint examine(self) except -1:
        return False


@cython.auto_pickle(True)
cdef class LoopState(Watched):
    cdef public object stock, recorder, census, score_before_event
    cdef public TapeHead tape
    cdef public long long next_tick, next_snapshot
    cdef public bint keeps_stepping
    cdef bint was_inherited
    cdef public object _now, _queue, _eid, _active_proc  # SimPy's, which `Forwarded` keeps here

    def __dealloc__(self):
        global latest
        if latest == <PyObject*>self:
            latest = NULL

    cdef bint examine(self) except -1:
        self.was_inherited = type(self._queue) is list and self.stock.is_inherited(type(self.owner))
        return self.was_inherited and not self.stock.is_monitored(self.owner)

    @cython.final
    cdef inline bint owns_schedule(self) except -1:
        """It may push and pop single events even while it is monitored."""
        return self.is_stock() or self.was_inherited

    @cython.final
    cdef int schedule(self, event, priority, time) except -1:
        return push(<list?>self._queue, (time, priority, next(self._eid), event))


cdef PyObject* latest = NULL  # the state that was last asked for, which is nearly always the next


cdef inline LoopState state_of(env):
    global latest
    if latest != NULL and references(latest) > 0 and (<LoopState>latest).owner is env:
        return <LoopState>latest
    cdef LoopState state = <LoopState?>env._desgrad_state
    latest = <PyObject*>state
    return state


@cython.final
cdef class Forwarded:
    """An attribute of an environment that is stored in its state."""

    cdef object field

    def __init__(self, field):
        self.field = field

    def __get__(self, env, kind):
        return self if env is None else getattr(state_of(env), self.field)

    def __set__(self, env, value):
        setattr(state_of(env), self.field, value)


def members(names):
    return [member(kind, name) for kind, name in names]


def take_over_clock(kind):
    def now(env):
        """The time; tagged once a parameter has touched it."""
        return state_of(env)._now

    def schedule(env, event, priority=1, delay=0):
        """Schedule `event` with the given priority and delay."""
        cdef LoopState state = state_of(env)
        if not state.owns_schedule():
            return super(kind, env).schedule(event, priority, delay)
        state.schedule(event, priority, sum_of(state._now, delay))

    kind.now, kind.schedule = property(now), schedule
    for field in "_now", "_queue", "_eid", "_active_proc":
        setattr(kind, field, Forwarded(field))


def timeout(env, delay=0, value=None):
    cdef LoopState state = state_of(env)
    if not (state.is_stock() and is_scalar(delay) and real(delay) >= 0):
        return definitions["timeout"](env, delay, value)
    cdef TimeoutFields event = <TimeoutFields>new_event(Timeout, env, [])
    event._value, event._delay, event.ok = value, delay, True
    if state.tape.score is not state.score_before_event:
        event.drawn_since = state.score_before_event
    state.schedule(event, ORDINARY, sum_of(state._now, delay))
    return event


def process(env, generator):
    cdef LoopState state = state_of(env)
    if not (state.is_stock() and PyGen_CheckExact(generator)):
        return definitions["process"](env, generator)
    cdef ProcessFields started = <ProcessFields>new_event(Process, env, [])
    if state._now:
        state.census.arrived += 1
        started._desgrad_origin = plain(state._now), origin_of(state._active_proc)[1]
    else:
        started._desgrad_origin = state.census.welcome(state._now, None)
    cdef EventFields start = new_event(Initialize, env, [PyMethod_New(RESUME, started)])
    start._value, start.ok = None, True
    started._generator, started._target = generator, start
    state.schedule(start, URGENT, state._now)
    return started


cdef inline tuple origin_of(process):
    if isinstance(process, ProcessFields):
        origin = (<ProcessFields>process)._desgrad_origin
    else:
        origin = None if process is None else getattr(process, "_desgrad_origin", None)
    return (0.0, 0) if origin is None else origin


def observe(env, name, value, *, final_draw=None, at=None):
    cdef LoopState state = state_of(env)
    if state.recorder is None or final_draw is not None or not (at is None or is_scalar(at) and isfinite(real(at))):
        return definitions["observe"](env, name, value, final_draw=final_draw, at=at)
    state.recorder.add(name, value, state._now, None, state._now if at is None else at)


def level(env, name, value):
    cdef LoopState state = state_of(env)
    if state.recorder is not None:
        state.recorder.add(name, value, state._now, env, state._now)


def step(env):
    cdef LoopState state = state_of(env)
    cdef bint keeps_stepping = state.keeps_stepping
    state.keeps_stepping = False  # since a process may call step() too
    while True:
        if not (state.owns_schedule() and stepped(state)):
            definitions["step"](env)
        if not (keeps_stepping and state.is_stock()):
            return


cdef bint stepped(LoopState state) except -1:
    """False if the next event needs the definition: it has failed, say, or a tick is due."""
    cdef EventFields own
    queue = <list?>state._queue
    if not queue:
        raise EmptySchedule
    entry = queue[0]
    time, _, serial, event = entry
    callbacks = callbacks_of(event)
    if not (
        type(callbacks) is list
        and has_succeeded(event)
        and <long long>serial <= state.next_tick
        and queue[0] is entry  # a property of the event could have done anything
    ):
        return False
    if <long long>serial > state.next_snapshot and plain(time) > plain(state._now):
        snapshot(state)
        if queue[0] is not entry:
            return False
    drop_first(queue)
    state._now, state.score_before_event = time, state.tape.score
    if isinstance(event, EventFields):
        own = <EventFields>event
        own.tape, own.processed_at, own.score = state.tape, time, state.tape.score
        own.callbacks = None
    else:
        event._desgrad_tags, event.callbacks = (state.tape, time, state.tape.score), None
    try:
        for callback in <list>callbacks:
            call(state, callback, event)
    except StopSimulation:
        event.callbacks = callbacks[callbacks.index(callback) + 1 :]
        state.owner.schedule(event, -1)
        raise
    return True


cdef inline callbacks_of(event):
    if isinstance(event, EventFields):
        return (<EventFields>event).callbacks
    return getattr(event, "callbacks", UNSET)


cdef inline bint has_succeeded(event) except -1:
    ok = (<EventFields>event).ok if isinstance(event, EventFields) else getattr(event, "_ok", None)
    return ok is True


cdef inline value_of(event):
    return (<EventFields>event)._value if isinstance(event, EventFields) else event._value


cdef call(LoopState state, method, event):
    """`method(event)`, in C where it is one of SimPy's that is written out here."""
    cdef Attendant attendant
    if PyMethod_Check(method) and <object>PyMethod_GET_FUNCTION(method) is RESUME:
        process = <object>PyMethod_GET_SELF(method)
        if type(process) is Process:
            return resume(state, method, <ProcessFields>process, event)
    elif isinstance(event, ClaimFields) and (<ClaimFields>event).attendant is not None:
        attendant = <Attendant>(<ClaimFields>event).attendant
        is_put = method is attendant.trigger_put
        if (is_put or method is attendant.trigger_get) and attendant.can_serve():
            attendant.trigger(is_put)
            return None
    return method(event)


cdef resume(LoopState state, method, ProcessFields process, event):
    """`Process._resume`, which is `method`, for an event that has succeeded."""
    cdef PyObject* result
    cdef PySendResult outcome
    generator = process._generator
    if not (process.env is state.owner and PyGen_CheckExact(generator) and has_succeeded(event)):
        return method(event)
    state._active_proc = process
    value, target = value_of(event), None
    try:
        outcome = PyIter_Send(generator, value, &result)
    except BaseException as error:
        error.__traceback__ = error.__traceback__.tb_next
        finish(state, process, False, error)
    else:
        value = <object>result
        Py_DECREF(value)
        if outcome == PYGEN_RETURN:
            finish(state, process, True, value)
        else:
            target, callbacks = value, callbacks_of(value)
            if callbacks is None:  # it has happened already
                return method(target)
            if callbacks is UNSET:
                where = simpys_events._describe_frame(generator.gi_frame)
                raise RuntimeError(f'\n{where}Invalid yield value "{target}"') from None
            callbacks.append(method)
    process._target, state._active_proc = target, None


cdef inline finish(LoopState state, EventFields event, ok, value):
    event.ok, event._value = ok, value
    if event.env is state.owner and state.is_stock():
        state.schedule(event, ORDINARY, state._now)
    else:
        event.env.schedule(event)
