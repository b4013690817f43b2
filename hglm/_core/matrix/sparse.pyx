"""Loops over sparse matrices that SciPy lacks, or does ten times slower."""

import numpy as np

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from hglm._core.simd.dispatch cimport kernels

ctypedef fused index:
    int32_t
    int64_t

cdef enum:
    RUN = 256


def product(
    const double[::1] data, const index[::1] rows, const index[::1] starts, const double[:, ::1] vectors,
    double[:, ::1] out,
):
    """out = X' vectors, for X in compressed columns. The rows of `vectors` and `out` must be whole cache lines."""
    cdef Py_ssize_t picked[RUN]
    cdef Py_ssize_t i, j, at, count, width = vectors.shape[1]
    with nogil:
        for j in range(out.shape[0]):
            memset(&out[j, 0], 0, width * sizeof(double))
            at = starts[j]
            while at < starts[j + 1]:
                count = min(starts[j + 1] - at, <Py_ssize_t> RUN)
                for i in range(count):
                    picked[i] = rows[at + i]
                kernels.columns[0].combine(&vectors[0, 0], width, picked, count, width, &data[at], &out[j, 0])
                at += count


def packed_columns(
    const double[::1] data, const index[::1] rows, const index[::1] starts, const Py_ssize_t[::1] columns,
    const double[::1] factor, Py_ssize_t n_rows, bint intercept,
):
    """Return the data, rows and starts of an intercept and some scaled columns, with one spare entry."""
    cdef Py_ssize_t j, at, count = n_rows if intercept else 0
    cdef Py_ssize_t total = count
    for j in range(columns.shape[0]):
        total += starts[columns[j] + 1] - starts[columns[j]]
    arrays = np.empty(total + 1), np.empty(total + 1, dtype=np.intc), np.zeros(len(columns) + intercept + 1, np.intp)
    cdef double[::1] new_data = arrays[0]
    cdef int[::1] new_rows = arrays[1]
    cdef Py_ssize_t[::1] new_starts = arrays[2]
    with nogil:
        for at in range(count):
            new_data[at], new_rows[at] = 1, at
        for j in range(columns.shape[0]):
            new_starts[intercept + j] = count
            for at in range(starts[columns[j]], starts[columns[j] + 1]):
                new_data[count], new_rows[count] = factor[j] * data[at], rows[at]
                count += 1
        new_starts[intercept + columns.shape[0]], new_data[count], new_rows[count] = count, 0, 0
    return arrays


def column_moments(
    const double[::1] data, const index[::1] rows, const index[::1] starts, const double[::1] weights,
    const double[::1] vector,
):
    """Return each column's weighted sum, its weighted sum of squares, and its product with the vector."""
    cdef double[:, ::1] out = np.empty((3, starts.shape[0] - 1))
    cdef Py_ssize_t j, at
    cdef double total, square, product, weighted
    with nogil:
        for j in range(out.shape[1]):
            total = square = product = 0
            for at in range(starts[j], starts[j + 1]):
                weighted = weights[rows[at]] * data[at]
                total, square = total + weighted, square + weighted * data[at]
                product += vector[rows[at]] * data[at]
            out[0, j], out[1, j], out[2, j] = total, square, product
    return np.asarray(out)


def compress(const double[:, :] values, const Py_ssize_t[:] columns):
    """Return the data, indices and pointers of a CSC matrix whose rows `columns` hold `values` transposed."""
    cdef Py_ssize_t step, j, count = 0
    for step in range(values.shape[0]):
        for j in range(values.shape[1]):
            count += values[step, j] != 0
    arrays = np.empty(count + 1), np.empty(count + 1, dtype=np.intp), np.zeros(values.shape[0] + 1, dtype=np.intp)
    cdef double[::1] data = arrays[0]
    cdef Py_ssize_t[::1] rows = arrays[1], starts = arrays[2]
    count = 0
    for step in range(values.shape[0]):
        for j in range(values.shape[1]):  # without a branch, which would be unpredictable
            data[count], rows[count] = values[step, j], columns[j]
            count += values[step, j] != 0
        starts[step + 1] = count
    return arrays[0][:count], arrays[1][:count], arrays[2]


def disjoint_runs(const index[::1] rows, const index[::1] starts, Py_ssize_t n_rows, Py_ssize_t most):
    """Cut the columns into runs in which no two share a row, and return their edges; None if there are over `most`.

    A column that is mostly non-zero stands alone.
    """
    cdef int[::1] run_of = np.zeros(n_rows, dtype=np.intc)
    cdef Py_ssize_t j, at
    cdef int run = 0
    cdef bint is_full, begins = True
    edges = []
    for j in range(starts.shape[0] - 1):
        is_full = 2 * <Py_ssize_t> (starts[j + 1] - starts[j]) > n_rows
        for at in range(starts[j], starts[j + 1]):
            begins |= run_of[rows[at]] == run
        if begins or is_full:
            edges.append(j)
            run += 1
            if run > most:
                return None
        for at in range(starts[j], starts[j + 1]):
            run_of[rows[at]] = run
        begins = is_full
    return np.array([*edges, starts.shape[0] - 1])
