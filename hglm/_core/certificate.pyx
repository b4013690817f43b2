"""The duality gap and KKT residual of a point, from its residual and slopes alone.

The dual point is s r, for the residual r and a shrink factor s. With c = X'r, the gap is the sum of

    the loss's share       L(eta) + L*(-s r) + s r'eta
    the penalty's share    h(b) + h*(s c) - s c'b

Two values of s are tried: the largest that makes every |s c| at most lambda l1, so that h* is 0, and,
where there is a ridge term, 1. Unpenalised variables need c = 0, which `balance` sees to.

A rounded block (a lasso, with no unpenalised column) has entries that are off by at most u of their size.
A slope is then off by at most e = u |x| |r|, and the loss by e |b|_1. Making s smaller by that much and
adding the second term turns the gap on the block into a bound on the gap on X.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy

from hglm._core.blas cimport solve_definite
from hglm._core.hessian cimport fill_hessian
from hglm._core.penalty cimport Term, clip, is_held, is_penalised, norm, scalar_violation
from hglm._core.simd cimport padded

cdef enum:
    HALVINGS = 10
    ATTEMPTS = 4

cdef double STIFF = 1e200  # a curvature that keeps a variable still


@cython.final
cdef class Certificate:
    def __init__(self, Point point, Penalty penalty, const double[::1] norms):
        cdef Py_ssize_t column
        cdef double l1
        self.point, self.penalty = point, penalty
        self.unpenalised = point.arena.indices(point.variables)
        if point.block.rounding:
            for column in range(point.block.has_intercept, point.block.columns):
                l1 = penalty.terms[column * point.responses].l1
                self.column_error = max(self.column_error, point.block.rounding * norms[column])
                self.relative_error = max(self.relative_error, point.block.rounding * norms[column] / l1)

    cdef void measure(self, double lam) noexcept nogil:
        """Go over the tracked columns. One that satisfies its KKT condition at 0 would add nothing."""
        cdef Py_ssize_t i, k, variable, stop, group = self.penalty.group, responses = self.point.responses
        cdef const double* beta
        cdef const double* slope
        cdef const Term* term
        cdef double size, violation, strength, inner = 0, conjugate = 0, shrink = 1
        cdef double penalty = 0, on_support = 0, entering = 0, total = 0, largest = 0
        cdef double poison = 0, least_ridge = INFINITY
        self.imbalance, self.n_unpenalised = 0, 0
        for i in range(self.point.n_tracked):
            variable = self.point.tracked[i] * responses - group
            stop = variable + responses
            while variable < stop:
                variable += group
                beta, slope = &self.point.beta[variable], &self.point.slope[variable]
                term, size = &self.penalty.terms[variable], fabs(beta[0])
                poison += 0 * (beta[0] + slope[0])
                if group == 1:
                    violation = scalar_violation(term, beta[0], slope[0], lam)
                else:
                    violation, size = self.penalty.violation(variable, beta, slope, lam), norm(beta, group)
                if size > 0:
                    on_support = max(on_support, violation)
                else:
                    entering = max(entering, violation)
                if not is_penalised(term):
                    self.imbalance = max(self.imbalance, violation)
                    for k in range(group):
                        self.unpenalised[self.n_unpenalised] = variable + k
                        self.n_unpenalised += violation > 0 or term[k].lower < beta[k] < term[k].upper
                    continue
                if size == 0 and violation == 0:
                    continue
                total, largest, least_ridge = total + size, max(largest, size), min(least_ridge, term.l2)
                penalty += size * (term.l1 + term.l2 * size / 2)
                if group == 1 and term.lower < beta[0] < term.upper:
                    strength, inner = fabs(slope[0]), inner + slope[0] * beta[0]
                else:
                    strength = self.penalty.free_slope(variable, beta, slope, lam, &inner)
                if shrink * strength > lam * term.l1:
                    shrink = lam * term.l1 / strength
                if lam * term.l2 > 0:
                    conjugate += max(strength - lam * term.l1, 0.0) ** 2 / (2 * lam * term.l2)
                elif conjugate < INFINITY and strength > lam * term.l1:
                    conjugate = INFINITY
        if not isfinite(self.point.value + inner + penalty + poison):  # max() would let NaN pass for 0
            on_support = penalty = INFINITY
        self.least_ridge = least_ridge
        self.support_residual, self.entering_residual, self.shrink = on_support, entering, shrink
        self.total_size, self.largest_size = total, largest
        self.unit_penalty, self.penalty_value = penalty, lam * penalty
        self.lam, self.inner = lam, inner
        self.shrunk_share = self.penalty_value - self.shrink * inner
        self.plain_share = self.penalty_value + conjugate - inner

    cdef double kkt_residual(self) noexcept nogil:
        return max(self.support_residual, self.entering_residual)

    cdef double shrunk_gap(self) noexcept nogil:
        cdef double shrink = self.shrink, share = self.shrunk_share, size
        if self.column_error:
            size = self.point.distance(NULL)
            shrink = 1 / (1 / shrink + size * self.relative_error / self.lam)
            share = self.penalty_value - shrink * self.inner + size * self.column_error * self.total_size
            self.rounding_share = share - self.shrunk_share + (self.shrink - shrink) ** 2 * self.point.value
        return share + self.point.loss.fenchel_gap(self.point.eta, self.point.residual, shrink, self.point.value)

    cdef double gap(self, double enough) noexcept nogil:
        """The gap, or a lower bound on it above `enough`, which saves a pass over the rows."""
        cdef double shrunk = self.shrunk_share
        if (shrunk < self.plain_share or self.column_error) and shrunk <= enough:
            shrunk = self.shrunk_gap()
        return max(shrunk if self.column_error else min(shrunk, self.plain_share), 0.0)

    cdef int balance(self, double slack) except -1 nogil:
        """Take a Newton step on the unpenalised variables, with their exact Hessian, and halve it
        while it raises the loss by more than `slack`.
        """
        cdef Py_ssize_t i, count = self.n_unpenalised
        cdef double highest = self.point.value + slack
        with gil:
            self.hessian, self.factor = np.zeros((2, count, padded(count)))
            self.step = np.zeros(count)
        fill_hessian(
            self.point, self.point.curvature, self.unpenalised, 0, count, &self.hessian[0, 0],
            padded(count),
        )
        if not self.find_step():
            return 0
        self.point.save()
        for i in range(count):
            self.point.beta[self.unpenalised[i]] = self.stepped(i)
        self.point.evaluate()
        for i in range(HALVINGS + 1):
            if self.point.value <= highest:
                break
            self.point.retreat(0.5 if i < HALVINGS else 0)
        return 0

    cdef double stepped(self, Py_ssize_t i) noexcept nogil:
        return clip(&self.penalty.terms[self.unpenalised[i]], self.point.beta[self.unpenalised[i]] + self.step[i])

    cdef bint find_step(self) noexcept nogil:
        """Solve for `step`, and again without any variable that it would only press against its limit."""
        cdef Py_ssize_t i, _attempt, count = self.n_unpenalised
        cdef const Term* term
        cdef double largest = 0
        cdef bint is_final
        for i in range(count):
            largest = max(largest, self.hessian[i, i])
        for i in range(count):  # multinomial intercepts, and dummy traps, are singular
            self.hessian[i, i] += 1e-9 * self.hessian[i, i] + 1e-15 * largest
        for _attempt in range(ATTEMPTS):
            memcpy(&self.factor[0, 0], &self.hessian[0, 0], count * padded(count) * sizeof(double))
            for i in range(count):
                self.step[i] = self.point.slope[self.unpenalised[i]]
            if not solve_definite(count, &self.factor[0, 0], padded(count), &self.step[0]):
                return False
            is_final = True
            for i in range(count):
                term = &self.penalty.terms[self.unpenalised[i]]
                if self.hessian[i, i] < STIFF and is_held(term, self.point.beta[self.unpenalised[i]], self.step[i]):
                    self.hessian[i, i], is_final = STIFF, False
            if is_final:
                break
        return True
