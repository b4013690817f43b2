"""Coordinate descent for the multinomial on sparse columns: one class at a time, or one column's classes together.

A row's Hessian is diag(p) - p p'. So it keeps the change u in each class's eta, and their mean under p: the gradient
has changed by p (u - mean), and a move costs no more for many classes than for two. The intercepts are minimised out
after every move, in coordinates where their Hessian is the identity.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.string cimport memcpy, memset

from hglm._core.penalty.base cimport Penalty, Piece, clip, is_held, norm
from hglm._core.simd.dispatch cimport kernels, whole_lines
from hglm._core.solver.descent cimport Descent
from hglm._core.solver.group_set cimport GroupSet
from hglm._core.solver.hessian cimport Hessian
from hglm._core.solver.point cimport Point
from hglm._core.support.arena cimport Buffer
from hglm._core.support.blas cimport cholesky, solve_triangular

from hglm._core import tuning

cdef double ROUNDED_CURVATURE = tuning.ROUNDED_CURVATURE, TINY = tuning.TINY, SECANT_TOL = tuning.SECANT_TOL
cdef double NS_PER_SPARSE_ENTRY = tuning.NS_PER_SPARSE_ENTRY, NS_PER_COLUMN = tuning.NS_PER_COLUMN
cdef double NS_PER_ENTRY = tuning.NS_PER_ENTRY
cdef Py_ssize_t SECANT_STEPS = tuning.SECANT_STEPS

cdef struct Changes:
    float* falls  # in eta, times the roots of the weights; by class, then by row
    float* means
    double* intercepts  # their correlations

cdef struct Entries:
    # A column's, times the roots of the weights. `row` is NULL if it has them all.
    const float* data
    const int* row
    Py_ssize_t count


@cython.final
cdef class MultinomialDescent(Descent):
    """`now` has the changes since the centre, and `further` those of a move tried.

    By slot, `curvatures` are what a move takes them for, `floors` the least that rounding allows, and `couplings` the
    Hessian's entries with the intercepts.
    """

    cdef const float[::1] data, roots
    cdef const int[::1] row
    cdef const Py_ssize_t[::1] starts
    cdef Buffer memory
    cdef Changes now, further
    cdef Py_ssize_t classes, length, first
    cdef Py_ssize_t* slot_of
    cdef float* by_class  # the probabilities
    cdef float* by_row
    cdef float* weighted
    cdef double* factor
    cdef double* curvatures
    cdef double* floors
    cdef double* couplings

    def __init__(self, Point point, Penalty penalty, GroupSet members, Hessian hessian, double noise):
        cdef Py_ssize_t classes = point.responses
        Descent.__init__(self, point, penalty, members, hessian, noise)
        data, row, self.starts = point.block.compressed_columns()
        roots = np.sqrt(point.loss.weights).astype(np.float32)
        self.data, self.row, self.roots = np.multiply(data, roots[row], dtype=np.float32), row, roots
        self.classes, self.first, self.memory = classes, classes if point.block.has_intercept else 0, Buffer()
        self.length = whole_lines(point.stride, sizeof(float))
        self.now = Changes(self.floats(classes), self.floats(1), self.arena.doubles(classes))
        self.further = Changes(self.floats(classes), self.floats(1), self.arena.doubles(classes))
        self.by_class, self.by_row, self.weighted = self.floats(classes), self.floats(classes), self.floats(1)
        self.curvatures, self.floors = self.arena.doubles(point.variables), self.arena.doubles(point.variables)
        self.slot_of, self.factor = self.arena.indices(point.variables), self.arena.doubles(classes * classes)

    cdef float* floats(self, Py_ssize_t vectors) except NULL:
        return <float*> self.arena.zeros(vectors * self.length * sizeof(float))

    cdef void clear(self, Changes changes) noexcept nogil:
        memset(changes.falls, 0, self.classes * self.length * sizeof(float))
        memset(changes.means, 0, self.length * sizeof(float))
        memset(changes.intercepts, 0, self.classes * sizeof(double))

    cdef inline Entries entries(self, Py_ssize_t slot) noexcept nogil:
        cdef Py_ssize_t start = self.starts[self.members.columns[slot]]
        cdef Py_ssize_t count = self.starts[self.members.columns[slot] + 1] - start
        cdef const int* row = &self.row[start]
        if count == self.point.block.rows:
            row = NULL
        return Entries(&self.data[start], row, count)

    cdef int pack(self) except -1 nogil:
        cdef Py_ssize_t i, k, slot, size = self.members.size, classes = self.classes
        cdef Entries column
        cdef double work = 0
        for k in range(classes):
            for i in range(self.point.stride):
                self.by_class[k * self.length + i] = <float> self.point.curvature[k * self.point.stride + i]
        for i in range(self.point.stride):
            for k in range(classes):
                self.by_row[i * classes + k] = self.by_class[k * self.length + i]
        self.clear(self.now)
        self.couplings = self.memory.reserve(size * classes)
        for slot in range(size):
            self.slot_of[self.members.variables[slot]], column = slot, self.entries(slot)
            self.describe(slot)
            work += column.count * (4 * NS_PER_SPARSE_ENTRY if column.row else NS_PER_ENTRY)
        self.minimise_out_intercepts()
        self.pass_cost = work + size * (2 * NS_PER_COLUMN + NS_PER_ENTRY * classes)
        return self.meter.spend(self.pass_cost * (1 + classes / 8.0) + 4 * NS_PER_ENTRY * classes * self.length)

    cdef void describe(self, Py_ssize_t slot) noexcept nogil:
        """A group's curvatures must bound its block. A row's Hessian is at most twice its diagonal."""
        cdef Py_ssize_t at, k, row, classes = self.classes, own = self.members.responses[slot]
        cdef double* coupling = self.couplings + slot * classes
        cdef const float* p = self.by_class + own * self.length
        cdef Entries column = self.entries(slot)
        cdef double weighted, square, squares = 0, curvature = 0
        memset(coupling, 0, classes * sizeof(double))
        for at in range(column.count):
            row = column.row[at] if column.row else at
            weighted = self.weighted[at] = -column.data[at] * p[row] * self.roots[row]
            square = column.data[at] * column.data[at] * p[row]
            squares, curvature = squares + square, curvature + square * (1 - p[row])
            for k in range(classes if column.row else 0):
                coupling[k] += weighted * self.by_row[row * classes + k]
        if column.row == NULL:
            kernels.float_dots(self.length, self.weighted, classes, self.by_class, coupling, 1)
        coupling[own] = 0
        for k in range(classes):  # a row of the Hessian sums to 0
            coupling[own] -= coupling[k] if k != own else 0
        self.curvatures[slot] = curvature if self.penalty.is_scalar else 2 * curvature
        self.floors[slot] = ROUNDED_CURVATURE * squares + TINY

    cdef void minimise_out_intercepts(self) noexcept nogil:
        cdef Py_ssize_t k, slot, classes = self.classes
        cdef double* coupling
        if self.first:
            memcpy(self.factor, self.couplings, classes * classes * sizeof(double))
            for k in range(classes):
                self.factor[k * (classes + 1)] += self.floors[k]
            memcpy(self.now.intercepts, self.correlation, classes * sizeof(double))
        if not (self.first and cholesky(classes, self.factor, classes)):
            memset(self.couplings, 0, self.members.size * classes * sizeof(double))
            memset(self.now.intercepts, 0, classes * sizeof(double))
            for k in range(classes * classes):
                self.factor[k] = 1 if k % (classes + 1) == 0 else 0
        solve_triangular(False, classes, self.factor, classes, self.now.intercepts)
        for slot in range(self.first, self.members.size):
            coupling = self.couplings + slot * classes
            solve_triangular(False, classes, self.factor, classes, coupling)
            if self.penalty.is_scalar:
                self.curvatures[slot] -= norm(coupling, classes) ** 2
            self.curvatures[slot] = max(self.curvatures[slot], self.floors[slot])

    cdef double correlation_now(self, Py_ssize_t slot) noexcept nogil:
        cdef Py_ssize_t at, k, row, own = self.members.responses[slot] * self.length
        cdef const float* p = self.by_class + own
        cdef const float* falls = self.now.falls + own
        cdef const double* coupling = self.couplings + slot * self.classes
        cdef Entries column = self.entries(slot)
        cdef double total = 0, by_intercepts = 0
        if column.row == NULL:
            total = kernels.class_gradient(column.count, column.data, p, falls, self.now.means)
        for at in range(column.count if column.row else 0):
            row = column.row[at]
            total += column.data[at] * p[row] * (falls[row] - self.now.means[row])
        for k in range(self.classes):
            by_intercepts += coupling[k] * self.now.intercepts[k]
        return self.correlation[slot] + self.unit * total - by_intercepts

    cdef void move(self, Py_ssize_t slot, double step, Changes changes) noexcept nogil:
        cdef Py_ssize_t at, k, row, own = self.members.responses[slot] * self.length
        cdef const float* p = self.by_class + own
        cdef float* falls = changes.falls + own
        cdef const double* coupling = self.couplings + slot * self.classes
        cdef Entries column = self.entries(slot)
        cdef float rise, scale = <float> (step / self.unit)
        if step == 0:
            return
        if column.row == NULL:
            kernels.class_move(column.count, column.data, p, scale, falls, changes.means)
        for at in range(column.count if column.row else 0):
            row, rise = column.row[at], scale * column.data[at]
            falls[row] -= rise
            changes.means[row] -= rise * p[row]
        for k in range(self.classes):
            changes.intercepts[k] -= step * coupling[k]

    cdef double descend(self, double lam) noexcept nogil:
        cdef Py_ssize_t i, slot, first, stop, group
        cdef double* x = self.x
        cdef double* target = self.direction
        cdef double step, moved, worst = 0
        for i in range(self.members.count):
            group, first, stop = self.members.groups[i], self.members.first_slot[i], self.members.first_slot[i + 1]
            if first < self.first:
                continue
            if self.penalty.is_scalar and self.members.responses[first] == 0:
                self.shift_classes(group, lam)
            for slot in range(first, stop):
                target[slot] = self.correlation_now(slot) + self.curvatures[slot] * x[slot]
            if self.penalty.is_scalar:
                step = self.penalty.prox(group, fabs(target[first]), self.curvatures[first], lam)
                target[first] = clip(self.penalty, group, copysign(step, target[first]))
            else:
                self.group_prox(group, first, target, lam)
            moved = 0
            for slot in range(first, stop):
                step, x[slot] = target[slot] - x[slot], target[slot]
                self.move(slot, step, self.now)
                moved += (step * (self.curvatures[slot] + lam * self.penalty.l2[group])) ** 2
            worst = max(worst, moved)
        return sqrt(worst)

    cdef void shift_classes(self, Py_ssize_t variable, double lam) noexcept nogil:
        """If a column has all its classes, shift them together to where the penalty is least. The loss cannot tell, and
        single moves would take for ever (Friedman and others 2010, section 4.1).
        """
        cdef Py_ssize_t k, classes = self.classes
        cdef const Py_ssize_t* slots = self.slot_of + variable
        cdef double x, total = 0, heading, balance, shift, kink = INFINITY
        for k in range(classes):
            if not self.members.holds[variable + k]:
                return
            total += self.x[slots[k]]
        cdef Piece piece = self.penalty.piece(variable, 0, True, lam)
        cdef double signs = 0, zeros = 0
        for k in range(classes):
            x = self.x[slots[k]]
            signs, zeros = signs + (0 if x == 0 else copysign(1, x)), zeros + (1 if x == 0 else 0)
        balance = piece.offset * signs + piece.curvature * total
        heading = -copysign(1, balance)
        if fabs(balance) <= piece.offset * zeros:
            return
        for k in range(classes):  # it goes as far as the first kink or limit
            x = self.x[slots[k]]
            if x * heading < 0 and piece.offset > 0:
                kink = min(kink, fabs(x))
            kink = min(kink, fabs(x - (self.penalty.upper if heading > 0 else self.penalty.lower)[variable + k]))
        shift = min(kink, (fabs(balance) - piece.offset * zeros) / (classes * piece.curvature))
        for k in range(classes):
            self.x[slots[k]] += heading * shift

    cdef void group_prox(self, Py_ssize_t group, Py_ssize_t first, double* target, double lam) noexcept nogil:
        """The penalty adds P'(t) / t to the curvatures, at the size t that results. The size over the result's is
        nearly linear in t (More and Sorensen 1983, SIAM J. Sci. Stat. Comput. 4), so a secant soon brings it to 1.
        """
        cdef Py_ssize_t k, _step, variable = self.members.variables[first]
        cdef double* result = self.image + first
        cdef Piece piece = self.penalty.piece(group, 0, True, lam)
        cdef double size = 0, last_size = 0, miss, last_miss, largest = 0, low = 0, high = INFINITY
        target += first
        for k in range(self.classes):
            result[k] = 0 if is_held(self.penalty, variable + k, 0, target[k]) else target[k]
            largest = max(largest, self.curvatures[first + k])
        cdef double strength = norm(result, self.classes)
        if strength <= piece.offset:
            memset(target, 0, self.classes * sizeof(double))
            return
        size, last_miss = self.penalty.prox(group, strength, largest, lam), piece.offset / strength - 1
        for _step in range(SECANT_STEPS):
            for k in range(self.classes):
                result[k] = target[k] / (self.curvatures[first + k] + piece.curvature + piece.offset / size)
                result[k] = clip(self.penalty, variable + k, result[k])
            miss = size / norm(result, self.classes) - 1
            if piece.offset == 0 or not fabs(miss) > SECANT_TOL:
                break
            low, high = (size, high) if miss < 0 else (low, size)
            size, last_size, last_miss = size - miss * (size - last_size) / (miss - last_miss), size, miss
            if not low < size < high:  # limits put kinks in the way
                size = (low + high) / 2 if high < INFINITY else 2 * low
        memcpy(target, result, self.classes * sizeof(double))

    cdef double try_move(self, const double* step) noexcept nogil:
        cdef Py_ssize_t i, slot
        cdef Changes now = self.now, further = self.further
        cdef double curved = 0, by_intercepts = 0
        self.clear(further)
        for slot in range(self.first, self.members.size):
            self.move(slot, step[slot], further)
        for i in range(self.classes * self.length):
            curved += self.by_class[i] * growth(now.falls[i], further.falls[i])
        for i in range(self.length):
            curved -= growth(now.means[i], further.means[i])
        for i in range(self.classes):
            by_intercepts += growth(now.intercepts[i], further.intercepts[i])
        return self.unit * self.unit * curved - by_intercepts

    cdef void accept_move(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.classes * self.length):
            self.now.falls[i] += self.further.falls[i]
        for i in range(self.length):
            self.now.means[i] += self.further.means[i]
        for i in range(self.classes):
            self.now.intercepts[i] += self.further.intercepts[i]

    cdef void finish(self) noexcept nogil:
        cdef Py_ssize_t k
        solve_triangular(True, self.classes, self.factor, self.classes, self.now.intercepts)
        for k in range(self.first):
            self.x[k] += self.now.intercepts[k]


cdef inline double growth(double value, double step) noexcept nogil:
    """Of half the square."""
    return step * (value + step / 2)
