"""Columns that are too large to pack, and are read where they lie."""

import numpy as np

cimport cython
from libc.string cimport memset

from hglm._core.matrix.block cimport Block, Picked, Rows, positions, table
from hglm._core.matrix.dense cimport Matrix, Tile, describe, load, window_on
from hglm._core.simd.dispatch cimport PADDING, Reader, Window, kernels, padded
from hglm._core.support.blas cimport sum_of

from hglm._core import tuning

cdef struct View:
    Window window
    const Reader* reader
    const double* center
    Py_ssize_t rows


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


@cython.final
cdef class ViewBlock(Block):
    """Reads an array where it lies, a tile at a time, so that the two products of an evaluation fetch it once.

    A thread's scratch holds where its last tile starts, and three vectors over the columns. If the columns are picked
    out of rows, that tile follows, centred.
    """

    cdef object owner
    cdef Matrix matrix
    cdef bint copies
    cdef Py_ssize_t first, spacing
    cdef double[::1] zeros, ones, factor

    def __init__(self, source, X, index, center, factor, has_intercept):
        self.first, self.spacing = 1 if has_intercept else 0, padded(len(index) + 1)
        Block.__init__(self, X.shape[0], self.first + len(index), has_intercept, source)
        self.zeros, self.ones = np.zeros(self.spacing), np.ones(self.spacing)
        self.owner, self.factor = (X, index, center), np.append(np.ones(self.first), factor)
        self.matrix = describe(X, None if np.array_equal(index, np.arange(len(index))) else index, center, self.ones)
        self.is_streamed, self.copies = True, self.matrix.index != NULL and not self.matrix.by_column
        self.tile_rows = padded(np.clip(tuning.TILE_BYTES // (8 * self.stored), *tuning.VIEW_TILE_ROWS))
        self.scratch_size = PADDING + (3 + (self.tile_rows if self.copies else 0)) * self.spacing

    cdef View visit(self, Py_ssize_t start, double* scratch) noexcept nogil:
        cdef Tile tile = Tile(start, min(self.tile_rows, self.rows - start), 0, self.matrix.columns)
        cdef double* copy = scratch + PADDING + 3 * self.spacing
        if not self.copies:
            return View(window_on(&self.matrix, tile, NULL), self.matrix.reader, self.matrix.center, tile.rows)
        if scratch[0] != start + 1:
            scratch[0] = start + 1
            load(&self.matrix, tile, NULL, copy, self.spacing, 1)
        cdef Window window = Window(copy, tile.rows, tile.columns, self.spacing, NULL, NULL, False)
        return View(window, &kernels.readers[0], &self.zeros[0], tile.rows)

    cdef int multiply(self, Rows rows, Picked picked, const double* coefficients, double* out) except -1 nogil:
        cdef Py_ssize_t i, j, v, start = rows.start
        cdef double* by_column = rows.scratch + PADDING
        cdef double* image
        cdef View view
        while start < min(rows.stop, self.rows):
            view = self.visit(start, rows.scratch)
            for v in range(picked.vectors):
                memset(by_column, 0, self.stored * sizeof(double))
                for j in range(picked.count):
                    by_column[picked.index[j]] = coefficients[v * picked.count + j] * self.factor[picked.index[j]]
                image = out + v * self.stride + start
                for i in range(view.rows * self.first):
                    image[i] += by_column[0]
                view.reader.centred_product(&view.window, view.center, by_column + self.first, image)
            start += self.tile_rows
        return 0

    cdef int correlate(self, Rows rows, Picked picked, const double* vectors, double* out) except -1 nogil:
        """The kernel for moments takes the vectors two at a time."""
        cdef Py_ssize_t j, a, column, v, start = rows.start, spacing = self.spacing
        cdef double* sums = rows.scratch + PADDING
        cdef const double* pair[2]
        cdef View view
        while start < min(rows.stop, self.rows):
            view = self.visit(start, rows.scratch)
            for v in range(0, picked.vectors, 2):
                memset(sums, 0, 3 * spacing * sizeof(double))
                for a in range(2):
                    pair[a] = vectors + min(v + a, picked.vectors - 1) * self.stride + start
                    sums[a * spacing] = sum_of(pair[a], padded(view.rows)) if self.first else 0
                view.reader.moments(
                    &view.window, view.center, pair[0], pair[1], sums + self.first, sums + 2 * spacing,
                    sums + spacing + self.first,
                )
                for a in range(min(picked.vectors - v, 2)):
                    for j in range(picked.count):
                        column = picked.index[j]
                        out[(v + a) * picked.count + j] += sums[a * spacing + column] * self.factor[column]
            start += self.tile_rows
        return 0
