"""Losses that are a sum over rows and responses."""

import numpy as np
from scipy.special import xlogy

from hglm._core.loss cimport Loss
from hglm._core.simd cimport RowDual, RowLoss, kernels

cdef double CALLBACK_NS = 5e4


cdef class CanonicalLoss(Loss):
    cdef double[::1] y
    cdef RowLoss row_loss
    cdef RowDual row_dual

    def __init__(self, y, weights):
        Loss.__init__(self, weights, y.shape[1])
        self.y = self.by_response(y)
        self.by_row = self.diagonal = self.has_conjugate = True

    cdef int evaluate(
        self, Py_ssize_t start, Py_ssize_t stop, const double* eta, double* residual, double* curvature,
        double* total,
    ) except -1 nogil:
        cdef Py_ssize_t k, at
        for k in range(self.responses):
            at = k * self.stride + start
            total[0] += self.row_loss(
                stop - start, &self.y[at], &self.weights[start], eta + at, residual + at, curvature + at
            )
        return 0

    cdef double fenchel_gap(
        self, const double* eta, const double* residual, double shrink, double value
    ) noexcept nogil:
        cdef double dual = self.row_dual(
            self.stride, &self.y[0], &self.weights[0], eta, residual, &self.inverse_weights[0], shrink
        )
        return value - self.constant + dual


cdef class GaussianLoss(CanonicalLoss):
    def __init__(self, y, weights):
        CanonicalLoss.__init__(self, y, weights)
        self.row_loss = kernels.gaussian
        self.quadratic = True
        self.smoothness = 1

    cdef double fenchel_gap(
        self, const double* eta, const double* residual, double shrink, double value
    ) noexcept nogil:
        return (1 - shrink) * (1 - shrink) * value


cdef class BinomialLoss(CanonicalLoss):
    def __init__(self, y, weights):
        CanonicalLoss.__init__(self, y, weights)
        self.row_loss, self.row_dual = kernels.binomial, kernels.binomial_dual
        self.smoothness = 0.25
        mixed = np.flatnonzero((y > 0) & (y < 1))
        share = y[mixed, 0]
        self.constant = np.sum(weights[mixed] * (share * np.log(share) + (1 - share) * np.log1p(-share)))


cdef class PoissonLoss(CanonicalLoss):
    def __init__(self, y, weights):
        CanonicalLoss.__init__(self, y, weights)
        self.row_loss, self.row_dual = kernels.poisson, kernels.poisson_dual
        self.constant = np.sum(weights * (xlogy(y, y) - y)[:, 0])


cdef class CallbackLoss(Loss):
    """A family written in Python.

    `function(eta)` returns, by row and unweighted, half the deviance, minus its derivative, and a
    curvature that is not negative.
    """

    cdef object function

    def __init__(self, function, weights, convex):
        Loss.__init__(self, weights, 1)
        self.function = function
        self.diagonal = True
        self.convex = convex
        self.overhead = CALLBACK_NS + 50 * self.rows

    cdef int evaluate(
        self, Py_ssize_t start, Py_ssize_t stop, const double* eta, double* residual, double* curvature,
        double* total,
    ) except -1 nogil:
        with gil:
            total[0] += self.call(eta, residual, curvature)
        return 0

    cdef object call(self, const double* eta, double* residual, double* curvature):
        cdef const double[:] loss, slope, bend
        cdef double total = 0
        cdef Py_ssize_t i
        with np.errstate(all="ignore"):  # the line search steps back from a loss that is not finite
            results = self.function(np.array(<double[:self.rows]> <double*> eta))
        loss, slope, bend = [np.broadcast_to(np.asarray(part, float), self.rows) for part in results]
        for i in range(self.rows):
            if self.weights[i] > 0:
                total += self.weights[i] * loss[i]
                residual[i] = self.weights[i] * slope[i]
                curvature[i] = self.weights[i] * bend[i]
        return total
