# The twin of `Recorder.add`, for an entry that neither opens an output nor fills a chunk.

cdef enum:
    FIELDS = 6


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


def add(RecorderHead recorder, name, value, now, clock):
    cdef SeriesHead series = recorder.series.get(name)
    if (
        series is None
        or series.is_level != (clock is not None)
        or recorder.stopped
        or not (type(value) is bool or is_scalar(value) and isfinite(real(value)))
        or len(series.pending) + FIELDS >= series.room
    ):
        return definitions["add"](recorder, name, value, now, clock)
    tape, time_row = recorder.tape, NO_ROW
    if clock is not None:
        time_row, series.current, series.clock = row_on(tape, now), value, clock
    series.pending.extend(
        (plain(value), row_on(tape, value), plain(now), time_row, tape.score, recorder.unit)
    )


cdef inline plain(number):
    return real(number) if isinstance(number, Node) else number.real
