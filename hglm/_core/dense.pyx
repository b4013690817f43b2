"""Passes over a dense matrix in either order, a cache-sized tile at a time, centring it on the way.

Each function takes float64, float32 or int8 data with any strides that are whole elements.
"""

import numpy as np

from cython cimport floating
from libc.math cimport sqrt

from hglm._core.blas cimport add_gemm, add_syrk
from hglm._core.block cimport DenseBlock
from hglm._core.simd cimport Window, kernels, padded

from hglm._core.memory import aligned_zeros

NATIVE_TYPES = (np.dtype(np.float64), np.dtype(np.float32), np.dtype(np.int8))

cdef enum:
    TILE_ENTRIES = 32768


cdef Matrix describe(X) except *:
    cdef Matrix matrix
    matrix.data = <const char*> <size_t> X.__array_interface__["data"][0]
    matrix.rows, matrix.columns = X.shape
    matrix.itemsize = X.itemsize
    matrix.row_stride, matrix.column_stride = X.strides[0] // X.itemsize, X.strides[1] // X.itemsize
    matrix.by_column = is_by_column(X)
    matrix.reader = &kernels.readers[<int> NATIVE_TYPES.index(X.dtype)]
    return matrix


def is_by_column(X):
    """Whether the entries of a column lie closer together than those of a row."""
    return X.shape[1] == 1 or (X.shape[0] > 1 and abs(X.strides[0]) <= abs(X.strides[1]))


cdef Window window_on(
    const Matrix* matrix, bint by_column, Py_ssize_t row, Py_ssize_t rows, const Py_ssize_t* row_index,
    Py_ssize_t column, Py_ssize_t columns, const Py_ssize_t* column_index,
) noexcept nogil:
    cdef const char* corner = (
        matrix.data + (row * matrix.row_stride + column * matrix.column_stride) * matrix.itemsize
    )
    if by_column:
        return Window(corner, columns, rows, matrix.column_stride, matrix.row_stride, column_index, row_index, True)
    return Window(corner, rows, columns, matrix.row_stride, matrix.column_stride, row_index, column_index, False)


def add_moments(X, const double[::1] center, const double[::1] weights, const double[::1] vector, double[:, :] out):
    """With d = X - center, add weights'd, weights'(d * d) and vector'd to the rows of `out`.

    Either the rows or the columns of X must be contiguous, and so must the rows of `out`.
    """
    cdef Matrix matrix = describe(X)
    cdef Py_ssize_t width, column = 0
    cdef Window window
    with nogil:
        while column < matrix.columns:
            width = min(matrix.columns - column, <Py_ssize_t> 8192)
            window = window_on(&matrix, matrix.by_column, 0, matrix.rows, NULL, column, width, NULL)
            matrix.reader.moments(
                &window, &center[column], &weights[0], &vector[0], &out[0, column], &out[1, column],
                &out[2, column],
            )
            column += width


