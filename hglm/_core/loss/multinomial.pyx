"""The multinomial loss, with one linear predictor for every class."""

import numpy as np
from scipy.special import xlogy

from libc.math cimport fabs
from libc.string cimport memset

from hglm._core.loss.base cimport Loss
from hglm._core.simd.dispatch cimport kernels

cdef enum:
    RUN = 256  # rows at a time, for the scratch space on the stack


cdef class MultinomialLoss(Loss):
    """`curvature` holds the probabilities p; a row's Hessian is w (diag(p) - p p')."""

    cdef double[::1] y

    def __init__(self, y, weights):
        Loss.__init__(self, weights, y.shape[1])
        self.y = self.by_response(y)
        self.by_row = self.has_conjugate = self.shift_invariant = True
        self.smoothness = 0.5
        self.constant = np.sum(weights[:, None] * xlogy(y, y))

    cdef int evaluate(
        self, Py_ssize_t start, Py_ssize_t stop, const double* eta, double* residual, double* curvature,
        double* total,
    ) except -1 nogil:
        cdef double largest[RUN]
        cdef double mass[RUN]
        cdef double logs[RUN]
        cdef double excess[RUN]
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
                mass[i], excess[i] = 1 / mass[i], 0
            for k in range(self.responses):
                at = k * self.stride + start
                for i in range(count):
                    logs[i] -= residual[at + i]
                    curvature[at + i] *= mass[i]
                    residual[at + i] = w[i] * (y[at + i] - curvature[at + i])
                    excess[i] += residual[at + i]
            # A row's residuals sum to 0, but for the rounding error of a class that is all but certain.
            for k in range(self.responses):
                at = k * self.stride + start
                for i in range(count):
                    residual[at + i] -= curvature[at + i] * excess[i]
            for i in range(count):
                total[0] += w[i] * logs[i]
            start += count
        return 0

    cdef void apply_curvature(
        self, Py_ssize_t start, Py_ssize_t stop, const double* curvature, double* vectors
    ) noexcept nogil:
        kernels.multinomial_curvature(
            stop - start, self.responses, self.stride, &self.weights[start], curvature + start, vectors + start
        )

    cdef const double* curvature_between(
        self, const double* curvature, Py_ssize_t first, Py_ssize_t second, double* scratch
    ) noexcept nogil:
        cdef const double* w = &self.weights[0]
        cdef const double* p = curvature + first * self.stride
        cdef const double* q = curvature + second * self.stride
        cdef double same = 1 if first == second else 0
        cdef Py_ssize_t i
        for i in range(self.stride):
            scratch[i] = w[i] * p[i] * (same - q[i])
        return scratch

    cdef double dual_sum(
        self, Py_ssize_t start, Py_ssize_t stop, const double* eta, const double* residual, double shrink
    ) noexcept nogil:
        cdef double means[RUN]
        cdef double logs[RUN]
        cdef double sums[RUN]
        cdef double total = 0
        cdef Py_ssize_t i, k, at, count
        cdef const double* y = &self.y[0]
        cdef const double* w
        cdef const double* inverse
        memset(sums, 0, sizeof(sums))
        while start < stop:
            count, w, inverse = min(<Py_ssize_t> RUN, stop - start), &self.weights[start], &self.inverse_weights[start]
            for k in range(self.responses):
                at = k * self.stride + start
                for i in range(count):
                    means[i] = fabs(y[at + i] - shrink * residual[at + i] * inverse[i])
                kernels.log(count, means, logs)
                for i in range(count):
                    sums[i] += w[i] * means[i] * logs[i] + shrink * residual[at + i] * eta[at + i]
            start += count
        for i in range(RUN):
            total += sums[i]
        return total

    cdef double fenchel_gap(self, double value, double dual_sum, double shrink) noexcept nogil:
        return value - self.constant + dual_sum
