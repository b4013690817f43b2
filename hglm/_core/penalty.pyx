"""The elastic-net penalty with limits: lambda (l1 |b| + l2 |b|^2 / 2) for each group b of variables.

Variable `column * responses + k` is that column's coefficient for response k. A group is one variable,
or all of a column's if the penalty is grouped. Methods take the group's first variable, and pointers
to the group's own entries.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

cdef double HUGE = 1e300


@cython.final
cdef class Penalty:
    def __init__(self, table, responses, grouped):
        """`table` has a row of l1, l2, lower and upper for each variable."""
        self.table = table if len(table) else np.zeros((1, 4))
        self.terms = <Term*> &self.table[0, 0]
        self.responses = responses
        self.group = responses if grouped else 1
        self.arena = Arena()
        self.gates = <Gate*> self.arena.zeros(self.table.shape[0] * sizeof(Gate))

    cdef void reload(self) noexcept nogil:
        """Take in the table, which its owner may change between solves."""
        cdef Py_ssize_t variable
        cdef const Term* term
        for variable in range(self.table.shape[0]):
            term = &self.terms[variable]
            if term.l1 > 0:
                self.gates[variable] = Gate(
                    1 / term.l1 if term.upper > 0 else 0, -1 / term.l1 if term.lower < 0 else 0, 0
                )
            else:
                self.gates[variable] = Gate(0, 0, INFINITY)

    cdef double violation(
        self, Py_ssize_t variable, const double* beta, const double* slope, double lam
    ) noexcept nogil:
        """The distance from the group's KKT condition."""
        cdef const Term* term = &self.terms[variable]
        cdef double size = norm(beta, self.group), push, total = 0
        cdef double pull = lam * (term.l1 / size + term.l2) if size > 0 else 0
        cdef Py_ssize_t k
        for k in range(self.group):
            push = slope[k] - pull * beta[k]
            if not is_held(term + k, beta[k], push):
                total += push * push
        return sqrt(total) if size > 0 else max(sqrt(total) - lam * term.l1, 0.0)

    cdef double free_slope(
        self, Py_ssize_t variable, const double* beta, const double* slope, double lam, double* inner
    ) noexcept nogil:
        """Return the norm of the slope less the multipliers of binding limits; add its product with beta.

        With those multipliers in the dual point, the gap has the same form as it has without limits.
        """
        cdef const Term* term = &self.terms[variable]
        cdef double size = norm(beta, self.group), entry, total = 0
        cdef double pull = lam * (term.l1 / size + term.l2) if size > 0 else 0
        cdef Py_ssize_t k
        for k in range(self.group):
            entry = pull * beta[k] if is_held(term + k, beta[k], slope[k] - pull * beta[k]) else slope[k]
            total += entry * entry
            inner[0] += entry * beta[k]
        return sqrt(total)

    cdef void levels(self, Py_ssize_t columns, const double* slopes, const double* beta, double* out) noexcept nogil:
        """Write every column's pressure, or infinity if it has a coefficient. The hottest loop over columns."""
        cdef const Gate* gates = self.gates
        cdef Py_ssize_t j
        cdef double level
        if self.responses == 1:
            for j in range(columns):
                level = max(max(slopes[j] * gates[j].rise, slopes[j] * gates[j].fall), gates[j].least)
                out[j] = max(level, fabs(beta[j]) * HUGE * HUGE)  # no branch to mispredict
            return
        for j in range(columns):
            level = norm(beta + j * self.responses, self.responses)
            out[j] = INFINITY if level else column_pressure(self, j, slopes)

    cdef double group_pressure(self, Py_ssize_t variable, const double* slope) noexcept nogil:
        cdef const Term* term = &self.terms[variable]
        cdef double total = 0
        cdef Py_ssize_t k
        for k in range(self.group):
            if not is_held(term + k, 0, slope[k]):
                total += slope[k] * slope[k]
        return sqrt(total) / term.l1

    cdef void shrink_group(
        self, Py_ssize_t variable, double* target, double curvature, double lam
    ) noexcept nogil:
        """Overwrite `target` with the minimiser of curvature |b|^2 / 2 - target'b + the penalty."""
        cdef const Term* term = &self.terms[variable]
        cdef double l1 = lam * term.l1, low = 0, high, factor, size
        cdef bint binds = False
        cdef Py_ssize_t k, _halving
        curvature += lam * term.l2
        for k in range(self.group):
            if is_held(term + k, 0, target[k]):
                target[k] = 0
        size = norm(target, self.group)
        high = (1 - l1 / size) / curvature if size > l1 else 0
        for k in range(self.group):
            binds |= clip(term + k, high * target[k]) != high * target[k]
        if binds:
            # The minimiser is clip(factor * target), where factor (curvature + l1 / its norm) = 1.
            for _halving in range(60):
                factor, size = (low + high) / 2, 0
                for k in range(self.group):
                    size += clip(term + k, factor * target[k]) ** 2
                if factor * (curvature + l1 / sqrt(size)) > 1:
                    high = factor
                else:
                    low = factor
        for k in range(self.group):
            target[k] = clip(term + k, high * target[k])
