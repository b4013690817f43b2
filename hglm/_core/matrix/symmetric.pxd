cimport cython

from hglm._core.support.arena cimport Buffer
from hglm._core.support.meter cimport Meter
from hglm._core.support.team cimport Job, Team


@cython.final
cdef class Symmetric(Job):
    cdef Team team
    cdef Meter meter
    cdef Buffer partial
    cdef object owner
    cdef double* data
    cdef Py_ssize_t size, capacity, largest
    cdef int operation
    cdef Py_ssize_t tasks, count, spacing
    cdef const double* left
    cdef const double* right
    cdef double* out

    cdef int resize(self, Py_ssize_t size) except -1 nogil
    cdef void keep(self, const Py_ssize_t* kept, Py_ssize_t count) noexcept nogil
    cdef void read_column(self, Py_ssize_t j, double* out) noexcept nogil
    cdef void clear_column(self, Py_ssize_t j) noexcept nogil
    cdef int multiply(self, const double* vector, double* out) except -1 nogil
    cdef int multiply_many(
        self, const double* vectors, Py_ssize_t count, Py_ssize_t spacing, double* out
    ) except -1 nogil
    cdef int add_products(
        self, const double* left, const double* right, Py_ssize_t count, Py_ssize_t spacing
    ) except -1 nogil
    cdef int launch(self, int operation, double cost) except -1 nogil
    cdef Py_ssize_t edge(self, Py_ssize_t task) noexcept nogil


cdef inline double* entry(Symmetric matrix, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    return matrix.data + min(a, b) * matrix.capacity + max(a, b)
