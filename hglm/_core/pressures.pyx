"""Reads the table of slopes that a pass over X makes: (columns, corners, responses), with contiguous rows.

A column's pressure is the lambda below which its slopes would bring it into the model. It is convex in them.
"""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY, fabs, sqrt


cdef inline double pressure(
    const floating* first, const floating* second, double share, Py_ssize_t responses, double l1, double lower,
    double upper, bint grouped,
) noexcept nogil:
    """At `share` of the way from the first slopes to the second. NaN counts as infinite."""
    cdef double slope, size, total = 0, poison = 0
    cdef Py_ssize_t k
    for k in range(responses):
        slope = first[k] + share * (<double> second[k] - first[k])
        size = fabs(slope) if lower < 0 < upper else max(slope * (upper > 0), -slope * (lower < 0))
        total = total + size * size if grouped else (size if k == 0 else max(total, size))
        poison += 0 * slope
    total = (sqrt(total) if grouped else total) / l1 + poison
    return total if total == total else INFINITY


def pressures_along(
    const floating[:, :] first, const floating[:, :] second, double share, const double[:, ::1] terms, bint grouped
):
    """Return every column's pressure on the line through two (columns, responses) sets of slopes."""
    result = np.empty(first.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t j
    with nogil:
        for j in range(first.shape[0]):
            out[j] = pressure(
                &first[j, 0], &second[j, 0], share, first.shape[1], terms[0, j], terms[2, j], terms[3, j], grouped
            )
    return result


cdef inline bint are_within(const floating* values, Py_ssize_t count, floating limit) noexcept nogil:
    cdef int within = 0
    cdef Py_ssize_t i
    for i in range(count):
        within += (values[i] <= limit) & (values[i] >= -limit)
    return within == count


def first_violators(
    const floating[:, :, :] slopes, const double[:, ::1] terms, const double[::1] norms, bint grouped,
    const Py_ssize_t[::1] corner, const double[::1] share, const double[::1] error,
    const Py_ssize_t[::1] places, const unsigned char[:, :] checked,
):
    """Return how many steps pass before a column's pressure may exceed 1, and the columns that end them.

    The slopes of step s lie `share[s]` of the way from the table's `corner[s]` to the next, give or take
    `error[s]` times the column's norm. `checked[s, places[j]]` excuses column j, if it has a place.
    """
    cdef Py_ssize_t j, step, following, count = 0, steps = corner.shape[0], valid = steps
    cdef Py_ssize_t last = slopes.shape[1] - 1, responses = slopes.shape[2]
    cdef double l1, largest_error = np.max(error)
    cdef double scale = (1 - 1e-6) / (sqrt(<double> responses) if grouped else 1)  # with room to round the limit
    cdef floating safe
    violators = np.empty(slopes.shape[0], dtype=np.intp)
    cdef Py_ssize_t[::1] out = violators
    with nogil:
        for j in range(slopes.shape[0]):
            l1 = terms[0, j]
            safe = <floating> (scale * (l1 - largest_error * norms[j]))
            if are_within(&slopes[j, 0, 0], (last + 1) * responses, safe):
                continue
            if terms[2, j] == terms[3, j] or l1 + terms[1, j] == 0:  # it cannot enter, or is always in
                continue
            for step in range(min(valid + 1, steps)):
                following = min(corner[step] + 1, last)
                if (
                    are_within(&slopes[j, corner[step], 0], (following + 1 - corner[step]) * responses, safe)
                    or (places[j] >= 0 and checked[step, places[j]])
                    or error[step] * norms[j] / l1 + pressure(
                        &slopes[j, corner[step], 0], &slopes[j, following, 0], share[step], responses, l1,
                        terms[2, j], terms[3, j], grouped,
                    ) <= 1
                ):
                    continue
                count, valid = count * (step == valid), step
                out[count] = j
                count += 1
                break
    return valid, violators[:count]
