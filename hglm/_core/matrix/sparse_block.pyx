"""Compressed columns, scaled but not centred: the intercept takes up their means."""

cimport cython

from hglm._core.matrix.block cimport Block, Picked, Rows
from hglm._core.matrix.sparse_column cimport Column, add_column, column_of, dot
from hglm._core.simd.dispatch cimport prefetch

from hglm._core import tuning

cdef double NS_PER_SPARSE_ENTRY = tuning.NS_PER_SPARSE_ENTRY, NS_PER_COLUMN = tuning.NS_PER_COLUMN

cdef enum:
    AHEAD = 6  # columns


@cython.final
cdef class SparseBlock(Block):
    """The arrays end with one spare entry, so that they are never empty. All the rows are one tile."""

    cdef const double[::1] data
    cdef const int[::1] row
    cdef const Py_ssize_t[::1] starts

    def __init__(self, rows, data, row, starts, has_intercept, source=None):
        Block.__init__(self, rows, len(starts) - 1, has_intercept, source)
        self.data, self.row, self.starts = data, row, starts

    def is_compressible(self):
        return self.coding is None

    def compressed_columns(self):
        return self.data, self.row, self.starts

    cdef double cost(self, Picked picked) noexcept nogil:
        cdef Py_ssize_t j, entries = 0
        for j in range(picked.count):
            entries += self.starts[picked.index[j] + 1] - self.starts[picked.index[j]]
        return picked.vectors * (NS_PER_SPARSE_ENTRY * entries + NS_PER_COLUMN * picked.count)

    cdef int multiply(self, Rows rows, Picked picked, const double* coefficients, double* out) except -1 nogil:
        cdef Py_ssize_t j, _vector
        for _vector in range(picked.vectors):
            for j in range(picked.count):
                self.fetch(picked, j + AHEAD)
                if coefficients[j] != 0:
                    add_column(self.column(picked.index[j]), coefficients[j], out)
            coefficients, out = coefficients + picked.count, out + self.stride
        return 0

    cdef int correlate(self, Rows rows, Picked picked, const double* vectors, double* out) except -1 nogil:
        cdef Py_ssize_t j, _vector
        for _vector in range(picked.vectors):
            for j in range(picked.count):
                self.fetch(picked, j + AHEAD)
                out[j] += dot(self.column(picked.index[j]), vectors)
            vectors, out = vectors + self.stride, out + picked.count
        return 0

    cdef inline Column column(self, Py_ssize_t j) noexcept nogil:
        return column_of(&self.data[0], &self.row[0], &self.starts[0], j)

    cdef inline void fetch(self, Picked picked, Py_ssize_t j) noexcept nogil:
        """The processor cannot foresee which column comes next."""
        cdef Column column
        if j < picked.count:
            column = self.column(picked.index[j])
            prefetch(column.data)
            prefetch(column.data + 8)
            prefetch(column.row)

    cdef int squares(self, Picked picked, const double* weights, double* out) except -1 nogil:
        cdef Py_ssize_t j, at
        cdef double total
        for j in range(picked.count):
            total = 0
            for at in range(self.starts[picked.index[j]], self.starts[picked.index[j] + 1]):
                total += weights[self.row[at]] * self.data[at] * self.data[at]
            out[j] = total
        return 0
