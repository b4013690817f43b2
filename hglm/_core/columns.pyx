"""Bookkeeping by column. In NumPy each of these is a dozen calls, which is most of a small fit's time."""

import numpy as np

from libc.math cimport fabs, hypot, isfinite, sqrt

# A variance this far below the second moment that it was taken from is rounding error.
cdef double CONSTANT_BELOW = 1e-13


def centre_moments(const double[:] origin, const double[:, :] sums, double vector_sum):
    """Turn the sums of w d, w d^2 and v d, for d = x - origin, into rows of the mean, the standard
    deviation and v'(x - mean). The deviation is exactly 0 for a constant, and NaN if a sum is not finite.
    """
    result = np.empty((3, origin.shape[0]))
    cdef double[:, ::1] out = result
    cdef double variance
    cdef Py_ssize_t j
    for j in range(origin.shape[0]):
        variance = sums[1, j] - sums[0, j] * sums[0, j]
        out[0, j] = origin[j] + sums[0, j]
        out[1, j] = 0 * sums[1, j] if variance <= CONSTANT_BELOW * sums[1, j] else sqrt(variance)
        out[2, j] = sums[2, j] - sums[0, j] * vector_sum
    return result


def first_not_finite(const double[:] values):
    """Return the position of the first NaN or infinity, or None."""
    cdef Py_ssize_t j
    for j in range(values.shape[0]):
        if not isfinite(values[j]):
            return j
    return None


def root_mean_squares(const double[:] sd, const double[:] mean, const double[:] center):
    """Return the size of each column about `center`; a constant column's is never 0."""
    result = np.empty(sd.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t j
    for j in range(sd.shape[0]):
        if sd[j] == 0:
            out[j] = max(fabs(mean[j] - center[j]), 1.0)
        else:
            out[j] = sd[j] if mean[j] == center[j] else hypot(sd[j], mean[j] - center[j])
    return result


def penalty_terms(problem, const double[:] sd, const double[:] factor, double ridge_scale):
    """Return the rows l1, l2, lower and upper, for columns multiplied by `factor`, and a fifth row that is
    l1 at alpha = 1. A column that cannot enter gets limits of 0, and 0 in the fifth row.
    """
    cdef const double[:] given = problem.penalty_factor, lower = problem.lower, upper = problem.upper
    cdef const unsigned char[:] excluded = problem.excluded.view(np.uint8)
    cdef double alpha = problem.alpha, total = 0, unit, weight
    cdef bint standardize = problem.standardize
    cdef Py_ssize_t j, p = sd.shape[0]
    result = np.zeros((5, p))
    cdef double[:, ::1] out = result
    for j in range(p):
        total += 1 if excluded[j] else given[j]
    total = p / total if total > 0 else 1
    for j in range(p):
        if sd[j] == 0 or excluded[j] or lower[j] == upper[j]:
            out[0, j] = 1
            continue
        unit = sd[j] * factor[j] if standardize else factor[j]  # the penalised coefficient, when b = 1
        weight = given[j] * total * unit
        out[0, j], out[1, j], out[4, j] = alpha * weight, (1 - alpha) / ridge_scale * weight * unit, weight
        out[2, j], out[3, j] = lower[j] / factor[j], upper[j] / factor[j]
    return result


def largest_ratio(const double[:, :] slopes, const double[:] weights, bint grouped):
    """Return the largest size of a column's slopes over its weight, among those of positive weight."""
    cdef Py_ssize_t j, k
    cdef double size, largest = 0
    for j in range(slopes.shape[0]):
        size = 0
        for k in range(slopes.shape[1]):
            size = hypot(size, slopes[j, k]) if grouped else max(size, fabs(slopes[j, k]))
        if size > largest * weights[j] and weights[j] > 0:
            largest = size / weights[j]
    return largest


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
        for j in range(values.shape[1]):
            data[count], rows[count] = values[step, j], columns[j]
            count += values[step, j] != 0
        starts[step + 1] = count
    return arrays[0][:count], arrays[1][:count], arrays[2]
