"""What `tol` asks of a step, and where rounding error sets the limit instead."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, sqrt

cdef double GAP_SHARE = 0.99  # of tol, so that a recomputed gap passes too
cdef double UNPENALISED_SCALE = 0.01  # of the null slopes; stands in for lambda in the KKT test at 0
cdef double GAIN_SHARE = 3e-3  # of tol, that a further Newton step may promise
cdef double FLAT_SHARE = 1e-8  # a promise below this share is not worth a step of any length
cdef double LONGEST_MOVE = 0.2  # times sqrt(tol) times the largest coefficient
cdef double SMALLEST_TOL = 1e-10  # gaps below this are within reach of rounding


@cython.final
cdef class Accuracy:
    """`null_loss` and `slope_scale`, the norm of the null model's residual, give the tolerances their units.

    Every method reads the certificate's last measurement.
    """

    def __init__(self, Point point, Certificate certificate):
        self.point, self.certificate = point, certificate

    cdef double noise(self) noexcept nogil:
        """The size of a slope's rounding error."""
        return 1e-14 * self.slope_scale

    cdef double slack(self) noexcept nogil:
        """The size of the objective's rounding error."""
        return 1e-13 * (self.null_loss + fabs(self.point.loss.constant))

    cdef bint has_gap(self, double lam) noexcept nogil:
        return lam > 0 and self.point.loss.convex

    cdef bint is_saturated(self, double lam) noexcept nogil:
        """Whether an unpenalised fit is within `tol` of a perfect one, which it may only approach for ever."""
        return lam == 0 and not self.point.loss.quadratic and self.point.value <= self.tol * self.null_loss

    cdef bint is_certified(self, double lam) noexcept nogil:
        """Whether the support is right, and the gap, or without one the KKT residual, is within `tol`."""
        cdef double residual = self.certificate.kkt_residual()
        if residual <= self.noise() or self.is_saturated(lam):
            return True
        # A duplicate of active columns is off by as much as they are together, and need not enter.
        if self.certificate.entering_residual > 1.5 * self.point.responses * self.certificate.support_residual:
            return False
        if not self.has_gap(lam):
            return residual <= self.tol * (lam if lam > 0 else UNPENALISED_SCALE * self.slope_scale)
        self.gap = self.certificate.gap(GAP_SHARE * self.tol * self.null_loss) / self.null_loss
        return self.gap <= GAP_SHARE * self.tol

    cdef bint is_settled(self, Newton newton, double lam) noexcept nogil:
        """Whether one more Newton step would be small. The gap alone can leave coefficients 5% off."""
        cdef double move = 0, allowed = self.tol * self.null_loss
        if self.certificate.kkt_residual() <= self.noise() or self.is_saturated(lam):
            return True
        cdef double gain = newton.remaining(self.point.beta, self.point.slope, lam, &move)
        return gain <= FLAT_SHARE * allowed or (
            gain <= GAIN_SHARE * allowed and move <= LONGEST_MOVE * sqrt(self.tol) * self.certificate.largest_size
        )

    cdef bint is_near_rounding(self) noexcept nogil:
        """Whether a solve that has stalled may put it down to rounding error."""
        return self.certificate.kkt_residual() <= 1e7 * self.noise()

    cdef bint is_balanced(self, double lam) noexcept nogil:
        """Whether the unpenalised slopes are as near 0 as a dual point needs."""
        return not self.has_gap(lam) or self.certificate.imbalance <= 1e4 * self.noise()

    cdef bint needs_precision(self) noexcept nogil:
        """Whether a rounded block's allowance takes up too much of the tolerance."""
        return self.certificate.rounding_share > self.tol * self.null_loss / 4

    cdef double allowed_residual(self, double lam) noexcept nogil:
        """About the KKT residual at which a step passes.

        A residual e adds 2 e |b|_1 to the penalty's share of the gap, and (e / lambda)^2 of the loss to the
        loss's share, or e / lambda of it under the bound for a loss without a conjugate.
        """
        if lam == 0:
            return self.tol * UNPENALISED_SCALE * self.slope_scale
        return min(
            self.tol * self.null_loss / (2 * self.certificate.total_size + 1e-300),
            lam * (sqrt(self.tol) if self.point.loss.has_conjugate else self.tol),
        )

    cdef double descent_residual(self, double lam) noexcept nogil:
        """The KKT residual that stands in for `is_settled` where there is no Hessian.

        Along a dummy trap the only curvature is the ridge term's, so a residual e leaves an error of e over it.
        """
        cdef double share = 0.2
        if lam == 0:
            return INFINITY
        if 0 < self.certificate.least_ridge < INFINITY:
            share = min(share, max(LONGEST_MOVE * self.certificate.largest_size * self.certificate.least_ridge, 1e-3))
        return max(share * sqrt(self.tol) * lam, self.noise())

    cdef void conclude(self, double lam, bint stalled) noexcept nogil:
        """Set `gap` for an accepted step. It is NaN if there is no useful dual point, as near lambda = 0."""
        if not (self.has_gap(lam) and self.is_balanced(lam)):
            self.gap = NAN
        elif stalled or self.certificate.kkt_residual() <= self.noise():
            self.gap = self.certificate.gap(INFINITY) / self.null_loss
            if self.gap > max(self.tol, SMALLEST_TOL):
                self.gap = NAN
