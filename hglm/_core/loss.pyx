"""The interface of a loss: half the weighted deviance, as a function of the linear predictors."""

import numpy as np

from libc.string cimport memcpy

from hglm._core.simd cimport padded

from hglm._core.arena import aligned_zeros


cdef class Loss:
    """Vectors over the rows are padded to `stride`; those of several responses follow one another.

    A subclass says what the solver may rely on:

    by_row         `evaluate` takes any run of rows, so it can be fused with the products around it
    diagonal       the Hessian in eta is diagonal, and `curvature` holds it
    quadratic      the Hessian is constant
    convex         a duality gap exists
    has_conjugate  `fenchel_gap` is exact, and holds for any residual near the true one
    smoothness     a bound on the second derivative for unit weight, or 0 if there is none
    overhead       nominal nanoseconds that an evaluation costs beyond a compiled one
    constant       what to add to the sum from `evaluate`, so that the saturated model scores 0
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
        self, const double* curvature, const double* x, Py_ssize_t response, double* out, Py_ssize_t spacing
    ) noexcept nogil:
        """Multiply the Hessian by x, placed in one response. A diagonal one writes that response only."""
        cdef Py_ssize_t i
        curvature += response * self.stride
        out += response * spacing
        for i in range(self.stride):
            out[i] = curvature[i] * x[i]

    cdef void curvature_diagonal(self, const double* curvature, double* out) noexcept nogil:
        """Write the diagonal of the Hessian, or a bound on it."""
        memcpy(out, curvature, self.responses * self.stride * sizeof(double))

    cdef double fenchel_gap(
        self, const double* eta, const double* residual, double shrink, double value
    ) noexcept nogil:
        """Return L(eta) + L*(-shrink r) + shrink r'eta: the loss's share of the duality gap.

        This default bounds it for any convex loss. L* is convex, the expression is 0 at shrink = 1,
        and it is at most L(eta) at shrink = 0 because a deviance is never negative.
        """
        return (1 - shrink) * value
