# cython: language_level=3, auto_pickle=False, nonecheck=True
"""Compiled twins of what is marked `@compiled_twin`. The Python is the definition of each."""

cimport cython
from cpython.float cimport PyFloat_AS_DOUBLE, PyFloat_Check
from cpython.object cimport PyObject, PyTypeObject

cdef extern from *:
    const unsigned long BUILT_FROM "CHECKSUM"
    PyObject* class_member "_PyType_Lookup"(PyTypeObject*, object name)

CHECKSUM = BUILT_FROM
definitions = {}  # by name; `compiled_twin` fills it
cdef tuple NO_ARGUMENTS = ()


cdef inline instance_of(kind, maker):
    """`maker.__new__(kind)`"""
    return (<PyTypeObject*>maker).tp_new(kind, <PyObject*>NO_ARGUMENTS, NULL)


cdef inline member(kind, str name):
    """What a class has or inherits under this name, or None."""
    if not isinstance(kind, type):
        raise TypeError(f"{kind} is not a class")
    cdef PyObject* found = class_member(<PyTypeObject*>kind, name)
    return <object>found if found else None


include "rows.pxi"
include "number.pxi"
include "uniforms.pxi"
include "draws.pxi"
include "recorder.pxi"
include "heap.pxi"
include "events.pxi"
include "environment.pxi"
include "resources.pxi"
include "snapshots.pxi"
include "callers.pxi"
