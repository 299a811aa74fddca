# `heapq` on SimPy's own list of (time, priority, serial, event), which monitoring code reads.

from cpython.list cimport PyList_GET_ITEM, PyList_GET_SIZE
from cpython.ref cimport Py_DECREF
from cpython.tuple cimport PyTuple_CheckExact, PyTuple_GET_ITEM, PyTuple_GET_SIZE

cdef extern from "Python.h":
    PyObject** PySequence_Fast_ITEMS(object)
    void Py_SET_SIZE(object, Py_ssize_t)


cdef inline take_out(items, Py_ssize_t at):
    """`items.pop(at)`. A list keeps its memory, which Python would give up and soon take again."""
    if type(items) is not list or not 0 <= at == PyList_GET_SIZE(items) - 1:
        return items.pop(at)
    last = <object>PyList_GET_ITEM(items, at)
    Py_SET_SIZE(items, at)
    Py_DECREF(last)
    return last


cdef inline bint is_entry(entry) noexcept:
    return PyTuple_CheckExact(entry) and PyTuple_GET_SIZE(entry) == 4


cdef inline int is_before(list heap, Py_ssize_t one, Py_ssize_t other) except -1:
    cdef PyObject* first = PyList_GET_ITEM(heap, one)
    cdef PyObject* second = PyList_GET_ITEM(heap, other)
    cdef PyObject* x
    cdef PyObject* y
    cdef int field
    if is_entry(<object>first) and is_entry(<object>second):
        for field in range(3):
            x, y = PyTuple_GET_ITEM(<object>first, field), PyTuple_GET_ITEM(<object>second, field)
            if x == y:
                continue
            if not (is_scalar(<object>x) and is_scalar(<object>y)):
                break
            if real(<object>x) != real(<object>y):
                return real(<object>x) < real(<object>y)
    return compare_in_python(heap, one, other)


cdef int compare_in_python(list heap, Py_ssize_t one, Py_ssize_t other) except -1:
    cdef Py_ssize_t size = len(heap)
    cdef bint result = heap[one] < heap[other]
    if len(heap) != size:
        raise RuntimeError("list changed size during iteration")
    return result


cdef inline void swap(list heap, Py_ssize_t one, Py_ssize_t other) noexcept:
    cdef PyObject** entries = PySequence_Fast_ITEMS(heap)
    entries[one], entries[other] = entries[other], entries[one]


cdef int rise(list heap, Py_ssize_t at) except -1:
    while at and is_before(heap, at, (at - 1) >> 1):
        swap(heap, at, (at - 1) >> 1)
        at = (at - 1) >> 1
    return 0


cdef int push(list heap, tuple entry) except -1:
    heap.append(entry)
    return rise(heap, PyList_GET_SIZE(heap) - 1)


cdef int drop_first(list heap) except -1:
    """The caller holds the first entry, so that dropping it runs no finalizer."""
    cdef Py_ssize_t at = 0, child = 1, size = PyList_GET_SIZE(heap) - 1
    swap(heap, 0, size)
    take_out(heap, size)
    while child < size:
        if child + 1 < size and not is_before(heap, child, child + 1):
            child += 1
        swap(heap, at, child)
        at, child = child, 2 * child + 1
    return rise(heap, at)
