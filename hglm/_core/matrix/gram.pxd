cimport cython

from hglm._core.matrix.selection cimport Selection
from hglm._core.matrix.sparse_column cimport Column


@cython.final
cdef class Gram:
    cdef const double[::1] data
    cdef const int[::1] indices
    cdef const Py_ssize_t[::1] starts
    cdef double[::1] diagonal, image
    cdef double work

    cdef inline Column column(self, Py_ssize_t j) noexcept nogil
    cdef Py_ssize_t entries(self, Selection selection, const double* values) noexcept nogil
    cdef void multiply(self, Selection source, const double* spread, Selection target, double* sums) noexcept nogil
