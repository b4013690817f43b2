"""A block that reads a tall dense matrix where it lies, for when a packed copy would be too large."""

import numpy as np

from libc.string cimport memset

from hglm._core.blas cimport add_gemm, add_gemv
from hglm._core.block cimport Block
from hglm._core.dense cimport Extra, Matrix, Tile, accumulate_gram, describe, load
from hglm._core.simd cimport padded

from hglm._core.arena import aligned_zeros

cdef enum:
    TILE_ENTRIES = 49152
    MOST_VECTORS = 32  # in one product


cdef class ViewBlock(Block):
    """Standardises one tile at a time, in the matrix's own order. The last tile is kept, so that a fused
    evaluation reads the matrix once; for that reason each thread needs its own block.
    """

    cdef object owner
    cdef Matrix matrix
    cdef double[::1] tile, spread
    cdef double[:, ::1] products
    cdef Py_ssize_t spacing, row_step, column_step, loaded

    def __init__(self, X, index, center, factor, has_intercept):
        Block.__init__(self, X.shape[0], len(index) + has_intercept, has_intercept)
        self.owner = X, index, center, factor
        self.matrix = describe(X, None if np.array_equal(index, np.arange(len(index))) else index, center, factor)
        self.streamed = self.has_gram = True
        self.tile_rows = padded(min(max(TILE_ENTRIES // self.columns, 120), 2040))
        self.spacing = self.tile_rows if self.matrix.by_column else padded(self.columns)
        self.row_step = 1 if self.matrix.by_column else self.spacing
        self.column_step = self.spacing if self.matrix.by_column else 1
        self.tile = aligned_zeros(self.tile_rows * padded(self.columns))
        self.spread = np.zeros(max(self.columns, self.tile_rows))
        self.products = np.zeros((max(self.columns, MOST_VECTORS), padded(self.columns)))
        self.loaded = -1

    cdef Py_ssize_t visit(self, Py_ssize_t start) noexcept nogil:
        """Make `tile` the rows from `start`, and return how many there are."""
        cdef Py_ssize_t i, first = self.has_intercept, rows = min(self.tile_rows, self.rows - start)
        if start != self.loaded:
            load(
                &self.matrix, Tile(start, rows, 0, self.matrix.columns), NULL,
                &self.tile[first * self.column_step], self.row_step, self.column_step,
            )
            for i in range(rows * first):
                self.tile[i * self.row_step] = 1
            self.loaded = start
        return rows

    cdef int multiply(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* coef, double* out,
    ) except -1 nogil:
        cdef Py_ssize_t j, rows
        if count == 1 and stop - start > self.tile_rows:
            self.add_column(index[0], coef[0], out)
            return 0
        memset(&self.spread[0], 0, self.columns * sizeof(double))
        for j in range(count):
            self.spread[index[j]] = coef[j]
        while start < stop:
            rows = self.visit(start)
            if self.matrix.by_column:
                add_gemv(False, rows, self.columns, &self.tile[0], self.spacing, &self.spread[0], out + start)
            else:
                add_gemv(True, self.columns, rows, &self.tile[0], self.spacing, &self.spread[0], out + start)
            start += self.tile_rows
        return 0

    cdef void add_column(self, Py_ssize_t column, double coef, double* out) noexcept nogil:
        """Add a multiple of one whole column, without reading the others."""
        cdef Py_ssize_t i, rows, start = 0, j = column - self.has_intercept
        while start < self.rows:
            rows = min(self.tile_rows, self.rows - start)
            if j >= 0:
                load(&self.matrix, Tile(start, rows, j, 1), NULL, &self.spread[0], 1, 1)
            for i in range(rows):
                out[start + i] += coef * self.spread[i] if j >= 0 else coef
            start += rows

    cdef int correlate(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* vectors, Py_ssize_t spacing, Py_ssize_t n_vectors, double* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        cdef Py_ssize_t j, v, rows, width, first
        while start < stop:
            rows, first = self.visit(start), 0
            while first < n_vectors:
                width = min(<Py_ssize_t> MOST_VECTORS, n_vectors - first)
                memset(&self.products[0, 0], 0, width * padded(self.columns) * sizeof(double))
                add_gemm(
                    self.matrix.by_column, self.columns, width, rows, &self.tile[0], self.spacing,
                    vectors + first * spacing + start, spacing, &self.products[0, 0], padded(self.columns),
                )
                for v in range(width):
                    for j in range(count):
                        out[(first + v) * out_stride + j] += self.products[v, index[j]]
                first += width
            start += self.tile_rows
        return 0

    cdef int gram(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* weights, double* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        cdef Py_ssize_t i, j, a, b, first = self.has_intercept
        cdef Matrix rows = self.matrix
        cdef double one = 1
        rows.data += start * rows.row_stride * rows.itemsize
        rows.rows = min(stop, self.rows) - start
        memset(&self.products[0, 0], 0, self.columns * padded(self.columns) * sizeof(double))
        accumulate_gram(
            &rows, Extra(&one, 0, first), weights + start, NULL, 1, &self.products[0, 0], padded(self.columns)
        )
        for i in range(count):
            a = (index[i] + self.columns - first) % self.columns  # there, the column of ones comes last
            for j in range(i, count):
                b = (index[j] + self.columns - first) % self.columns
                out[i * out_stride + j] += self.products[min(a, b), max(a, b)]
        return 0
