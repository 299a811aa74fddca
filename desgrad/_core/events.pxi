# SimPy's events with their attributes in C, since looking those up by name is most of a run's time.

cdef object PENDING, simpys_events, simpys_resources, simpys_stores
from simpy import events as simpys_events
from simpy.events import PENDING
from simpy.resources import resource as simpys_resources
from simpy.resources import store as simpys_stores

cdef object UNSET = object()


cdef class EventFields:
    cdef public object env, callbacks, _value
    cdef object ok, drawn_since, tape, processed_at, score

    def __cinit__(self):
        self._value = PENDING
        self.ok = self.drawn_since = self.processed_at = UNSET

    @property
    def _ok(self):
        return if_set(self, "_ok", self.ok)

    @_ok.setter
    def _ok(self, value):
        self.ok = value

    @property
    def _desgrad_drawn_since(self):
        return if_set(self, "_desgrad_drawn_since", self.drawn_since)

    @property
    def _desgrad_tags(self):
        return self.tape, if_set(self, "_desgrad_tags", self.processed_at), self.score

    @_desgrad_tags.setter
    def _desgrad_tags(self, tags):
        self.tape, self.processed_at, self.score = tags


cdef if_set(event, name, value):
    if value is UNSET:
        raise AttributeError(f"{type(event).__name__!r} object has no attribute {name!r}")
    return value


cdef class TimeoutFields(EventFields):
    cdef public object _delay


cdef class ProcessFields(EventFields):
    cdef public object _generator, _target, _desgrad_origin, _desgrad_visits


cdef class ClaimFields(EventFields):
    """Of any event that waits at a resource or a store."""

    cdef public object resource, proc
    cdef object attendant


cdef class RequestFields(ClaimFields):
    cdef public object usage_since

    def __enter__(self):
        return self

    def __exit__(self, exc_type, exc_value, traceback):
        if self._value is PENDING:
            self.cancel()
        if exc_type is not GeneratorExit:
            self.resource.release(self)


cdef class PriorityRequestFields(RequestFields):
    cdef public object priority, preempt, time, key


cdef class ReleaseFields(ClaimFields):
    cdef public object request


cdef class StorePutFields(ClaimFields):
    cdef public object item


cdef subclass(fields, simpys):
    names = {"__module__": simpys.__module__, "__doc__": simpys.__doc__, "__slots__": ()}
    return type(simpys)(simpys.__name__, (fields, simpys), names)


cdef object Timeout = subclass(TimeoutFields, simpys_events.Timeout)
cdef object Initialize = subclass(EventFields, simpys_events.Initialize)
cdef object Process = subclass(ProcessFields, simpys_events.Process)
cdef object Request = subclass(RequestFields, simpys_resources.Request)
cdef object PriorityRequest = subclass(PriorityRequestFields, simpys_resources.PriorityRequest)
cdef object Release = subclass(ReleaseFields, simpys_resources.Release)
cdef object StorePut = subclass(StorePutFields, simpys_stores.StorePut)
cdef object StoreGet = subclass(ClaimFields, simpys_stores.StoreGet)


cdef inline EventFields new_event(kind, env, list callbacks):
    cdef EventFields event = <EventFields>instance_of(kind, kind)
    event.env, event.callbacks = env, callbacks
    return event
