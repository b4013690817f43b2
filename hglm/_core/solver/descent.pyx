"""Coordinate descent on sparse columns, with no matrix (Friedman, Hastie and Tibshirani 2010, J. Stat. Softw. 33).

A pass is bound by memory, so the members' entries are copied next to each other, times the roots of their weights,
and only the change in the residual is kept. Both are in float32: that perturbs the model's curvature but not its
gradient at the point, so the solver converges to the same solution. The intercept is minimised out after every move,
which centres each column on its weighted mean without touching its zeros.
"""

import numpy as np

cimport cython
from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memcpy, memset

from hglm._core.penalty.base cimport Penalty
from hglm._core.penalty.elastic_net cimport ElasticNet, soft_threshold
from hglm._core.solver.group_set cimport GroupSet
from hglm._core.solver.hessian cimport Hessian
from hglm._core.solver.model cimport Model
from hglm._core.solver.point cimport Point
from hglm._core.support.arena cimport Buffer
from hglm._core.support.blas cimport axpy, cholesky, dot, solve_by_cholesky

from hglm._core import tuning

cdef Py_ssize_t MOST_PASSES = tuning.MOST_PASSES, PLAIN_PASSES = tuning.PLAIN_PASSES
cdef double LEAST_CURVATURE = tuning.LEAST_CURVATURE, TINY = tuning.TINY
cdef double NS_PER_SPARSE_ENTRY = tuning.NS_PER_SPARSE_ENTRY, NS_PER_COLUMN = tuning.NS_PER_COLUMN
cdef double JITTER = tuning.JITTER, NOISE = tuning.NOISE

cdef enum:
    DEPTH = 5  # passes between two extrapolations, as in Bertrand and Massias (2021), AISTATS

cdef struct Entry:
    int row
    float value

cdef struct Coordinate:
    # All that a move needs, in one cache line. Its entries end where the next one's start.
    Py_ssize_t start
    double correlation, mean, curvature, l1, l2, lower, upper


