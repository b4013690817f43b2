"""The candidate columns, standardised, as the solver sees them. Only this file knows how they are stored."""

import numpy as np

cimport cython

from hglm._core.arena cimport address_of
from hglm._core.dense cimport Extra, Matrix, accumulate_gram
from hglm._core.simd cimport kernels, padded

from hglm._core.arena import aligned_empty

cdef enum:
    TILE_BYTES = 400_000  # what a level-2 cache holds between two products
    SHORTEST_TILE = 64
    LONGEST_TILE = 1008  # not a power of two, so that columns do not compete for cache sets


cdef class Block:
    """Column 0 is all ones if `has_intercept`. A run of rows starts at a multiple of `tile_rows`.

    streamed   it has no single columns to offer, so the solver always keeps a Hessian
    is_remote  every product is a call into Python, and costs about the same
    has_gram   it is dense, and has `gram`
    """

    def __init__(self, rows, columns, has_intercept):
        self.rows, self.columns, self.has_intercept = rows, columns, has_intercept
        self.stride = self.tile_rows = padded(rows)

    cdef int multiply(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* coef, double* out,
    ) except -1 nogil:
        """out[start:stop] += X[start:stop, index] coef"""
        with gil:
            raise NotImplementedError

    cdef int correlate(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* vectors, Py_ssize_t spacing, Py_ssize_t n_vectors, double* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        """out[v, :count] += X[start:stop, index]' vectors[v, start:stop]"""
        with gil:
            raise NotImplementedError

    cdef int gram(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* weights, double* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        """Add X' diag(weights) X to out[a, b] for b >= a, in padded rows. Only if `has_gram`."""
        with gil:
            raise NotImplementedError


@cython.final
cdef class DenseBlock(Block):
    """`tiles[t, j]` is column j's t-th run of rows. The design fills in all but the ones and the padding.

    A `rounded` block holds float32, which halves what every product reads; the certificate allows for it.
    Once filled, a block is only read, so threads can share it.
    """

    def __init__(self, rows, columns, has_intercept, rounded=False):
        Block.__init__(self, rows, columns, has_intercept)
        self.has_gram, self.itemsize = True, 4 if rounded else 8
        self.rounding = 2.0 ** -24 if rounded else 0
        self.kernels = &kernels.columns[<bint> rounded]
        self.reader = &kernels.readers[<bint> rounded]
        cdef Py_ssize_t fitting = TILE_BYTES // (self.itemsize * max(self.columns, 1))
        cdef Py_ssize_t longest = fitting if SHORTEST_TILE <= fitting < LONGEST_TILE < rows else LONGEST_TILE
        cdef Py_ssize_t count = (self.rows + longest - 1) // longest
        self.tile_rows = padded((self.rows + count - 1) // count)
        count = (self.rows + self.tile_rows - 1) // self.tile_rows
        self.tiles = aligned_empty(count, self.columns, self.tile_rows * self.itemsize // 8)
        if rounded:
            self.tiles = self.tiles.view(np.float32)
        self.tiles[:, :has_intercept] = 1
        self.tiles[count - 1, :, rows - (count - 1) * self.tile_rows:] = 0
        self.data = <const char*> address_of(self.tiles)
        self.arena = Arena()
        self.zeros, self.ones = self.arena.doubles(columns), self.arena.doubles(columns)
        for column in range(self.columns):
            self.ones[column] = 1

    cdef const char* at(self, Py_ssize_t start, Py_ssize_t column) noexcept nogil:
        return self.data + self.itemsize * (start * self.columns + column * self.tile_rows)

    cdef int multiply(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* coef, double* out,
    ) except -1 nogil:
        cdef Py_ssize_t height = self.tile_rows
        while start < stop:
            self.kernels.combine(self.at(start, 0), height, index, count, min(height, stop - start), coef, out + start)
            start += height
        return 0

    cdef int correlate(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* vectors, Py_ssize_t spacing, Py_ssize_t n_vectors, double* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        cdef Py_ssize_t height = self.tile_rows
        while start < stop:
            self.kernels.dots(
                self.at(start, 0), height, index, count, min(height, stop - start), vectors + start, spacing,
                n_vectors, out, out_stride,
            )
            start += height
        return 0

    cdef int gram(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* weights, double* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        cdef Matrix tile = Matrix(
            NULL, 0, count, 1, self.tile_rows, self.itemsize, True, self.reader, index, self.zeros, self.ones
        )
        while start < stop:
            tile.data, tile.rows = self.at(start, 0), min(self.tile_rows, stop - start)
            accumulate_gram(&tile, Extra(NULL, 0, 0), weights + start, NULL, 1, out, out_stride)
            start += self.tile_rows
        return 0

    cdef double dot(self, Py_ssize_t column, const double* vector, bint squared) noexcept nogil:
        cdef Py_ssize_t length, start = 0
        cdef double total = 0
        while start < self.stride:
            length = min(self.tile_rows, self.stride - start)
            total += self.kernels.weighted_dot(length, self.at(start, column), vector + start, squared)
            start += length
        return total

    cdef void add_weighted(
        self, Py_ssize_t column, double scale, const double* weights, double* out
    ) noexcept nogil:
        cdef Py_ssize_t length, start = 0
        while start < self.stride:
            length = min(self.tile_rows, self.stride - start)
            self.kernels.add_weighted(length, scale, self.at(start, column), weights + start, out + start)
            start += length


@cython.final
cdef class SparseBlock(Block):
    """Compressed columns, scaled but not centred: the intercept takes up their means.

    The arrays end with one spare entry, so that they are never empty.
    """

    def __init__(self, rows, data, row, starts, has_intercept):
        Block.__init__(self, rows, len(starts) - 1, has_intercept)
        self.data, self.row, self.starts = data, row, starts
        self.boundaries = &self.starts[0]

    cdef int multiply(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* coef, double* out,
    ) except -1 nogil:
        cdef const double* data = &self.data[0]
        cdef const int* row = &self.row[0]
        cdef Py_ssize_t j, at
        cdef double scale
        for j in range(count):
            scale = coef[j]
            for at in range(self.boundaries[index[j]], self.boundaries[index[j] + 1]):
                out[row[at]] += scale * data[at]
        return 0

    cdef int correlate(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* vectors, Py_ssize_t spacing, Py_ssize_t n_vectors, double* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        cdef const double* data = &self.data[0]
        cdef const int* row = &self.row[0]
        cdef Py_ssize_t j, at
        cdef double first, second
        while n_vectors > 1:  # in pairs, to read the entries half as often
            for j in range(count):
                first = second = 0
                for at in range(self.boundaries[index[j]], self.boundaries[index[j] + 1]):
                    first += data[at] * vectors[row[at]]
                    second += data[at] * vectors[spacing + row[at]]
                out[j] += first
                out[out_stride + j] += second
            n_vectors, vectors, out = n_vectors - 2, vectors + 2 * spacing, out + 2 * out_stride
        if n_vectors:
            for j in range(count):
                out[j] += self.dot(index[j], vectors)
        return 0

    cdef inline double dot(self, Py_ssize_t column, const double* vector) noexcept nogil:
        cdef Py_ssize_t at = self.boundaries[column], stop = self.boundaries[column + 1]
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


cdef class StreamedBlock(Block):
    """Columns too large to pack. Each product is a pass over them, made by `source` where they lie."""

    def __init__(self, source, rows, columns, has_intercept):
        Block.__init__(self, rows, columns, has_intercept)
        self.source = source
        self.streamed = self.is_remote = self.has_gram = True

    cdef int multiply(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* coef, double* out,
    ) except -1 nogil:
        if count:
            with gil:
                table(out, 1, self.rows, self.rows)[0] += self.source.multiply(
                    positions(index, count), table(coef, 1, count, count)[0]
                )
        return 0

    cdef int correlate(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* vectors, Py_ssize_t spacing, Py_ssize_t n_vectors, double* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        if count:
            with gil:
                table(out, n_vectors, count, out_stride)[:] += self.source.correlate(
                    positions(index, count), table(vectors, n_vectors, self.rows, spacing)
                )
        return 0

    cdef int gram(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* weights, double* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        with gil:
            table(out, count, count, out_stride)[:] += self.source.gram(
                positions(index, count), table(weights, 1, self.rows, self.rows)[0]
            )
        return 0


cdef object positions(const Py_ssize_t* index, Py_ssize_t count):
    return np.array(<Py_ssize_t[:count]> <Py_ssize_t*> index)


cdef object table(const double* data, Py_ssize_t lines, Py_ssize_t length, Py_ssize_t spacing):
    """View strided memory as a (lines, length) array."""
    cdef Py_ssize_t span = (lines - 1) * spacing + length
    flat = np.asarray(<double[:span]> <double*> data)
    return np.lib.stride_tricks.as_strided(flat, (lines, length), (spacing * flat.itemsize, flat.itemsize))