def add_product(
    X, const Py_ssize_t[::1] index, const double[::1] center, const double[::1] factor,
    const floating[:, ::1] vectors, floating[:, ::1] out, bint transpose,
):
    """out += Z vectors, or Z' vectors, for Z = (X[:, index] - center) * factor, in the vectors' precision.

    An `index` of None means every column.
    """
    cdef Matrix matrix = describe(X)
    cdef Py_ssize_t total = center.shape[0], count = vectors.shape[1]
    cdef Py_ssize_t height = min(matrix.rows, <Py_ssize_t> (512 if matrix.by_column else 32))
    cdef Py_ssize_t width = min(total, TILE_ENTRIES // height)
    if not matrix.by_column:
        height = min(matrix.rows, TILE_ENTRIES // width)
    cdef Py_ssize_t row, rows, columns, column = 0
    cdef Py_ssize_t spacing = 2 * padded(((height if matrix.by_column else width) + 1) // 2)
    cdef double[::1] memory = aligned_zeros(spacing * (width if matrix.by_column else height))
    cdef floating* tile = <floating*> &memory[0]
    cdef bint is_picked = index is not None
    cdef Window window
    with nogil:
        while column < total:
            row, columns = 0, min(width, total - column)
            while row < matrix.rows:
                rows = min(height, matrix.rows - row)
                window = window_on(
                    &matrix, matrix.by_column, row, rows, NULL,
                    0 if is_picked else column, columns, &index[column] if is_picked else NULL,
                )
                if floating is double:
                    matrix.reader.load_double(&window, &center[column], &factor[column], tile, spacing)
                else:
                    matrix.reader.load_float(&window, &center[column], &factor[column], tile, spacing)
                if transpose:
                    add_gemm(
                        False, not matrix.by_column, count, columns, rows, &vectors[row, 0], count,
                        tile, spacing, &out[column, 0], count,
                    )
                else:
                    add_gemm(
                        False, matrix.by_column, count, rows, columns, &vectors[column, 0], count,
                        tile, spacing, &out[row, 0], count,
                    )
                row += rows
            column += columns


def add_gram(
    X, const double[::1] center, const double[:, ::1] extra, const double[::1] weights,
    const Py_ssize_t[::1] rows, double[:, ::1] out,
):
    """Add Z' diag(weights) Z to out[a, b] for b >= a, where Z = [X - center, extra].

    `rows` picks the rows; it and `weights` may be None.
    """
    cdef Matrix matrix = describe(X)
    cdef Py_ssize_t size = out.shape[0], total = matrix.rows if rows is None else rows.shape[0]
    cdef Py_ssize_t height = min(total, max(<Py_ssize_t> 248, TILE_ENTRIES // size)), start = 0, count, i, j, row
    cdef Py_ssize_t spacing = padded(height if matrix.by_column else size)
    cdef Py_ssize_t row_step = 1 if matrix.by_column else spacing, column_step = spacing if matrix.by_column else 1
    cdef double[::1] tile = aligned_zeros(spacing * (size if matrix.by_column else height) + 1)
    cdef double[::1] ones = np.ones(matrix.columns), roots = np.ones(height + 1)
    cdef bint is_picked = rows is not None, is_weighted = weights is not None
    cdef Window window
    with nogil:
        while start < total:
            count = min(height, total - start)
            window = window_on(
                &matrix, matrix.by_column, 0 if is_picked else start, count, &rows[start] if is_picked else NULL,
                0, matrix.columns, NULL,
            )
            matrix.reader.load_double(&window, &center[0], &ones[0], &tile[0], spacing)
            for i in range(count):
                row = rows[start + i] if is_picked else start + i
                for j in range(matrix.columns, size):
                    tile[i * row_step + j * column_step] = extra[row, j - matrix.columns]
                if is_weighted:
                    roots[i] = sqrt(weights[row])
            if is_weighted and matrix.by_column:
                for j in range(size):
                    for i in range(count):
                        tile[j * spacing + i] *= roots[i]
            elif is_weighted:
                for i in range(count):
                    for j in range(size):
                        tile[i * spacing + j] *= roots[i]
            add_syrk(matrix.by_column, size, count, 1.0, &tile[0], spacing, &out[0, 0], size)
            start += count


def pack(X, const Py_ssize_t[::1] columns, const double[::1] center, const double[::1] factor, DenseBlock block, Py_ssize_t first):
    """Write (X[:, columns] - center) * factor into the block, from its column `first` on."""
    cdef Matrix matrix = describe(X)
    cdef Py_ssize_t rows, offset, row = 0, height = block.tile_rows
    cdef Window window
    if columns.shape[0] == 0:
        return
    with nogil:
        while row < matrix.rows:
            offset = row % height
            # Across the grain, a few rows at a time keep every page that is read in the TLB.
            rows = min(matrix.rows - row, height - offset, height if matrix.by_column else 16)
            window = window_on(&matrix, True, row, rows, NULL, 0, columns.shape[0], &columns[0])
            matrix.reader.load_double(
                &window, &center[0], &factor[0], &block.data[row // height, first, offset], height
            )
            row += rows
