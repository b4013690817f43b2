"""The candidate columns, standardised, as the solver sees them. Only this file knows how they are stored."""

import numpy as np

from libc.math cimport sqrt
from libc.stdlib cimport free, malloc

from hglm._core cimport blas
from hglm._core.simd cimport kernels, padded

from hglm._core.memory import aligned_zeros

cdef enum:
    TILE_ENTRIES = 65536  # half a megabyte, which a level-2 cache holds between two products
    SHORTEST_TILE = 64
    LONGEST_TILE = 504  # not a power of two, so that columns do not compete for cache sets


cdef class Block:
    """Column 0 is all ones if `has_intercept`. A run of rows starts at a multiple of `tile_rows`.

    A block is never written to once it is filled, so threads can share it.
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
        """Add X' diag(weights) X to out[a, b] for b >= a. Only if `has_gram`."""
        with gil:
            raise NotImplementedError

    cdef Py_ssize_t entries(self, Py_ssize_t column) noexcept nogil:
        return self.rows

    # One column at a time, for coordinate descent on the rows; not if `streamed`.

    cdef double dot(self, Py_ssize_t column, const double* vector) noexcept nogil:
        return 0

    cdef void add_weighted(
        self, Py_ssize_t column, double scale, const double* weights, double* out
    ) noexcept nogil:
        pass

    cdef double weighted_square(self, Py_ssize_t column, const double* weights) noexcept nogil:
        return 0


