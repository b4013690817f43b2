"""What `tol` asks of a step, and where rounding error sets the limit instead. Nothing here changes any state."""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from hglm._core.penalty.base cimport Penalty

from hglm._core import tuning

cdef double GAP_SHARE = tuning.GAP_SHARE, UNPENALISED_SCALE = tuning.UNPENALISED_SCALE
cdef double GAIN_SHARE = tuning.GAIN_SHARE, FLAT_SHARE = tuning.FLAT_SHARE, LONGEST_MOVE = tuning.LONGEST_MOVE
cdef double LEAST_SETTLED_SHARE = tuning.LEAST_SETTLED_SHARE, DUPLICATE_MARGIN = tuning.DUPLICATE_MARGIN
cdef double STALL_RESIDUAL = tuning.STALL_RESIDUAL, ROUNDING_SHARE = tuning.ROUNDING_SHARE
cdef double FEASIBLE_RESIDUAL = tuning.FEASIBLE_RESIDUAL, FEASIBLE_SHARE = tuning.FEASIBLE_SHARE


@cython.final
cdef class Accuracy:
    """`null_loss` and `residual_scale`, the norm of the null model's residual, give the tolerances their units.

    noise      the size of a correlation's rounding error
    slack      the size of the objective's
    doubt      the most that cancellation could make that
    near_zero  the lambda below which that noise may leave no useful dual point
    """

    def __init__(self, Point point, Penalty penalty, double null_loss, double residual_scale):
        cdef double least_weight = INFINITY
        self.point, self.null_loss, self.residual_scale = point, null_loss, residual_scale
        self.is_convex = point.loss.convex and penalty.convex
        self.noise = tuning.NOISE * residual_scale
        self.slack = tuning.OBJECTIVE_NOISE * (null_loss + fabs(point.loss.constant))
        self.doubt = tuning.DOUBTFUL_RISE * null_loss
        for group in range(penalty.groups):
            self.is_mostly_ridge = self.is_mostly_ridge or penalty.l2[group] > penalty.l1[group]
            if penalty.l1[group] + penalty.l2[group] > 0:
                least_weight = min(least_weight, penalty.l1[group] + penalty.l2[group])
        self.near_zero = STALL_RESIDUAL * residual_scale / least_weight

    cdef bint has_gap(self, double lam) noexcept nogil:
        return lam > 0 and self.is_convex

    cdef double allowed_gap(self, double tol) noexcept nogil:
        return GAP_SHARE * tol * self.null_loss

    cdef bint is_exact(self, const Measurement* found, double tol) noexcept nogil:
        """Whether no step could help: at the level of noise, or, without a penalty, within `tol` of a perfect fit,
        which it may only approach for ever.
        """
        return found.kkt_residual <= self.noise or (
            found.lam == 0 and not self.point.loss.quadratic and self.point.value <= tol * self.null_loss
        )

    cdef bint has_support(self, const Measurement* found) noexcept nogil:
        """A duplicate of active columns is off by as much as they are together, and need not enter."""
        return found.entering <= DUPLICATE_MARGIN * self.point.responses * found.on_support

    cdef bint is_small_step(self, const Measurement* found, double tol, double gain, double move) noexcept nogil:
        """Whether one more Newton step is not worth taking. The gap alone can leave coefficients 5% off."""
        return gain <= FLAT_SHARE * tol * self.null_loss or (
            gain <= GAIN_SHARE * tol * self.null_loss and move <= LONGEST_MOVE * sqrt(tol) * found.largest_size
        )

    cdef bint is_near_rounding(self, double residual) noexcept nogil:
        """Whether a solve that has stalled may put it down to rounding error."""
        return residual <= STALL_RESIDUAL * self.residual_scale

    cdef bint is_dual_feasible(self, const Measurement* found, double tol) noexcept nogil:
        """Whether the unpenalised correlations are as near 0 as a dual point needs."""
        cdef double allowed = max(FEASIBLE_RESIDUAL, FEASIBLE_SHARE * tol) * self.residual_scale
        return not self.has_gap(found.lam) or found.unpenalised <= allowed

    cdef bint needs_precision(self, const Gap* gap, double tol) noexcept nogil:
        """Whether a rounded block's allowance takes up too much of the tolerance."""
        return gap.rounding > ROUNDING_SHARE * tol * self.null_loss

    cdef double allowed_residual(self, const Measurement* found, double tol) noexcept nogil:
        """The KKT residual at which a step passes: exactly so where there is no gap, and otherwise roughly.

        A residual e adds 2 e |b|_1 to the penalty's share of the gap, and (e / lambda)^2 of the loss to the
        loss's share, or e / lambda of it under the bound for a loss without a conjugate. With a ridge term, the gap is
        also at most e^2 / (2 lambda l2) for each group.
        """
        if not self.has_gap(found.lam):
            return tol * (found.lam if found.lam > 0 else UNPENALISED_SCALE * self.residual_scale)
        cdef double for_loss = found.lam * (sqrt(tol) if self.point.loss.has_conjugate else tol)
        if not found.total_size:
            return for_loss
        cdef double by_ridge = sqrt(2 * found.lam * found.least_ridge * tol * self.null_loss / self.point.tracked.count)
        return max(min(for_loss, tol * self.null_loss / (2 * found.total_size)), by_ridge / 2)

    cdef double settled_residual(self, const Measurement* found, double tol) noexcept nogil:
        """The KKT residual that stands in for `is_small_step` where no inverse is kept.

        If the ridge term dominates, the gap says little of a rare level, which is nearly as flat as a dummy trap.
        """
        if found.lam == 0 or self.is_mostly_ridge:
            return self.flat_residual(found, tol)
        return max(LONGEST_MOVE * sqrt(tol) * found.lam, self.noise)

    cdef double flat_residual(self, const Measurement* found, double tol) noexcept nogil:
        """The same, along a direction that leaves eta alone, such as a dummy trap.

        The only curvature there is the ridge term's, so a residual e leaves an error of e over it.
        """
        cdef double share = LONGEST_MOVE
        if found.lam == 0:
            return INFINITY
        if 0 < found.least_ridge < INFINITY:
            share = min(share, max(LONGEST_MOVE * found.largest_size * found.least_ridge, LEAST_SETTLED_SHARE))
        return max(share * sqrt(tol) * found.lam, self.noise)