@cython.final
cdef class Descent(Model):
    """`change` is the residual's since `centre`, over the roots of the weights and in multiples of `unit`."""

    cdef const double[::1] data
    cdef const int[::1] row
    cdef const Py_ssize_t[::1] starts
    cdef Buffer entries, coordinates, iterates
    cdef double[::1] roots
    cdef float[::1] change
    cdef bint is_elastic_net
    cdef Py_ssize_t first
    cdef double residual_sum, weight_sum, unit, pass_cost

    def __init__(self, Point point, Penalty penalty, GroupSet members, Hessian hessian, double noise):
        Model.__init__(self, point, penalty, members, hessian, noise)
        self.data, self.row, self.starts = point.block.compressed_columns()
        self.entries, self.coordinates, self.iterates = Buffer(), Buffer(), Buffer()
        self.roots, self.change = np.zeros(point.stride), np.zeros(2 * point.stride, dtype=np.float32)
        self.is_elastic_net, self.first = isinstance(penalty, ElasticNet), 1 if point.block.has_intercept else 0
        self.unit = noise / NOISE  # keeps the change within float32's range, whatever the units of y

    cdef int centre(self, const double* correlation) except -1 nogil:
        cdef Py_ssize_t i, slot, variable, size = self.members.size, count = 0
        cdef const Py_ssize_t* starts = &self.starts[0]
        cdef const double* data = &self.data[0]
        cdef const int* row = &self.row[0]
        cdef double* roots = &self.roots[0]
        cdef double weighted_sum, square, value
        Model.centre(self, correlation)
        if not (self.point.loss.quadratic and self.weight_sum):
            self.weight_sum = TINY
            for i in range(self.point.stride):
                roots[i] = sqrt(self.point.curvature[i])
                self.weight_sum += self.point.curvature[i]
        memset(&self.change[0], 0, self.point.stride * sizeof(float))
        self.residual_sum = self.correlation[0] if self.first else 0
        for slot in range(self.first, size):
            count += starts[self.members.columns[slot] + 1] - starts[self.members.columns[slot]]
        cdef Entry* entries = <Entry*> self.entries.reserve(count)
        cdef Coordinate* coordinates = <Coordinate*> self.coordinates.reserve(8 * (size + 1))
        count = 0
        for slot in range(self.first, size):
            variable, coordinates[slot].start, weighted_sum, square = self.members.variables[slot], count, 0, 0
            for i in range(starts[variable], starts[variable + 1]):
                value = data[i] * roots[row[i]]
                entries[count] = Entry(row[i], <float> value)
                weighted_sum, square, count = weighted_sum + value * roots[row[i]], square + value * value, count + 1
            value = weighted_sum / self.weight_sum if self.first else 0
            coordinates[slot] = Coordinate(
                coordinates[slot].start, self.correlation[slot], value,
                max(square - value * weighted_sum, LEAST_CURVATURE * max(square, self.weight_sum)),
                self.penalty.l1[variable], self.penalty.l2[variable], self.penalty.lower[variable],
                self.penalty.upper[variable],
            )
        coordinates[size].start = count
        self.pass_cost = 2 * (NS_PER_SPARSE_ENTRY * count + NS_PER_COLUMN * size)
        return self.meter.spend(self.pass_cost)

    cdef int minimise(self, double lam, double tolerance) except -1 nogil:
        cdef Py_ssize_t number, stored = 0, size = self.members.size
        cdef double* iterates = self.iterates.reserve((DEPTH + 1) * size)
        cdef double worst
        for number in range(MOST_PASSES):
            worst = self.descend(lam)
            self.meter.count_pass()
            self.meter.spend(self.pass_cost)
            if worst <= tolerance or self.meter.exhausted():
                break
            if number + 1 >= PLAIN_PASSES:
                memcpy(iterates + stored * size, self.x, size * sizeof(double))
                stored += 1
            if stored > DEPTH:
                self.extrapolate(iterates, lam)
                memcpy(iterates, self.x, size * sizeof(double))
                stored = 1
        if self.first:
            self.x[0] += self.residual_sum / self.weight_sum
        return 0

    cdef double descend(self, double lam) noexcept nogil:
        """Move each variable in turn to its minimum. Return the largest KKT residual met."""
        cdef const Entry* entries = <Entry*> self.entries.data
        cdef const Coordinate* at = <Coordinate*> self.coordinates.data + self.first
        cdef float* change = &self.change[0]
        cdef double* x = self.x
        cdef double residual_sum = self.residual_sum, weight_sum = self.weight_sum
        cdef double unit = self.unit, per_unit = 1 / unit
        cdef double old, new, target, curvature, worst = 0
        cdef Py_ssize_t slot
        for slot in range(self.first, self.members.size):
            old, curvature = x[slot], at.curvature
            target = at.correlation + curvature * old + unit * gather(entries + at.start, entries + at[1].start, change)
            target -= at.mean * residual_sum
            if self.is_elastic_net:
                new = soft_threshold(fabs(target), curvature, lam * at.l1, lam * at.l2)
            else:
                new = self.penalty.prox(self.members.groups[slot], fabs(target), curvature, lam)
            new = x[slot] = min(max(copysign(new, target), at.lower), at.upper)
            if new != old:
                subtract(entries + at.start, entries + at[1].start, <float> ((new - old) * per_unit), change)
                residual_sum -= (new - old) * (at.mean * weight_sum)
                worst = max(worst, fabs(new - old) * (curvature + lam * at.l2))
            at += 1
        self.residual_sum = residual_sum
        return worst

    cdef int extrapolate(self, double* iterates, double lam) except -1 nogil:
        """Anderson's method: try the mix of the last iterates whose passes cancel best, and keep it if it gains."""
        cdef double products[DEPTH * DEPTH]
        cdef double weights[DEPTH]
        cdef Py_ssize_t a, b, size = self.members.size
        cdef double total = 0, share = 0
        for a in range(DEPTH):  # each iterate becomes its difference from the next
            axpy(size, -1, iterates + (a + 1) * size, iterates + a * size)
            for b in range(a + 1):
                products[b * DEPTH + a] = dot(size, iterates + a * size, iterates + b * size)
            products[a * DEPTH + a], weights[a] = (1 + JITTER) * products[a * DEPTH + a], 1
        if not cholesky(DEPTH, products, DEPTH):
            return 0
        solve_by_cholesky(DEPTH, products, DEPTH, weights)
        for a in range(DEPTH):
            total += weights[a]
        memcpy(self.direction, self.x, size * sizeof(double))
        for a in range(1, DEPTH):
            share += weights[a - 1] / total
            axpy(size, share, iterates + a * size, self.direction)
        self.try_point(self.direction, lam)
        return self.meter.spend(self.pass_cost / 2)

    cdef void try_point(self, double* target, double lam) noexcept nogil:
        """Move to `target`, kept within the limits and to the signs of x, if that lowers the objective."""
        cdef const Entry* entries = <Entry*> self.entries.data
        cdef const Coordinate* at
        cdef Py_ssize_t i, slot, group, stride = self.point.stride
        cdef float* change = &self.change[0]
        cdef float* further = change + stride
        cdef double step, rise = 0, curved = 0, shift = 0
        memset(further, 0, stride * sizeof(float))
        for slot in range(self.first, self.members.size):
            at, group = <Coordinate*> self.coordinates.data + slot, self.members.groups[slot]
            if at.l1 > 0 and target[slot] * self.x[slot] <= 0:
                target[slot] = 0
            target[slot] = min(max(target[slot], at.lower), at.upper)
            step = target[slot] - self.x[slot]
            subtract(entries + at.start, entries + at[1].start, <float> (step / self.unit), further)
            rise += self.penalty.value(group, fabs(target[slot]), lam)
            rise -= self.penalty.value(group, fabs(self.x[slot]), lam)
            rise, shift = rise - step * at.correlation, shift + step * at.mean
        for i in range(stride):
            curved += <double> further[i] * (change[i] + further[i] / 2)
        if rise + self.unit * self.unit * curved + shift * (self.residual_sum - shift * self.weight_sum / 2) < 0:
            memcpy(self.x + self.first, target + self.first, (self.members.size - self.first) * sizeof(double))
            self.residual_sum -= shift * self.weight_sum
            for i in range(stride):
                change[i] += further[i]


cdef inline float gather(const Entry* entry, const Entry* end, const float* vector) noexcept nogil:
    cdef float a = 0, b = 0, c = 0, d = 0
    while entry + 4 <= end:
        a += entry[0].value * vector[entry[0].row]
        b += entry[1].value * vector[entry[1].row]
        c += entry[2].value * vector[entry[2].row]
        d += entry[3].value * vector[entry[3].row]
        entry += 4
    while entry < end:
        a += entry.value * vector[entry.row]
        entry += 1
    return (a + b) + (c + d)


cdef inline void subtract(const Entry* entry, const Entry* end, float scale, float* vector) noexcept nogil:
    if (end - entry) & 1:
        vector[entry.row] -= scale * entry.value
        entry += 1
    while entry < end:
        vector[entry[0].row] -= scale * entry[0].value
        vector[entry[1].row] -= scale * entry[1].value
        entry += 2
