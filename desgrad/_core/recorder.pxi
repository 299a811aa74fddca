# The twin of `Recorder.add`, for an entry that neither opens an output nor fills a chunk.

cdef enum:
    FIELDS = 7


@cython.auto_pickle(True)
cdef class SeriesHead:
    cdef public bint is_level
    cdef public list pending
    cdef public Py_ssize_t room
    cdef public object current, clock


@cython.auto_pickle(True)
cdef class RecorderHead:
    cdef public TapeHead tape
    cdef public dict series
    cdef public object unit
    cdef public bint stopped


def add(RecorderHead recorder, name, value, now, clock, stamp):
    cdef SeriesHead series = recorder.series.get(name)
    if (
        series is None
        or series.is_level != (clock is not None)
        or recorder.stopped
        or not (type(value) is bool or is_scalar(value) and isfinite(real(value)))
        or len(series.pending) + FIELDS >= series.room
    ):
        return definitions["add"](recorder, name, value, now, clock, stamp)
    tape, time = recorder.tape, plain(now)
    if clock is not None:
        series.current, series.clock = value, clock
    time_row = row_on(tape, stamp if clock is None else now)
    series.pending.extend((
        plain(value), row_on(tape, value), time, time_row, tape.score, recorder.unit,
        time if stamp is now else plain(stamp),
    ))


cdef inline plain(number):
    return real(number) if isinstance(number, Node) else number.real
