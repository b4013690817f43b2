"""The multinomial loss, with one linear predictor for every class."""

import numpy as np
from scipy.special import xlogy

from hglm._core.loss.base cimport Loss
from hglm._core.simd.dispatch cimport kernels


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
        total[0] += kernels.multinomial(
            stop - start, self.responses, self.stride, &self.y[start], &self.weights[start], eta + start,
            residual + start, curvature + start,
        )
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
        cdef Py_ssize_t i, stride = self.stride
        for i in range(stride):
            scratch[i] = w[i] * p[i] * (same - q[i])
        return scratch

    cdef double dual_sum(
        self, Py_ssize_t start, Py_ssize_t stop, const double* eta, const double* residual, double shrink
    ) noexcept nogil:
        cdef Py_ssize_t k, at
        cdef double total = 0
        for k in range(self.responses):
            at = k * self.stride + start
            total += kernels.multinomial_dual(
                stop - start, &self.y[at], &self.weights[start], eta + at, residual + at, &self.inverse_weights[start],
                shrink,
            )
        return total

    cdef double fenchel_gap(self, double value, double dual_sum, double shrink) noexcept nogil:
        return value - self.constant + dual_sum
