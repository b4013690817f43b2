"""Standardised columns, packed into tiles of rows."""

import numpy as np

cimport cython
from cython cimport floating
from libc.string cimport memset

from hglm._core.matrix.block cimport Block, Picked, Rows
from hglm._core.simd.dispatch cimport ColumnKernels, Reader, Window, add_picked_product, kernels, padded, whole_lines
from hglm._core.support.arena cimport address_of

from hglm._core import tuning
from hglm._core.support.arena import aligned_empty, aligned_zeros

cdef Py_ssize_t WIDEST_PANEL = tuning.WIDEST_PANEL

cdef enum:
    # The shapes that the kernels' registers and the caches suit.
    BATCH = 8
    FEW_COLUMNS = 48
    DEPTH = 256  # rows in float64, and twice as many in float32
    FEW_VECTORS = 12


cdef Py_ssize_t tile_height(Py_ssize_t rows, Py_ssize_t row_bytes):
    """A tile should stay cached between two products, and a large block should divide evenly among threads."""
    cdef Py_ssize_t fitting = tuning.TILE_BYTES // max(row_bytes, 1), longest = tuning.LONGEST_TILE, even = 1
    if tuning.SHORTEST_TILE <= fitting < longest < rows:
        longest = fitting
    cdef Py_ssize_t count = (rows + longest - 1) // longest
    if rows * row_bytes > tuning.SHARED_BLOCK_BYTES and rows >= 2 * tuning.SHORTEST_TILE:
        count = max(count, 2)
    while even < count < tuning.MOST_TASKS:
        even *= 2
    count = max(count, even)
    return padded((rows + count - 1) // count)


@cython.final
cdef class DenseBlock(Block):
    """`tiles[t, j]` is column j's t-th run of rows. The design fills in all but the ones and the padding.

    A `rounded` block holds float32, which halves what every product reads; the certificate allows for it.
    """

    cdef readonly object tiles
    cdef const char* data
    cdef Py_ssize_t itemsize
    cdef const ColumnKernels* kernels
    cdef const Reader* reader
    cdef double[::1] zeros, ones

    def __init__(self, rows, columns, has_intercept, rounded=False):
        Block.__init__(self, rows, columns, has_intercept)
        self.has_cross, self.itemsize = True, 4 if rounded else 8
        self.rounding = 2.0 ** -24 if rounded else 0
        self.kernels, self.reader = &kernels.columns[<bint> rounded], &kernels.readers[<bint> rounded]
        self.tile_rows = tile_height(rows, self.itemsize * columns)
        count = (self.rows + self.tile_rows - 1) // self.tile_rows
        self.tiles = aligned_empty(count, self.columns, self.tile_rows * self.itemsize // 8)
        if rounded:
            self.tiles = self.tiles.view(np.float32)
        if has_intercept:
            self.tiles[:, 0] = 1
        self.tiles[count - 1, :, rows - (count - 1) * self.tile_rows:] = 0
        self.data = <const char*> address_of(self.tiles)
        self.zeros, self.ones = np.zeros(WIDEST_PANEL), np.ones(WIDEST_PANEL)

    def recoded(self, factors, orthonormalises=False, rounded=False):
        """Dense columns gain nothing from an implicit coding, so this multiplies it out."""
        coding = factors[0]
        for factor in factors[1:]:
            coding = coding @ factor
        coding = coding.tocsc()
        cdef DenseBlock other = DenseBlock(self.rows, coding.shape[1], self.has_intercept, rounded)
        cdef const Py_ssize_t[::1] starts = coding.indptr.astype(np.intp)
        cdef const Py_ssize_t[::1] used = np.append(coding.indices, 0).astype(np.intp)
        cdef const double[::1] data = np.append(coding.data, 0)
        cdef double[::1] column = aligned_zeros(self.stride)
        cdef Py_ssize_t j
        with nogil:
            for j in range(other.columns):
                memset(&column[0], 0, self.stride * sizeof(double))
                self.multiply(
                    Rows(0, self.stride, NULL), Picked(&used[starts[j]], starts[j + 1] - starts[j], 1),
                    &data[starts[j]], &column[0],
                )
                other.store(j, &column[0])
        return other

    def add_rounded_products(self, const float[:, ::1] vectors, Py_ssize_t first, float[:, ::1] out):
        """Add a rounded block's columns, from `first` on, times some vectors. Their lines are whole cache lines."""
        cdef Py_ssize_t start = 0, width = vectors.shape[1]
        with nogil:
            while start < self.rows:
                add_picked_product(
                    out.shape[0], width, min(self.tile_rows, self.rows - start), <const float*> self.at(start, first),
                    self.tile_rows, NULL, &vectors[start, 0], width, &out[0, 0], width,
                )
                start += self.tile_rows

    cdef void store(self, Py_ssize_t column, const double* values) noexcept nogil:
        cdef Py_ssize_t i, start = 0
        cdef const char* target
        while start < self.stride:
            target = self.at(start, column)
            for i in range(min(self.tile_rows, self.stride - start)):
                if self.rounding:
                    (<float*> target)[i] = <float> values[start + i]
                else:
                    (<double*> target)[i] = values[start + i]
            start += self.tile_rows

    cdef inline const char* at(self, Py_ssize_t start, Py_ssize_t column) noexcept nogil:
        return self.data + self.itemsize * (start * self.columns + column * self.tile_rows)

    cdef int multiply(self, Rows rows, Picked picked, const double* coefficients, double* out) except -1 nogil:
        cdef Py_ssize_t length, start = rows.start, height = self.tile_rows
        while start < rows.stop:
            length = min(height, rows.stop - start)
            if picked.vectors == 1:
                self.kernels.combine(
                    self.at(start, 0), height, picked.index, picked.count, length, coefficients, out + start
                )
            else:
                self.kernels.combine_many(
                    self.at(start, 0), height, picked.index, picked.count, length, coefficients, picked.count,
                    picked.vectors, out + start, self.stride,
                )
            start += height
        return 0

    cdef int correlate(self, Rows rows, Picked picked, const double* vectors, double* out) except -1 nogil:
        cdef Py_ssize_t start = rows.start, height = self.tile_rows
        while start < rows.stop:
            self.kernels.dots(
                self.at(start, 0), height, picked.index, picked.count, min(height, rows.stop - start),
                vectors + start, self.stride, picked.vectors, out, picked.count,
            )
            start += height
        return 0

    cdef int squares(self, Picked picked, const double* weights, double* out) except -1 nogil:
        cdef Py_ssize_t j, length, start = 0
        memset(out, 0, picked.count * sizeof(double))
        while start < self.stride:
            length = min(self.tile_rows, self.stride - start)
            for j in range(picked.count):
                out[j] += self.kernels.weighted_square(length, self.at(start, picked.index[j]), weights + start)
            start += length
        return 0

    cdef Py_ssize_t cross_scratch(self) noexcept nogil:
        return max(FEW_VECTORS * (self.tile_rows + self.columns), DEPTH * (BATCH + WIDEST_PANEL))

    cdef void cross(
        self, Rows rows, Picked left, Picked right, const double* weights, bint rounded, void* out
    ) noexcept nogil:
        if rounded:
            cross_into(self, rows, left, right, weights, <float*> out)
        else:
            cross_into(self, rows, left, right, weights, <double*> out)


cdef void cross_into(
    DenseBlock block, Rows rows, Picked left, Picked right, const double* weights, floating* out
) noexcept nogil:
    cdef Py_ssize_t length, depth, first = 0, start = rows.start, deepest = DEPTH * sizeof(double) // sizeof(floating)
    cdef Py_ssize_t width = whole_lines(left.count, sizeof(floating))
    if left.count <= FEW_VECTORS or right.count < FEW_COLUMNS:  # too thin to be worth transposing
        while first < left.count:
            length = min(<Py_ssize_t> FEW_VECTORS, left.count - first)
            cross_by_dots(block, rows, Picked(left.index + first, length, 1), right, weights, out + first, width)
            first += length
        return
    while start < rows.stop:
        length, first = min(block.tile_rows, rows.stop - start), 0
        while first < length:
            depth = min(deepest, length - first)
            cross_by_panel(
                block, block.at(start, 0) + first * block.itemsize, depth, left, right, weights + start + first,
                <floating*> rows.scratch, out,
            )
            first += depth
        start += length


cdef void cross_by_dots(
    DenseBlock block, Rows rows, Picked left, Picked right, const double* weights, floating* out, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t a, b, length, start = rows.start, height = block.tile_rows
    cdef double* sums = rows.scratch + FEW_VECTORS * height
    memset(sums, 0, left.count * right.count * sizeof(double))
    while start < rows.stop:
        length = min(height, rows.stop - start)
        for a in range(left.count):
            block.kernels.weigh(length, block.at(start, left.index[a]), weights + start, rows.scratch + a * height)
        block.kernels.dots(
            block.at(start, 0), height, right.index, right.count, length, rows.scratch, height, left.count, sums,
            right.count,
        )
        start += length
    for b in range(right.count):
        for a in range(left.count):
            out[b * width + a] += <floating> sums[a * right.count + b]


cdef void cross_by_panel(
    DenseBlock block, const char* corner, Py_ssize_t depth, Picked left, Picked right, const double* weights,
    floating* panel, floating* out,
) noexcept nogil:
    """Lay the left columns out by row, and multiply the right ones by them: in place, if they have this type."""
    cdef Py_ssize_t i, a, first = 0, width = whole_lines(left.count, sizeof(floating))
    cdef floating* batch = panel + depth * width
    cdef Window window = Window(corner, left.count, depth, block.tile_rows, left.index, NULL, True)
    load(block, &window, panel, 1, width)
    for i in range(depth):
        for a in range(left.count):
            panel[i * width + a] *= <floating> weights[i]
        for a in range(left.count, width):
            panel[i * width + a] = 0
    if block.itemsize == sizeof(floating):
        add_picked_product(
            right.count, width, depth, <const floating*> corner, block.tile_rows, right.index, panel, width, out, width
        )
        return
    while first < right.count:
        window.lines, window.line_index = min(<Py_ssize_t> BATCH, right.count - first), right.index + first
        load(block, &window, batch, depth, 1)
        add_picked_product(window.lines, width, depth, <const floating*> batch, depth, NULL, panel, width, out, width)
        first, out = first + BATCH, out + BATCH * width


cdef inline void load(
    DenseBlock block, const Window* window, floating* out, Py_ssize_t line_step, Py_ssize_t item_step
) noexcept nogil:
    if floating is float:
        block.reader.load_float(window, &block.zeros[0], &block.ones[0], out, line_step, item_step)
    else:
        block.reader.load_double(window, &block.zeros[0], &block.ones[0], out, line_step, item_step)
