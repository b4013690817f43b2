cimport cython

from hglm._core.solver.certificate cimport Gap, Measurement
from hglm._core.solver.point cimport Point


@cython.final
cdef class Accuracy:
    cdef Point point
    cdef bint is_convex, is_mostly_ridge
    cdef double null_loss, noise, slack, doubt, near_zero, residual_scale

    cdef bint has_gap(self, double lam) noexcept nogil
    cdef double allowed_gap(self, double tol) noexcept nogil
    cdef bint is_exact(self, const Measurement* found, double tol) noexcept nogil
    cdef bint has_support(self, const Measurement* found) noexcept nogil
    cdef bint is_small_step(self, const Measurement* found, double tol, double gain, double move) noexcept nogil
    cdef bint is_near_rounding(self, double residual) noexcept nogil
    cdef bint is_dual_feasible(self, const Measurement* found, double tol) noexcept nogil
    cdef bint needs_precision(self, const Gap* gap, double tol) noexcept nogil
    cdef double allowed_residual(self, const Measurement* found, double tol) noexcept nogil
    cdef double settled_residual(self, const Measurement* found, double tol) noexcept nogil
    cdef double flat_residual(self, const Measurement* found, double tol) noexcept nogil
