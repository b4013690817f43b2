"""Least squares from a sparse Gram matrix G, without the rows (the covariance updates of Friedman and others 2010).

With the loss L and the correlations c at 0, those at b are L - b'(c + c - G b) / 2 and c - G b.
"""

cimport cython
from libc.math cimport fabs
from libc.string cimport memcpy

from hglm._core.matrix.block cimport Block
from hglm._core.penalty.base cimport Penalty

from hglm._core import tuning

cdef double LARGEST_CANCELLATION = tuning.LARGEST_CANCELLATION


@cython.final
cdef class Quadratic:
    def __init__(self, Gram gram, Block block, Penalty penalty, Py_ssize_t responses):
        self.gram, self.every, self.arena = gram, Selection(block, responses), Arena()
        self.every.assign(penalty.column, penalty.response, penalty.variables)
        self.first_correlation = self.arena.doubles(penalty.variables)
        self.stored = self.arena.doubles(2 * self.every.size)

    cdef void anchor(self, double value, const double* correlation) noexcept nogil:
        """Take the loss and every correlation at 0."""
        self.first_value = value
        memcpy(self.first_correlation, correlation, self.every.count * sizeof(double))

    cdef bint is_accurate(self, const double* beta) noexcept nogil:
        """Large coefficients that cancel would square their rounding error."""
        cdef Py_ssize_t i
        cdef double size = 0
        for i in range(self.every.count):
            size += fabs(beta[i])
        return size * size <= LARGEST_CANCELLATION * self.first_value

    cdef double evaluate(self, const double* beta, double* correlation) except -1 nogil:
        """Write every correlation, and return the loss."""
        cdef Py_ssize_t i
        cdef double fall = 0
        self.every.spread(beta, self.stored)
        self.gram.multiply(self.every, self.stored, self.every, self.stored + self.every.size)
        self.every.collect(self.stored + self.every.size, correlation)
        for i in range(self.every.count):
            correlation[i] = self.first_correlation[i] - correlation[i]
            fall += beta[i] * (self.first_correlation[i] + correlation[i])
        return max(self.first_value - fall / 2, 0.0)
