"""Coordinate descent on single sparse columns.

The intercept is minimised out after every move, which centres each column on its weighted mean without touching its
zeros.
"""

import numpy as np

cimport cython
from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memset

from hglm._core.penalty.base cimport Penalty
from hglm._core.penalty.elastic_net cimport ElasticNet, soft_threshold
from hglm._core.simd.dispatch cimport prefetch
from hglm._core.solver.descent cimport Descent
from hglm._core.solver.group_set cimport GroupSet
from hglm._core.solver.hessian cimport Hessian
from hglm._core.solver.point cimport Point
from hglm._core.support.arena cimport Buffer

from hglm._core import tuning

cdef double LEAST_CURVATURE = tuning.LEAST_CURVATURE, TINY = tuning.TINY
cdef double NS_PER_SPARSE_ENTRY = tuning.NS_PER_SPARSE_ENTRY, NS_PER_COLUMN = tuning.NS_PER_COLUMN

cdef enum:
    AHEAD = 6  # columns
    FAR = 512  # entries

cdef struct Entry:
    int row
    float value

cdef struct Coordinate:
    # All that a move needs, in one cache line. Its entries end where the next one's start.
    Py_ssize_t start
    double correlation, mean, curvature, l1, l2, lower, upper


@cython.final
cdef class SparseDescent(Descent):
    """`change` is the residual's since the centre, over the roots of the weights; then that of a move tried."""

    cdef const double[::1] data
    cdef const int[::1] row
    cdef const Py_ssize_t[::1] starts
    cdef Buffer entries, coordinates
    cdef double[::1] roots
    cdef float[::1] change
    cdef bint is_elastic_net
    cdef Py_ssize_t first
    cdef double residual_sum, weight_sum, shift

    def __init__(self, Point point, Penalty penalty, GroupSet members, Hessian hessian, double noise):
        Descent.__init__(self, point, penalty, members, hessian, noise)
        self.data, self.row, self.starts = point.block.compressed_columns()
        self.entries, self.coordinates = Buffer(), Buffer()
        self.roots, self.change = np.zeros(point.stride), np.zeros(2 * point.stride, dtype=np.float32)
        self.is_elastic_net, self.first = isinstance(penalty, ElasticNet), 1 if point.block.has_intercept else 0

    cdef int pack(self) except -1 nogil:
        cdef Py_ssize_t i, slot, variable, size = self.members.size, count = 0
        cdef const Py_ssize_t* starts = &self.starts[0]
        cdef const double* data = &self.data[0]
        cdef const int* row = &self.row[0]
        cdef double* roots = &self.roots[0]
        cdef double weighted_sum, square, root, value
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
            i = starts[self.members.variables[min(slot + AHEAD, size - 1)]]
            prefetch(data + i)
            prefetch(data + i + 8)
            prefetch(row + i)
            for i in range(starts[variable], starts[variable + 1]):
                root = roots[row[i]]
                value = data[i] * root
                entries[count] = Entry(row[i], <float> value)
                weighted_sum, square, count = weighted_sum + value * root, square + value * value, count + 1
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

    cdef double descend(self, double lam) noexcept nogil:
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

    cdef double try_move(self, const double* step) noexcept nogil:
        cdef const Entry* entries = <Entry*> self.entries.data
        cdef const Coordinate* at
        cdef Py_ssize_t i, slot, stride = self.point.stride
        cdef const float* change = &self.change[0]
        cdef float* further = &self.change[stride]
        cdef double curved = 0, shift = 0
        memset(further, 0, stride * sizeof(float))
        for slot in range(self.first, self.members.size):
            at = <Coordinate*> self.coordinates.data + slot
            subtract(entries + at.start, entries + at[1].start, <float> (step[slot] / self.unit), further)
            shift += step[slot] * at.mean
        for i in range(stride):
            curved += <double> further[i] * (change[i] + further[i] / 2)
        self.shift = shift
        return self.unit * self.unit * curved + shift * (self.residual_sum - shift * self.weight_sum / 2)

    cdef void accept_move(self) noexcept nogil:
        cdef Py_ssize_t i, stride = self.point.stride
        cdef float* change = &self.change[0]
        self.residual_sum -= self.shift * self.weight_sum
        for i in range(stride):
            change[i] += change[stride + i]

    cdef void finish(self) noexcept nogil:
        if self.first:
            self.x[0] += self.residual_sum / self.weight_sum


cdef inline float gather(const Entry* entry, const Entry* end, const float* vector) noexcept nogil:
    cdef float a = 0, b = 0, c = 0, d = 0
    while entry + 4 <= end:
        prefetch(entry + FAR)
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
    while entry + 4 <= end:
        vector[entry[0].row] -= scale * entry[0].value
        vector[entry[1].row] -= scale * entry[1].value
        vector[entry[2].row] -= scale * entry[2].value
        vector[entry[3].row] -= scale * entry[3].value
        entry += 4
    while entry < end:
        vector[entry.row] -= scale * entry.value
        entry += 1
