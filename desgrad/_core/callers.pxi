# The twins of _simulation/callers.py.

from cpython.ref cimport Py_XDECREF

cdef extern from "Python.h":
    ctypedef struct PyFrameObject
    ctypedef struct PyCodeObject:
        PyObject* co_filename
    PyFrameObject* PyEval_GetFrame()
    PyFrameObject* PyFrame_GetBack(PyFrameObject*)
    PyCodeObject* PyFrame_GetCode(PyFrameObject*)
    int PyFrame_GetLineNumber(PyFrameObject*)

cdef uint64_t FACTOR = 1_000_003, MASK = 2**61 - 1
cdef int MOST_VISITS = 16
cdef dict files_of_users = {}


cpdef uint64_t calling_lines(is_users) except? 0:
    cdef PyFrameObject* frame = PyEval_GetFrame()
    cdef PyCodeObject* code
    cdef uint64_t number = 0
    cdef bint has_begun = False
    cdef object held = None  # keeps the frame alive
    while frame != NULL:
        code = PyFrame_GetCode(frame)
        Py_XDECREF(<PyObject*>code)  # the frame still holds it
        path = <object>code.co_filename
        verdict = files_of_users.get(path)
        if verdict is None:
            verdict = files_of_users[path] = is_users(path)
        if verdict is True:
            number = number * FACTOR + PyFrame_GetLineNumber(frame)
            has_begun = True
        elif has_begun:
            break
        frame = PyFrame_GetBack(frame)
        if frame != NULL:
            held = <object><PyObject*>frame
            Py_XDECREF(<PyObject*>frame)
    return number & MASK


cdef inline dict visits_of(process):
    if not isinstance(process, ProcessFields):
        return process.__dict__.setdefault("_desgrad_visits", {})
    if (<ProcessFields>process)._desgrad_visits is None:
        (<ProcessFields>process)._desgrad_visits = {}
    return (<ProcessFields>process)._desgrad_visits


@cython.final
cdef class ByCaller:
    cdef object make, is_users
    cdef public object env
    cdef public dict made

    def __init__(self, make, is_users):
        self.make, self.is_users, self.made = make, is_users, {}

    cpdef own(self):
        cdef uint64_t founder, visit = 0, lines = calling_lines(self.is_users)
        cdef dict visits
        who = lines
        process = None if self.env is None else state_of(self.env)._active_proc
        if process is not None:
            born, founder = origin_of(process)
            if born:
                visits = visits_of(process)
                visit = min(<int>visits.get(who, 0) + 1, MOST_VISITS)
                visits[who] = visit
            who = ((lines * FACTOR + founder) * FACTOR + visit) & MASK
        found = self.made.get(who)
        if found is None:
            found = self.made[who] = self.make(who)
        return found

    def uniform(self):
        found = self.own()
        return (<Sequence>found).next() if type(found) is Sequence else found()
