"""Block coordinate descent for least squares, on groups of dense columns that have no limits.

A group's Hessian is taken for a multiple of the identity, which makes its move a prox (Simon and Tibshirani 2012,
Statist. Sinica 22). That is exact for one column's responses and for orthonormal columns, and otherwise a bound.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.string cimport memset

from hglm._core.matrix.block cimport Picked, Rows
from hglm._core.penalty.base cimport Penalty, can_move, norm
from hglm._core.simd.dispatch cimport kernels, whole_lines
from hglm._core.solver.descent cimport Descent
from hglm._core.solver.group_set cimport GroupSet
from hglm._core.solver.hessian cimport Hessian
from hglm._core.solver.point cimport Point
from hglm._core.support.arena cimport address_of

from hglm._core import tuning
from hglm._core.support.arena import aligned_table

cdef double NS_PER_ENTRY = tuning.NS_PER_ENTRY, NS_PER_PRODUCT = tuning.NS_PER_PRODUCT
cdef double NS_PER_SLOT = tuning.NS_PER_SLOT


@cython.final
cdef class DenseDescent(Descent):
    """The weights never change, so a column is copied once, to line `line_of[column]` of `lines`.

    `change` is the residual's since the centre, over the roots of the weights; then that of a move tried.
    """

    cdef object owner
    cdef const double[::1] norms
    cdef float* lines
    cdef float* change
    cdef double* column
    cdef double* roots
    cdef Py_ssize_t* line_of
    cdef Py_ssize_t length, copied

    def __init__(self, Point point, Penalty penalty, GroupSet members, Hessian hessian, double noise, norms):
        """`norms` bound the root mean square of any unit combination of a group, and go by its first column."""
        Descent.__init__(self, point, penalty, members, hessian, noise)
        self.norms, self.length = norms, whole_lines(point.stride, sizeof(float))
        self.owner = aligned_table(point.block.columns, self.length, np.dtype(np.float32))  # touched as it fills
        self.lines, self.line_of = <float*> address_of(self.owner), self.arena.indices(point.block.columns, -1)
        self.change = <float*> self.arena.doubles(point.responses * self.length)
        self.column, self.roots = self.arena.doubles(self.length), self.arena.doubles(self.length)
        for i in range(point.stride):
            self.roots[i] = sqrt(point.loss.weights[i])

    cdef int pack(self) except -1 nogil:
        cdef Py_ssize_t i, slot, column
        cdef double one = 1, size = self.members.size
        cdef double by_row = NS_PER_PRODUCT + NS_PER_ENTRY / (2 * self.point.responses)
        for slot in range(self.members.size):
            column = self.members.columns[slot]
            if self.line_of[column] < 0:
                memset(self.column, 0, self.length * sizeof(double))
                self.point.block.multiply(Rows(0, self.point.stride, NULL), Picked(&column, 1, 1), &one, self.column)
                for i in range(self.length):
                    self.lines[self.copied * self.length + i] = <float> (self.column[i] * self.roots[i])
                self.line_of[column], self.copied = self.copied, self.copied + 1
        memset(self.change, 0, self.point.responses * self.length * sizeof(float))
        self.pass_cost = size * (self.length * by_row + NS_PER_SLOT)
        return 0

    cdef double descend(self, double lam) noexcept nogil:
        cdef Py_ssize_t i, slot, group, first, stop
        cdef double* x = self.x
        cdef double* target = self.direction
        cdef const double* correlation = self.correlation
        cdef double curvature, strength, share, moved, unit = self.unit, worst = 0
        for i in range(self.members.count):
            group, first, stop = self.members.groups[i], self.members.first_slot[i], self.members.first_slot[i + 1]
            curvature = self.norms[self.members.columns[first]] ** 2
            if self.point.block.has_intercept and self.members.columns[first] == 0:
                curvature = 1
            self.visit(first, stop, target, self.change, False)
            for slot in range(first, stop):
                target[slot] = correlation[slot] + curvature * x[slot] + unit * target[slot]
            strength = norm(target + first, stop - first)
            share = 0
            if strength > 0 and can_move(self.penalty, group):
                share = self.penalty.prox(group, strength, curvature, lam) / strength
            for slot in range(first, stop):
                target[slot], x[slot] = share * target[slot] - x[slot], share * target[slot]
            moved = norm(target + first, stop - first)
            if moved:
                self.visit(first, stop, target, self.change, True)
                worst = max(worst, moved * (curvature + lam * self.penalty.l2[group]))
        return worst

    cdef void visit(self, Py_ssize_t first, Py_ssize_t stop, double* values, float* change, bint moves) noexcept nogil:
        """For a group's slots, either write their columns' products with `change`, or take their `values` off it.

        The slots go response by response, each with the same columns.
        """
        cdef Py_ssize_t j, responses = self.members.responses[stop - 1] - self.members.responses[first] + 1
        cdef Py_ssize_t width = (stop - first) // responses
        cdef const float* line
        change += self.members.responses[first] * self.length
        for j in range(first, first + width):
            line = self.lines + self.line_of[self.members.columns[j]] * self.length
            if moves:
                kernels.subtract_multiples(self.length, line, responses, values + j, width, 1 / self.unit, change)
            else:
                kernels.float_dots(self.length, line, responses, change, values + j, width)

    cdef double try_move(self, const double* step) noexcept nogil:
        cdef Py_ssize_t i, size = self.point.responses * self.length
        cdef float* further = self.change + size
        cdef double curved = 0
        memset(further, 0, size * sizeof(float))
        for i in range(self.members.count):
            self.visit(self.members.first_slot[i], self.members.first_slot[i + 1], <double*> step, further, True)
        for i in range(size):
            curved += <double> further[i] * (self.change[i] + further[i] / 2)
        return self.unit * self.unit * curved

    cdef void accept_move(self) noexcept nogil:
        cdef Py_ssize_t i, size = self.point.responses * self.length
        cdef float* change = self.change
        for i in range(size):
            change[i] += change[size + i]
