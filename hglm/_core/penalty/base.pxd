from libc.math cimport fabs, sqrt


cdef struct Piece:
    # On sizes from `start` to `stop`, the penalty's derivative is offset + curvature * size. A `start` of minus
    # infinity says that there is no kink at 0.
    double start, stop, offset, curvature
    Py_ssize_t number


cdef struct Standing:
    double size  # the norm of the group's coefficients
    double kkt_residual
    # Of its correlations, less the multipliers of any limits that bind:
    double strength  # their norm
    double inner  # their product with the coefficients


cdef class Penalty:
    cdef object owner
    cdef readonly Py_ssize_t groups, variables
    cdef readonly bint is_scalar, convex, has_ridge
    cdef double concavity
    cdef const Py_ssize_t* start
    cdef const Py_ssize_t* column
    cdef const Py_ssize_t* response
    cdef const double* l1
    cdef const double* l2
    cdef const double* lower
    cdef const double* upper
    cdef const double* rise
    cdef const double* fall
    cdef const double* floor

    cdef Piece piece(self, Py_ssize_t group, double size, bint growing, double lam) noexcept nogil
    cdef double value(self, Py_ssize_t group, double size, double lam) noexcept nogil
    cdef double prox(self, Py_ssize_t group, double strength, double curvature, double lam) noexcept nogil
    cdef double conjugate(self, Py_ssize_t group, double strength, double lam) noexcept nogil
    cdef void rescale(self, Py_ssize_t group, double curvature) noexcept nogil
    cdef void linearise(self, Py_ssize_t group, double weight) noexcept nogil

    cdef Standing standing(
        self, Py_ssize_t group, const double* beta, const double* correlation, double lam
    ) noexcept nogil
    cdef void entry_lambdas(self, const double* correlation, double* out) noexcept nogil


cdef inline double norm(const double* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t k
    cdef double even = 0, odd = values[0] * values[0] if count & 1 else 0
    if count == 1:
        return fabs(values[0])
    for k in range(count & 1, count, 2):  # two sums, whose waits overlap
        even, odd = even + values[k] * values[k], odd + values[k + 1] * values[k + 1]
    return sqrt(even + odd)


cdef inline Py_ssize_t length(Penalty penalty, Py_ssize_t group) noexcept nogil:
    return penalty.start[group + 1] - penalty.start[group]


cdef inline bint is_penalised(Penalty penalty, Py_ssize_t group) noexcept nogil:
    return penalty.l1[group] > 0 or penalty.l2[group] > 0


cdef inline bint can_move(Penalty penalty, Py_ssize_t group) noexcept nogil:
    return penalty.lower[penalty.start[group]] < penalty.upper[penalty.start[group]]


cdef inline double clip(Penalty penalty, Py_ssize_t variable, double value) noexcept nogil:
    return min(max(value, penalty.lower[variable]), penalty.upper[variable])


cdef inline bint is_held(Penalty penalty, Py_ssize_t variable, double value, double downhill) noexcept nogil:
    """Whether a limit stops the coefficient from going downhill."""
    if penalty.lower[variable] < value < penalty.upper[variable]:
        return False
    return (value >= penalty.upper[variable] and downhill >= 0) or (value <= penalty.lower[variable] and downhill <= 0)


cdef inline double dual_entry(double correlation, double rise, double fall) noexcept nogil:
    """One variable's part in its group's dual norm. `rise` is 1 / l1 and `fall` is -1 / l1, or 0 at a limit of 0."""
    return max(correlation * rise, correlation * fall)


cdef inline double entry_lambda(Penalty penalty, Py_ssize_t group, const double* correlation) noexcept nogil:
    """The dual norm of the group's own correlations: the lambda below which they would bring it into the model."""
    cdef Py_ssize_t k, first = penalty.start[group]
    cdef double total = 0
    if penalty.is_scalar or length(penalty, group) == 1:
        return max(dual_entry(correlation[0], penalty.rise[first], penalty.fall[first]), penalty.floor[group])
    for k in range(length(penalty, group)):
        total += dual_entry(correlation[k], penalty.rise[first + k], penalty.fall[first + k]) ** 2
    return max(sqrt(total), penalty.floor[group])
