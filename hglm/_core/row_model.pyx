"""The Hessian-free model: a weighted residual for every row, and no matrix."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from hglm._core.arena cimport Arena
from hglm._core.block cimport entries
from hglm._core.group_newton cimport minimise_groups
from hglm._core.model cimport Model, coordinate_minimum
from hglm._core.penalty cimport Penalty, Term
from hglm._core.point cimport Point, column_of

from hglm._core.arena import aligned_zeros

cdef enum:
    CACHED_COLUMNS = 32

cdef double LEAST_CURVATURE = 1e-14, NS_PER_ENTRY = 1, NS_PER_COLUMN = 20


cdef class RowModel(Model):
    """Uses the diagonal of the Hessian in eta. The intercept is minimised out after every step, which
    centres each column on its weighted mean without touching its zeros.
    """

    def __init__(self, Point point, Penalty penalty):
        cdef Arena arena = point.arena
        Model.__init__(self, point, penalty)
        self.weights = aligned_zeros(point.responses, point.stride)
        self.residual_sum, self.weight_sum = arena.doubles(point.responses), arena.doubles(point.responses)
        self.mean = arena.doubles(point.variables)
        self.slot_column, self.slot_response = arena.indices(point.variables), arena.indices(point.variables)
        if penalty.group > 1:
            self.image = aligned_zeros(point.responses, point.stride)
            self.by_response, self.group_column = arena.doubles(point.variables), arena.indices(point.block.columns)

    cdef int linearise(self) except -1 nogil:
        cdef Py_ssize_t i, slot, column, k, responses = self.point.responses
        cdef bint has_intercept = self.point.block.has_intercept
        cdef double square, weighted_sum = 0
        Model.linearise(self)
        self.point.loss.curvature_diagonal(self.point.curvature, &self.weights[0, 0])
        for k in range(responses):
            self.residual_sum[k], self.weight_sum[k] = self.point.slope[k] * has_intercept, 1e-300
            for i in range(self.point.stride):
                self.weight_sum[k] += self.weights[k, i]
        self.prepare()
        self.sweep_cost = 0
        for slot in range(self.size):
            column = column_of(self.point, self.members[slot])
            k = self.members[slot] - column * responses
            self.slot_column[slot], self.slot_response[slot] = column, k
            self.resting[slot] = has_intercept and column == 0
            square = self.take_column(slot, &weighted_sum)
            self.mean[slot] = weighted_sum / self.weight_sum[k] * has_intercept
            self.diagonal[slot] = square - self.mean[slot] * weighted_sum
            self.step_curvature[slot] = max(self.diagonal[slot], LEAST_CURVATURE * square + 1e-300)
            self.sweep_cost += NS_PER_COLUMN + NS_PER_ENTRY * entries(self.point.block, column)
        return self.meter.spend(self.sweep_cost)

    cdef int prepare(self) except -1 nogil:
        """Start from the point's residual."""
        return 0

    cdef double take_column(self, Py_ssize_t slot, double* weighted_sum) noexcept nogil:
        """Return the weighted sum of a member's squares, and write that of its entries."""
        return 0

    cdef int minimise(self, double lam, double tolerance) except -1 nogil:
        # Sparse sweeps converge fast enough for a model that is only approximate.
        if self.penalty.group == 1 or not (self.point.loss.diagonal or self.point.block.has_gram):
            return Model.minimise(self, lam, tolerance)
        minimise_groups(self, NULL, 0, lam, tolerance)
        self.publish()
        return 0

    cdef int multiply(self, const double* steps, double* out) except -1 nogil:
        cdef Py_ssize_t i, k, first, start = 0, responses = self.point.responses, stride = self.point.stride
        cdef Py_ssize_t count = self.size // responses, height = self.point.block.tile_rows
        cdef double* table = self.by_response
        cdef double level
        for i in range(count):
            self.group_column[i] = self.slot_column[i * responses]
        for k in range(responses):
            level = 0
            for i in range(count):
                table[k * count + i] = steps[i * responses + k]
                level -= self.mean[i * responses + k] * steps[i * responses + k]
            for i in range(stride):
                self.image[k, i] = level
        while start < stride:
            first = 0
            while first < count:
                for k in range(responses):
                    self.point.block.multiply(
                        start, min(start + height, stride), self.group_column + first,
                        min(count - first, <Py_ssize_t> CACHED_COLUMNS), table + k * count + first, &self.image[k, 0],
                    )
                first += CACHED_COLUMNS
            start += height
        for k in range(responses):
            for i in range(stride):
                self.image[k, i] *= self.weights[k, i]
        memset(table, 0, self.size * sizeof(double))
        self.point.block.correlate(
            0, stride, self.group_column, count, &self.image[0, 0], stride, responses, table, count
        )
        for i in range(count):
            for k in range(responses):
                out[i * responses + k] = table[k * count + i]
        return 0

    cdef void publish(self) noexcept nogil:
        cdef Py_ssize_t k
        Model.publish(self)
        if self.point.block.has_intercept:
            for k in range(self.point.responses):
                self.point.beta[k] = self.point.beta[k] + self.residual_sum[k] / self.weight_sum[k]


