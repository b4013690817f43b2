"""Compressed columns, scaled but not centred: the intercept takes up their means."""

cimport cython

from hglm._core.matrix.block cimport Picked, Rows

from hglm._core import tuning

cdef double NS_PER_SPARSE_ENTRY = tuning.NS_PER_SPARSE_ENTRY, NS_PER_COLUMN = tuning.NS_PER_COLUMN


@cython.final
cdef class SparseBlock(Block):
    """The arrays end with one spare entry, so that they are never empty. All the rows are one tile."""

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
        cdef const double* data = &self.data[0]
        cdef const int* row = &self.row[0]
        cdef const Py_ssize_t* starts = &self.starts[0]
        cdef Py_ssize_t j, at, _vector
        cdef double scale
        for _vector in range(picked.vectors):
            for j in range(picked.count):
                scale = coefficients[j]
                if scale != 0:
                    for at in range(starts[picked.index[j]], starts[picked.index[j] + 1]):
                        out[row[at]] += scale * data[at]
            coefficients, out = coefficients + picked.count, out + self.stride
        return 0

    cdef int correlate(self, Rows rows, Picked picked, const double* vectors, double* out) except -1 nogil:
        cdef const double* data = &self.data[0]
        cdef const int* row = &self.row[0]
        cdef const Py_ssize_t* starts = &self.starts[0]
        cdef Py_ssize_t j, at, left = picked.vectors, spacing = self.stride
        cdef double first, second
        while left > 1:  # in pairs, to read the entries half as often
            for j in range(picked.count):
                first = second = 0
                for at in range(starts[picked.index[j]], starts[picked.index[j] + 1]):
                    first += data[at] * vectors[row[at]]
                    second += data[at] * vectors[spacing + row[at]]
                out[j] += first
                out[picked.count + j] += second
            left, vectors, out = left - 2, vectors + 2 * spacing, out + 2 * picked.count
        if left:
            for j in range(picked.count):
                out[j] += self.dot(picked.index[j], vectors)
        return 0

    cdef inline double dot(self, Py_ssize_t column, const double* vector) noexcept nogil:
        cdef Py_ssize_t at = self.starts[column], stop = self.starts[column + 1]
        cdef const double* data = &self.data[0]
        cdef const int* row = &self.row[0]
        cdef double even = 0, odd = 0
        if (stop - at) & 1:
            odd = data[at] * vector[row[at]]
            at += 1
        while at < stop:
            even += data[at] * vector[row[at]]
            odd += data[at + 1] * vector[row[at + 1]]
            at += 2
        return even + odd

    cdef int squares(self, Picked picked, const double* weights, double* out) except -1 nogil:
        cdef Py_ssize_t j, at
        cdef double total
        for j in range(picked.count):
            total = 0
            for at in range(self.starts[picked.index[j]], self.starts[picked.index[j] + 1]):
                total += weights[self.row[at]] * self.data[at] * self.data[at]
            out[j] = total
        return 0
