cimport cython

from hglm._core.matrix.symmetric cimport Symmetric, Terms
from hglm._core.support.arena cimport Arena, Buffer


@cython.final
cdef class Tableau:
    cdef Symmetric matrix
    cdef Arena arena
    cdef Buffer memory, tables
    cdef Terms waiting
    cdef Py_ssize_t depth
    cdef Py_ssize_t* order
    cdef double* weights
    cdef double* is_basic

    cdef void clear(self) noexcept nogil
    cdef int flush(self) except -1 nogil
    cdef int make_room(self) except -1 nogil
    cdef int extend(self, Symmetric hessian) except -1 nogil
    cdef int keep(self, const Py_ssize_t* slots, Py_ssize_t count) except -1 nogil
    cdef int read_column(self, Py_ssize_t slot, double* out) except -1 nogil
    cdef int multiply(self, const double* vector, double* out) except -1 nogil
    cdef void add_waiting(self, double* out) noexcept nogil
    cdef int sweep(self, Py_ssize_t slot, const double* column, double ridge) except -1 nogil
