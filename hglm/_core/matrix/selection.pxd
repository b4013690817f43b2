cimport cython

from hglm._core.matrix.block cimport Block, Picked, Rows
from hglm._core.support.arena cimport Arena, Buffer


@cython.final
cdef class Selection:
    cdef Block block
    cdef Arena arena
    cdef Buffer memory
    cdef Py_ssize_t responses, count, width, size
    cdef bint is_shared
    cdef double cost
    cdef Py_ssize_t* index
    cdef Py_ssize_t* place
    cdef Py_ssize_t* starts
    cdef Py_ssize_t* marks
    cdef double* coded

    cdef int assign(self, const Py_ssize_t* columns, const Py_ssize_t* responses, Py_ssize_t count) except -1 nogil
    cdef void assign_coded(self, const Py_ssize_t* columns, const Py_ssize_t* responses) noexcept nogil
    cdef void assign_by_response(self, const Py_ssize_t* columns, const Py_ssize_t* responses) noexcept nogil
    cdef Picked picked(self, Py_ssize_t response) noexcept nogil
    cdef void spread(self, const double* values, double* out) noexcept nogil
    cdef void collect(self, const double* sums, double* out, bint squared=*) noexcept nogil
    cdef int multiply(self, Rows rows, const double* spread, double* out) except -1 nogil
    cdef int correlate(self, Rows rows, const double* vectors, Py_ssize_t lanes, double* sums) except -1 nogil
