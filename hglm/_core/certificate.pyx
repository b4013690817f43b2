"""The duality gap and KKT residual of a point, from its residual and slopes alone.

The dual point is s r, for the residual r and a shrink factor s. With c = X'r, the gap is the sum of

    the loss's share       L(eta) + L*(-s r) + s r'eta
    the penalty's share    h(b) + h*(s c) - s c'b

Two values of s are tried: the largest that makes every |s c| at most lambda l1, so that h* is 0, and,
where there is a ridge term, 1. Unpenalised variables need c = 0, which `balance` sees to.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs

from hglm._core.blas cimport solve_definite
from hglm._core.hessian cimport fill_hessian
from hglm._core.penalty cimport Term, clip, is_penalised


@cython.final
cdef class Certificate:
    def __init__(self, Point point, Penalty penalty):
        self.point, self.penalty = point, penalty
        self.unpenalised = np.zeros(point.variables + 1, dtype=np.intp)

    cdef void measure(self, double lam) noexcept nogil:
        """Go over the tracked columns. One that satisfies its KKT condition at 0 would add nothing."""
        cdef Py_ssize_t i, k, variable, group = self.penalty.group, responses = self.point.responses
        cdef const double* beta
        cdef const double* slope
        cdef const Term* term
        cdef double size, violation, strength, inner = 0, conjugate = 0
        self.penalty_value = self.support_residual = self.entering_residual = 0
        self.total_size = self.largest_size = self.imbalance = 0
        self.n_unpenalised = 0
        self.shrink = 1
        for i in range(self.point.n_tracked):
            variable = self.point.tracked[i] * responses
            while variable < (self.point.tracked[i] + 1) * responses:
                beta, slope = &self.point.beta[variable], &self.point.slope[variable]
                term, size = &self.penalty.terms[variable], 0
                for k in range(group):
                    size = max(size, fabs(beta[k]))
                violation = self.penalty.violation(variable, beta, slope, lam)
                if size > 0:
                    self.support_residual = max(self.support_residual, violation)
                else:
                    self.entering_residual = max(self.entering_residual, violation)
                if not is_penalised(term):
                    self.imbalance = max(self.imbalance, violation)
                    for k in range(group):
                        self.unpenalised[self.n_unpenalised] = variable + k
                        self.n_unpenalised += violation > 0 or term[k].lower < beta[k] < term[k].upper
                elif size > 0 or violation > 0:
                    self.total_size += size
                    self.largest_size = max(self.largest_size, size)
                    self.penalty_value += lam * self.penalty.value(variable, beta)
                    strength = self.penalty.free_slope(variable, beta, slope, lam, &inner)
                    if strength > lam * term.l1:
                        self.shrink = min(self.shrink, lam * term.l1 / strength)
                        if lam * term.l2 > 0:
                            conjugate += (strength - lam * term.l1) ** 2 / (2 * lam * term.l2)
                        else:
                            conjugate = INFINITY
                variable += group
        self.shrunk_share = self.penalty_value - self.shrink * inner
        self.plain_share = self.penalty_value + conjugate - inner

    cdef double kkt_residual(self) noexcept nogil:
        return max(self.support_residual, self.entering_residual)

    cdef double shrunk_gap(self) noexcept nogil:
        return self.shrunk_share + self.point.loss.fenchel_gap(
            &self.point.eta[0], &self.point.residual[0], self.shrink, self.point.value
        )

    cdef double gap(self, double enough) noexcept nogil:
        """The gap, or a lower bound on it above `enough`, which saves a pass over the rows."""
        cdef double shrunk = self.shrunk_share
        if shrunk < self.plain_share and shrunk <= enough:
            shrunk = self.shrunk_gap()
        return max(min(shrunk, self.plain_share), 0.0)

    cdef int balance(self) except -1 nogil:
        """Take a Newton step on the unpenalised variables, with their exact Hessian."""
        cdef Py_ssize_t i, variable, count = self.n_unpenalised
        cdef double largest = 0
        with gil:
            self.hessian, self.step = np.zeros((count, count)), np.zeros(count)
        fill_hessian(
            self.point, &self.point.curvature[0], &self.unpenalised[0], 0, count, &self.hessian[0, 0], count
        )
        for i in range(count):
            self.step[i] = self.point.slope[self.unpenalised[i]]
            largest = max(largest, self.hessian[i, i])
        for i in range(count):  # multinomial intercepts, and dummy traps, are singular
            self.hessian[i, i] += 1e-9 * self.hessian[i, i] + 1e-15 * largest
        if not solve_definite(count, &self.hessian[0, 0], count, &self.step[0]):
            return 0
        for i in range(count):
            variable = self.unpenalised[i]
            self.point.beta[variable] = clip(
                &self.penalty.terms[variable], self.point.beta[variable] + self.step[i]
            )
        return self.point.evaluate()
