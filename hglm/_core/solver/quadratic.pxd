cimport cython

from hglm._core.matrix.gram cimport Gram
from hglm._core.matrix.selection cimport Selection
from hglm._core.support.arena cimport Arena


@cython.final
cdef class Quadratic:
    cdef Gram gram
    cdef Selection every
    cdef Arena arena
    cdef double* first_correlation
    cdef double* stored
    cdef double first_value

    cdef void anchor(self, double value, const double* correlation) noexcept nogil
    cdef bint is_accurate(self, const double* beta) noexcept nogil
    cdef double evaluate(self, const double* beta, double* correlation) except -1 nogil