cdef class DenseRowModel(RowModel):
    def __init__(self, Point point, Penalty penalty):
        RowModel.__init__(self, point, penalty)
        self.block = point.block
        self.residual = aligned_zeros(point.responses, point.stride)

    cdef int prepare(self) except -1 nogil:
        memcpy(&self.residual[0, 0], self.point.residual, self.point.responses * self.point.stride * sizeof(double))
        return 0

    cdef double take_column(self, Py_ssize_t slot, double* weighted_sum) noexcept nogil:
        cdef const double* weights = &self.weights[self.slot_response[slot], 0]
        weighted_sum[0] = self.block.dot(self.slot_column[slot], weights, False)
        return self.block.dot(self.slot_column[slot], weights, True)

    cdef double slope(self, Py_ssize_t slot) noexcept nogil:
        cdef Py_ssize_t k = self.slot_response[slot]
        cdef double product = self.block.dot(self.slot_column[slot], &self.residual[k, 0], False)
        return product - self.mean[slot] * self.residual_sum[k]

    cdef void shift(self, Py_ssize_t slot, double step) noexcept nogil:
        cdef Py_ssize_t k = self.slot_response[slot]
        self.block.add_weighted(self.slot_column[slot], -step, &self.weights[k, 0], &self.residual[k, 0])
        self.residual_sum[k] -= step * self.mean[slot] * self.weight_sum[k]


