# The twin of _simulation/snapshots.py.

from cpython cimport array

cdef enum:
    PLAIN_DELAY, TAGGED_DELAY, AGE, HOLDING, KINDS
    LINES = 16777216
    COLUMNS = 1024
    RANKS = 8


def take_snapshot(LoopState state not None):
    snapshot(state)


cdef int snapshot(LoopState state) except -1:
    cdef Py_ssize_t count = 0
    cdef array.array facts
    recorder = state.recorder
    if recorder is None:
        return 0
    if has_lane(state.tape.score, max(recorder.lanes)):
        facts, now = recorder.facts, plain(state._now)
        count = len(facts)
        note_delays(facts, state._queue, now)
        note_resources(facts, state.census.resources, now)
        count = (len(facts) - count) // 2
        recorder.note(recorder.snapshots, now, state.tape.score, count)
    state.next_snapshot = state._queue[0][2] + max(recorder.events_a_slice, count)
    return 0


cdef int note_fact(array.array facts, long long key, double amount) except -1:
    cdef double fact[2]
    fact[0], fact[1] = key, amount
    return array.extend_buffer(facts, <char*>fact, 2)


cdef int note_delays(array.array facts, queue, double now) except -1:
    cdef long long line, column, kind
    cdef double born
    for time, _, _, event in queue:
        if not isinstance(event, simpys_events.Timeout):
            continue
        waiter = waiter_of(event)
        if waiter is None:
            continue
        line, column, kind, delay = 0, -1, PLAIN_DELAY, event._delay
        if isinstance(waiter, simpys_events.Process):
            frame = getattr(waiter._generator, "gi_frame", None)
            if frame is not None:
                line = (frame.f_code.co_firstlineno * 4093 + frame.f_lasti) % LINES
        if isinstance(delay, Node):
            column, kind = sole_column((<Node>delay)._row), TAGGED_DELAY
        line = line * COLUMNS + (column + 1) % COLUMNS
        note_fact(facts, line * KINDS + kind, <double>plain(time) - now)
        born = origin_of(waiter)[0]
        if born:
            note_fact(facts, AGE, now - born)
    return 0


cdef waiter_of(event):
    callbacks = callbacks_of(event)
    if not callbacks:
        return None
    owner = getattr(callbacks[-1], "__self__", event)
    return waiter_of(owner) if isinstance(owner, simpys_events.Condition) else owner


cdef int note_resources(array.array facts, list resources, double now) except -1:
    cdef long long side, rank, place = 0
    cdef double born
    cdef dict own
    for resource in resources:
        place, own = place + 1, resource.__dict__
        held = own.get("users", own.get("items"))
        amount = len(held) if isinstance(held, list) else own.get("_level")
        if isinstance(amount, (int, float)) and amount:
            note_fact(facts, place * KINDS + HOLDING, plain(amount))
        for side in range(2):
            claims = own.get("get_queue" if side else "put_queue")
            for claim in claims if isinstance(claims, list) else ():
                priority = getattr(claim, "priority", 0)
                rank = priority % RANKS if type(priority) is int else 0
                born = origin_of(getattr(claim, "proc", None))[0]
                rank += (2 * place + side) * RANKS
                note_fact(facts, rank * KINDS + AGE, now - born if born else 0.0)
    return 0
