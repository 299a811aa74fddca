# The twin of _tags/rows.py. A lane is an array over its span of columns, where Python has a dict.

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport isfinite

cdef enum:
    IN_PATHWISE = 1  # masks of lanes
    IN_LIKELIHOOD = 2
    IN_BOTH = 3
    SMALL = 4  # slopes that fit inside the row itself


cdef struct Lane:
    int start, stop
    double* slopes  # of the columns from `start` up to `stop`


@cython.final
@cython.freelist(64)
cdef class Row:
    cdef Lane lanes[2]
    cdef double* allocated
    cdef double small[SMALL]

    def __dealloc__(self):
        if self.allocated:
            PyMem_Free(self.allocated)

    cdef int allocate(self) except -1:
        """Make room for the spans of the lanes."""
        cdef size_t first = self.lanes[0].stop - self.lanes[0].start
        cdef size_t both = first + self.lanes[1].stop - self.lanes[1].start
        cdef double* slopes = self.small
        if both > SMALL:
            slopes = self.allocated = <double*>PyMem_Malloc(both * sizeof(double))
            if not slopes:
                raise MemoryError
        self.lanes[0].slopes, self.lanes[1].slopes = slopes, slopes + first
        return 0

    def __deepcopy__(self, memo):
        return self


cdef Row NO_ROW = Row()
cdef Lane NO_LANE = NO_ROW.lanes[0]


def row_of(*by_column):
    cdef Row row = Row()
    cdef Lane* own
    if not any(by_column):
        return NO_ROW
    for lane in range(2):
        if by_column[lane]:
            row.lanes[lane].start = min(by_column[lane])
            row.lanes[lane].stop = max(by_column[lane]) + 1
    row.allocate()
    for lane in range(2):
        own = &row.lanes[lane]
        for column in range(own.start, own.stop):
            own.slopes[column - own.start] = by_column[lane].get(column, 0.0)
    return row


cdef inline void add_into(Lane* total, double factor, Lane* term) noexcept:
    cdef int at, count = term.stop - term.start
    if not count:
        return
    cdef double* into = total.slopes + (term.start - total.start)
    cdef double* slopes = term.slopes
    if isfinite(factor):
        for at in range(count):
            into[at] += factor * slopes[at]
    else:
        for at in range(count):
            if slopes[at] != 0.0:
                into[at] += factor * slopes[at]


cdef Row combine(Row first, double a, Row second, double b, int lanes):
    if second is NO_ROW and a == 1.0 and lanes == IN_BOTH:
        return first
    cdef Row row = Row.__new__(Row)
    cdef Lane* terms[2]
    cdef Lane* own
    cdef Lane* x
    cdef Lane* y
    cdef int lane, at
    for lane in range(2):
        x = terms[lane] = &first.lanes[lane] if lanes >> lane & 1 else &NO_LANE
        y, own = &second.lanes[lane], &row.lanes[lane]
        if x.start == x.stop:
            x = y
        elif y.start == y.stop:
            y = x
        own.start, own.stop = min(x.start, y.start), max(x.stop, y.stop)
    row.allocate()
    for lane in range(2):
        own = &row.lanes[lane]
        if own.stop - own.start == 1:  # most rows; a loop would become a call of memset
            own.slopes[0] = 0.0
        else:
            for at in range(own.stop - own.start):
                own.slopes[at] = 0.0
        add_into(own, a, terms[lane])
        add_into(own, b, &second.lanes[lane])
    return row


def combined(Row first not None, double a, Row second not None, double b, lanes=None):
    cdef int mask = IN_BOTH if lanes is None else (0 in lanes) + 2 * (1 in lanes)
    return combine(first, a, second, b, mask)


def fill(table, rows, int lane):
    cdef Py_buffer view
    cdef Py_ssize_t at = 0
    cdef Lane* own
    cdef Lane line
    cdef Row row
    PyObject_GetBuffer(table, &view, PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE)
    try:
        if view.ndim != 2 or view.itemsize != sizeof(double) or not 0 <= lane < 2:
            raise ValueError("a table has two dimensions, and a row two lanes")
        for each in rows:
            row = <Row?>each
            own = &row.lanes[lane]
            if at >= view.shape[0] or own.stop > view.shape[1]:
                raise IndexError("the table is too small")
            line.start, line.slopes = 0, <double*>view.buf + at * view.shape[1]
            add_into(&line, 1.0, own)
            at += 1
    finally:
        PyBuffer_Release(&view)


cpdef bint has_lane(Row row, int lane) except -1:
    cdef Lane* own = &row.lanes[lane & 1]
    for at in range(own.stop - own.start):
        if own.slopes[at] != 0.0:
            return True
    return False


cpdef int sole_column(Row row) except -2:
    cdef Lane* own = &row.lanes[0]
    cdef int found = -1
    for at in range(own.stop - own.start):
        if own.slopes[at] != 0.0:
            if found >= 0:
                return -1
            found = own.start + at
    return found
