"""The multinomial loss, with one linear predictor for every class."""

import numpy as np
from scipy.special import xlogy

from libc.math cimport fabs

from hglm._core.loss cimport Loss
from hglm._core.simd cimport kernels

cdef enum:
    RUN = 256  # rows at a time, for the scratch space on the stack


cdef class MultinomialLoss(Loss):
    """`curvature` holds the probabilities p; a row's Hessian is w (diag(p) - p p')."""

    cdef double[::1] y

    def __init__(self, y, weights):
        Loss.__init__(self, weights, y.shape[1])
        self.y = self.by_response(y)
        self.by_row = self.has_conjugate = True
        self.smoothness = 0.5
        self.constant = np.sum(weights[:, None] * xlogy(y, y))

    cdef int evaluate(
        self, Py_ssize_t start, Py_ssize_t stop, const double* eta, double* residual, double* curvature,
        double* total,
    ) except -1 nogil:
        cdef double largest[RUN]
        cdef double mass[RUN]
        cdef double logs[RUN]
        cdef Py_ssize_t i, k, at, count
        cdef const double* w
        cdef const double* y = &self.y[0]
        while start < stop:
            count = min(<Py_ssize_t> RUN, stop - start)
            w = &self.weights[start]
            for i in range(count):
                largest[i], mass[i] = eta[start + i], 0
            for k in range(1, self.responses):
                at = k * self.stride + start
                for i in range(count):
                    largest[i] = max(largest[i], eta[at + i])
            for k in range(self.responses):
                at = k * self.stride + start
                for i in range(count):
                    logs[i] = eta[at + i] - largest[i]
                kernels.exp(count, logs, curvature + at)
                for i in range(count):
                    mass[i] += curvature[at + i]
                    residual[at + i] = y[at + i] * logs[i]
            kernels.log(count, mass, logs)
            for i in range(count):
                mass[i] = 1 / mass[i]
            for k in range(self.responses):
                at = k * self.stride + start
                for i in range(count):
                    logs[i] -= residual[at + i]
                    curvature[at + i] *= mass[i]
                    residual[at + i] = w[i] * (y[at + i] - curvature[at + i])
            for i in range(count):
                total[0] += w[i] * logs[i]
            start += count
        return 0

    cdef void apply_curvature(
        self, const double* curvature, const double* x, Py_ssize_t response, double* out, Py_ssize_t spacing
    ) noexcept nogil:
        cdef const double* own = curvature + response * self.stride
        cdef const double* w = &self.weights[0]
        cdef Py_ssize_t i, k
        cdef double same
        for k in range(self.responses):
            same = k == response
            for i in range(self.stride):
                out[i] = w[i] * x[i] * own[i] * (same - curvature[i])
            out += spacing
            curvature += self.stride

    cdef void curvature_diagonal(self, const double* curvature, double* out) noexcept nogil:
        cdef Py_ssize_t i, k, at
        for k in range(self.responses):
            at = k * self.stride
            for i in range(self.stride):
                out[at + i] = self.weights[i] * curvature[at + i] * (1 - curvature[at + i])

    cdef double fenchel_gap(
        self, const double* eta, const double* residual, double shrink, double value
    ) noexcept nogil:
        cdef double means[RUN]
        cdef double logs[RUN]
        cdef double total = value - self.constant
        cdef Py_ssize_t i, k, at, count, start = 0
        cdef const double* w
        while start < self.stride:
            count = min(<Py_ssize_t> RUN, self.stride - start)
            w = &self.weights[start]
            for k in range(self.responses):
                at = k * self.stride + start
                for i in range(count):
                    means[i] = fabs(self.y[at + i] - shrink * residual[at + i] * self.inverse_weights[start + i])
                kernels.log(count, means, logs)
                for i in range(count):
                    total += w[i] * means[i] * logs[i] + shrink * residual[at + i] * eta[at + i]
            start += count
        return total
