cimport cython

from hglm._core.matrix.selection cimport Selection
from hglm._core.matrix.sparse_column cimport Column
from hglm._core.support.team cimport Job, Team


@cython.final
cdef class Gram(Job):
    cdef Team team
    cdef const double[::1] data
    cdef const int[::1] indices
    cdef const Py_ssize_t[::1] starts
    cdef double[::1] diagonal, image
    cdef double work
    # The product that the team is sharing.
    cdef const Py_ssize_t* rows
    cdef double* sums
    cdef Py_ssize_t count, tasks

    cdef inline Column column(self, Py_ssize_t j) noexcept nogil
    cdef Py_ssize_t entries(self, Selection selection, const double* values) noexcept nogil
    cdef int multiply(self, Selection source, const double* spread, Selection target, double* sums) except -1 nogil
