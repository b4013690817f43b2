cimport cython

from hglm._core.matrix.symmetric cimport Symmetric
from hglm._core.solver.assembly cimport Assembly
from hglm._core.solver.group_set cimport GroupSet
from hglm._core.solver.point cimport Point
from hglm._core.support.arena cimport Arena


cdef class Hessian:
    cdef Point point
    cdef GroupSet members
    cdef Arena arena
    cdef double* diagonal
    cdef double* mean
    cdef double product_cost

    cdef void expire(self) noexcept nogil
    cdef int refresh(self) except -1 nogil
    cdef void keep(self, const Py_ssize_t* slots, Py_ssize_t count) noexcept nogil
    cdef int multiply(self, const double* vector, double* out) except -1 nogil
    cdef Py_ssize_t spare_rows(self) noexcept nogil
    cdef bint widen(self) noexcept nogil
    cdef void describe(self, Py_ssize_t slot, double square, double weighted_sum, double total) noexcept nogil


@cython.final
cdef class StoredHessian(Hessian):
    cdef Symmetric matrix
    cdef Assembly assembly
    cdef double* frozen
    cdef bint is_frozen, may_round
    cdef double floor
