from libc.math cimport copysign, fabs

cimport cython


cdef struct Term:
    double l1, l2, lower, upper


cdef inline double sign_part(const Term* term, double value, double lam) noexcept nogil:
    """The penalty's derivative at a coefficient that is not 0."""
    return lam * (copysign(term.l1, value) + term.l2 * value)


cdef inline double scalar_violation(const Term* term, double value, double slope, double lam) noexcept nogil:
    """How far minus the loss's derivative, `slope`, is from satisfying the KKT condition."""
    if value == 0:
        if (slope > 0 and term.upper == 0) or (slope < 0 and term.lower == 0):
            return 0
        return max(fabs(slope) - lam * term.l1, 0.0)
    slope -= sign_part(term, value, lam)
    if (slope > 0 and value >= term.upper) or (slope < 0 and value <= term.lower):
        return 0
    return fabs(slope)


cdef inline double clip(const Term* term, double value) noexcept nogil:
    return min(max(value, term.lower), term.upper)


cdef inline bint is_penalised(const Term* term) noexcept nogil:
    return term.l1 > 0 or term.l2 > 0


@cython.final
cdef class Penalty:
    cdef Py_ssize_t responses, group
    cdef double[:, ::1] table
    cdef Term* terms

    cdef double value(self, Py_ssize_t variable, const double* beta) noexcept nogil
    cdef double violation(
        self, Py_ssize_t variable, const double* beta, const double* slope, double lam
    ) noexcept nogil
    cdef double free_slope(
        self, Py_ssize_t variable, const double* beta, const double* slope, double lam, double* inner
    ) noexcept nogil
    cdef double pressure(self, Py_ssize_t variable, const double* slope) noexcept nogil
    cdef void shrink_group(
        self, Py_ssize_t variable, double* target, double curvature, double lam
    ) noexcept nogil
