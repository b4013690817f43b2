"""The duality gap and KKT residual of a point, from its residual and correlations alone.

The dual point is s r, for the residual r and a shrink factor s (as in Ndiaye and others 2017, JMLR 18, eq. 9). With
c = X'r, the gap is the sum of

    the loss's share       L(eta) + L*(-s r) + s r'eta
    the penalty's share    P(b) + P*(s c) - s c'b

Two values of s are tried: the largest that makes every |s c| at most lambda l1, so that P* is 0, and, where there is
a ridge term, 1. Unpenalised variables need c = 0, which `unpenalised.pyx` sees to.

A rounded block (a lasso, with no unpenalised column) has entries that are off by at most u of their size. A
correlation is then off by at most e = u |x| |r|, and the loss by e |b|_1. Making s smaller by that much and adding
the second term turns the gap on the block into a bound on the gap on X.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from hglm._core.penalty.base cimport Standing, is_penalised, length

from hglm._core import tuning

cdef double TIE = tuning.TIE


@cython.final
cdef class Certificate:
    def __init__(self, Point point, Penalty penalty, const double[::1] norms):
        cdef Py_ssize_t group
        cdef double error
        self.point, self.penalty = point, penalty
        for group in range(penalty.groups if point.block.rounding else 0):
            if penalty.l1[group] > 0:
                error = point.block.rounding * norms[penalty.column[penalty.start[group]]]
                error *= sqrt(length(penalty, group))
                self.column_error = max(self.column_error, error)
                self.relative_error = max(self.relative_error, error / penalty.l1[group])

    cdef Measurement measure(self, double lam) noexcept nogil:
        """Go over the tracked groups. One that satisfies its KKT condition at 0 would add nothing."""
        cdef Py_ssize_t i, group, first
        cdef Measurement found = Measurement(lam, 0, 0, 0, 0, 0, 0, 0, INFINITY, 1, 0, 0)
        cdef Standing standing
        cdef double l1, nan_unless_finite = 0
        for i in range(self.point.tracked.count):
            group = self.point.tracked.groups[i]
            first, l1 = self.penalty.start[group], lam * self.penalty.l1[group]
            if self.penalty.is_scalar and self.point.beta[first] == 0 and fabs(self.point.correlation[first]) <= l1:
                continue
            standing = self.penalty.standing(group, self.point.beta + first, self.point.correlation + first, lam)
            nan_unless_finite += 0 * standing.inner
            found.kkt_residual = max(found.kkt_residual, standing.kkt_residual)
            if standing.size > 0:
                found.on_support = max(found.on_support, standing.kkt_residual)
            elif standing.kkt_residual > TIE * l1:
                found.entering = max(found.entering, standing.kkt_residual)
            if not is_penalised(self.penalty, group):
                found.unpenalised = max(found.unpenalised, standing.kkt_residual)
            elif standing.size > 0 or standing.kkt_residual > 0:
                found.total_size += standing.size
                found.largest_size = max(found.largest_size, standing.size)
                found.least_ridge = min(found.least_ridge, self.penalty.l2[group])
                found.penalty += self.penalty.value(group, standing.size, lam)
                found.inner += standing.inner
                if standing.strength > l1:
                    found.conjugate += self.penalty.conjugate(group, standing.strength, lam)
                    if found.shrink * standing.strength > l1:
                        found.shrink = l1 / standing.strength
        if not isfinite(self.point.value + found.penalty + nan_unless_finite):  # max() would let NaN pass for 0
            found.kkt_residual = found.on_support = found.penalty = INFINITY
        return found

    cdef double least_gap(self, const Measurement* found) noexcept nogil:
        """A lower bound on `gap`, which needs no pass over the rows."""
        return found.penalty + min(-found.shrink * found.inner, found.conjugate - found.inner)

    cdef int shrunk_gap(self, const Measurement* found, Gap* out) except -1 nogil:
        cdef double shrink = found.shrink, allowance = 0, size
        if self.column_error:
            size = self.point.residual_norm()
            shrink = 1 / (1 / shrink + size * self.relative_error / found.lam)
            allowance = size * self.column_error * found.total_size
        out.value = max(found.penalty - shrink * found.inner + allowance + self.point.fenchel_gap(shrink), 0.0)
        out.rounding = allowance + (found.shrink - shrink) * (found.inner + (found.shrink - shrink) * self.point.value)
        return 0

    cdef int gap(self, const Measurement* found, Gap* out) except -1 nogil:
        cdef double unshrunk = max(found.penalty + found.conjugate - found.inner, 0.0)
        out[0] = Gap(unshrunk, 0)
        if self.column_error or found.penalty - found.shrink * found.inner < unshrunk:
            self.shrunk_gap(found, out)
            if not self.column_error:
                out.value = min(out.value, unshrunk)
        return 0
