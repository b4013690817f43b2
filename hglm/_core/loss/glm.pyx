"""Losses that are a sum over rows and responses."""

from functools import partial

import numpy as np
from scipy.special import xlogy

from hglm._core.loss.base cimport Loss
from hglm._core.simd.dispatch cimport RowDual, RowLoss, kernels

from hglm._core import tuning


def packed(values):
    """Return a unit and multiples of it, in a byte each if that loses nothing. They travel with every pass."""
    for unit in (values.max(), 1.0):
        multiples = np.clip(values / (unit or 1), 0, 255).astype(np.uint8)
        if np.array_equal(multiples * unit, values):
            return unit, multiples
    return 1.0, values


def unpacked_loss(kind, y, weights):
    return kind(np.multiply(*y, dtype=float), np.multiply(*weights, dtype=float))


cdef class CanonicalLoss(Loss):
    cdef double[::1] y
    cdef RowLoss row_loss
    cdef RowDual row_dual

    def __init__(self, y, weights):
        Loss.__init__(self, weights, y.shape[1])
        self.y = self.by_response(y)
        self.by_row = self.has_conjugate = True

    def on_rows(self, rows):
        """Return the loss of a slice of the rows, as a function of no arguments that another process can call."""
        y = np.reshape(self.y, (self.responses, -1))[:, rows].T
        return partial(unpacked_loss, type(self), packed(y), packed(np.asarray(self.weights)[rows]))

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

    cdef double dual_sum(
        self, Py_ssize_t start, Py_ssize_t stop, const double* eta, const double* residual, double shrink
    ) noexcept nogil:
        if self.row_dual == NULL:
            return 0
        return self.row_dual(
            stop - start, &self.y[start], &self.weights[start], eta + start, residual + start,
            &self.inverse_weights[start], shrink,
        )

    cdef double fenchel_gap(self, double value, double dual_sum, double shrink) noexcept nogil:
        return value - self.constant + dual_sum


cdef class GaussianLoss(CanonicalLoss):
    def __init__(self, y, weights):
        CanonicalLoss.__init__(self, y, weights)
        self.row_loss = kernels.gaussian
        self.quadratic = True
        self.smoothness = 1

    cdef double fenchel_gap(self, double value, double dual_sum, double shrink) noexcept nogil:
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
        self.convex = convex
        self.overhead = tuning.NS_PER_CALLBACK + tuning.NS_PER_CALLBACK_ROW * self.rows

    cdef int evaluate(
        self, Py_ssize_t start, Py_ssize_t stop, const double* eta, double* residual, double* curvature,
        double* total,
    ) except -1 nogil:
        with gil:
            total[0] += self.call(eta, residual, curvature)
        return 0

    cdef object call(self, const double* eta, double* residual, double* curvature):
        cdef const double[:] loss, row_residual, row_curvature
        cdef double total = 0
        cdef Py_ssize_t i
        with np.errstate(all="ignore"):  # the line search steps back from a loss that is not finite
            results = self.function(np.array(<double[:self.rows]> <double*> eta))
        loss, row_residual, row_curvature = [np.broadcast_to(np.asarray(x, float), self.rows) for x in results]
        for i in range(self.rows):
            if self.weights[i] > 0:
                total += self.weights[i] * loss[i]
                residual[i] = self.weights[i] * row_residual[i]
                curvature[i] = self.weights[i] * row_curvature[i]
        return total
