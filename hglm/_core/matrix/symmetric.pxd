cimport cython

from hglm._core.simd.dispatch cimport PANEL
from hglm._core.support.arena cimport Arena, Buffer
from hglm._core.support.meter cimport Meter
from hglm._core.support.team cimport Job, Team


cdef struct Terms:
    # The sum of factors[t] u u', over `count` vectors u that are `spacing` apart.
    void* vectors
    double* factors
    Py_ssize_t count, spacing


@cython.final
cdef class Symmetric(Job):
    cdef Team team
    cdef Meter meter
    cdef Arena arena
    cdef Buffer scratch
    cdef char** panels
    cdef Py_ssize_t size, largest, allocated, itemsize
    cdef bint is_rounded
    cdef int operation
    cdef Py_ssize_t tasks, width
    cdef Terms terms
    cdef const void* vectors
    cdef void* out

    cdef int set_precision(self, bint rounded) except -1 nogil
    cdef int resize(self, Py_ssize_t size) except -1 nogil
    cdef int assign(self, Symmetric other) except -1 nogil
    cdef void keep(self, const Py_ssize_t* kept, Py_ssize_t count) noexcept nogil
    cdef void move_column(self, Py_ssize_t j, double* out) noexcept nogil
    cdef void copy_rows(self, Py_ssize_t first, Py_ssize_t count, void* table, bint is_read) noexcept nogil
    cdef int multiply(self, const double* vector, double* out) except -1 nogil
    cdef int multiply_many(self, const void* vectors, Py_ssize_t width, void* out) except -1 nogil
    cdef int add_terms(self, Terms terms) except -1 nogil
    cdef int launch(self, int operation, double cost) except -1 nogil
    cdef Py_ssize_t edge(self, Py_ssize_t task) noexcept nogil


cdef inline char* address(Symmetric matrix, size_t row, size_t column) noexcept nogil:
    """The column may be no further right than the row's diagonal block."""
    return matrix.panels[row // PANEL] + matrix.itemsize * (column * PANEL + row % PANEL)


cdef inline double entry(Symmetric matrix, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    cdef char* at = address(matrix, max(a, b), min(a, b))
    return (<float*> at)[0] if matrix.is_rounded else (<double*> at)[0]


cdef inline void set_entry(Symmetric matrix, size_t a, size_t b, double value) noexcept nogil:
    if a // PANEL >= b // PANEL:
        store(address(matrix, a, b), value, matrix.is_rounded)
    if b // PANEL >= a // PANEL:
        store(address(matrix, b, a), value, matrix.is_rounded)


cdef inline void store(void* at, double value, bint is_rounded) noexcept nogil:
    if is_rounded:
        (<float*> at)[0] = <float> value
    else:
        (<double*> at)[0] = value
