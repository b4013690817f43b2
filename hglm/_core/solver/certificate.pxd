cimport cython

from hglm._core.penalty.base cimport Penalty
from hglm._core.solver.point cimport Point


cdef struct Measurement:
    double lam, penalty
    # The largest KKT residuals: of all, of active groups, of those at 0, and of unpenalised ones.
    double kkt_residual, on_support, entering, unpenalised
    double total_size, largest_size, least_ridge
    double shrink, inner, conjugate


cdef struct Gap:
    double value
    double rounding  # the part of it that allows for a rounded block


@cython.final
cdef class Certificate:
    cdef Point point
    cdef Penalty penalty
    cdef double column_error, relative_error

    cdef Measurement measure(self, double lam) noexcept nogil
    cdef double least_gap(self, const Measurement* found) noexcept nogil
    cdef int shrunk_gap(self, const Measurement* found, Gap* out) except -1 nogil
    cdef int gap(self, const Measurement* found, Gap* out) except -1 nogil
