"""The last few solutions and their slopes, extrapolated along the path."""

cimport cython
from libc.math cimport INFINITY, log
from libc.string cimport memcpy, memset

from hglm._core.blas cimport axpy
from hglm._core.point cimport Point

cdef double LONGEST_REACH = 2.5  # in lengths of an earlier step; further out, a polynomial is no guide


@cython.final
cdef class History:
    """Mixing the coefficients and the slopes with the same weights gives a pair that the loss nearly
    agrees with, as if it had been evaluated there. A model centred on that pair only has to be right
    about what the extrapolation missed, so a stale Hessian does little harm.
    """

    def __init__(self, Point point):
        cdef Py_ssize_t at
        self.variables = point.variables
        self.beta, self.slope = point.arena.doubles(point.variables), point.arena.doubles(point.variables)
        for at in range(DEPTH):
            self.betas[at], self.slopes[at] = point.arena.doubles(point.variables), point.arena.doubles(point.variables)

    cdef void push(self, double lam, const double* beta, const double* slope) noexcept nogil:
        cdef Py_ssize_t at = self.count % DEPTH
        self.lambdas[at] = lam
        memcpy(self.betas[at], beta, self.variables * sizeof(double))
        memcpy(self.slopes[at], slope, self.variables * sizeof(double))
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
        memset(self.beta, 0, self.variables * sizeof(double))
        memset(self.slope, 0, self.variables * sizeof(double))
        for a in range(used):
            weight = 1
            for b in range(used):
                if b != a:
                    weight *= (at - nodes[b]) / (nodes[a] - nodes[b])
            b = (self.count - 1 - a) % DEPTH
            axpy(self.variables, weight, self.betas[b], self.beta)
            if used == 1 and lam < self.lambdas[b]:  # the best guess is that a column stays as far from entering
                weight = lam / self.lambdas[b]
            axpy(self.variables, weight, self.slopes[b], self.slope)
        return used
