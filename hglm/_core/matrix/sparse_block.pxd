cimport cython

from hglm._core.matrix.block cimport Block


@cython.final
cdef class SparseBlock(Block):
    cdef const double[::1] data
    cdef const int[::1] row
    cdef const Py_ssize_t[::1] starts

    cdef inline double dot(self, Py_ssize_t column, const double* vector) noexcept nogil
