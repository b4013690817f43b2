"""Columns that are too large to pack, and are read where they lie."""

import numpy as np

from libc.string cimport memset

from hglm._core.matrix.block cimport Block, Picked, Rows, positions, table
from hglm._core.matrix.dense cimport Matrix, Tile, describe, load
from hglm._core.simd.dispatch cimport PADDING, padded
from hglm._core.support.blas cimport add_gemv

from hglm._core import tuning


cdef class RemoteBlock(Block):
    """Each product is a pass over the columns, which `source` makes."""

    def __init__(self, source, rows, columns, has_intercept):
        Block.__init__(self, rows, columns, has_intercept, source)
        self.is_streamed = self.is_remote = True

    cdef int multiply(self, Rows rows, Picked picked, const double* coefficients, double* out) except -1 nogil:
        if picked.count:
            with gil:
                table(out, picked.vectors, self.rows, self.stride)[:] += self.source.multiply(
                    positions(picked), table(coefficients, picked.vectors, picked.count, picked.count)
                )
        return 0

    cdef int correlate(self, Rows rows, Picked picked, const double* vectors, double* out) except -1 nogil:
        if picked.count:
            with gil:
                table(out, picked.vectors, picked.count, picked.count)[:] += self.source.correlate(
                    table(vectors, picked.vectors, self.rows, self.stride)
                )[:, positions(picked)]
        return 0


cdef class ViewBlock(Block):
    """Standardises one tile of an array at a time, in the array's own order.

    A thread's scratch holds where its last tile starts, then a vector over the columns, then that tile. So the two
    products of an evaluation read the array once.
    """

    cdef object owner
    cdef Matrix matrix
    cdef Py_ssize_t spacing, row_step, column_step

    def __init__(self, source, X, index, center, factor, has_intercept):
        Block.__init__(self, X.shape[0], len(index) + 1 if has_intercept else len(index), has_intercept, source)
        self.owner = X, index, center, factor
        self.matrix = describe(X, None if np.array_equal(index, np.arange(len(index))) else index, center, factor)
        self.is_streamed = True
        self.tile_rows = padded(np.clip(tuning.TILE_BYTES // (8 * self.stored), *tuning.VIEW_TILE_ROWS))
        self.spacing = self.tile_rows if self.matrix.by_column else padded(self.stored)
        self.row_step = 1 if self.matrix.by_column else self.spacing
        self.column_step = self.spacing if self.matrix.by_column else 1
        self.scratch_size = PADDING + (1 + self.tile_rows) * padded(self.stored)

    cdef const double* visit(self, Py_ssize_t start, double* scratch) noexcept nogil:
        cdef Py_ssize_t i, first = 1 if self.has_intercept else 0, height = min(self.tile_rows, self.rows - start)
        cdef double* tile = scratch + PADDING + padded(self.stored)
        if scratch[0] != start + 1:
            scratch[0] = start + 1
            load(
                &self.matrix, Tile(start, height, 0, self.matrix.columns), NULL, tile + first * self.column_step,
                self.row_step, self.column_step,
            )
            for i in range(height * first):
                tile[i * self.row_step] = 1
        return tile

    cdef void add_product(
        self, Py_ssize_t start, double* scratch, bint transpose, const double* vector, double* out
    ) noexcept nogil:
        cdef Py_ssize_t height = min(self.tile_rows, self.rows - start)
        cdef const double* tile = self.visit(start, scratch)
        if self.matrix.by_column:
            add_gemv(transpose, height, self.stored, tile, self.spacing, vector, out)
        else:
            add_gemv(not transpose, self.stored, height, tile, self.spacing, vector, out)

    cdef int multiply(self, Rows rows, Picked picked, const double* coefficients, double* out) except -1 nogil:
        cdef Py_ssize_t j, v, start = rows.start
        cdef double* by_column = rows.scratch + PADDING
        while start < rows.stop:
            for v in range(picked.vectors):
                memset(by_column, 0, self.stored * sizeof(double))
                for j in range(picked.count):
                    by_column[picked.index[j]] = coefficients[v * picked.count + j]
                self.add_product(start, rows.scratch, False, by_column, out + v * self.stride + start)
            start += self.tile_rows
        return 0

    cdef int correlate(self, Rows rows, Picked picked, const double* vectors, double* out) except -1 nogil:
        cdef Py_ssize_t j, v, start = rows.start
        cdef double* by_column = rows.scratch + PADDING
        while start < rows.stop:
            for v in range(picked.vectors):
                memset(by_column, 0, self.stored * sizeof(double))
                self.add_product(start, rows.scratch, True, vectors + v * self.stride + start, by_column)
                for j in range(picked.count):
                    out[v * picked.count + j] += by_column[picked.index[j]]
            start += self.tile_rows
        return 0
