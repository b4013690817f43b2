"""The Hessian-free model: a weighted residual for every row, and no matrix."""

import numpy as np

cimport cython
from libc.string cimport memcpy

from hglm._core.model cimport Model
from hglm._core.penalty cimport Penalty
from hglm._core.point cimport Point

from hglm._core.memory import aligned_zeros

cdef double LEAST_CURVATURE = 1e-14, NS_PER_ENTRY = 1, NS_PER_COLUMN = 20


@cython.final
cdef class RowModel(Model):
    """Uses the diagonal of the Hessian in eta. The intercept is minimised out after every step, which
    centres each column on its weighted mean without touching its zeros.
    """

    def __init__(self, Point point, Penalty penalty):
        Model.__init__(self, point, penalty)
        self.block = point.block
        self.residual, self.weights = aligned_zeros(2, point.responses, point.stride)
        self.residual_sum, self.weight_sum = np.zeros((2, point.responses))
        self.mean = np.zeros(point.variables + 1)
        self.column_of, self.response_of = np.zeros((2, point.variables + 1), dtype=np.intp)

    cdef int linearise(self) except -1 nogil:
        cdef Py_ssize_t slot, column, k, responses = self.point.responses
        cdef double square
        Model.linearise(self)
        memcpy(&self.residual[0, 0], &self.point.residual[0], responses * self.point.stride * sizeof(double))
        self.point.loss.curvature_diagonal(&self.point.curvature[0], &self.weights[0, 0])
        if self.block.has_intercept:
            for k in range(responses):
                self.residual_sum[k] = self.block.dot(0, &self.residual[k, 0])
                self.weight_sum[k] = self.block.dot(0, &self.weights[k, 0]) + 1e-300
        self.sweep_cost = 0
        for slot in range(self.size):
            column, k = self.members[slot] // responses, self.members[slot] % responses
            self.column_of[slot], self.response_of[slot] = column, k
            self.resting[slot] = self.block.has_intercept and column == 0
            square = self.block.weighted_square(column, &self.weights[k, 0])
            self.diagonal[slot] = square
            if self.block.has_intercept:
                self.mean[slot] = self.block.dot(column, &self.weights[k, 0]) / self.weight_sum[k]
                self.diagonal[slot] -= self.mean[slot] ** 2 * self.weight_sum[k]
            self.step_curvature[slot] = max(self.diagonal[slot], LEAST_CURVATURE * square + 1e-300)
            self.sweep_cost += NS_PER_COLUMN + NS_PER_ENTRY * self.block.entries(column)
        return self.meter.spend(self.sweep_cost)

    cdef double slope(self, Py_ssize_t slot) noexcept nogil:
        cdef Py_ssize_t k = self.response_of[slot]
        return self.block.dot(self.column_of[slot], &self.residual[k, 0]) - self.mean[slot] * self.residual_sum[k]

    cdef void shift(self, Py_ssize_t slot, double step) noexcept nogil:
        cdef Py_ssize_t k = self.response_of[slot]
        self.block.add_weighted(self.column_of[slot], -step, &self.weights[k, 0], &self.residual[k, 0])
        self.residual_sum[k] -= step * self.mean[slot] * self.weight_sum[k]

    cdef void publish(self) noexcept nogil:
        cdef Py_ssize_t k
        Model.publish(self)
        if self.block.has_intercept:
            for k in range(self.point.responses):
                self.point.beta[k] += self.residual_sum[k] / self.weight_sum[k]
