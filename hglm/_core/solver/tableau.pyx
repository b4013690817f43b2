"""A Hessian under the sweep operator (Goodnight 1979, Amer. Statist. 33; Larsson and Wallin 2022, section 3.3.1).

With the variables B swept in, and Q the inverse of their block plus its ridge terms, the tableau is

    T = [ -Q          Q H_BN              ]
        [ H_NB Q      H_NN - H_NB Q H_BN  ]

So the column of another variable says how the basis must move as it does, and what that does to the rest. A sweep
subtracts one rank-one term. The terms wait, and reach the matrix many at a time as one matrix product, which runs
at the speed of arithmetic and not of memory.
"""

import numpy as np

cimport cython
from libc.string cimport memcpy, memset

from hglm._core.matrix.symmetric cimport entry
from hglm._core.simd.dispatch cimport kernels, odd_lines, padded
from hglm._core.support.blas cimport dot
from hglm._core.support.meter cimport Meter
from hglm._core.support.team cimport Team

from hglm._core import tuning

cdef Py_ssize_t SHORTEST_WAIT = tuning.SHORTEST_WAIT, LONGEST_WAIT = tuning.LONGEST_WAIT
cdef Py_ssize_t ROWS_PER_WAIT = tuning.ROWS_PER_WAIT, WIDEST_PANEL = 2 * tuning.WIDEST_PANEL
cdef double NS_PER_PRODUCT = tuning.NS_PER_PRODUCT, NS_PER_SPARSE_ENTRY = tuning.NS_PER_SPARSE_ENTRY


