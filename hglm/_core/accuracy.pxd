cimport cython

from hglm._core.certificate cimport Certificate
from hglm._core.newton cimport Newton
from hglm._core.point cimport Point


@cython.final
cdef class Accuracy:
    cdef Point point
    cdef Certificate certificate
    cdef double null_loss, slope_scale, tol, gap

    cdef double noise(self) noexcept nogil
    cdef double slack(self) noexcept nogil
    cdef bint has_gap(self, double lam) noexcept nogil
    cdef bint is_saturated(self, double lam) noexcept nogil
    cdef bint is_certified(self, double lam) noexcept nogil
    cdef bint is_settled(self, Newton newton, double lam) noexcept nogil
    cdef bint is_near_rounding(self) noexcept nogil
    cdef bint is_balanced(self, double lam) noexcept nogil
    cdef bint needs_precision(self) noexcept nogil
    cdef double allowed_residual(self, double lam) noexcept nogil
    cdef double descent_residual(self, double lam) noexcept nogil
    cdef void conclude(self, double lam, bint stalled) noexcept nogil
