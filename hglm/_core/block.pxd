cdef class Block:
    cdef readonly Py_ssize_t rows, columns
    cdef readonly bint has_intercept
    cdef Py_ssize_t stride, tile_rows
    cdef bint streamed, has_gram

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
    cdef Py_ssize_t entries(self, Py_ssize_t column) noexcept nogil
    cdef double dot(self, Py_ssize_t column, const double* vector) noexcept nogil
    cdef void add_weighted(
        self, Py_ssize_t column, double scale, const double* weights, double* out
    ) noexcept nogil
    cdef double weighted_square(self, Py_ssize_t column, const double* weights) noexcept nogil


cdef class DenseBlock(Block):
    cdef readonly object tiles
    cdef double[:, :, ::1] data


cdef class SparseBlock(Block):
    cdef const double[::1] data
    cdef const int[::1] row
    cdef const Py_ssize_t[::1] starts


cdef class StreamedBlock(Block):
    cdef object source