@cython.final
cdef class Tableau:
    """T is `matrix` plus the sum of u v' over the waiting terms: `pending` holds the u, and then the v.

    `is_basic` is 1 or 0 by slot, to multiply by.
    """

    def __init__(self, Py_ssize_t largest, Team team, Meter meter):
        self.matrix, self.arena = Symmetric(largest, team, meter), Arena()
        self.pending, self.panels = Buffer(), Buffer()
        self.is_basic, self.weights = self.arena.doubles(largest), self.arena.doubles(LONGEST_WAIT)
        self.order = self.arena.indices(max(LONGEST_WAIT, WIDEST_PANEL))
        for term in range(max(LONGEST_WAIT, WIDEST_PANEL)):
            self.order[term] = term

    cdef void clear(self) noexcept nogil:
        memset(self.is_basic, 0, self.matrix.size * sizeof(double))
        self.matrix.keep(NULL, 0)
        self.waiting = 0

    cdef int flush(self) except -1 nogil:
        cdef Py_ssize_t count = self.waiting
        cdef const double* u = self.pending.data
        self.waiting = 0
        if count:
            self.matrix.add_products(u, u + self.depth * self.spacing, count, self.spacing)
        return 0

    cdef int make_room(self) except -1 nogil:
        self.spacing = odd_lines(self.matrix.size)
        self.depth = min(max(self.matrix.size // ROWS_PER_WAIT, SHORTEST_WAIT), LONGEST_WAIT)
        self.pending.reserve(2 * self.depth * self.spacing)
        return 0

    cdef int extend(self, Symmetric hessian) except -1 nogil:
        """Take in the Hessian's further variables, outside the basis."""
        cdef Py_ssize_t a, b, width, known = self.matrix.size, spacing = odd_lines(hessian.size)
        cdef double* basic_part
        cdef double* solved
        cdef double* row
        cdef const double* given
        if known == hessian.size:
            return 0
        self.flush()
        if known == 0:
            self.matrix.resize(hessian.size)
            for a in range(hessian.size):
                memcpy(entry(self.matrix, a, a), entry(hessian, a, a), (hessian.size - a) * sizeof(double))
        while 0 < known < hessian.size:
            width = min(hessian.size - known, WIDEST_PANEL)
            basic_part = self.panels.reserve(2 * width * spacing)
            solved = basic_part + width * spacing
            memset(solved, 0, width * spacing * sizeof(double))
            for a in range(known):
                given = entry(hessian, a, known)
                for b in range(width):
                    basic_part[b * spacing + a] = given[b] * self.is_basic[a]
            self.matrix.multiply_many(basic_part, width, spacing, solved)
            self.matrix.resize(known + width)
            for a in range(known):
                given, row = entry(hessian, a, known), entry(self.matrix, a, known)
                for b in range(width):
                    row[b] = given[b] * (1 - self.is_basic[a]) - solved[b * spacing + a]
            for a in range(width):
                given, row = entry(hessian, known + a, known + a), entry(self.matrix, known + a, known + a)
                memcpy(row, given, (width - a) * sizeof(double))
                memset(basic_part + a * spacing + known, 0, (padded(known) - known) * sizeof(double))
            for a in range(width):
                kernels.columns[0].dots(
                    solved + a * spacing, spacing, self.order, width - a, padded(known), basic_part + a * spacing, 0, 1,
                    entry(self.matrix, known + a, known + a), 0,
                )
            known += width
        return self.make_room()

    cdef int keep(self, const Py_ssize_t* slots, Py_ssize_t count) except -1 nogil:
        """Drop the other variables, which must be outside the basis."""
        cdef Py_ssize_t i
        self.flush()
        for i in range(self.matrix.size):
            self.is_basic[i] = self.is_basic[slots[i]] if i < count else 0
        self.matrix.keep(slots, count)
        return self.make_room()

    cdef int read_column(self, Py_ssize_t slot, double* out) except -1 nogil:
        cdef Py_ssize_t term, size = self.matrix.size
        self.matrix.read_column(slot, out)
        for term in range(self.waiting):
            self.weights[term] = self.pending.data[(self.depth + term) * self.spacing + slot]
        self.add_waiting(out)
        return self.matrix.meter.spend(size * (2 * NS_PER_PRODUCT * self.waiting + 4 * NS_PER_SPARSE_ENTRY))

    cdef int multiply(self, const double* vector, double* out) except -1 nogil:
        cdef Py_ssize_t term, size = self.matrix.size
        self.matrix.multiply(vector, out)
        for term in range(self.waiting):
            self.weights[term] = dot(size, self.pending.data + (self.depth + term) * self.spacing, vector)
        self.add_waiting(out)
        return 0

    cdef void add_waiting(self, double* out) noexcept nogil:
        """Add the waiting terms' u, times their `weights`."""
        cdef Py_ssize_t size = padded(self.matrix.size)
        kernels.columns[0].combine(self.pending.data, self.spacing, self.order, self.waiting, size, self.weights, out)

    cdef int sweep(self, Py_ssize_t slot, const double* column, double ridge) except -1 nogil:
        """Sweep a variable in or out, given its column. It has `ridge` on its diagonal only while it is in."""
        cdef Py_ssize_t i, size = self.matrix.size
        cdef bint enters = self.is_basic[slot] == 0
        cdef double factor = -1 / (column[slot] + ridge if enters else column[slot])
        if self.waiting == self.depth:
            self.flush()
        cdef double* u = self.pending.data + self.waiting * self.spacing
        cdef double* v = u + self.depth * self.spacing
        # With its old row and column gone, the one term makes the new ones too, and nothing cancels.
        self.matrix.clear_column(slot)
        for i in range(self.waiting):
            self.pending.data[i * self.spacing + slot] = self.pending.data[(self.depth + i) * self.spacing + slot] = 0
        memcpy(u, column, size * sizeof(double))
        memset(u + size, 0, (padded(size) - size) * sizeof(double))
        u[slot] = -1 if enters else 1
        for i in range(size):
            v[i] = factor * u[i]
        if not enters:
            entry(self.matrix, slot, slot)[0] = -ridge
        self.is_basic[slot], self.waiting = 1 if enters else 0, self.waiting + 1
        return 0


def swept(hessian, sweeps, ridge):
    """Return the tableau after sweeping these variables in turn, each taken in only when it is needed. For tests."""
    cdef Py_ssize_t a, b, size = len(hessian)
    cdef Team team = Team(1)
    cdef Meter meter = Meter(1)
    cdef Symmetric matrix = Symmetric(size, team, meter)
    cdef Tableau tableau = Tableau(size, team, meter)
    cdef double[:, ::1] out = np.zeros((size, padded(size)))
    for slot in [*sweeps, None]:
        matrix.resize(size if slot is None else max(matrix.size, slot + 1))
        for a in range(matrix.size):
            for b in range(a, matrix.size):
                entry(matrix, a, b)[0] = hessian[a, b]
        tableau.extend(matrix)
        if slot is not None:
            tableau.read_column(slot, &out[0, 0])
            tableau.sweep(slot, &out[0, 0], ridge)
    for a in range(size):
        tableau.read_column(a, &out[a, 0])
    return np.asarray(out)[:, :size]
