cimport cython

from hglm._core.penalty.base cimport Penalty
from hglm._core.solver.group_set cimport GroupSet
from hglm._core.support.arena cimport Arena

cdef enum:
    DEPTH = 3


@cython.final
cdef class History:
    cdef Penalty penalty
    cdef Arena arena
    cdef double lambdas[DEPTH]
    cdef double* betas[DEPTH]
    cdef double* estimates[DEPTH]
    cdef double* next_beta
    cdef double* next_estimate
    cdef Py_ssize_t count

    cdef void clear(self) noexcept nogil
    cdef void push(
        self, double lam, const double* beta, const double* correlation, const unsigned char* is_measured
    ) noexcept nogil
    cdef double last_lambda(self) noexcept nogil
    cdef const double* last_estimate(self) noexcept nogil
    cdef Py_ssize_t extrapolate(self, double lam, Py_ssize_t points, bint logarithmic) noexcept nogil
    cdef void project(self, GroupSet groups, double lam, double* x) noexcept nogil
