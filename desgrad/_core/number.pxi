# The twin of _tags/node.py.

from numbers import Real

cdef extern from "Python.h":
    ctypedef struct PyFloatObject:
        double ob_fval
    double PyLong_AsDouble(object)
    long long PyLong_AsLongLongAndOverflow(object, int*)

cdef enum:
    MOST_LOGGED = 2_000_000

cdef enum Operation:
    ADD, SUBTRACT, MULTIPLY, DIVIDE


@cython.auto_pickle(True)
@cython.no_gc_clear
cdef class TapeHead:
    cdef public object number_type
    cdef public Row score
    cdef public list log


cdef class Node(float):
    cdef readonly TapeHead _tape
    cdef readonly Row _row

    def __cinit__(self):
        self._row = NO_ROW

    def __add__(self, other):
        return self if type(other) is int and not other else operate(ADD, self, other, False)

    def __radd__(self, other):
        return operate(ADD, self, other, True)

    def __sub__(self, other):
        return operate(SUBTRACT, self, other, False)

    def __rsub__(self, other):
        return operate(SUBTRACT, self, other, True)

    def __mul__(self, other):
        return operate(MULTIPLY, self, other, False)

    def __rmul__(self, other):
        return operate(MULTIPLY, self, other, True)

    def __truediv__(self, other):
        return operate(DIVIDE, self, other, False)

    def __rtruediv__(self, other):
        return operate(DIVIDE, self, other, True)


cdef Node node_of(TapeHead tape, double value, Row row):
    cdef Node node = <Node>instance_of(tape.number_type, Node)
    (<PyFloatObject*>node).ob_fval = value
    node._tape, node._row = tape, row
    if tape.log is not None and len(tape.log) < MOST_LOGGED:
        tape.log.append(node)
    return node


def new_node(TapeHead tape, double value, Row row not None):
    return node_of(tape, value, row)


cdef inline Row row_on(tape, number):
    """`tape.row(number)`"""
    if not isinstance(number, Node):
        return NO_ROW
    return (<Node>number)._row if (<Node>number)._tape is tape else <Row?>tape.row(number)


cdef operate(Operation operation, Node own, other, bint is_reflected):
    cdef double x = PyFloat_AS_DOUBLE(own), y, value, a = 1.0, b = 1.0
    if PyFloat_Check(other):
        y = PyFloat_AS_DOUBLE(other)
    elif type(other) is int or isinstance(other, Real):
        y = float(other)
    else:
        return NotImplemented
    if is_reflected:
        x, y = y, x
    if operation == ADD:
        value = x + y
    elif operation == SUBTRACT:
        value, b = x - y, -1.0
    elif operation == MULTIPLY:
        value, a, b = x * y, y, x
    elif y == 0.0:
        return float.__truediv__(x, y)  # for Python's own error
    else:
        value, a, b = x / y, 1.0 / y, -x / y / y
    if is_reflected:
        a, b = b, a
    row = combine(own._row, a, row_on(own._tape, other), b, IN_BOTH)
    return node_of(own._tape, value, row)


cdef inline sum_of(x, y):
    """`x + y`, without Python's search for the method where both are tagged."""
    if type(x) is type(y) and isinstance(x, Node):
        return operate(ADD, <Node>x, y, False)
    return x + y


cdef inline bint is_scalar(number) noexcept:
    """Whether it is a float of any kind, or an int that a double holds exactly."""
    cdef int overflow = 0
    if type(number) is int:
        whole = PyLong_AsLongLongAndOverflow(number, &overflow)
        return not overflow and -(1LL << 53) < whole < 1LL << 53
    return type(number) is float or PyFloat_Check(number)


cdef inline double real(scalar) noexcept:
    """Unlike `float()` or a comparison, this is not seen by an observer."""
    return PyLong_AsDouble(scalar) if type(scalar) is int else PyFloat_AS_DOUBLE(scalar)
