"""Each column's sum and sum of squares, weighted by the diagonal of the loss's Hessian in eta."""

cimport cython
from libc.string cimport memset

from hglm._core.matrix.row_pass cimport Plan
from hglm._core.support.blas cimport sum_of


@cython.final
cdef class Moments:
    """`sums` and `squares` go by variable, and `totals`, the sum of the weights, by response."""

    def __init__(self, Point point, bint needs_sums):
        self.point, self.needs_sums, self.arena = point, needs_sums, Arena()
        self.memory, self.weights = Buffer(), Buffer()
        self.selection, self.row_pass = Selection(point.block, 1), RowPass(point.block, point.team, point.meter)
        self.sums, self.squares = self.arena.doubles(point.variables), self.arena.doubles(point.variables)
        self.totals, self.is_known = self.arena.doubles(point.responses), self.arena.flags(point.variables)

    cdef void forget(self) noexcept nogil:
        memset(self.is_known, 0, self.point.variables)

    cdef int update(self, GroupSet groups) except -1 nogil:
        """Measure, at the point, whichever of these variables are not known."""
        cdef Py_ssize_t i, k, count, n_unknown = 0, size = groups.size
        cdef double* values = self.memory.reserve(4 * size + self.point.block.stored)
        cdef Py_ssize_t* variables = <Py_ssize_t*> (values + size)
        cdef Py_ssize_t* columns = variables + size
        cdef Py_ssize_t* unknown = columns + size
        cdef double* stored = values + 4 * size
        cdef double* scratch = self.weights.reserve(self.point.stride if self.point.responses > 1 else 0)
        cdef const double* weights
        cdef bint is_orthonormal = self.point.block.coding is not None and self.point.block.coding.orthonormalises
        for i in range(size):
            if not self.is_known[groups.variables[i]]:
                unknown[n_unknown], self.is_known[groups.variables[i]] = i, True
                n_unknown += 1
        for k in range(self.point.responses):
            count = 0
            for i in range(n_unknown):
                if groups.responses[unknown[i]] == k:
                    variables[count], columns[count] = groups.variables[unknown[i]], groups.columns[unknown[i]]
                    count += 1
            if count == 0:
                continue
            weights = self.point.loss.curvature_between(self.point.curvature, k, k, scratch)
            self.totals[k] = sum_of(weights, self.point.stride)
            self.selection.assign(columns, NULL, count)
            if self.needs_sums:
                self.row_pass.execute(Plan(NULL, NULL, NULL, NULL, <void*> self.selection, weights, 1))
                self.row_pass.collect(0, values)
                for i in range(count):
                    self.sums[variables[i]] = values[i]
            if is_orthonormal:  # exact squares would take a product each, and here they only precondition
                for i in range(count):
                    values[i] = self.totals[k] + self.sums[variables[i]] ** 2 / self.totals[k]
            else:
                self.point.block.squares(self.selection.picked(0), weights, stored)
                self.selection.collect(stored, values, True)
                self.point.meter.spend(self.selection.cost)
            for i in range(count):
                self.squares[variables[i]] = values[i]
        return 0
