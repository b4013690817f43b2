cimport cython

from hglm._core.arena cimport Arena
from hglm._core.simd cimport ColumnKernels, Reader


cdef class Block:
    cdef readonly Py_ssize_t rows, columns
    cdef readonly bint has_intercept
    cdef Py_ssize_t stride, tile_rows
    cdef readonly double rounding  # the relative error of its entries
    cdef bint streamed, is_remote, has_gram
    cdef const Py_ssize_t* boundaries  # of the columns' entries; NULL if they are dense

    cdef int multiply(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* coef, double* out,
    ) except -1 nogil
    cdef int correlate(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* vectors, Py_ssize_t spacing, Py_ssize_t n_vectors, double* out, Py_ssize_t out_stride,
    ) except -1 nogil
    cdef int gram(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* weights, double* out, Py_ssize_t out_stride,
    ) except -1 nogil


@cython.final
cdef class DenseBlock(Block):
    cdef readonly object tiles
    cdef Arena arena
    cdef const char* data
    cdef Py_ssize_t itemsize
    cdef const ColumnKernels* kernels
    cdef const Reader* reader
    cdef double* zeros
    cdef double* ones

    cdef const char* at(self, Py_ssize_t start, Py_ssize_t column) noexcept nogil
    cdef double dot(self, Py_ssize_t column, const double* vector, bint squared) noexcept nogil
    cdef void add_weighted(
        self, Py_ssize_t column, double scale, const double* weights, double* out
    ) noexcept nogil


@cython.final
cdef class SparseBlock(Block):
    cdef const double[::1] data
    cdef const int[::1] row
    cdef const Py_ssize_t[::1] starts

    cdef inline double dot(self, Py_ssize_t column, const double* vector) noexcept nogil


cdef class StreamedBlock(Block):
    cdef object source


cdef inline Py_ssize_t entries(Block block, Py_ssize_t column) noexcept nogil:
    return block.boundaries[column + 1] - block.boundaries[column] if block.boundaries else block.rows
