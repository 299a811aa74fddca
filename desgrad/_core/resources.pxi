# SimPy's resources and stores, written out. A method that a model has replaced is still called.

cdef object Resource = simpys_resources.Resource, Store = simpys_stores.Store

cdef enum Rule:  # what a resource's `_do_put` or `_do_get` is
    ITS_OWN, TAKE_A_PLACE, FREE_A_PLACE, ADD_AN_ITEM, TAKE_AN_ITEM

cdef dict RULES = {
    Resource._do_put: TAKE_A_PLACE,
    Resource._do_get: FREE_A_PLACE,
    Store._do_put: ADD_AN_ITEM,
    Store._do_get: TAKE_AN_ITEM,
}
cdef object TRIGGER_PUT = Resource._trigger_put, TRIGGER_GET = Resource._trigger_get
cdef object CAPACITY = Resource.capacity
cdef tuple READ_DIRECTLY = ("put_queue", "get_queue", "_capacity", "users", "items")


@cython.final
@cython.auto_pickle(True)
cdef class Attendant(Watched):
    """Serves one resource's queues."""

    cdef LoopState state
    cdef object trigger_put, trigger_get  # the resource's methods, which are also callbacks
    cdef Rule put_rule, get_rule

    cdef bint examine(self) except -1:
        resource, kind = self.owner, type(self.owner)
        self.trigger_put, self.trigger_get = resource._trigger_put, resource._trigger_get
        self.put_rule = RULES.get(function_of(resource._do_put, resource), ITS_OWN)
        self.get_rule = RULES.get(function_of(resource._do_get, resource), ITS_OWN)
        if member(kind, "capacity") is not CAPACITY:
            self.put_rule = ITS_OWN
        return (
            function_of(self.trigger_put, resource) is TRIGGER_PUT
            and function_of(self.trigger_get, resource) is TRIGGER_GET
            and not any([member(kind, name) is not None for name in READ_DIRECTLY])
        )

    cdef inline bint can_serve(self) except -1:
        if not (self.is_stock() and self.state.is_stock()):
            return False
        return self.attributes["_env"] is self.state.owner

    def request(self):
        if not self.can_serve():
            return simpys_resources.Request(self.owner)
        return self.enqueue(self.claim(Request), True)

    def priority_request(self, priority=0, preempt=True):
        if not self.can_serve():
            return simpys_resources.PriorityRequest(self.owner, priority, preempt)
        cdef PriorityRequestFields event = <PriorityRequestFields>self.claim(PriorityRequest)
        event.priority, event.preempt, event.time = priority, preempt, self.state._now
        event.key = priority, event.time, not preempt
        return self.enqueue(event, True)

    def release(self, request):
        if not self.can_serve():
            return simpys_resources.Release(self.owner, request)
        cdef ReleaseFields event = <ReleaseFields>self.claim(Release)
        event.request = request
        return self.enqueue(event, False)

    def put(self, item):
        if not self.can_serve():
            return simpys_stores.StorePut(self.owner, item)
        cdef StorePutFields event = <StorePutFields>self.claim(StorePut)
        event.item = item
        return self.enqueue(event, True)

    def get(self):
        if not self.can_serve():
            return simpys_stores.StoreGet(self.owner)
        return self.enqueue(self.claim(StoreGet), False)

    cdef ClaimFields claim(self, kind):
        cdef ClaimFields event = <ClaimFields>new_event(kind, self.state.owner, None)
        event.resource, event.proc, event.attendant = self.owner, self.state._active_proc, self
        return event

    cdef enqueue(self, ClaimFields event, bint is_put):
        """`Put.__init__` or `Get.__init__`"""
        event.callbacks = [self.trigger_get if is_put else self.trigger_put]
        self.queue(is_put).append(event)
        self.trigger(is_put)
        return event

    cdef inline queue(self, bint is_put):
        return self.attributes["put_queue" if is_put else "get_queue"]

    cdef int trigger(self, bint is_put) except -1:
        """`BaseResource._trigger_put` or `_trigger_get`"""
        cdef Py_ssize_t at = 0
        queue = self.queue(is_put)
        while at < len(queue):
            event = queue[at]
            proceed = self.serve(event, is_put)
            if value_of(event) is PENDING:
                at += 1
            elif take_out(queue, at) is not event:
                raise RuntimeError(f"{'Put' if is_put else 'Get'} queue invariant violated")
            if not proceed:
                break
        return 0

    cdef serve(self, event, bint is_put):
        """`_do_put` or `_do_get`"""
        cdef Rule rule = self.put_rule if is_put else self.get_rule
        resource, value = self.owner, None
        capacity = self.attributes["_capacity"] if is_put else None
        if (
            rule == ITS_OWN
            or not isinstance(event, ClaimFields)
            or (<ClaimFields>event)._value is not PENDING
            or isinstance(capacity, Node)  # an observer must see where it is compared
        ):
            return resource._do_put(event) if is_put else resource._do_get(event)
        held = self.attributes["users" if rule in (TAKE_A_PLACE, FREE_A_PLACE) else "items"]
        if is_put and not len(held) < capacity or rule == TAKE_AN_ITEM and not held:
            return None
        if rule == TAKE_A_PLACE:
            held.append(event)
            (<RequestFields?>event).usage_since = self.state._now
        elif rule == FREE_A_PLACE:
            discard(held, (<ReleaseFields?>event).request)
        elif rule == ADD_AN_ITEM:
            held.append((<StorePutFields?>event).item)
        else:
            value = take_out(held, 0)
        finish(self.state, <ClaimFields>event, True, value)


cdef function_of(method, owner):
    return method.__func__ if PyMethod_Check(method) and method.__self__ is owner else None


cdef int discard(users, request) except -1:
    if type(users) is list and <list>users and (<list>users)[0] is request:
        take_out(users, 0)
    else:
        try:
            users.remove(request)
        except ValueError:
            pass
    return 0


cdef dict MAKERS = {
    simpys_resources.Request: "request",
    simpys_resources.PriorityRequest: "priority_request",
    simpys_resources.Release: "release",
    simpys_stores.StorePut: "put",
    simpys_stores.StoreGet: "get",
}


def bind_requests(resource):
    cdef Attendant attendant = Attendant()
    attendant.owner, attendant.state = resource, state_of(resource._env)
    for name in ("request", "release") if isinstance(resource, Resource) else ("put", "get"):
        maker = MAKERS.get(function_of(getattr(resource, name, None), resource))
        if maker is not None:
            setattr(resource, name, getattr(attendant, maker))
