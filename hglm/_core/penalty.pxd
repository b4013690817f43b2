from libc.math cimport copysign, fabs, sqrt

cimport cython

from hglm._core.arena cimport Arena


cdef struct Term:
    double l1, l2, lower, upper


cdef struct Gate:
    # A variable at 0 enters below lambda = max(slope * rise, slope * fall, least).
    double rise, fall, least


cdef inline double norm(const double* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t k
    cdef double total = 0
    if count == 1:
        return fabs(values[0])
    for k in range(count):
        total += values[k] * values[k]
    return sqrt(total)


cdef inline double sign_part(const Term* term, double value, double lam) noexcept nogil:
    """The penalty's derivative at a coefficient that is not 0."""
    return lam * (copysign(term.l1, value) + term.l2 * value)


cdef inline bint is_held(const Term* term, double value, double push) noexcept nogil:
    """Whether a limit stops the coefficient from following the push."""
    if term.lower < value < term.upper:
        return False
    return (value >= term.upper and push > 0) or (value <= term.lower and push < 0)


cdef inline double scalar_violation(const Term* term, double value, double slope, double lam) noexcept nogil:
    """How far minus the loss's derivative, `slope`, is from satisfying the KKT condition."""
    if value == 0:
        return 0 if is_held(term, 0, slope) else max(fabs(slope) - lam * term.l1, 0.0)
    slope -= sign_part(term, value, lam)
    return 0 if is_held(term, value, slope) else fabs(slope)


cdef inline double clip(const Term* term, double value) noexcept nogil:
    return min(max(value, term.lower), term.upper)


cdef inline bint is_penalised(const Term* term) noexcept nogil:
    return term.l1 > 0 or term.l2 > 0


@cython.final
cdef class Penalty:
    cdef Py_ssize_t responses, group
    cdef double[:, ::1] table
    cdef Term* terms
    cdef Arena arena
    cdef Gate* gates

    cdef void reload(self) noexcept nogil
    cdef double violation(
        self, Py_ssize_t variable, const double* beta, const double* slope, double lam
    ) noexcept nogil
    cdef double free_slope(
        self, Py_ssize_t variable, const double* beta, const double* slope, double lam, double* inner
    ) noexcept nogil
    cdef void levels(self, Py_ssize_t columns, const double* slopes, const double* beta, double* out) noexcept nogil
    cdef double group_pressure(self, Py_ssize_t variable, const double* slope) noexcept nogil
    cdef void shrink_group(
        self, Py_ssize_t variable, double* target, double curvature, double lam
    ) noexcept nogil


cdef inline double pressure(Penalty penalty, Py_ssize_t variable, const double* slope) noexcept nogil:
    """The lambda below which this slope would bring the group into the model."""
    cdef const Gate* gate = &penalty.gates[variable]
    if penalty.group > 1 and gate.least == 0:
        return penalty.group_pressure(variable, slope)
    return max(max(slope[0] * gate.rise, slope[0] * gate.fall), gate.least)


cdef inline double column_pressure(Penalty penalty, Py_ssize_t column, const double* slopes) noexcept nogil:
    """The largest pressure among a column's groups, given the slopes of all the variables."""
    cdef Py_ssize_t variable = column * penalty.responses, stop = variable + penalty.responses
    cdef double highest = pressure(penalty, variable, slopes + variable)
    variable += penalty.group
    while variable < stop:
        highest = max(highest, pressure(penalty, variable, slopes + variable))
        variable += penalty.group
    return highest
