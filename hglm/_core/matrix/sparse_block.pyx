"""Compressed columns, scaled but not centred: the intercept takes up their means."""

cimport cython

from hglm._core.matrix.block cimport Block, Picked, Rows
from hglm._core.simd.dispatch cimport prefetch

from hglm._core import tuning

cdef double NS_PER_SPARSE_ENTRY = tuning.NS_PER_SPARSE_ENTRY, NS_PER_COLUMN = tuning.NS_PER_COLUMN

cdef enum:
    AHEAD = 6  # columns
    FAR = 64  # entries

cdef struct Column:
    const double* data
    const int* row
    Py_ssize_t length


@cython.final
cdef class SparseBlock(Block):
    """The arrays end with one spare entry, so that they are never empty. All the rows are one tile."""

    cdef const double[::1] data
    cdef const int[::1] row
    cdef const Py_ssize_t[::1] starts

    def __init__(self, rows, data, row, starts, has_intercept, source=None):
        Block.__init__(self, rows, len(starts) - 1, has_intercept, source)
        self.data, self.row, self.starts = data, row, starts

    def compressed_columns(self):
        return (self.data, self.row, self.starts) if self.coding is None else None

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
        return Column(&self.data[self.starts[j]], &self.row[self.starts[j]], self.starts[j + 1] - self.starts[j])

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


cdef inline double dot(Column column, const double* vector) noexcept nogil:
    cdef const double* data = column.data
    cdef const int* row = column.row
    cdef Py_ssize_t at = 0
    cdef double a = 0, b = 0, c = 0, d = 0
    while at + 4 <= column.length:
        prefetch(data + at + FAR)
        a, b = a + data[at] * vector[row[at]], b + data[at + 1] * vector[row[at + 1]]
        c, d = c + data[at + 2] * vector[row[at + 2]], d + data[at + 3] * vector[row[at + 3]]
        at += 4
    while at < column.length:
        a, at = a + data[at] * vector[row[at]], at + 1
    return (a + b) + (c + d)


cdef inline void add_column(Column column, double scale, double* out) noexcept nogil:
    cdef const double* data = column.data
    cdef const int* row = column.row
    cdef Py_ssize_t at = column.length & 1
    if at:
        out[row[0]] += scale * data[0]
    while at < column.length:
        out[row[at]] += scale * data[at]
        out[row[at + 1]] += scale * data[at + 1]
        at += 2
