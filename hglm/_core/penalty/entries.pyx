"""Entry lambdas of all of X, from the table of correlations that a pass makes: (columns, corners, responses).

An entry lambda is convex in the correlations. The `weights` are a `PenaltyWeights`: a column has its group's.
"""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY, sqrt

from hglm._core.penalty.base cimport dual_entry
from hglm._core.support.arena cimport address_of


cdef struct Norm:
    const double* rise
    const double* fall
    const Py_ssize_t* starts  # of the groups of columns; NULL if each is single
    Py_ssize_t groups, responses, spacing
    bint joins_responses


cdef Norm describe(weights, Py_ssize_t responses, Py_ssize_t spacing) except *:
    cdef Norm norm = Norm(
        <double*> address_of(weights.dual[0]), <double*> address_of(weights.dual[1]), NULL, len(weights.l1), responses,
        spacing, weights.joins_responses,
    )
    if weights.starts is not None:
        norm.starts, norm.groups = <Py_ssize_t*> address_of(weights.starts), len(weights.starts) - 1
    return norm


cdef inline Py_ssize_t first_column(const Norm* norm, Py_ssize_t group) noexcept nogil:
    return norm.starts[group] if norm.starts else group


cdef inline double entry_lambda(
    const Norm* norm, Py_ssize_t group, const floating* first, const floating* second, double share
) noexcept nogil:
    """At `share` of the way from the first correlations to the second. NaN counts as infinite."""
    cdef double correlation, part, total = 0, nan_unless_finite = 0
    cdef Py_ssize_t j, k, at, start = first_column(norm, group), stop = first_column(norm, group + 1)
    if norm.responses == 1 and stop == start + 1:
        at = start * norm.spacing
        correlation = first[at] + share * (<double> second[at] - first[at])
        total = dual_entry(correlation, norm.rise[start], norm.fall[start]) + 0 * correlation
        return total if total == total else INFINITY
    for k in range(norm.responses):
        part = 0
        for j in range(start, stop):
            at = j * norm.spacing + k
            correlation = first[at] + share * (<double> second[at] - first[at])
            nan_unless_finite += 0 * correlation
            correlation = dual_entry(correlation, norm.rise[j], norm.fall[j])
            part += correlation * correlation
        total = total + part if norm.joins_responses else max(total, part)
    total = sqrt(total) + nan_unless_finite
    return total if total == total else INFINITY


def entry_lambdas(const floating[:, :, :] table, Py_ssize_t first, Py_ssize_t second, double share, weights):
    """Return each column's, on the line through two corners."""
    cdef Norm norm = describe(weights, table.shape[2], table.strides[0] // <Py_ssize_t> sizeof(floating))
    cdef double[::1] out = np.empty(table.shape[0])
    cdef Py_ssize_t group, j
    cdef double found
    with nogil:
        for group in range(norm.groups):
            found = entry_lambda(&norm, group, &table[0, first, 0], &table[0, second, 0], share)
            for j in range(first_column(&norm, group), first_column(&norm, group + 1)):
                out[j] = found
    return np.asarray(out)


cdef inline bint are_within(const floating* values, Py_ssize_t count, floating limit) noexcept nogil:
    cdef int within = 0
    cdef Py_ssize_t i
    for i in range(count):
        within += (values[i] <= limit) & (values[i] >= -limit)
    return within == count


def first_violators(
    const floating[:, :, :] table, weights, const double[::1] norms, const Py_ssize_t[::1] corner,
    const double[::1] share, const double[::1] error, const Py_ssize_t[::1] places, const unsigned char[:, :] checked,
):
    """Return how many steps pass before an entry lambda may exceed 1, and the first columns of the groups that do.

    The correlations of step s lie `share[s]` of the way from the table's `corner[s]` to the next, give or take
    `error[s]` times the group's norm. `checked[s, places[j]]` excuses the group of column j, if it has a place.
    """
    cdef Norm norm = describe(weights, table.shape[2], table.strides[0] // <Py_ssize_t> sizeof(floating))
    cdef const double[::1] l1 = weights.l1
    cdef Py_ssize_t group, j, step, following, count = 0, steps = corner.shape[0], valid = steps
    cdef Py_ssize_t last = table.shape[1] - 1, responses = table.shape[2]
    cdef double largest_error = np.max(error)
    cdef double scale = (1 - 1e-6) / (sqrt(<double> responses) if norm.joins_responses else 1)  # room to round `safe`
    cdef floating safe
    cdef bint is_single
    violators = np.empty(table.shape[0], dtype=np.intp)
    cdef Py_ssize_t[::1] out = violators
    with nogil:
        for group in range(norm.groups):
            j = first_column(&norm, group)
            is_single = first_column(&norm, group + 1) == j + 1
            safe = <floating> (scale * (l1[j] - largest_error * norms[j]))
            if is_single and are_within(&table[j, 0, 0], (last + 1) * responses, safe):
                continue
            if norm.rise[j] == norm.fall[j]:  # it cannot enter, or is always in
                continue
            for step in range(min(valid + 1, steps)):
                following = min(corner[step] + 1, last)
                if (
                    (places[j] >= 0 and checked[step, places[j]])
                    or (
                        is_single
                        and are_within(&table[j, corner[step], 0], (following + 1 - corner[step]) * responses, safe)
                    )
                    or error[step] * norms[j] / l1[j]
                    + entry_lambda(&norm, group, &table[0, corner[step], 0], &table[0, following, 0], share[step]) <= 1
                ):
                    continue
                if step < valid:
                    count, valid = 0, step
                out[count] = j
                count += 1
                break
    return valid, violators[:count]
