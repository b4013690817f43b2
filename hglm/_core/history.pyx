"""The last few solutions and their slopes, extrapolated along the path."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, log
from libc.string cimport memcpy, memset

from hglm._core.blas cimport axpy

cdef double LONGEST_REACH = 2.5  # in lengths of an earlier step; further out, a polynomial is no guide


@cython.final
cdef class History:
    """Mixing the coefficients and the slopes with the same weights gives a pair that the loss nearly
    agrees with, as if it had been evaluated there. A model centred on that pair only has to be right
    about what the extrapolation missed, so a stale Hessian does little harm.
    """

    def __init__(self, variables):
        self.variables = variables
        self.solutions = np.zeros((DEPTH, 2, variables + 1))
        self.beta, self.slope = np.zeros((2, variables + 1))

    cdef void push(self, double lam, const double* beta, const double* slope) noexcept nogil:
        cdef Py_ssize_t at = self.count % DEPTH
        self.lambdas[at] = lam
        memcpy(&self.solutions[at, 0, 0], beta, self.variables * sizeof(double))
        memcpy(&self.solutions[at, 1, 0], slope, self.variables * sizeof(double))
        self.count += 1

    cdef double last_lambda(self) noexcept nogil:
        return self.lambdas[(self.count - 1) % DEPTH]

    cdef Py_ssize_t extrapolate(self, double lam, Py_ssize_t points, bint logarithmic) noexcept nogil:
        """Fill `beta` and `slope` from a polynomial through up to `points` solutions; return how many."""
        cdef double nodes[DEPTH]
        cdef double weight, at = log(lam) if logarithmic else lam
        cdef Py_ssize_t a, b, used = 0
        while used < min(points, self.count):
            nodes[used] = self.lambdas[(self.count - 1 - used) % DEPTH]
            nodes[used] = log(nodes[used]) if logarithmic else nodes[used]
            if used and not 0 < nodes[0] - at < LONGEST_REACH * (nodes[used] - nodes[used - 1]) < INFINITY:
                break
            used += 1
        memset(&self.beta[0], 0, self.variables * sizeof(double))
        memset(&self.slope[0], 0, self.variables * sizeof(double))
        for a in range(used):
            weight = 1
            for b in range(used):
                if b != a:
                    weight *= (at - nodes[b]) / (nodes[a] - nodes[b])
            b = (self.count - 1 - a) % DEPTH
            axpy(self.variables, weight, &self.solutions[b, 0, 0], &self.beta[0])
            axpy(self.variables, weight, &self.solutions[b, 1, 0], &self.slope[0])
        return used
