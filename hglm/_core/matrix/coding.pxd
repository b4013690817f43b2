cimport cython


@cython.final
cdef class Coding:
    cdef readonly list factors
    cdef bint orthonormalises
    cdef Py_ssize_t count, widest, entries
    cdef const Py_ssize_t[::1] heights, first_column, starts, rows
    cdef const double[::1] data

    cdef double* decode(self, double* values, double* spare, bint squared) noexcept nogil
    cdef double* encode(self, double* values, double* spare, bint squared) noexcept nogil