cdef class DenseBlock(Block):
    """`tiles[t, j]` is column j's t-th run of rows. It starts as zeros, for the design to fill."""

    def __init__(self, rows, columns, has_intercept):
        Block.__init__(self, rows, columns, has_intercept)
        self.has_gram = True
        cdef Py_ssize_t fitting = TILE_ENTRIES // max(columns, 1)
        cdef Py_ssize_t longest = fitting if SHORTEST_TILE <= fitting < LONGEST_TILE else LONGEST_TILE
        if rows <= LONGEST_TILE:
            longest = LONGEST_TILE
        cdef Py_ssize_t count = (self.rows + longest - 1) // longest
        self.tile_rows = padded((self.rows + count - 1) // count)
        count = (self.rows + self.tile_rows - 1) // self.tile_rows
        self.data = self.tiles = aligned_zeros(count, max(columns, 1), self.tile_rows)
        if has_intercept:
            self.tiles[:, 0] = 1
            self.tiles[count - 1, 0, rows - (count - 1) * self.tile_rows:] = 0

    cdef int multiply(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* coef, double* out,
    ) except -1 nogil:
        cdef Py_ssize_t height = self.tile_rows
        while start < stop:
            kernels.combine(
                &self.data[start // height, 0, 0], height, index, count, min(height, stop - start), coef,
                out + start,
            )
            start += height
        return 0

    cdef int correlate(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* vectors, Py_ssize_t spacing, Py_ssize_t n_vectors, double* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        cdef Py_ssize_t height = self.tile_rows
        while start < stop:
            kernels.dots(
                &self.data[start // height, 0, 0], height, index, count, min(height, stop - start),
                vectors + start, spacing, n_vectors, out, out_stride,
            )
            start += height
        return 0

    cdef int gram(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* weights, double* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        cdef Py_ssize_t i, j, length, height = self.tile_rows
        cdef const double* column
        cdef double* roots = <double*> malloc((count + 1) * height * sizeof(double))
        if roots == NULL:
            with gil:
                raise MemoryError
        cdef double* scaled = roots + height
        while start < stop:
            length = min(height, stop - start)
            for i in range(length):
                roots[i] = sqrt(weights[start + i])
            for j in range(count):
                column = &self.data[start // height, index[j], 0]
                for i in range(length):
                    scaled[j * height + i] = roots[i] * column[i]
            blas.add_syrk(True, count, length, 1.0, scaled, height, out, out_stride)
            start += height
        free(roots)
        return 0

    cdef double dot(self, Py_ssize_t column, const double* vector) noexcept nogil:
        cdef Py_ssize_t tile, start, height = self.tile_rows
        cdef double total = 0
        for tile in range(self.data.shape[0]):
            start = tile * height
            total += blas.dot(min(height, self.stride - start), &self.data[tile, column, 0], vector + start)
        return total

    cdef void add_weighted(
        self, Py_ssize_t column, double scale, const double* weights, double* out
    ) noexcept nogil:
        cdef Py_ssize_t tile, start, height = self.tile_rows
        for tile in range(self.data.shape[0]):
            start = tile * height
            kernels.add_product(
                min(height, self.stride - start), scale, &self.data[tile, column, 0], weights + start,
                out + start,
            )

    cdef double weighted_square(self, Py_ssize_t column, const double* weights) noexcept nogil:
        cdef Py_ssize_t i, tile, start, height = self.tile_rows
        cdef const double* x
        cdef double even = 0, odd = 0
        for tile in range(self.data.shape[0]):
            start, x = tile * height, &self.data[tile, column, 0]
            for i in range(0, min(height, self.stride - start), 2):
                even += weights[start + i] * x[i] * x[i]
                odd += weights[start + i + 1] * x[i + 1] * x[i + 1]
        return even + odd


cdef class SparseBlock(Block):
    """Compressed columns, scaled but not centred: the intercept takes up their means."""

    def __init__(self, rows, data, row, starts, has_intercept):
        Block.__init__(self, rows, len(starts) - 1, has_intercept)
        self.data, self.row, self.starts = data, row, starts

    cdef int multiply(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* coef, double* out,
    ) except -1 nogil:
        cdef Py_ssize_t j, at
        cdef double scale
        for j in range(count):
            scale = coef[j]
            for at in range(self.starts[index[j]], self.starts[index[j] + 1]):
                out[self.row[at]] += scale * self.data[at]
        return 0

    cdef int correlate(
        self, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t* index, Py_ssize_t count,
        const double* vectors, Py_ssize_t spacing, Py_ssize_t n_vectors, double* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        cdef Py_ssize_t j, v
        for v in range(n_vectors):
            for j in range(count):
                out[v * out_stride + j] += SparseBlock.dot(self, index[j], vectors + v * spacing)
        return 0

    cdef Py_ssize_t entries(self, Py_ssize_t column) noexcept nogil:
        return self.starts[column + 1] - self.starts[column]

    cdef double dot(self, Py_ssize_t column, const double* vector) noexcept nogil:
        cdef Py_ssize_t at = self.starts[column], stop = self.starts[column + 1]
        cdef double even = 0, odd = 0
        while at + 1 < stop:
            even += self.data[at] * vector[self.row[at]]
            odd += self.data[at + 1] * vector[self.row[at + 1]]
            at += 2
        if at < stop:
            even += self.data[at] * vector[self.row[at]]
        return even + odd

    cdef void add_weighted(
        self, Py_ssize_t column, double scale, const double* weights, double* out
    ) noexcept nogil:
        cdef Py_ssize_t at, i
        for at in range(self.starts[column], self.starts[column + 1]):
            i = self.row[at]
            out[i] += scale * self.data[at] * weights[i]

    cdef double weighted_square(self, Py_ssize_t column, const double* weights) noexcept nogil:
        cdef Py_ssize_t at
        cdef double total = 0
        for at in range(self.starts[column], self.starts[column + 1]):
            total += self.data[at] * self.data[at] * weights[self.row[at]]
        return total


cdef class StreamedBlock(Block):
    """Columns too large to pack. Each product is a pass over them, made by `source` where they lie."""

    def __init__(self, source, rows, columns, has_intercept):
        Block.__init__(self, rows, columns, has_intercept)
        self.source = source
        self.streamed = self.has_gram = True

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
