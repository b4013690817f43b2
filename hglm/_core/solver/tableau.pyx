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
from cython cimport floating
from libc.string cimport memcpy, memset

from hglm._core.matrix.symmetric cimport entry, set_entry, store
from hglm._core.simd.dispatch cimport PANEL, Prefetch, add_product, fetching, kernels, padded, whole_lines
from hglm._core.support.meter cimport Meter
from hglm._core.support.team cimport Team

from hglm._core import tuning

cdef Py_ssize_t SHORTEST_WAIT = tuning.SHORTEST_WAIT, LONGEST_WAIT = tuning.LONGEST_WAIT
cdef Py_ssize_t ROWS_PER_WAIT = tuning.ROWS_PER_WAIT, WIDEST_PANEL = tuning.WIDEST_PANEL
cdef double NS_PER_PRODUCT = tuning.NS_PER_PRODUCT, NS_PER_SPARSE_ENTRY = tuning.NS_PER_SPARSE_ENTRY


@cython.final
cdef class Tableau:
    """T is `matrix` plus the `waiting` terms, of which there is room for `depth`. It has the Hessian's precision.

    `is_basic` is 1 or 0 by slot, to multiply by.
    """

    def __init__(self, Py_ssize_t largest, Team team, Meter meter):
        self.matrix, self.arena = Symmetric(largest, team, meter), Arena()
        self.memory, self.tables = Buffer(), Buffer()
        self.is_basic, self.weights = self.arena.doubles(largest), self.arena.doubles(LONGEST_WAIT)
        self.order, self.waiting.factors = self.arena.indices(LONGEST_WAIT), self.arena.doubles(LONGEST_WAIT)
        for term in range(LONGEST_WAIT):
            self.order[term] = term

    cdef void clear(self) noexcept nogil:
        memset(self.is_basic, 0, self.matrix.size * sizeof(double))
        self.matrix.keep(NULL, 0)
        self.waiting.count = 0

    cdef int flush(self) except -1 nogil:
        if self.waiting.count:
            self.matrix.add_terms(self.waiting)
        self.waiting.count = 0
        return 0

    cdef int make_room(self) except -1 nogil:
        # An odd number of panels is an odd number of cache lines in float32, so the terms share no cache sets.
        self.waiting.spacing = PANEL * ((self.matrix.size + PANEL - 1) // PANEL | 1)
        self.depth = min(max(self.matrix.size // ROWS_PER_WAIT, SHORTEST_WAIT), LONGEST_WAIT)
        self.waiting.vectors = self.memory.reserve(self.depth * self.waiting.spacing)
        return 0

    cdef int extend(self, Symmetric hessian) except -1 nogil:
        """Take in the Hessian's further variables, outside the basis."""
        cdef Py_ssize_t count, size
        cdef double* tables
        if self.matrix.size == hessian.size:
            return 0
        self.flush()
        if self.matrix.size == 0:
            self.matrix.assign(hessian)
        self.matrix.set_precision(hessian.is_rounded)
        while self.matrix.size < hessian.size:
            count = min(hessian.size - self.matrix.size, WIDEST_PANEL)
            size = (2 * self.matrix.size + count + 1) * whole_lines(count, hessian.itemsize)
            tables = self.tables.reserve(size * hessian.itemsize // sizeof(double))
            memset(tables, 0, size * hessian.itemsize)
            if hessian.is_rounded:
                add_rows(self, hessian, count, <float*> tables)
            else:
                add_rows(self, hessian, count, tables)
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
        cdef Py_ssize_t term, at, size = self.matrix.size
        self.matrix.move_column(slot, out)
        for term in range(self.waiting.count):
            at = term * self.waiting.spacing + slot
            if self.matrix.is_rounded:
                self.weights[term] = (<float*> self.waiting.vectors)[at]
            else:
                self.weights[term] = (<double*> self.waiting.vectors)[at]
        self.add_waiting(out)
        return self.matrix.meter.spend(size * (2 * NS_PER_PRODUCT * self.waiting.count + 4 * NS_PER_SPARSE_ENTRY))

    cdef int multiply(self, const double* vector, double* out) except -1 nogil:
        """`vector` must be finite in its padding too."""
        self.matrix.multiply(vector, out)
        memset(self.weights, 0, self.waiting.count * sizeof(double))
        kernels.columns[self.matrix.is_rounded].dots(
            self.waiting.vectors, self.waiting.spacing, self.order, self.waiting.count, padded(self.matrix.size),
            vector, 0, 1, self.weights, 0,
        )
        self.add_waiting(out)
        return 0

    cdef void add_waiting(self, double* out) noexcept nogil:
        """Add the waiting terms times a vector, whose products with theirs are in `weights`."""
        cdef Py_ssize_t term
        for term in range(self.waiting.count):
            self.weights[term] *= self.waiting.factors[term]
        kernels.columns[self.matrix.is_rounded].combine(
            self.waiting.vectors, self.waiting.spacing, self.order, self.waiting.count, padded(self.matrix.size),
            self.weights, out,
        )

    cdef int sweep(self, Py_ssize_t slot, const double* column, double ridge) except -1 nogil:
        """Sweep a variable in or out, given its column. It has `ridge` on its diagonal only while it is in."""
        cdef Py_ssize_t i, size = self.matrix.size, itemsize = self.matrix.itemsize
        cdef Py_ssize_t spacing = self.waiting.spacing * itemsize
        cdef bint enters = self.is_basic[slot] == 0, is_rounded = self.matrix.is_rounded
        if self.waiting.count == self.depth:
            self.flush()
        cdef char* u = <char*> self.waiting.vectors + self.waiting.count * spacing
        # With its old row and column gone, the one term makes the new ones too, and nothing cancels.
        self.matrix.move_column(slot, NULL)
        for i in range(self.waiting.count):
            store(<char*> self.waiting.vectors + i * spacing + slot * itemsize, 0, is_rounded)
        if is_rounded:
            for i in range(size):
                (<float*> u)[i] = <float> column[i]
        else:
            memcpy(u, column, size * itemsize)
        memset(u + size * itemsize, 0, spacing - size * itemsize)
        store(u + slot * itemsize, -1 if enters else 1, is_rounded)
        if not enters:
            set_entry(self.matrix, slot, slot, -ridge)
        self.waiting.factors[self.waiting.count] = -1 / (column[slot] + ridge if enters else column[slot])
        self.is_basic[slot] = 1 if enters else 0
        self.waiting.count += 1
        return 0


cdef int add_rows(Tableau tableau, Symmetric hessian, Py_ssize_t count, floating* given) except -1 nogil:
    """For the new columns h of the Hessian, T's are h_N - T h_B, and their corner gains h_B' T h_B.

    `given` starts a run of zeros with room for three tables: -h_B, the new columns, and the corner.
    """
    cdef Py_ssize_t a, b, known = tableau.matrix.size, width = whole_lines(count, sizeof(floating))
    cdef floating* columns = given + known * width
    cdef floating* corner = columns + known * width
    cdef Prefetch ahead = fetching(given, 0, 1)
    hessian.copy_rows(known, count, columns, True)
    for b in range(known):
        if tableau.is_basic[b]:
            for a in range(b * width, (b + 1) * width):
                given[a], columns[a] = -columns[a], 0
    tableau.matrix.multiply_many(given, width, columns)
    add_product(count, width, known, <const floating*> given, width, columns, width, corner, width, &ahead)
    tableau.matrix.resize(known + count)
    tableau.matrix.copy_rows(known, count, columns, False)
    for a in range(known, known + count):
        for b in range(known, a + 1):
            set_entry(tableau.matrix, a, b, entry(hessian, a, b) + corner[(a - known) * width + b - known])
    return 0


def swept(hessian, sweeps, ridge, rounded):
    """Return the tableau after sweeping these variables in turn, each taken in only when it is needed. For tests."""
    cdef Py_ssize_t a, b, size = len(hessian)
    cdef Team team = Team(1)
    cdef Meter meter = Meter(1)
    cdef Symmetric matrix = Symmetric(size, team, meter)
    cdef Tableau tableau = Tableau(size, team, meter)
    cdef double[:, ::1] out = np.zeros((size, padded(size)))
    matrix.set_precision(rounded)
    for slot in [*sweeps, None]:
        matrix.resize(size if slot is None else max(matrix.size, slot + 1))
        for a in range(matrix.size):
            for b in range(a, matrix.size):
                set_entry(matrix, a, b, hessian[a, b])
        tableau.extend(matrix)
        if slot is not None:
            tableau.read_column(slot, &out[0, 0])
            tableau.sweep(slot, &out[0, 0], ridge)
    for a in range(size):
        tableau.read_column(a, &out[a, 0])
    return np.asarray(out)[:, :size]
