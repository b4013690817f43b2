"""The interface of a loss: half the weighted deviance, as a function of the linear predictors."""

import numpy as np

from hglm._core.simd.dispatch cimport padded

from hglm._core.support.arena import aligned_zeros


cdef class Loss:
    """Vectors over the rows are padded to `stride`; those of several responses follow one another.

    A subclass says what the solver may rely on:

    by_row           `evaluate` takes any run of rows, so it can be fused with the products around it
    couples_rows     the Hessian in eta has entries between rows, so `curvature_between` only bounds its diagonal
    shift_invariant  adding the same to every response's eta changes nothing
    quadratic        the Hessian is constant
    convex           a duality gap exists
    has_conjugate    `fenchel_gap` is exact, and holds for any residual near the true one
    smoothness       a bound on the second derivative for unit weight, or 0 if there is none
    overhead         nominal nanoseconds that an evaluation costs beyond a compiled one
    constant         what to add to the sum from `evaluate`, so that the saturated model scores 0
    """

    def __init__(self, weights, responses):
        self.rows = len(weights)
        self.responses = responses
        self.stride = padded(self.rows)
        self.curvature_size = responses * self.stride
        self.weights = self.by_response(weights[:, None])
        self.inverse_weights = np.empty(self.stride)
        for i in range(self.stride):
            self.inverse_weights[i] = 1 / self.weights[i] if self.weights[i] > 0 else 0
        self.convex = True

    def derivatives(self, eta, direction=None):
        """Return minus the gradient at `eta`, and the Hessian times `direction` (by default, ones)."""
        cdef double[::1] point = self.by_response(eta)
        cdef double[::1] image = self.by_response(np.ones_like(eta) if direction is None else direction)
        cdef double[::1] residual = np.zeros(point.shape[0]), curvature = np.zeros(self.curvature_size)
        cdef double total = 0
        with nogil:
            self.evaluate(0, self.stride, &point[0], &residual[0], &curvature[0], &total)
            self.apply_curvature(0, self.stride, &curvature[0], &image[0])
        both = np.reshape([np.asarray(residual), np.asarray(image)], (2, self.responses, -1))
        return both[0, :, :self.rows].T, both[1, :, :self.rows].T

    def value(self, eta):
        """Return the loss at `eta`, of shape (rows, responses)."""
        cdef double[::1] point = self.by_response(eta)
        cdef double[::1] residual = np.zeros(point.shape[0]), curvature = np.zeros(self.curvature_size)
        cdef double total = self.constant
        with nogil:
            self.evaluate(0, self.stride, &point[0], &residual[0], &curvature[0], &total)
        return total

    cdef object by_response(self, values):
        """Lay out a (rows, any) array as the kernels read it."""
        laid_out = aligned_zeros(values.shape[1], self.stride)
        laid_out[:, :self.rows] = values.T
        return laid_out.ravel()

    cdef int evaluate(
        self, Py_ssize_t start, Py_ssize_t stop, const double* eta, double* residual, double* curvature,
        double* total,
    ) except -1 nogil:
        """Add these rows' loss to `total`; write minus its gradient, and what describes its Hessian."""
        with gil:
            raise NotImplementedError

    cdef void apply_curvature(
        self, Py_ssize_t start, Py_ssize_t stop, const double* curvature, double* vectors
    ) noexcept nogil:
        """Multiply these rows of a vector for each response by the Hessian, in place. By default it is diagonal."""
        cdef Py_ssize_t i, k
        for k in range(self.responses):
            for i in range(k * self.stride + start, k * self.stride + stop):
                vectors[i] *= curvature[i]

    cdef const double* curvature_between(
        self, const double* curvature, Py_ssize_t first, Py_ssize_t second, double* scratch
    ) noexcept nogil:
        """Return each row's entry of the Hessian for two responses, or NULL if they are all 0."""
        return curvature + first * self.stride if first == second else NULL

    cdef double dual_sum(
        self, Py_ssize_t start, Py_ssize_t stop, const double* eta, const double* residual, double shrink
    ) noexcept nogil:
        """Return these rows' part of whatever sum `fenchel_gap` needs."""
        return 0

    cdef double fenchel_gap(self, double value, double dual_sum, double shrink) noexcept nogil:
        """Return L(eta) + L*(-shrink r) + shrink r'eta: the loss's share of the duality gap.

        This default bounds it for any convex loss. L* is convex, the expression is 0 at shrink = 1,
        and it is at most L(eta) at shrink = 0 because a deviance is never negative.
        """
        return (1 - shrink) * value