cdef class SparseRowModel(RowModel):
    """A sweep is bound by cache misses, so this copies the members' entries next to each other, times the
    roots of their weights, and keeps only the change in the residual. Both are in float32: that perturbs
    the model's curvature but not its slopes at the point, so the solver converges to the same solution.
    """

    def __init__(self, Point point, Penalty penalty):
        RowModel.__init__(self, point, penalty)
        self.block = point.block
        self.starts, self.first_slope = point.arena.indices(point.variables), point.arena.doubles(point.variables)
        self.roots = np.empty((point.responses, point.stride))
        self.change = np.zeros((point.responses, point.stride), dtype=np.float32)
        self.memory = np.empty(1, dtype=np.uint8)

    cdef int prepare(self) except -1 nogil:
        cdef Py_ssize_t i, k, needed = (<Py_ssize_t> self.point.tracked_entries + 1) * self.point.responses
        for k in range(self.point.responses):
            for i in range(self.point.stride):
                self.roots[k, i] = sqrt(self.weights[k, i])
                self.change[k, i] = 0
        if needed * <Py_ssize_t> sizeof(Entry) > self.memory.shape[0]:
            with gil:
                self.memory = np.empty(2 * needed * sizeof(Entry), dtype=np.uint8)
            self.copies = <Entry*> &self.memory[0]
        self.unit = self.noise * 1e10  # keeps the change within float32's range, whatever the units of y
        self.per_unit = 1 / self.unit
        return 0

    cdef double take_column(self, Py_ssize_t slot, double* weighted_sum) noexcept nogil:
        cdef Py_ssize_t at, column = self.slot_column[slot], first = self.block.starts[column]
        cdef Py_ssize_t count = self.block.starts[column + 1] - first
        cdef const double* roots = &self.roots[self.slot_response[slot], 0]
        cdef const double* values = &self.block.data[first]
        cdef const int* rows = &self.block.row[first]
        cdef Entry* copies = self.copies + self.starts[slot]
        cdef double root, value, total = 0, square = 0
        cdef Entry entry
        for at in range(count):
            entry.row, root = rows[at], roots[rows[at]]
            entry.value = <float> (values[at] * root)
            value = entry.value
            copies[at] = entry
            total += value * root
            square += value * value
        self.starts[slot + 1] = self.starts[slot] + count
        self.first_slope[slot] = self.point.slope[self.members[slot]]
        weighted_sum[0] = total
        return square

    cdef double slope(self, Py_ssize_t slot) noexcept nogil:
        cdef Py_ssize_t k = self.slot_response[slot]
        cdef const Entry* copies = self.copies
        cdef float product = gather(copies + self.starts[slot], copies + self.starts[slot + 1], &self.change[k, 0])
        return self.first_slope[slot] - self.mean[slot] * self.residual_sum[k] + self.unit * product

    cdef void shift(self, Py_ssize_t slot, double step) noexcept nogil:
        cdef Py_ssize_t k = self.slot_response[slot]
        cdef float scale = <float> (step * self.per_unit)
        subtract(self.copies + self.starts[slot], self.copies + self.starts[slot + 1], scale, &self.change[k, 0])
        self.residual_sum[k] -= step * (self.mean[slot] * self.weight_sum[k])

    cdef double sweep(self, double lam) except -1 nogil:
        """Columns are so short that calls and mispredicted branches would take most of the time."""
        if self.point.responses > 1:
            return Model.sweep(self, lam)
        cdef float* change = &self.change[0, 0]
        cdef const Entry* first
        cdef const Entry* end
        cdef const Term* term
        cdef double residual_sum = self.residual_sum[0], weight_sum = self.weight_sum[0]
        cdef double old, new, slope, mean, curvature, worst = 0
        cdef Py_ssize_t slot
        for slot in range(self.size):
            if self.resting[slot]:
                continue
            first, end = self.copies + self.starts[slot], self.copies + self.starts[slot + 1]
            term, old, mean, curvature = &self.terms[slot], self.x[slot], self.mean[slot], self.step_curvature[slot]
            slope = self.first_slope[slot] + self.unit * gather(first, end, change) - mean * residual_sum
            new = self.x[slot] = coordinate_minimum(term, old, slope, curvature, lam)
            if new == old:
                continue
            subtract(first, end, <float> ((new - old) * self.per_unit), change)
            residual_sum -= (new - old) * (mean * weight_sum)
            worst = max(worst, fabs(new - old) * (curvature + lam * term.l2))
        self.residual_sum[0] = residual_sum
        self.meter.passes += 1
        self.meter.spend(self.sweep_cost)
        return worst


cdef inline float gather(const Entry* entry, const Entry* end, const float* vector) noexcept nogil:
    cdef float even = 0, odd = 0
    if (end - entry) & 1:
        odd = entry.value * vector[entry.row]
        entry += 1
    while entry < end:
        even += entry[0].value * vector[entry[0].row]
        odd += entry[1].value * vector[entry[1].row]
        entry += 2
    return even + odd


cdef inline void subtract(const Entry* entry, const Entry* end, float scale, float* vector) noexcept nogil:
    if (end - entry) & 1:
        vector[entry.row] -= scale * entry.value
        entry += 1
    while entry < end:
        vector[entry[0].row] -= scale * entry[0].value
        vector[entry[1].row] -= scale * entry[1].value
        entry += 2
